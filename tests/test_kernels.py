import mpmath
import numpy as np
import pytest

import contreg as cr


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("relaxation", np.exp(-0.25)),
        ("inversion_recovery", 1 - 2 * np.exp(-0.25)),
        ("laplace", 1 / np.e),
        ("impedance", 1 / (1 + 2j * np.pi)),
        ("small_angle_scattering", np.sin(1)),
        ("abel", 4 / np.sqrt(3.75)),
    ],
)
def test_formulas(name, value):
    assert getattr(cr.kernels, name)((1, 3))(0.5, 2) == pytest.approx(value)


@pytest.mark.parametrize("time", [0, -0.3, 1.7])
def test_the_dipolar_kernel_is_the_powder_average(time):
    phase = 2 * np.pi * 52.04102 * time / 3**3
    expected = mpmath.quad(lambda z: mpmath.cos((1 - 3 * z * z) * phase), np.linspace(0, 1, 20))
    assert cr.kernels.dipolar((2, 6))(time, 3) == pytest.approx(float(expected), abs=1e-12)


def test_a_gaussian_projects_to_a_gaussian_and_a_blur_keeps_the_area():
    s = np.array([-1, 0, 0.5, 2])
    projection = cr.kernels.abel((0, 7)).apply(lambda r: np.exp(-r * r), s)
    assert projection == pytest.approx(np.sqrt(np.pi) * np.exp(-s * s), abs=1e-7)
    assert cr.kernels.gaussian_blur((0, 1), width=0.02).apply(np.square, 0.5) == pytest.approx(
        0.25 + 0.02**2
    )


def test_problem_data_match_closed_forms():
    s = np.linspace(0.1, 0.9, 5)
    assert cr.problems.baart().data(s) == pytest.approx(2 * np.sinh(s) / s, rel=1e-13)
    assert cr.problems.foxgood().data(s) == pytest.approx(
        ((1 + s * s) ** 1.5 - s**3) / 3, rel=1e-13
    )
    assert cr.problems.wing().data(s) == pytest.approx(
        (np.exp(-s / 9) - np.exp(-4 * s / 9)) / (2 * s), rel=1e-13
    )
    assert cr.problems.deriv2().data(s) == pytest.approx(np.exp(s) + (1 - np.e) * s - 1, rel=1e-12)
