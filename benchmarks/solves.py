"""One solve, from the lambda to the solution, against PyTikhonov and a tuned Gauss solve."""

import contextlib
import subprocess
import sys
from functools import cache

import numpy as np
import pytikhonov
from scipy import linalg, optimize

import contreg as cr

from .measure import race, row

KERNELS = {
    "baart": lambda s, t: np.exp(s * np.cos(t)),
    "shaw": lambda s, t: ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2,
    "gravity": lambda s, t: 0.25 / (0.25**2 + (s - t) ** 2) ** 1.5,
    "foxgood": lambda s, t: np.sqrt(s**2 + t**2),
    "deriv2": lambda s, t: np.where(s < t, s * (t - 1), t * (s - 1)),
    "phillips": lambda s, t: np.where(abs(s - t) < 3, 1 + np.cos(np.pi * (s - t) / 3), 0),
}
BREAKS = {"deriv2": lambda s: [s], "phillips": lambda s: [s - 3, s + 3]}


def on_midpoints(k, K, g, exact, n=1000):
    s, t = (a + (b - a) * (np.arange(n) + 0.5) / n for a, b in (K.s, K.t))
    b, L = g(s), np.diff(np.eye(n), 2, axis=0)

    noise = np.linalg.norm(b - exact(s))

    def work():
        family = pytikhonov.TikhonovFamily(k(s[:, None], t) * (t[1] - t[0]), L, b)
        with contextlib.redirect_stdout(None):  # it prints when μ is infinite
            return pytikhonov.discrepancy_principle(family, delta=noise, tau=1.01)

    return work


gauss = cache(np.polynomial.legendre.leggauss)


def bare(k, K, g, noise, m, n):
    """Solve with m Gauss points in s and n Legendre terms, in plain NumPy, with no checks."""
    legendre = np.polynomial.legendre
    (s, ws), (z, wz) = gauss(m), gauss(n)
    (a, b), (c, d) = K.s, K.t
    s, ws = a + (b - a) * (s + 1) / 2, np.sqrt(ws * (b - a) / 2)
    basis = np.hstack([np.eye(n, 2), legendre.legint(np.diag(np.sqrt(np.arange(n - 2) + 0.5)), 2)])
    A = (
        ws[:, None]
        * k(s[:, None], c + (d - c) * (z + 1) / 2)
        * (wz * (d - c) / 2)
        @ (legendre.legvander(z, n - 1) @ basis)
    )
    data = ws * g(s)
    q, r = np.linalg.qr(A[:, :2])
    u, gamma, vh = np.linalg.svd(A[:, 2:] - q @ (q.T @ A[:, 2:]), full_matrices=False)
    rest = data - q @ (q.T @ data)
    beta = u.T @ rest
    excess = (1.01 * noise) ** 2 - np.sum((rest - u @ beta) ** 2)
    mu = np.exp(
        optimize.brentq(
            lambda z: np.sum((beta / (1 + gamma**2 * np.exp(-z))) ** 2) - excess, -50, 20
        )
    )
    y = vh.T @ (gamma * beta / (gamma**2 + mu))
    return np.polynomial.Legendre(
        basis @ np.append(np.linalg.solve(r, q.T @ (data - A[:, 2:] @ y)), y), (c, d)
    )


def tuned(k, K, g, noise, x):
    """Return the bare solve of the smallest sizes that reach 1e-9."""

    def enough(m, n):
        try:
            return (cr.Fun.from_numpy(bare(k, K, g, noise, m, n)) - x).norm() < 1e-9 * x.norm()
        except ValueError:
            return False

    n = next(n for n in range(8, 200, 4) if enough(600, n))
    m = next(m for m in range(n, 600, 4) if enough(m, n))
    return lambda: bare(k, K, g, noise, m, n)


def non_negative():
    s, grid = np.linspace(0.2, 2000, 10_000), np.geomspace(0.1, 1e4, 200)
    spectrum = lambda t: np.exp(-2 * np.log(t / 8) ** 2) + 2 * np.exp(-3 * np.log(t / 150) ** 2)
    values = cr.add_noise(np.exp(-s[:, None] / grid) @ spectrum(grid), 0.005, rng=0)

    def script():
        q, r = linalg.qr(np.exp(-s[:, None] / grid), mode="economic")
        b, L = np.append(q.T @ values, np.zeros(198)), np.diff(np.eye(200), 2, axis=0)
        return [
            optimize.nnls(np.vstack([r, mu**0.5 * L]), b, maxiter=10_000)
            for mu in np.geomspace(1e-4, 1e6, 30)
        ]

    ours = lambda: cr.solve(
        cr.kernels.relaxation(cr.LogInterval(0.1, 1e4)), cr.Samples(s, values), bounds=(0, None)
    )
    return race(ours, script, budget=4)


def import_time(module):
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))


def main():
    row("", "contreg (ms)", "PyTikh./us", "us/bare", "first/second")
    for name, k in KERNELS.items():
        problem = getattr(cr.problems, name)()
        K, noise = problem.kernel, 1e-3 * problem.data.norm()
        g = cr.add_noise(problem.data, 1e-3, rng=0)
        x = cr.solve(K, g, noise=noise).x
        works = [
            lambda: cr.solve(cr.Kernel(k, s=K.s, t=K.t, breaks=BREAKS.get(name)), g, noise=noise),
            lambda: cr.solve(K, g, noise=noise),
            on_midpoints(k, K, g, problem.data),
        ]
        works += [tuned(k, K, g, noise, x)] if name in ("baart", "shaw", "gravity") else []
        first, second, peer, *limit = race(*works, budget=5)
        row(name, 1e3 * first, peer / first, first / limit[0] if limit else "", first / second)
    print()
    row("", "contreg (ms)", "other (ms)", "other/us")
    for name, (ours, other) in {
        "non-negative, against 30 nnls": non_negative(),
        "import, against scipy.linalg": (import_time("contreg"), import_time("scipy.linalg")),
    }.items():
        row(name, 1e3 * ours, 1e3 * other, other / ours)
