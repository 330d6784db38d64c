"""Fluorescence lifetimes, from time-correlated single photon counting."""

import os
from typing import Any

import numpy as np
import scipy

import contreg as cr

from ..files.units import unit_like
from .analysis import Analysis, Axis, Choice, Labels, PlotHints
from .call import technique
from .exponentials import exponentials
from .measurement import Measurement, Roles, Source, held_warnings, trial
from .responses import pulse_of, undone_decay, with_noise_of_dye, without_afterpulses
from .signals import mean_of
from .sources import READING, curves_in, read_file, reader_with_roles

ROLES = Roles(
    "time or t or chan(nel)?",
    r"decay or counts? or data or int(ens\w*)?",
    alone=True,
    words=("the time", "the counts"),
)
RESPONSE_ROLES = ROLES._replace(g=f"irf or prompt or response or {ROLES.g}")
HEADER_WIDTH = r"Time calibration(?=.*ns/ch)|ns/bin|ns/channel|(?:channel|bin) width *[(\[]ns[)\]]"
# Afterpulses can be told from a slow lifetime if the window lasts so many decay times.
LONG_WINDOW = 15.0


@technique
def lifetime(
    source: Source,
    *,
    response: Source | None = None,
    channel_width: float | None = None,
    period: float | None = None,
    shift: float | None = None,
    afterpulses: bool | None = None,
    pulses: float | None = None,
    reference_lifetime: float | None = None,
    **options: Any,
) -> Analysis:
    """Find the distribution of fluorescence lifetimes from a histogram of photon times.

        counts(s) = dark + ∫∫ r(s − shift − u)·exp(−u/τ) x(τ) du d ln τ

    r is the instrument's response, less its own dark counts. Times are in ns, and the noise is
    Poisson's. The quantities are the `amplitude_mean` ∫τx / ∫x, the `intensity_mean` ∫τ²x / ∫τx,
    the `shift`, and the `dark_counts` in each channel. See Lakowicz, Principles of Fluorescence
    Spectroscopy, 3rd edition, 2006, chapter 4.

    Parameters
    ----------
    source
        A file or `Samples`, with the counts against the time or the number of the channel.
    response
        The instrument's response, as from a scattering sample, in the same form as the decay. It
        may be the same file, whose column named IRF is then taken, or else its narrowest curve.
    channel_width
        The width of a channel in ns, if s numbers the channels and the header does not give it.
    period
        The time between pulses in ns, if the decay outlasts it.
    shift
        How much later the response comes than it was measured, in ns. By default it is fitted.
    afterpulses
        Fit a sloping floor after the pulse, for the detector's false counts. By default that is
        done if the response has dark counts and the window is long.
    pulses
        How many pulses excited the sample while the decay was recorded. It corrects the pile-up
        that comes from counting only the first photon after each.
    reference_lifetime
        The lifetime in ns of a dye whose decay is given as the `response`.
    **options
        Those that all techniques take.
    """
    if blocks := _blocks_in_one_file(source, response, options):
        options["block"] = blocks[1]
    m = Measurement("lifetime", source, options, ROLES)
    if response is None:
        raise m.fault("needs the instrument's response, as response=")
    data, measured_response = _read_histograms(m, response, channel_width, blocks, pulses)
    pulse, width, dark = pulse_of(measured_response)
    if reference_lifetime is not None:
        pulse, width = undone_decay(m, pulse, reference_lifetime)

    top, excess = pulse.s[pulse.values.argmax()], data.values - np.quantile(data.values, 0.1)
    span, decay_time = data.s[-1] - top, np.median(np.diff(data.s)) * excess.sum() / excess.max()
    if not width < span < np.ptp(data.s) + width:
        raise m.fault(f"needs a response within the decay's window, but it peaks at {top:.4g} ns")
    # Under a period, a lifetime near it looks like dark counts.
    longest = max(0.6 * period, 3 * decay_time) if period else max(span / 4, 5 * decay_time)
    reason = "in ns, from half the response's width to what decays within the window"
    K = cr.kernels.relaxation(m.interval(width / 2, longest, reason, log=True))
    m.choose("period", None, "in ns; each decay is taken to end before the next pulse", period)

    free = [cr.Term(1, bounds=(0, None), name="dark_counts")]
    needed = bool(dark and not (period or reference_lifetime) and span > LONG_WINDOW * decay_time)
    reason = "they are fitted if the response has dark counts, and the window is long"
    if m.choose("afterpulses", needed, reason, afterpulses):
        pulse = without_afterpulses(pulse, dark)
        free.append(cr.Term(lambda s: -np.expm1(-np.maximum(s - top, 0) / decay_time)))  # a floor
        free.append(cr.Term(lambda s: np.maximum(s - top, 0)))  # and its slope

    def model(shift: float) -> cr.Kernel:
        return K.convolved(pulse, shift, period=period, causal=True)

    solving = m.solving(
        free,
        penalty=(2, 'it is quick, and its means are as good as those of "auto"'),
        bounds=((0, None), "amplitudes are not negative"),
        weights=("poisson" if data.sigma is None else None, "counts have Poisson's noise"),
    )

    def solved() -> cr.Solution:
        if shift is None:
            return cr.fit(model, data, {"shift": (-2 * width, 2 * width)}, **solving)
        return cr.solve(model(shift), data, **solving)

    solution = solved()
    if period and m.leaves_mu_open:  # the dark counts then hide the long tail of a widened x
        solving["mu"] = m.small_mu(solution)
        solution = solved()

    moved = solution.parameters.get("shift") or cr.Estimate(shift or 0, 0)
    m.choose("shift", moved.value, "in ns, fitted", shift)
    if period is None and K.apply(solution.x, np.ptp(data.s)) > 0.01 * solution.x.integrate():
        m.notes.append(
            "the decay is not over within the window; if the next pulse comes as soon, its rest is "
            "mistaken for dark counts, and the lifetimes are too short. Give period="
        )
    found = {
        "amplitude_mean": (mean_of(solution, lambda t: t), "ns"),
        "intensity_mean": (mean_of(solution, lambda t: t, weight=lambda t: t), "ns"),
        "shift": (moved, "ns"),
        "dark_counts": (solution.free_estimates[0], ""),
    }
    if reference_lifetime is not None:

        def means_under(dye: cr.Samples) -> list[float]:
            other = undone_decay(m, pulse_of(dye)[0], reference_lifetime)[0]
            kernel = K.convolved(other, moved.value, period=period, causal=True)
            x = trial(kernel, solution.data, free=free, bounds=solving.get("bounds")).x
            zeroth, first, second = x.integrate(), x.inner(lambda t: t), x.inner(np.square)
            return [first / zeroth, second / first]

        found |= with_noise_of_dye(m, found, measured_response, means_under)
    fits = exponentials(solution, _interpolated(model(moved.value), data), free, "time", "ns")
    theirs = fits.mean(lambda tau, a: a @ tau**2 / (a @ tau))
    cause = "usually a slow component is being traded against the dark counts"
    method = "exponentials that fit as well"
    m.check_against("intensity mean", found["intensity_mean"][0], theirs, method, cause)
    axes = Axis("τ", "ns"), Axis("amplitude per ln τ"), Axis("time", "ns"), Axis("counts")
    labels = Labels(
        *axes, remedies=("check for scattered light", "measure for longer after a pulse")
    )
    return m.analysis(
        solution, found, labels, conventional=fits.figures, hints=PlotHints(log_g=True)
    )


