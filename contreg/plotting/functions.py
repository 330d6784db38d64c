"""Plots of functions and samples."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from .._arrays import Array
from .style import DATA, label, legend, log_axis, styled_axes

# A colour map has so many points along an axis.
MAP_POINTS = 300
# More points than this show nothing more on a page.
MOST_POINTS = 20_000
# A change by less than this share of a function's range cannot be seen.
VISIBLE = 3e-3


def abscissae(f: Any) -> Array:
    """Return enough points to draw f, with one on either side of each breakpoint."""
    shown = visible_part(f)
    breaks = shown.breakpoints[1:-1]
    beside = breaks - 1e-9 * np.diff(shown.breakpoints)[:-1]
    even = shown.domain.map.spread(min(1000 + 4 * f.size, MOST_POINTS))
    return np.sort(np.concatenate([even, breaks, beside]))


def visible_part(f: Any) -> Any:
    """On an infinite interval, return f as far out as it visibly differs from its limits."""
    if not f.domain.map.infinite:
        return f
    edges = f.breakpoints[np.isfinite(f.breakpoints)]
    t = np.unique(np.linspace(edges[:-1], edges[1:], 200)) if len(edges) > 1 else np.array([-1, 1])
    t = np.clip(t if len(edges) != 1 else t + edges, *f.domain)
    values = f(t)
    height = VISIBLE * np.abs(values - values[0]).max()
    first, last = (t[np.abs(values - f(end)) >= height] for end in f.domain)
    low, high = sorted([first.min(initial=t[-1]), last.max(initial=t[0])])
    margin = (high - low) / 4 or 1.0
    a, b = f.domain
    return f.restrict(a if a > -np.inf else low - margin, b if b < np.inf else high + margin)


def parts(ax: Axes, x: Array, y: Array, name: str | None, **style: Any) -> None:
    """Draw real values, or the two parts of complex ones."""
    if not np.iscomplexobj(y):
        ax.plot(x, y, label=name, **style)
        return
    prefix = f"{name}, " if name else ""
    (line,) = ax.plot(x, y.real, label=f"{prefix}real", **style)
    other = {"marker": "x"} if "marker" in style else {"linestyle": "--"}
    style = {**normalize_kwargs(style, Line2D), **other, "color": line.get_color()}
    ax.plot(x, y.imag, label=f"{prefix}imaginary", **style)


def function(f: Any, ax: Axes | None, **style: Any) -> Axes:
    ax, t = styled_axes(ax, style), abscissae(f)
    values, name = f(t), style.pop("label", None)
    parts(ax, t, values, name, **style)
    if np.iscomplexobj(values):
        legend(ax)
    if f.domain.log:
        log_axis(ax)
    return label(ax, "t", "value")


def columns(functions: Any, ax: Axes | None, **style: Any) -> Axes:
    axes = styled_axes(ax, style)
    for f in functions:
        function(f, axes, **style)
    return axes


def plane(f: Any, box: Any) -> tuple[list[Array], Array]:
    """Return two axes and a function's values there, halfway along any third axis."""
    axes = [domain.map.spread(MAP_POINTS) for domain in box[:2]]
    middle = [domain.map.spread(3)[1] for domain in box[2:]]
    return axes, f(axes[0][:, None], axes[1], *middle) + np.zeros((MAP_POINTS, MAP_POINTS))


def field(f: Any, ax: Axes | None, variable: str = "t", box: Any = None, **style: Any) -> Axes:
    """Draw an `NdFun`, or any function of arrays on this box."""
    axes, values = plane(f, box := box or f.domain)
    ax = styled_axes(ax, style)
    image(ax, axes, values, [d.log for d in box], variable, **style)
    if len(box) > 2:
        ax.set_title(f"at {variable}₃ = {box[2].map.spread(3)[1]:.4g}")
    return ax


