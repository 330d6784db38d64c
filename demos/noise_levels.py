"""The error against the noise level, for the identity and for d².

Medians over 15 draws. The third figure of Alqahtani, Mach and Reichel, by their method.
"""

import numpy as np

import contreg as cr

from .figures import legend, panels, table

LEVELS = np.geomspace(1e-1, 1e-6, 6)


def median_error(problem, level, order):
    options = {"penalty": order, "noise": level * problem.data.norm(), "basis": "singular"}
    draws = (cr.add_noise(problem.data, level, wavelength=0.01, rng=draw) for draw in range(15))
    return np.median(
        [cr.solve(problem.kernel, g, **options).error(problem.solution) for g in draws]
    )


def main():
    figure, *axes = panels(2, "Error against noise level")
    for ax, problem in zip(axes, (cr.problems.foxgood(), cr.problems.gravity()), strict=True):
        errors = [[median_error(problem, level, order) for order in (0, 2)] for level in LEVELS]
        table(
            (problem.name, "identity", "d²"),
            [(f"{level:.0e}", *row) for level, row in zip(LEVELS, errors, strict=True)],
        )
        ax.loglog(LEVELS, errors, "o-", label=["identity", "d²"])
        ax.set(xlabel="relative noise", ylabel=f"relative error, {problem.name}")
        legend(ax)
    return figure
