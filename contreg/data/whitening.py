"""Weights that make the noise of samples white."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, frozen


@dataclass(frozen=True, eq=False)
class Whitening:
    """Divides each sample by its σ, and then undoes any correlation.

    That is given by the Cholesky `root` of its matrix, or as an autoregression with the partial
    correlations `lags`, along the samples taken in `order`.
    """

    sigma: Array | None = None
    root: Array | None = None
    lags: tuple[float, ...] = ()
    order: Array | None = None

    @classmethod
    def of_covariance(cls, covariance: Array, count: int) -> Whitening:
        if covariance.shape != (count, count):
            raise ValueError(
                f"covariance has shape {covariance.shape}, but the samples need {(count, count)}"
            )
        try:
            sigma = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
            correlation = covariance / sigma / sigma[:, None]
            if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
                raise np.linalg.LinAlgError
            return cls(frozen(sigma), np.linalg.cholesky(correlation))
        except np.linalg.LinAlgError:
            raise ValueError(
                "covariance must be symmetric and positive definite; if it is singular, add a "
                "small multiple of the identity"
            ) from None

    @property
    def mixes(self) -> bool:
        return self.root is not None or bool(self.lags)

    @property
    def arrays(self) -> list[Any]:
        return [() if part is None else part for part in (self.sigma, self.root, self.lags)]

    def __call__(self, columns: Array) -> Array:
        """Whiten columns that have a row for each sample."""
        if self.sigma is not None:
            columns = columns / self.sigma[:, None]
        if self.root is not None and columns.size:
            return scipy.linalg.solve_triangular(self.root, columns, lower=True, check_finite=False)
        return self._innovations(columns[self.order]) if self.lags else columns

    def in_batches(self, batches: Iterable[Array]) -> Iterator[Array]:
        """Whiten rows that come a batch at a time, in `order`. There must be no `root`."""
        sigma = self.sigma if self.sigma is None or self.order is None else self.sigma[self.order]
        start, history = 0, None
        for rows in batches:
            if sigma is not None:
                rows, start = rows / sigma[start : start + len(rows), None], start + len(rows)
            if self.lags:
                joined = rows if history is None else np.vstack([history, rows])
                rows, history = self._innovations(joined)[-len(rows) :], joined[-len(self.lags) :]
            yield rows

    def _innovations(self, rows: Array) -> Array:
        """Burg's lattice: each stage predicts from one more neighbour, forwards and backwards."""
        forward, backward = rows.copy(), rows.copy()
        for k, lag in enumerate(self.lags, 1):
            ahead, behind = forward[k:].copy(), backward[k - 1 : -1].copy()
            size = (1 - lag**2) ** 0.5
            forward[k:], backward[k:] = (ahead - lag * behind) / size, (behind - lag * ahead) / size
        return forward

    def log_determinant(self, count: int) -> float:
        """Return ln det of the autoregression's correlation matrix."""
        return float(sum((count - k) * np.log1p(-(lag**2)) for k, lag in enumerate(self.lags, 1)))
