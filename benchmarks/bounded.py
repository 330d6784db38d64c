"""Solves under x ≥ 0, against one penalised `nnls` on a 100-point grid, and against QP solvers."""

import daqp
import numpy as np
import piqp
from scipy import optimize

import contreg as cr

from .measure import race, row

S, GRID = np.geomspace(0.1, 1e3, 200), np.geomspace(1, 1000, 100)
STEP = np.log(GRID[1] / GRID[0])


def decays(count):
    rng, u = np.random.default_rng(0), np.log(GRID)
    fast, slow = rng.uniform([[1.5], [4]], [[2.5], [5]], (2, count))[..., None]
    spectra = 0.5 * np.exp(-8 * (u - fast) ** 2) + np.exp(-8 * (u - slow) ** 2)
    clean = STEP * spectra @ np.exp(-S / GRID[:, None])
    return clean + 0.003 * rng.normal(size=clean.shape)


def matrices(mu, grid=GRID):
    step = np.log(grid[1] / grid[0])
    L = (mu / step**3) ** 0.5 * np.diff(np.eye(100), 2, axis=0)
    return step * np.exp(-S[:, None] / grid), L


def nnls(values, mu, grid=GRID):
    return optimize.nnls(
        np.vstack(matrices(mu, grid)), np.append(values, np.zeros(98)), maxiter=10_000
    )[0]


def programs(values, mu):
    """Return solvers of the same quadratic program, each from the matrices to the minimiser."""
    A, L = matrices(mu)

    def with_daqp():
        bounds = np.full(100, 1e30), np.zeros(100), np.zeros(100, np.intc)
        return daqp.solve(A.T @ A + L.T @ L, -values @ A, np.zeros((0, 100)), *bounds)[0]

    def with_piqp():
        solver = piqp.DenseSolver()
        solver.setup(np.asfortranarray(A.T @ A + L.T @ L), -values @ A, x_l=np.zeros(100))
        solver.solve()
        return solver.result.x

    stacked, b = np.vstack([A, L]), np.append(values, np.zeros(98))
    return lambda x: np.linalg.norm(stacked @ x - b) ** 2, {
        "nnls": lambda: optimize.nnls(stacked, b, maxiter=10_000)[0],
        "lsq_linear": lambda: optimize.lsq_linear(stacked, b, (0, np.inf), method="bvls").x,
        "daqp": with_daqp,
        "piqp": with_piqp,
    }


def sharp_decay():
    """Return the times of one `nnls`, of a solve at the same μ, and of one that chooses μ."""
    values = (np.exp(-S / 8) + np.exp(-S / 90)) / 2 + 1e-3 * np.random.default_rng(0).normal(
        size=200
    )
    solve = lambda **options: cr.solve(
        cr.kernels.relaxation(cr.LogInterval(0.1, 1e4)),
        cr.Samples(S, values),
        bounds=(0, None),
        **options,
    )
    grid = np.geomspace(0.1, 1e4, 100)
    return race(lambda: nnls(values, 1e-6, grid), lambda: solve(mu=1e-6), solve, budget=2)


def main():
    values, kernel = decays(2000), lambda: cr.kernels.relaxation(cr.LogInterval(1, 1000))
    solve = lambda **options: cr.solve(
        kernel(), cr.Samples(S, values[0]), bounds=(0, None), **options
    )
    mu = solve().mu
    one, given, chosen = race(lambda: nnls(values[0], mu), lambda: solve(mu=mu), solve, budget=2)
    stacked = np.vstack(matrices(mu))
    loop, many = race(
        lambda: [
            optimize.nnls(stacked, np.append(b, np.zeros(98)), maxiter=10_000) for b in values
        ],
        lambda: cr.solve_many(kernel(), S, values, bounds=(0, None)),
    )
    row("two broad peaks, 200 samples", "contreg (ms)", "in nnls calls")
    row("at a given μ", 1e3 * given, given / one)
    row("with μ chosen", 1e3 * chosen, chosen / one)
    row("each of 2000, with its own μ", 1e3 * many / len(values), many / loop)
    one, given, chosen = sharp_decay()
    row("two exponentials, 200 samples")
    row("at μ = 1e-6", 1e3 * given, given / one)
    row("with μ chosen", 1e3 * chosen, chosen / one)
    print()
    row("one program of 100 unknowns", "ms", "excess", "ms, μ/10⁸", "excess")
    columns = []
    for objective, solvers in (programs(values[0], mu), programs(values[0], 1e-8 * mu)):
        reached = np.array([objective(np.maximum(work(), 0)) for work in solvers.values()])
        columns += [1e3 * np.array(race(*solvers.values())), reached / reached.min() - 1]
    for name, *cells in zip(solvers, *columns, strict=True):
        row(name, *cells)
