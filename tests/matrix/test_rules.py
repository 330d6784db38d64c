"""Each rule against its textbook definition, evaluated with dense matrices."""

import numpy as np
import pytest
from scipy import optimize

import contreg as cr
from tests.support import distance, stacked_solve

T = (np.arange(40) + 0.5) / 40
A = 1 / (1 + 30 * (np.linspace(0, 1, 60)[:, None] - T) ** 2) / 40
EXACT = A @ (np.sin(5 * T) + T)
B = cr.add_noise(EXACT, 1e-2, rng=2)
L = np.diff(np.eye(40), axis=0)


def influence(mu):
    return A @ np.linalg.solve(A.T @ A + mu * L.T @ L, A.T)


def gcv(mu):
    rest = np.eye(60) - influence(mu)
    return np.sum((rest @ B) ** 2) / np.trace(rest) ** 2


def reml(mu):
    rest = np.eye(60) - influence(mu)
    return np.log(B @ rest @ B) - np.log(np.linalg.eigvalsh((rest + rest.T) / 2)[1:]).mean()


def change(mu):
    return np.linalg.norm(
        L @ (stacked_solve(A, B, L, mu * 1.001) - stacked_solve(A, B, L, mu / 1.001))
    )


def bend(mu):
    xs = [stacked_solve(A, B, L, mu * np.exp(h)) for h in (-0.01, 0, 0.01)]
    r, p = np.log([[np.linalg.norm(A @ x - B), np.linalg.norm(L @ x)] for x in xs]).T
    dr, dp = (r[2] - r[0]) / 2, (p[2] - p[0]) / 2
    return -(dr * np.diff(p, 2)[0] - dp * np.diff(r, 2)[0]) / np.hypot(dr, dp) ** 3


@pytest.mark.parametrize(
    ("rule", "criterion"),
    [("gcv", gcv), ("reml", reml), ("quasi-optimality", change), ("lcurve", bend)],
)
def test_a_rule_minimises_its_criterion(rule, criterion):
    grid = np.geomspace(1e-6, 1e-1, 120)
    best = np.log(grid[np.argmin([criterion(mu) for mu in grid])])
    found = optimize.minimize_scalar(
        lambda z: criterion(np.exp(z)), bounds=(best - 0.1, best + 0.1)
    )
    assert cr.discrete.tikhonov(A, B, L, rule=rule).mu == pytest.approx(np.exp(found.x), rel=5e-3)


def test_cose_picks_the_closest_pair():
    pairs = []
    for k in range(1, 25):
        u, s, vh = np.linalg.svd(A, full_matrices=False)
        cut = vh[:k].T @ (u[:, :k].T @ B / s[:k])
        smooth = lambda z: vh.T @ (s / (s**2 + np.exp(z)) * (u.T @ B))
        z = optimize.brentq(
            lambda z: np.linalg.norm(A @ smooth(z) - B) - np.linalg.norm(A @ cut - B), -60, 10
        )
        pairs.append((np.linalg.norm(smooth(z) - cut), np.exp(z)))
    assert cr.discrete.tikhonov(A, B, rule="cose").mu == pytest.approx(min(pairs)[1], rel=1e-6)


@pytest.mark.parametrize("penalty", [None, L, np.vstack([L, np.eye(40)]), 1j * L])
def test_the_discrepancy_principle_holds_at_the_minimiser(penalty):
    noise = np.linalg.norm(B - EXACT)
    result = cr.discrete.tikhonov(A, B, penalty, noise)
    assert np.linalg.norm(A @ result.x - B) == pytest.approx(1.01 * noise, rel=1e-10)
    assert (
        distance(
            result.x, stacked_solve(A, B, np.eye(40) if penalty is None else penalty, result.mu)
        )
        < 1e-10
    )


def test_truncation_is_the_truncated_svd():
    u, s, vh = np.linalg.svd(A, full_matrices=False)
    noise = np.linalg.norm(B - EXACT)
    cuts = [vh[:k].T @ (u[:, :k].T @ B / s[:k]) for k in range(20)]
    first = next(k for k, x in enumerate(cuts) if np.linalg.norm(A @ x - B) <= 1.01 * noise)
    result = cr.discrete.tikhonov(A, B, noise=noise, method="truncated")
    assert (result.terms, result.mu) == (first, None)
    assert distance(result.x, cuts[first]) < 1e-12


def test_a_rule_without_an_answer_warns():
    smooth = np.diag(np.linspace(1, 0.5, 30))
    for rule in ("lcurve", "quasi-optimality"):
        with pytest.warns(cr.RegularizationWarning, match="guess"):
            cr.discrete.tikhonov(
                np.vstack([smooth, 0 * smooth]), np.append(np.ones(30), np.zeros(30)), rule=rule
            )
    with pytest.warns(cr.RegularizationWarning, match="no minimum"):
        cr.discrete.tikhonov(smooth, np.diag(smooth) ** 8, rule="gcv")
