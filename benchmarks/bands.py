"""How much of the true x the 95% band covers: 200 samples, noise 1e-2 and 1e-3, 20 draws each."""

import itertools

import numpy as np

import contreg as cr

from .measure import row
from .rules import CLASSIC


def main():
    row("", "covered", "width/error")
    smooth = []
    for name in CLASSIC:
        problem, covered, widths, errors = getattr(cr.problems, name)(), [], [], []
        s, t = np.linspace(*problem.kernel.s, 200), np.linspace(*problem.kernel.t, 400)
        exact = problem.solution(t)
        for noise, draw in itertools.product((1e-2, 1e-3), range(20)):
            solution = cr.solve(
                problem.kernel, cr.Samples(s, cr.add_noise(problem.data(s), noise, rng=draw))
            )
            lower, upper = (edge(t) for edge in solution.band())
            covered.append(np.mean((lower <= exact) & (exact <= upper)))
            widths.append(np.linalg.norm(upper - lower) / (2 * 1.96))
            errors.append(np.linalg.norm(solution.x(t) - exact))
        ratio = np.median(np.divide(widths, errors))
        smooth += [] if name == "wing" else [(np.mean(covered), ratio)]
        row(name, f"{np.mean(covered):.0%}", ratio)
    row("mean without wing", f"{np.mean(smooth, axis=0)[0]:.0%}", np.mean(smooth, axis=0)[1])
