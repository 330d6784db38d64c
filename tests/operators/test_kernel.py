import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import contreg as cr
from tests.support import UNIT, gauss, problem

S = np.random.default_rng(0).uniform(size=60)
# σ₁ and σ₅, from an independent Legendre–Galerkin code.
SIGMA = {
    "baart": (3.22868093705, 2.36698463636e-4),
    "foxgood": (0.810844416702, 2.57628332e-4),
    "gravity": (6.4591956238, 0.750564668801),
    "shaw": (2.99330344916, 0.059015693161),
    "wing": (0.446980671626, 3.729913799e-7),
    "laplace": (1.47739416929, 0.10016255267),
    "phillips": (5.80294516228, 2.44600688721),
    "heat": (0.355045067579, 0.0620749040126),
}


def ridge(s):
    return 0.005 * math.sqrt(math.pi) * (special.erf((1 - s) / 0.01) + special.erf(s / 0.01))


# Each kernel, its image of x = 1, and the accuracy to expect.
KINDS = {
    "minimum": (np.minimum, lambda s: s - s * s / 2, 1e-12),
    "exponential": (
        lambda s, t: np.exp(-abs(s - t)),
        lambda s: 2 - np.exp(-s) - np.exp(s - 1),
        1e-12,
    ),
    "volterra": (lambda s, t: 1.0 * (t < s), lambda s: s, 1e-12),
    "box": (
        lambda s, t: 1.0 * (abs(s - t) < 0.1),
        lambda s: np.minimum(s + 0.1, 1) - np.maximum(s - 0.1, 0),
        1e-10,
    ),
    "parabola": (lambda s, t: 1.0 * (t < s**2), lambda s: s**2, 1e-10),
    "abel": (lambda s, t: np.where(t < s, (s - t) ** -0.5, 0), lambda s: 2 * np.sqrt(s), 1e-7),
    "log": (
        lambda s, t: np.log(abs(s - t)),
        lambda s: s * np.log(s) + (1 - s) * np.log(1 - s) - 1,
        1e-7,
    ),
    "ridge": (lambda s, t: np.exp(-(((s - t) / 0.01) ** 2)), ridge, 1e-11),
    "ridge on a slope": (
        lambda s, t: s * t + np.exp(-(((s - t) / 0.01) ** 2)),
        lambda s: s / 2 + ridge(s),
        1e-11,
    ),
    "lorentzian": (
        lambda s, t: 1 / (1 + 400 * (s - t) ** 2),
        lambda s: (np.arctan(20 * (1 - s)) + np.arctan(20 * s)) / 20,
        1e-11,
    ),
    "oscillatory": (
        lambda s, t: np.exp(50j * s * t),
        lambda s: (np.exp(50j * s) - 1) / (50j * s),
        1e-12,
    ),
    "debye": (lambda s, t: 1 / (1 + 1j * s * t), lambda s: np.log(1 + 1j * s) / (1j * s), 1e-12),
    "scalar if": (lambda s, t: 1 if t < s else 0, lambda s: s, 1e-12),
}


@cache
def kernel(name):
    return cr.Kernel(KINDS[name][0], s=UNIT, t=UNIT)


@pytest.mark.parametrize("name", SIGMA)
def test_singular_values_match_the_reference(name):
    K = problem(name).kernel
    phi, sigma, psi = K.sve(None if K.rank else 5)
    assert sigma[[0, 4]] == pytest.approx(SIGMA[name], abs=1e-11 * sigma[0])
    for functions in (phi, psi):
        assert functions.gram() == pytest.approx(np.eye(len(sigma)), abs=1e-12)
    assert (K @ psi[2] - sigma[2] * phi[2]).norm() < 1e-9 * sigma[0]


def test_fifty_singular_values_of_kinked_kernels():
    i = np.arange(1, 51)
    assert problem("deriv2").kernel.sve(50).sigma == pytest.approx(1 / (i * np.pi) ** 2, abs=1e-13)
    assert kernel("volterra").sve(50).sigma == pytest.approx(2 / ((2 * i - 1) * np.pi), abs=1e-12)


@pytest.mark.parametrize("name", KINDS)
def test_images_match_closed_forms(name):
    k, image, accuracy = KINDS[name]
    allowed = accuracy * np.abs(image(S)).max()
    assert (kernel(name) @ 1)(S) == pytest.approx(image(S), abs=allowed)
    assert cr.Kernel(k, t=UNIT).apply(1, S) == pytest.approx(image(S), abs=allowed)


