"""Kx as a function, for a kernel of no finite rank, within a limit on the work."""

import numpy as np

from .._arrays import Array
from ..errors import ResolutionError
from ..functions.construct import SPLIT_GRID
from ..functions.domain import Interval, edges_of
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from ..functions.resolving import resolve
from .rough import Rough, typical_rows

# `K @ x` stops refining after integrating over so many cells, which takes two or three seconds.
# An x with kinks, or more coefficients than the second figure, may take more in proportion.
MAX_IMAGE_CELLS, PLAIN_SIZE = 1_130_000, 50
# The image under a kernel that was not resolved gets so many terms, and a warning.
FAULTY_TERMS = 64
# The kinks of an x with more pieces are too slight to be worth an edge each in Kx.
FOLLOWED_PIECES = 15


def rough_image(analysis: Rough, x: Pieces, domain: Interval) -> Pieces:
    # Where Kx cancels to nearly nothing, its error is still that of the terms that cancel.
    goal = max(analysis.findings.accuracy, 10 * analysis.quadrature.accuracy)
    size = np.abs(analysis.apply(typical_rows(domain), x)).max()
    if analysis.formula.faults:  # the rows themselves are wrong, so one plain fit must do
        space = Space(edges_of(domain), FAULTY_TERMS)
        return space.pieces(space.from_values(analysis.apply(space.nodes, x)))
    terms = analysis.quadrature.size * x.bound
    edges = x.edges if len(x.edges) - 1 <= FOLLOWED_PIECES else x.edges[[0, -1]]
    effort = max(len(edges) - 1, x.coefs.size / PLAIN_SIZE)
    limit = analysis.findings.cells + MAX_IMAGE_CELLS * effort
    t = analysis.formula.t.map.to_t(x.edges)
    on_edges = domain.map.to_u(t[(t >= domain[0]) & (t <= domain[-1])])
    if np.any(analysis.quadrature.infinities(on_edges, x)):
        raise ResolutionError(
            "K @ x is unbounded, since the pole meets a place where x jumps, or ends without "
            "falling to zero; take its values with K.apply(x, s), or narrow the interval of s"
        )

    def sample(v: Array) -> Array:
        values = analysis.apply(v, x)
        if analysis.formula.pole:  # at an end, it would magnify the last digits of x
            values[np.isin(v, on_edges) & np.isin(v, edges_of(domain))] = np.nan
        return values

    return resolve(
        lambda v: sample(v.ravel()).reshape(*v.shape, *x.coefs.shape[2:]),
        domain,
        analysis.image_edges(edges),
        "K @ x",
        tol=min(max(goal, 1e-14 * terms / (size or 1)), 0.5),
        largest=max(256, 2 * len(x.coefs)),
        # An unbounded kernel's goal is looser, and half the points reach it on a graded piece.
        split_grid=SPLIT_GRID // (2 if analysis.findings.unbounded else 1),
        probes=256,
        max_pieces=512,
        exhausted=lambda: analysis.findings.cells > limit,
    )
