"""Deblurring by global Arnoldi, in 20 steps with a first-difference penalty."""

import numpy as np

import contreg as cr

from .measure import once, row


def main():
    row("pixels", "seconds", "µs/pixel", "MB", "error")
    for n in (256, 512, 1024):
        problem = cr.problems.blur(n)
        B, L = cr.add_noise(problem.data, 0.01, rng=0), cr.discrete.first_difference(n, alpha=1)
        noise = np.linalg.norm(B - problem.data)
        result, elapsed, memory = once(
            lambda: cr.discrete.global_arnoldi_tikhonov(problem.factors, B, [L, L], noise, steps=20)
        )
        error = np.linalg.norm(result.x - problem.solution) / np.linalg.norm(problem.solution)
        row(f"{n}²", elapsed, 1e6 * elapsed / n**2, memory, error)
