"""The radial profile of an object with a circular cross-section, from its projection."""

from typing import Any

import numpy as np
import scipy

import contreg as cr

from ..files.units import is_unit, unit_like
from .analysis import Analysis, Axis, Labels
from .call import technique
from .conventional import BEYOND_CHANCE
from .measurement import FEWEST_SAMPLES, Measurement, Roles, Source
from .signals import centre_of_symmetry, total_of
from .sources import FileData, image_in

ROLES = Roles(
    r"pos\w* or offset or pixels? or px or [xyr] or radius",
    r"int(ens\w*)? or counts? or signal",
    words=("the position", "the signal"),
)
# A profile has two sides if its mirror image differs from it by less than this share of its spread.
ASYMMETRY = 0.5
# Sides that differ by less than this share of the signal change no result by more.
NOTABLE_ASYMMETRY = 0.02
# The most cosines by which the centre is found.
MOST_TERMS = 200
# With more samples than this, the two sides are averaged, which makes the solve far quicker.
MOST_UNFOLDED = 300
# With more than this on one side, neighbours are averaged too, or the solve would take minutes.
MOST_FOLDED = 1100
# A background shows as a level that so many of the outermost samples share.
EDGE_SAMPLES = 8


@technique
def abel(source: Source, *, centre: float | None = None, rows: int = 9, **options: Any) -> Analysis:
    """Find a radial profile from its projection, by inverting Abel's transform.

        g(s) = ∫ 2r/√(r² − (s − c)²) x(r) dr,    over r > |s − c|

    r has the unit of the positions s. The quantities are the `total` 2π∫r·x dr, which is the sum of
    x over the plane and the area under a whole projection; the `radial_integral` ∫x dr; and the
    `centre` c. See Bracewell, The Fourier Transform and Its Applications, 3rd edition, chapter 13.

    Parameters
    ----------
    source
        A file or `Samples`, with one or both sides of a projection. A file may also hold an image,
        as a TIFF or a table of pixels, whose rows cross the axis of symmetry.
    centre
        c. By default it is the s about which the profile is symmetric, or 0 if it has one side.
    rows
        How many rows about the middle of an image are summed.
    **options
        Those that all techniques take.
    """
    m, unit = _read_profile(source, rows, options)
    data = m.use(m.data)

    step = np.ptp(data.s) / (len(data) - 1)
    axis = _choose_centre(m, step, centre)
    if data.sigma is None and "weights" not in options:
        data = _with_counting_noise(m, data)
    data = data.transform(s=lambda s: s - axis.value)
    _compare_sides(m, data)
    if len(data) > MOST_UNFOLDED:
        data = _folded(m, data)

    t = m.interval(0, np.abs(data.s).max() + step / 2, "from the axis to the farthest sample")
    noise = np.median(np.abs(np.diff(data.values)))
    defaults: dict[str, Any] = {"penalty": ("auto", "it is the most accurate")}
    if len(data) > MOST_UNFOLDED:
        defaults["penalty"] = 2, '"auto" is slow on so many samples'
    if data.values.min() > -max(6 * noise, data.values.max() / 10):
        defaults["bounds"] = (0, None), "the projection is not negative"
    solution = cr.solve(cr.kernels.abel(t), data, **m.solving(**defaults))

    _check_edge(m, data, noise)
    x, ring = solution.x, lambda r: 2 * np.pi * r
    found = {
        "total": (cr.Estimate(x.inner(ring), solution.uncertainty(ring)), f"signal·{unit}"),
        "radial_integral": (total_of(solution), "signal"),
        "centre": (axis, unit),
    }
    density = Axis("density", f"signal/{unit}")
    labels = Labels(Axis("r", unit), density, Axis("offset", unit), Axis("signal"))
    return m.analysis(solution, found, labels)


def _read_profile(source: Source, rows: int, options: dict[str, Any]) -> tuple[Measurement, str]:
    """Read a projection, or sum the rows about an image's middle. Also return the unit of s."""
    image = image_in(source, options)
    read = None if image is None else FileData(_profile(image))
    m = Measurement("abel", source, options, ROLES, read)
    if image is not None:
        axis = _mirror(_profile(image.T))
        first = max(round((axis.value if axis else len(image) / 2) - (rows - 1) / 2), 0)
        m.choose(
            "rows", rows, f"summed about the middle of the image, from line {first} of its pixels"
        )
        m.data = _profile(image[first : first + max(rows, 1)])
    # A position's unit only names the results, so one that is unknown will do.
    written = str(options.get("unit") or m.file.units.get("s", ""))
    if written and (not is_unit(written) or unit_like(written, "°", "channel")):
        return m, m.choose("unit", written, "from the file")
    return m, str(m.unit("mm", "px") or (m.keep_unit() if image is None else "px"))


