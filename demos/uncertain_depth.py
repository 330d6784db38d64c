"""Uncertain parameters in the kernel, by polynomial chaos.

The depth of the gravity problem is known to ±10%, and the instrument's gain to 3%. The data are
simulated.
"""

import chaospy
import numpy as np

import contreg as cr

from .figures import EXACT, legend, panels


def main():
    problem, s = cr.problems.gravity(), np.linspace(0, 1, 60)
    data = cr.Samples(s, cr.add_noise(problem.data(s), 0.01, rng=0))
    mu = cr.solve(problem.kernel, data).mu

    def model(depth, gain):
        K = cr.Kernel(lambda s, t: gain * depth / (depth**2 + (s - t) ** 2) ** 1.5, t=(0, 1))
        return cr.solve(K, data, mu=mu)

    result = cr.propagate(model, chaospy.J(chaospy.Uniform(0.225, 0.275), chaospy.Normal(1, 0.03)))
    print(
        f"{result.solves} solves; "
        f"Sobol indices: depth {result.sobol[0]:.2f}, gain {result.sobol[1]:.2f}"
    )

    figure, ax = panels(1, "Uncertain depth and gain (simulated data)")
    problem.solution.plot(result.plot(ax), color=EXACT, linestyle=":", label="exact")
    legend(ax)
    return figure
