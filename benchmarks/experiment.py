"""Unknown parameters and correlated noise: errors, coverage and times."""

import time
import warnings

import numpy as np
from scipy import signal

import contreg as cr

from .measure import row
from .shapes import best_error
from .simulated import DIPOLAR_RATE, Run, dipolar, dipolar_model, geometric_mean

DEERLAB = 0.189  # its recorded error with the background unknown
S = np.linspace(0, 1, 100)
NOISES = {
    "moving average of 5": lambda e: np.convolve(e, np.ones(5) / 5**0.5, "valid"),
    "autoregressive, 0.8": lambda e: signal.lfilter([0.6], [1, -0.8], e),
    "white": lambda e: e,
}


def unknown_background(penalty):
    for run in dipolar():
        start = time.perf_counter()
        found = cr.fit(dipolar_model, run.data, {"rate": (0, 1)}, bounds=(0, None), penalty=penalty)
        yield time.perf_counter() - start, run.error(found.x), run.coverage(found)[0]


def experiments():
    """Yield a name, a model, a truth, the parameter's value and range, the points and the noise."""
    blur = lambda p: cr.Kernel(lambda s, t: np.exp(-(((s - t) / p) ** 2)), t=(0.3, 0.7))
    yield "blur width", blur, lambda t: 1 + t, 0.1, (0.03, 0.3), S, 2e-3
    run = next(iter(dipolar()))
    points, background = run.data.s, lambda p: dipolar_model(p)
    yield "background rate", background, 0.35 * run.truth, DIPOLAR_RATE, (0, 1), points, 0.01
    s, decays = np.linspace(0, 20, 200), cr.kernels.relaxation(cr.LogInterval(0.5, 10))
    response = cr.Samples(s[:40], np.exp(-(((s[:40] - 2) / 0.3) ** 2)))
    lifetimes = lambda t: np.exp(-4 * np.log(t / 3) ** 2)
    yield "shift", lambda p: decays.convolved(response, p), lifetimes, 0.07, (-0.5, 0.5), s, 2e-3


def coverage(model, truth, value, limits, s, sigma, runs=100):
    built = model(value)
    kernel, terms = built if isinstance(built, tuple) else (built, [])
    clean = kernel.apply(truth, s) + sum(0.65 * term(s) for term in terms)
    rng, hits = np.random.default_rng(0), 0
    for _ in range(runs):
        data = cr.Samples(s, clean + sigma * rng.normal(size=len(s)))
        found = cr.fit(model, data, {"p": limits}, bounds=(0, None)).parameters["p"]
        hits += abs(found.value - value) <= 1.96 * found.error
    return hits / runs


def correlated(kernel, truth, options, colour, draws=8):
    s, x = np.linspace(*kernel.t, 300), cr.Fun(truth, kernel.t)
    for draw in range(draws):
        noise = 0.01 * colour(np.random.default_rng(draw).normal(size=400))[-300:]
        run = Run("", kernel, cr.Samples(s, kernel.apply(x, s) + noise), options, x, s)
        plain = cr.solve(kernel, run.data, tol=1e-2, **options)
        error = run.error(cr.solve(kernel, run.data, weights="correlated", **options).x)
        yield error / best_error(run, plain), error / run.error(plain.x)


def main():
    warnings.simplefilter("ignore")
    row("dipolar, background unknown", "error", "over DeerLab's", "band covers", "median s")
    for penalty in (2, "auto"):
        seconds, errors, covered = np.transpose(list(unknown_background(penalty)))
        error = geometric_mean(errors)
        row(
            f"  penalty={penalty}",
            error,
            error / DEERLAB,
            f"{covered.mean():.0%}",
            np.median(seconds),
        )
    row("95% intervals, 100 runs", "cover")
    for name, *experiment in experiments():
        row(f"  {name}", f"{coverage(*experiment):.0%}")
    row('weights="correlated"', "over best μ", "over white")
    rings = lambda r: np.exp(-30 * (r - 0.4) ** 2) + np.exp(-9 * r**2)
    for title, *problem in (
        ("derivative", cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, 10)), np.cos, {"free": [1]}),
        ("Abel", cr.kernels.abel((0, 1)), rings, {}),
    ):
        for name, colour in NOISES.items():
            row(
                f"  {title}, {name}",
                *map(geometric_mean, zip(*correlated(*problem, colour), strict=True)),
            )
    warnings.resetwarnings()
