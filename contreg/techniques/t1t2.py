"""T1–T2 correlation maps in NMR."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import scipy

import contreg as cr

from ..files.units import unit_like, unit_text
from . import nmr
from .analysis import Analysis, Axis, Choice, Labels, PeakColumns
from .call import technique
from .measurement import FEWEST_SAMPLES, Measurement, Source, trial
from .signals import real_part, total_of
from .sources import FileData, map_in

DELAY = r".*delay or tau\s*_?1? or (recovery|inversion)( time)? or t_?[1i] or s_?1"
ROLES = nmr.TIME_ROLES._replace(s=r"echo time or t_?[2e] or tau\s*_?2 or s_?2 or time or t")
# T1 runs from the first delay over this, to the last delay times this. T2 runs from the first echo
# to the second figure times the last, since a map often has a short train of echoes.
T1_REACH, T2_REACH = 2, 10
# The first fit needs only the coarsest bases.
ROUGH = 0.99
# A residual of so many times the noise is no chance, on the thousands of samples of a map.
MISFIT = 1.25


@technique
def t1t2(
    source: Source | cr.GridSamples,
    *,
    phase: float | None = None,
    factor: float | None = None,
    t1_range: Sequence[float] = (),
    t2_range: Sequence[float] = (),
    **options: Any,
) -> Analysis:
    """Find the map of T1 against T2 from an NMR recovery with a train of echoes after each delay.

        g(s₁, s₂) = ∬ (1 − factor·exp(−s₁/T1)) exp(−s₂/T2) x(T1, T2) d ln T1 d ln T2

    Both times have the unit of the delays s₁. The factor is 2 for a perfect inversion, less for an
    imperfect one, and 1 for saturation. It is fitted with the map, so all errors include its own.
    The quantities are the `total` ∬x, the geometric means `log_mean_t1` and `log_mean_t2`, and the
    `factor`. See Song, Venkataramanan, Hürlimann and others, J. Magn. Reson. 154, 261 (2002).

    Parameters
    ----------
    source
        A Spinsolve folder, a table, or `GridSamples` of delays by echo times.
    phase
        The phase of complex data, in degrees. By default it is found from them.
    factor
        The factor in the formula. By default it is fitted.
    t1_range
        The least and the greatest T1 of the map.
    t2_range
        The least and the greatest T2 of the map.
    **options
        Those that all techniques take. `window` applies to the echo times, and `t` to both axes.
    """
    m, data, unit = _prepared(source, phase, options)

    delays, echoes = (s[s > 0] for s in data.s)
    both = options.get("t")
    ends, reason = (delays[0] / T1_REACH, delays[-1] * T1_REACH), "somewhat past the delays"
    T1 = m.interval(*ends, reason, log=True, name="t1_range", given=tuple(t1_range) or both)
    ends, reason = (echoes[0], echoes[-1] * T2_REACH), "from the first echo to ten times the last"
    T2 = m.interval(*ends, reason, log=True, name="t2_range", given=tuple(t2_range) or both)
    used, decay = _first_factor(m, data, factor), cr.kernels.relaxation(T2)
    K = cr.kron(cr.kernels.inversion_recovery(T1, factor=used), decay)

    solving = m.solving(bounds=nmr.DEFAULTS["bounds"])
    if factor is None:
        first = trial(K, data, bounds=solving["bounds"], tol=ROUGH)
        solving["free"].append(_change_of_factor(first, decay, used))
    solution = cr.solve(K, data, **solving)
    if (ratio := solution.residual_norm / solution.noise) > MISFIT:
        m.notes.append(
            f"the residual is {ratio:.2g} times the noise, so the data depart from the model, or "
            "hold lines too sharp for so wide a map. The errors count only the noise, and small "
            "peaks may be artefacts"
        )

    def log_mean(axis: int) -> tuple[cr.Estimate, str]:
        log = cr.NdFun(lambda *t: np.log(t[axis]), solution.x.domain)
        return solution.estimate(lambda x: np.exp(np.divide(x.inner(log), x.integrate()))), unit

    change = solution.free_estimates[-1] if factor is None else cr.Estimate(0, 0)
    found = {
        "total": (total_of(solution), ""),
        "log_mean_t1": log_mean(0),
        "log_mean_t2": log_mean(1),
        "factor": (cr.Estimate(used + change.value, change.error), ""),
    }
    t, s = (Axis("T1", unit), Axis("T2", unit)), (Axis("delay", unit), Axis("echo time", unit))
    labels = Labels(t[0], Axis("amplitude"), s[0], Axis("signal"), t[1], s[1])
    columns: PeakColumns = {
        t[0]: partial(_position, 0),
        t[1]: partial(_position, 1),
        Axis("volume"): attrgetter("area"),
    }
    return m.analysis(solution, found, labels, peak_columns=columns)


def _position(axis: int, peak: Any) -> cr.Estimate:
    return peak.position[axis]


def _prepared(
    source: Any, phase: float | None, options: dict[str, Any]
) -> tuple[Measurement, cr.GridSamples, str]:
    """Return real data in the window, in order along both axes, and the unit of both."""
    if isinstance(source, cr.Samples):
        raise TypeError("t1t2 takes a path or GridSamples; for one curve, use t1 or t2")
    given = isinstance(source, cr.GridSamples)
    grid, names, layout = (source, ["", ""], "") if given else map_in(source, options, DELAY, ROLES)
    if not given and _decays_along_first_axis(grid.values[np.ix_(*map(np.argsort, grid.s))]):
        sigma = None if grid.sigma is None else grid.sigma.T
        grid, names = cr.GridSamples(grid.s[::-1], grid.values.T, sigma), names[::-1]
        layout += "; the first axis is taken as the echo time, since the signal decays along it"
    written = list(map(unit_text, names))
    units = [unit_like(text, "ms") for text in written]
    if len(grid.s) != 2 or min(grid.values.shape) < FEWEST_SAMPLES or min(map(np.min, grid.s)) < 0:
        raise ValueError(
            f"t1t2 needs {FEWEST_SAMPLES} or more delays and echo times, none of them negative, "
            f"and has {' × '.join(map(str, grid.values.shape))}; is this the right technique?"
        )
    order, echoes = np.argsort(grid.s[0]), grid.s[1]
    if units[0] and units[1]:
        echoes = echoes * units[1].size / units[0].size
    # The steps that all techniques share take one list of samples, here of every echo.
    sigma = None if grid.sigma is None else grid.sigma[order].ravel()
    listed = cr.Samples(np.tile(echoes, len(order)), grid.values[order].ravel(), sigma)
    unknown = [text for text, unit in zip(written, units, strict=True) if text and not unit]
    stated = next(filter(None, [*unknown, *written]), "")
    read = FileData(listed, {"columns": Choice("all", layout)}, units={"s": stated})
    m = Measurement("t1t2", listed if given else source, options, ROLES, read)
    unit = str(m.unit("ms") or m.keep_unit())
    factor = np.ptp(m.data.s) / np.ptp(listed.s)  # any that the unit had
    m.use(m.data)
    kept = real_part(m, phase, np.resize(np.linspace(-1, 1, len(order)), len(m.data)))

    def on_grid(values: Any) -> Any:
        return None if values is None else values.reshape(-1, len(order)).T

    axes = factor * grid.s[0][order], on_grid(kept.s)[0]
    return m, cr.GridSamples(axes, on_grid(kept.values), on_grid(kept.sigma)), unit


def _first_factor(m: Measurement, data: cr.GridSamples, given: float | None) -> float:
    """Choose it from the leading singular vector, which is the recovery with the least noise."""
    delays, recovery = data.s[0], np.linalg.svd(data.values, full_matrices=False)[0][:, 0]
    rising = cr.Samples(delays, recovery * np.sign(recovery[-1] - recovery[0]))
    seen = nmr.inversion_factor(m, rising, cr.LogInterval(delays[delays > 0][0], delays[-1]), given)
    return m.choose("factor", seen, "where its fit starts, from the mean recovery", given)


def _decays_along_first_axis(values: Any) -> bool:
    """A train of echoes ends well below its start, and a recovery does not."""
    u, _, vh = np.linalg.svd(values, full_matrices=False)
    return bool(abs(u[-1, 0]) < 0.7 * abs(u[0, 0]) and abs(vh[0, -1]) > 0.9 * abs(vh[0, 0]))


def _change_of_factor(first: cr.Solution, decay: cr.Kernel, factor: float) -> cr.Term:
    """Return ∂g/∂factor as a free term, whose coefficient is then a Gauss–Newton step.

    It is (g − g∞)/factor, where g∞ is the train of echoes after an endless delay. The `first` fit
    needs its bounds. Without them it follows the faults of the data, which then bias the factor.
    """
    s = first.data.s
    recovered = decay.apply(first.x.integrate(0), s[1])
    slope = scipy.interpolate.RegularGridInterpolator(s, (first.fit - recovered) / factor)
    return cr.Term(lambda *s: slope(tuple(np.broadcast_arrays(*s))), name="change_of_factor")
