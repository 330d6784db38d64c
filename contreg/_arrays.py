"""Array types, and the checks of plain arguments that every layer needs."""

import difflib
import hashlib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import OptionError

Array = NDArray[Any]
Seed = int | np.random.Generator | None

EPS = float(np.finfo(float).eps)
# Large tables are worked through so many entries at a time, which bounds the memory that they take.
ENTRIES_PER_BATCH = 2**20


def numeric(values: Any, name: str) -> Array:
    """Return `values` as a float64 or complex128 array, without a copy where it is one."""
    if type(values) is np.ndarray and values.dtype == float:
        return values
    kind = "O"
    try:
        array = np.asarray(_unmasked(values))
        if (kind := array.dtype.kind) in "USMm" or values is None:
            raise TypeError
        return array.astype(complex if kind == "c" else float, copy=False)
    except (TypeError, ValueError):
        if kind in "Mm":
            raise TypeError(
                f"{name} holds dates or times; turn them into numbers in a unit of your choice, "
                f"as ({name} - {name}[0]) / np.timedelta64(1, 's')"
            ) from None
        raise TypeError(f"{name} must be numbers, not {type(values).__name__}") from None


def _unmasked(values: Any) -> Any:
    """Return NaN for masked entries, also in lists and Dask arrays, whose masks NumPy drops."""
    if hasattr(values, "__dask_graph__"):
        values = values.compute()
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.result_type(values, float)), np.nan)
    if isinstance(values, list | tuple) and len(values) and not np.isscalar(values[0]):
        return [_unmasked(part) for part in values]
    return values


def finite(values: Any, name: str) -> Array:
    """Return `values` as a numeric array, or name the first entry that is NaN or infinite."""
    array = numeric(values, name)
    good = np.isfinite(array)
    if not good.all():
        index = tuple(int(i) for i in np.unravel_index(np.argmin(good), array.shape))
        where = f"row {index[0]}" if len(index) == 1 else f"index {index}"
        kind = "NaN" if np.isnan(array[index]) else "an infinite value"
        kind = "a masked value" if np.ma.getmaskarray(values)[index] else kind
        raise ValueError(f"{name} holds {kind} at {where}; remove or replace it")
    return array


def frozen(array: Array) -> Array:
    """Mark an array read-only, so that it can be shared."""
    array.flags.writeable = False
    return array


def whole_number(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise OptionError(name, f"{name} must be at least {least}, not {value}")
    return int(value)


def non_negative(value: Any, name: str, *, infinite: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be one real number, not {type(value).__name__}")
    number = float(value)
    if not number >= 0:
        raise OptionError(name, f"{name} must be a number that is not negative, not {number}")
    if math.isinf(number) and not infinite:
        raise OptionError(name, f"{name} must be finite")
    return number


def positive(value: Any, name: str) -> float:
    if isinstance(value, Real) and not float(value) > 0:
        raise OptionError(name, f"{name} must be positive, not {value}")
    return non_negative(value, name)


def tolerance(value: Any) -> float | None:
    if value is not None and positive(value, "tol") >= 1:
        raise OptionError("tol", f"tol is relative, so it must lie between 0 and 1, not {value}")
    return None if value is None else float(value)


def suggestion(value: Any, choices: Collection[str]) -> str:
    """Return the question that names the nearest choice, or nothing if none is near."""
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise OptionError(name, _unknown(value, name, choices))


def known_keywords(keywords: Iterable[str], name: str, choices: Collection[str]) -> None:
    for keyword in keywords:
        if keyword not in choices:
            raise TypeError(_unknown(keyword, name, choices))


def _unknown(value: Any, name: str, choices: Collection[str]) -> str:
    return f"unknown {name} {value!r}{suggestion(value, choices)}; choose from {', '.join(choices)}"


def norm(values: Array, axis: int | None = None) -> Any:
    """Return the Euclidean norm, also where squares would overflow or underflow."""
    if axis is None and 1e-250 < (square := np.vdot(values, values).real) < np.inf:
        return np.sqrt(square)
    if axis is not None and values.dtype == float:
        axes = list(range(values.ndim))
        squares = np.einsum(values, axes, values, axes, [i for i in axes if i != axes[axis]])
        if squares.size and squares.min() > 1e-250 and squares.max() < np.inf:
            return np.sqrt(squares)
    sizes = np.abs(values)
    scale = sizes.max(axis=axis, initial=1e-300, keepdims=True)
    sizes /= scale
    sizes *= sizes
    return scale.squeeze(axis) * np.sqrt(sizes.sum(axis=axis))


def triangle(matrix: Array) -> Array:
    """Return the R of a QR factorization."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def adjoint(matrix: Array) -> Array:
    return matrix.conj().T


def reciprocal(values: Array) -> Array:
    """Return 1/values, and 0 where they are 0."""
    return 1 / np.where(values, values, np.inf)


def split_parts(array: Array, axis: int = 0) -> Array:
    """Stack the real part on the imaginary one, which keeps norms and makes unknowns real."""
    return np.concatenate([array.real, array.imag], axis=axis)


def fingerprint(*arrays: Any) -> bytes:
    """Return a digest of these numbers, to recognise work that has been done before."""
    digest = hashlib.blake2b(digest_size=16)
    for array in map(np.asarray, arrays):
        digest.update(repr((array.shape, array.dtype.str)).encode() + array.tobytes())
    return digest.digest()


def along(matrix: Any, array: Array, axis: int) -> Array:
    """Apply a matrix to one axis of an array."""
    if axis:
        return np.swapaxes(along(matrix, np.swapaxes(array, 0, axis), 0), 0, axis)
    flat = array.reshape(len(array), math.prod(array.shape[1:]))
    return np.asarray(matrix @ flat).reshape(matrix.shape[0], *array.shape[1:])


def along_each(matrices: Any, array: Array) -> Array:
    """Apply the Kronecker product of the matrices to an array, without forming it."""
    for axis, matrix in enumerate(matrices):
        array = along(matrix, array, axis)
    return array


def as_list(functions: Any) -> tuple[Any, ...]:
    """Accept one function or number where a list of them is expected."""
    if functions is None:
        return ()
    return tuple(functions) if isinstance(functions, Iterable) else (functions,)


def boundary_pair(boundary: Any) -> tuple[Any, ...]:
    """Return the conditions at the two ends, where one word stands for both."""
    pair = tuple(boundary) if isinstance(boundary, tuple | list) else (boundary, boundary)
    if len(pair) != 2:
        raise ValueError(f"boundary is one word, or a pair for the two ends, not {boundary!r}")
    return pair


def bounds_pair(bounds: Any) -> tuple[float, float] | None:
    """Return bounds with infinities in place of None, or None if they hold nothing back."""
    if bounds is None:
        return None
    pair = tuple(bounds) if np.iterable(bounds) else ()
    if len(pair) != 2 or not all(b is None or isinstance(b, Real) for b in pair):
        raise TypeError(f"bounds is a pair of numbers or None, such as (0, None), not {bounds!r}")
    lower = -math.inf if pair[0] is None else float(pair[0])
    upper = math.inf if pair[1] is None else float(pair[1])
    if not lower < upper:
        raise ValueError(f"the bounds {pair} cross, meet or are NaN; the lower one must be smaller")
    return None if math.isinf(lower) and math.isinf(upper) else (lower, upper)
