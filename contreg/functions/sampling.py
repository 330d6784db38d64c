"""Calling a user's function on arrays, whatever it was written for."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._arrays import EPS, Array, numeric
from ..errors import ResolutionError, raise_if_interruption

Sampler = Callable[[Array], Array]  # from points to the values there

# Adaptive routines, and float32 arithmetic, may differ by this share between two arrays.
ARRAY_ROUNDING = 1e-4
# Beside a removable singularity, means over two tiny steps differ by less than this share.
SMOOTH = 1e-9


class Vectorised:
    """A callable that takes arrays that broadcast, and returns a float or complex array.

    Unless `pointwise` is off, it is refused if a value depends on the other points passed with it.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, arguments: int = 1, pointwise: bool = True
    ) -> None:
        self.function, self.name, self.arguments = function, name, arguments
        self.takes_arrays, self.pointwise = True, pointwise
        self.broadcasts: bool | None = None if arguments > 1 else False
        self.uses_all_points: bool | None = None  # not known yet

    def __call__(self, *args: Any) -> Array:
        shape = np.shape(args[0]) if len(args) == 1 else np.broadcast(*args).shape
        # np.where evaluates both of its branches, so invalid operations are routine.
        with np.errstate(all="ignore"):
            values = None if self.broadcasts is False else self._broadcast(args, shape)
            if values is None and self.takes_arrays:
                values = self._at_once(args, shape)
            return self._one_by_one(args, shape) if values is None else values

    def _broadcast(self, args: tuple[Any, ...], shape: tuple[int, ...]) -> Array | None:
        """Pass the arguments in their own shapes, so that a factor of one of them costs little."""
        own = [np.array(arg, float, ndmin=len(shape)) for arg in args]
        sizes = [arg.size for arg in own]
        if min(sizes) < 2 or min(sizes) == math.prod(shape):
            return None
        try:
            values = numeric(self.function(*own), self.name)
        except Exception as error:  # it may still take flat arrays
            raise_if_interruption(error)
            self.broadcasts = False
            return None
        has_shape = values.shape == shape
        self.broadcasts = has_shape and (self.broadcasts or self._as_when_alone(args, values))
        self.uses_all_points = False if self.broadcasts else None
        return values if self.broadcasts else None

    def _at_once(self, args: tuple[Any, ...], shape: tuple[int, ...]) -> Array | None:
        # Flat private copies suit the most functions, also those that write to their argument.
        flat = [_flat_copy(arg, shape) for arg in args]
        size = len(flat[0])
        if size == 0:
            return np.zeros(shape)
        # A lone point is doubled: scalar code would accept it, with a DeprecationWarning.
        repeats = 2 if size == 1 else 1
        try:
            if size == 1:
                flat = [arg.repeat(repeats) for arg in flat]
            values = numeric(self.function(*flat), self.name)
        except Exception as error:  # scalar code fails in many ways; a true fault recurs pointwise
            raise_if_interruption(error)
            self._check_arity()
            self.takes_arrays = False
            return None
        if values.shape == (size * repeats,):
            if self.uses_all_points is None and size > 2:
                self._check_pointwise(args, values.reshape(shape))
            return values[:size].reshape(shape)
        if values.ndim == 0:
            # A constant, unless the function reduced its argument as max or sum do.
            some = [_flat_copy(arg, shape)[:: max(1, size // 7)] for arg in args]
            if (self._one_by_one(tuple(some), some[0].shape) == values).all():
                return np.full(shape, values)
        self.takes_arrays = False
        return None

    def _alone(self, args: tuple[Any, ...], shape: tuple[int, ...], some: Array) -> Array:
        """Evaluate a few points without the others, which changes any mean, sum or end."""
        points = [_flat_copy(arg, shape)[some] for arg in args]
        try:
            return (numeric(self.function(*points), self.name) + 0 * some).reshape(len(some))
        except Exception as error:  # it needs just the points that it had
            raise_if_interruption(error)
            return np.full(len(some), np.inf)

    def _as_when_alone(self, args: tuple[Any, ...], values: Array) -> bool:
        size = np.abs(values).max(where=np.isfinite(values), initial=0)
        some = _a_few(values.size)
        differences = np.abs(self._alone(args, values.shape, some) - values.flat[some])
        good = np.isfinite(values.flat[some])
        return bool((differences[good] <= ARRAY_ROUNDING * size).all())

    def _check_pointwise(self, args: tuple[Any, ...], values: Array) -> None:
        again = partial(self._alone, args, values.shape, _a_few(values.size))
        # A function with random noise differs from itself too, and gets a warning of its own.
        differs = not self._as_when_alone(args, values)
        uses_all_points = differs and np.array_equal(again(), again(), equal_nan=True)
        if uses_all_points and self.pointwise:
            raise ValueError(
                f"{self.name} gives a value that depends on which other points it is given, as "
                "with t.mean(), t.max() or cumsum; compute such numbers beforehand, so that each "
                "value depends on its own point alone"
            )
        self.uses_all_points = uses_all_points

    def _check_arity(self) -> None:
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(*range(self.arguments))
        except TypeError:
            raise TypeError(
                f"{self.name} must take {self.arguments} argument(s), one for each dimension of "
                f"its domains, but takes {signature}"
            ) from None

    def _one_by_one(self, args: tuple[Any, ...], shape: tuple[int, ...]) -> Array:
        results = []
        for point in zip(*(_flat_copy(arg, shape).tolist() for arg in args), strict=True):
            try:
                results.append(self.function(*point))
            except (ArithmeticError, ValueError) as error:  # singular points are probed on purpose
                if isinstance(error, ValueError) and not _is_domain_error(error):
                    raise
                results.append(np.nan)
        if any(result is None for result in results):
            raise TypeError(f"{self.name} returned None; it must return a number everywhere")
        values = numeric(results, f"the values of {self.name}")
        if values.size != len(results):
            raise TypeError(f"{self.name} must return one number per point, not an array")
        return values.reshape(shape)


def _a_few(count: int) -> Array:
    """Return indices that hold neither end, and are not centred."""
    return np.arange(3 * count // 5, count // 8, -max(1, count // 23))[:12]


def _flat_copy(arg: Any, shape: tuple[int, ...]) -> Array:
    copy = np.empty(shape)
    copy[...] = arg
    return copy.reshape(-1)


def _is_domain_error(error: ValueError) -> bool:
    """Recognise what `math` raises where NumPy would return NaN."""
    return str(error).startswith(("math domain error", "expected a "))


def mend(
    values: Array,
    u: Array,
    width: Array | float,
    resample: Callable[[tuple[Array, ...], Array], Array],
    describe: Callable[[tuple[int, ...]], str],
) -> Array:
    """Replace isolated NaN or infinite values, such as 0/0, by the mean of their neighbours.

    `resample(index, u)` gives the entries at `index` at other points u, and `describe(index)`
    names the function and the place, for the error where a whole stretch is not finite.
    """
    if np.isfinite(values).all():
        return values
    index = np.nonzero(~np.isfinite(values))
    at = np.broadcast_to(u, values.shape)[index]
    step = np.maximum(1e-8 * np.broadcast_to(width, values.shape)[index], 4 * EPS * np.abs(at))
    sides = [[resample(index, at + sign * far * step) for sign in (-1, 1)] for far in (1, 2)]
    with np.errstate(all="ignore"):
        mean, wider = np.mean(sides, axis=1)
        # Where the two agree, the function is smooth, and Richardson's step removes its curvature.
        smooth = np.abs(mean - wider) < SMOOTH * np.abs(mean)
        mean = np.where(smooth, (4 * mean - wider) / 3, mean)
    if not np.isfinite(mean).all():
        first = int(np.argmin(np.isfinite(mean)))
        place = tuple(int(axis[first]) for axis in index)
        kind = "NaN" if np.isnan(values[place]) else "infinite"
        raise ResolutionError(
            f"{describe(place)} is {kind}, and so are its neighbours; narrow the interval, or "
            "define the value there with np.where"
        )
    values = values.copy()
    values[index] = mean
    return values
