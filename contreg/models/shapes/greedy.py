"""Finding features one at a time, each polished off the grid together with those before it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array
from ...linear.problem import SmallProblem
from ...solver.bases.bsplines import BSplines
from .profiles import CENTRES, Profile
from .setting import Setting

# The price of a degree of freedom, in noise variances: in choosing μ, and in choosing a model.
PRICE_OF_SMOOTHING, PRICE_OF_MODEL = 4.0, 7.0
# The background has at least so many spans, and so many for each degree of freedom of x.
SPANS, SPANS_PER_FREEDOM = 48, 1.5
# The values of μ/γ₁² that it may take; the first stands for ∞.
SMOOTHINGS = np.append(1e8, 10.0 ** np.arange(1, -15, -0.5))
# Polishing ends after so many steps, or at a gain of so few variances; or, for a model that plainly
# does not fit, of this share of its excess.
MAX_STEPS, SLIGHT_GAIN, SLIGHT_SHARE = 25, 0.05, 0.003
# So many of the proposals for a new feature take so many of those steps, and the best all.
POLISHED, TRIAL_STEPS = 3, 8
# A search ends after so many features in a row that do not help.
PATIENCE = 2
# Derivatives by the parameters take this step, and no parameter's own step exceeds the second.
STEP, LONGEST_STEP = 1e-6, 1.0
# A column is dependent on those before it if this share of it is left.
DEPENDENT = 1e-10
_STEPS = STEP * np.eye(8, k=1)

Part = tuple[Profile, Array]


@dataclass(frozen=True, eq=False)
class State:
    """Some features, the background's smoothing as an index, and the score of the two."""

    parts: tuple[Part, ...]
    smoothing: int
    score: float


def with_slopes(part: Part, points: Array = CENTRES) -> Array:
    """Return the profile's means, and then their derivative by each parameter, as rows."""
    profile, parameters = part
    moved = parameters[:, None] + _STEPS[: len(parameters), : len(parameters) + 1]
    means = profile.means(moved, points)
    means[1:] = (means[1:] - means[0]) / STEP
    return means


def _orthonormal(columns: Array) -> Array:
    """Return orthonormal columns with the same span, and zeros for those that add nothing."""
    if columns.ndim == 2 and 0 < columns.shape[1] <= len(columns):  # spare NumPy's checks
        r, factors, *_ = scipy.linalg.lapack.dgeqrf(columns)
        q = scipy.linalg.lapack.dorgqr(r, factors)[0]
    else:
        q, r = np.linalg.qr(columns)
    sizes = np.sqrt((columns * columns).sum(axis=-2))[..., : q.shape[-1]]
    return q * (np.abs(np.diagonal(r, axis1=-2, axis2=-1)) > DEPENDENT * sizes)[..., None, :]


