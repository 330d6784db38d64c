"""What two bases that agree with each other may both have missed.

A basis holds only the first modes of the operator, and its later ones are artefacts. The change
from one basis to the next shows the error only if the regularization ends within the true ones. If
μ is so small that no mode of either basis is damped, both return the unregularized solution, and
agree. The minimiser differs from that in the modes with γ² < μ, which is mostly a thin layer at an
end. Likewise, both agree on a truncation that asks for more terms than they have.

So the part of x beyond the converged modes is measured, T(γ). For a truncation that is the error.
For Tikhonov's method it is continued to γ = √μ as a power of γ, which is a source condition of
Hölder type (Engl, Hanke and Neubauer, Regularization of Inverse Problems, 1996).
"""

import numpy as np

from .._arrays import Array
from ..matrix.problem import SmallProblem
from .bases.basis import Approximation, norms

# A mode has converged if the basis before gave its γ to this share.
MODE_TOLERANCE = 1e-3


def converged_modes(found: Approximation) -> int:
    """Return how many of the first modes are those of the operator, and not of the basis."""
    gamma = found.fit.spectrum.gamma
    if found.coarser is None:
        return len(gamma)
    before = found.coarser.fit.spectrum.gamma[: len(gamma)]
    agree = np.abs(before - gamma[: len(before)]) <= MODE_TOLERANCE * before
    return int(np.logical_and.accumulate(agree).sum())


def unseen_error(current: Approximation, problem: SmallProblem) -> Array:
    """Return each curve's relative error in L² that the change between the bases cannot show."""
    found, none = current.fit, np.zeros(len(current.curves))
    if current.coarser is None or not problem.design.filterable:
        return none
    gamma, count = found.spectrum.gamma, converged_modes(current)
    if found.terms is not None:
        blind = found.terms > count
    else:
        blind = found.mu < current.coarser.fit.spectrum.gamma.min(initial=np.inf) ** 2
    blind &= ~found.doubtful  # such a μ is a guess, and has a warning of its own
    if count == len(gamma) or not blind.any():
        return none
    filtered = found.spectrum.filter(found.mu, found.terms) * found.spectrum.beta / gamma

    def part_beyond(first: int) -> Array:
        z = problem.design.penalized_unknowns(filtered * (np.arange(len(gamma)) >= first))
        size = norms(current.basis.synthesize(z[: current.basis.size]))
        return size / (norms(current.coordinates) + 1e-300) + 1e-300

    error, middle = part_beyond(count), count // 2
    if found.terms is None and gamma[middle] > gamma[count]:
        exponent = np.log(part_beyond(middle) / error) / np.log(gamma[middle] / gamma[count])
        error = error * np.minimum(np.sqrt(found.mu) / gamma[count], 1) ** np.maximum(exponent, 0)
    return np.where(blind, np.minimum(error, 1), 0)
