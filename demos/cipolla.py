"""Cipolla, Donatelli and Durastante: a smooth cut of the spectrum, applied in a Krylov space.

Our copy of the paper lacks its tables, so the reference errors come from an independent
implementation. Then the filter meets the classical iterations on tomography.
"""

from functools import cache, partial

import numpy as np

import contreg as cr
from contreg import discrete

from .figures import legend, panels, picture, table

# Median errors at n = 1024, by the problem, the process and the noise level.
REFERENCE = {
    ("gravity", "lanczos"): {1e-1: 0.062, 1e-2: 0.028, 1e-3: 0.012},
    ("gravity", "normal"): {1e-1: 0.068, 1e-2: 0.031, 1e-3: 0.015},
    ("phillips", "lanczos"): {1e-1: 0.083, 1e-2: 0.024},
    ("phillips", "normal"): {1e-1: 0.089, 1e-2: 0.025, 1e-3: 0.0089},
}


@cache
def system(name):
    problem = getattr(cr.problems, name)()
    grid = discrete.discretize(problem.kernel, 1024, "midpoint")
    return grid.matrix, problem.solution(grid.t)


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def median_error(name, process, level):
    A, x = system(name)
    draws = (cr.add_noise(A @ x, level, rng=draw) for draw in range(15))
    noise = level * np.linalg.norm(A @ x)
    return np.median([error(discrete.filtered_krylov(A, b, noise, process).x, x) for b in draws])


def main():
    rows = [
        (f"{name}, {process}, noise {level:.0e}", x, median_error(name, process, level))
        for (name, process), errors in REFERENCE.items()
        for level, x in errors.items()
    ]
    table(("n = 1024", "reference", "here"), rows)

    problem = cr.problems.tomography(64)
    x, b = problem.solution.ravel(), cr.add_noise(problem.data.ravel(), 0.02, rng=0)
    methods = {
        "filter": partial(discrete.filtered_krylov, process="normal"),
        "Kaczmarz": discrete.kaczmarz,
        "Cimmino": discrete.cimmino,
        "Landweber": discrete.landweber,
        "CGLS": discrete.cgls,
        "hybrid LSQR": discrete.hybrid_lsqr,
    }
    figure, left, middle, right = panels(
        3, "Tomography, 2% noise, stopped by the discrepancy principle"
    )
    rows, results = [], {}
    for name, method in methods.items():
        errors = []
        results[name] = method(
            problem.matrix,
            b,
            noise=0.02 * np.linalg.norm(problem.data),
            callback=lambda y: errors.append(error(y, x)),
        )
        rows.append((name, results[name].iterations, errors[-1]))
        if len(rows) <= 4:
            right.loglog(np.arange(1, len(errors) + 1), errors, label=name)
    table(("tomography", "steps", "error"), rows)
    picture(left, problem.solution, "exact")
    picture(middle, results["filter"].x.reshape(64, 64), "filter")
    right.set(xlabel="step", ylabel="relative error")
    legend(right)
    return figure
