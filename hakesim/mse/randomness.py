"""Random numbers that belong to a replicate, whatever chunk, worker or procedure runs it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import ndtr, ndtri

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
        noise = draws.normals(Stream.PARAMETERS, (size,)).T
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
