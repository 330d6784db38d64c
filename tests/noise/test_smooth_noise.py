"""Noise that is smooth along s gets a larger μ and a note, and nothing else does."""

import numpy as np
import pytest

import contreg as cr
from benchmarks import simulated
from tests.support import differentiation, normal, problem

S = np.linspace(0, 1, 200)


def is_told(solution):
    return any("smooth along s" in note for note in solution.notes)


@pytest.mark.parametrize(
    ("name", "wavelength", "seed"),
    [("gravity", 0.05, 1), ("deriv2", 0.05, 1), ("phillips", 0.6, 0)],
)
def test_a_smooth_random_function_is_found_with_its_size(name, wavelength, seed):
    p = problem(name)
    solution = cr.solve(p.kernel, cr.add_noise(p.data, 0.01, wavelength=wavelength, rng=seed))
    assert solution.error(p.solution) < 0.06
    assert solution.noise == pytest.approx(0.01 * p.data.norm(), rel=0.2)
    assert len(solution.notes) == 1 and is_told(solution)


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}, {"penalty": 1}])
def test_its_samples_give_a_band_that_holds_the_truth(options):
    p = problem("heat")
    g = cr.add_noise(p.data, 0.01, wavelength=0.05, rng=2)
    solution = cr.solve(p.kernel, cr.Samples(S, g(S)), **options)
    lower, upper = (edge(S) for edge in solution.band())
    assert solution.error(p.solution) < 0.15 and is_told(solution)
    assert np.mean((lower <= p.solution(S) + 1e-3) & (p.solution(S) <= upper)) > 0.9
    assert np.mean(upper - lower) < 0.5


@pytest.mark.parametrize(("count", "step", "period"), [(900, 0.5, 3), (300, 0.3, 2.5)])
def test_rounded_readings_are_differentiated(count, step, period):
    s = np.linspace(0, 10, count)
    readings = step * np.round((7 + 4 * np.sin(s / period)) / step)
    solution = cr.solve(differentiation(10), cr.Samples(s, readings), free=[1])
    assert solution.error(lambda t: 4 / period * np.cos(t / period)) < 0.08
    assert len(solution.notes) == 1 and is_told(solution)


def test_a_batch_treats_each_curve_by_its_own_noise():
    p = problem("gravity")
    smooth = cr.add_noise(p.data, 0.01, wavelength=0.05, rng=1)(S)
    values = [smooth, cr.add_noise(p.data(S), 0.01, rng=0)]
    with pytest.warns(cr.RegularizationWarning, match="for 1 curve.*smooth along s"):
        many = cr.solve_many(p.kernel, S, values)
    alone = [cr.solve(p.kernel, cr.Samples(S, curve)) for curve in values]
    assert many.mu == pytest.approx([solution.mu for solution in alone], rel=1e-4)
    assert abs(many.x(S) - p.solution(S)).max() < 0.2


@pytest.mark.parametrize(
    "x",
    [
        lambda t: sum(np.exp(-(((t - place) / 0.012) ** 2)) for place in (0.2, 0.47, 0.55, 0.8)),
        lambda t: 1 + 2 * np.sin(70 * t),
        lambda t: 0.2 + np.sin(50 * t**2),
    ],
    ids=["lines", "wave", "chirp"],
)
def test_fine_structure_in_x_is_not_taken_for_it(x):
    K = differentiation(1)
    solution = cr.solve(K, cr.Samples(S, K.apply(x, S) + 1e-5 * normal(len(S), 0)))
    assert solution.error(x) < 0.05 and not is_told(solution)


def test_a_sharp_distance_beside_an_unknown_background_is_no_smooth_noise():
    """The slope of the background is one more free term, and with it the first modes look level."""
    run = [run for run in simulated.dipolar() if run.name == "narrow+broad"][2]
    unknowns = {"rate": (0, 1)}
    found = cr.fit(simulated.dipolar_model, run.data, unknowns, bounds=(0, None), penalty="auto")
    assert run.error(found.x) < 0.15 and not any("smooth" in note for note in found.notes)
