"""Real measurements, against the ranges that an independent solver gave."""

import numpy as np
import pytest

import contreg as cr

NONNEGATIVE = {"bounds": (0, None)}


def log_mean(x):
    return np.exp(x.inner(np.log) / x.integrate())


@pytest.mark.parametrize("penalty", [0, 2])
@pytest.mark.parametrize("basis", ["singular", "complete"])
def test_nmr_decay_by_the_discrepancy_principle(measured, penalty, basis):
    K = cr.Kernel(lambda s, u: np.exp(-s / np.exp(u)), t=np.log([0.1, 1e4]))
    data = cr.Samples.read(measured / "cpmg.dps", columns=(1, 2))
    x = cr.solve(K, data, penalty=penalty, noise=5.23, basis=basis).x
    assert 88.5 < x.integrate() < 90.5 and 80 < np.exp(x.argmax()) < 110


def test_nmr_decay(measured):
    data = cr.Samples.read(measured / "cpmg.dps", columns=(1, 2))
    solution = cr.solve(cr.kernels.relaxation(cr.LogInterval(0.1, 1e4)), data, **NONNEGATIVE)
    assert 89 < solution.x.integrate() < 90.5 and 40 < log_mean(solution.x) < 44
    assert 0.052 < solution.residual_norm / 100 < 0.054


def test_nmr_recovery(measured):
    data = cr.Samples.read(measured / "IR_bunter.txt", columns=("x", "real"), imag="imaginary")
    data = data.transform(lambda z: -(z * np.exp(-1j * np.radians(11.74))).real)
    K = cr.Kernel(lambda s, t: -2 * np.exp(-s / t), t=cr.LogInterval(0.01, 1000))
    x = cr.solve(K, data, free=[1], **NONNEGATIVE).x
    assert 17.3 < log_mean(x) < 17.6 and 50_100 < x.integrate() < 50_450


def test_light_scattering(measured):
    data = (
        cr.Samples.read(measured / "080622_3_0033_0001.ASC", block=0)
        .window(0.001, 2.5)
        .transform(np.sqrt)
    )
    x = cr.solve(cr.kernels.relaxation(cr.LogInterval(0.01, 100)), data, **NONNEGATIVE).x
    assert 0.945 < x.integrate() < 0.955 and 1.43 < log_mean(x) < 1.47


def test_impedance(measured):
    data = cr.Samples.read(measured / "Circuit1_EIS_1.z", columns=(0, 4), imag=5)
    K, free = cr.kernels.impedance(cr.LogInterval(1e-6, 1)), [1, lambda f: 2j * np.pi * f]
    solution = cr.solve(K, data.with_sigma(abs(data.values)), free=free, **NONNEGATIVE)
    assert 75.5 < solution.x.integrate() + solution.free[0] < 76.5
    assert 0.45e-3 < solution.x.argmax() < 0.5e-3


def test_neutron_scattering(measured):
    data = cr.Samples.read(measured / "apoferritin.txt", sigma=2).window(0.02)
    K, penalty = cr.kernels.small_angle_scattering((0, 130)), cr.Penalty(2, boundary="dirichlet")
    solution = cr.solve(K, data, penalty=penalty, free=[1], **NONNEGATIVE)
    assert 53 < np.sqrt(solution.x.inner(np.square) / solution.x.integrate() / 2) < 55
    assert 1.0 < solution.residual_norm / np.sqrt(len(data)) < 1.2


def test_photoelectron_image(measured):
    counts = np.loadtxt(measured / "O2-ANU1024.txt.bz2")[508:517, 512:].sum(axis=0)
    data = cr.Samples(np.arange(512), counts, np.sqrt(np.maximum(counts, 1)))
    peaks = cr.solve(cr.kernels.abel((0, 511.5)), data, **NONNEGATIVE).x.peaks()
    assert all(abs(peaks - known).min() <= 1 for known in (267, 340, 360, 380, 398, 416))


def test_t1_t2_map(measured):
    values = np.loadtxt(measured / "T1IRT2.dat", delimiter=",")[:, ::2]
    K = cr.kron(
        cr.kernels.inversion_recovery(cr.LogInterval(0.5, 5000), factor=1.75),
        cr.kernels.relaxation(cr.LogInterval(0.1, 1000)),
    )
    data = cr.GridSamples((np.geomspace(1, 3000, 16), 0.1 * np.arange(1, 1025)), values)
    solution = cr.solve(K, data, **NONNEGATIVE)
    assert (
        54_000 < solution.x.integrate() < 55_800 and 2.5 < log_mean(solution.x.integrate(0)) < 2.8
    )
    assert solution.residual_norm / 128 <= 39
