"""Fits whose failures become errors and warnings that say where, and what to do."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import Array, norm
from ..errors import ResolutionError, ResolutionWarning, warn
from . import piecewise
from .construct import construct
from .domain import Interval, is_far
from .infinite import construct_to_infinity
from .piecewise import Pieces
from .sampling import Sampler


def resolve(sample: Sampler, domain: Interval, edges: Array, name: str, **options: Any) -> Pieces:
    """Fit a function of u, and turn whatever went wrong into an error or a warning."""

    def at(u: float) -> str:
        return f"t = {domain.map.reported(u):.10g}"

    fit = construct_to_infinity if is_far(domain) else construct
    result = fit(sample, edges, lambda u: f"{name} at {at(u)}", **options)
    if result.unbounded_at is not None:
        raise ResolutionError(
            f"{name} is unbounded near {at(result.unbounded_at)}, where it has a pole or a "
            "logarithm; end the interval short of that point, or divide the singularity out"
        )
    if result.noisy and result.noise > (options.get("tol") or 0):
        warn(
            f"{name} looks like noise at {result.noise:.0e} of its size, and was resolved no "
            "better; pass noisy measurements as Samples, or accept this with tol=",
            ResolutionWarning,
        )
    elif result.unresolved_at is not None:
        warn(
            f"{name} was not resolved in {len(result.pieces.edges) - 1} pieces, and is worst near "
            f"{at(result.unresolved_at)}; narrow the interval or loosen tol=",
            ResolutionWarning,
        )
    return result.pieces


def resolve_operation(
    operation: Callable[..., Any], operands: Sequence[Any], domain: Interval, breaks: list[Array]
) -> Pieces:
    """Fit operation(*operands), starting from the operands' pieces and the given breaks."""
    funs = [x for x in operands if isinstance(x, Pieces)]
    edges = reduce(piecewise.merge_edges, [f.edges for f in funs] + breaks)

    def apply(arguments: list[Any]) -> Array:
        with np.errstate(all="ignore"):
            return operation(*arguments) + 0.0

    def sample(u: Array) -> Array:
        arguments = [
            piecewise.evaluate(x, u.ravel()) if isinstance(x, Pieces) else x for x in operands
        ]
        values = apply(arguments)
        if np.isnan(values).any() and isinstance(operands[0], Pieces):
            # Rounding takes an argument past the edge of a ufunc's domain, which is 0 or ±1.
            noise = 1e-14 * operands[0].bound
            edge = np.round(arguments[0])
            arguments[0] = np.where(np.abs(arguments[0] - edge) < noise, edge, arguments[0])
            values = np.where(np.isnan(values), apply(arguments), values)
        return values.reshape(u.shape)

    longest = max(len(f.coefs) for f in funs)
    name = "the result"
    if isinstance(operation, np.ufunc):
        name += f" of {operation.__name__}"
    return resolve(sample, domain, edges, name, at_least=longest * 3 // 2)


def pointwise_norm(columns: Pieces, tol: float) -> Pieces:
    """Fit the Euclidean norm across the columns, as nearly as the limits on pieces allow."""

    def sample(u: Array) -> Array:
        return norm(piecewise.evaluate(columns, u.ravel()), axis=1).reshape(u.shape)

    return construct(sample, columns.edges, str, tol=tol, probes=256).pieces
