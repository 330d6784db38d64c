"""A small file of each instrument's format, written from its description.

Each function takes a folder, and returns the path to read, the s and the values of its first curve.
"""

import struct

import numpy as np
import sdtfile
from PIL import Image

F = np.geomspace(1e4, 1, 13)
Z = 10 + 50 / (1 + 2j * np.pi * F * 0.002)
LAGS = np.geomspace(2e-4, 30, 60)  # in ms
Q = np.linspace(0.02, 0.3, 15)
INTENSITY = 7 * np.exp(-75 * Q**2) + 0.01
DELAYS = np.geomspace(0.005, 900, 12)  # in ms
RECOVERY = 1 - 2 * np.exp(-DELAYS / 40)
CHANNELS = np.arange(64)
PULSE = np.round(3 + 900 * np.exp(-((CHANNELS - 10) ** 2) / 4))
DECAY = np.round(2 + np.convolve(PULSE - 3, np.exp(-CHANNELS / 9))[:64])
ECHOES = 0.25 * np.arange(1, 41)  # in ms
TRAIN = np.exp(-ECHOES / 3) * (3 - 0.5j)
GRADIENTS = np.linspace(0.02, 0.5, 12)  # in T/m
B = (2.6752218744e8 * GRADIENTS * 0.004) ** 2 * (0.05 - 0.004 / 3)
PIXELS = np.arange(20 * 30).reshape(20, 30) * 70


def rows(*columns, separator="\t", start=""):
    lines = (start + separator.join(f"{v:.8E}" for v in row) for row in np.transpose(columns))
    return "\n".join(lines) + "\n"


def written(path, text):
    path.write_text(text, "cp1252")
    return path


def correlation(angle, radius=30.0):
    """Return g₂ − 1 of spheres in water at 25 °C, under light of 633 nm."""
    q = 4 * np.pi * 1.33 * np.sin(np.radians(angle) / 2) / 633e-9
    diffusion = 1.380649e-23 * 298.15 / (6 * np.pi * 0.89e-3 * radius * 1e-9)
    return 0.8 * np.exp(-2e-3 * diffusion * q**2 * LAGS)


def gamry(folder, aborted=False):
    few, count = np.arange(4), np.arange(len(F))
    text = f"EXPLAIN\nTAG\tEISPOT\nFREQFINAL\tQUANT\t{1e-3 if aborted else 1:.5E}\tFinal (Hz)\n"
    text += "OCVCURVE\tTABLE\t4\n\tPt\tT\tVf\n\t#\ts\tV\n" + rows(few, few / 4, few / 9, start="\t")
    text += "ZCURVE\tTABLE\n\tPt\tTime\tFreq\tZreal\tZimag\tZmod\n\t#\ts\tHz\tohm\tohm\tohm\n"
    text += rows(count, 2 * count, F, Z.real, Z.imag, abs(Z), start="\t")
    if aborted:
        many = np.arange(128)
        text += "EXPERIMENTABORTED\tTOGGLE\tT\tExperiment Aborted\nFRACURVE\tTABLE\t128\n"
        text += "\tPt\tT\tV\n\t#\tS\tV\n" + rows(many, many / 7, np.sin(many), start="\t")
    return written(folder / "a.DTA", text), F, Z


def aborted_gamry(folder):
    return gamry(folder, aborted=True)


def _two_sweeps(values):
    """Three rows of a direct current come before each sweep."""
    return np.r_[0, 0, 0, values, 0, 0, 0, values]


def ec_lab_text(folder):
    head = "EC-Lab ASCII FILE\nNb header lines : 4\n\nfreq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\n"
    table = rows(*map(_two_sweeps, (F, Z.real, -Z.imag)))
    return written(folder / "a.mpt", head + table), F, Z.real


