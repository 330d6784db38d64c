"""`solve` on a grid that the user chooses, through the same machinery as the continuous path."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import OptionError
from ..functions import piecewise
from ..functions.legendre import Space, polynomials
from ..functions.piecewise import Pieces
from ..operators.kernel import Kernel
from ..operators.sampled import Combiner, SampledKernel
from ..results.solution import Solution
from ..solving.details import LiveDetails
from ..solving.observing import observe, unit_noises
from ..solving.options import SolveOptions
from ..tikhonov.bases.basis import Basis, BasisSequence
from ..tikhonov.bases.polynomial import PolynomialBasis, complete_basis, spanned_basis
from ..tikhonov.bases.singular import row_space
from ..tikhonov.bases.spline import SplineBasis
from ..tikhonov.model import PenalizedModel
from ..tikhonov.observations.curves import CurveObservations
from ..tikhonov.observations.function import FunctionObservations
from ..tikhonov.observations.projectors import FunctionProjector
from ..tikhonov.observations.reduced import ReducedOperator
from ..tikhonov.observations.samples import SampleObservations
from ..tikhonov.penalty import ResolvedPenalty, resolve_penalty
from ..tikhonov.refine import Solver
from ..tikhonov.setup import check_penalty
from .cells import StepFunctions, cell_penalty
from .graph import GraphScheme
from .schemes import Discretization, coordinates

# The first so many Legendre terms of the data are taken to hold all of their signal.
SIGNAL_TERMS = 64


@dataclass(frozen=True, eq=False)
class GridProjector(FunctionProjector):
    """A grid's view of a function.

    What the grid misses of the noise counts towards the residual, so that the same noise norm
    serves on every grid. What it misses of the signal is the scheme's error, and does not.
    """

    noise: float = np.inf

    def project(self, g: Pieces) -> tuple[Array, Array]:
        smooth = Space(self.space.edges[[0, -1]], SIGNAL_TERMS)
        rough = piecewise.add(g, smooth.pieces(-smooth.project(g)))
        missed = self.space.distance(rough, self.space.project(rough))
        return self.space.project(g)[None], np.array([missed if missed < self.noise else 0.0])

    def to_legendre(self, count: int) -> Array:
        if count >= self.space.size:
            return np.eye(self.space.size)
        return np.linalg.qr(self.space.project(polynomials(self.space.edges, count)))[0].T

    def legendre_of(self, g: Pieces, coefficients: Array) -> Array:
        return self.to_legendre(len(coefficients)) @ self.space.project(g)


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionOnGrid(FunctionObservations):
    """Function data, with the grid's matrix in the place of the operator."""

    grid: Discretization
    noise: float

    residual_is_noise = False

    def _sharing_key(self, terms: int) -> None:
        return None

    def _source(self) -> ReducedOperator:
        grid, space, s_space = self.grid, self.grid._space, self.grid._s_grid[0]
        F = np.column_stack([np.empty((grid.n, 0)), *map(s_space.project, self.terms)])
        A = coordinates(space, coordinates(s_space, grid.matrix).T).T
        return self._operator(space, A, F, GridProjector(s_space, noise=self.noise))


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledOnGrid(SampledKernel):
    """The grid's rows in the place of the kernel's."""

    grid: Discretization

    @property
    def width(self) -> int:
        return self.grid.n

    def combine(
        self, combiner: Combiner, space: Space | None = None, index: Array | None = None
    ) -> tuple[Space, Array, Any]:
        space = self.grid._space
        matrix, extra = combiner(self.grid._rows(self.v if index is None else self.v[index]))
        A, F = np.split(matrix, [space.size], axis=1)
        return space, coordinates(space, A.T).T, (F, extra)


def _on_grid(own: Any, grid: Discretization, noise: float | None) -> CurveObservations:
    if isinstance(own, SampleObservations):
        K, s, v, domain, tol = (getattr(own.sampled, f.name) for f in fields(SampledKernel)[:5])
        return own.changed(sampled=SampledOnGrid(K, s, v, domain, tol, shared=False, grid=grid))
    noise = np.inf if noise is None else noise
    return FunctionOnGrid(
        kernel=own.kernel, data=own.data, free=own.free, real=own.real, grid=grid, noise=noise
    )


def _basis(grid: Discretization, penalty: ResolvedPenalty, span: Array | None) -> Basis:
    space = grid._space
    if space.n > 1 or (penalty.gain and not penalty.order):
        if space.n <= penalty.order:
            raise ValueError(
                f"a penalty of order {penalty.order} needs n above that, not {space.n}"
            )
        if span is None:
            return complete_basis(space, penalty)
        return spanned_basis(space, span, penalty)
    L = cell_penalty(space, grid._sites, penalty).toarray() / np.sqrt(space.weights)
    if span is None:
        return PolynomialBasis(space, penalty, np.eye(space.size), L)
    return PolynomialBasis(space, penalty, span, L @ span)


def solve(
    K: Kernel, data: Any, n: int, scheme: str | GraphScheme = "galerkin", **options: Any
) -> Solution:
    """Discretize on n points, and then regularize. The options are those of `contreg.solve`.

    x is constant in each cell, or for ``"gauss"`` a polynomial. μ is on the continuous scale.
    `accuracy` refers to the discrete minimiser, and says nothing of the grid's error.

    Parameters
    ----------
    K
        A `Kernel`.
    data
        A function or `Samples`.
    n
        The number of points.
    scheme
        How to discretize.
    **options
        Such as `penalty`, `noise` and `bounds`.

    Returns
    -------
    Solution
        With x as a function of t.

    Examples
    --------
    >>> problem = cr.problems.gravity()
    >>> solution = cr.discrete.solve(problem.kernel, problem.data, 64, mu=1e-10)
    >>> round(solution.error(problem.solution), 2)
    0.02
    """
    chosen, grid = SolveOptions.given(options), Discretization(K, n, scheme)
    if not chosen.penalty_kind.is_quadratic:
        name = chosen.penalty_kind.name
        raise OptionError("penalty", f"a grid does not take {name}; use contreg.solve")
    chosen.refuse(
        ("weights", "robust", "examples", "constraints"), "needs contreg.solve, not a grid"
    )
    if getattr(data, "bins", None) is not None:
        raise ValueError("a grid takes no binned samples; use contreg.solve")
    space, bounds, observations = grid._space, chosen.x_range, observe(K, data, chosen)
    if bounds and scheme == "gauss":
        raise ValueError('a polynomial cannot be held within bounds; use scheme="galerkin"')
    mu_rule = chosen.mu_rule(unit_noises(observations.data))
    observations = _on_grid(observations, grid, mu_rule.noise)

    def projected(f: Pieces) -> Pieces:
        return space.pieces(space.project(f))

    penalty = resolve_penalty(chosen.penalty, K.t, chosen.prior)
    check_penalty(penalty, chosen.wants_real, bool(bounds))
    prior = penalty.prior and projected(penalty.prior)
    penalty = replace(penalty, unpenalized=tuple(map(projected, penalty.unpenalized)), prior=prior)
    span = row_space(observations.operator(space).on(space)) if chosen.basis == "singular" else None
    cells = None
    if bounds:
        steps, L = StepFunctions(space, grid._sites), cell_penalty(space, grid._sites, penalty)
        cells = BasisSequence([SplineBasis(steps, L, None, penalty, bounds)])
    bases = BasisSequence([_basis(grid, penalty, span)])
    solver = Solver(observations, penalty.source, bases, bounds, cells)
    return LiveDetails(PenalizedModel.solve(solver, mu_rule), chosen).announced()
