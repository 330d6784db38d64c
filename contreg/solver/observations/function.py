"""Data given as a function of s: the image is observed over a whole interval."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Array, adjoint, fingerprint, split_parts
from ...functions.fun import Fun, as_fun, from_coordinates
from ...functions.legendre import Space, hull, space_of
from ...functions.piecewise import merge_edges
from ...linear.gsvd import Decomposition, decompose
from ...linear.problem import SmallProblem
from ...linear.spectrum import Spectrum
from ...operators.kernel import Kernel
from ...operators.rough import SAME_KINK, Rough, typical_rows
from ...operators.singular_value_expansion import Expansion
from .curves import Compressed, CurveObservations
from .frames import FunctionFrame
from .free import FreeTerms
from .function_noise import noise_per_mode

# A basis of this size resolves all that the reading of the noise looks at.
AMPLE_SIZE = 340


class FunctionObservations(CurveObservations):
    spline_size = 512
    _finest: Compressed | None = None

    def __init__(self, kernel: Kernel, data: Fun, free: FreeTerms, real: bool) -> None:
        super().__init__(kernel, free, real, data._pieces.coefs.dtype.kind == "c")
        self.data, self._ample_deviation = data, None
        self.terms = [as_fun(term, data.domain, "a free term")._pieces for term in free.terms]
        self.key = fingerprint(*(array for f in self.terms for array in f))

    @property
    def some_points(self) -> Array:
        return typical_rows(self.data.domain)

    def as_real(self) -> CurveObservations:
        return FunctionObservations(self.kernel, self.data, self.free, True)

    def _source(self) -> Compressed | Rough:
        analysis = self.kernel._analysis
        if not isinstance(analysis, Expansion):
            return analysis
        frame = FunctionFrame(analysis.s_space, analysis.left)
        return self._with_free_terms(analysis.t_space, analysis.right.T, frame)

    def _own_kinks(self) -> Array:
        assert self.rough is not None
        return self.rough.kinks

    def _panels(self, count: int, kinks: Array, order: int) -> Array:
        edges = super()._panels(count, kinks, order)
        if order or not self.rough:
            return edges
        crowded = self.kept(("crowded", count), partial(self.rough.crowded, count))
        return merge_edges(edges, crowded, SAME_KINK * np.ptp(edges))

    def _integrate(self, space: Space) -> Compressed:
        assert self.rough is not None
        s_space, matrix = self.rough.galerkin(space)
        return self._with_free_terms(space, matrix, FunctionFrame(s_space))

    def _with_free_terms(self, space: Space, A: Array, frame: FunctionFrame) -> Compressed:
        """Widen the frame until it holds the free terms too."""
        if not self.terms:
            return self._finished(space, A, A[:, :0].real, frame)
        wide = hull(frame.space, *map(space_of, self.terms))
        free = np.stack([wide.project(f) for f in self.terms], axis=1)
        if frame.left is None:
            return self._finished(space, frame.space.convert(A, wide), free, FunctionFrame(wide))
        left = frame.space.convert(frame.left, wide)
        q = np.linalg.qr(np.hstack([left, free]))[0]
        return self._finished(
            space, adjoint(q) @ left @ A, adjoint(q) @ free, FunctionFrame(wide, q)
        )

    def with_data(self, problem: SmallProblem, operator: Compressed, rows: Array) -> SmallProblem:
        if self._finest is None or operator.space.size > self._finest.space.size:
            self._finest = operator
        key = ("data", id(operator.frame))
        if key not in self._own:
            self._own[key] = *operator.frame.project(self.data._pieces), operator.frame
        return problem.with_data(*self._own[key][:2])

    def problem(self, basis: Any, rows: Array, estimates: bool, guide: Any) -> SmallProblem:
        problem = super().problem(basis, rows, estimates, guide)
        if not estimates or guide is not None:
            return problem
        deviation: Any = self._ample_deviation
        if deviation is None:
            g, frame = self.data._pieces, self.operator_for(basis, None).frame
            space = space_of(g)
            spectrum_of = partial(self._through_window, problem, frame)
            deviation = np.array([noise_per_mode([space], space.project(g), spectrum_of)])
            self._ample_deviation = deviation if basis.space.size >= AMPLE_SIZE else None
        return replace(problem, deviation=deviation)

    def _through_window(self, problem: SmallProblem, frame: Any, coefficients: Array) -> Spectrum:
        """Return the spectrum that the data would have if these coefficients were samples."""
        tidy: Any = split_parts if problem.split else np.asarray

        def factor() -> tuple[Array, Decomposition]:
            own = problem.factors
            unit = own.gamma[0] if len(own.gamma) else 1.0
            shift = problem.shift + np.zeros(len(own.left))
            model = np.column_stack([shift, own.left * own.gamma, unit * own.null_left])
            seen = tidy(frame.window(len(coefficients)) @ problem.unsplit(model))
            return seen[:, 0], decompose(seen[:, 1:], null=own.null_left.shape[1])

        shift, factors = problem.once(("window", len(coefficients)), factor)
        seen = tidy(frame.through_window(self.data._pieces, coefficients))
        return factors.spectrum((seen - shift)[None], 0.0, None)

    def fitted(self, x: Any, free: Array) -> Fun:
        operator = self._finest
        assert operator is not None
        rows = operator.problem.unsplit(operator.image(x._pieces) + operator.problem.free @ free)
        frame = operator.frame
        return from_coordinates(self.data.domain, frame.space, frame.coordinates(rows))
