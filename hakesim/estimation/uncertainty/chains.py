"""A group of chains, one in each lane. Its warm-up learns coordinates in which they mix."""

from typing import NamedTuple, Self

import numpy as np

from hakesim.estimation.lanes.values import LANES
from hakesim.estimation.uncertainty import hamiltonian
from hakesim.estimation.uncertainty.hamiltonian import Record
from hakesim.estimation.uncertainty.target import Target

_WINDOWS = 0.1, 0.15, 0.25, 0.35, 0.15  # shares of the warm-up. The last only tunes the step
_EDGE_POINTS, _POINTS_PER_PARAMETER = 300, 6
_FIRST_STEP, _FIRST_SPREAD = 0.1, 0.1


class Chains(NamedTuple):
    target: Target
    position: np.ndarray  # in its standard coordinates
    step_size: float
    most_steps: int
    rng: np.random.Generator

    @classmethod
    def warmed_up(cls, first: Target, warmup: int, most_steps: int, seed: tuple[int, int]) -> Self:
        rng, count = np.random.default_rng(seed), len(first.centre)
        shape = max(_EDGE_POINTS, _POINTS_PER_PARAMETER * count), count
        target = first.along_edges(rng.standard_normal(shape))
        start = _FIRST_SPREAD * rng.standard_normal((LANES, count))
        start[~np.isfinite(target.density()(start)[0])] = 0
        chains = cls(target, start, _FIRST_STEP, most_steps, rng)
        for share in _WINDOWS[:-1]:
            chains, record = chains.advanced(round(share * warmup), tunes=True)
            free = record.position[len(record.position) // 5 :].reshape(-1, count)
            # A little beyond the draws, so that the edges are right in the tails too.
            around = 1.25 * target.standard(rng.choice(free, shape[0]))
            target = target.along_edges(around + 0.3 * rng.standard_normal(shape)).whitened(free)
            chains = chains._replace(target=target, position=target.standard(record.position[-1]))
        return chains.advanced(round(_WINDOWS[-1] * warmup), tunes=True)[0]

    def advanced(self, draws: int, thinning: int = 1, tunes: bool = False) -> tuple[Self, Record]:
        """The record's positions are free coordinates."""
        sampler = hamiltonian.Sampler(self.target.density(), self.most_steps, self.rng)
        record, size = sampler.run(self.position, self.step_size, draws, thinning, tunes)
        moved = self._replace(position=record.position[-1], step_size=size)
        return moved, record._replace(position=self.target.free(record.position)[0])
