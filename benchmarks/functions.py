"""Operations on functions against ChebPy, for exp(t)·sin(10t) and 1/(1 + 25t²) on (−1, 1)."""

import numpy as np
from chebpy import chebfun

import contreg as cr

from .measure import race, row

SHAPES = (lambda t: np.exp(t) * np.sin(10 * t), lambda t: 1 / (1 + 25 * t * t) - 0.5)
POINTS = np.linspace(-1, 1, 10_000)


def operations(make, shape, names):
    f, g = make(shape, (-1, 1)), make(np.cos, (-1, 1))
    derivative, integral, antiderivative = names
    return {
        "construct": lambda: make(shape, (-1, 1)),
        "evaluate at 1 point": lambda: f(0.3),
        "evaluate at 10,000 points": lambda: f(POINTS),
        "add": lambda: f + g,
        "multiply": lambda: f * g,
        "differentiate": getattr(f, derivative),
        "integrate": getattr(f, integral),
        "antiderivative": getattr(f, antiderivative),
        # ChebPy remembers roots, so each run takes a new function.
        "roots": lambda: (-f).roots(),
        "np.exp": lambda: np.exp(f),
    }


def main():
    ratios = {}
    for shape in SHAPES:
        ours = operations(cr.Fun, shape, ("derivative", "integrate", "antiderivative"))
        theirs = operations(chebfun, shape, ("diff", "sum", "cumsum"))
        for name in ours:
            slow, quick = race(theirs[name], ours[name], budget=0.3)
            ratios.setdefault(name, []).append(slow / quick)
    row("ChebPy/us", "first", "second")
    for name, pair in ratios.items():
        row(name, *pair)
    row("geometric mean", *np.exp(np.log(list(ratios.values())).mean(axis=0)))
