"""The default rule under smooth noise, and how often it takes white noise for smooth."""

import itertools
import warnings

import numpy as np

import contreg as cr

from . import simulated
from .measure import row

PROBLEMS = ("phillips", "deriv2", "gravity", "heat")
WAVELENGTHS, LEVELS, SEEDS = (0.03, 0.05), (1e-2, 1e-3), range(4)


def is_told(solution):
    return any("smooth along s" in note for note in solution.notes)


def smooth_runs(count):
    """Yield each run's error, and whether it has the note. The data are a function, or samples."""
    for name in PROBLEMS:
        problem = getattr(cr.problems, name)()
        a, b = problem.kernel.s
        s = np.linspace(a, b, count)
        for share, level, seed in itertools.product(WAVELENGTHS, LEVELS, SEEDS):
            g = cr.add_noise(problem.data, level, wavelength=share * (b - a), rng=seed)
            solution = cr.solve(problem.kernel, cr.Samples(s, g(s)) if count else g)
            yield solution.error(problem.solution), is_told(solution)


def white_runs():
    yield from simulated.shapes()
    yield from simulated.shapes(simulated.OTHER_SHAPES, simulated.OTHER_KERNELS)
    for field in simulated.FIELDS.values():
        yield from field()


def main():
    warnings.simplefilter("ignore")
    row("smooth noise", "runs", "median error", "error < 0.5", "with the note", "either")
    for title, count in (("a function", 0), ("200 samples", 200)):
        errors, told = np.transpose(list(smooth_runs(count)))
        shares = (np.mean(mask) for mask in (errors < 0.5, told, (errors < 0.5) | (told > 0)))
        row(title, len(errors), np.median(errors), *(f"{share:.0%}" for share in shares))
    alarms = [is_told(cr.solve(run.kernel, run.data, **run.options)) for run in white_runs()]
    row("white noise", len(alarms), "", "", f"{np.mean(alarms):.1%}")
    warnings.resetwarnings()
