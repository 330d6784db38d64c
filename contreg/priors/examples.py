"""``examples=``: earlier solutions of the same kind as the prior.

One Gaussian fitted to all examples gains little, so each example xᵢ has priors of its own for
`gaussian_mixture`, with the covariance

    a²·[xᵢ(t)xᵢ(t′) + share·(Sᵢ(t, t′) + eᵢ(t)eᵢ(t′)·M(|t − t′|/ℓ))],    eᵢ = |xᵢ| + a floor.

The examples are scaled to a mean |xᵢ| of 1, and the first term leaves the size of x free. Sᵢ lets x
differ from xᵢ as its nearest examples do, and the Matérn term M in any way, in proportion to xᵢ.

The result is averaged with the ordinary solution. The weights follow from the marginal likelihoods
of these priors and of those of `process` without an envelope. So data that fit no example fall
back on the ordinary solution.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, norm
from ..data.samples import Samples
from ..functions import piecewise
from ..functions.domain import Interval, edges_of, uncut
from ..functions.fun import Fun, as_fun, wrap
from ..results.solution import Solution
from ..tikhonov.model import Model
from .average import Average, normalised
from .gaussian_mixture import Correlation, GaussianMixture, Prior
from .process import general_priors, matern
from .reduced_problem import ReducedProblem

# A prior stays close to its example, or strays well away from it (benchmark `examples`).
SHARES = (0.02, 0.3)
# The order of M, its length as a share of the interval, and the floor as a share of the mean of xᵢ.
ORDER, LENGTH, FLOOR = 0.5, 0.15, 0.1
# Sᵢ comes from so many examples, with this weight. With all of them, errors are 4% larger.
NEIGHBOURS, NEIGHBOUR_WEIGHT = 8, 0.3
# Before the data are seen, the examples are taken to be of the right kind with these odds.
PRIOR_ODDS = 5.0
# Each prior holds a matrix of 0.3 MB or more, and takes up to 10 ms.
MAX_EXAMPLES = 500
NO_MATCH = (
    "the data fit none of the examples well, so x is mostly the ordinary solution; check that they "
    "are of the same kind, and on the same axis"
)


def resolved_examples(examples: Any, domain: Interval) -> list[Fun]:
    """Return the examples as functions on this interval."""
    if callable(examples) or isinstance(examples, str | Samples) or not np.iterable(examples):
        raise TypeError("examples takes a list of functions or Samples, as examples=[x1, x2]")
    if not 0 < len(examples := list(examples)) <= MAX_EXAMPLES:
        raise ValueError(f"examples takes from 1 to {MAX_EXAMPLES} solutions, not {len(examples)}")
    functions = [_as_function(one, domain, f"example {i}") for i, one in enumerate(examples)]
    for i, f in enumerate(functions):
        if f._pieces.coefs.dtype.kind == "c" or not f.norm():
            raise ValueError(f"example {i} is complex, or zero on {domain}; leave it out")
    return functions


def _as_function(example: Any, domain: Interval, name: str) -> Fun:
    """A table or a `Fun` counts as zero outside its own range."""
    example = example.x if isinstance(example, Solution) else example
    if isinstance(example, Samples):
        if example.s.ndim != 1 or len(np.unique(example.s)) < max(len(example), 2):
            raise ValueError(f"{name} needs two or more samples, each at a t of its own")
        kept = example[np.argsort(example.s)]
        kept = kept[(kept.s if kept.bins is None else kept.bins[:, 0]) > domain.map.least]
        if kept.bins is None:
            own = piecewise.polyline(uncut(domain).map.to_u(kept.s), kept.values)
        else:  # steps, each of which reaches to the next bin
            bins = uncut(domain).map.to_u(kept.bins)
            own = piecewise.Pieces(
                np.append(bins[:, 0], bins[-1, 1]), kept.values[None] / np.diff(bins).T
            )
    elif isinstance(example, Fun):
        if example.domain.map.axis != domain.map.axis:
            raise ValueError(
                f"{name} is on {example.domain}, and x on {domain}; use one kind of axis"
            )
        own = example._pieces
    elif callable(example):
        return as_fun(example, domain, name, tol=1e-4)
    else:
        raise TypeError(f"{name} must be a function or Samples(t, x), not {type(example).__name__}")
    return wrap(domain, piecewise.extended(own, edges_of(domain)[[0, -1]]))


def _priors(reduced: ReducedProblem, examples: list[Fun]) -> list[Prior]:
    values: Array = np.array([reduced.at_nodes(example) for example in examples])
    values /= np.abs(values).mean(axis=1, keepdims=True)
    nodes, roots, priors = values.shape[1], np.sign(values) * np.sqrt(np.abs(values)), []
    local = matern(nodes, ORDER, LENGTH).matrix - 1
    for x, root in zip(values, roots, strict=True):
        nearest = np.argsort(norm(roots - root, axis=1))[1 : NEIGHBOURS + 1]  # Hellinger's distance
        steps, e = values[nearest] - x, np.abs(x) + FLOOR
        change = NEIGHBOUR_WEIGHT * steps.T @ steps / NEIGHBOURS + np.outer(e, e) * local
        priors += [Prior(np.ones(nodes), Correlation(np.outer(x, x) + s * change)) for s in SHARES]
    return priors


def with_examples(ordinary: Model, reduced: ReducedProblem, examples: list[Fun]) -> Average:
    """Return the average of the ordinary solution and of that under the examples' priors."""
    if not reduced.allows_nodes:
        raise ValueError(
            "these data or constraints fix more detail than examples= can follow; leave it out"
        )
    mixtures = [
        GaussianMixture(reduced, p)
        for p in (_priors(reduced, examples), general_priors(reduced, (0,)))
    ]
    own, general = (mixture.likelihoods.deviance for mixture in mixtures)
    share = float(scipy.special.expit((general - own) / 2 + np.log(PRIOR_ODDS)))
    others = ordinary.candidates() or [("without examples", 1.0, ordinary)]
    names, weights, models = zip(("examples", 1.0, mixtures[0].model()), *others, strict=True)
    shares = normalised(np.append(share, (1 - share) * np.array(weights[1:])))
    noted = ordinary.noted if isinstance(ordinary, Average) else ordinary
    average = Average.weighted(reduced, names, models, shares, shares, noted)
    return replace(average, penalty=None, own_notes=(NO_MATCH,) * (share < 0.5))
