"""The time with as many threads as there are cores, divided by that with one.

Each setting has processes of its own, which take turns. Techniques include their tables of peaks.
"""

import json
import os
import subprocess
import sys
import time
import warnings

import numpy as np

import contreg as cr

from . import techniques
from .maps import BOX, t1_t2_map
from .measure import row

TURNS, VARIABLES = 4, ("OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


def decay():
    s = np.geomspace(0.3, 900, 120)
    noise = np.random.default_rng(3).normal(0, 2e-3, len(s))
    return cr.Samples(s, 0.4 * np.exp(-s / 9) + 0.6 * np.exp(-s / 110) + noise)


def band():
    K = cr.kernels.relaxation(cr.LogInterval(0.3, 2700))
    return cr.solve(K, decay(), bounds=(0, None)).band()


def bounded_map():
    K = cr.kron(cr.kernels.inversion_recovery(BOX[0]), cr.kernels.relaxation(BOX[1]))
    return cr.solve(K, t1_t2_map(1)[0], bounds=(0, None))


WORKS = {
    "t2": lambda: cr.techniques.t2(decay()).peaks(),
    "impedance": lambda: techniques.impedance("diffusion", 0)[0].peaks(),
    "dls": lambda: techniques.dls("two sizes", 0)[0].peaks(),
    "saxs": lambda: techniques.saxs("", 0)[0].peaks(),
    "lifetime": lambda: techniques.lifetime("long window", 0)[0].peaks(),
    "abel": lambda: techniques.abel("", 0)[0].peaks(),
    "a bounded solve and its band": band,
    "a bounded map": bounded_map,
}
if "CONTREG_TRUTHS" in os.environ:
    WORKS["deer"] = lambda: techniques.deer("clean", 0)[0].peaks()


def seconds_with(threads):
    environment = os.environ | dict.fromkeys(VARIABLES, str(threads))
    command = [sys.executable, "-m", "benchmarks.threads"]
    return json.loads(subprocess.check_output(command, env=environment))


def main():
    turns = [[seconds_with(threads) for threads in (1, os.cpu_count())] for _ in range(TURNS)]
    row("", "s on one", "s on all", "ratio")
    for name, (one, many) in zip(WORKS, np.min(turns, axis=0).T, strict=True):
        row(name, one, many, many / one)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    band()  # loads the libraries
    print(json.dumps([seconds(work) for work in WORKS.values()]))
