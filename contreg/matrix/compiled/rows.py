"""`add_rows`: the one operation that does nearly all the arithmetic, in vector instructions.

A row has some dozens of entries. That is too short for Numba's own vectorised loops, and for a call
to BLAS. With those, the factorizations of `voxels` take twice as long. So this module writes
the loop in LLVM's language, which splits each vector into whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import compiled
from .pointers import Pointer

# Rows are taken in vectors of this many entries, and up to four of them at a time.
LANES = 8


def _adder(lanes: int) -> Any:
    """Return `add_rows` for exactly so many entries of each row, from the j-th on."""
    vector, fused = ir.VectorType(ir.DoubleType(), lanes), ["contract"]

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        *operands, j = arguments
        target, keep, gain, weights, step, rows, stride, count = cgutils.unpack_tuple(
            code, *operands
        )

        def entries(row: Any) -> Any:
            return code.bitcast(code.gep(row, [j]), vector.as_pointer())

        def plus(total: Any, factor: Any, values: Any) -> Any:
            first = code.insert_element(vector(None), factor, ir.IntType(32)(0))
            copies = code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))
            return code.fadd(total, code.fmul(copies, values, flags=fused), flags=fused)

        total = cgutils.alloca_once_value(code, vector(None))
        with cgutils.for_range(code, count) as loop:
            weight = code.load(code.gep(weights, [code.mul(loop.index, step)]))
            row = code.load(entries(code.gep(rows, [code.mul(loop.index, stride)])), align=8)
            code.store(plus(code.load(total), weight, row), total)
        kept = plus(vector([-0.0] * lanes), keep, code.load(entries(target), align=8))
        code.store(plus(kept, gain, code.load(total)), entries(target), align=8)

    return intrinsic(lambda _, operands, j: (types.void(operands, types.intp), generate))


_add_1, _add_2, _add_3, _add_4 = (_adder(vectors * LANES) for vectors in (1, 2, 3, 4))


@compiled
def add_rows(
    target: Pointer,
    keep: float,
    gain: float,
    weights: Pointer,
    step: int,
    rows: Pointer,
    stride: int,
    count: int,
    length: int,
) -> None:
    """Set target[j] = keep·target[j] + gain·Σₖ weights[k·step]·rows[k·stride + j], for k < count.

    j runs up to the `padded` length, and every row needs room for that.
    """
    operands = target, keep, gain, weights, step, rows, stride, count
    for j in range(0, length, 4 * LANES):
        if length - j <= LANES:
            _add_1(operands, j)
        elif length - j <= 2 * LANES:
            _add_2(operands, j)
        elif length - j <= 3 * LANES:
            _add_3(operands, j)
        else:
            _add_4(operands, j)


@compiled
def padded(length: int) -> int:
    return (length + LANES - 1) // LANES * LANES


@compiled
def dot(x: Pointer, y: Pointer, length: int) -> float:
    total = 0.0
    for j in range(length):
        total += x[j] * y[j]
    return total
