"""Adaptive cross approximation: Gaussian elimination, stopped when the rest is negligible."""

import numpy as np
import scipy

from .._arrays import EPS, Array
from .._progress import progress

# Below this size, rounding errors in the samples would be taken for rank.
SAMPLE_ROUNDING = 12 * EPS
# Columns per block of `blocked_cross`, and how far below the largest entry its pivots may fall.
BLOCK_COLUMNS, PIVOT_DROP = 96, 0.03


def cross(matrix: Array, floor: float) -> tuple[Array, Array, list[int]]:
    """Return C, R and the pivot rows, with no entry of ``matrix − C @ R`` above `floor`.

    Pivoting is complete, so no entry of C exceeds 1.
    """
    rest = np.array(matrix, order="F")
    flat = rest.reshape(-1, order="F")
    blas = scipy.linalg.blas
    largest, multiply = blas.idamax, blas.dgemm
    if rest.dtype.kind == "c":  # BLAS would compare |Re| + |Im|, and not the modulus
        largest, multiply = lambda entries: int(np.abs(entries).argmax()), blas.zgemm
    m, n = rest.shape
    columns = np.empty((m, min(m, n)), rest.dtype, order="F")
    rows = np.empty((min(m, n), n), rest.dtype)
    pivots: list[int] = []
    for k in range(min(m, n)):
        j, i = divmod(largest(flat), m)
        pivot = rest[i, j]
        if abs(pivot) <= floor:
            break
        np.divide(rest[:, j], pivot, out=columns[:, k])
        rows[k] = rest[i]
        multiply(-1.0, columns[:, k : k + 1], rows[k : k + 1], 1.0, rest, 0, 0, 1)
        pivots.append(i)
    return columns[:, : len(pivots)], rows[: len(pivots)], pivots


def blocked_cross(rest: Array, tol: float, max_rank: int) -> tuple[Array, Array] | None:
    """Return C and R for a large matrix, which is overwritten by what is left of it.

    Each block pivots completely within some of the worst columns, and then updates the whole
    matrix by one product. Past `max_rank` terms, the result is None.
    """
    rng = np.random.default_rng(0)
    slabs = [slice(i, i + 256) for i in range(0, len(rest), 256)]
    sizes = np.max([np.abs(rest[slab]).max(axis=0) for slab in slabs], axis=0)
    floor = max(tol, 8 * SAMPLE_ROUNDING) * sizes.max()
    lefts, rights = [rest[:, :0]], [rest[:0]]
    with progress("cross approximation", "terms") as advance:
        while sizes.max() > floor:
            # Neighbouring columns are nearly dependent, so draw among the large ones at random.
            keys = sizes * rng.uniform(0.1, 1, len(sizes))
            keys[sizes.argmax()] = np.inf
            chosen = np.argsort(-keys)[:BLOCK_COLUMNS]
            columns, _, pivots = cross(rest[:, chosen], max(floor, PIVOT_DROP * sizes.max()))
            rows = np.linalg.solve(np.tril(columns[pivots]), rest[pivots])
            lefts.append(columns.copy())
            rights.append(rows)
            if sum(map(len, rights)) > max_rank:
                return None
            advance(len(rows))
            sizes = np.zeros_like(sizes)
            for slab in slabs:
                rest[slab] -= columns[slab] @ rows
                sizes = np.maximum(sizes, np.abs(rest[slab]).max(axis=0))
    return np.hstack(lefts), np.vstack(rights)
