"""Timing, memory and printing."""

import itertools
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor


def race(*works, budget=0.5):
    """Return each work's least time. They take turns, so a busy machine slows all alike."""
    best, spent, rounds = [float("inf")] * len(works), 0.0, 0
    while rounds < 3 or spent < budget:
        for i, work in enumerate(works):
            turn = 0.0
            while turn <= budget / 20:  # a quick work runs several times, and finds warm caches
                start = time.perf_counter()
                work()
                elapsed = time.perf_counter() - start
                best[i], turn = min(best[i], elapsed), turn + elapsed
            spent += turn
        rounds += 1
    return best


def once(work):
    """Return the result of one run, its time, and the most megabytes that it allocated."""
    tracemalloc.start()
    start = time.perf_counter()
    result = work()
    elapsed, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, elapsed, peak / 1e6


def row(name, *cells):
    text = (
        cell if isinstance(cell, str) else f"{cell:.0f}" if cell >= 1000 else f"{cell:.3g}"
        for cell in cells
    )
    print(f"{name:<38}" + "".join(f"{cell:>14}" for cell in text), flush=True)


def in_parallel(work, items, *arguments):
    """Return `work(item, *arguments)` for each item, from as many processes as there are cores."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, items, *map(itertools.repeat, arguments)))
