"""Dykes, Huang, Noschese and Reichel: global Arnoldi with Kronecker-product penalties.

Their rows beside ours. The satellite picture is used if CONTREG_MEASURED_DATA holds it. Otherwise
a generated one takes its place, for which the paper has no figures.
"""

import warnings

import numpy as np
from scipy import io

import contreg as cr
from contreg import discrete

from .figures import measured, panels, picture, table

# By the penalty, the factor on μ and the noise level.
SHAW = {("L1", 0.9, 1e-3): 0.0830, ("PL1", 0.9, 1e-3): 0.0823, ("PL2", 0.9, 1e-3): 0.0815}
SATELLITE = {
    ("L1", 1.0, 1e-2): 0.0860,
    ("L1", 1.0, 1e-3): 0.0195,
    ("L1", 1.0, 1e-4): 0.00240,
    ("PL1", 0.9, 1e-2): 0.0838,
    ("PL1", 0.9, 1e-3): 0.0181,
    ("PL1", 0.9, 1e-4): 0.00208,
}


def penalty(name, n):
    first, second = (
        0.5 * discrete.first_difference(n, alpha=1),
        0.25 * discrete.second_difference(n, "dirichlet"),
    )
    ends = np.eye(n)[:, [0, -1]]
    return {
        "L1": first,
        "PL1": discrete.with_range(first, ends[:, 1]),
        "PL2": discrete.with_range(second, ends),
    }[name]


def restore(A, X, name, mu_factor, level, **stopping):
    """Return the noisy data, the solution and its error."""
    clean, L = A @ (A @ X.T).T, penalty(name, len(X))
    B = cr.add_noise(clean, level, rng=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*reached its limit")  # the paper stops there on purpose
        x = discrete.global_arnoldi_tikhonov(
            [A, A], B, [L, L], level * np.linalg.norm(clean), mu_factor=mu_factor, **stopping
        ).x
    return B, x, np.linalg.norm(x - X) / np.linalg.norm(X)


def shaw(*row):
    problem = cr.problems.shaw()
    grid = discrete.discretize(problem.kernel, 1000, "midpoint")
    x = problem.solution(grid.t) + 1
    return restore(grid.matrix, np.outer(x, x), *row, max_steps=24, tol=5e-4)


def deblur(image, *row):
    A = cr.problems.blur(image, width=0.7, band=5).factors[0]
    return restore(A, image, *row, max_steps=30, tol=1e-4)


def main():
    name = lambda row: "{}, factor {}, noise {:.0e}".format(*row)
    table(
        ("shaw, 1000²", "paper", "here"), [(name(row), x, shaw(*row)[2]) for row, x in SHAW.items()]
    )
    path = measured("satellite.mat")
    image = io.loadmat(path)["image"].astype(float) if path else cr.problems.phantom(256)
    rows = [
        (name(row), x if path else None, deblur(image, *row)[2]) for row, x in SATELLITE.items()
    ]
    table(("satellite" if path else "generated picture", "paper", "here"), rows)

    image = cr.problems.phantom(96)
    figure, *axes = panels(3, "Deblurring by global Arnoldi, 0.1% noise")
    for ax, pixels, title in zip(
        axes,
        (image, *deblur(image, "PL1", 0.9, 1e-3)[:2]),
        ("exact", "blurred", "restored"),
        strict=True,
    ):
        picture(ax, pixels, title)
    return figure
