"""Run all benchmarks, or those named."""

import argparse
import importlib
import os
import platform

import numpy as np
import scipy.linalg
import threadpoolctl

NAMES = [
    "solves",
    "equal_accuracy",
    "equations",
    "beyond_linear",
    "bounded",
    "truths",
    "examples",
    "constraints",
    "peaks",
    "steadiness",
    "notes",
    "smooth_noise",
    "fields",
    "shapes",
    "experiment",
    "techniques",
    "corpus",
    "threads",
    "reading",
    "functions",
    "grids",
    "kernels",
    "samples",
    "curves",
    "voxels",
    "dimensions",
    "maps",
    "images",
    "rules",
    "bands",
]
TUNABLE = ["truths", "examples"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    parser.add_argument(
        "--tuning",
        action="store_true",
        help=f"run {' or '.join(TUNABLE)} on the truths that are set apart for choosing constants",
    )
    arguments = parser.parse_args()
    names, options = arguments.names, {}
    if arguments.tuning:
        names, options = names or TUNABLE, {"tuning": True}
        if set(names) - set(TUNABLE):
            parser.error(f"only {' and '.join(TUNABLE)} have truths for tuning")
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is called {unknown.pop()}; --help lists them")
    threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    print(f"{threads} BLAS thread(s) on {os.cpu_count()} cores")
    for name in names or NAMES:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        print(f"\n== {benchmark.__doc__}\n")
        benchmark.main(**options)
