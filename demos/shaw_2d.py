"""Shaw's problem in two dimensions, beside global Arnoldi.

Both start from the same million samples with 0.1% noise. Only Arnoldi is told the noise's norm.
"""

import time

import numpy as np

import contreg as cr

from . import dykes
from .figures import panels, table


def main():
    problem = cr.problems.shaw()
    x, s = problem.solution + 1, cr.discrete.discretize(problem.kernel, 1000, "midpoint").s
    exact = cr.NdFun(lambda u, v: x(u) * x(v), [x.domain] * 2)
    start = time.perf_counter()
    B, arnoldi, error = dykes.shaw("PL1", 0.9, 1e-3)
    middle = time.perf_counter()
    solution = cr.solve(cr.kron(problem.kernel, problem.kernel), cr.GridSamples((s, s), B))
    rows = [
        ("global Arnoldi", error, middle - start),
        ("continuous", solution.error(exact), time.perf_counter() - middle),
    ]
    table(("method", "error", "seconds"), rows)

    figure, *axes = panels(3, "Two-dimensional shaw")
    maps = {
        "exact": exact.on_grid(s, s),
        "continuous": solution.x.on_grid(s, s),
        "global Arnoldi": arnoldi,
    }
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        image = ax.imshow(values.T, origin="lower", extent=np.tile(x.domain, 2), vmin=0, vmax=10)
        ax.set(title=title, xlabel="t₁", ylabel="t₂")
    figure.colorbar(image, ax=axes, label="x")
    return figure
