"""Plots of solutions, and of how they were chosen."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Array, norm
from . import functions
from .functions import abscissae, colours, field, function, plane, points, steps
from .style import (
    COLOURS,
    DATA,
    EXACT,
    MARK,
    SECOND,
    SOLUTION,
    label,
    legend,
    log_axis,
    new_axes,
    offscreen,
    plain_text,
)

# More modes, or more points on a fitted line, would add nothing that can be seen.
MOST_MODES, FIT_POINTS = 400, 5000
# The labels along an L-curve lie at least this share of the plot apart.
LABEL_SPACING = 0.25


def _sets(solution: Any) -> list[tuple[Any, Any]]:
    if isinstance(solution.data, list):
        return list(zip(solution.data, solution.fit, strict=True))
    return [(solution.data, solution.fit)]


def _has_nyquist_plot(data: Any) -> bool:
    return np.iscomplexobj(getattr(data, "values", 0))


def _panels(solution: Any) -> int:
    """Complex samples get a fourth, for the Nyquist plot."""
    is_curve = not hasattr(solution.x, "on_grid")
    return 4 if is_curve and any(_has_nyquist_plot(data) for data, _ in _sets(solution)) else 3


def checked_axes(ax: Any) -> Any:
    if np.size(ax) not in (1, 3, 4):
        raise ValueError("ax must be one Axes for x, or three for x, the fit and the residuals")
    return np.ravel(ax)


def overview(solution: Any, ax: Any, exact: Any) -> Any:
    if hasattr(solution.x, "on_grid"):
        return _fields(solution, ax, exact)
    axes = ax
    if ax is None:  # three are handed back, whatever is drawn
        every = new_axes(None, _panels(solution))
        axes, ax = every[:3], every
    first, *others = checked_axes(ax)
    _curve(solution, first, exact)
    sets = _sets(solution) if others else []
    for i, (data, fit) in enumerate(sets):
        colour, name = (DATA, "data") if len(sets) == 1 else (COLOURS[2 + i % 3], f"set {i}")
        _fit(data, fit, others[0], others[1], colour, name, None if i else "fit")
        if len(others) == 3 and _has_nyquist_plot(data):
            _nyquist(data, fit, others[2], colour)
    if sets and not callable(sets[0][0]):
        functions.scale_to(others[0], np.concatenate([_drawn_values(data) for data, _ in sets]))
    return axes


def rendered(solution: Any, title: str, kind: str) -> bytes:
    """Return the overview as the contents of a picture file, without opening any window."""
    figure, axes = offscreen(_panels(solution))
    overview(solution, axes, None)
    return picture(figure, title, kind)


def picture(figure: Figure, title: str, kind: str, dots: int = 120) -> bytes:
    buffer = io.BytesIO()
    if title:
        figure.suptitle(**plain_text(title, "t"))
    figure.savefig(buffer, format=kind, dpi=dots)
    return buffer.getvalue()


def _band(ax: Axes, t: Array, lower: Array, upper: Array, name: str) -> None:
    ax.fill_between(t, lower, upper, color=SOLUTION, alpha=0.2, linewidth=0, label=name)


def _curve(solution: Any, ax: Axes, exact: Any) -> None:
    x, t = solution.x, abscissae(solution.x)
    function(x, label(ax, "t", "x(t)"), color=SOLUTION, label="solution")
    if solution.has_band:
        lower, upper = solution.band()
        _band(ax, t, lower(t), upper(t), "95% band")
    if exact is not None:
        function(type(x)(exact, x.domain), ax, color=EXACT, linestyle=":", label="exact")
    legend(ax)


def mark_peaks(x: Any, peaks: Sequence[Any], ax: Axes, turned: bool = False) -> None:
    """Mark each position with its 95% interval. On a `turned` map the first axis points up."""
    for peak in peaks:
        t = peak.position
        pair = t[:: -1 if turned else 1] if isinstance(t, tuple) else (t, type(t)(x(t.value), 0))
        bars = {"xerr": 1.96 * pair[0].error, "yerr": 1.96 * pair[1].error}
        ax.errorbar(pair[0].value, pair[1].value, **bars, fmt="o", color=MARK, markersize=4)


def _fit(
    data: Any, fit: Any, ax: Axes, residuals: Axes, colour: str, name: str, fit_name: str | None
) -> None:
    s, g = getattr(data, "names", ("", ""))
    label(ax, s or "s", g or "g(s)")
    if callable(data):
        function(data, ax, color=colour, label=name)
        function(fit, ax, color=MARK, linewidth=1, label=fit_name)
        function(data - fit, label(residuals, "s", "residual"), color=colour, linewidth=0.8)
    else:
        if data.bins is None:
            order = np.argsort(data.s)[:: -(-len(data) // FIT_POINTS)]
            points(ax, data.s, data.values, name, color=colour)
            functions.parts(ax, data.s[order], fit[order], fit_name, color=MARK, linewidth=1)
        else:
            steps(ax, data.bins, data.values, name, color=colour, linewidth=2)
            steps(ax, data.bins, fit, fit_name, color=MARK)
        rest = (data.values - fit) / (1 if data.sigma is None else data.sigma)
        points(residuals, data.s, rest, None, color=colour)
        label(residuals, s or "s", "residual" if data.sigma is None else "residual / σ")
    residuals.axhline(0, color=MARK, linewidth=1)
    legend(ax)


def _drawn_values(data: Any) -> Any:
    return data.values / (1 if data.bins is None else np.ptp(data.bins, axis=1))


def _nyquist(data: Any, fit: Any, ax: Axes, colour: str) -> None:
    """Draw the data in the complex plane, turned so that their arcs point up."""
    turned = ax.get_ylabel().startswith("−") or data.values.imag.sum() < 0
    sign, order = -1 if turned else 1, np.argsort(data.s)
    ax.plot(data.values.real, sign * data.values.imag, ".", color=colour, markersize=5)
    ax.plot(fit.real[order], sign * fit.imag[order], color=MARK, linewidth=1)
    label(ax, "real part", "imaginary part" if sign > 0 else "−imaginary part")
    ax.set_aspect("equal", adjustable="datalim")


def _fields(solution: Any, ax: Any, exact: Any) -> Any:
    """An exact solution gets a panel beside x, on one scale; or if there is none, contours on x."""
    x, axes = solution.x, ax
    if ax is None:
        every = new_axes(None, 3 if exact is None else 4)
        ax = every if exact is None else every[[0, 2, 3, 1]]
        axes = ax[:3]
    first, *others = checked_axes(ax)
    shown = [x] if exact is None else [x, exact if callable(exact) else lambda *t: exact]
    shown[1:] = [f if hasattr(f, "on_grid") else np.vectorize(f) for f in shown[1:]]
    planes = [plane(f, x.domain) for f in shown]
    scale = colours(*(values for _, values in planes))
    field(x, first, name="x", **scale)
    if exact is not None and len(others) == 3:
        field(shown[1], others[2], box=x.domain, name="exact x", **scale)
    elif exact is not None and np.ptp((values := planes[1][1].real).ravel()):
        first.contour(*planes[1][0], values.T, 4, colors="white", linestyles=":", linewidths=1)
    data_fields(solution, *others[:2])
    return axes


def data_fields(solution: Any, *axes: Axes) -> None:
    """Draw the data and the residuals of a problem in several dimensions."""
    data = solution.data
    values = data if callable(data) else data.values
    panels = {"data": values, "residual": solution.residuals}
    for ax, name in zip(axes, panels, strict=False):
        shown = panels[name]
        drawn = plane(shown, shown.domain)[1] if callable(data) else shown
        scale = colours(drawn, signed=(name == "residual" and np.isrealobj(drawn)) or None)
        if callable(data):
            field(shown, ax, "s", name=name, **scale)
        elif isinstance(data.s, tuple):
            middle = shown if shown.ndim == 2 else shown[:, :, shown.shape[2] // 2]
            thin = tuple(slice(None, None, -(-n // 400)) for n in middle.shape)
            grid = [s[step] for s, step in zip(data.s, thin, strict=False)]
            logs = [*map(functions.spans_decades, grid)]
            functions.image(ax, grid, middle[thin], logs, "s", name, shading="nearest", **scale)
        else:
            points(ax, data.s, shown, name, **scale)


def _modes(solution: Any) -> Any:
    if solution.modes is None:
        raise ValueError(
            "this solution has no single penalty, and so no spectrum; plot a candidate that has one"
        )
    return solution.modes


def _lcurve_points(solution: Any, mus: Array) -> Array:
    """Return the norms of the residual and of the penalty at each μ, as two rows."""
    gamma, beta, outside = _modes(solution)
    filters = (gamma**2 / (gamma**2 + mu) for mu in mus)
    norms = [(np.hypot(norm((1 - f) * beta), outside), norm(f * beta / gamma)) for f in filters]
    return np.transpose(norms)


def _label_values_of_mu(solution: Any, mus: Array, ax: Axes) -> None:
    """Mark powers of ten within this falling range, wherever there is room for their labels."""
    powers = np.arange(np.floor(np.log10(mus[0])), np.log10(mus[-1]), -1).astype(int)
    if len(powers) < 2:
        return
    marks = _lcurve_points(solution, 10.0**powers).T
    places = np.log(marks / marks.min(axis=0))
    places /= places.max(axis=0) + 1e-300
    last = np.full(2, np.inf)
    for power, mark, place in zip(powers, marks, places, strict=True):
        if np.hypot(*(place - last)) > LABEL_SPACING:
            ax.plot(*mark, ".", color=SOLUTION)
            offset, side = ((-4, -10), "right") if place[0] > 0.9 else ((4, 4), "left")
            style: Any = {"textcoords": "offset points", "ha": side, "color": SOLUTION, "size": 8}
            ax.annotate(f"μ = $10^{{{power}}}$", mark, offset, **style)
            last = place
    ax.margins(0.1)


def lcurve(solution: Any, ax: Axes | None) -> Axes:
    ax = new_axes(ax)
    gamma, beta, _ = _modes(solution)
    if len(gamma) and beta.any():
        lowest = max(gamma[-1], 1e-12 * gamma[0]) ** 2 / 10
        mus = np.geomspace(10 * gamma[0] ** 2, lowest, 300)
        curve = _lcurve_points(solution, mus)
        shown = curve[1] < 1e5 * max(solution.penalty_norm, curve[1, 0] * 10)
        ax.loglog(*curve[:, shown], color=SOLUTION, label="L-curve")
        _label_values_of_mu(solution, mus[shown], ax)
    name = f"{solution.terms} terms" if solution.mu is None else f"μ = {solution.mu:.3g}"
    if solution.penalty_norm:
        ax.plot(solution.residual_norm, solution.penalty_norm, "o", color=MARK, label=name)
    else:
        ax.axvline(solution.residual_norm, color=MARK, label=name)
    if ax.get_xscale() == "log":
        log_axis(ax)
    legend(ax)
    return label(ax, "residual norm", "penalty norm")


def picard(solution: Any, ax: Axes | None) -> Axes:
    ax, spectrum = new_axes(ax), _modes(solution)
    step = max(1, len(spectrum.gamma) // MOST_MODES)
    index = np.arange(1, len(spectrum.gamma) + 1)[::step]
    gamma, beta = spectrum.gamma[::step], np.abs(spectrum.beta[::step])
    ax.plot(index, gamma, ".-", color=SOLUTION, label="γᵢ")
    ax.plot(index, beta, "x", color=DATA, markersize=4, label="|βᵢ|")
    ax.plot(index, beta / gamma, "o", color=SECOND, markersize=3, label="|βᵢ|/γᵢ")
    if solution.mu is not None and 0 < solution.mu < np.inf:
        ax.axhline(np.sqrt(solution.mu), color=MARK, label=f"√μ, μ = {solution.mu:.3g}")
    else:
        kept = solution.terms if solution.mu is None else 0 if solution.mu else len(spectrum.gamma)
        ax.axvline((kept or 0) + 0.5, color=MARK, label=f"{kept} terms kept")
    if len(gamma):
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    legend(ax)
    return label(ax, "mode i", "size")


def propagation(result: Any, ax: Axes | None) -> Axes:
    ax, t = label(new_axes(ax), "t", "x(t)"), abscissae(result.mean)
    function(result.mean, ax, color=SOLUTION, label="mean")
    mean, width = result.mean(t).real, 2 * result.std(t)
    _band(ax, t, mean - width, mean + width, "± 2 standard deviations")
    legend(ax)
    return ax
