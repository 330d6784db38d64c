"""The continuous solution against discretize-first ones.

All solve the gravity problem from the same noisy data. The grids' errors level off at the
continuous solution's, which is set by the noise. The right panel shows the grids' own errors.
"""

import contreg as cr

from .figures import panels


def main():
    problem = cr.problems.gravity()
    g = cr.add_noise(problem.data, 1e-3, rng=0)
    noise = 1e-3 * problem.data.norm()
    cr.compare(problem.kernel, g, n=64, noise=noise)  # so that no row pays for loading SciPy
    total = cr.compare(problem.kernel, g, problem.solution, noise=noise)
    own = cr.compare(problem.kernel, g, n=(8, 16, 32, 64, 256), mu=total.rows[0].solution.mu)
    print(total)

    figure, left, right = panels(2, "Gravity: error against time")
    total.plot(left).set_ylabel("distance to the true x")
    own.plot(right).set_ylabel("distance to the continuous x")
    return figure