@pytest.mark.parametrize("name", [name for name in KINDS if name not in ("scalar if", "debye")])
def test_every_kind_solves_from_functions_and_samples(name):
    K, x = kernel(name), cr.Fun(lambda t: 1 + np.sin(4 * t), UNIT)
    g, s = K @ x, np.linspace(0, 1, 120)
    assert cr.solve(K, cr.add_noise(g, 1e-4, rng=0), noise=1e-4 * g.norm()).error(x) < 0.02
    samples = cr.Samples(s, cr.add_noise(g(s), 1e-4, rng=0))
    assert cr.solve(cr.Kernel(KINDS[name][0], t=UNIT), samples).error(x) < 0.02
    phi, sigma, psi = K.sve(3)
    assert K.apply(psi[1], S) == pytest.approx(sigma[1] * phi[1](S), abs=2e-4 * sigma[0])


@pytest.mark.parametrize("power", [0.5, 0.8])
@pytest.mark.parametrize("curve", [np.positive, np.square])
def test_no_row_loses_the_integral_next_to_a_singularity(power, curve):
    K = cr.Kernel(lambda s, t: np.where(t < curve(s), (curve(s) - t) ** -power, 0), t=UNIT)
    s = np.append(np.linspace(0.1, 1, 1500), 3 / 16 + np.geomspace(1e-16, 1e-7, 10))
    assert K.apply(1, s) == pytest.approx(
        curve(s) ** (1 - power) / (1 - power), abs=1e-8 if power == 0.5 else 1e-5
    )


def test_eight_decades():
    K = cr.kernels.relaxation(cr.LogInterval(1e-4, 1e4), s=cr.LogInterval(1e-3, 1e3))
    s = np.geomspace(1e-3, 1e3, 50)
    assert (K @ 1)(s) == pytest.approx(special.exp1(s / 1e4) - special.exp1(s / 1e-4), abs=1e-11)
    linear = cr.kernels.relaxation(K.t, s=UNIT)
    assert (linear @ 1)(S) == pytest.approx(
        special.exp1(S / 1e4) - special.exp1(S / 1e-4), abs=1e-11
    )


@pytest.mark.parametrize("name", ["oscillatory", "debye"])
def test_complex_singular_values_match_dense_quadrature(name):
    t, w = gauss(100)
    dense = np.linalg.svd(np.sqrt(np.outer(w, w)) * KINDS[name][0](t[:, None], t))[1]
    sigma = kernel(name).sve().sigma
    assert sigma == pytest.approx(dense[: len(sigma)], abs=1e-13)


@given(
    st.sampled_from(["minimum", "parabola", "box", "oscillatory", "debye"]),
    st.floats(0, 9),
    st.floats(0.1, 0.9),
)
def test_the_adjoint_law(name, k, kink):
    K, x, y = (
        kernel(name),
        cr.Fun(lambda t: np.exp(1j * k * t), UNIT),
        cr.Fun(lambda s: abs(s - kink), UNIT),
    )
    assert (K @ x).inner(y) == pytest.approx(x.inner(K.H @ y), abs=1e-11)


@given(st.sampled_from(["minimum", "debye"]), st.floats(-3, 3), st.floats(-6, 6))
def test_shifting_and_scaling_the_intervals_changes_nothing(name, shift, exponent):
    (k, image, _), width = KINDS[name], 10**exponent
    ends = (shift * width, (shift + 1) * width)
    K = cr.Kernel(lambda s, t: k(s / width - shift, t / width - shift) / width, s=ends, t=ends)
    assert K.apply(1, (S + shift) * width) == pytest.approx(image(S), abs=1e-11)


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_has_its_transpose(name):
    y = cr.Fun(np.cos, UNIT)
    expected = (y * (kernel(name) @ 1)).integrate()
    assert (kernel(name).T @ y).integrate() == pytest.approx(expected, abs=1e-10)


def test_the_transpose_does_not_conjugate():
    K = cr.Kernel(lambda s, t: 1j * s * t**2, s=UNIT, t=(0, 2))
    assert ((K.T @ 1)(2.0), (K.H @ 1)(2.0), K(0.5, 2)) == pytest.approx((2j, -2j, 2j))


@pytest.mark.parametrize(
    ("k", "rank", "x"),
    [
        (lambda s, t: np.exp(s) * t, 1, lambda t: t),
        (lambda s, t: 2, 1, 1),
        (lambda s, t: t, 1, lambda t: t),
        (lambda s, t: math.cos(s - t), 2, np.sin),
    ],
)
def test_degenerate_kernels_have_their_exact_rank(k, rank, x):
    K = cr.Kernel(k, s=UNIT, t=UNIT)
    assert K.rank == rank
    assert cr.solve(K, K @ x, penalty=0, noise=0).error(x) < 1e-9


