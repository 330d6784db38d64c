"""The noise of a photon correlator's g₂ − 1, for scattered light with a Gaussian field.

Write g for the field's correlation |g₁|, so that g₂ − 1 = y = βg². Over a duration T, the
covariance of the estimates at the lags a and b has two parts (Saleh and Cardoso, J. Phys. A 6,
1897, 1973; Schätzel, Quantum Opt. 2, 287, 1990). Both are computed to first order in 1/T.

*Signal noise* comes from having seen only so many decay times. With ⟨·⟩ = ∫ · du / T, it is

    β²·⟨g²(u)g²(u + b − a) + g²(u + b)g²(u − a)⟩
    + 2β³·⟨g(a)g(b)[g(u)g(u + b − a) + g(u + b)g(u − a)] + g(u)g(u − a)g(u + b)g(u + b − a)⟩
    − 4β²·⟨y(a)g(b)g(u)g(u − b) + y(b)g(a)g(u)g(u − a)⟩ + 4β·y(a)y(b)⟨g²(u)⟩.

The last line is from dividing by the measured mean intensity. It cancels much of the rest.

*Photon noise*, at the count rate n and with channels of the width Δ, is

    2[y(a − b) + 2β²g(a)g(b)g(a − b) − y(a)y(b)]/(nT),    plus (1 + y(a))/(n²ΔT) where a = b.

Here too, the term with the minus sign is from dividing by the measured intensities.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy

import contreg as cr

# For the covariance, g is a sum of so many exponentials. The work grows as the fourth power.
EXPONENTIALS = 3


def gauss_rule(x: cr.Fun) -> tuple[Any, Any]:
    """Return the nodes t and the weights of Gauss's rule for the density x ≥ 0 on a log axis."""
    edges = np.geomspace(x.domain[0], x.domain[-1], 401)
    masses = np.maximum(np.diff(x.antiderivative()(edges)), 0) + 1e-12 * x.integrate()
    u, masses = np.log(edges[1:] * edges[:-1]) / 2, masses / masses.sum()
    # The nodes are the eigenvalues of multiplying by u, among the orthonormal polynomials.
    powers = np.vander(u - masses @ u, EXPONENTIALS, increasing=True)
    basis = np.linalg.qr(np.sqrt(masses)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (u[:, None] * basis))
    return np.exp(nodes), vectors[0] ** 2


def _integral(points: Sequence[Any], rates: Any, weights: Any) -> Any:
    """Return ∫ Πᵢ g(u − pointᵢ) du over all u, where g(u) = Σ weight·exp(−rate·|u|)."""
    ordered = np.sort(np.broadcast_arrays(*points), axis=0)
    distances, lengths, total = np.abs(ordered[:, None] - ordered), np.diff(ordered, axis=0), 0
    for terms in map(list, product(range(len(rates)), repeat=len(points))):
        # The exponent is linear between the points, and beyond them.
        exponents = np.tensordot(rates[terms], distances, 1)
        least, rise = np.minimum(exponents[1:], exponents[:-1]), np.abs(np.diff(exponents, axis=0))
        inside = lengths * np.exp(-least) * -np.expm1(-rise - 1e-300) / (rise + 1e-300)
        outside = np.exp(-exponents[[0, -1]]) / rates[terms].sum()
        total = total + weights[terms].prod() * (inside.sum(axis=0) + outside.sum(axis=0))
    return total


def noise_parts(lags: Any, beta: float, rates: Any, weights: Any) -> tuple[Any, Any, Any]:
    """Return the matrices that are multiplied by 1/T, 1/(nT) and 1/(n²T) in the covariance."""
    upper = np.triu_indices(len(lags))
    a, b = lags[upper[0]], lags[upper[1]]

    def g(u: Any) -> Any:
        return np.exp(-np.abs(u)[..., None] * rates) @ weights

    def pair(d: Any) -> Any:
        return _integral([0, d], rates, weights)

    def squares(d: Any) -> Any:  # g² is a sum of exponentials too
        return _integral([0, d], np.add.outer(rates, rates).ravel(), np.kron(weights, weights))

    ga, gb = g(a), g(b)
    signal = beta**2 * (squares(b - a) + squares(a + b)) + 2 * beta**3 * (
        ga * gb * (pair(b - a) + pair(a + b) - 2 * ga * pair(b) - 2 * gb * pair(a))
        + 2 * (ga * gb) ** 2 * pair(0 * a)
        + _integral([0, a, -b, a - b], rates, weights)
    )
    photons = 2 * beta * g(b - a) * (g(b - a) + 2 * beta * ga * gb) - 2 * (beta * ga * gb) ** 2
    parts = np.zeros((2, len(lags), len(lags)))
    parts[:, upper[0], upper[1]] = parts[:, upper[1], upper[0]] = signal, photons
    return parts[0], parts[1], np.diag((1 + beta * g(lags) ** 2) / np.gradient(lags))


def likeliest_covariance(parts: Sequence[Any], duration: float, residuals: Any) -> Any:
    """Return the covariance, with the count rate that makes these residuals likeliest.

    A little white noise is fitted too. It stands for rounding, and for all that the theory omits.
    """
    signal, *photons = (part / duration for part in parts)
    scatter = np.median(np.diff(residuals) ** 2) + 1e-14

    def covariance(logarithms: Any) -> Any:
        rate, white = np.exp(logarithms)
        theory = signal + photons[0] / rate + photons[1] / rate**2
        return theory + (white + 1e-13) * np.eye(len(signal))

    def deviance(logarithms: Any) -> float:
        root = np.linalg.cholesky(covariance(logarithms))
        whitened = scipy.linalg.solve_triangular(root, residuals, lower=True)
        return float(whitened @ whitened + 2 * np.log(root.diagonal()).sum())

    start = np.log([np.sqrt(np.median(photons[1].diagonal()) / scatter), scatter / 10])
    simplex = start + np.array([[0, 0], [1, 0], [0, -2]])
    limits = {"initial_simplex": simplex, "xatol": 1.0, "fatol": 0.1, "maxfev": 100}
    best = scipy.optimize.minimize(deviance, start, method="Nelder-Mead", options=limits)
    return covariance(best.x)
