"""Simulated measurements with known solutions, for the benchmarks of accuracy."""

import itertools
from typing import Any, NamedTuple

import numpy as np

import contreg as cr

NONNEGATIVE = (0, None)
DIPOLAR_RATE = 0.06982


class Run(NamedTuple):
    """One data set. x is compared with `truth` at the points `t`, scaled to unit area if asked."""

    name: str
    kernel: Any
    data: cr.Samples
    options: dict
    truth: cr.Fun
    t: np.ndarray
    unit_area: bool = False

    def scale(self, x):
        return x.integrate() if self.unit_area else 1.0

    def error(self, x):
        exact = self.truth(self.t)
        return np.linalg.norm(x(self.t) / self.scale(x) - exact) / np.linalg.norm(exact)

    def coverage(self, solution, least=0.05):
        """Return the share of the truth that the band holds where that is large, and its width."""
        exact = self.truth(self.t)
        t, exact = (a[abs(exact) > least * abs(exact).max()] for a in (self.t, exact))
        lower, upper = (edge(t) / self.scale(solution.x) for edge in solution.band())
        return np.mean((lower <= exact) & (exact <= upper)), np.mean(upper - lower) / abs(
            exact
        ).max()


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def normals(*peaks, log=False):
    """A sum of normal densities, given as (area, mean, deviation); with `log`, in ln t."""
    u = np.log if log else np.asarray
    return lambda t: sum(
        a * np.exp(-(((u(t) - u(m)) / w) ** 2) / 2) / (w * np.sqrt(2 * np.pi)) for a, m, w in peaks
    )


def _draws(truths, levels, draws):
    for (j, name), (i, level), d in itertools.product(enumerate(truths), enumerate(levels), draws):
        yield name, level, np.random.default_rng([j, i, d])


DISTANCES = {
    "broad": [(1, 3.8, 0.4)],
    "narrow": [(1, 3, 0.08)],
    "bimodal": [(0.6, 3, 0.15), (0.4, 4, 0.2)],
    "narrow+broad": [(0.3, 2.8, 0.07), (0.7, 4, 0.5)],
    "long": [(1, 5.2, 0.3)],
}


def dipolar_model(rate):
    background = lambda s: np.exp(-rate * abs(s))
    return cr.kernels.dipolar((1.5, 8)).scaled(s=background), [background]


def dipolar(draws=range(5)):
    s, (K, free) = np.linspace(0, 4, 251), dipolar_model(DIPOLAR_RATE)
    truths = {name: cr.Fun(normals(*peaks), K.t) for name, peaks in DISTANCES.items()}
    clean = {name: 0.65 * free[0](s) + 0.35 * K.apply(x, s) for name, x in truths.items()}
    for name, level, rng in _draws(truths, (0.005, 0.02), draws):
        data, options = cr.Samples(s, clean[name] + level * rng.normal(size=251)), {"free": free}
        t = np.linspace(1.5, 8, 131)
        yield Run(name, K, data, options | {"bounds": NONNEGATIVE}, truths[name], t, True)


ELEMENTS = {
    "ZARC": [(1, 0.8, 1)],
    "2 ZARC apart": [(0.01, 0.8, 1), (10, 0.8, 1)],
    "2 ZARC close": [(0.1, 0.8, 1), (1, 0.8, 1)],
    "Havriliak-Negami": [(1, 0.8, 0.9)],
}


def _element_spectrum(t, tau, phi, psi):
    u, turn = (t / tau) ** phi, np.pi * phi
    angle = np.arctan2(np.sin(turn), u + np.cos(turn))
    return (
        50 / np.pi * u**psi * np.sin(psi * angle) / (1 + 2 * u * np.cos(turn) + u**2) ** (psi / 2)
    )


