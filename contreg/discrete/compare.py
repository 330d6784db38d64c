"""`compare`: the continuous solution beside discretize-first ones, in error and in time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._arrays import norm
from ..data.text_tables import Tabular
from ..errors import UnreachableNoiseError, held_warnings
from ..functions.fun import Fun, as_fun
from ..operators.kernel import Kernel
from ..results.solution import Solution
from ..solving.observing import curve_data
from ..solving.options import SolveOptions, check_kernel
from ..solving.solve import solve
from . import solving
from .schemes import Discretization

# A solve is timed as the best of this many, unless it takes more seconds than the second figure.
REPEATS, LONG_SOLVE = 3, 2.0


class _RowFields(NamedTuple):
    scheme: str
    n: int | None
    error: float
    seconds: float
    solution: Solution | None


class Row(_RowFields):
    """One solve. Where a grid cannot reach the noise, its errors are NaN and its solution None."""

    l2_error: float = math.nan  # no field of the tuple, which programs unpack into five names


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """The result of `compare`, which prints as a table.

    Each of its `rows` has a `scheme`, `n`, `l2_error`, `error`, `seconds` and `solution`. The first
    is the continuous one. `l2_error` is the relative error in L², where a grid's x is constant on
    each cell; the table and the plots show it. `error` is the same, except that for cells it is
    measured only at their nodes.
    """

    rows: tuple[Row, ...]
    measure: str
    _exact: Fun | None = None

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def plot(self, ax: Any = None) -> Any:
        """Draw the solutions, the error against n, and the error against the time.

        Parameters
        ----------
        ax
            Three `Axes`, or one for the error against the time alone. By default, three new ones.

        Returns
        -------
        Axes or array of Axes
            Those that were given; or else the last of the new ones, whose `figure` holds all three.
        """
        from ..plotting import comparisons

        return comparisons.overview(self, ax)

    def _rows(self) -> list[list[str]]:
        rows = [["scheme", "n", self.measure, "mu", "time (ms)"]]
        for row in self.rows:
            cells = ["too coarse to fit within the noise", "", ""]
            if row.solution is not None:
                mu = "" if row.solution.mu is None else f"{row.solution.mu:.3e}"
                cells = [f"{row.l2_error:.3e}", mu, f"{1e3 * row.seconds:.1f}"]
            rows.append([row.scheme, str(row.n or ""), *cells])
        return rows

    def _remarks(self) -> list[str]:
        remarks = [f"The {self.measure} is relative, in L2."]
        if (first := self.rows[0].solution) and first.penalty == "auto":
            remarks.append('The continuous row has penalty="auto", and the grids the default one.')
        return remarks


def _timed(solver: Callable[[Kernel], Solution], K: Kernel) -> tuple[Solution, float]:
    """Return the solution and its least time. Each run gets a kernel that has kept no work."""

    def run() -> tuple[Solution, float]:
        fresh, start = K._derived(K._formula), time.perf_counter()
        return solver(fresh), time.perf_counter() - start

    solution, seconds = run()
    if seconds < LONG_SOLVE:
        with held_warnings():  # the first run has given them
            seconds = min(seconds, *(run()[1] for _ in range(REPEATS - 1)))
    return solution, seconds


def _row(
    solution: Solution, seconds: float, reference: Fun, scheme: Any, grid: Discretization | None
) -> Row:
    error = l2_error = solution.error(reference)
    if grid and grid.scheme != "gauss":
        error = float(norm(solution.x(grid.t) - reference(grid.t)) / norm(reference(grid.t)))
    row = Row(str(scheme), grid.n if grid else None, error, seconds, solution)
    row.l2_error = l2_error
    return row


def compare(
    K: Kernel,
    data: Any,
    exact: Any = None,
    n: int | Sequence[int] = (16, 64, 256, 1024),
    *,
    scheme: Any = ("midpoint", "galerkin", "gauss"),
    **options: Any,
) -> Comparison:
    """Solve without a grid, and then on each grid, from the same data and the bare kernel.

    Parameters
    ----------
    K, data
        As for `solve`.
    exact
        The true solution. Without it, errors are distances from the continuous solution.
    n, scheme
        The sizes and the schemes of `discrete.solve`; one or several of each. Under bounds, the
        Gauss scheme is left out.
    **options
        Those of `solve`, for both paths. With ``penalty="auto"``, the grids have the default
        penalty.

    Returns
    -------
    Comparison
        A row for each solve. It prints as a table, and has a `plot`. Each time is the least of
        three runs, or that of one if it takes over 2 s.

    Examples
    --------
    >>> problem = cr.problems.gravity()
    >>> rows = cr.compare(problem.kernel, problem.data, n=(16, 64), scheme="midpoint", mu=1e-6).rows
    >>> rows[2].l2_error < rows[1].l2_error
    True
    """
    check_kernel("compare", K, data)
    chosen, data = SolveOptions.given(options), curve_data(K, data)
    schemes = list(scheme) if isinstance(scheme, list | tuple) else [scheme]
    if chosen.x_range:
        schemes = [name for name in schemes if name != "gauss"]
    grid_options = options | {"penalty": chosen.penalty_kind.beside_grids()}

    continuous, seconds = _timed(partial(solve, data=data, **options), K)
    truth = None if exact is None else as_fun(exact, K.t, "the exact solution")
    reference = continuous.x if truth is None else truth
    rows = [_row(continuous, seconds, reference, "continuous", None)]
    for name, size in product(schemes, np.ravel(n).tolist()):
        on_grid = partial(solving.solve, data=data, n=size, scheme=name, **grid_options)
        try:
            solution, seconds = _timed(on_grid, K)
        except UnreachableNoiseError:
            rows.append(Row(str(name), size, math.nan, math.nan, None))
            continue
        rows.append(_row(solution, seconds, reference, name, Discretization(K, size, name)))
    return Comparison(tuple(rows), "difference" if truth is None else "error", truth)
