"""How often each note or warning appears although the model is right. Each should be under 5%."""

import re
import warnings
from collections import Counter

import numpy as np

import contreg as cr

from . import simulated
from .measure import in_parallel, row
from .spectra import spectrum

RUNS = 100


def spectra(seed):
    one = spectrum(seed)
    return cr.solve(one.kernel, one.data, **one.options)


def shapes(seed):
    """The kernels and truths of the benchmark `shapes`, in turn."""
    rng = np.random.default_rng(seed)
    formula, s = list(simulated.KERNELS.values())[seed % 6]
    bounded = rng.integers(2)
    x = rng.choice(list(simulated.SHAPES[1 - bounded].values()))
    K = cr.Kernel(formula, t=(0, 1))
    clean = K.apply(x, s)
    noise = 10 ** rng.uniform(-3, -2) * abs(clean).max() * rng.normal(size=len(s))
    return cr.solve(K, cr.Samples(s, clean + noise), bounds=(0, None) if bounded else None)


def weighted_impedance(seed):
    """The noise is a share of |Z|, and σ = |Z| only gives the weights."""
    one, rng = spectrum(2 * seed + 1), np.random.default_rng(seed)
    clean = one.kernel(one.data.s[:, None], np.exp(one.u)) @ one.areas + 0.1
    noise = 10 ** rng.uniform(-3.5, -2) * ([1, 1j] @ rng.normal(size=(2, len(clean))))
    values = clean + abs(clean) * noise
    return cr.solve(one.kernel, cr.Samples(one.data.s, values, abs(values)), **one.options)


def counts(seed):
    one, rng = spectrum(2 * seed), np.random.default_rng(seed)
    rate = 10 ** rng.uniform(2, 5) * one.kernel(one.data.s[:, None], np.exp(one.u)) @ one.areas
    data = cr.Samples(one.data.s, rng.poisson(rate + 10 ** rng.uniform(-1, 1)))
    return cr.solve(one.kernel, data, free=[1], bounds=(0, None), weights="poisson")


def slow_background(seed):
    """The rate is 0.015, and is sought from 0 to 1."""
    s, (K, (background,)) = np.linspace(0, 4, 251), simulated.dipolar_model(0.015)
    x = simulated.normals(*list(simulated.DISTANCES.values())[seed % 5])
    noise = (0.005, 0.02)[seed % 2] * np.random.default_rng(seed).normal(size=len(s))
    data = cr.Samples(s, 0.65 * background(s) + 0.35 * K.apply(x, s) + noise)
    return cr.fit(simulated.dipolar_model, data, {"rate": (0, 1)}, bounds=(0, None))


def remarks(seed, case):
    """Return the first words of each note and warning, without their figures."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = case(seed)
        solution.band()
        texts = [*solution.notes, *(str(warning.message) for warning in caught)]
    return {re.sub(r"[\d.,(]+", "", text)[:34] for text in texts}


def main():
    for case in (spectra, shapes, weighted_impedance, counts, slow_background):
        found = in_parallel(remarks, range(RUNS), case)
        row(f"{case.__name__.replace('_', ' ')}: any", f"{np.mean(list(map(bool, found))):.0%}")
        for text, count in Counter(text for one in found for text in one).most_common():
            row(f"  {text}", f"{count / RUNS:.0%}")
