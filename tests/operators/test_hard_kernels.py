"""Removable and periodic singularities, complex pivots, and warnings that must not get lost."""

import math
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

import contreg as cr
from contreg.operators.cross_approximation import cross
from tests.support import UNIT


@pytest.mark.parametrize(("c", "rank"), [(20, 26), (50, 48)])
def test_a_removable_singularity_adds_no_rank(c, rank):
    K = cr.Kernel(lambda s, t: np.sin(c * (s - t)) / (np.pi * (s - t)), s=(-1, 1), t=(-1, 1))
    assert K.rank == pytest.approx(rank, abs=1)
    assert K.sve().sigma.sum() == pytest.approx(2 * c / np.pi, rel=1e-12)  # the trace


def test_a_periodic_logarithm_has_cosines_as_eigenfunctions():
    period = (0, 2 * np.pi)
    K = cr.Kernel(lambda s, t: np.log(abs(2 * np.sin((s - t) / 2))), s=period, t=period)
    assert (K @ np.cos + np.pi * cr.Fun(np.cos, period)).norm(np.inf) < 1e-7


def test_complex_pivots_are_the_largest_in_modulus():
    matrix = np.array([[0.8 + 0.8j, 0.1], [1.5, 0.2]])
    columns, rows, _ = cross(matrix, 0)
    assert abs(columns).max() == pytest.approx(1) and columns @ rows == pytest.approx(matrix)


def test_an_unresolved_kernel_warns_at_every_use():
    K, s = (
        cr.Kernel(lambda s, t: np.exp(-(((s - t) / 1e-6) ** 2)), t=UNIT),
        np.linspace(0.1, 0.9, 9),
    )
    for _ in range(2):
        with pytest.warns(cr.ResolutionWarning, match="not resolved"):
            cr.solve(K, cr.Samples(s, s), mu=1)
        with pytest.warns(cr.ResolutionWarning, match="not resolved"):
            K.apply(1, s)


def test_threads_leave_the_filters_alone_and_each_gets_its_warning():
    barrier, s = threading.Barrier(8), np.linspace(0, 1, 6)

    def work(_):
        barrier.wait()
        K = cr.Kernel(lambda s, t: math.exp(-abs(s - t)), t=UNIT)
        cr.solve(K, cr.Samples(s, np.cos(9 * s), 1e-9), rule="discrepancy", penalty=4, tol=1e-300)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(8) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        list(pool.map(work, range(8)))
        assert warnings.filters == before
    assert sum("settled only" in str(warning.message) for warning in caught) == 8


@pytest.mark.parametrize(
    ("k", "middle", "warns"),
    [
        (lambda s, t: 1.0 * ((s - 0.5) ** 2 + (t - 0.5) ** 2 < 0.16), 0.8, False),
        (lambda s, t: abs(t - s / 2) ** -0.8, 5 * (0.25**0.2 + 0.75**0.2), True),
        (lambda s, t: np.sin(2e4 * s * t), None, True),
    ],
)
def test_a_hard_image_has_its_known_outcome_after_limited_work(k, middle, warns):
    sizes = []

    def counted(s, t):
        sizes.append(s.size)
        return k(s, t)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        image = cr.Kernel(counted, s=UNIT, t=UNIT) @ 1
    assert [(w.category, "was not resolved" in str(w.message)) for w in caught] == warns * [
        (cr.ResolutionWarning, True)
    ]
    if middle is not None:  # a singular end leaves the middle right, but a fast wave does not
        assert image(0.5) == pytest.approx(middle, rel=1e-7)
    assert sum(sizes) < 6e7


@pytest.mark.parametrize("kinked", [False, True])
@pytest.mark.parametrize("slope", [0, 0.3, 1, 3, 8])
def test_a_ridge_of_a_thousandth_is_found_wherever_it_crosses_the_samples(slope, kinked):
    s, width, rng = np.linspace(0.01, 1, 200), 5e-4, np.random.default_rng(0)
    base, image = (np.minimum, s - s * s / 2) if kinked else (np.multiply, s / 2)
    for start in rng.uniform(0.1, 0.9, 8) - slope * rng.uniform(size=8):

        def k(s, t, start=start):
            return base(s, t) + np.exp(-(((t - start - slope * s) / width) ** 2))

        at_ends = special.erf(([[0], [1]] - (start + slope * s)) / width)
        ridge = np.sqrt(np.pi) * width * (at_ends[1] - at_ends[0]) / 2
        assert cr.Kernel(k, t=(0, 1)).apply(1, s) == pytest.approx(image + ridge, abs=1e-10)


def _by_masks(s, t):
    values = np.exp(-s * t)
    values[t > 2] = t[t > 2]
    return values


@pytest.mark.parametrize(
    "k",
    [
        lambda s, t: np.array([np.exp(-a * b) for a, b in zip(s, t, strict=False)]),
        lambda s, t: np.exp(-np.einsum("i,i->i", s, t)),
        lambda s, t: np.exp(-np.column_stack([s, t]).prod(axis=1)),
        lambda s, t: np.exp(-np.multiply(s, t, out=s)),
        _by_masks,
    ],
)
def test_a_kernel_written_for_flat_arrays_gives_the_same_values(k):
    s = np.linspace(0.1, 3, 128)
    assert cr.Kernel(k, t=(0, 1)).apply(1, s) == pytest.approx(-np.expm1(-s) / s, abs=1e-13)


@pytest.mark.parametrize("count", range(1, 7))
def test_a_kinked_kernel_applies_at_any_few_points(count):
    s = np.linspace(0.2, 0.9, count)
    assert cr.Kernel(np.minimum, t=UNIT).apply(1, s) == pytest.approx(s - s**2 / 2, rel=1e-12)


@pytest.mark.parametrize(("slope", "power"), [(1, 0.8), (0.5, 0.5)])
def test_the_image_of_a_weakly_singular_kernel_is_resolved_up_to_its_ends(slope, power):
    K = cr.Kernel(lambda s, t: abs(t - slope * s) ** -power, s=UNIT, t=UNIT)
    s = np.geomspace(1e-12, 0.999, 40)
    exact = ((slope * s) ** (1 - power) + (1 - slope * s) ** (1 - power)) / (1 - power)
    assert (K @ 1)(s) == pytest.approx(exact, rel=1e-6)
