"""Random numbers that belong to a replicate, whatever chunk, worker or procedure runs it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

BLOCK = 50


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
    IMPLEMENTATION = 9
    PROCEDURES = 10
    ASSESSED_SAMPLES = 11


@dataclass(frozen=True)
class Draws:
    """The random numbers of some replicates, which are always made a whole block at a time."""

    seed: int
    replicates: range
    years_used: int = 0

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

    def yearly(self, stream: Stream, years: int, *shape: int) -> np.ndarray:
        """The same over the next years, `shape` and replicate."""
        return self.normals(stream, (self.years_used + years, *shape))[self.years_used :]

    def generators(self, stream: Stream, *key: int) -> list[np.random.Generator]:
        """One for each replicate."""
        return [self._generator(stream, replicate, *key) for replicate in self.replicates]

    def _generator(self, stream: Stream, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(stream, *key)))


def weighted_sum(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`weights @ rows` for whole blocks, one at a time: BLAS rounds differently at each size."""
    blocks = np.ascontiguousarray(weights).reshape(len(weights) // BLOCK, BLOCK, len(rows))
    flat = rows.reshape(len(rows), int(np.prod(rows.shape[1:])))
    return np.asarray((blocks @ flat).reshape(len(weights), *rows.shape[1:]))
