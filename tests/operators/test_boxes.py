import numpy as np
import pytest

import contreg as cr
from tests.support import UNIT

SQUARE = [UNIT] * 2
first = lambda s, t: np.exp(-3 * (s - t) ** 2)
second = lambda s, t: 1 / (1 + 1j * s * t)


def test_four_variable_singular_values():
    k = lambda s1, s2, t1, t2: 0.25 * (0.0625 + (s1 - t1) ** 2 + (s2 - t2) ** 2) ** -1.5
    sigma = cr.NdKernel(k, s=SQUARE, t=SQUARE).sve(10).sigma
    assert sigma[[0, 1, 3, 9]] == pytest.approx(
        [2.9755079, 1.6809397, 1.0976144, 0.4556138], abs=1e-7
    )


def test_six_variable_singular_values():
    k = lambda a, b, c, u, v, w: (1 + (a - u) ** 2 + (b - v) ** 2 + (c - w) ** 2) ** -0.5
    sigma = cr.NdKernel(k, s=[UNIT] * 3, t=[UNIT] * 3, tol=1e-8).sve(5).sigma
    assert sigma[[0, 1, 4]] == pytest.approx([0.8325122, 0.0435212, 0.0060028], abs=1e-7)


def test_a_general_kernel_agrees_with_the_separable_one():
    product = cr.kron(*(cr.Kernel(k, s=(0, 2), t=UNIT) for k in (first, second)))
    general = cr.NdKernel(lambda a, b, u, v: first(a, u) * second(b, v), s=[(0, 2)] * 2, t=SQUARE)
    x = cr.NdFun(lambda u, v: np.sin(3 * u * v) + 1j * u, SQUARE)
    y = cr.NdFun(np.subtract, [(0, 2)] * 2)
    assert (product @ x - general @ x).norm() < 1e-8
    assert (product.T @ y - general.T @ y).norm() < 1e-8
    assert general.sve(8).sigma == pytest.approx(product.sve(8).sigma, abs=1e-8)
    for K in (product, general):
        phi, sigma, psi = K.sve(4)
        assert (K @ psi[3] - sigma[3] * phi[3]).norm() < 1e-9
        assert (K @ x).inner(y) == pytest.approx(x.inner(K.H @ y), abs=1e-9)
        assert K.apply(x, [[0.3, 1.5]]) == pytest.approx([(general @ x)(0.3, 1.5)], abs=1e-8)
        assert K(1, 2, 0.5, 0.5) == pytest.approx(first(1, 0.5) * second(2, 0.5))


def test_a_product_of_volterra_kernels_integrates():
    K = cr.kron(*[cr.Kernel(lambda s, t: 1.0 * (t < s), s=UNIT, t=UNIT)] * 2)
    assert (K @ (lambda u, v: np.cos(u + v)))(0.4, 0.9) == pytest.approx(
        np.cos(0.4) + np.cos(0.9) - np.cos(1.3) - 1, abs=1e-12
    )
    assert K.rank is None
    assert K.sve(3).sigma == pytest.approx(4 / np.pi**2 * np.array([1, 1 / 3, 1 / 3]))


@pytest.mark.parametrize(
    "k",
    [
        lambda a, b, u, v: np.exp(-((a - u) ** 2 + (b - v) ** 2) / 1e-3),
        lambda a, b, u, v: np.hypot(a - u, b - v),
    ],
)
def test_a_kernel_past_the_memory_limit_is_refused(k):
    with pytest.raises(cr.ResolutionError, match="tol=.*kron.*discrete"):
        cr.NdKernel(k, s=SQUARE, t=SQUARE).sve(1)


def test_mismatched_dimensions_are_refused():
    K = cr.Kernel(first, s=UNIT, t=UNIT)
    for action in [
        lambda: cr.kron(K),
        lambda: cr.NdKernel(first, s=SQUARE, t=[UNIT] * 3),
        lambda: cr.NdKernel(first, s=SQUARE, t=SQUARE).rank,
        lambda: cr.kron(K, K) @ cr.Fun(1, UNIT),
        lambda: cr.kron(K, K).apply(1, np.zeros((4, 3))),
        lambda: cr.solve(cr.kron(K, K, K), cr.GridSamples(([0], [0]), [[1]])),
        lambda: cr.solve(cr.kron(K, K), cr.Samples([0, 1], [0, 1])),
        lambda: cr.solve(K, cr.NdFun(1, SQUARE)),
        lambda: cr.solve(K, cr.Samples(np.eye(2), [0, 1])),
    ]:
        with pytest.raises((ValueError, TypeError), match="dimension"):
            action()


def test_a_rank_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("contreg.operators.ndkernel.MAX_RANK", 20)
    with pytest.raises(cr.ResolutionError, match="rank is past"):
        cr.NdKernel(lambda a, b, u, v: first(a, u) * first(b, v), s=SQUARE, t=SQUARE).sve(1)
