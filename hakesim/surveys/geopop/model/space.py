"""The Markov field on sea cells, whose precision is proportional to the Laplacian plus δI."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import pdist, squareform

DELTA_BOUNDS = (1e-7, 30.0)
_NEARBY = 0.1  # the sd, in log distance, of the pairs that count as being a given distance apart


@dataclass(frozen=True)
class Space:
    centres: np.ndarray  # km
    links: np.ndarray

    def __len__(self) -> int:
        return len(self.centres)

    @cached_property
    def laplacian(self) -> np.ndarray:
        joined = np.zeros((len(self), len(self)))
        joined[tuple(self.links.T)] = joined[tuple(self.links.T[::-1])] = 1
        return np.diag(joined.sum(1)) - joined

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The Laplacian's eigenvalues and vectors. The first is constant, even across islands."""
        values, vectors = np.linalg.eigh(self.laplacian - 1 / len(self))
        return np.maximum(values, 0), vectors

    def mode_variances(self, delta: float) -> np.ndarray:
        """The variance of each mode, when the cells' mean variance is 1."""
        unscaled = 1 / (self.modes[0] + delta)
        return np.asarray(unscaled / unscaled.mean())

    def covariance(self, variances: np.ndarray) -> np.ndarray:
        vectors = self.modes[1]
        return np.asarray((vectors * variances) @ vectors.T)

    def range_km(self, delta: float) -> float:
        """H: the distance at which the mean correlation between cells is 1/e."""
        correlations = self._correlations(delta)
        low, high = np.log(self._distances.min() / 50), np.log(self._distances.max() * 1e8)
        if self._excess(correlations, np.exp(low)) <= 0:
            return float(np.exp(low))
        return float(np.exp(brentq(lambda h: self._excess(correlations, np.exp(h)), low, high)))

    def delta(self, range_km: float) -> float:
        """The δ that gives this H, or the bound that comes nearest."""

        def excess(log_delta: float) -> float:
            return self._excess(self._correlations(np.exp(log_delta)), range_km)

        low, high = np.log(DELTA_BOUNDS)
        if excess(low) <= 0 or excess(high) >= 0:
            return DELTA_BOUNDS[int(excess(low) > 0)]
        return float(np.exp(brentq(excess, low, high, xtol=1e-10)))

    @cached_property
    def _distances(self) -> np.ndarray:
        return np.asarray(pdist(self.centres))

    def _correlations(self, delta: float) -> np.ndarray:
        covariance = self.covariance(self.mode_variances(delta))
        sd = np.sqrt(np.diag(covariance))
        return np.asarray(squareform(covariance / np.outer(sd, sd), checks=False))

    def _excess(self, correlations: np.ndarray, range_km: float) -> float:
        """Mean correlation less exp(-d/H) near d = H. Beyond the grid, the farthest pairs count."""
        nearness = -((np.log(self._distances / range_km) / _NEARBY) ** 2) / 2
        weights = np.exp(nearness - nearness.max())
        return float(weights @ (correlations - np.exp(-self._distances / range_km)) / weights.sum())
