"""A folder of a Bruker TopSpin experiment, with a free induction decay for each step in `ser`.

`acqus` has the parameters. The steps are the delays in `vdlist`, the numbers of echoes in `vclist`,
or the gradients in `difflist`, which are in G/cm and allow for the shape of the pulse.
"""

import re
from pathlib import Path

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError
from ..text import likely_float, read_bytes, text_of
from .interface import Contents, InputFile, cut_short, signal_against, with_curves
from .nmr import GYROMAGNETIC_RATIOS, amplitudes, topspin_milliseconds
from .vendors import sweeps_in

KIND = "a TopSpin folder"


def read(file: InputFile) -> Contents | None:
    if not (folder := file.folder_with("acqus", "ser")):
        return None
    if not (folder / "ser").is_file():
        raise FileFormatError(
            f"{folder} is {KIND} without the file ser, so it holds no series of delays or of "
            "gradients; name the folder of the two-dimensional experiment"
        )
    sweeps = sweeps_in(folder, "ser", KIND)
    parameters = dict(re.findall(r"^##\$(\w+)= *([^#]*)", _text(folder / "acqus"), re.MULTILINE))
    program, settings = parameters.get("PULPROG", "").strip().strip("<>"), {}
    techniques: tuple[str, ...]
    if (steps := folder / "difflist").is_file():
        title, techniques = "a diffusion experiment of TopSpin", ("diffusion",)
        label, s, settings = "gradient (G/cm)", _numbers(steps), _pulses(program, parameters)
    elif (steps := folder / "vclist").is_file() and program == "cpmg":
        echo_time = 2e3 * _entry(parameters, "D", 20) + 1e-3 * _entry(parameters, "P", 2)
        title, techniques = "a T2 decay of TopSpin", ("t2",)
        label, s = "echo time/ms", echo_time * _numbers(steps)
    elif (steps := folder / "vdlist").is_file():
        title, techniques = "a relaxation experiment of TopSpin", ("t1", "t2")
        label, s = "delay/ms", np.array(list(map(topspin_milliseconds, _text(steps).split())))
    else:
        raise FileFormatError(
            f"{folder} has no vdlist or difflist, so the steps of its pulse program {program!r} "
            "are unknown; copy the list there, or name TopSpin's report of the fit"
        )

    recorded = np.flatnonzero(sweeps.any(axis=(1, 2)))  # a run that was stopped leaves zeros
    if not len(recorded):
        raise cut_short(folder / "ser", "it holds only zeros")
    if len(s) <= recorded[-1] or np.isnan(s).any():
        raise cut_short(steps, f"it lacks a number for some of the {len(sweeps)} rows of ser")
    curve = signal_against(label, s[recorded], amplitudes(sweeps[recorded]))
    contents = Contents(title=title, techniques=techniques)
    return with_curves(contents, file, {"": curve._replace(settings=settings)})


def _text(file: Path) -> str:
    return text_of(read_bytes(file), file)


def _numbers(file: Path) -> Array:
    return np.array(list(map(likely_float, _text(file).split())), float)


def _entry(parameters: dict[str, str], name: str, index: int) -> float:
    """Return an entry of the delays D, in s, or of the pulses P, in µs. Their range comes first."""
    fields = parameters.get(name, "").split()[index + 1 :]
    return (likely_float(fields[0]) if fields else None) or 0.0


def _pulses(program: str, parameters: dict[str, str]) -> dict[str, float]:
    """Return δ and Δ of Bruker's own pulse programs, in which P30 is half of a bipolar pulse."""
    settings = {}
    if gamma := GYROMAGNETIC_RATIOS.get(parameters.get("NUC1", "").strip().strip("<>")):
        settings["gyromagnetic_ratio"] = gamma
    if gamma and (known := re.match(r"(?:ste|led|dste)(bp)?gp", program)):
        settings["pulse_length"] = 1e-3 * _entry(parameters, "P", 30) * (2 if known[1] else 1)
        settings["diffusion_time"] = 1e3 * _entry(parameters, "D", 20)
    return settings
