"""`Equation`: a row of a system. The rows pose its small problem in any splines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, as_list, finite, norm
from ..data.samples import Samples
from ..errors import OptionError
from ..functions.domain import edges_of
from ..functions.fun import Fun
from ..matrix.blocks import Blocks
from ..matrix.problem import Data
from ..noise.noise_model import NoiseModel
from ..operators.kernel import Kernel
from .observing import curve_data, observe
from .options import SolveOptions

# The limit on the samples of all data sets together.
MAX_SAMPLES = 50_000
# A function is sampled at no fewer points.
FEWEST_POINTS = 100


@dataclass(frozen=True, eq=False)
class Equation:
    """One data set, and the observations of each unknown that it sees, by that one's number."""

    data: Samples
    seen: dict[int, Any]
    level: float = 1.0  # of its noise, where the data have no σ

    @property
    def first(self) -> Any:
        """Any one of the observations. They all have the free terms."""
        return next(iter(self.seen.values()))

    def whitened(self, columns: Array) -> Array:
        white = self.data._whitening(columns) / self.level
        return np.vstack([white.real, white.imag]) if self.first.complex_data else white.real

    def fitted(self, xs: Sequence[Fun], free: Array) -> Array:
        images = (part.sampled.apply(xs[j]._pieces) for j, part in self.seen.items())
        return sum(images) + self.first.columns @ free

    def predict(self, xs: Sequence[Fun], free: Array, s: Any) -> Any:
        images = (part.pointwise_kernel.apply(xs[j], s) for j, part in self.seen.items())
        return sum(images) + (self.first.free.anywhere(finite(s, "s")) @ free)[()]

    def with_level_of(self, xs: Sequence[Fun], free: Array) -> "Equation":
        """Take the level from the residuals, unless a misfit has made them larger than it is."""
        if self.data.sigma is not None:
            return self
        rest = self.whitened((self.data.values - self.fitted(xs, free))[:, None])
        return replace(self, level=self.level * np.clip(norm(rest) / len(rest) ** 0.5, 1e-3, 1.2))


def equations_of(kernels: Sequence[Any], data: Sequence[Any], free: Any) -> list[Equation]:
    free = as_list(free) or [()] * len(data)
    if len(free) != len(data) or not all(isinstance(terms, list | tuple) for terms in free):
        raise OptionError(
            "free", f"free needs a list of terms for each of the {len(data)} data sets"
        )
    first_kernels = [next(filter(None, row)) for row in kernels]
    sets = list(map(_as_samples, first_kernels, data))
    if sum(map(len, sets)) > MAX_SAMPLES:
        raise ValueError(f"a system takes at most {MAX_SAMPLES} samples; average neighbours")
    found = []
    for row, one, terms in zip(kernels, sets, free, strict=True):
        plain, options = one.with_sigma(None), SolveOptions(free=terms)
        found.append(Equation(one, {j: observe(K, plain, options) for j, K in enumerate(row) if K}))
    parts = [one.first.changed(whitening=one.data._whitening) for one in found]
    levels = NoiseModel.first_guess(parts, None, False, several=True).levels
    return [replace(one, level=level) for one, level in zip(found, levels, strict=True)]


def _as_samples(K: Kernel, data: Any) -> Samples:
    """A series of n terms resolves about n/2 even points, at which its noise is about white."""
    if isinstance(data := curve_data(K, data), Samples):
        return data
    ends, count = edges_of(data.domain), max(data._pieces.coefs.size // 2, FEWEST_POINTS)
    edges = np.linspace(ends[0], ends[-1], count + 1)
    s = data.domain.map.to_t((edges[1:] + edges[:-1]) / 2)
    return Samples(s, data(s))


def blocks_of(equations: Sequence[Equation], bases: Sequence[Any]) -> Blocks:
    """Stack the whitened rows, and reduce them by a QR factorization."""
    designs: list[dict[int, Any]] = [{} for _ in equations]
    for own, one in zip(designs, equations, strict=True):
        for j, part in one.seen.items():
            own[j] = bases[j].pose(part.unreduced(part.fine_space, np.arange(len(one.data)))[0])
    of_unknowns = [next(own[j] for own in designs if j in own) for j in range(len(bases))]
    widths = [design.A.shape[1] for design in of_unknowns]

    rows = []
    for own, one in zip(designs, equations, strict=True):
        columns = [
            own[j].A if j in own else np.zeros((len(one.data), n)) for j, n in enumerate(widths)
        ]
        b = one.data.values - sum(design.prior_image for design in own.values())
        rows.append(one.whitened(np.column_stack([*columns, b])))
    whole = np.vstack(rows)
    free = scipy.linalg.block_diag(*(one.whitened(one.first.columns) for one in equations))
    R: Any = np.linalg.qr(np.column_stack([whole[:, :-1], free, whole[:, -1]]), mode="r")
    R, outside = (R[:-1], abs(R[-1, -1])) if len(R) == R.shape[1] else (R, 0.0)
    *As, F, b = np.split(R, np.cumsum([*widths, free.shape[1]]), axis=1)

    free_bounds = np.hstack([one.first.free_bounds for one in equations])
    units, reduced = [1 / (norm(A) or 1) for A in As], []
    for design, A, unit in zip(of_unknowns, As, units, strict=True):
        design = replace(design, L=unit * design.L, constraints=design.constraints.scaled(unit))
        reduced.append(replace(design, A=unit * A, F=F, free_bounds=free_bounds))
    is_bounded = np.isfinite(free_bounds).any() or np.isfinite([one.bounds for one in bases]).any()
    return Blocks(reduced, Data(b.T, np.array([outside]), len(whole)), bool(is_bounded), units)
