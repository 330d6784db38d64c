"""From the features that a search found to a `Solution`, within the bounds and with its errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import scipy

from ..._arrays import EPS, Array, norm
from ...functions import piecewise
from ...functions.domain import to_t
from ...functions.fun import wrap
from ...functions.legendre import Space
from ...functions.piecewise import Pieces
from ...functions.roots import clipped
from ...results.estimate import Estimate
from ...results.notes import pile_ups
from ...results.posterior import Ensemble
from ...results.shapes import Feature
from ...results.solution import Later
from .greedy import SMOOTHINGS, Greedy, Part, State, with_slopes
from .profiles import CENTRES
from .setting import Model

# x is interpolated by so many terms on panels that end at these multiples of each width.
TERMS, WIDTHS = 10, np.array([0, 1, 2, 3, 4.5, 6.5, 10, 16, 32, 64, 128])
# The bounds are imposed at every so many cells, and what is left between them is cut off.
CHECKED = 4
# What the data leave wholly open, about a position, ln(width) and any others, is taken to be this.
VAGUE = np.array([0.1, 0.8, 0.8])
# A band takes so many draws, and the error of a width takes differences of this size.
DRAWS, NUDGE = 60, 1e-3


class _LinearPart:
    """The fit of the background, free terms and amplitudes, with the features held still."""

    def __init__(self, search: Greedy, parts: Sequence[Part], smoothing: int) -> None:
        setting, problem = search.setting, search.setting.on_cells
        assert problem.free is not None
        self.search, self.parts, self.rows = search, parts, len(problem.A)
        self.mu = search.unit * SMOOTHINGS[smoothing]
        self.cells = np.column_stack([search.background, *(p.means(values) for p, values in parts)])
        data = np.hstack([problem.A @ self.cells, problem.free]) / setting.deviation
        rough = np.pad(
            math.sqrt(self.mu) * search.L, [(0, 0), (0, data.shape[1] - search.L.shape[1])]
        )
        self.sizes = norm(np.vstack([data, rough]), axis=0) + 1e-300
        # A trace of ridge keeps features that coincide from growing without limit.
        ridge = 1e3 * EPS * np.eye(len(self.sizes))
        self.q, self.r = np.linalg.qr(np.vstack([data / self.sizes, rough / self.sizes, ridge]))
        self.b = np.pad(problem.b[0] / setting.deviation, (0, len(self.q) - self.rows))

    def _constraints(self) -> tuple[Array, Array]:
        """Return G and h, for G·unknowns ≥ h."""
        search, extra = self.search, len(self.sizes) - self.cells.shape[1]
        lower, upper = search.setting.bounds or (-np.inf, np.inf)
        near = [int(v[0] * len(CENTRES)) + side for _, v in self.parts for side in (-1, 1)]
        values = self.cells[
            np.clip([*range(0, len(CENTRES), CHECKED), len(CENTRES), *near], 0, len(CENTRES) - 1)
        ]
        blocks = [
            (np.eye(len(self.parts)) if search.positive else values, lower),
            (-values, -upper),
        ]
        blocks = [(G, bound) for G, bound in blocks if np.isfinite(bound)]
        G = np.vstack([values[:0], *(G for G, _ in blocks)])
        h = np.concatenate([[], *(np.full(len(G), bound) for G, bound in blocks)])
        return np.pad(G, [(0, 0), (0, extra)]), h

    def solve(self, noise: Array | float = 0.0) -> tuple[Array, float]:
        """Return the unknowns and their freedom, at the feasible point nearest the fit."""
        y, (G, h) = (self.b + noise) @ self.q, self._constraints()
        normals = scipy.linalg.solve_triangular(
            self.r, (G / self.sizes).T, trans="T", check_finite=False
        )
        lengths = norm(normals, axis=0)
        used = lengths > 1e-200
        normals, gaps = normals[:, used] / lengths[used], (h - y @ normals)[used] / lengths[used]
        top = self.q[: self.rows]
        if gaps.max(initial=0) > 0:
            # Lawson and Hanson's least-distance problem.
            scale = gaps.max()
            system = np.vstack([normals, gaps / scale])
            last = np.eye(len(system))[-1]
            weights = scipy.optimize.nnls(system, last, maxiter=30 * len(gaps))[0]
            if (slack := 1 - system[-1] @ weights) > EPS:
                y = y + scale * (normals @ weights) / slack
                held = np.linalg.qr(normals[:, weights > 0])[0]
                top = top - (top @ held) @ held.T
        return self.unknowns(y), float((top**2).sum())

    def unknowns(self, y: Array) -> Array:
        """Return the unknowns whose fit is ``q @ y``, for a vector or for columns."""
        return (scipy.linalg.solve_triangular(self.r, y, check_finite=False).T / self.sizes).T

    def on_cells(self, unknowns: Array) -> Array:
        return self.cells @ unknowns[: self.cells.shape[1]]

    def split(self, unknowns: Array) -> list[Array]:
        """Return the background's coefficients, the amplitudes, and the free coefficients."""
        return np.split(unknowns, [self.search.background.shape[1], self.cells.shape[1]])

    def function(self, unknowns: Array) -> Pieces:
        splines, (coefficients, amplitudes, _) = self.search.splines, self.split(unknowns)
        breaks = np.array([values[0] for p, values in self.parts if not p.has_width])
        edges = piecewise.merge_edges(np.array([0.0, 1.0]), breaks)
        marks = [
            v[0] + np.exp(v[1]) * np.append(WIDTHS, -WIDTHS) for p, v in self.parts if p.has_width
        ]
        edges = piecewise.merge_edges(
            edges, splines.space.edges if splines else np.linspace(0, 1, 9)
        )
        space = Space(
            piecewise.merge_edges(edges, np.concatenate([[], *marks]), 2e-4), TERMS if marks else 4
        )
        values = np.zeros(space.size)
        if splines:
            values += splines.space.values(splines.synthesis @ coefficients, space.nodes)
        for (profile, parameters), amplitude in zip(self.parts, amplitudes, strict=True):
            values += amplitude * profile(space.nodes, parameters)
        edges = np.interp(space.edges, [0, 1], self.search.setting.ends)
        return clipped(
            Pieces(edges, space.pieces(space.from_values(values)).coefs), self.search.setting.bounds
        )


