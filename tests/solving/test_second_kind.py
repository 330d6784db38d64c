"""Equations of the second kind and eigenvalues, against closed forms."""

from math import factorial

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import erfcx, iv

import contreg as cr

UNIT, PERIOD, N = (0, 1), (0, 2 * np.pi), np.arange(1, 7)
S = np.append([0, 1e-12, 1e-6], np.linspace(0.01, 1, 100))


def volterra(s, t):
    return t <= s


def abel(s, t):
    return np.where(t < s, 1 / np.sqrt(s - t), 0)


def delayed(s):
    return sum(np.maximum(s - 0.3 * k, 0) ** k / factorial(k) for k in range(5))


def test_loves_equation():
    K = cr.Kernel(lambda s, t: 1 / (np.pi * (1 + (s - t) ** 2)), s=(-1, 1), t=(-1, 1))
    assert cr.solve_second_kind(K, 1)([0, 1]) == pytest.approx([1.91903199, 1.63969522], abs=1e-8)


@pytest.mark.parametrize(
    ("k", "g", "factor", "x", "tol"),
    [
        (volterra, 1, 1, np.exp, 1e-13),
        (volterra, 1, 100, lambda s: np.exp(100 * s), 1e-10),
        (volterra, 1, 20j, lambda s: np.exp(20j * s), 1e-12),
        (volterra, lambda s: s > 0.405, 1, lambda s: (s > 0.405) * np.exp(s - 0.405), 1e-13),
        (abel, 1, -1, lambda s: erfcx(np.sqrt(np.pi * s)), 1e-7),
        (np.minimum, 1, 1, lambda s: np.cos(1 - s) / np.cos(1), 1e-13),
        (lambda s, t: t < s - 0.3, 1, 1, delayed, 1e-13),
        (np.multiply, np.exp, 1, lambda s: np.exp(s) + 1.5 * s, 1e-13),
    ],
)
def test_closed_forms(k, g, factor, x, tol):
    found = cr.solve_second_kind(cr.Kernel(k, t=UNIT), g, factor)
    assert np.abs(found(S) - x(S)).max() < tol * np.abs(x(S)).max()


def test_a_half_line():
    x = cr.solve_second_kind(cr.Kernel(lambda s, t: np.exp(-s - t), t=(0, np.inf)), 1)
    assert x([0, 2, np.inf]) == pytest.approx([3, 1 + 2 * np.exp(-2), 1], abs=1e-13)


def test_at_and_near_an_eigenvalue():
    K, near = cr.Kernel(np.minimum, t=UNIT), np.pi / 2 * (1 + 1e-9)
    with pytest.raises(ValueError, match="is an eigenvalue"):
        cr.solve_second_kind(K, 1, np.pi**2 / 4)
    with pytest.raises(ValueError, match="is an eigenvalue"):  # this one has many solutions
        cr.solve_second_kind(cr.Kernel(np.multiply, t=(-1, 1)), 1, 1.5)
    with pytest.warns(cr.ResolutionWarning, match="digits are lost") as caught:
        x = cr.solve_second_kind(K, 1, near**2)
    stated = float(str(caught[0].message).split()[5])
    assert abs(x(1) * np.cos(near) - 1) < 3 * stated < 1e-5


@pytest.mark.parametrize(
    ("k", "domain", "values"),
    [
        (np.minimum, UNIT, 4 / ((2 * N - 1) * np.pi) ** 2),
        (lambda s, t: np.minimum(s, t) * np.exp(3 * (s - t)), UNIT, 4 / ((2 * N - 1) * np.pi) ** 2),
        (lambda s, t: t < 1 - s, UNIT, (-1.0) ** (N - 1) / (N - 0.5) / np.pi),
        (lambda s, t: np.exp(np.cos(s - t)), PERIOD, 2 * np.pi * iv(N // 2, 1)),
        (lambda s, t: abs(np.sin((s - t) / 2)), PERIOD, 4 / (1 - 4 * (N // 2) ** 2)),
    ],
)
def test_eigenvalues(k, domain, values):
    K, s = cr.Kernel(k, t=domain), np.linspace(*domain, 9)
    found, functions = K.eigs(6)
    assert found.dtype.kind == "f" and found == pytest.approx(values, rel=1e-11, abs=0)
    for value, f in zip(found, functions, strict=True):
        assert K.apply(f, s) == pytest.approx(value * f(s), abs=1e-12)
        assert f.norm() == pytest.approx(1)
    if k(0.2, 0.7) == k(0.7, 0.2):
        assert functions.gram() == pytest.approx(np.eye(6), abs=1e-12)


def test_a_real_kernel_with_complex_eigenvalues():
    values = cr.Kernel(lambda s, t: np.sign(s - t), t=UNIT).eigs(4).values
    assert sorted(values * np.pi / 2j, key=np.real) == pytest.approx([-1, -1 / 3, 1 / 3, 1])


@pytest.mark.parametrize(
    ("k", "words"),
    [
        (volterra, "Volterra"),
        (lambda s, t: abel(t, s), "Volterra"),
        (lambda s, t: (t + 0.5) % 1 < (s + 0.5) % 1, "only 0 eigenvalues"),
        (lambda s, t: np.sin(2 * np.pi * s) * np.cos(2 * np.pi * t), "only 0 eigenvalues"),
        (np.add, "only 2 eigenvalues"),
    ],
)
def test_no_spurious_eigenvalues(k, words):
    with pytest.raises(ValueError, match=words):
        cr.Kernel(k, t=UNIT).eigs(3)


def test_bad_input_names_the_cause():
    with pytest.raises(ValueError, match="different intervals"):
        cr.solve_second_kind(cr.Kernel(np.add, s=(0, 2), t=UNIT), 1)
    with pytest.raises(TypeError, match="use solve"):
        cr.solve_second_kind(cr.Kernel(np.add, t=UNIT), cr.Samples(S, S))


def test_an_eigenvalue_that_cannot_be_computed_is_not_skipped():
    # This is similar to min(s, t), but so far from normal that its third eigenvalue is lost.
    K = cr.Kernel(lambda s, t: np.exp(20 * (s - t)) * np.minimum(s, t), t=UNIT)
    with pytest.raises(ValueError, match="stand out from rounding"):
        K.eigs(3)


def test_eigenvalues_of_a_weakly_singular_kernel():
    # Galerkin's matrix on even cells is the second difference of (4/3)·|s − t|^(3/2).
    n = 600
    row = np.diff(4 / 3 * np.abs(np.arange(-1, n + 1) / n) ** 1.5, 2) * n
    expected = np.linalg.eigvalsh(toeplitz(row))[::-1][:2]
    values, _ = cr.Kernel(lambda s, t: np.abs(s - t) ** -0.5, t=UNIT).eigs(2)
    assert values == pytest.approx(expected, rel=1e-5)