def biologic(folder):
    def module(name, version, body):
        head = struct.pack(
            "<10s25sII8s", name.ljust(10), name.ljust(25), len(body), version, b"01/02/24"
        )
        return b"MODULE" + head + body

    columns = list(map(_two_sweeps, (F, abs(Z), np.angle(Z, deg=True))))
    head = struct.pack("<IB3H", len(columns[0]), 3, 32, 36, 35)  # the codes of f, |Z| and its phase
    data = head.ljust(405, b"\0") + np.transpose(columns).astype("<f4").tobytes()
    start = b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4)
    modules = module(b"VMP Set", 0, b"\x1d" + bytes(2000)) + module(b"VMP data", 2, data)
    (folder / "a.mpr").write_bytes(start + modules)
    return folder / "a.mpr", F, Z


def alv(folder, angles, columns):
    text = "ALV-7012 Data\nTemperature [K] :\t298.15\nViscosity [cp]  :\t0.89\n"
    text += "Refractive Index:\t1.33\nWavelength [nm] :\t633.0\n" + angles
    text += 'Duration [s]    :\t30\nRuns            :\t1\nMode            :\t"AUTO"\n\n'
    text += '"Correlation"\n' + rows(LAGS, *columns)
    text += '\n"Count Rate"\n' + rows(np.arange(1, 7) / 4, 300 + np.arange(6) % 3)
    return written(folder / "a.ASC", text), LAGS, columns[0]


def alv_detectors(folder):
    angles = "".join(f"Angle({k})[°] :\t{a:.5f}\n" for k, a in enumerate((60, 90, 140, 0), 1))
    return alv(folder, angles, [*map(correlation, (60, 90, 140)), 0 * LAGS])


def alv_sum(folder):
    return alv(folder, "Angle [°] :\t90.0\n", [3 * correlation(90), 3.01 * correlation(90)])


def zetasizer_graph(folder):
    text = "X Lag Time\tRecord 1: latex\t\n" + rows(1000 * LAGS, correlation(173))
    return written(folder / "a.txt", text), 1000 * LAGS, correlation(173)


def zetasizer_export(folder):
    places = range(1, len(LAGS) + 1)
    names = ["Temperature (°C)", *(f"Correlation Delay Times[{i}] (µs)" for i in places)]
    names += [f"Correlation Data[{i}]" for i in places]
    records = [np.r_[25, 1000 * LAGS, correlation(173, radius)] for radius in (30, 50)]
    text = "\t".join(names) + "\n" + rows(*np.transpose(records))
    return written(folder / "a.txt", text), 1000 * LAGS, correlation(173)


def gnom(folder, version="4.5a"):
    text = f"   ####    G N O M   ---   Version {version}   ####\n\n"
    text += "      S          J EXP       ERROR       J REG       I REG\n\n"
    text += rows([0, 0.01], [7, 6.9], separator=" " * 38, start="  ")
    fit = 1.01 * INTENSITY
    text += rows(Q, INTENSITY, INTENSITY / 50, fit, fit, separator="  ", start="  ")
    text += "\n           Distance distribution  function of particle\n\n"
    r = np.linspace(0, 50, 31)
    text += "       R          P(R)      ERROR\n\n" + rows(r, r * (50 - r), r / 9, separator="  ")
    return written(folder / "a.out", text), Q, INTENSITY


def cansas(folder):
    sample = '<Idata><Q unit="1/A">{}</Q><I unit="1/cm">{}</I><Idev unit="1/cm">{}</Idev>'
    sample += '<Qdev unit="1/A">0.001</Qdev></Idata>\n'
    curves = ("".join(map(sample.format, Q, k * INTENSITY, INTENSITY / 50)) for k in (1, 2))
    text = '<?xml version="1.0"?>\n<SASroot version="1.1" xmlns="urn:cansas1d:1.1">\n<SASentry>\n'
    text += "".join(f"<SASdata>\n{curve}</SASdata>\n" for curve in curves)
    return written(folder / "a.xml", text + "</SASentry>\n</SASroot>\n"), Q, INTENSITY


