"""The problem without bounds, on ever larger bases, by the cheapest route that each allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._arrays import EPS, Array, adjoint, along_each, norm
from ...errors import UnreachableNoiseError
from ...functions.legendre import Space
from ...functions.tensor import on_each
from ...regularization import rules
from ...regularization.gsvd import decompose
from ...regularization.spectrum import Spectrum
from ..level import BLIND
from .energy import Energy
from .iterative import Iterative
from .reduced import Dense, Factored, Reduced, Small, thin

DEGREES = {2: (8, 12, 18, 27, 40, 60, 90, 135, 200, 300), 3: (4, 6, 8, 12, 16, 24, 36, 54, 80)}
# A dense problem may have so many unknowns. Where iterating is possible, it may also take only so
# many operations.
MAX_DENSE, CHEAP_WORK = 4200, 2e9
# A direct solution that changes by less than this has a μ that a finer basis will not alter.
NEARLY_SETTLED = 3e-2
# Pretending to this many samples of a known variance makes the rules take that variance as given.
MANY = 10**7


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solution on one basis. Where the noise cannot be reached, it is the spectrum alone."""

    spectrum: Spectrum
    choice: rules.Choice
    spaces: Sequence[Space] = ()
    coordinates: Array | None = None
    residual: float = math.nan
    penalty: float = math.nan
    unknowns: int = 0
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Linear:
    """`density` is the noise per mode of data given as a function, and None for samples."""

    asked: rules.Request
    order: int
    weight: float
    real: bool
    density: float | None

    def white(self, spectrum: Spectrum) -> Spectrum:
        if self.density is None:
            return spectrum
        count = MANY + len(spectrum.gamma)
        return replace(spectrum, outside=np.array([max(self.density, EPS * spectrum.total[0] / 16) * math.sqrt(MANY)]), count=count)

    def _filter(
        self, spectrum: Spectrum, spaces: Sequence[Space], synthesize: Callable[[Array], Array], unknowns: int
    ) -> Attempt:
        choice = rules.choose(spectrum, self.asked, self.white(spectrum))
        if not choice.reached:
            return Attempt(spectrum, choice)
        kept = spectrum.factors(choice.mu, choice.terms)
        filtered = kept * spectrum.beta / spectrum.gamma
        residual = float(spectrum.residual_norm(kept)[0])
        return Attempt(spectrum, choice, spaces, synthesize(filtered), residual, float(norm(filtered)), unknowns)

    def _direct(
        self, small: Small, null: int, spaces: Sequence[Space], synthesize: Callable[[Array], Array]
    ) -> Attempt:
        small = small.real() if self.real else small
        factors = decompose(small.matrix, null=null)
        if factors.blind.shape[1]:
            raise ValueError(BLIND)
        b = small.b[None]
        spectrum = factors.spectrum(b, small.outside, small.count)
        return self._filter(spectrum, spaces, lambda f: synthesize(factors.solution(b, f)[0]), small.matrix.shape[1])

    def _separable(self, reduced: Reduced) -> Factored | None:
        """Return the problem if it stays a Kronecker product under the choice of `real`."""
        if not isinstance(reduced, Factored):
            return None
        if not self.real:
            return reduced
        if any(np.iscomplexobj(matrix) for matrix in reduced.matrices):
            return None
        if not np.iscomplexobj(reduced.B):
            return reduced
        outside = math.hypot(reduced.outside, norm(reduced.B.imag))
        return replace(reduced, B=reduced.B.real, outside=outside, count=2 * reduced.count)

    def identity(self, reduced: Reduced) -> Iterator[Attempt]:
        """Yield solutions under the penalty ‖x‖²; just one, where that is exact."""
        gain, spaces = math.sqrt(self.weight), reduced.spaces
        if (separable := self._separable(reduced)) is not None:
            yield self._diagonal(separable, gain)
            return
        if isinstance(reduced, Dense):
            right, core = reduced.right, reduced.core
            if self.real and np.iscomplexobj(right):
                flat = right.reshape(-1, right.shape[-1])
                real = thin(np.hstack([flat.real, flat.imag]))[0]
                right, core = real.reshape(*right.shape[:-1], -1), core._replace(matrix=core.matrix @ adjoint(flat) @ real)
            yield self._direct(core._replace(matrix=core.matrix / gain), 0, spaces, lambda z: right @ z / gain)
            return
        spans = [adjoint(thin(np.vstack([m.real, m.imag]) if self.real else m)[2]) for m in reduced.matrices]
        largest = max(span.shape[1] for span in spans)
        fits = math.prod(span.shape[1] for span in spans) <= MAX_DENSE // 2
        for n in [largest] if fits else DEGREES[len(spans)]:
            bases = [span[:, :n] for span in spans]
            shape = [basis.shape[1] for basis in bases]
            if math.prod(shape) > MAX_DENSE:
                return
            small = reduced.small(bases)

            def synthesize(z: Array, bases: list[Array] = bases, shape: list[int] = shape) -> Array:
                return along_each(bases, z.reshape(shape)) / gain

            yield self._direct(small._replace(matrix=small.matrix / gain), 0, spaces, synthesize)

    def _diagonal(self, reduced: Factored, gain: float) -> Attempt:
        lefts, sigmas, rights = zip(*map(thin, reduced.matrices), strict=True)
        B, outside = reduced.rotated(lefts)
        gamma = reduce(np.multiply.outer, sigmas).ravel() / gain
        order = np.argsort(-gamma)
        kept, weak = np.split(order, [(gamma > EPS * gamma.max(initial=0)).sum()])
        total, outside = math.hypot(norm(B), outside), math.hypot(outside, norm(B.ravel()[weak]))
        spectrum = Spectrum(gamma[kept], B.ravel()[None, kept], np.array([outside]), np.array([total]), reduced.count, 0)

        def synthesize(filtered: Array) -> Array:
            z = np.zeros(B.size, filtered.dtype)
            z[kept] = filtered[0] / gain
            return along_each(map(adjoint, rights), z.reshape(B.shape))

        return self._filter(spectrum, reduced.spaces, synthesize, B.size)

    def derivatives(self, reduced: Reduced) -> Iterator[Attempt]:
        """Yield solutions under a penalty on derivatives, for ever higher degrees."""
        ends = [space.edges[[0, -1]] for space in reduced.spaces]
        separable = None if self.asked.truncated else self._separable(reduced)
        attempts: list[Attempt] = []
        fixed = None
        for n in DEGREES[len(ends)]:
            if n <= self.order + 1:
                continue
            energy = Energy(ends, n, self.order, self.weight)
            parts = zip(energy.spaces, energy.bases, reduced.spaces, strict=True)
            bases = [own.convert(basis, space) for own, basis, space in parts]
            size, rows = n ** len(ends), reduced.rows(bases)
            cheap = size * rows * min(size, rows) + (self.order > 1) * size**3 / 30 <= CHEAP_WORK
            if size <= MAX_DENSE and (cheap or separable is None):
                small = reduced.small(bases)
                attempt = self._direct(
                    small._replace(matrix=energy.whiten(small.matrix)),
                    int((~energy.penalized).sum()),
                    energy.spaces,
                    lambda unknowns, e=energy: along_each(e.bases, e.colour(unknowns)),  # type: ignore[misc]
                )
                if attempts and change(attempts[-1], attempt) < NEARLY_SETTLED:
                    fixed = attempt
            elif separable is None:
                return
            else:
                attempt = self._iterate(separable, energy, bases, attempts[-1], fixed)
            attempts = [attempt]
            yield attempt

    def _iterate(
        self, reduced: Factored, energy: Energy, bases: Sequence[Array], last: Attempt, fixed: Attempt | None
    ) -> Attempt:
        start = np.zeros(energy.shape)
        if last.coordinates is not None:
            start = on_each(Space.convert, last.coordinates, last.spaces, energy.spaces)
            start = along_each(map(adjoint, energy.bases), start)
        solver, asked = Iterative(reduced, energy, bases, start), self.asked
        spectrum = solver.spectrum() if fixed is None else fixed.spectrum
        choice = rules.choose(spectrum, asked, self.white(spectrum)) if fixed is None else fixed.choice
        if not choice.reached:
            return Attempt(spectrum, choice)
        mu = choice.first_mu or 0.0
        if asked.rule == "discrepancy" and asked.noise is not None:
            guess = last.choice.first_mu if last.choice.reached else mu
            try:
                mu = rules.match_residual(solver.residual_norm, asked.eta * asked.noise, guess or mu, spectrum, 1e-7)
            except UnreachableNoiseError:
                return Attempt(spectrum, replace(choice, mu=np.array([np.nan])))
        used = float(np.clip(mu, 1e-26 * spectrum.unit, rules.STIFFEST * spectrum.unit))
        z = solver.solve(used)
        return Attempt(
            spectrum,
            replace(choice, mu=np.array([mu])),
            energy.spaces,
            along_each(energy.bases, z),
            solver.residual_norm(used),
            math.sqrt(abs(np.vdot(z, energy.apply(z)))),
            z.size,
            solver.converged,
        )


def change(old: Attempt, new: Attempt) -> float:
    """Return the relative L² distance between two solutions; 1 if either is missing."""
    if old.coordinates is None or new.coordinates is None:
        return 1.0
    gap = new.coordinates - on_each(Space.convert, old.coordinates, old.spaces, new.spaces)
    return float(norm(gap) / (norm(new.coordinates) or 1))
