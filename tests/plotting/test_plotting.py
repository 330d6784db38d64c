import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import contreg as cr
from tests.support import UNIT, noisy_function, noisy_samples, problem

pytestmark = pytest.mark.usefixtures("rough_errors")


def test_a_function_is_drawn_with_its_jump_and_on_its_axis():
    ax = pyplot.figure().gca()
    assert cr.Fun(lambda t: 1.0 * (t > 3), cr.LogInterval(1, 10)).plot(ax=ax) is ax
    t, values = ax.lines[0].get_data()
    assert ax.get_xscale() == "log" and np.diff(t)[np.diff(values) > 0.5] < 1e-8
    assert len(cr.Fun(lambda t: np.exp(1j * t), UNIT).plot(color="red").lines) == 2
    assert len(problem("shaw").kernel.sve(3).psi.plot().lines) == 3


@pytest.mark.parametrize("noisy", [noisy_function, noisy_samples])
@pytest.mark.parametrize(
    "options", [{}, {"bounds": (0, None)}, {"method": "truncated"}, {"mu": np.inf}]
)
def test_a_solution_shows_its_band_fit_and_choice(noisy, options):
    solution = cr.solve(problem("shaw").kernel, noisy("shaw")[0], **options)
    axes = solution.plot(exact=problem("shaw").solution)
    t, x = axes[0].lines[0].get_data()
    assert x == pytest.approx(solution.x(t)) and len(axes[0].collections) == 1
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    assert solution.plot_lcurve().lines[-1].get_xdata()[0] == solution.residual_norm
    mark = solution.plot_picard().lines[-1]
    if solution.mu not in (None, np.inf):
        assert mark.get_ydata()[0] ** 2 == pytest.approx(solution.mu)
    axes[0].figure.canvas.draw()


@pytest.mark.parametrize("kind", ["function", "grid", "scattered"])
def test_a_solution_on_a_rectangle_is_three_maps(kind):
    K, s = cr.kron(*[problem("wing").kernel] * 2), np.random.default_rng(0).uniform(size=(30, 2))
    data = {
        "function": np.add,
        "grid": cr.GridSamples(s.T, np.add.outer(*s.T)),
        "scattered": cr.Samples(s, s.sum(axis=1)),
    }[kind]
    solution = cr.solve(K, data, penalty=0, mu=1e-3)
    assert [len(ax.collections) for ax in solution.plot()] == [1, 1, 1]
    assert solution.plot_lcurve().lines and solution.plot_picard().lines


def test_importing_loads_nothing_heavy():
    heavy = {"matplotlib", "chaospy", "tqdm", "scipy.sparse"}
    code = f"import sys, contreg; print({heavy} & set(sys.modules))"
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=cr.__path__[0] + "/.."
    )
    assert done.stdout.strip() == "set()"


def test_samples_and_a_slice_of_a_box():
    ax = cr.Samples(np.geomspace(1, 1e4, 9), np.arange(9) * 1j).plot(ms=3)
    assert ax.get_xscale() == "log" and ax.lines[1].get_ydata().tolist() == list(range(9))
    ax = cr.NdFun(lambda u, v, w: 1j * w, [UNIT, UNIT, (0, 4)]).plot()
    assert np.allclose(ax.collections[0].get_array(), 2) and "= 2" in ax.get_title()


def test_the_lcurve_labels_values_of_mu_where_their_solutions_lie():
    p = cr.problems.gravity()
    solution = cr.solve(p.kernel, cr.add_noise(p.data, 1e-3, rng=0))
    labels = solution.plot_lcurve().texts
    assert 3 <= len(labels) <= 9
    for label in labels[:3]:
        other = solution.with_mu(10.0 ** int(label.get_text().split("{")[1][:-2]))
        assert label.xy == pytest.approx([other.residual_norm, other.penalty_norm], rel=1e-6)