def impedance(draws=range(5)):
    f, K = np.geomspace(1e4, 1e-4, 81), cr.kernels.impedance(cr.LogInterval(1e-5, 1e5))
    truths, clean = {}, {}
    for name, parts in ELEMENTS.items():
        truths[name] = cr.Fun(lambda t: sum(_element_spectrum(t, *part) for part in parts), K.t)
        clean[name] = sum(50 / (1 + (2j * np.pi * f * a) ** b) ** c for a, b, c in parts)
    box = truths["piecewise constant"] = cr.Fun(
        lambda t: 50 / np.log(100) * (abs(np.log10(t)) < 1), K.t
    )
    clean["piecewise constant"] = K.apply(box, f)
    for name, level, rng in _draws(truths, (0.05, 0.5), draws):
        data = cr.Samples(f, 10 + clean[name] + level * ([1, 1j] @ rng.normal(size=(2, 81))))
        t = 1.01 * np.geomspace(1e-4, 1e3, 420)
        yield Run(name, K, data, {"free": [1], "bounds": NONNEGATIVE}, truths[name], t)


TIMES = {
    "broad": [(1, 60, 0.8)],
    "two broad": [(0.4, 12, 0.45), (0.6, 200, 0.45)],
    "broad+sharp": [(0.6, 25, 0.7), (0.4, 400, 0.1)],
    "sharp+broad": [(0.4, 15, 0.1), (0.6, 250, 0.6)],
    "two sharp": [(0.5, 40, 0.12), (0.5, 160, 0.12)],
}


def relaxation(draws=range(5)):
    s, K = np.arange(1.0, 2001), cr.kernels.relaxation(cr.LogInterval(1, 3000))
    truths = {name: cr.Fun(normals(*peaks, log=True), K.t) for name, peaks in TIMES.items()}
    clean = {name: K.apply(x, s) for name, x in truths.items()}
    for name, level, rng in _draws(truths, (1e-3, 1e-2), draws):
        data = cr.Samples(s, clean[name] + level * rng.normal(size=2000))
        yield Run(name, K, data, {"bounds": NONNEGATIVE}, truths[name], np.geomspace(1, 3000, 100))


FIELDS = {"dipolar": dipolar, "impedance": impedance, "relaxation": relaxation}