class Greedy:
    """The search over a background that is smooth to this `order`, or over none.

    In the background's own modes, fitting it just damps each row. With `positive`, no feature
    may point down. All is in units of the noise.
    """

    def __init__(self, setting: Setting, order: int | None, positive: bool = False) -> None:
        self.setting, self.order, self.positive = setting, order, positive
        problem = setting.on_cells
        self.background: Any = np.empty((len(CENTRES), 0))
        self.splines, self.L = None, np.empty((0, 0))
        if order is not None:
            spans = max(SPANS, int(SPANS_PER_FREEDOM * setting.plain.freedom))
            self.splines = BSplines(np.linspace(0, 1, spans + 1), 3)
            self.background = self.splines.values(0, CENTRES).toarray()
            self.L = np.asarray(np.linalg.qr(self.splines.roughness(order).toarray(), mode="r"))
        A = setting.on_points(len(CENTRES))
        own = SmallProblem(A @ self.background, problem.free, self.L if order else None)
        factors = own.factors
        self.fixed, self.determined = factors.null_left.shape[1], not factors.blind.shape[1]
        whole = np.linalg.qr(np.hstack([factors.null_left, factors.left]), mode="complete")[0]
        self.rotation = whole[:, self.fixed :].T
        self.b = self.rotation @ problem.b[0] / setting.deviation
        self.unit = float(factors.gamma[0] ** 2) if len(factors.gamma) else 1.0
        squares = np.pad(factors.gamma**2 / self.unit, (0, len(self.b) - len(factors.gamma)))
        self.damping = 1 / (1 + squares / SMOOTHINGS[: None if order else 1, None])
        self._starts: dict[Profile, tuple[Array, Array]] = {}
        self._on_points: dict[int, Array] = {}

    def _images(self, parts: Sequence[Part], slopes: bool = False) -> Array:
        """Return the image of each part as a column; with `slopes`, followed by theirs."""
        images = [np.empty((0, len(self.b)))]
        for profile, values in parts:
            points = profile.points(values)
            if len(points) not in self._on_points:
                self._on_points[len(points)] = (
                    self.setting.on_points(len(points)).T @ self.rotation.T
                )
            rows = (
                with_slopes((profile, values), points)
                if slopes
                else profile.means(values, points)[None]
            )
            images.append(rows @ self._on_points[len(points)])
        return np.concatenate(images).T

    def scored(self, parts: Sequence[Part]) -> State:
        """Choose the smoothing for these features."""
        roots, columns = np.sqrt(self.damping), self._images(parts)
        rest, freedom = roots * self.b, self.fixed + (1 - self.damping).sum(axis=1)
        if self.positive:
            rest = rest - columns @ self._amplitudes(columns, self.b)
            freedom = freedom + len(parts)
        elif parts:
            q = _orthonormal(roots[..., None] * columns)
            rest = rest - (q @ (rest[:, None] @ q).swapaxes(1, 2))[..., 0]
            freedom = freedom + (self.damping * (q * q).sum(axis=2)).sum(axis=1)
        misfit = (self.damping * rest**2).sum(axis=1)
        best = int(np.argmin(misfit + PRICE_OF_SMOOTHING * freedom))
        freedom = freedom[best] + sum(len(values) for _, values in parts)
        return State(tuple(parts), best, float(misfit[best] + PRICE_OF_MODEL * freedom))

    def _amplitudes(self, columns: Array, b: Array) -> Array:
        if not columns.size:
            return np.zeros(columns.shape[1])
        sizes = np.sqrt((columns * columns).sum(axis=0)) + 1e-300
        if self.positive:
            return scipy.optimize.nnls(columns / sizes, b, maxiter=100 * len(sizes))[0] / sizes
        return np.linalg.lstsq(columns / sizes, b, rcond=DEPENDENT)[0] / sizes

    def polished(self, state: State, steps: int = MAX_STEPS) -> State:
        """Fit positions and widths by Levenberg–Marquardt, with the amplitudes projected out."""
        if not state.parts:
            return state
        root = np.sqrt(self.damping[state.smoothing])
        b, profiles = root * self.b, [p for p, _ in state.parts]
        counts = [len(values) for _, values in state.parts]
        splits, owner = np.cumsum(counts)[:-1], np.repeat(np.arange(len(counts)), counts)
        own = np.append(0, splits) + np.arange(len(counts))  # the rows of the profiles themselves
        slopes = np.delete(np.arange(sum(counts) + len(counts)), own)
        lower, upper = np.vstack([profile.limits for profile in profiles]).T

        spans = list(map(slice, [0, *splits], [*splits, None]))

        def parts_at(values: Array) -> list[Part]:
            return [(profile, values[span]) for profile, span in zip(profiles, spans, strict=True)]

        def evaluate(values: Array) -> tuple[float, Array, Array, Array]:
            images = root[:, None] * self._images(parts_at(values), slopes=True)
            amplitudes = self._amplitudes(columns := images[:, own], b)
            rest = b - columns @ amplitudes
            return rest @ rest, rest, columns, images[:, slopes] * amplitudes[owner]

        values, caution = np.concatenate([values for _, values in state.parts]), 1e-3
        misfit, rest, columns, jacobian = evaluate(values)
        for _ in range(steps):
            slope = rest @ jacobian
            jacobian = jacobian * ~(
                ((values <= lower) & (slope < 0)) | ((values >= upper) & (slope > 0))
            )
            q = _orthonormal(columns)
            projected = jacobian - q @ (q.T @ jacobian)
            hessian, slope = projected.T @ projected, rest @ projected
            hessian.flat[:: len(values) + 1] += caution * hessian.diagonal() + 1e-6
            step = scipy.linalg.lapack.dgesv(hessian, slope)[2]
            if not step @ slope > max(SLIGHT_GAIN, SLIGHT_SHARE * (misfit - len(b))):
                break
            step /= max(1, np.abs(step).max() / LONGEST_STEP)
            moved = np.minimum(np.maximum(values + step, lower), upper)
            if (trial := evaluate(moved))[0] < misfit:
                values, (misfit, rest, columns, jacobian) = moved, trial
                caution = max(caution / 8, 1e-9)
            else:
                caution = 10 * caution + 1e-3
        polished = self.scored(parts_at(values))
        return min(polished, state, key=score_of)

    def _proposals(self, state: State, profile: Profile) -> Iterator[Part]:
        """Yield the start that lowers the objective most, at this smoothing and at larger ones.

        A background that has bent to follow a feature would hide it.
        """
        parameters, images = self.setting.starts(profile)
        if profile not in self._starts:
            starts = self.rotation @ images
            self._starts[profile] = starts, self.damping @ starts**2
        starts, squares = self._starts[profile]
        # Without a background, peaks may still move and widen.
        known, seen = self._images(state.parts, slopes=self.positive), set()
        for smoothing in {max(state.smoothing - back, 0) for back in (0, 3, 7, len(SMOOTHINGS))}:
            root = np.sqrt(self.damping[smoothing])
            q, b = _orthonormal(root[:, None] * known), root * self.b
            shares = (root * np.vstack([b - q @ (b @ q), q.T])) @ starts
            left = np.maximum(squares[smoothing] - (shares[1:] ** 2).sum(axis=0), 0)
            gains = shares[0] / np.sqrt(left + 1e-13 * squares[smoothing] + 1e-300)
            if (best := int(np.argmax(gains if self.positive else np.abs(gains)))) not in seen:
                seen.add(best)
                yield profile, parameters[:, best]

    def _grown(self, state: State, profiles: Sequence[Profile]) -> State:
        options = [
            min(
                (self.scored([*state.parts, new]) for new in self._proposals(state, p)),
                key=score_of,
            )
            for p in profiles
        ]
        options = sorted(options, key=score_of)[:POLISHED]
        for i, (profile, values) in enumerate(state.parts if self.positive else ()):
            # The greedy step alone misses close pairs, so each peak is also tried as two.
            shift = np.exp(values[1]) * np.eye(len(values))[0] * 0.8
            narrower = values - 0.5 * np.eye(len(values))[1]
            halves = [
                (profile, np.clip(narrower + side * shift, *profile.limits.T)) for side in (-1, 1)
            ]
            options.append(self.scored([*state.parts[:i], *halves, *state.parts[i + 1 :]]))
        return self.polished(
            min((self.polished(one, TRIAL_STEPS) for one in options), key=score_of)
        )

    def search(self, profiles: Sequence[Profile], most: int) -> list[State]:
        """Return the best state for each number of features that was reached, from none."""
        states = [self.scored([])]
        while len(states) <= most and len(self.b) > 4 * len(states):
            since_best = len(states) - 1 - int(np.argmin([s.score for s in states]))
            if since_best >= PATIENCE - self.positive:
                break
            states.append(self._grown(states[-1], profiles))
        # A feature that was taken early may be of no use beside the later ones.
        for count in range(len(states) - 1, 1, -1):
            parts = states[count].parts
            fewer = min(
                (self.scored(parts[:i] + parts[i + 1 :]) for i in range(count)), key=score_of
            )
            states[count - 1] = min(states[count - 1], self.polished(fewer), key=score_of)
        return states


def score_of(state: State) -> float:
    return state.score
