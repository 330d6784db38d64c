"""The penalty of total variation, against closed forms and an independent minimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

import contreg as cr
from benchmarks.maps import blurred_shapes
from contreg.cli import main
from tests.support import UNIT, distance, normal

S, WIDTH = np.linspace(0, 1, 100), 0.03
BLUR = cr.kernels.gaussian_blur(UNIT, width=WIDTH)
T = (np.arange(1000) + 0.5) / 1000


def blurred(edges):
    """The data of an x that is 1 on each cell, as columns."""
    return np.diff(ndtr((np.asarray(edges) - S[:, None]) / WIDTH))


EXACT = 1.0 * ((T > 0.3) & (T < 0.6))
DATA = cr.Samples(S, blurred([0.3, 0.6])[:, 0] + 0.01 * normal(100, 0))


@pytest.mark.parametrize("bounds", [None, (0.1, 0.9)])
def test_no_dense_minimiser_finds_a_lower_objective(bounds):
    mu, A = 0.1, blurred(np.linspace(0, 1, 65))

    def objective(z):  # with the corner of |·| rounded
        steps, residual = np.diff(z), A @ z - DATA.values
        sizes = np.hypot(steps, 1e-4)
        slope = 2 * A.T @ residual - mu * np.diff(steps / sizes, prepend=0, append=0)
        return residual @ residual + mu * sizes.sum(), slope

    limits = bounds and [bounds] * 64
    z = minimize(objective, np.full(64, 0.5), jac=True, bounds=limits, method="L-BFGS-B").x
    found = cr.solve(BLUR, DATA, penalty="tv", mu=mu, bounds=bounds)
    x = found.x(T)
    residual = blurred(np.linspace(0, 1, 1001)) @ x - DATA.values
    assert residual @ residual + mu * abs(np.diff(x)).sum() < 1.01 * objective(z)[0]
    assert distance(x, z[(64 * T).astype(int)]) < 0.15
    assert not bounds or bounds[0] - 1e-9 <= x.min() <= x.max() <= bounds[1] + 1e-9


def test_edges_are_sharper_than_a_quadratic_penalty_makes_them(tmp_path):
    found = cr.solve(BLUR, DATA, penalty="tv")
    assert distance(found.x(T), EXACT) < 0.7 * distance(cr.solve(BLUR, DATA, penalty=1).x(T), EXACT)
    assert abs(found.x.integrate() - 0.3) < 3 * found.uncertainty() < 0.01
    found.save(tmp_path / "x.json")
    assert cr.load(tmp_path / "x.json").penalty == "tv"


def test_a_disc_and_a_rectangle():
    t, exact, data = blurred_shapes()
    x = cr.solve(cr.kron(BLUR, BLUR), data, penalty="tv").x
    assert distance(x.on_grid(t, t), exact) < 0.14
    # The rim of the disc is as sharp along a diagonal as along an axis.
    radii = np.linspace(0.17, 0.23, 61)
    rims = [x(0.35 - radii * np.cos(angle), 0.4 - radii * np.sin(angle)) for angle in (0, 0.8)]
    assert all(np.sum((rim > 0.2) & (rim < 0.8)) < 15 for rim in rims)


@pytest.mark.parametrize("options", [{"rule": "gcv"}, {"prior": 1.0}])
def test_what_it_cannot_do_is_refused(options):
    with pytest.raises(ValueError, match='penalty="tv"'):
        cr.solve(BLUR, DATA, penalty="tv", **options)


def test_the_command_takes_it(tmp_path):
    np.savetxt(file := tmp_path / "blur.txt", np.c_[S, DATA.values])
    model = f"--kernel gaussian_blur --width {WIDTH} --t 0 1 --penalty tv --mu 0.05 --save"
    assert main([str(file), *model.split(), str(tmp_path / "x.json")]) == 0
    assert distance(cr.load(tmp_path / "x.json").x(T), EXACT) < 0.12


def test_an_imaginary_part_that_a_real_x_cannot_fit_draws_a_warning():
    values = (1 + 0.02j) * blurred([0.3, 0.6])[:, 0] + 0.01 * normal(100, 0)
    with pytest.warns(cr.RegularizationWarning, match="imaginary part"):
        cr.solve(BLUR, cr.Samples(S, values), penalty="tv", mu=0.01)
