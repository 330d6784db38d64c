"""Each rule's error relative to the best μ's: orders 0 to 2, noise 1e-1 to 1e-4, 20 draws."""

import itertools
import warnings

import numpy as np

import contreg as cr
from contreg.matrix import rules
from contreg.solving.observing import observe
from contreg.solving.options import SolveOptions

from .measure import row

UNIT = (0, 1)
CLASSIC = ["baart", "foxgood", "gravity", "shaw", "wing", "phillips", "deriv2", "heat", "laplace"]
# These had no part in setting the constants of "auto".
UNSEEN = [
    (lambda s, t: np.sinc(6 * (s - t)), lambda t: 4 * t * (1 - t) + np.sin(9 * t) / 3),
    (lambda s, t: np.exp(-4 * (s - t)) * (t < s), lambda t: 1 / (1 + 30 * (t - 0.4) ** 2)),
    (lambda s, t: np.log(1.1 + s + t * t), lambda t: np.cos(2 * t)),
    (lambda s, t: 1 / (1 + 100 * (s - t) ** 2), lambda t: abs(t - 0.45)),
    (lambda s, t: np.cos(12 * s * t), lambda t: np.exp(-6 * t * t)),
]
MUS = np.append(10 ** np.arange(-24, 4, 0.1), np.inf)


def ratios(problem, order, count):
    """Yield the ratios of one run after another. The runs share one basis, which is ample."""
    a, b = problem.kernel.s
    s = a + (b - a) * (np.arange(count) + 0.5) / count if count else None
    clean = problem.data(s) if count else problem.data
    options = SolveOptions(penalty=order)
    observed = lambda data: observe(problem.kernel, cr.Samples(s, data) if count else data, options)
    bases = list(options.penalty_kind.solver(observed(clean)).bases)
    basis = bases[min(len(bases) - 1, 4 if len(bases) > 3 else 1)]
    factors = observed(clean).problem(basis, np.arange(1), basis.space).design.factors
    q, r = np.linalg.qr(basis.synthesize(factors.modes))
    target = q.T @ basis.space.project(problem.solution._pieces)
    beyond = basis.space.distance(problem.solution._pieces, q @ target)
    for noise, draw in itertools.product((1e-1, 1e-2, 1e-3, 1e-4), range(20)):
        rng = np.random.default_rng([draw, order, int(1 / noise), 7])
        if count:
            sigma = noise * np.linalg.norm(clean) / count**0.5
            data = clean + sigma * rng.normal(size=count)
            size = np.linalg.norm(data - clean)
        else:
            data, size = cr.add_noise(clean, noise, rng=rng), noise * clean.norm()
        small = observed(data).problem(basis, np.arange(1), basis.space)
        spectrum = small.spectrum
        asked = [rules.checked_rule(size, None, rule) for rule in rules.RULES]
        asked += (
            [rules.checked_rule(None, None, "discrepancy", expected_noise=sigma * count**0.5)]
            if count
            else []
        )
        mus = np.concatenate(
            [*(rules.choose(spectrum, each).mu for each in asked), spectrum.mu_scale * MUS]
        )
        filtered = (
            spectrum.filter(np.nan_to_num(mus, posinf=np.inf)) * spectrum.beta / spectrum.gamma
        )
        weights = np.hstack([filtered, np.tile(small.data.b @ factors.null_left, (len(mus), 1))])
        errors = np.hypot(np.linalg.norm(weights @ r.T - target, axis=1), beyond)
        yield errors[: len(asked)] / errors.min()


def main():
    warnings.simplefilter("ignore")
    classic = [getattr(cr.problems, name)() for name in CLASSIC]
    unseen = [
        cr.problems.Problem("", cr.Kernel(k, s=UNIT, t=UNIT), cr.Fun(x, UNIT)) for k, x in UNSEEN
    ]
    for title, problems in (("nine classic problems", classic), ("five other problems", unseen)):
        found = [
            np.array(
                [run for p in problems for order in range(3) for run in ratios(p, order, count)]
            )
            for count in (200, 40, None)
        ]
        row(f"{title}: mean, >10×", "200 samples", "40 samples", "function")
        for i, rule in enumerate([*rules.RULES, "discrepancy from sigma"]):
            cells = (
                f"{np.exp(np.log(r[:, i]).mean()):.2f} {np.mean(r[:, i] > 10):5.1%}"
                for r in found
                if i < r.shape[1]
            )
            row(rule, *cells)
        print()
    warnings.resetwarnings()
