"""Errors, peaks, free terms and files in two dimensions."""

import numpy as np
import pytest
from matplotlib import pyplot

import contreg as cr
from tests.support import UNIT, distance, gauss

S = np.linspace(0, 1, 24)
BLUR = cr.kernels.gaussian_blur(UNIT, width=0.05)
K = cr.kron(BLUR, BLUR)
HILLS = [((0.3, 0.3), (0.06, 0.09), 1.0), ((0.7, 0.65), (0.08, 0.06), 2.0)]  # centre, σ and volume


def normal(t, centre, width):
    return np.exp(-(((t - centre) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def hills(u, v, blur=0.0):
    return sum(
        volume * normal(u, c[0], np.hypot(w[0], blur)) * normal(v, c[1], np.hypot(w[1], blur))
        for c, w, volume in HILLS
    )


VALUES = hills(S[:, None], S, 0.05) + 0.3 * np.random.default_rng(0).normal(size=(24, 24))
DATA = cr.GridSamples((S, S), VALUES, 0.3)


@pytest.fixture(scope="module", params=[None, (0, None)], ids=["free", "bounded"])
def solution(request):
    return cr.solve(K, DATA, bounds=request.param)


def test_peaks_have_the_places_widths_and_volumes_of_the_truth(solution):
    peaks = [peak for peak in solution.peaks() if peak.share.value > 0.1]
    assert len(peaks) == 2
    for peak, (centre, widths, volume) in zip(peaks, HILLS, strict=True):
        assert abs(peak.area.value - volume) < 3 * peak.area.error < 0.5 * volume
        for axis in (0, 1):
            assert abs(peak.position[axis].value - centre[axis]) < 3 * peak.position[axis].error
            assert peak.width[axis].value == pytest.approx(2.355 * widths[axis], rel=0.2)
    assert {"position1", "position2_error", "area"} <= set(solution.peaks().to_frame())


def test_the_band_holds_the_truth_and_draws_obey_the_bounds(solution):
    t = np.linspace(0.1, 0.9, 30)
    lower, upper = (f.on_grid(t, t) for f in solution.band())
    exact = hills(t[:, None], t)
    assert np.mean((lower - 0.05 <= exact) & (exact <= upper + 0.05)) > 0.9
    assert np.median(upper - lower) < 0.2 * exact.max()
    least = min(draw.on_grid(t, t).min() for draw in solution.draw(3, rng=0))
    assert (least > -1e-9) == ("bounds" in solution.options)
    total = solution.estimate(lambda x: x.integrate())
    assert total.error == pytest.approx(solution.uncertainty(), rel=0.05)
    assert abs(total.value - 3) < 3 * total.error


def test_a_map_comes_back_from_a_file_with_its_errors(solution, tmp_path):
    solution.save(tmp_path / "map.json")
    loaded = cr.load(tmp_path / "map.json")
    assert loaded.uncertainty() == solution.uncertainty()
    assert np.array_equal(loaded.band()[1].on_grid(S, S), solution.band()[1].on_grid(S, S))


def test_the_error_of_an_integral_is_that_of_the_gaussian_posterior():
    """With the identity as the penalty, x is white noise a priori, and the variance is closed."""
    (t, w), mu = gauss(80), 1e-2
    rows = normal(S[:, None], t, 0.05) / np.sqrt(0.3)  # so that their products have the weights 1/σ
    weight = normal(t, 0.5, 0.1)
    gram, image = np.kron(*[rows * w @ rows.T] * 2), np.kron(*[rows * w @ weight] * 2)
    known = image @ np.linalg.solve(gram + mu * np.eye(len(gram)), image)
    expected = np.sqrt(((weight**2 @ w) ** 2 - known) / mu)
    found = cr.solve(K, DATA, penalty=0, mu=mu)
    error = found.uncertainty(lambda u, v: normal(u, 0.5, 0.1) * normal(v, 0.5, 0.1))
    assert error == pytest.approx(expected, rel=0.25)


def test_a_free_term_takes_up_a_pattern_that_no_map_makes():
    stripes = lambda u, v: np.cos(23 * np.pi * u) + 0 * v
    data = cr.GridSamples((S, S), VALUES + 2 * stripes(S[:, None], S), 0.3)
    found = cr.solve(K, data, free=[cr.Term(stripes, name="stripes")])
    size = found.free_estimates[0]
    assert abs(size.value - 2) < 3 * size.error and size.error == pytest.approx(0.3 / 24, rel=0.3)
    assert distance(found.x.on_grid(S, S), hills(S[:, None], S)) < 0.1


def test_the_truth_shares_the_scale_of_x_and_residuals_diverge_from_zero(solution):
    x, _, residuals, exact = (
        ax.collections[0] for ax in solution.plot(pyplot.subplots(1, 4)[1], exact=hills)
    )
    assert x.get_clim() == exact.get_clim() and exact.get_array().max() > 60
    low, high = residuals.get_clim()
    assert low == -high < 0 and residuals.get_cmap().name == "RdBu_r"
