"""Time and memory beyond the data, as the samples of the shaw problem grow."""

import numpy as np

import contreg as cr

from .measure import once, row


def main():
    problem = cr.problems.shaw()
    row("samples", "seconds", "µs/sample", "MB")
    for count in (10**5, 10**6, 10**7):
        s = np.linspace(*problem.kernel.s, count)
        data = cr.Samples(s, cr.add_noise(problem.data(s), 0.01, rng=0))
        _, elapsed, memory = once(lambda: cr.solve(cr.problems.shaw().kernel, data))
        row(f"{count:,}", elapsed, 1e6 * elapsed / count, memory)
