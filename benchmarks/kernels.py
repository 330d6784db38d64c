"""Seconds for a solve with each kind of kernel, built afresh, with μ automatic and 0.1% noise."""

import warnings

import numpy as np

import contreg as cr

from .measure import once, race, row

UNIT = (0, 1)
KINDS = {
    "min(s, t)": np.minimum,
    "exp(-|s - t|)": lambda s, t: np.exp(-abs(s - t)),
    "t < s": lambda s, t: 1.0 * (t < s),
    "box blur": lambda s, t: 1.0 * (abs(s - t) < 0.1),
    "t < s²": lambda s, t: 1.0 * (t < s**2),
    "log|s - t|": lambda s, t: np.log(abs(s - t)),
    "Gaussian of width 0.01": lambda s, t: np.exp(-(((s - t) / 0.01) ** 2)),
    "1/(1 + 400(s - t)²)": lambda s, t: 1 / (1 + 400 * (s - t) ** 2),
    "exp(50i·st)": lambda s, t: np.exp(50j * s * t),
    "1/(1 + i·st)": lambda s, t: 1 / (1 + 1j * s * t),
}
HOPELESS = {
    "ridge of width 1e-6": lambda s, t: np.exp(-(((s - t) / 1e-6) ** 2)),
    "1/|s - t|": lambda s, t: 1 / abs(s - t),
    "noise": lambda s, t: np.random.default_rng().normal(size=np.shape(s)),
}


def cases():
    for name in ("deriv2", "heat", "phillips", "abel"):
        K = getattr(cr.problems, name)().kernel
        yield name, K._formula.k.function, K.s, K.t
    yield from ((name, k, UNIT, UNIT) for name, k in KINDS.items())
    yield "exp(-s/t), eight decades", lambda s, t: np.exp(-s / t), UNIT, cr.LogInterval(1e-4, 1e4)


def refusal(k):
    try:
        cr.solve(cr.Kernel(k, s=UNIT, t=UNIT), np.exp, mu=1e-3)
    except ValueError as error:
        return error


def main():
    warnings.simplefilter("ignore")
    row("", "function, d²", "samples, d²", "function, I", "samples, I")
    for name, k, s, t in cases():
        g = cr.Kernel(k, s=s, t=t) @ (lambda u: 1 + np.sin(4 * u / t[1]))
        points = np.linspace(*s, 200)
        forms = (
            cr.add_noise(g, 1e-3, rng=0),
            cr.Samples(points, cr.add_noise(g(points), 1e-3, rng=0)),
        )
        row(
            name,
            *(
                race(lambda: cr.solve(cr.Kernel(k, s=s, t=t), data, penalty=m), budget=0)[0]
                for m in (2, 0)
                for data in forms
            ),
        )
    print()
    row("to a warning or an error", "seconds", "MB")
    for name, k in HOPELESS.items():
        row(name, *once(lambda: refusal(k))[1:])
    warnings.resetwarnings()