def becker_hickl(folder):
    def record(layout, **fields):
        one = np.zeros(1, np.dtype(layout).newbyteorder("<"))
        for name, value in fields.items():
            one[name] = value
        return one.tobytes()

    layouts = sdtfile.sdtfile
    info = b"*IDENTIFICATION\r\n  ID        : \x04SPC Setup & Data File\x04\r\n*END\r\n"
    settings = record(layouts.MEASURE_INFO, tac_r=64e-9, tac_g=5, adc_re=64)  # channels of 0.2 ns
    start, size = len(record(layouts.FILE_HEADER)), len(record(layouts.BLOCK_HEADER_OLD))
    first = start + len(info) + len(settings)
    raw = record(
        layouts.FILE_HEADER,
        info_offs=start,
        info_length=len(info),
        meas_desc_block_offs=start + len(info),
        no_of_meas_desc_blocks=1,
        meas_desc_block_length=len(settings),
        data_block_offs=first,
        no_of_data_blocks=2,
        header_valid=0x5555,
    )
    raw += info + settings
    for counts in (DECAY, PULSE):
        places = {"data_offs": len(raw) + size, "next_block_offs": len(raw) + size + 128}
        raw += record(layouts.BLOCK_HEADER_OLD, block_type=0x11, block_length=128, **places)
        raw += counts.astype("<u2").tobytes()
    (folder / "a.sdt").write_bytes(raw)
    return folder / "a.sdt", 0.2 * CHANNELS, DECAY


def picoquant(folder):
    def tag(name, value, index=-1):
        code, form = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
        return struct.pack(f"<32siI{form}", name.encode(), index, code, value)

    raw = b"PQHISTO\0" + b"1.1.00\0\0" + tag("HistoResult_NumberOfCurves", 2)
    for name, values in {
        "HistogramBins": (80, 80),
        "DataOffset": (1000, 1320),
        "HWBaseResolution": (2.5e-11, 2.5e-11),
        "MDescResolution": (2e-10, 2e-10),
    }.items():
        raw += b"".join(tag(f"HistResDscr_{name}", value, i) for i, value in enumerate(values))
    raw += struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0)
    counts = np.pad([DECAY, PULSE], ((0, 0), (0, 16)))
    (folder / "a.phu").write_bytes(raw.ljust(1000, b"\0") + counts.astype("<u4").tobytes())
    return folder / "a.phu", 0.2 * CHANNELS, DECAY


def picoharp_text(folder):
    text = "#PicoHarp 300  Histogram Data\n#channels per curve\n64\n#display curve no.\n0\t1\n"
    text += "#ns/channel\n0.2000\t0.2000\n#counts\n"
    text += "".join(f"{a:.0f}\t{b:.0f}\n" for a, b in zip(DECAY, PULSE, strict=True))
    return written(folder / "a.dat", text), 0.2 * CHANNELS, DECAY


def tiff(folder):
    Image.fromarray(PIXELS.astype(">u2")).save(folder / "a.tif")
    return folder / "a.tif", None, PIXELS


def _decays(amplitudes, length=128):
    """Return a free induction decay, off resonance, that starts at each amplitude."""
    return np.outer(amplitudes, np.exp((0.3j - 0.05) * np.arange(length)))


def _topspin(folder, program, amplitudes, steps):
    pulses, delays = np.zeros((2, 64))
    pulses[[2, 30]], delays[20] = (20, 2000), 0.05
    text = "##TITLE= Parameter file\n##JCAMPDX= 5.0\n##DATATYPE= Parameter Values\n"
    text += "##$BYTORDA= 0\n##$DTYPA= 0\n##$AQ_mod= 3\n##$SW_h= 5000\n##$SFO1= 400.13\n"
    text += f"##$NUC1= <1H>\n##$PULPROG= <{program}>\n"
    for name, values in (("D", delays), ("P", pulses)):
        text += f"##${name}= (0..63)\n{' '.join(f'{value:g}' for value in values)}\n"
    written(folder / "acqus", text + "##$TD= 256\n##END=\n")
    written(folder / "acqu2s", text + f"##$TD= {len(amplitudes)}\n##END=\n")
    (folder / "ser").write_bytes(_decays(amplitudes).view(float).round().astype("<i4").tobytes())
    written(folder / steps[0], "\n".join(steps[1:]))
    return folder


