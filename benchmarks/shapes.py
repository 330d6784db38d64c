"""penalty="auto" on many shapes, against the second derivative at the best possible μ."""

import itertools
import time
import warnings

import numpy as np

import contreg as cr

from . import simulated
from .measure import row
from .rules import CLASSIC
from .simulated import geometric_mean


def best_error(run, plain):
    """Return the least error over μ, scanning outwards from the rule's until it is clearly past."""
    start = plain.mu if np.isfinite(plain.mu) else 1e2 * plain.modes.gamma[0] ** 2
    best = run.error(plain.x)
    for way in (-1, 1):
        for step in range(1, 25):
            error = run.error(plain.with_mu(start * 10 ** (way * step / 3)).x)
            best = min(best, error)
            if error > 2 * best:
                break
    return best


def timed(run, **options):
    fresh = 1 * run.kernel  # nothing is kept from an earlier solve
    start = time.perf_counter()
    return cr.solve(fresh, run.data, **run.options, **options), time.perf_counter() - start


def scores(run):
    (auto, slow), (plain, quick) = timed(run, penalty="auto"), timed(run)
    return (
        run.error(auto.x),
        run.error(plain.x),
        best_error(run, plain),
        run.coverage(auto, 0)[0],
        slow,
        slow / quick,
    )


def classic():
    for name, level, draw in itertools.product(CLASSIC, (1e-2, 1e-3), range(3)):
        problem = getattr(cr.problems, name)()
        s, t = np.linspace(*problem.kernel.s, 200), np.linspace(*problem.kernel.t, 1000)
        data = cr.Samples(s, cr.add_noise(problem.data(s), level, rng=draw))
        yield simulated.Run(name, problem.kernel, data, {}, problem.solution, t)


def invented(seeds=range(2)):
    """Return the shares of smooth truths and of pure noise in which a jump or a peak is made up."""
    names = ("one peak", "heavy tails", "skewed", "sine", "exponential", "cubic", "waves")
    smooth = [{name: x for name, x in group.items() if name in names} for group in simulated.SHAPES]
    found = []
    for run in (run for seed in seeds for run in simulated.shapes(smooth, seed=seed + 1)):
        noise = cr.Samples(run.data.s, np.random.default_rng(len(found)).normal(size=len(run.data)))
        cases = (
            (
                run.data,
                max(len(run.truth.peaks()), len((-run.truth).peaks()), len(abs(run.truth).peaks())),
            ),
            (noise, 0),
        )
        found.append([])
        for data, peaks in cases:
            kinds = [
                f.kind for f in cr.solve(run.kernel, data, penalty="auto", **run.options).features
            ]
            found[-1].append("jump" in kinds or kinds.count("peak") > peaks)
    return np.mean(found, axis=0)


def false_jumps():
    """Return the share of runs with a jump, for shapes of no jump or kink that set no constant."""
    rough = ("ramp and drop", "dome", "shelf and peak", "sawtooth", "roof")
    smooth = [
        {name: x for name, x in (other | plain).items() if name not in rough}
        for other, plain in zip(simulated.OTHER_SHAPES, simulated.SMOOTH_SHAPES, strict=True)
    ]
    runs = simulated.shapes(smooth, simulated.KERNELS | simulated.OTHER_KERNELS)
    solutions = (cr.solve(run.kernel, run.data, penalty="auto", **run.options) for run in runs)
    return np.mean([any(f.kind == "jump" for f in one.features) for one in solutions])


def main():
    warnings.simplefilter("ignore")
    row(
        "",
        "over best d²",
        "twice as bad",
        "over plain d²",
        "band covers",
        "median s",
        "longest s",
        "× plain time",
    )
    for title, runs in {
        "shapes": simulated.shapes(),
        "other shapes and kernels": simulated.shapes(
            simulated.OTHER_SHAPES, simulated.OTHER_KERNELS
        ),
        "smooth shapes of no family": simulated.shapes(simulated.SMOOTH_SHAPES),
        "classic problems": classic(),
    }.items():
        auto, plain, best, covered, seconds, ratio = np.transpose([scores(run) for run in runs])
        shares = (
            f"{np.mean(auto > 2 * best):.1%}",
            geometric_mean(auto / plain),
            f"{covered.mean():.0%}",
        )
        row(
            title,
            geometric_mean(auto / best),
            *shares,
            np.median(seconds),
            seconds.max(),
            np.median(ratio),
        )
    row("invented on smooth truths, on noise", *(f"{share:.1%}" for share in invented()))
    row("jumps on other smooth truths", f"{false_jumps():.1%}")
    warnings.resetwarnings()
