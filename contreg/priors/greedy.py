"""The search for features: x = a smooth background + Σ aₖ·φₖ(z; θₖ).

Features are added one at a time, as in orthogonal matching pursuit: the next is the one, from a
grid of starts, whose image lowers the objective most. After each, `gauss_newton` fits all positions
and widths θ, with the amplitudes a and the background projected out (variable projection, with the
Jacobian of Kaufman, BIT 15, 1975). The number of features is the one of least `score`.

The rows are rotated into the background's generalized singular basis, and divided by σ. There the
best background at a given μ leaves the share dᵢ = 1 − fᵢ of row i, so projecting it out only
multiplies that row by √dᵢ. The search ignores bounds on x, but can keep every amplitude to one
sign.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import Array, triangle
from .._memo import Memo
from ..matrix.gauss_newton import CHI2_TOLERANCE, gauss_newton
from ..matrix.gsvd import decompose
from ..matrix.risk import MU_STEP, risk, score
from ..matrix.subproblems import nonnegative_fit
from ..matrix.tolerances import MAX_ITERATIONS, MIN_PIVOT, SOLVER_ERROR
from ..tikhonov.bases.bsplines import BSplines
from .images import Atom
from .profiles import Profile
from .reduced_problem import ReducedProblem

# The background has at least this many spans, and more if x has more degrees of freedom.
MIN_SPANS = 48
# The values of μ/γ₁² that it may take, down to the limit of double precision. The first stands for
# ∞. A larger one leaves a solve under bounds so few digits that rounding shows in its dof.
LAMBDAS = np.append(1 / SOLVER_ERROR, MU_STEP ** np.arange(2, -30, -1))
# Rival proposals get this many Gauss–Newton steps, and only the best of them goes on to converge.
TRIAL_STEPS = 8
# The prior standard deviations of a position, of ln(width) and of a shape, where data say nothing.
PRIOR_SCALES = np.array([0.1, 0.8, 0.8])


class ScoredFeatures(NamedTuple):
    """Some features, the index of the background's μ in LAMBDAS, and the score of the two."""

    score: float
    atoms: tuple[Atom, ...]
    smoothing: int


def best_of(*states: ScoredFeatures) -> ScoredFeatures:
    return min(states, key=lambda state: state.score)


class _FeatureFit(NamedTuple):
    objective: float
    atoms: tuple[Atom, ...]
    residual: Array
    columns: Array
    slopes: Array

    @property
    def variance(self) -> float:
        """Where the model plainly does not fit yet, its misfit takes the place of the noise."""
        return max(1, self.objective / len(self.residual))


def _orthonormal(columns: Array) -> Array:
    """Return orthonormal columns with the same span, and zeros for those that add nothing."""
    if columns.ndim == 2 and 0 < columns.shape[1] <= len(columns):  # spare NumPy's checks
        r, factors, *_ = scipy.linalg.lapack.dgeqrf(columns)
        q = scipy.linalg.lapack.dorgqr(r, factors)[0]
    else:
        q, r = np.linalg.qr(columns)
    sizes = np.sqrt((columns * columns).sum(axis=-2))[..., : q.shape[-1]]
    return q * (np.abs(np.diagonal(r, axis1=-2, axis2=-1)) > MIN_PIVOT * sizes)[..., None, :]


