"""Random numbers that belong to a replicate, whatever chunk, worker or procedure runs it."""

from enum import IntEnum

import numpy as np
from scipy.special import ndtr, ndtri

_GIBBS_SWEEPS = 25
_NEAR_BOUND_SD = 5.0


class Stream(IntEnum):
    """Each use has its own stream, so that adding one leaves the others' numbers unchanged."""

    PARAMETERS = 0
    RECRUITMENT = 1
    INDICES = 2
    MOVEMENT = 3


def normals(seed: int, stream: Stream, replicates: range, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normals over replicate and `shape`. A longer first axis extends the same draws."""
    seeds = (np.random.SeedSequence(seed, spawn_key=(stream, number)) for number in replicates)
    return np.array([np.random.default_rng(each).standard_normal(shape) for each in seeds])


def weighted_sum(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`weights @ rows`, replicate by replicate: BLAS would round differently in each chunk size."""
    return np.array(
        [np.einsum("p,p...->...", each, rows) for each in np.ascontiguousarray(weights)]
    )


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
        self.lower, self.upper = lower, upper

    def draw(self, seed: int, replicates: range) -> np.ndarray:
        count = len(self.constrained)
        size = len(self.factor) + _GIBBS_SWEEPS * count
        noise = normals(seed, Stream.PARAMETERS, replicates, (size,))
        standard = noise[:, : len(self.factor)]
        uniforms = ndtr(noise[:, len(self.factor) :]).reshape(len(noise), _GIBBS_SWEEPS, count)
        standard[:, :count] = self._gibbs(uniforms)
        return np.clip(weighted_sum(standard, self.factor), self.lower, self.upper)

    def _gibbs(self, uniforms: np.ndarray) -> np.ndarray:
        """Standard normals that respect the bounds, each drawn in turn given the others."""
        replicates, sweeps, count = uniforms.shape
        lower, upper = self.lower[self.constrained], self.upper[self.constrained]
        standard, value = np.zeros((2, replicates, count))
        for sweep, place in np.ndindex(sweeps, count):
            slope = self.factor[place, self.constrained]
            rest = value - standard[:, [place]] * slope
            moves = slope != 0
            ends = np.array([lower - rest, upper - rest])[..., moves] / slope[moves]
            least, most = ends.min(0).max(-1), ends.max(0).min(-1)
            share = ndtr(least) + uniforms[:, sweep, place] * (ndtr(most) - ndtr(least))
            standard[:, place] = np.clip(ndtri(share), least, most)
            value = rest + standard[:, [place]] * slope
        return standard
