"""`solve_system`: several unknown functions, from data sets that each see some of them.

Each unknown is a spline, as under bounds. Their designs side by side are one small problem (see
`matrix.blocks`), which `matrix.fit` solves and `matrix.sampling` draws from. The splines are halved
until no unknown changes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, as_list, norm, positive
from .._threads import on_one_thread
from ..errors import OptionError, RegularizationWarning, ResolutionWarning, warn
from ..functions.domain import require_finite, require_same
from ..functions.fun import Fun
from ..matrix.blocks import BlockMus, Blocks
from ..matrix.fit import Fit
from ..matrix.sampling import covariance_root, draw_on_path, normal_draws
from ..matrix.tolerances import SOLVER_ERROR
from ..matrix.white_noise import noise_level
from ..operators.kernel import Kernel
from ..posterior.statistics import Posterior, free_root
from ..results.details import StoredDetails
from ..results.solution import Solution
from ..tikhonov.bases.knots import SplineSequence
from ..tikhonov.bases.spline import TOLERANCE, SplineBasis
from ..tikhonov.bounds import UNBOUNDED
from ..tikhonov.constraints import NO_CONSTRAINTS
from ..tikhonov.draws import Draws
from ..tikhonov.model import DRAWS, EXCESS, PRIOR_SHARE, Modes
from ..tikhonov.penalty import resolve_penalty
from .equations import Equation, blocks_of, equations_of
from .notes.residuals import NO_FIT
from .options import SolveOptions

MAX_UNKNOWNS = 6
# The first splines have 40 spans, and each level halves them. The μs are chosen on the second.
CHOOSING_LEVEL, MAX_LEVEL = 1, 3
# Two unknowns are confused if one's part in the data is in doubt by this share of its size.
CONFUSED = 0.5


@dataclass(frozen=True, eq=False)
class Stage:
    """The system in one level of splines. Without `given` μs, they are chosen."""

    equations: Sequence[Equation]
    unknowns: Sequence[tuple[Any, SplineSequence]]  # the interval and the splines of each
    level: int
    given: BlockMus | None

    @cached_property
    def bases(self) -> list[Any]:
        return [splines.at(self.level) for _, splines in self.unknowns]

    @cached_property
    def blocks(self) -> Blocks:
        return blocks_of(self.equations, self.bases)

    @cached_property
    def mus(self) -> BlockMus:
        return self.given or self.blocks.choose_mus()

    @cached_property
    def fit(self) -> Fit:
        return self.blocks.fit(self.mus.chosen)

    def draws_of(self, j: int, z: Array) -> Draws:
        basis, parts = self.bases[j], self.blocks.parts
        coordinates = basis.coordinates(self.blocks.units[j] * z[parts[j]])
        return Draws(basis.spaces, coordinates, z[parts[-1]])

    @cached_property
    def xs(self) -> list[Fun]:
        return [
            self.bases[j].function(t, self.draws_of(j, self.fit.unknowns.T).coordinates[:, 0])
            for j, (t, _) in enumerate(self.unknowns)
        ]

    @cached_property
    def free(self) -> list[Array]:
        ends = np.cumsum([one.first.free_count for one in self.equations])
        return np.split(self.fit.unknowns[0, self.blocks.parts[-1]], ends)[:-1]

    def for_each_set(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        pairs = zip(self.equations, self.free, strict=True)
        return [method(one, self.xs, free, *arguments) for one, free in pairs]

    def draws(self) -> Array:
        """Return draws of all unknowns, as `PenalizedModel` makes them for one."""
        problem = self.blocks.problem(self.mus.least, self.blocks.is_bounded)
        z, sigma = self.fit.unknowns, noise_level(self.fit.spectrum, 0, 0.0)
        rng = np.random.default_rng(0)
        if self.blocks.is_bounded:
            path, mus = problem.path(0, z[0], 1.0), np.full(DRAWS, PRIOR_SHARE)
            return draw_on_path(problem.design, path, mus, sigma, rng)
        root = covariance_root(problem.design, 1.0, sigma, full=True)
        return z.T + root @ normal_draws(root, DRAWS, rng, exact=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemDetails(StoredDetails):
    predict: Any
    with_mu: Any

    def limits(self, *arguments: Any) -> Any:
        raise ValueError(
            "limits need one unknown, since the others could take any part of the data"
        )

    def stored(self) -> dict[str, Any]:
        return {k: v for k, v in super().stored().items() if k not in ("predict", "with_mu")}


@on_one_thread
def solve_system(
    kernels: Sequence[Sequence[Kernel | None]],
    data: Sequence[Any],
    *,
    penalty: Any = 2,
    bounds: Any = None,
    prior: Any = None,
    mu: Any = None,
    free: Sequence[Sequence[Any]] = (),
    tol: float | None = None,
) -> list[Solution]:
    """Minimise Σᵢ ‖Σⱼ Kᵢⱼxⱼ − gᵢ‖²/σᵢ² + Σⱼ μⱼ‖Lⱼxⱼ‖² over several real functions xⱼ.

    Parameters
    ----------
    kernels
        A row for each data set, with a `Kernel` or None for each unknown. The kernels of a column
        share their interval of t.
    data
        `Samples` or a function for each row. Each is weighted by its own noise. A function is
        sampled at even points.
    penalty, bounds, prior
        As for `solve`: one value for all unknowns, or a list with one for each. A penalty is the
        order of a derivative, or a `Penalty`.
    mu
        A list with the μ of each unknown. By default they are chosen together from the data.
    free
        A list of free terms for each data set.
    tol
        How near the exact minimiser each unknown must be, relative, in L².

    Returns
    -------
    list of Solution
        One for each unknown. Its band includes what the others leave uncertain. Its data, fit,
        noise and free terms are lists, as for several data sets in `solve`.

    Raises
    ------
    ValueError
        If the data and the penalties cannot tell two unknowns apart.

    Examples
    --------
    >>> V, s = cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, 1)), np.linspace(0, 1, 100)
    >>> parts = V.apply(np.cos, s), V.apply(np.exp, s)
    >>> data = [cr.Samples(s, cr.add_noise(g, 1e-3, rng=0)) for g in (sum(parts), parts[1])]
    >>> first, second = cr.solve_system([[V, V], [None, V]], data)
    >>> first.error(np.cos) < 0.02, second.error(np.exp) < 0.02
    (True, True)
    """
    about_x = {"penalty": penalty, "bounds": bounds, "prior": prior, "tol": tol}
    columns = _columns(kernels, data)
    each = {name: _each(value, name, len(columns)) for name, value in about_x.items()}
    options = [SolveOptions(**{name: each[name][j] for name in each}) for j in range(len(columns))]
    unknowns = list(map(_unknown, columns, options))
    mus = None
    if mu is not None:
        given = np.array([positive(one, "mu") for one in _each(mu, "mu", len(columns))])
        mus = BlockMus(chosen=given, least=given)

    rough = Stage(equations_of(kernels, data, free), unknowns, 0, mus)
    _refuse_exchanges(rough.blocks)
    several = len(rough.equations) > 1
    equations = rough.for_each_set(Equation.with_level_of) if several else rough.equations
    stages = [Stage(equations, unknowns, CHOOSING_LEVEL, mus)]
    for level in range(CHOOSING_LEVEL + 1, MAX_LEVEL + 1):
        stages.append(Stage(equations, unknowns, level, stages[0].mus))
        pairs = zip(stages[-1].xs, stages[-2].xs, strict=True)
        changes = np.array([(new - old).norm() / (new.norm() or 1) for new, old in pairs])
        if changes.max() < (tol or TOLERANCE):
            break
    if changes.max() > (tol or SplineBasis.acceptable_change):
        fault = f"unknown {changes.argmax()} still changed by {changes.max():.0e}"
        warn(f"{fault} in the finest splines; it may be too sharp for them", ResolutionWarning)
    again = partial(solve_system, kernels, data, free=free, **about_x)
    return _solutions(stages[-1], stages[-2], changes, options, again, mu is None)


def _columns(kernels: Any, data: Any) -> list[list[Kernel]]:
    """Return the kernels of each unknown."""
    rows = [row for row in as_list(kernels) if isinstance(row, list | tuple)]
    if not isinstance(data, list | tuple) or len(data) != len(rows) or len({*map(len, rows)}) != 1:
        raise ValueError(
            "give a list of data sets, and for each a row with an entry for each unknown"
        )
    if not all(K is None or isinstance(K, Kernel) for row in rows for K in row):
        raise TypeError("each entry of a system is a Kernel of one variable, or None")
    columns = [list(filter(None, column)) for column in zip(*rows, strict=True)]
    if not (0 < len(columns) <= MAX_UNKNOWNS and all(columns) and all(map(any, rows))):
        raise ValueError(
            f"a system has 1 to {MAX_UNKNOWNS} unknowns, and a kernel in each row and column"
        )
    return columns


def _each(value: Any, name: str, count: int) -> list[Any]:
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise OptionError(name, f"{name} is one value for all unknowns, or a list of {count}")
    return value


def _unknown(kernels: list[Kernel], options: SolveOptions) -> tuple[Any, SplineSequence]:
    if not (kind := options.penalty_kind).is_quadratic:
        raise OptionError("penalty", f"a system cannot take {kind.name}; give an order")
    require_finite(t := kernels[0].t, "an unknown of a system")
    for other in kernels[1:]:
        require_same(t, other.t, "the kernels of one unknown")
    penalty = resolve_penalty(options.penalty, t, options.prior)
    return t, SplineSequence(t, penalty, options.x_range or UNBOUNDED, NO_CONSTRAINTS)


def _refuse_exchanges(blocks: Blocks) -> None:
    """Refuse unknowns that can trade a part which no penalty sees, with no change in the fit."""
    F, designs = blocks.designs[0].F, blocks.designs
    images = [
        d.A @ scipy.linalg.null_space(d.L.toarray(), 1e-11) / (norm(d.A) or 1) for d in designs
    ]
    images.append(F / (norm(F, axis=0) + 1e-300))
    if (unseen := scipy.linalg.null_space(np.hstack(images), 1e-9)).size:
        names = [*(f"unknown {j}" for j in range(len(designs))), "the free terms"]
        owners = np.repeat(names, [image.shape[1] for image in images])
        guilty = dict.fromkeys(owners[norm(unseen, axis=1) > 1e-4])
        raise ValueError(
            f"the data do not determine {' and '.join(guilty)}, which can change together in a way "
            "that no penalty sees; lower a penalty's order, give it a boundary=, or add data that "
            "tell them apart"
        )


def _notes(stage: Stage, draws: Array, chosen: bool) -> list[str]:
    """Unknowns are confused if their parts in the data are in doubt, though their sum is not."""
    z, notes = stage.fit.unknowns.T, []
    own = [(d.A, part) for d, part in zip(stage.blocks.designs, stage.blocks.parts, strict=False)]
    changes = np.array([A @ (draws[part] - z[part]) for A, part in own]) / draws.shape[1] ** 0.5
    doubts = np.linalg.norm(changes, axis=(1, 2))
    sizes = np.array([norm(A @ z[part]) for A, part in own])
    traded = doubts > EXCESS * norm(changes.sum(axis=0))
    if (traded & (doubts > CONFUSED * sizes)).any():
        notes.append(
            f"the data hardly tell the unknowns {' and '.join(map(str, np.flatnonzero(traded)))} "
            "apart, so the penalties decide what belongs to each; add bounds, or data that see "
            "only one of them"
        )
    residual, spectrum = stage.fit.residual_norm[0], stage.fit.spectrum
    noise = spectrum.noise_norm()[0]
    if chosen and residual > EXCESS * noise > SOLVER_ERROR * spectrum.data_norm[0]:
        remedy = "Check the kernels, the intervals and the bounds"
        notes.append(f"{NO_FIT} the residual is {residual / noise:.3g} times the noise. {remedy}")
    return notes


def _solutions(
    final: Stage,
    coarser: Stage,
    changes: Array,
    options: list[SolveOptions],
    again: Any,
    chosen: bool,
) -> list[Solution]:
    """The draws take the `coarser` splines, which is far quicker."""
    draws, spectrum, mus = coarser.draws(), final.fit.spectrum, final.mus.chosen.tolist()
    for note in (notes := _notes(coarser, draws, chosen)):
        warn(note, RegularizationWarning)
    per_number = spectrum.noise_norm()[0] / final.blocks.data.size**0.5
    shared: dict[str, Any] = {
        "data": [one.data for one in final.equations],
        "fit": final.for_each_set(Equation.fitted),
        "noise": [
            float(per_number * one.level * one.first.real_numbers**0.5) for one in final.equations
        ],
        "notes": tuple(notes),
        "modes": Modes(spectrum.gamma, spectrum.beta[0], float(spectrum.outside_norm[0])),
        "outliers": [()] * len(final.equations),
        "predict": partial(final.for_each_set, Equation.predict),
    }

    def solution(j: int) -> Solution:
        x, groups = final.xs[j], [coarser.draws_of(j, draws)]
        root = free_root(groups, np.concatenate(final.free))
        posterior = Posterior(x, groups, options[j].x_range, root)
        with_mu = lambda mu: again(mu=[*mus[:j], mu, *mus[j + 1 :]])[j]
        details = SystemDetails(**shared, posterior=posterior, with_mu=with_mu)
        roughness = final.blocks.designs[j].L @ final.fit.unknowns[0, final.blocks.parts[j]]
        return Solution(
            x=x,
            free=final.free,
            mu=mus[j],
            terms=None,
            rule="auto" if chosen else None,
            penalty=final.unknowns[j][1].penalty.source,
            residual_norm=float(final.fit.residual_norm[0]),
            penalty_norm=float(norm(roughness)),
            freedom=float(final.fit.dof[0]),
            accuracy=float(changes[j]),
            _options=options[j].described(),
            _free_names=tuple(name for one in final.equations for name in one.first.free.names),
            _noise_given=False,
            _get_details=lambda: details,
        )

    return list(map(solution, range(len(options))))