def _choose_centre(m: Measurement, step: float, given: float | None) -> cr.Estimate:
    s, found = m.data.s, _mirror(m.data)
    if given is None and found is None and abs(s[0]) > max(2 * step, np.ptp(s) / 20):
        raise m.fault("finds no symmetry in this profile, and it does not start at 0; give centre=")
    reason = "the profile is symmetric about it" if found else "the profile has one side"
    centre = m.choose("centre", found.value if found else 0.0, reason, given)
    return found if found and given is None else cr.Estimate(centre, 0)


def _with_counting_noise(m: Measurement, data: cr.Samples) -> cr.Samples:
    """Give counts Poisson's σ. A sample's own count would favour those that happen to be low."""
    if data.values.min() < 0 or (data.values % 1).any():
        return data
    m.choose("weights", None, "the values are counts, so σ² is the mean of each one's neighbours")
    around = scipy.ndimage.convolve1d(data.values, np.array([1, 2, 0, 2, 1]) / 6, mode="mirror")
    return data.with_sigma(np.sqrt(np.maximum(around, 1)))


def _compare_sides(m: Measurement, data: cr.Samples) -> None:
    """The model gives both sides one profile, so a difference between them goes unexplained."""
    has_mirror = (data.s > 0) & (data.s <= -data.s[0])
    if has_mirror.sum() < 2 * FEWEST_SAMPLES:
        return
    both = data[has_mirror]
    mirrored = scipy.interpolate.Akima1DInterpolator(*_distinct(data))(-both.s)
    difference = both.values - mirrored
    # Noise averages out over a few samples, and so does a slightly wrong centre at sharp edges.
    smooth = scipy.ndimage.uniform_filter1d(difference, count := max(len(both) // 8, 3))
    chance = np.sqrt(np.mean(np.diff(difference) ** 2) / (2 * count))
    size, signal = np.sqrt(np.mean(smooth**2)), np.sqrt(np.mean(both.values**2))
    if size > max(BEYOND_CHANCE * chance, NOTABLE_ASYMMETRY * signal):
        m.notes.append(
            f"the two sides of the profile differ by {size / signal:.0%}, so the object is not "
            "round or not evenly lit, and the result is their mean. Check the centre, or analyse "
            "each side with centre= and window="
        )


def _distinct(data: cr.Samples) -> tuple[Any, Any]:
    s, first = np.unique(data.s, return_index=True)
    return s, data.values[first]


def _check_edge(m: Measurement, data: cr.Samples, noise: float) -> None:
    edge = data.values[np.argsort(-np.abs(data.s))[:EDGE_SAMPLES]]
    has_floor = abs(edge.mean()) > 2 * max(edge.std(), noise / 4)
    if has_floor or abs(edge[0]) > max(6 * noise, np.abs(data.values).max() / 20):
        m.notes.append(
            "the projection does not fall to zero at its edge, so the object may be larger than "
            "the view, or have its axis elsewhere; subtract any background, or give centre="
        )


def _profile(image: Any) -> cr.Samples:
    """Return the sum of an image's rows, against the number of the column."""
    return cr.Samples(np.arange(image.shape[1]), image.sum(axis=0))


def _folded(m: Measurement, data: cr.Samples) -> cr.Samples:
    """Average the samples whose distances from the axis are within half a step of each other."""
    order = np.argsort(np.abs(data.s))
    s = np.abs(data.s[order])
    starts = np.flatnonzero(np.diff(s, prepend=-np.inf) > 0.49 * np.diff(np.unique(data.s)).min())
    if (block := -(-len(starts) // MOST_FOLDED)) > 1:
        m.notes.append(f"the samples were averaged in blocks of {block}, which blurs finer detail")
    counts = np.diff(starts := starts[::block], append=len(s))

    def mean(values: Any) -> Any:
        return np.add.reduceat(values, starts) / counts

    sigma = None if data.sigma is None else np.sqrt(mean(data.sigma[order] ** 2) / counts)
    return cr.Samples(mean(s), mean(data.values[order]), sigma)


def _mirror(data: cr.Samples) -> cr.Estimate | None:
    """Return the centre of a profile that has two sides."""
    s = np.linspace(data.s[0], data.s[-1], len(data))
    g = scipy.ndimage.gaussian_filter1d(np.interp(s, data.s, data.values), len(s) / 200)
    # The convolution of a symmetric bump with itself is largest at twice its centre.
    bump = g - min(g[0], g[-1], key=lambda edge: -abs(edge - np.mean(g)))
    twice = int(scipy.signal.fftconvolve(bump, bump).argmax())
    both = bump[max(twice - len(s) + 1, 0) : twice + 1]
    if len(both) < len(s) / 4 or np.std(both - both[::-1]) > ASYMMETRY * np.std(both):
        return None
    guess, room = s[0] + twice * (s[1] - s[0]) / 2, max(2 * (s[1] - s[0]), np.ptp(s) / 200)
    return centre_of_symmetry(data, guess - room, guess + room, min(len(s) // 4, MOST_TERMS))
