"""Earlier solutions as the prior: 40 neutron spectra, with 60 others or wrong ones as examples."""

import os
import time
import warnings

import numpy as np

import contreg as cr

from .measure import in_parallel, row
from .simulated import geometric_mean
from .truths import TUNING_ROWS, band_scores, mlem_error, neutrons, table


def example_sets(without=None):
    """The examples are the rows for tuning, but for the one that is being solved."""
    stored, distances = table("neutrons"), table("distances")
    t, others = stored["t"], [stored["x"][i] for i in TUNING_ROWS if i != without]
    even = np.geomspace(t[0], t[-1], distances["x"].shape[1])
    return {
        "no examples": None,
        "60 other spectra": [cr.Samples(t, x) for x in others],
        "five of them": [cr.Samples(t, x) for x in others[:5]],
        "those 60, mirrored": [cr.Samples(t[0] * t[-1] / t, x) for x in others],
        "60 distance distributions": [cr.Samples(even, x) for x in distances["x"][:60]],
    }


def scores(i, penalty):
    (run,), found = neutrons([i]), []
    for examples in example_sets(without=i).values():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            start = time.perf_counter()
            solution = cr.solve(
                run.kernel, run.data, penalty=penalty, examples=examples, **run.options
            )
            seconds = time.perf_counter() - start
        noted = any("none of the examples" in note for note in solution.notes)
        found.append(
            (run.error(solution.x), *band_scores(run, solution), noted, bool(caught), seconds)
        )
    return found


def main(tuning=False):
    if "CONTREG_TRUTHS" not in os.environ:
        print("Skipped: set CONTREG_TRUTHS to the folder with the .npz files.")
        return
    rows = TUNING_ROWS if tuning else range(40)
    mlem = geometric_mean([mlem_error(run) for run in neutrons(rows)])
    row(
        f"MLEM: {mlem:.3f}",
        "error",
        "over MLEM's",
        "band covers",
        "band's score",
        "no match",
        "warned",
        "longest s",
    )
    for penalty in (2, "auto"):
        row(f"penalty={penalty}")
        results = np.transpose(in_parallel(scores, rows, penalty), (1, 2, 0))
        for name, (errors, covered, score, noted, warned, seconds) in zip(
            example_sets(), results, strict=True
        ):
            error, shares = geometric_mean(errors), (f"{s.mean():.0%}" for s in (noted, warned))
            cells = f"{covered.mean():.0%}", geometric_mean(score), *shares, seconds.max()
            row(f"  {name}", error, error / mlem, *cells)