def _interpolated(K: cr.Kernel, data: cr.Samples) -> Any:
    """Return the kernel at the samples as a spline in ln τ, which is far quicker to evaluate."""
    logarithms = np.linspace(np.log(K.t[0]), np.log(K.t[-1]), 64)
    lifetimes = np.clip(np.exp(logarithms), K.t[0], K.t[-1])
    spline = scipy.interpolate.make_interp_spline(
        logarithms, K(data.s[:, None], lifetimes), 5, axis=1
    )
    return lambda _, tau: spline(np.log(tau))


def _without_pile_up(m: Measurement, data: cr.Samples, pulses: float) -> cr.Samples:
    """Undo the loss of all photons but the first (Coates, J. Phys. E 1, 878, 1968).

    A channel with N counts, which was reached by W pulses that had no photon yet, stands for
    −pulses·ln(1 − N/W) photons. Its noise grows by the same factor.
    """
    counts = data.values
    if not pulses > counts.sum():
        raise m.fault(f"needs more pulses= than the {counts.sum():.6g} photons that were counted")
    waiting = pulses - (np.cumsum(counts) - counts)
    reason = f"as given; {counts.sum() / pulses:.1%} of them gave a count"
    m.choices["pulses"] = Choice(f"{pulses:.6g}", reason)
    corrected, gain = -pulses * np.log1p(-counts / waiting), pulses / waiting
    # A channel's own count would favour those that happen to be low.
    level = scipy.ndimage.gaussian_filter1d(counts, 2, mode="nearest")
    sigma = np.sqrt(np.maximum(level, 1)) if data.sigma is None else data.sigma
    return cr.Samples(data.s, corrected, gain * sigma)


