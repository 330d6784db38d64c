"""Bianchi and Donatelli: graphs for Green's operators and for the penalty.

Their tables at n = 100, beside ours. Galerkin's rows use data at its own midpoints. The paper's
noise vector is used if CONTREG_MEASURED_DATA holds it; any other moves the errors by about 25%.
"""

import numpy as np

import contreg as cr
from contreg import discrete

from .figures import EXACT, legend, measured, panels, table

N, UNIT = 100, (0, 1)
POINTS, MIDPOINTS = np.arange(1, N + 1) / (N + 1), (np.arange(N) + 0.5) / N
PENALTIES = ("identity", "Dirichlet", "Neumann", "graph")
SMALL_TABLES = {
    "I": 4.80e-4,
    "II, m = 1": 5.30e-3,
    "II, m = 10": 4.81e-3,
    "II, m = 50": 4.80e-3,
    "III": 5.36e-3,
    "IV": 3.91e-7,
    "V": 2.12e-3,
}
# A row for each of the four solutions, and a column for each penalty.
PAPER = {
    "VI": [
        [8.36e-2, 6.64e-2, 8.69e-2, 2.43e-1],
        [2.18e-1, 2.27e-1, 1.85e-2, 1.76e-2],
        [2.02e-1, 1.95e-1, 3.91e-2, 3.28e-2],
        [1.94e-1, 1.91e-1, 2.93e-2, 8.90e-3],
    ],
    "VII": [
        [1.20e-1, 8.93e-2, 1.13e-1, 4.56e-1],
        [2.40e-1, 2.18e-1, 1.69e-2, 1.61e-2],
        [2.63e-1, 2.55e-1, 4.26e-2, 4.06e-2],
        [2.45e-1, 2.39e-1, 3.07e-2, 1.16e-2],
    ],
}
BUMP = cr.Fun(lambda t: np.exp(4 - 1 / (t * (1 - t))), UNIT)
SOLUTIONS = [
    BUMP.derivative(2),
    *(cr.Fun(f, UNIT) for f in (lambda t: t**3 / 3 - t**2 / 2, lambda t: t, np.exp)),
]
SINES = cr.Kernel(
    lambda s, t: np.sin(1 - np.maximum(s, t)) * np.sin(np.minimum(s, t)) / np.sin(1), s=UNIT, t=UNIT
)
# The kernel, its graph and its Galerkin matrix, and the noise level.
EXAMPLES = {
    name: (K, graph, discrete.discretize(K, N).matrix, level)
    for name, K, graph, level in [
        ("VI", cr.problems.deriv2().kernel, -discrete.green_matrix(N), 0.01),
        ("VII", SINES, discrete.green_matrix(N, -1), 0.02),
    ]
}


def best(A, g, L, f):
    """Return the least error over the paper's 50 values of μ, and that solution."""
    solutions = [discrete.tikhonov(A, g, L, mu=mu).x for mu in np.geomspace(1e3, 1e-6, 50) ** 2]
    errors = np.linalg.norm(solutions - f, axis=1) / np.linalg.norm(f)
    return errors.min(), solutions[errors.argmin()]


def noisy(g, level, deviates):
    return g + level * np.linalg.norm(g) * deviates / np.linalg.norm(deviates)


def entry(name, row, penalty, deviates, galerkin=False):
    K, graph, boxes, level = EXAMPLES[name]
    f = -SOLUTIONS[0] - BUMP if (name, row) == ("VII", 0) else SOLUTIONS[row]
    points = MIDPOINTS if galerkin else POINTS
    g = noisy(K.apply(f, points), level, deviates)
    L = {
        "identity": None,
        "Dirichlet": discrete.second_difference(N, "dirichlet"),
        "Neumann": discrete.second_difference(N, "reflective"),
        "graph": discrete.graph_laplacian(
            g, radius=10 if (name, row) == ("VI", 0) else 20, width=0.1
        ),
    }[penalty]
    return best(boxes if galerkin else graph, g, L, f(points))


def small_tables(deviates):
    deriv2, minus_green, *_ = EXAMPLES["VI"]
    green = EXAMPLES["VII"][1]
    spectral = abs(np.linalg.eigvalsh(green)[::-1] * ((np.pi * np.arange(1, N + 1)) ** 2 - 1) - 1)
    g = noisy(deriv2.apply(SOLUTIONS[2], POINTS), 0.1, deviates)
    informed = discrete.graph_laplacian(g, radius=20, width=0.1, null_vector=POINTS)
    found = [
        abs(green @ POINTS - SINES.apply(SOLUTIONS[2], POINTS)).max(),
        *spectral[[0, 9, 49]],
        spectral.max(),
        best(minus_green, BUMP(POINTS), None, SOLUTIONS[0](POINTS))[0],
        best(minus_green, g, informed, POINTS)[0],
    ]
    return dict(zip(SMALL_TABLES, found, strict=True))


def main():
    path = measured("bianchi-donatelli_noise.txt")
    deviates = np.loadtxt(path) if path else np.random.default_rng(0).normal(size=N)
    print(
        "With the paper's noise vector.\n"
        if path
        else "With another noise vector than the paper's.\n"
    )
    table(
        ("table", "paper", "here"),
        [(name, SMALL_TABLES[name], x) for name, x in small_tables(deviates).items()],
    )
    for name, published in PAPER.items():
        rows = [
            (
                f"f{row + 1}, {penalty}",
                published[row][j],
                *(entry(name, row, penalty, deviates, g)[0] for g in (False, True)),
            )
            for row in range(4)
            for j, penalty in enumerate(PENALTIES)
        ]
        table((f"table {name}", "paper", "here", "Galerkin"), rows)

    figure, *axes = panels(2, "Graph discretization under three penalties")
    for ax, (name, row) in zip(axes, (("VI", 3), ("VII", 2)), strict=True):
        for penalty in PENALTIES[1:]:
            ax.plot(POINTS, entry(name, row, penalty, deviates)[1], label=penalty)
        ax.plot(POINTS, SOLUTIONS[row](POINTS), ":", color=EXACT, label="exact")
        ax.set(xlabel="t", ylabel=f"f{row + 1} of table {name}")
        legend(ax)
    return figure