class _Fitted:
    """The best linear part, and the Gaussian approximation in the positions and widths.

    `spread` times standard normal numbers moves those, with the linear part projected out.
    """

    def __init__(self, search: Greedy, state: State) -> None:
        self.search, self.state, self.setting = search, state, search.setting
        linear = self.linear = _LinearPart(search, state.parts, state.smoothing)
        self.unknowns, self.freedom = linear.solve()
        self.coefficients, self.amplitudes, self.free = linear.split(self.unknowns)
        self.x = linear.function(self.unknowns)
        pairs = zip(state.parts, self.amplitudes, strict=True)
        self.slopes = np.vstack([amplitude * with_slopes(part)[1:] for part, amplitude in pairs])
        jacobian = self.setting.on_points(len(CENTRES)) @ self.slopes.T
        jacobian = np.pad(jacobian, [(0, len(linear.q) - linear.rows), (0, 0)])
        self.shared = linear.q.T @ jacobian
        vague = np.concatenate([VAGUE[: len(values)] for _, values in state.parts])
        self.jacobian = np.vstack([jacobian - linear.q @ self.shared, np.diag(1 / vague)])
        self.spread = np.linalg.inv(np.linalg.qr(self.jacobian, mode="r"))

    def _by_part(self, rows: Array) -> list[Array]:
        return np.split(rows, np.cumsum([len(values) for _, values in self.state.parts])[:-1])

    def posterior(self, draws: int = DRAWS, seed: int = 0) -> Ensemble:
        rng, members, frees = np.random.default_rng(seed), [], []
        for normal in rng.standard_normal((min(draws, DRAWS), len(self.spread))):
            moves = zip(self.state.parts, self._by_part(self.spread @ normal), strict=True)
            parts = [(p, np.clip(values + move, *p.limits.T)) for (p, values), move in moves]
            moved = _LinearPart(self.search, parts, self.state.smoothing)
            noise = rng.standard_normal(len(moved.b))
            noise[-len(moved.r) :] = 0  # the rows of the ridge
            draw = moved.solve(noise)[0]
            members.append(moved.function(draw))
            frees.append(moved.split(draw)[2] - self.free)
        free = np.transpose(frees) / math.sqrt(len(members))
        return Ensemble(self.x, self.setting.bounds, free, "", members)

    def features(self) -> list[Feature]:
        both = np.hstack([np.eye(len(self.shared)), self.shared @ self.spread])
        errors = self.linear.split(norm(self.linear.unknowns(both), axis=1))[1]
        sizes, spreads = map(Estimate, self.amplitudes, errors), self._by_part(self.spread)
        found = map(partial(_feature, self.setting), self.state.parts, sizes, spreads)
        return sorted((f for f in found if f.size.value), key=lambda f: f.position.value)

    def accuracy(self, rest: Array) -> float:
        """Return how much one more Gauss–Newton step on this residual would change x."""
        linear, slope = self.linear, rest @ self.jacobian[: len(rest)] / self.setting.deviation
        step = self.spread @ (self.spread.T @ slope)
        change = norm(step @ self.slopes - linear.on_cells(linear.unknowns(self.shared @ step)))
        return float(np.clip(change / (norm(linear.on_cells(self.unknowns)) or 1), EPS, 1))


