"""The second derivative beside penalty="auto", on a jump and on two unlike peaks.

The data are simulated: 200 samples of a Gaussian blur, with 0.3% noise.
"""

import numpy as np

import contreg as cr

from .figures import EXACT, panels, table


def main():
    K, s = cr.kernels.gaussian_blur((0, 1), width=0.05), np.linspace(0, 1, 200)
    bell = lambda t, at, width: np.exp(-(((t - at) / width) ** 2))
    truths = {
        "A jump": lambda t: 0.3 + 0.4 * t**2 + (t > 0.42),
        "A narrow peak beside a broad one": lambda t: (
            bell(t, 0.3, 0.025) + 0.6 * bell(t, 0.55, 0.15)
        ),
    }
    figure, *axes = panels(2, "Letting the data choose the shape (simulated data)")
    t, rows = np.linspace(0, 1, 2001), []
    for ax, (name, truth) in zip(axes, truths.items(), strict=True):
        data = cr.Samples(s, cr.add_noise(K.apply(truth, s), 0.003, rng=0))
        rows.append([name])
        for penalty in (2, "auto"):
            solution = cr.solve(K, data, penalty=penalty, bounds=(0, None))
            ax.plot(t, solution.x(t), label=f"penalty={penalty!r}")
            rows[-1].append(solution.error(truth))
        print(solution, end="\n\n")
        ax.plot(t, truth(t), "--", color=EXACT, linewidth=1, label="true x")
        ax.set(title=name, xlabel="t", ylabel="x(t)")
    axes[0].legend(loc="lower right", frameon=False)
    table(["relative error", "penalty=2", "auto"], rows)
    return figure
