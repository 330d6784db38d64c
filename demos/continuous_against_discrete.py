"""The continuous solution against discretize-first ones.

All solve the gravity problem from the same noisy data. The first panel has the continuous solution
and those on the coarsest grids beside the true one. As n grows, the grids' errors level off at the
continuous solution's, which is set by the noise.
"""

import contreg as cr

from .figures import panels


def main():
    problem = cr.problems.gravity()
    g = cr.add_noise(problem.data, 1e-3, rng=0)
    noise = 1e-3 * problem.data.norm()
    comparison = cr.compare(problem.kernel, g, problem.solution, n=(16, 64, 256, 512), noise=noise)
    print(comparison)

    figure, *axes = panels(3, "Gravity, 0.1% noise: with and without a grid")
    comparison.plot(axes)
    return figure
