"""Peak tables and limits on 300 random spectra, and limits on 100 sums of sharp lines.

The true peaks are the maxima of the truth, and their areas lie between its valleys. A listed peak
is false if its interval holds none of them. One that holds several is judged by their summed area.
"""

import time
import warnings
from itertools import pairwise

import numpy as np
from scipy import signal

import contreg as cr

from .measure import in_parallel, row
from .spectra import DECADE, spectrum

SPECTRA, SUMS_OF_LINES = 300, 100


def true_peaks(one):
    """Return the ln t, the area and whether it is isolated, for each maximum of the truth."""
    y = one.areas
    tops = signal.find_peaks(y, prominence=1e-9)[0]
    valleys = [0, *(a + y[a:b].argmin() for a, b in pairwise(tops)), len(y) - 1]
    per_decade = y * DECADE / (one.u[1] - one.u[0])
    return [
        (one.u[top], y[a:b].sum(), per_decade[[a, b]].max() < 0.05 * y[a:b].sum())
        for top, (a, b) in zip(tops, pairwise(valleys), strict=True)
    ]


def limits_of(one, solution, interval):
    """Return whether the limits hold the true area, their width, and the time."""
    start = time.perf_counter()
    low, high = solution.limits(interval)
    return low <= one.area(*interval) <= high, high - low, time.perf_counter() - start


def listed(seed, penalty):
    """Return a record of each listed peak, and the number of true ones."""
    warnings.simplefilter("ignore")
    one = spectrum(seed)
    solution = cr.solve(one.kernel, one.data, penalty=penalty, **one.options)
    start, truth, records = time.perf_counter(), true_peaks(one), []
    for peak in solution.peaks():
        low, high = np.log(peak.interval)
        inside = [each for each in truth if low <= each[0] < high]
        widths = [width for u, width, _ in one.components if low <= u < high]
        position, t = peak.position, np.exp(inside[0][0]) if len(inside) == 1 else np.nan
        records.append(
            {
                "probability": peak.probability,
                "true": len(inside),
                "isolated": len(inside) == 1 and inside[0][2],
                "area": (peak.area.value - sum(each[1] for each in inside), peak.area.error),
                "position": np.array([position.value - t, position.error]) / position.value,
                "resolved": peak.resolved,
                "width": widths[0] if len(widths) == 1 else np.nan,
                "table time": records[0]["table time"] if records else time.perf_counter() - start,
                "limits": limits_of(one, solution, peak.interval) if penalty == 2 else None,
            }
        )
    return records, len(truth)


def sharp_lines(seed):
    """Return the limits' figures for the area of each line, between the midpoints to the next."""
    warnings.simplefilter("ignore")
    one = spectrum(SPECTRA + seed, sharp_share=1)
    solution = cr.solve(one.kernel, one.data, **one.options)
    u = [
        one.components[0][0] - DECADE,
        *(c[0] for c in one.components),
        one.components[-1][0] + DECADE,
    ]
    fences = np.exp(np.convolve(u, [0.5, 0.5], "valid"))
    return [limits_of(one, solution, interval) for interval in pairwise(fences)]


def report(penalty, results):
    records = [record for own, _ in results for record in own]
    column = lambda name: np.array([record[name] for record in records])
    true, isolated, sure = column("true"), column("isolated"), column("probability") > 0.95
    row(f"penalty={penalty}: {len(records)} listed, {sum(n for _, n in results)} true")
    row(
        "  false, of all and of those over 0.95",
        *(f"{np.mean(t == 0):.1%}" for t in (true, true[sure])),
    )
    row("", "covered", "if isolated", "bar/rms error")
    for name in ("area", "position"):
        misses, bars = column(name).T
        covered = abs(misses) <= 1.96 * bars
        ratio = np.median(bars[isolated]) / np.sqrt(np.mean(misses[isolated] ** 2))
        shares = covered[np.isfinite(misses)], covered[isolated]
        row(f"  {name}", *(f"{share.mean():.1%}" for share in shares), ratio)
    groups = column("width") == 0, column("width") > DECADE
    row(
        "  marked <, of lines and of broad peaks",
        *(f"{1 - column('resolved')[g].mean():.0%}" for g in groups),
    )
    row("  median s for a table", np.median(column("table time")))
    return records


def main():
    for penalty in (2, "auto"):
        records = report(penalty, in_parallel(listed, range(SPECTRA), penalty))
        if penalty == 2:
            spectra = [record["limits"] for record in records]
    lines = [each for own in in_parallel(sharp_lines, range(SUMS_OF_LINES)) for each in own]
    row("limits", "covered", "median width", "median s")
    for name, figures in (("spectra", spectra), ("sharp lines", lines)):
        covered, widths, seconds = np.transpose(figures)
        row(f"  {name}", f"{covered.mean():.1%}", np.median(widths), np.median(seconds))
