"""Convolution with a sampled response, however the samples are spaced, against a closed form."""

import numpy as np
import pytest

import contreg as cr

LIFETIMES = np.array([0.004, 0.3, 20])
EVEN = 0.0122216 * np.arange(2000)
TIMES = {
    "even": EVEN,
    "single precision": EVEN.astype(np.float32).astype(float),
    "six digits": np.array([float(f"{time:.6g}") for time in EVEN]),
    "three decimals": EVEN.round(3),
    "uneven": np.sort(np.random.default_rng(0).uniform(0, 25, 2000)),
}


def response_at(times):
    heights = np.exp(-20 * (times - 2) ** 2) + 1e-3 * np.random.default_rng(1).random(len(times))
    return heights / np.trapezoid(heights, times)


def decays_under(times, heights):
    """Solve g′ = r − g/τ from one sample to the next, exactly for an r that is linear between."""
    rows = [np.zeros(len(LIFETIMES))]
    for step, left, right in zip(np.diff(times), heights, heights[1:], strict=False):
        lost = -np.expm1(-step / LIFETIMES)
        gained = left * lost + (right - left) * (1 - LIFETIMES * lost / step)
        rows.append(rows[-1] * (1 - lost) + LIFETIMES * gained)
    return np.array(rows)


def decays_with_a_budget():
    """Return a kernel that refuses to be evaluated for every pair of samples."""
    spent = []

    def k(s, t):
        spent.append(np.broadcast(s, t).size)
        assert sum(spent) < len(EVEN) ** 2
        return np.exp(-s / t)

    return cr.Kernel(k, t=cr.LogInterval(0.004, 20))


@pytest.mark.parametrize("spacing", TIMES)
def test_any_spacing_is_exact_and_takes_little_work(spacing):
    times = TIMES[spacing]
    heights = response_at(times)
    K = decays_with_a_budget().convolved(cr.Samples(times, heights), 0.01)
    expected = decays_under(times, heights)
    assert K(times[:, None] + 0.01, LIFETIMES) == pytest.approx(expected, abs=1e-10)


def test_many_uneven_bins_take_little_work_too():
    times = TIMES["uneven"]
    heights = response_at(times)
    K = decays_with_a_budget().convolved(cr.Samples(times, heights))
    in_bins = K._binned(np.c_[times[:-1], times[1:]])
    # Over a bin, g′ = r − g/τ gives ∫g = τ(∫r − Δg).
    areas = np.diff(times) * (heights[1:] + heights[:-1]) / 2
    expected = LIFETIMES * (areas[:, None] - np.diff(decays_under(times, heights), axis=0))
    middles = (times[1:] + times[:-1]) / 2
    assert in_bins(middles[:, None], LIFETIMES) == pytest.approx(expected, abs=1e-10)