bell = lambda t, m, w: np.exp(-(((t - m) / w) ** 2) / 2)
KERNELS = {
    "decay": (lambda s, t: np.exp(-s / 1000**t), np.geomspace(0.1, 5000, 200)),
    "Debye": (lambda s, t: 1 / (1 + (s * 1e5**t) ** 2), np.geomspace(1e-6, 10, 120)),
    "scattering": (lambda s, t: np.sinc(s * t / np.pi), np.linspace(0.5, 50, 150)),
    "blur": (lambda s, t: bell(t, s, 0.04), np.linspace(0, 1, 150)),
    "integral": (lambda s, t: 1.0 * (t <= s), np.arange(1, 151) / 150),
    "Abel": (
        lambda s, t: np.where(t > s, 2 * t / np.sqrt((t - s) * (t + s)), 0),
        np.arange(150) / 150,
    ),
}
# Those that are solved under a lower bound of zero, and those without.
SHAPES = (
    {
        "one peak": lambda t: bell(t, 0.45, 0.08),
        "two peaks": lambda t: bell(t, 0.3, 0.04) + 0.7 * bell(t, 0.62, 0.05),
        "narrow on broad": lambda t: bell(t, 0.3, 0.02) + 0.5 * bell(t, 0.6, 0.12),
        "skewed": lambda t: (t / 0.2) ** 3 * np.exp(-t / 0.07),
        "heavy tails": lambda t: 1 / np.cosh((t - 0.55) / 0.05),
        "box": lambda t: 1.0 * (t >= 0.31) - (t >= 0.67),
        "triangle": lambda t: np.maximum(0, 1 - abs(t - 0.48) / 0.27),
        "peak on a slope": lambda t: 0.6 - 0.4 * t + bell(t, 0.57, 0.035),
    },
    {
        "sine": lambda t: np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t),
        "exponential": lambda t: np.exp(2 * t) - 3,
        "cubic": lambda t: 20 * (t - 0.1) * (t - 0.55) * (t - 0.9),
        "waves": lambda t: np.exp(-t) * np.cos(11 * t),
        "jump on a curve": lambda t: np.cos(3 * t) + (t >= 0.58),
        "stairs": lambda t: 1.5 * (t >= 0.27) - (t >= 0.71) - 0.7,
        "kink": lambda t: 3 * abs(t - 0.41) - 0.6,
        "front": lambda t: np.tanh((t - 0.52) / 0.05),
    },
)
# These had no part in setting any constant.
OTHER_KERNELS = {
    "gravity": (lambda s, t: 0.1 / (0.01 + (s - t) ** 2) ** 1.5, np.linspace(0, 1, 100)),
    "cosine": (lambda s, t: np.cos(s * t) * np.exp(-s / 25), np.linspace(0, 60, 140)),
    "lag": (lambda s, t: np.exp(-6 * (s - t)) * (t < s), np.linspace(0.01, 1.2, 180)),
}
OTHER_SHAPES = (
    {
        "three peaks": lambda t: bell(t, 0.2, 0.03) + 0.6 * bell(t, 0.5, 0.06) + bell(t, 0.8, 0.04),
        "Lorentzian": lambda t: 1 / (1 + ((t - 0.37) / 0.04) ** 2),
        "log-normal": lambda t: bell(np.log(t + 1e-9), np.log(0.3), 0.35),
        "ramp and drop": lambda t: np.maximum(t - 0.2, 0) * (t < 0.73),
        "dome": lambda t: np.sqrt(np.maximum(0.09 - (t - 0.55) ** 2, 0)),
        "shelf and peak": lambda t: 0.4 * (t < 0.35) + bell(t, 0.7, 0.05),
    },
    {
        "sawtooth": lambda t: 2 * t - 1.3 * (t > 0.44),
        "dip": lambda t: np.exp(t) - 2 * bell(t, 0.35, 0.05),
        "roof": lambda t: np.minimum(np.sin(4 * t), 1.5 - 2 * t),
        "arctan": lambda t: np.arctan((t - 0.4) / 0.03),
        "quartic": lambda t: 30 * (t - 0.2) * (t - 0.5) * (t - 0.7) * (t + 0.4),
        "two fronts": lambda t: np.tanh((t - 0.3) / 0.03) - 1.4 * np.tanh((t - 0.7) / 0.06),
    },
)
# Smooth, and matched exactly by no candidate.
SMOOTH_SHAPES = (
    {
        "beta": lambda t: t**2 * (1 - t) ** 4,
        "raised wave": lambda t: 1.2 + np.sin(9 * t + 1),
        "flat top": lambda t: np.exp(-(((t - 0.5) / 0.25) ** 4)),
    },
    {
        "chirp": lambda t: np.sin(12 * t**2),
        "rational": lambda t: (t - 0.4) / (1 + 12 * (t - 0.5) ** 2),
        "two tones": lambda t: np.cos(5 * t) + 0.4 * np.sin(13 * t),
    },
)


def shapes(truths=SHAPES, kernels=KERNELS, seed=0):
    t = (np.arange(1000) + 0.5) / 1000
    for k, (kernel, (formula, s)) in enumerate(kernels.items()):
        K = cr.Kernel(formula, t=(0, 1))
        for bounds, group in zip((NONNEGATIVE, None), truths, strict=True):
            for j, (name, x) in enumerate(group.items()):
                x = cr.Fun(x, (0, 1))
                clean = K.apply(x, s)
                for i, level in enumerate((1e-2, 1e-3)):
                    noise = np.random.default_rng([seed, k, j, i, bool(bounds)]).normal(size=len(s))
                    data = cr.Samples(s, clean + level * abs(clean).max() * noise)
                    yield Run(f"{kernel}: {name}", K, data, {"bounds": bounds}, x, t)
