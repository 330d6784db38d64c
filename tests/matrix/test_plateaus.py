"""The exact solver for total variation in one dimension, against its dual and a closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from contreg.matrix.plateaus import FusedLasso


def test_a_step_shrinks_by_lambda_over_the_length_of_each_side():
    b = np.repeat([0.0, 1.0], [4, 6])
    z, dof, optimal = FusedLasso(np.eye(10), -np.inf, np.inf).minimise(0.6, b, 0 * b)
    assert optimal and dof == 2 and z == pytest.approx(np.repeat([0.15, 0.9], [4, 6]))
    z, dof, optimal = FusedLasso(np.eye(10), 0.2, np.inf).minimise(0.6, b, 0 * b)
    assert optimal and dof == 1 and z == pytest.approx(np.repeat([0.2, 0.9], [4, 6]))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    rows=st.sampled_from([3, 12, 50]),
    width=st.sampled_from([0.02, 0.3]),
    exponent=st.floats(-7, 0),
    bounds=st.sampled_from([(-np.inf, np.inf), (0, np.inf), (-0.2, 0.5)]),
)
def test_a_subgradient_vanishes_at_the_minimum(seed, rows, width, exponent, bounds):
    rng, t, lam = np.random.default_rng(seed), np.linspace(0, 1, 40), 10**exponent
    A = 1 / (1 + ((np.linspace(0, 1, rows)[:, None] - t) / width) ** 2) / 10
    b = A @ rng.normal(size=5).repeat(8) + 1e-2 * rng.normal(size=rows)
    z, _, optimal = FusedLasso(A, *bounds).minimise(lam, b, rng.normal(size=40))
    assert optimal and bounds[0] <= z.min() <= z.max() <= bounds[1]

    # Aᵀ(Az − b) + λDᵀu = ν, with u the signs of any jumps, and ν pushing outwards at the bounds.
    D, signs = np.diff(np.eye(40), axis=0), np.sign(np.diff(z))
    columns = np.hstack(
        [
            lam * D.T[:, signs == 0],
            *(s * np.eye(40)[:, z == end] for s, end in zip((-1, 1), bounds, strict=True)),
        ]
    )
    held = np.arange(columns.shape[1]) >= np.sum(signs == 0)
    load = (b - A @ z) @ A - lam * signs @ D
    limits = np.where(held, 0, -1), np.where(held, np.inf, 1)
    rest = (
        optimize.lsq_linear(columns / lam, load / lam, limits, "bvls").fun
        if len(held)
        else load / lam
    )
    assert abs(rest).max() < 1e-5