def colours(*values: Array, signed: bool | None = None) -> dict[str, Any]:
    """Return one scale for these arrays. If they are `signed`, it diverges from zero.

    By default they count as signed if each sign reaches a third of the largest size.
    """
    finite = np.concatenate([np.abs(a) if np.iscomplexobj(a) else a for a in map(np.ravel, values)])
    finite = finite[np.isfinite(finite)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    size = max(-low, high)
    if min(-low, high) > size / 3 if signed is None else signed:
        return {"cmap": "RdBu_r", "vmin": -size, "vmax": size}
    return {"vmin": low, "vmax": high}


def image(
    ax: Axes, axes: Any, values: Array, logs: Any, variable: str, name: str = "value", **style: Any
) -> Axes:
    """Draw values on a grid as a colour map."""
    if np.iscomplexobj(values):
        values, name = np.abs(values), f"|{name}|"
    first, second = (np.argsort(points) for points in axes)
    scale = {} if "norm" in style else colours(values)
    style = {"shading": "gouraud", "rasterized": True, **scale, **style}
    mesh = ax.pcolormesh(axes[0][first], axes[1][second], values[np.ix_(first, second)].T, **style)
    ax.figure.colorbar(mesh, ax=ax, label=name)
    ax.set(xscale="log" if logs[0] else "linear", yscale="log" if logs[1] else "linear")
    return label(ax, f"{variable}₁", f"{variable}₂")


def spans_decades(s: Array) -> bool:
    """Say whether points are spread evenly enough on a log axis to be drawn on one."""
    return bool(s.min() > 0 and s.max() > 100 * s.min() and np.median(s) < s.max() / 8)


def scale_to(ax: Axes, values: Array) -> None:
    """Take a log axis for values that keep one sign and span decades, as moduli and counts do."""
    drawn = np.append(values.real, values.imag) if np.iscomplexobj(values) else values
    drawn = drawn[drawn != 0]
    if len(drawn) and spans_decades(drawn) and np.quantile(drawn, 0.25) < drawn.max() / 30:
        ax.set(yscale="log", ylim=(drawn.min() / 2, drawn.max() * 2))


def points(ax: Axes, s: Array, values: Array, name: str | None, **style: Any) -> Axes:
    """Draw samples as dots; with a row of s per point, coloured by their values."""
    step = -(-len(s) // MOST_POINTS)
    s, values = s[::step], values[::step]
    if s.ndim > 1:
        style = {"s": 8, **colours(values.real), **style}
        dots = ax.scatter(s[:, 0], s[:, 1], c=values.real, **style)
        ax.figure.colorbar(dots, ax=ax, label=name or "value")
        return label(ax, "s₁", "s₂")
    size = 5 if len(s) < 300 else 2
    usual = {"marker": ".", "markersize": size, "linestyle": "", "color": DATA}
    parts(ax, s, values, name, **usual | normalize_kwargs(style, Line2D))
    if spans_decades(s):
        log_axis(ax)
    return ax


def steps(ax: Axes, bins: Array, values: Array, name: str | None, **style: Any) -> Axes:
    """Draw each bin at the height of its value over its width. Bins that touch are joined."""
    order = np.argsort(bins[:, 0])
    s, heights = bins[order].ravel(), (values / np.ptp(bins, axis=1))[order].repeat(2)
    gaps = 2 + 2 * np.flatnonzero(np.diff(s)[1::2] > 1e-9 * np.ptp(s))
    usual = {"linewidth": 1, "color": DATA} | normalize_kwargs(style, Line2D)
    parts(ax, np.insert(s, gaps, np.nan), np.insert(heights, gaps, np.nan), name, **usual)
    if spans_decades(bins.mean(axis=1)):
        log_axis(ax)
    return ax


def samples(data: Any, ax: Axes | None, **style: Any) -> Axes:
    ax, name = styled_axes(ax, style), style.pop("label", None)
    s, g = data.names
    if data.bins is not None:
        steps(ax, data.bins, data.values, name, **style)
        return label(ax, s or "s", "value per unit of s")
    points(ax, data.s, data.values, name, **style)
    if data.s.ndim == 1:
        if np.iscomplexobj(data.values):
            legend(ax)
        scale_to(ax, data.values)
    return label(ax, s or "s", g or "value")
