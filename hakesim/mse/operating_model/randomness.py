"""Random numbers that belong to a replicate, whatever chunk, worker or procedure runs it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import ndtr, ndtri

from hakesim.population.rows import kernel

BLOCK = 50
_GIBBS_SWEEPS = 25
_NEAR_BOUND_SD = 5.0


class Stream(IntEnum):
    """Each use has its own stream, so that adding one leaves the others' numbers unchanged."""

    PARAMETERS = 0
    RECRUITMENT = 1
    INDICES = 2
    MOVEMENT = 3
    ASSUMED_SURVEYS = 4
    MISSED_SURVEYS = 5
    LENGTHS = 6
    AGES = 7
    REGIONAL_RECRUITMENT = 8


@dataclass(frozen=True)
class Draws:
    """The random numbers of some replicates, which are always made a whole block at a time."""

    seed: int
    replicates: range

    def __len__(self) -> int:
        return len(self.replicates)

    @property
    def blocks(self) -> "Draws":
        """The whole blocks that hold these replicates."""
        start, stop = self.replicates.start, self.replicates.stop
        return Draws(self.seed, range(start - start % BLOCK, stop + -stop % BLOCK))

    @property
    def within_blocks(self) -> slice:
        return slice(first := self.replicates.start % BLOCK, first + len(self))

    def normals(self, stream: Stream, shape: tuple[int, ...]) -> np.ndarray:
        """Standard normals over `shape` and replicate. A longer first axis extends them."""
        starts = self.blocks.replicates[::BLOCK]
        blocks = [
            self._generator(stream, start).standard_normal((*shape, BLOCK)) for start in starts
        ]
        return np.ascontiguousarray(np.concatenate(blocks, -1)[..., self.within_blocks])

    def generators(self, stream: Stream) -> list[np.random.Generator]:
        """One for each replicate."""
        return [self._generator(stream, replicate) for replicate in self.replicates]

    def _generator(self, stream: Stream, number: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(stream, number)))


def weighted_sum(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`weights @ rows` for whole blocks, one at a time: BLAS rounds differently at each size."""
    blocks = np.ascontiguousarray(weights).reshape(len(weights) // BLOCK, BLOCK, len(rows))
    flat = rows.reshape(len(rows), int(np.prod(rows.shape[1:])))
    return np.asarray((blocks @ flat).reshape(len(weights), *rows.shape[1:]))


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

    def draw(self, draws: Draws) -> np.ndarray:
        """Values (replicate, variable) for whole blocks."""
        count = len(self.constrained)
        size = len(self.factor) + _GIBBS_SWEEPS * count
        noise = draws.normals(Stream.PARAMETERS, (size,))
        standard = noise[: len(self.factor)]
        uniforms = ndtr(noise[len(self.factor) :]).reshape(_GIBBS_SWEEPS, count, len(draws))
        standard[:count] = self._gibbs(uniforms)
        return np.clip(weighted_sum(standard.T, self.factor), self.lower, self.upper)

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
