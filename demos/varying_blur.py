"""A blur whose width varies over the picture.

The kernel has four variables and does not separate. The data are simulated.
"""

import numpy as np

import contreg as cr

from .figures import panels


def blur(s1, s2, t1, t2):
    width = 0.1 + 0.04 * (t1 + t2)
    return np.exp(-((s1 - t1) ** 2 + (s2 - t2) ** 2) / (2 * width**2)) / (2 * np.pi * width**2)


def spots(u, v):
    centres = [(0.2, 0.3), (0.42, 0.2), (0.35, 0.7), (0.72, 0.62)]
    return sum(np.exp(-((u - a) ** 2 + (v - b) ** 2) / 0.015) for a, b in centres)


def main():
    square = [(0, 1), (0, 1)]
    K, exact = cr.NdKernel(blur, s=square, t=square, tol=1e-8), cr.NdFun(spots, square)
    g = cr.add_noise(K @ exact, 1e-3, rng=0)
    solution = cr.solve(K, g, penalty=1)
    print(f"rank {K.rank}, mu {solution.mu:.3g}, error {solution.error(exact):.3f}")

    figure, *axes = panels(3, "A blur of varying width, 0.1% noise (simulated data)")
    axes[1].set(xlabel="s₁", ylabel="s₂")
    for ax, f, title in zip(
        axes, (exact, g, solution.x), ("exact", "data", "solution"), strict=True
    ):
        f.plot(ax).set_title(title)
    return figure