def model_of(search: Greedy, state: State, name: str) -> Model:
    fitted, setting = _Fitted(search, state), search.setting
    problem, observations = setting.on_cells, setting.observations
    x, free = wrap(setting.domain, fitted.x), fitted.free
    rest = problem.b[0] - setting.operator.image(fitted.x) - problem.free @ free
    # From the penalty in z to that in t.
    stretch = float(np.ptp(setting.ends)) ** (2 * (search.order or 0) - 1)

    def notes() -> tuple[str, ...]:
        return tuple(pile_ups(x, observations.kernel._starts_at_centre(observations.some_points)))

    def again(mu: float) -> Any:
        raise ValueError(
            "this model's features depend on its mu; solve again with a penalty's order"
        )

    solution = setting.plain._with(
        x=x,
        free=free,
        mu=fitted.linear.mu * setting.deviation**2 * stretch if state.smoothing else math.inf,
        residual_norm=math.hypot(norm(rest), problem.outside[0]),
        penalty_norm=float(norm(search.L @ fitted.coefficients)) / math.sqrt(stretch),
        freedom=fitted.freedom + len(fitted.spread),
        accuracy=fitted.accuracy(rest),
        concerns=(),
        fit=Later(partial(observations.fitted, x, free)),
        notes=Later(notes),
        modes=None,
        posterior=Later(fitted.posterior),
        predictor=partial(observations.predict, x, free),
        again=again,
    )
    return Model(name, solution, fitted.posterior, cache(fitted.features))


def _feature(setting: Any, part: Part, size: Estimate, spread: Array) -> Feature:
    """Return a part in the units of t. `spread` has a row for each of its parameters."""
    (profile, values), length = part, float(np.ptp(setting.ends))
    t = float(to_t(setting.domain, np.interp(values[0], [0, 1], setting.ends)))
    position = Estimate(t, length * norm(spread[0]) * (t if setting.domain.log else 1))
    if profile.kind == "kink":
        size = Estimate(size.value / length, size.error / length)
    if not profile.has_width:
        return Feature(profile.kind, position, size)
    width = profile.width(values)
    slopes = np.array([profile.width(values + h) - width for h in NUDGE * np.eye(len(values))])
    return Feature(
        profile.kind,
        position,
        size,
        Estimate(length * width, length * norm(slopes @ spread) / NUDGE),
    )
