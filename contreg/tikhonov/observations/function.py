"""Data given as a function of s: Kx is observed over a whole interval, in the L² norm."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ..._arrays import Array, adjoint, fingerprint, split_parts
from ...functions.fun import Fun, as_fun, from_coordinates
from ...functions.legendre import Space, hull, space_of
from ...functions.piecewise import Pieces, add, merge_edges
from ...matrix.gsvd import Decomposition, decompose, project_out
from ...matrix.problem import Data, Design, SmallProblem
from ...matrix.spectrum import Spectrum
from ...operators.kernel import Kernel
from ...operators.rough import SAME_KINK, Mesher, typical_rows
from ...operators.singular_value_expansion import Expansion
from .curves import CurveObservations
from .function_noise import could_be_noise, sigma_of_function
from .projectors import FunctionProjector
from .reduced import ReducedOperator

# A basis of this size resolves all the coefficients from which the noise is estimated.
AMPLE_TERMS = 340


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionObservations(CurveObservations):
    kernel: Kernel
    data: Fun

    fine_terms = 512  # each term takes a double integral
    residual_is_noise: ClassVar = True  # on a grid, it holds the error of the scheme too

    @cached_property
    def terms(self) -> list[Pieces]:
        return [as_fun(term, self.data.domain, "a free term")._pieces for term in self.free.shapes]

    @property
    def complex_data(self) -> bool:
        return self.data._pieces.coefs.dtype.kind == "c"

    @property
    def kernel_error(self) -> float:
        return self.kernel._formula.tol or 0.0

    @property
    def some_points(self) -> Array:
        return typical_rows(self.data.domain)

    def _sharing_key(self, terms: int) -> Hashable:
        arrays = [array for term in self.terms for array in term]
        return fingerprint(self.free_bounds, *arrays), self.real, self.complex_data

    @property
    def _rough(self) -> Any:
        return self.kernel._analysis

    def _source(self) -> ReducedOperator | Mesher:
        analysis = self.kernel._analysis
        if not isinstance(analysis, Expansion):
            return analysis
        projector = FunctionProjector(analysis.s_space, analysis.left)
        return self._with_free_terms(analysis.t_space, analysis.right.T, projector)

    def _kinks(self) -> Array:
        return self._rough.kinks

    def _panels(self, count: int, kinks: Array, order: int) -> Array:
        edges = super()._panels(count, kinks, order)
        if order:
            return edges
        crowded = self.cached(("crowded", count), partial(self._rough.crowded, count))
        return merge_edges(edges, crowded, SAME_KINK * np.ptp(edges))

    def _integrate(self, space: Space) -> ReducedOperator:
        s_space, matrix = self._rough.galerkin(space)
        return self._with_free_terms(space, matrix, FunctionProjector(s_space))

    def _with_free_terms(
        self, space: Space, A: Array, projector: FunctionProjector
    ) -> ReducedOperator:
        """Widen the projector until it holds the free terms too."""
        F = A[:, :0].real
        if self.terms:
            wide = hull(projector.space, *map(space_of, self.terms))
            F = np.stack([wide.project(f) for f in self.terms], axis=1)
            if projector.Q is None:
                A, projector = projector.space.convert(A, wide), FunctionProjector(wide)
            else:
                left = projector.space.convert(projector.Q, wide)
                Q = np.linalg.qr(np.hstack([left, F]))[0]
                A, F, projector = adjoint(Q) @ left @ A, adjoint(Q) @ F, FunctionProjector(wide, Q)
        return self._operator(space, A, F, projector)

    def projected(self, projector: Any, curves: Array) -> Data:
        b, outside_norm = self._memo(projector, lambda: projector.project(self.data._pieces))
        return Data(b, outside_norm, b.shape[1])

    def problem(self, basis: Any, curves: Array, space: Space | None) -> SmallProblem:
        problem = super().problem(basis, curves, space)
        key = ("sigma", basis.penalty.key, min(basis.space.size, AMPLE_TERMS))
        sigma = partial(self._memo, key, lambda: self._sigma(basis, problem, self.operator(space)))
        return replace(problem, data=problem.data._replace(sigma=sigma))

    def _sigma(self, basis: Any, problem: SmallProblem, operator: ReducedOperator) -> Array:
        """Estimate the noise in each mode. It is 0 if what the fit leaves cannot be noise."""
        g = self.data._pieces
        spectrum_of = partial(self._as_samples, basis, problem.design, operator)
        level = sigma_of_function([space_of(g)], space_of(g).project(g), spectrum_of)
        if not self.residual_is_noise:
            return level
        return level if could_be_noise(self._residual(problem, operator, level), g) else 0 * level

    def _residual(self, problem: SmallProblem, operator: ReducedOperator, sigma: Array) -> Pieces:
        """Return the data less their likeliest fit, if their noise has this level."""
        factors, b = problem.design.factors, problem.data.b[0]
        spectrum = problem.spectrum
        f = spectrum.filter(spectrum.noise_at_level(sigma).mu)[0]
        rows = b - project_out(factors.null_left, b) + factors.left @ (f * spectrum.beta[0])
        rows = operator.unsplit(rows + problem.design.prior_image)
        projector = operator.projector
        return add(self.data._pieces, projector.space.pieces(-projector.coordinates(rows)))

    def _as_samples(
        self, basis: Any, design: Design, operator: ReducedOperator, coefficients: Array
    ) -> Spectrum:
        """Return the spectrum that the data would have if these coefficients were all of them."""
        stacked: Any = split_parts if operator.split else np.asarray
        projector, count = operator.projector, len(coefficients)

        def factor() -> tuple[Array, Decomposition]:
            own = design.factors
            scale = own.gamma[0] if len(own.gamma) else 1.0
            prior = design.prior_image + np.zeros(len(own.left))
            model = np.column_stack([prior, own.left * own.gamma, scale * own.null_left])
            rows = stacked(projector.to_legendre(count) @ operator.unsplit(model))
            return rows[:, 0], decompose(rows[:, 1:], null=own.null_left.shape[1])

        prior, factors = self.cached(("legendre", design, count), factor)
        b = stacked(projector.legendre_of(self.data._pieces, coefficients)) - prior
        return factors.spectrum(b[None], 0.0, len(b))

    def fitted(self, x: Any, free: Array, space: Space | None = None) -> Fun:
        operator = self.operator(space)
        b, projector = operator.image(x._pieces) + operator.F @ free, operator.projector
        coordinates = projector.coordinates(operator.unsplit(b))
        return from_coordinates(self.data.domain, projector.space, coordinates)
