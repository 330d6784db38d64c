"""The small problem under total variation (Rudin, Osher and Fatemi, Physica D 60, 1992).

    minimise  ‖Az + Fc − b‖² + μ·Σ volume·|∇z|    subject to  lower ≤ z ≤ upper.

z holds the values of x on even cells, and ∇ takes differences between neighbours. In two dimensions
|∇z| is the Euclidean norm of both, so edges may run in any direction. The rest of the solver takes
the penalty as a square, so its "norm" is the root of the total variation.

In one dimension with few rows, `plateaus` finds the exact minimiser. Otherwise the method is the
alternating direction method of multipliers, ADMM (Boyd and others, Found. Trends Mach. Learn. 3,
2011). Each of the three terms gets its own copy of z or of ∇z, for which it has a closed form: a
filter on the SVD of A, a shrinkage, and a cut at the bounds. A cosine transform then reconciles the
copies. The degrees of freedom come from solving for slightly changed data alongside (Monte Carlo
SURE; Ramani, Blu and Unser, IEEE Trans. Image Process. 17, 2008).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy

from .._arrays import Array, norm
from .gsvd import column_space, project_out, thin_svd
from .path import Minimum, RegularizationPath, Solved, nearest
from .plateaus import FusedLasso
from .problem import Design

# There can be a plateau for each row. With more than this, finding them one by one takes too long.
MAX_PLATEAUS = 256
# The shrinkage, as a share of the range of x, and the weight of a copy of z over that of ∇z times
# the squared number of cells along an axis. Both set only the speed (benchmark `maps`).
SHRINKAGE, COUPLING = 0.03, 1500.0
# Below this share of `mu_scale`, the weight grows as 1/√μ. Without that, bounds converge slowly.
SMALL_MU = 1e-3
# Each step goes this far towards its target, which saves about a third of them.
RELAXATION = 1.7
# The iteration ends when so many steps change z by less than this share, by dimension.
STRIDE, TOLERANCES = 10, {1: 2e-4, 2: 1e-3}
MAX_STEPS = 10_000
# The change in the data that shows the degrees of freedom, relative to their norm.
PROBE = 1e-6
# From so many cells on, a solve takes about a second. Past the second figure, the degrees of
# freedom are not worth doubling that.
MANY_CELLS, MAX_PROBED = 10_000, 20_000


@dataclass(frozen=True, eq=False)
class VariationDesign(Design):
    """A is a list: one matrix for all of z, or the factors of a Kronecker product."""

    shape: tuple[int, ...] = ()
    gains: Sequence[float] = ()  # volume/length for each axis: what a unit step in z costs

    penalty_rows = 0  # a draw from the posterior perturbs only the data

    @cached_property
    def free_space(self) -> Array:
        rows = math.prod(map(len, self.A))
        return np.empty((rows, 0)) if self.F is None else column_space(self.F)

    @cached_property
    def svd(self) -> tuple[Sequence[Array], Array, Sequence[Array]]:
        """The left vectors, the products of the values, and the right vectors, without F."""
        factors = [project_out(self.free_space, *self.A)] if self.free_space.size else self.A
        lefts, values, rights = zip(*map(thin_svd, factors), strict=True)
        return lefts, reduce(np.multiply.outer, values), rights

    @cached_property
    def fused_lasso(self) -> FusedLasso:
        assert self.constraints is not None
        bounds = self.constraints.lower[0], self.constraints.upper[0]
        return FusedLasso(project_out(self.free_space, *self.A), *bounds)

    @cached_property
    def probe(self) -> Array:
        """A change of the data by ±1 along each left singular vector, with random signs.

        The signs come from a random z, so that they do not depend on those of the vectors. Where
        singular values are equal, their vectors share one length in the same way.
        """
        lefts, values, rights = self.svd
        z = np.random.default_rng(0).standard_normal((1, *self.shape))
        normals = _times(rights, z).ravel()
        levels = np.log(values).ravel().round(6)
        _, group, sizes = np.unique(levels, return_inverse=True, return_counts=True)
        signs = normals / np.sqrt(np.bincount(group, normals**2) / sizes)[group]
        return _times(lefts, signs[None]).ravel() if len(signs) else np.zeros(len(self.free_space))

    def path(
        self, b: Array, outside_norm: float, start: Array | None, mu_scale: float
    ) -> RegularizationPath:
        assert start is not None
        few_plateaus = len(self.shape) == 1 and len(b) <= MAX_PLATEAUS
        return (PlateauPath if few_plateaus else VariationPath)(self, b, outside_norm, start)


def _times(matrices: Sequence[Array], arrays: Array) -> Array:
    """Apply one matrix, or the Kronecker product of two, to each array along the first axis."""
    if len(matrices) == 1:
        return arrays.reshape(len(arrays), -1) @ matrices[0].T
    return matrices[0] @ arrays.reshape(len(arrays), -1, matrices[1].shape[1]) @ matrices[1].T


class VariationPath(RegularizationPath):
    def __init__(
        self, design: VariationDesign, b: Array, outside_norm: float, start: Array
    ) -> None:
        self.design, self.size, shape = design, math.prod(design.shape), design.shape
        self.weights = np.divide(design.gains, max(design.gains))
        self.large, self._copies = self.size > MANY_CELLS, dict[float, list[Array]]()
        self.range = float(np.ptp(start[: self.size]) or np.abs(start).max() or 1)
        # x is constant above a μ of at least 2⟨g, y⟩/TV(y), for the gradient g there and any y.
        flat = self._misfit(np.ones(self.size), 0 * b)
        rest = self._misfit(np.zeros(self.size), b)
        rest = rest - flat * (flat @ rest) / (flat @ flat or 1)
        g = _times([matrix.T for matrix in design.A], rest[None]).reshape(shape)
        mu_scale = 2 * norm(g) ** 2 / (self._variation(g) or 1)
        super().__init__(b, outside_norm, start, mu_scale or 1.0)

    def residual_bound(self) -> float:
        return self.outside_norm

    def _misfit(self, z: Array, b: Array) -> Array:
        return project_out(self.design.free_space, _times(self.design.A, z[None]).ravel() - b)

    def _gradient(self, z: Array) -> Array:
        """Return the differences of each array z[i], with the direction along a new first axis."""
        steps = np.zeros((len(self.weights), *z.shape))
        for k, weight in enumerate(self.weights):
            along = z.swapaxes(k + 1, 0)
            steps[k].swapaxes(k + 1, 0)[:-1] = weight * (along[1:] - along[:-1])
        return steps

    def _gradient_transposed(self, steps: Array) -> Array:
        z = np.zeros(steps.shape[1:])
        for k, weight in enumerate(self.weights):
            along, step = z.swapaxes(k + 1, 0), weight * steps[k].swapaxes(k + 1, 0)
            along -= step
            along[1:] += step[:-1]
        return z

    def _variation(self, z: Array) -> float:
        lengths = np.sqrt((self._gradient(z.reshape(1, *self.design.shape)) ** 2).sum(axis=0))
        return float(max(self.design.gains) * lengths.sum())

    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        signs = self.design.probe
        step = PROBE * (norm(b) or 1) / math.sqrt(len(b))
        probed = d is None and self.size <= MAX_PROBED
        both, optimal = self._iterate(mu, start, np.array([b, b + step * signs])[: 1 + probed])
        z, dof = both[0].ravel(), signs @ self._misfit((both[-1] - both[0]).ravel(), 0 * b) / step
        return self._solved(z, b, optimal, float(dof) if probed else math.nan)

    def _solved(self, z: Array, b: Array, optimal: bool, dof: float) -> Solved:
        """Add the free terms."""
        design, residual = self.design, math.hypot(norm(self._misfit(z, b)), self.outside_norm)
        found = Minimum(z, residual, math.sqrt(self._variation(z)), optimal)
        if design.F is not None:
            free = np.linalg.lstsq(design.F, b - design.A[0] @ z)[0]
            found = found._replace(unknowns=np.append(z, free))
        return found, lambda: dof + design.free_space.shape[1]

    def _iterate(self, mu: float, start: Array, data: Array) -> tuple[Array, bool]:
        """Return z for each row of data, and whether the first has converged."""
        design, (lefts, values, rights) = self.design, self.design.svd
        assert design.constraints is not None
        shape, lower, upper = design.shape, design.constraints.lower[0], design.constraints.upper[0]
        threshold, coupling = SHRINKAGE * self.range, COUPLING / max(shape) ** 2
        coupling *= max(SMALL_MU * self.mu_scale / mu, 1) ** 0.5
        gain = 2 * values / (2 * values**2 + coupling * mu * max(design.gains) / threshold)
        beta, back = _times([u.T for u in lefts], data), [vh.T for vh in rights]

        def fitted(y: Array) -> Array:
            return y + _times(back, gain * (beta - values * _times(rights, y))).reshape(y.shape)

        def shrunk(y: Array) -> Array:
            return y * (1 - threshold / np.maximum(np.sqrt((y * y).sum(axis=0)), threshold))

        closed_forms: list[Callable[[Array], Array]] = [shrunk, fitted]
        if np.isfinite([lower, upper]).any():
            closed_forms.append(lambda y: np.clip(y, lower, upper))
        sides = zip(self.weights, shape, strict=True)
        waves = (4 * (w * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2 for w, n in sides)
        spectrum = reduce(np.add.outer, waves) + coupling * (len(closed_forms) - 1)
        z = np.broadcast_to(start[: self.size].reshape(shape), (len(data), *shape))
        # Each copy is kept plus its multiplier. Those of the nearest μ are the best start.
        copies = [self._gradient(z), z, z][: len(closed_forms)]
        if self._copies:
            copies = self._copies[nearest(self._copies, mu)]
            copies = [copies[0][:, : len(data)], *(copy[: len(data)] for copy in copies[1:])]
        axes, before, converged = range(1, len(shape) + 1), 0.0, False
        for count in range(1, MAX_STEPS + 1):
            best = [f(copy) for f, copy in zip(closed_forms, copies, strict=True)]
            first, *others = (2 * own - copy for own, copy in zip(best, copies, strict=True))
            load = self._gradient_transposed(first) + coupling * sum(others)
            z = scipy.fft.idctn(scipy.fft.dctn(load, axes=axes) / spectrum, axes=axes)
            targets = zip(copies, (self._gradient(z), z, z), best, strict=False)
            copies = [copy + RELAXATION * (target - own) for copy, target, own in targets]
            if not count % STRIDE:
                change, before = max(norm(z[0] - before), norm(z[0] - best[-1][0])), z[0]
                if converged := change <= TOLERANCES[len(shape)] * norm(z[0]):
                    break
        if len(data) > 1:
            self._copies[mu] = copies
        return np.clip(z, lower, upper), bool(converged)


class PlateauPath(VariationPath):
    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        design = self.design
        lam, target = mu * design.gains[0] / 2, project_out(design.free_space, b)
        z, dof, optimal = design.fused_lasso.minimise(lam, target, start[: self.size])
        return self._solved(z, b, optimal, float(dof))
