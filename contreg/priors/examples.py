"""``examples=``: earlier solutions of the same kind as the prior.

One Gaussian fitted to all examples gains little, so each example xᵢ has a prior of its own for
`gaussian`, with the covariance

    a²·[xᵢ(t)xᵢ(t′) + share·(Sᵢ(t, t′) + eᵢ(t)eᵢ(t′)·M(|t − t′|/ℓ))],    eᵢ = |xᵢ| + a floor.

The examples are scaled to a mean |xᵢ| of 1, and the first term leaves the size of x free. Sᵢ lets x
differ from xᵢ as its nearest examples do, and the Matérn term M in any way, in proportion to xᵢ.

The result is averaged with the ordinary solution. The weights follow from the marginal likelihoods
of these priors and of those of `process` without an envelope. So data that fit no example fall
back on the ordinary solution.
"""

from dataclasses import replace

import numpy as np
import scipy

from .._arrays import Array, norm
from ..errors import OptionError
from ..functions.fun import Fun
from ..tikhonov.model import Model
from .average import Average, Member, normalised, reduced_problem_of
from .gaussian import Correlation, GaussianPriors, Prior
from .process import general_priors, matern
from .reduced_problem import ReducedProblem

# The share of the last two terms. Several shares gain under 1% (benchmark `examples --tuning`).
SHARE = 0.1
# The order of M, its length as a share of the interval, and the floor as a share of the mean of xᵢ.
ORDER, LENGTH, FLOOR = 0.5, 0.05, 0.1
# Sᵢ comes from so many examples. Without it, errors are 5% larger (the same benchmark).
NEIGHBOURS = 8
# Before the data are seen, the examples are taken to be of the right kind with these odds.
PRIOR_ODDS = 5.0
NO_MATCH = (
    "the data fit none of the examples well, so x is mostly the ordinary solution; check that they "
    "are of the same kind, and on the same axis"
)


def _priors(reduced: ReducedProblem, examples: list[Fun]) -> list[Prior]:
    values: Array = np.array([reduced.at_nodes(example) for example in examples])
    values /= np.abs(values).mean(axis=1, keepdims=True)
    nodes, roots, priors = values.shape[1], np.sign(values) * np.sqrt(np.abs(values)), []
    local = matern(nodes, ORDER, LENGTH).matrix - 1
    for x, root in zip(values, roots, strict=True):
        nearest = np.argsort(norm(roots - root, axis=1))[1 : NEIGHBOURS + 1]  # Hellinger's distance
        steps, e = values[nearest] - x, np.abs(x) + FLOOR
        change = steps.T @ steps / NEIGHBOURS + np.outer(e, e) * local
        priors.append(Prior(np.ones(nodes), Correlation(np.outer(x, x) + SHARE * change)))
    return priors


def with_examples(ordinary: Model, examples: list[Fun]) -> Average:
    """Return the average of the ordinary solution and of that under the examples' priors."""
    reduced = reduced_problem_of(ordinary)
    if not reduced.allows_nodes:
        raise OptionError(
            "examples",
            "these data or constraints fix more detail than examples= can follow; leave it out",
        )
    own = GaussianPriors(reduced, _priors(reduced, examples))
    general = GaussianPriors(reduced, general_priors(reduced, powers=(0,)))
    log_bayes_factor = (general.likelihoods.deviance - own.likelihoods.deviance) / 2
    share = float(scipy.special.expit(log_bayes_factor + np.log(PRIOR_ODDS)))
    others, noted = [Member("without examples", 1.0, 1.0, ordinary)], ordinary
    if isinstance(ordinary, Average):
        others, noted = list(ordinary.members), ordinary.noted
    members = [Member("examples", 1.0, 1.0, own.model()), *others]
    weights = normalised(np.array([share, *((1 - share) * member.weight for member in others)]))
    pairs = zip(members, weights.tolist(), strict=True)
    average = Average.weighted(reduced, [m._replace(weight=w, share=w) for m, w in pairs], noted)
    return replace(average, penalty=None, own_notes=(NO_MATCH,) if share < 0.5 else ())