def _read_histograms(
    m: Measurement,
    response: Source,
    channel_width: float | None,
    blocks: list[int],
    pulses: float | None,
) -> tuple[cr.Samples, cr.Samples]:
    """Return the decay's live channels, and the response, both against the time in ns."""
    data, unit = _in_nanoseconds(m, channel_width)
    counts = m.data.values  # still in the order of the file
    if data.values.min() < 0:
        raise m.fault("needs counts, which are not negative; is this the right technique?")
    if len(np.unique(data.s)) < len(data) / 2:
        raise m.fault("needs a row for each channel, with its time or number; check columns=")
    alive = _alive(data)
    if pulses is not None:
        data = _without_pile_up(m, data, pulses)
    data = m.use(data, alive, "without the dead channels")
    reading = {name: m.options[name] for name in READING if name in m.options}
    if isinstance(response, cr.Samples):
        reading = {}
    elif blocks:
        reading["block"] = blocks[0]
    elif "block" in reading and len(reader_with_roles(response, reading, ROLES).blocks()) == 1:
        del reading["block"]  # one response serves all decays of a file
    other = Measurement("lifetime", response, reading, RESPONSE_ROLES)
    if np.array_equal(other.data.values, counts):
        raise m.fault("needs a response= that differs from the decay; name its column IRF")
    m.choose("response", None, "", other.path or "samples")
    if blocks:
        m.choices["block"] = Choice(str(blocks[1]), f"the response is the narrowest, {blocks[0]}")
    if len(blocks) > 2:
        others = ", ".join(map(str, blocks[2:]))
        m.notes.append(f"the file holds other decays too; block= picks one of {others}")
    measured = _in_nanoseconds(other, channel_width, unit)[0]
    # A file may hold several histograms end to end, so the response ends where the window does.
    if "window" in m.options and measured.s[0] < data.s[-1]:
        measured = measured.window(None, data.s[-1])
    return data, measured


def _blocks_in_one_file(source: Source, response: Any, options: dict[str, Any]) -> list[int]:
    """If a file's curves are both, return the blocks of the response, the decay, and any others."""
    paths = [os.path.realpath(p) for p in (source, response) if isinstance(p, str | os.PathLike)]
    if len(paths) < 2 or paths[0] != paths[1]:
        return []
    if len(curves := curves_in(source, options, ROLES)) < 2:
        return []

    def width(block: int) -> float:
        """Return the time for which a curve is above a tenth of its height."""
        with held_warnings():
            data = read_file("lifetime", source, options | {"block": block}, ROLES).data
        excess = data.values - np.quantile(data.values, 0.1)
        return np.ptp(data.s) * np.mean(excess > excess.max() / 10)

    narrowest = min(curves, key=width)
    decays = [options["block"]] if "block" in options else [b for b in curves if b != narrowest]
    return [narrowest, *decays]


def _in_nanoseconds(
    m: Measurement, given: float | None, otherwise: float | None = None
) -> tuple[cr.Samples, float]:
    """Return the samples with s in ns, and the factor that made it so."""
    written = str(m.options.get("unit") or m.file.units.get("s", ""))
    is_time = unit_like(written, "ns") is not None
    if given is not None:
        step = np.median(np.diff(np.unique(m.data.s))) if is_time else 1
        size = m.choose("channel_width", None, "in ns;", given) / step
    elif (unit := m.unit("ns", "channel")) and is_time:
        size = unit.size_in("ns")
    elif otherwise is None and (m.data.s % 1).any():
        size = m.assume_unit("ns", "as is usual").size_in("ns")
    else:
        stated = m.setting("channel_width", HEADER_WIDTH) or otherwise
        size = m.choose("channel_width", stated, "in ns, from the file")
        m.choices.pop("unit", None)
    if not (size or 0) > 0:
        raise m.fault("needs the width of a channel in ns, as channel_width=, or the times' unit=")
    return m.convert(lambda s: size * s, "ns")[np.argsort(m.data.s)], size


def _alive(data: cr.Samples) -> Any:
    """Return a mask without the runs of zeros that the level beside them rules out."""
    counts, alive = data.values, np.ones(len(data), bool)
    runs = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in runs:
        beside = np.r_[counts[max(start - 20, 0) : start], counts[stop : stop + 20]]
        # Poisson's chance of such a run is exp(−level·length).
        alive[start:stop] = np.quantile(beside, 0.25) * (stop - start) < 15
    return alive