def topspin_recovery(folder):
    delays = [
        f"{1000 * d:.8g}u" if d < 1 else f"{d:.8g}m" if d < 500 else f"{d / 1e3}" for d in DELAYS
    ]
    return _topspin(folder, "t1ir", 1e8 * RECOVERY, ["vdlist", *delays]), DELAYS, 1e8 * RECOVERY


def topspin_echoes(folder):
    loops = np.arange(2, 26, 2)
    signal = 1e8 * np.exp(-loops / 9)
    return _topspin(folder, "cpmg", signal, ["vclist", *map(str, loops)]), 100.02 * loops, signal


def topspin_diffusion(folder):
    signal, steps = 1e8 * np.exp(-3e-10 * B), ["difflist", *map(str, 100 * GRADIENTS)]
    return _topspin(folder, "ledbpgp2s", signal, steps), 100 * GRADIENTS, signal


def topspin_report(folder):
    text = "SIMFIT RESULTS\n==============\n\nINTENSITY fit : I[t]=I[0]+P*exp(-t/T1)\n\n"
    text += "12 points for Peak 1,  Peak Point = 4.7 ppm\n\nT1    =      40.000m\n\n"
    text += "Point       Tau          Expt          Calc       Difference\n\n"
    for point, (delay, value) in enumerate(zip(DELAYS, RECOVERY, strict=True), 1):
        tau = f"{1000 * delay:.6f}u" if delay < 1 else f"{delay:.6f}m"
        text += f"{point:5} {tau:>14}     {value:.7e}     {value + 0.1:.3e}    1.000e-01\n"
    return written(folder / "ct1t2.txt", text + "\n" + "=" * 60 + "\n"), DELAYS, RECOVERY


def mouse_profile(folder):
    written(folder / "acqu.par", 'experiment = "CPMGFast"\nechoTime = 250\nnrEchoes = 40\n')
    written(folder / "T2Axis.dat", rows(ECHOES))
    written(folder / "spectrum.csv", rows(np.geomspace(0.1, 10, 40), TRAIN.real, separator=","))
    for depth, train in ((100, TRAIN), (200, 2 * TRAIN)):
        written(folder / f"data-00{depth}um.dat", rows(ECHOES / 1000, train.real, train.imag))
    written(folder / "data2D.dat", rows(*np.transpose([2 * TRAIN.real, TRAIN.real])))
    return folder, ECHOES, TRAIN


def spinsolve_decays(folder):
    text = 'experiment = "T2"\ntecho = 125\nechoesperstep = 2\nnrSteps = 40\n'
    written(folder / "acqu.par", text + "nrPnts = 128\ndwellTime = 200\n")
    head = b"SORPATAD1.1V" + struct.pack("<5i", 501, 128, 40, 1, 1)
    (folder / "data.2d").write_bytes(head + _decays(TRAIN).astype("<c8").tobytes())
    return folder, ECHOES, TRAIN


def spinsolve_diffusion(folder):
    text = 'experiment = "PGSTE"\nnrSteps = 12\nlDelta = 4\nbDelta = 50\ngradMax = 500\n'
    written(folder / "acqu.par", text)
    written(folder / "gradients.par", rows(GRADIENTS))
    written(folder / "Stacked.csv", rows(np.linspace(-5, 5, 12), B, B, separator=","))
    written(folder / "pgste.dat", rows(B / 1e9, np.exp(-3e-10 * B), separator=" "))
    return folder, B, np.exp(-3e-10 * B)


# The writer of each format of curves, and the file that holds its values if it writes a folder.
CURVES = {
    **dict.fromkeys([gamry, aborted_gamry, ec_lab_text, biologic, alv_detectors, alv_sum]),
    **dict.fromkeys([zetasizer_graph, zetasizer_export, gnom, cansas, topspin_report]),
    **dict.fromkeys([becker_hickl, picoquant, picoharp_text]),
    **dict.fromkeys([topspin_recovery, topspin_echoes, topspin_diffusion], "ser"),
    mouse_profile: "data-00100um.dat",
    spinsolve_decays: "data.2d",
    spinsolve_diffusion: "pgste.dat",
}