@pytest.mark.parametrize("options", [{}, {"mu": 1}, {"basis": "singular"}, {"method": "truncated"}])
def test_the_zero_kernel_gives_zero(options):
    K = cr.Kernel(lambda s, t: 0, s=UNIT, t=UNIT)
    assert K.rank == 0 and (K @ np.exp).norm() == 0
    for data in (np.exp, cr.Samples(S, S)):
        assert cr.solve(K, data, penalty=0, **options).x.norm() == 0


def test_what_cannot_be_resolved_says_so():
    with pytest.warns(cr.ResolutionWarning, match="breaks="):
        cr.Kernel(lambda s, t: np.exp(-(((s - t) / 1e-6) ** 2)), s=UNIT, t=UNIT) @ 1
    with pytest.raises(cr.ResolutionError, match="not integrable"):
        cr.Kernel(lambda s, t: 1 / abs(s - t), s=UNIT, t=UNIT) @ 1
    rng = np.random.default_rng(0)
    with pytest.warns(cr.ResolutionWarning, match="noise"):
        cr.Kernel(lambda s, t: rng.normal(size=np.shape(s)), s=UNIT, t=UNIT).sve(3)


def test_mistakes_are_refused():
    for action, error, words in [
        (lambda: cr.Kernel(lambda s, t: np.sqrt(s - t), s=UNIT, t=UNIT).rank, ValueError, "NaN"),
        (lambda: cr.Kernel(np.eye(3), t=UNIT), TypeError, "discrete.tikhonov"),
        (lambda: cr.Kernel(lambda s: s, s=UNIT, t=UNIT).rank, TypeError, "2 argument"),
        (lambda: cr.Kernel(np.add, s=S, t=UNIT), TypeError, "leave it out"),
        (lambda: cr.Kernel(np.add, t=S), TypeError, "no grid"),
        (lambda: cr.Kernel(np.add, t=[UNIT, UNIT]), TypeError, "NdKernel"),
        (lambda: cr.Kernel(np.add, t=UNIT) @ 1, ValueError, "s interval"),
        (lambda: kernel("volterra").sve(), ValueError, "how many"),
        (lambda: kernel("debye").sve(99), ValueError, "exceeds the rank"),
        (lambda: kernel("debye") @ cr.Fun(1, (0, 2)), ValueError, "different intervals"),
    ]:
        with pytest.raises(error, match=words):
            action()


def test_a_kernel_pickles_if_its_function_does():
    assert (pickle.loads(pickle.dumps(kernel("minimum"))) @ 1)(1.0) == pytest.approx(0.5)


def test_threads_can_share_a_kernel():
    K, g = cr.problems.gravity().kernel, problem("gravity").data
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda i: cr.solve(K, g, mu=1e-3, penalty=i % 3).x(0.3), range(12)))
    alone = [cr.solve(problem("gravity").kernel, g, mu=1e-3, penalty=i).x(0.3) for i in range(3)]
    assert found == pytest.approx(alone * 4, rel=1e-12)


def test_zero_over_zero_on_the_diagonal_is_mended():
    K = cr.Kernel(lambda s, t: np.sin(s - t) / (s - t), s=UNIT, t=UNIT)
    assert K(0.5, 0.5) == pytest.approx(1)
    assert (K @ 1)(S) == pytest.approx(special.sici(S)[0] + special.sici(1 - S)[0], abs=1e-13)


def test_a_speck_in_a_kernel_that_is_otherwise_zero_warns():
    speck = lambda s, t: 1.0 * (np.hypot(s - 0.4001, t - 0.7123) < 0.002)
    with pytest.warns(cr.ResolutionWarning, match="too narrow"):
        cr.Kernel(speck, s=UNIT, t=UNIT) @ 1
    with pytest.warns(cr.ResolutionWarning, match="too narrow"):
        cr.Kernel(lambda s, t: np.exp(-(((s - t - 0.1) / 1e-6) ** 2)), t=UNIT).apply(1, S[:9])


def test_a_wave_far_too_fast_to_resolve_counts_as_noise():
    with pytest.warns(cr.ResolutionWarning, match="looks like noise"):
        cr.Kernel(lambda s, t: np.sin(1e9 * s * t + 1e7 * t), s=UNIT, t=UNIT).sve(1)