class FeatureSearch:
    """Over a background whose derivative of this `order` is penalized, or over none.

    With a `sign` of 1 or −1, every amplitude has that sign.
    """

    def __init__(self, reduced: ReducedProblem, order: int | None, sign: int = 0) -> None:
        self.reduced, self.order, self.sign = reduced, order, sign
        operator, self.splines = reduced.operator, None
        self.A, self.L = operator.A[:, :0], np.empty((0, 0))
        if order is not None:
            spans = max(MIN_SPANS, int(1.5 * reduced.plain.dof))
            self.splines = BSplines(reduced.images.to_u(np.linspace(0, 1, spans + 1)), 3)
            self.A = operator.on(self.splines.space) @ self.splines.synthesis
            self.L = triangle(self.splines.derivative(order).toarray())
        factors = decompose(self.A, self.L if order else None, F=operator.F)
        gamma, self.null = factors.gamma, factors.null_left.shape[1]
        self.unique = not factors.common_null.shape[1]
        rotation = np.linalg.qr(np.hstack([factors.null_left, factors.left]), mode="complete")[0]
        self.rotation = rotation[:, self.null :].T / reduced.plain.sigma
        self.b = self.rotation @ reduced.data.b[0]
        self.mu_scale = float(gamma[0] ** 2) if len(gamma) else 1.0
        gamma2 = np.pad(gamma**2 / self.mu_scale, (0, len(self.b) - len(gamma)))
        self.d = 1 / (1 + gamma2 / LAMBDAS[: None if order else 1, None])  # a row for each μ
        self._rotated_starts = Memo()

    def _images(self, atoms: tuple[Atom, ...], slopes: bool = False) -> Array:
        return self.rotation @ self.reduced.images.of_atoms(atoms, slopes)

    def _amplitudes(self, columns: Array, b: Array) -> Array:
        if not columns.size:
            return np.zeros(columns.shape[1])
        scales = (self.sign or 1) * (np.sqrt((columns * columns).sum(axis=0)) + 1e-300)
        if not self.sign:
            return np.linalg.lstsq(columns / scales, b, rcond=MIN_PIVOT)[0] / scales
        sizes = nonnegative_fit(columns / scales, b)
        return 0 * scales if sizes is None else sizes / scales

    def scored(self, *atoms: Atom) -> ScoredFeatures:
        """Choose the background's μ for these features, by the least risk."""
        roots, columns = np.sqrt(self.d), self._images(atoms)
        residual, dof = roots * self.b, self.null + (1 - self.d).sum(axis=1)
        if self.sign:  # then there is no background
            residual, dof = residual - columns @ self._amplitudes(columns, self.b), dof + len(atoms)
        elif atoms:
            q = _orthonormal(roots[..., None] * columns)
            residual = residual - (q @ (residual[:, None] @ q).swapaxes(1, 2))[..., 0]
            dof = dof + (self.d * (q * q).sum(axis=2)).sum(axis=1)
        chi2 = (self.d * residual**2).sum(axis=1)  # the residual has one factor √d already
        best = int(np.argmin(risk(chi2, dof, LAMBDAS[: len(dof)])))
        total = dof[best] + sum(len(atom.parameters) for atom in atoms)
        return ScoredFeatures(float(score(chi2[best], total)), atoms, best)

    def refined(self, state: ScoredFeatures, max_steps: int = MAX_ITERATIONS) -> ScoredFeatures:
        """Fit all positions and widths, at the state's μ."""
        if not state.atoms:
            return state
        root, profiles = np.sqrt(self.d[state.smoothing]), [atom.profile for atom in state.atoms]
        counts = [len(atom.parameters) for atom in state.atoms]
        ends, owner = np.cumsum(counts), np.repeat(np.arange(len(counts)), counts)
        is_slope = np.concatenate([np.arange(count + 1) > 0 for count in counts])
        b, prior = root * self.b, np.concatenate([PRIOR_SCALES[:count] for count in counts]) ** -2

        def evaluate(theta: Array) -> _FeatureFit:
            parts = zip(profiles, counts, ends, strict=True)
            atoms = tuple(Atom(profile, theta[end - n : end]) for profile, n, end in parts)
            images = root[:, None] * self._images(atoms, slopes=True)
            amplitudes = self._amplitudes(columns := images[:, ~is_slope], b)
            residual, slopes = b - columns @ amplitudes, images[:, is_slope] * amplitudes[owner]
            return _FeatureFit(residual @ residual, atoms, residual, columns, slopes)

        def step_from(point: _FeatureFit, moving: Array) -> tuple[Array, float]:
            q, J = _orthonormal(point.columns), point.slopes * moving
            J = J - q @ (q.T @ J)
            hessian, slope = J.T @ J, point.residual @ J
            # Levenberg's damping keeps the step of an undetermined parameter to its prior scale.
            hessian.flat[:: len(slope) + 1] += prior * point.variance
            step = scipy.linalg.lapack.dgesv(hessian, slope)[2]
            return step / max(1, np.abs(step).max()), step @ slope

        def tolerance(point: _FeatureFit) -> float:
            return CHI2_TOLERANCE * point.variance

        start = np.concatenate([atom.parameters for atom in state.atoms])
        limits = np.hstack([profile.ranges for profile in profiles])
        point = gauss_newton(evaluate, step_from, start, tolerance, limits, max_steps)[0]
        return best_of(self.scored(*point.atoms), state)

    def _proposals(self, state: ScoredFeatures, profile: Profile) -> Iterator[ScoredFeatures]:
        """Add the start that lowers the objective most: at the state's μ, and at μ = ∞.

        A background that has bent to follow a feature would hide it.
        """
        parameters, images = self.reduced.images.starts(profile)
        starts = self._rotated_starts(profile, lambda: self.rotation @ images)
        # Without a background, the peaks so far may still move and widen.
        known = self._images(state.atoms, slopes=bool(self.sign))
        for smoothing in {0, state.smoothing}:
            d = self.d[smoothing]
            q, b = _orthonormal(np.sqrt(d)[:, None] * known), np.sqrt(d) * self.b
            overlaps = (np.sqrt(d) * np.vstack([b - q @ (b @ q), q.T])) @ starts
            squares = d @ starts**2
            new = np.maximum(squares - (overlaps[1:] ** 2).sum(axis=0), 0) + 1e-13 * squares
            gains = overlaps[0] / np.sqrt(new + 1e-300)
            best = np.argmax(self.sign * gains if self.sign else np.abs(gains))
            yield self.scored(*state.atoms, Atom(profile, parameters[:, best]))

    def _splits(self, state: ScoredFeatures) -> Iterator[ScoredFeatures]:
        """Try each peak as two narrower ones. The greedy step alone misses close pairs."""
        for i, (profile, theta) in enumerate(state.atoms):
            position, log_width = np.eye(len(theta))[:2]
            # Two such Gaussians have the mean and the variance of the one.
            narrower, shift = theta + np.log(0.6) * log_width, 0.8 * np.exp(theta[1]) * position
            halves = narrower - shift, narrower + shift
            pair = (Atom(profile, np.clip(half, *profile.ranges)) for half in halves)
            yield self.scored(*state.atoms[:i], *pair, *state.atoms[i + 1 :])

    def extended(self, state: ScoredFeatures, profiles: Sequence[Profile]) -> ScoredFeatures:
        """Return the best state with one more feature."""
        trials = [best_of(*self._proposals(state, profile)) for profile in profiles]
        trials += self._splits(state) if self.sign else ()
        return self.refined(best_of(*(self.refined(one, TRIAL_STEPS) for one in trials)))

    def run(self, profiles: Sequence[Profile], most: int) -> list[ScoredFeatures]:
        """Return the best state for each number of features that was reached, from one upwards."""
        states = [self.scored()]
        # A box takes two jumps, so on a background the search goes on after one that did not help.
        patience = 1 if self.sign else 2
        while len(states) <= most and len(self.b) > 4 * len(states):
            if not any(state is best_of(*states) for state in states[-patience:]):
                break
            states.append(self.extended(states[-1], profiles))
        # Backward elimination: a feature that was taken early may be of no use beside later ones.
        for count in range(len(states) - 1, 1, -1):
            atoms = states[count].atoms
            fewer = best_of(*(self.scored(*atoms[:i], *atoms[i + 1 :]) for i in range(count)))
            states[count - 1] = best_of(states[count - 1], self.refined(fewer))
        return states[1:]
