"""Gaussian processes that allow structure finer than the kernel resolves.

A penalty on a derivative says that x is smooth, so its band is too narrow where x is not. These
priors for `gaussian` have the correlation

    R(t, t′) = 1 + M(|t − t′|/ℓ),

where M is a Matérn function of order ½, 3/2 or ∞, and ℓ is its length (Rasmussen and Williams,
Gaussian Processes for Machine Learning, 2006, chapter 4). The envelope is 1, or for an x of one
sign a power of a blurred copy of a solution. Then x may vary most where it is largest.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
import scipy

from .._arrays import Array
from ..functions.fun import Fun
from ..matrix.risk import MODEL_DOF_PRICE
from .gaussian import Correlation, GaussianModel, GaussianPriors, Prior
from .reduced_problem import ReducedProblem

# Each is a function of the distance over ℓ.
MATERN = {
    0.5: lambda d: np.exp(-d),
    1.5: lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
    np.inf: lambda d: np.exp(-d * d / 2),
}
# ℓ, as a share of the interval. Steps of 2 take longer, and gain nothing.
LENGTHS = (0.8 / 3.0 ** np.arange(5)).tolist()
# The envelope is blurred over this share of the interval for each degree of freedom. With 0.3 it
# keeps the solution's ripples, and bands cover a point less (benchmark `truths --tuning`).
BLUR = 0.5
# The envelope stays above this share of its top, so that x may be where the solution is not.
ENVELOPE_FLOOR = 0.02
# `reweighted` takes so many rounds, with this blur. More gain nothing (`truths --tuning`).
ROUNDS, ROUND_BLUR = 2, 0.15


@lru_cache(maxsize=len(MATERN) * len(LENGTHS))
def matern(nodes: int, order: float, length: float) -> Correlation:
    return Correlation(1 + scipy.linalg.toeplitz(MATERN[order](np.linspace(0, 1, nodes) / length)))


def _envelope(reduced: ReducedProblem, x: Fun, power: float, blur: float) -> Array:
    nodes, width = len(reduced.hats.sites), blur / max(reduced.plain.likeliest_dof, 1)
    blurred = scipy.ndimage.gaussian_filter1d(np.abs(reduced.at_nodes(x)), width * nodes)
    envelope = (blurred / (blurred.max() or 1)) ** power + ENVELOPE_FLOOR
    # Where a boundary condition holds x at zero, the envelope goes to zero too.
    rise = np.tanh(np.linspace(0, 1, nodes) / width)
    for kinds, taper in zip(reduced.plain.solver.penalty._ends, (rise, rise[::-1]), strict=True):
        envelope = envelope * taper if "dirichlet" in kinds else envelope
    return envelope


def general_priors(reduced: ReducedProblem, powers: Sequence[float]) -> list[Prior]:
    """Return every combination of an envelope of one of these powers, an order and a length."""
    nodes = len(reduced.hats.sites)
    envelopes = [_envelope(reduced, reduced.plain.x, power, BLUR) for power in powers]
    return [Prior(e, matern(nodes, *rest)) for e, *rest in product(envelopes, MATERN, LENGTHS)]


def processes(reduced: ReducedProblem) -> GaussianPriors | None:
    """Return the mixture of them all, unless the data show detail between its nodes."""
    if not reduced.allows_nodes:
        return None
    plain, powers = reduced.plain, (0, 0.5, 1) if reduced.sign else (0,)
    mixture = GaussianPriors(reduced, general_priors(reduced, powers))
    excess = (mixture.model(share=0).residual_norm ** 2 - plain.residual_norm**2) / reduced.sigma**2
    return mixture if excess < MODEL_DOF_PRICE * max(plain.dof, 1) else None


def reweighted(reduced: ReducedProblem) -> GaussianModel:
    """Return a rough x whose variance is in proportion to x itself, as under maximum entropy.

    Each round takes the envelope from the x of the round before.
    """
    x, nodes = reduced.plain.x, len(reduced.hats.sites)
    for _ in range(ROUNDS):
        envelope = _envelope(reduced, x, 0.5, ROUND_BLUR)
        priors = [Prior(envelope, matern(nodes, 0.5, length)) for length in LENGTHS[1:4]]
        x = (model := GaussianPriors(reduced, priors).model()).x
    return model
