"""Sharing the right-hand sides among threads.

Each is solved alone, so the number of threads changes no result. These are Python's threads, since
Numba's own survive either no fork, or no calls from two threads at once.
"""

import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from ..._arrays import Array
from .arrays import Matrices, Work
from .iteration import minimise_each

# A thread gets at least so many entries of z, which take ten times as long as starting it.
LEAST_SHARE = 8000


def cores() -> int:
    """Return how many this process may use. Dask gives a worker's share as OMP_NUM_THREADS."""
    share, allowed = os.environ.get("OMP_NUM_THREADS", ""), numba.config.NUMBA_NUM_THREADS
    return min(int(share), allowed) if share.isdecimal() and int(share) else allowed


def minimise_all(
    matrices: Matrices,
    mus: Array,
    b: Array,
    d: Array | None,
    starts: Array,
    dof_rows: int,
    max_rounds: int,
) -> tuple[Array, Array]:
    """Return the z and the figures of `minimise_each`."""
    # Arrays of any other type or layout would each be compiled for anew.
    d = np.empty((len(mus), 0)) if d is None else d
    mus, b, d, z = (np.array(array, float, order="C") for array in (mus, b, d, starts))
    figures, threads = np.empty((len(mus), 4)), min(z.size // LEAST_SHARE, len(z))
    threads = min(threads, cores()) if threads > 1 else 1

    def solve(thread: int) -> None:
        own = slice(len(z) * thread // threads, len(z) * (thread + 1) // threads)
        work = Work.of(matrices)
        problems = mus[own], b[own], d[own]
        minimise_each(matrices, work, *problems, z[own], figures[own], int(dof_rows), max_rounds)

    if threads == 1:
        solve(0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(solve, range(threads)))
    return z, figures
