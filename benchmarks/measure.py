"""Timing, memory and printing."""

import time
import tracemalloc


def seconds(work, budget=0.5):
    """Return the least time of several runs that together take about `budget` seconds."""
    times = []
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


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
