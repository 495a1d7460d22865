"""The normal approximation, within the parameters' bounds."""

import numpy as np
from scipy.special import ndtr, ndtri

from hakesim.population.rows import kernel

_GIBBS_SWEEPS = 25
_NEAR_BOUND_SD = 5.0


class TruncatedNormal:
    """A multivariate normal, centred on zero, within bounds. Variables of no variance stay zero."""

    def __init__(self, covariance: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        sd = np.sqrt(np.diag(covariance))
        near = np.minimum(-lower, upper) < _NEAR_BOUND_SD * sd
        # With the variables near a bound first, only as many standard normals are constrained.
        order = np.r_[np.flatnonzero(near & (sd > 0)), np.flatnonzero(~near & (sd > 0))]
        self.factor = np.zeros((len(order), len(sd)))
        self.factor[:, order] = np.linalg.cholesky(covariance[np.ix_(order, order)]).T
        self.constrained = order[: np.count_nonzero(near & (sd > 0))]
        self.covariance, self.lower, self.upper = covariance, lower, upper

    @property
    def noise_size(self) -> int:
        return len(self.factor) + _GIBBS_SWEEPS * len(self.constrained)

    def standard(self, noise: np.ndarray) -> np.ndarray:
        """From standard normals (`noise_size`, draw), those that `factor` takes within bounds."""
        count, standard = len(self.constrained), noise[: len(self.factor)]
        uniforms = ndtr(noise[len(self.factor) :]).reshape(_GIBBS_SWEEPS, count, noise.shape[1])
        return np.concatenate([self._gibbs(uniforms), standard[count:]])

    def _gibbs(self, uniforms: np.ndarray) -> np.ndarray:
        """Standard normals that respect the bounds, each drawn in turn given the others."""
        sweeps, count, replicates = uniforms.shape
        lower, upper = self.lower[self.constrained], self.upper[self.constrained]
        slopes = np.ascontiguousarray(self.factor[:count, self.constrained])
        standard, value = np.zeros((2, count, replicates))
        for sweep, place in np.ndindex(sweeps, count):
            ends = _room(value, standard[place], slopes[place], lower, upper)
            below, up_to = ndtr(ends)
            drawn = np.clip(ndtri(below + uniforms[sweep, place] * (up_to - below)), *ends)
            value += slopes[place, :, None] * (drawn - standard[place])
            standard[place] = drawn
        return standard


@kernel
def _room(
    value: np.ndarray, own: np.ndarray, slopes: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The least and the most (2, replicate) that `own` can be, with every value within bounds."""
    least, most = np.full(len(own), -np.inf), np.full(len(own), np.inf)
    for place in range(len(slopes)):
        if slopes[place] != 0:
            each, inverse = value[place], 1 / slopes[place]
            low, high = (
                (lower[place], upper[place]) if inverse > 0 else (upper[place], lower[place])
            )
            for n in range(len(own)):
                least[n] = max(least[n], own[n] + (low - each[n]) * inverse)
                most[n] = min(most[n], own[n] + (high - each[n]) * inverse)
    return np.stack((least, most))
