"""Donatelli and Reichel: square penalty matrices with boundary conditions.

Their four tables beside our medians over 11 draws, and one draw for the fourth.
"""

from functools import cache

import numpy as np

import contreg as cr
from contreg import discrete

from .figures import EXACT, legend, panels, table

PAPER = {
    1: {"circulant": 1.44e-2, "L_D(W)": 1.51e-2, "L_AR": 8.44e-3, "L_H": 7.99e-3, "L_DR": 1.21e-1},
    2: {"L_D(W)": 3.06e-2, "L_AR": 8.14e-4, "L_DR": 1.25e-1, "L_AR(α)": 3.89e-3, "L_H(α)": 3.89e-3},
    3: {"L_AR": 2.72e-1, "L_DAR": 2.18e-1, "L_H with t⁵": 5.94e-2, "L_D(W) with t⁵": 9.28e-2},
    4: {
        "circulant": 1.79e-1,
        "L_D(W)": 1.53e-1,
        "L_AR": 1.04e-1,
        "L_H": 5.56e-2,
        "L_D(W) with t²": 7.18e-2,
    },
}


def galerkin(K, x, n):
    grid = discrete.discretize(K, n)
    return grid.matrix, cr.Fun(x, K.t)(grid.t) * np.sqrt(np.ptp(K.t) / n)


@cache
def example(number):
    """Return the matrix, the solution and the noise level."""
    if number == 1:
        problem = cr.problems.phillips()
        A, x = galerkin(problem.kernel, problem.solution, 1000)
        return A, x + np.linspace(1, 1.5, 1000), 1e-2
    if number == 2:
        (A, x), t = galerkin(cr.problems.baart().kernel, np.sin, 400), np.linspace(0, np.pi, 400)
        return A, x + ((t - np.pi / 2) ** 2 - t / 9) / 37, 1e-6
    green = lambda s, t: np.minimum(s, t) * (np.maximum(s, t) - 1)
    if number == 3:
        return *galerkin(cr.Kernel(green, s=(0, 7), t=(0, 7)), np.exp, 700), 4e-3
    (A, first), t = galerkin(cr.problems.deriv2().kernel, np.exp, 300), np.linspace(0, np.pi, 300)
    second = (np.arange(300) + 0.5) / 300**1.5 + np.sin(t) / (5 * t + 5)
    return discrete.kronecker(A, A), np.kron(first, second), 1e-3


def restore(number, name, draw):
    A, x, level = example(number)
    b, n = cr.add_noise(A @ x, level, rng=draw), 300 if number == 4 else len(x)
    t, dirichlet = np.linspace(0, 1, n), discrete.second_difference(n, "dirichlet")
    sparing = lambda *powers: discrete.with_null_space(dirichlet, t[:, None] ** powers)
    L = {
        "circulant": lambda: discrete.weighted_circulant(n),
        "L_D(W)": lambda: sparing(0, 1),
        "L_D(W) with t²": lambda: sparing(0, 1, 2),
        "L_D(W) with t⁵": lambda: sparing(0, 1, 5),
        "L_AR": lambda: discrete.second_difference(n),
        "L_AR(α)": lambda: discrete.second_difference(n, alpha=1e-8),
        "L_DR": lambda: discrete.second_difference(n, ("dirichlet", "reflective")),
        "L_DAR": lambda: discrete.second_difference(n, ("dirichlet", "antireflective")),
        "L_H": lambda: discrete.high_order_difference(
            t**2 if number == 4 else restore(number, "L_AR", draw)
        ),
        "L_H(α)": lambda: discrete.high_order_difference(
            restore(number, "L_AR(α)", draw), alpha=1e-8
        ),
        "L_H with t⁵": lambda: discrete.high_order_difference(t**5),
    }[name]()
    if number == 4:
        L = (discrete.kronecker_sum if name in ("L_AR", "L_H") else discrete.pseudoinverse_sum)(
            L, L
        )
    if "t⁵" in name:  # the null space alone fits the data, and the paper takes a step all the same
        return discrete.rrgmres(A, b, L, steps=1).x
    return discrete.arnoldi_tikhonov(A, b, L, level * np.linalg.norm(A @ x)).x


def median_error(number, name):
    x = example(number)[1]
    draws = range(1 if number == 4 else 11)
    return np.median(
        [np.linalg.norm(restore(number, name, draw) - x) for draw in draws]
    ) / np.linalg.norm(x)


def main():
    for number, published in PAPER.items():
        table(
            (f"table {number}", "paper", "here"),
            [(name, x, median_error(number, name)) for name, x in published.items()],
        )
    figure, *axes = panels(3, "Range-restricted Arnoldi–Tikhonov")
    for number, ax, names in zip(
        (1, 2, 3), axes, (("L_AR", "L_DR"), ("L_AR", "L_DR"), ("L_H with t⁵", "L_AR")), strict=True
    ):
        for name in names:
            ax.plot(restore(number, name, 0), label=name)
        ax.plot(example(number)[1], ":", color=EXACT, label="exact")
        ax.set(xlabel="index", ylabel=f"x of example {number}")
        legend(ax)
    return figure
