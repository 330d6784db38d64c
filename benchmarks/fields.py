"""The three field benchmarks under x ≥ 0: errors beside the peers' recorded ones, and coverage."""

import time
from itertools import pairwise

import numpy as np

import contreg as cr

from .measure import row
from .simulated import FIELDS, geometric_mean

# Geometric-mean errors on the same data, each tool choosing its own regularization.
PEERS = {
    "dipolar": ("DeerLab", 0.120),
    "impedance": ("hybrid-drt", 0.070),
    "relaxation": ("NNLS with the BRD rule", 0.221),
}


def scores(run, **options):
    """Return the error, the band's coverage and width, if the total is covered, and the time."""
    start = time.perf_counter()
    solution = cr.solve(run.kernel, run.data, **run.options, **options)
    elapsed = time.perf_counter() - start
    total = run.truth.integrate() * (0.35 if run.unit_area else 1)
    covered = abs(solution.x.integrate() - total) <= 1.96 * solution.uncertainty(1)
    return (
        run.error(solution.x),
        *run.coverage(solution),
        covered,
        elapsed,
        *peak_hits(run, solution),
    )


def peak_hits(run, solution):
    """Return how many well-separated peaks the truth has, and for how many the intervals cover."""
    truth, found = run.truth * (0.35 if run.unit_area else 1), solution.peaks()
    places = truth.peaks()
    valleys = [truth.restrict(a, b).argmin() for a, b in pairwise(places)]
    apart = all(truth(v) < 0.1 * truth(places).min() for v in valleys)
    if not apart or len(truth.breakpoints) > 2:
        return 0, 0, 0
    hits, fences = np.zeros(2), [truth.domain[0], *valleys, truth.domain[1]]
    for place, a, b in zip(places, fences, fences[1:], strict=False):
        peak = min(found, key=lambda peak: abs(np.log(peak.position.value / place)))
        pairs = ((peak.position, place), (peak.area, truth.integrate(a, b)))
        hits += [abs(e.value - exact) <= 1.96 * e.error for e, exact in pairs]
    return len(places), *hits


def main(penalties=(2, "auto")):
    row(
        "",
        "error",
        "over peer's",
        "band covers",
        "band's width",
        "total covered",
        "positions",
        "areas",
        "median ms",
    )
    for field, runs in FIELDS.items():
        peer, theirs = PEERS[field]
        row(f"{field}: {peer}", theirs)
        for penalty in penalties:
            table = np.array([scores(run, penalty=penalty) for run in runs()])
            error = geometric_mean(table[:, 0])
            (_, covered, width, total, _, peaks, *hits) = table.mean(axis=0)
            shares = (f"{share:.0%}" for share in (total, *np.divide(hits, peaks)))
            row(
                f"  penalty={penalty}",
                error,
                error / theirs,
                f"{covered:.0%}",
                width,
                *shares,
                1e3 * np.median(table[:, 4]),
            )
