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
DRAWS = 60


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
            weights = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=30 * len(gaps))[
                0
            ]
            if (slack := 1 - system[-1] @ weights) > EPS:
                y = y + scale * (normals @ weights) / slack
                held = np.linalg.qr(normals[:, weights > 0])[0]
                top = top - (top @ held) @ held.T
        return scipy.linalg.solve_triangular(self.r, y, check_finite=False) / self.sizes, float(
            (top**2).sum()
        )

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


def model_of(search: Greedy, state: State, name: str) -> Model:
    setting, problem, observations = (
        search.setting,
        search.setting.on_cells,
        search.setting.observations,
    )
    linear = _LinearPart(search, state.parts, state.smoothing)
    unknowns, freedom = linear.solve()
    coefficients, amplitudes, free = linear.split(unknowns)
    x = wrap(setting.domain, linear.function(unknowns))
    rest = problem.b[0] - setting.operator.image(x._pieces) - problem.free @ free

    # The Gaussian approximation in the positions and widths, with the linear part projected out.
    slopes = np.vstack(
        [
            np.empty((0, len(CENTRES))),
            *(a * with_slopes(p)[1:] for p, a in zip(state.parts, amplitudes, strict=True)),
        ]
    )
    jacobian = np.pad(
        problem.A @ slopes.T / setting.deviation, [(0, len(linear.q) - linear.rows), (0, 0)]
    )
    shared = linear.q.T @ jacobian
    vague = np.concatenate([[], *(VAGUE[: len(values)] for _, values in state.parts)])
    jacobian = np.vstack([jacobian - linear.q @ shared, np.diag(1 / vague)])
    spread = np.linalg.inv(np.linalg.qr(jacobian, mode="r"))
    splits = np.cumsum([len(values) for _, values in state.parts])[:-1]

    def posterior() -> Ensemble:
        rng, members, frees = np.random.default_rng(0), [], []
        for normal in rng.standard_normal((DRAWS, len(spread))):
            moves = zip(state.parts, np.split(spread @ normal, splits), strict=False)
            moved = _LinearPart(
                search, [(p, np.clip(v + h, *p.limits.T)) for (p, v), h in moves], state.smoothing
            )
            draw = moved.solve(
                rng.standard_normal(len(moved.b))
                * (np.arange(len(moved.b)) < len(moved.b) - len(moved.r))
            )[0]
            members.append(moved.function(draw))
            frees.append(moved.split(draw)[2] - free)
        return Ensemble(
            x._pieces, setting.bounds, np.transpose(frees) / math.sqrt(DRAWS), "", members
        )

    def features() -> list[Feature]:
        both = np.hstack([np.eye(len(shared)), shared @ spread])
        errors = linear.split(
            norm(scipy.linalg.solve_triangular(linear.r, both), axis=1) / linear.sizes
        )[1]
        sizes = map(Estimate, amplitudes, errors)
        found = map(partial(_feature, setting), state.parts, sizes, np.split(spread, splits))
        return sorted(
            (f for f in found if f.size.value), key=lambda feature: feature.position.value
        )

    def again(mu: float) -> Any:
        raise ValueError(
            "this model's features depend on its mu; solve again with a penalty's order"
        )

    length = float(np.ptp(setting.ends))
    stretch = length ** (2 * (search.order or 0) - 1)  # from the penalty in z to that in t
    # What one more Gauss–Newton step would change.
    step = spread @ (spread.T @ (rest @ jacobian[: linear.rows] / setting.deviation))
    accuracy = norm(
        step @ slopes
        - linear.cells
        @ (scipy.linalg.solve_triangular(linear.r, shared @ step) / linear.sizes)[
            : linear.cells.shape[1]
        ]
    )
    solution = setting.plain._with(
        x=x,
        free=free,
        mu=linear.mu * setting.deviation**2 * stretch if state.smoothing else math.inf,
        residual_norm=math.hypot(norm(rest), problem.outside[0]),
        penalty_norm=float(norm(search.L @ coefficients)) / math.sqrt(stretch),
        freedom=freedom + len(spread),
        accuracy=float(
            min(
                max(accuracy / (norm(linear.cells @ unknowns[: linear.cells.shape[1]]) or 1), EPS),
                1,
            )
        ),
        concerns=(),
        fit=Later(partial(observations.fitted, x, free)),
        notes=Later(
            lambda: tuple(
                pile_ups(x, observations.kernel._starts_at_centre(observations.some_points))
            )
        ),
        modes=None,
        posterior=Later(posterior),
        predictor=partial(observations.predict, x, free),
        again=again,
    )
    return Model(name, solution, cache(features))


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
    slopes = (
        np.array([profile.width(values + h) - width for h in 1e-3 * np.eye(len(values))]) / 1e-3
    )
    return Feature(
        profile.kind, position, size, Estimate(length * width, length * norm(slopes @ spread))
    )
