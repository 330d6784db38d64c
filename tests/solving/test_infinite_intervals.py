"""Kernels and solves on infinite intervals."""

import numpy as np
import pytest

import contreg as cr
from tests.support import normal

HALF, LINE, ROOT_PI = (0, np.inf), (-np.inf, np.inf), np.sqrt(np.pi)
S = np.geomspace(0.01, 10, 100)
DATA = cr.Samples(S, cr.add_noise(1 / (S + 0.5) ** 2, 1e-3, rng=0))


def laplace(t=HALF, s=None):
    return cr.Kernel(lambda s, t: np.exp(-s * t), s=s, t=t)


def hump(t):
    return t * np.exp(-t / 2)


@pytest.mark.parametrize(
    ("x", "transform"),
    [
        (cr.Fun(hump, HALF), lambda s: 1 / (s + 0.5) ** 2),
        (1, lambda s: 1 / s),
        (np.square, lambda s: 2 / s**3),
        (np.sin, lambda s: 1 / (1 + s**2)),
        (lambda t: t**-0.5, lambda s: np.sqrt(np.pi / s)),
    ],
)
def test_laplace_transforms(x, transform):
    s = np.array([0.1, 0.7, 30, 1000])
    assert laplace().apply(x, s) == pytest.approx(transform(s), rel=1e-10, abs=0)


def test_images_are_functions():
    s = np.linspace(1, 5, 5)
    assert (laplace(s=(1, 10)) @ hump)(s) == pytest.approx(1 / (s + 0.5) ** 2, abs=1e-12)
    assert (laplace((1, 2), HALF) @ 1).integrate() == pytest.approx(np.log(2), rel=1e-12)
    volterra = cr.Kernel(lambda s, t: t < s, s=HALF, t=HALF)
    assert (volterra @ (lambda t: np.exp(-t)))(s) == pytest.approx(1 - np.exp(-s), abs=1e-12)
    blur = cr.Kernel(lambda s, t: np.exp(-((s - t) ** 2)), s=LINE, t=LINE)
    assert blur.apply(1, [0, 3, 1e3, -1e5]) == pytest.approx(ROOT_PI, rel=1e-10)
    with pytest.raises(cr.ResolutionError, match="does not die away"):
        blur.sve(3)
    with pytest.raises(cr.ResolutionError, match="near s = 0 diverges"):
        laplace().apply(1, 0)


def test_the_expansions_of_mehlers_kernel():
    K = cr.Kernel(lambda s, t: np.exp(s * t - s**2 - t**2), s=LINE, t=LINE)
    exact = np.sqrt(np.pi / (1 + 3**0.5 / 2)) * (2 - 3**0.5) ** np.arange(5)
    values, functions = K.eigs(5)
    assert K.sve(5).sigma == pytest.approx(exact) and values == pytest.approx(exact, rel=1e-12)
    assert functions[0](1) / functions[0](0) == pytest.approx(np.exp(-(3**0.5) / 2))
    assert not functions(1e3).any()


@pytest.mark.parametrize("stretch", [1, 1000])
def test_a_solve_is_as_good_as_on_the_best_finite_interval(stretch):
    data, x = cr.Samples(S / stretch, stretch * DATA.values), lambda t: hump(t / stretch)
    t = np.linspace(0, 80 * stretch, 8001)

    def error(end):
        found = cr.solve(laplace((0, end)), data).x
        return np.linalg.norm(np.where(t < end, found(np.minimum(t, end)), 0) - x(t))

    assert error(np.inf) < 1.5 * min(error(end * stretch) for end in (8, 10, 12, 15, 20, 30))


def test_a_solve_finds_a_place_far_along_the_line():
    K, s = cr.Kernel(lambda s, t: np.exp(-((s - t) ** 2)), t=LINE), np.linspace(492, 508, 80)
    clean = np.sqrt(0.8 * np.pi) * np.exp(-((s - 500) ** 2) / 5)
    solution = cr.solve(K, cr.Samples(s, cr.add_noise(clean, 1e-3, rng=0)))
    assert solution.error(lambda t: np.exp(-((t - 500) ** 2) / 4)) < 0.01


def test_all_that_a_solution_offers_and_its_file(tmp_path):
    known = [
        cr.Integral(equals=4),
        cr.Value(0, equals=0),
        cr.Derivative(1, at_most=0, on=(5, np.inf)),
    ]
    solution = cr.solve(laplace(), DATA, bounds=(0, None), constraints=known)
    solution.save(tmp_path / "x.json")
    for one in (solution, cr.load(tmp_path / "x.json")):
        (peak,), (lower, upper) = one.peaks(), one.band()
        assert one.x.domain == HALF and one.x(1e3) == upper(np.inf) == 0 and one.error(hump) < 0.1
        assert one.x.integrate() == pytest.approx(4) and lower(2) < hump(2) < upper(2)
        assert peak.position.value == pytest.approx(2, abs=0.3)
        mean = one.estimate(lambda x: x.inner(lambda t: t) / x.integrate())
        assert mean.value == pytest.approx(4, abs=0.1)
        assert 0.005 < one.uncertainty((3, np.inf)) < 0.2
        assert 8 < one.plot(exact=hump)[0].get_xlim()[1] < 40
    assert solution.predict(S) == pytest.approx(solution.fit)


@pytest.mark.parametrize("options", [{"penalty": "auto"}, {"penalty": 1}, {"weights": "relative"}])
def test_other_options(options):
    data = cr.Samples(S, (1 + 1e-3 * normal(100, 0)) / (S + 0.5) ** 2)
    assert cr.solve(laplace(), data if "weights" in options else DATA, **options).error(hump) < 0.3


def test_a_function_as_the_data():
    g = cr.add_noise(cr.Fun(lambda s: 1 / (s + 0.5) ** 2, (0.01, 10)), 1e-4, rng=0)
    assert cr.solve(laplace(s=g.domain), g).error(hump) < 0.15


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: cr.solve(laplace(), DATA, bounds=(1, None)), "must allow zero"),
        (lambda: cr.solve(laplace(s=HALF), hump), "finite interval"),
        (lambda: cr.solve_many(laplace(), S, [DATA.values]), "finite interval"),
        (lambda: cr.fit(lambda a: a * laplace(), DATA, {"a": (1, 2)}), "finite interval"),
        (lambda: cr.kron(laplace(), laplace()), "finite interval"),
        (lambda: cr.discrete.discretize(laplace(s=(0, 1)), 10), "finite interval"),
    ],
)
def test_what_cannot_be_done_says_so(use, words):
    with pytest.raises(ValueError, match=words):
        use()


@pytest.mark.parametrize(
    ("k", "t", "integral"),
    [
        (lambda s, t: np.where(t < s, np.exp(t - s), 0), HALF, 1),
        (lambda s, t: np.exp(-((t - 2 * s) ** 2)), LINE, ROOT_PI),
    ],
)
def test_a_narrow_row_far_out_is_found(k, t, integral):
    assert cr.Kernel(k, t=t).apply(1, [1e3, 2e4]) == pytest.approx([integral] * 2, rel=1e-10)


def test_the_cut_lies_beyond_a_constrained_area():
    far = cr.Integral((40, np.inf), at_least=1e-4)
    x = cr.solve(laplace(), DATA, constraints=[far]).x
    assert x.integrate(40, np.inf) > 1e-4 - 1e-12
