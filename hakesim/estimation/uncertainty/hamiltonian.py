"""Hamiltonian Monte Carlo for several chains in step, so that one call gives all their gradients.

The density should be roughly standard normal. Each trajectory has a random duration. A third of
the time a chain takes smaller steps, of any size down to zero, which get it out of narrow places.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

# The log density and its gradient, at positions (chain, coordinate).
Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
_DURATION = 1.0, 3.0
_TARGET_ACCEPTANCE = 0.85
_DIVERGENT = 1000.0  # an error of energy
_IDENTITY_DRAWS = 10  # what the coordinates so far count for, in `whitening`


class State(NamedTuple):
    position: np.ndarray
    log_density: np.ndarray
    gradient: np.ndarray


class Record(NamedTuple):
    """Over draw and chain. The last three are summed over the trajectories between draws."""

    position: np.ndarray
    log_density: np.ndarray
    energy: np.ndarray
    divergences: np.ndarray
    acceptance: np.ndarray
    steps: np.ndarray

    def thinned(self, thinning: int) -> Self:
        kept = (each[thinning - 1 :: thinning] for each in self[:3])
        summed = (each.reshape(-1, thinning, *each.shape[1:]).sum(1) for each in self[3:])
        return type(self)(*kept, *summed)

    @classmethod
    def joined(cls, records: list[Self], axis: int = 0) -> Self:
        return cls(*(np.concatenate(each, axis) for each in zip(*records, strict=True)))


class Sampler(NamedTuple):
    density: Density
    most_steps: int
    rng: np.random.Generator

    def run(
        self, position: np.ndarray, size: float, draws: int, thinning: int = 1, tunes: bool = False
    ) -> tuple[Record, float]:
        """The draws and the step size. Those made while it `tunes` that size are not valid."""
        state, records, sizes = State(position, *self.density(position)), [], []
        with np.errstate(all="ignore"):
            for draw in range(draws):
                between = []
                for _ in range(thinning):
                    state, record = self._transition(state, size)
                    between.append(record)
                records.append(Record.joined(between).thinned(thinning))
                if tunes:
                    excess = record.acceptance.mean() - _TARGET_ACCEPTANCE
                    sizes.append(size := size * np.exp(2 * excess / np.sqrt(draw + 1)))
        return Record.joined(records), np.exp(np.log(sizes[draws // 2 :]).mean()) if tunes else size

    def _transition(self, start: State, size: float) -> tuple[State, Record]:
        rng, each = self.rng, (len(start.position), 1)
        steps = int(min(np.ceil(rng.uniform(*_DURATION) / size), self.most_steps))
        sizes = size * np.minimum(rng.uniform(0, 3, each), rng.uniform(0.9, 1.1, each))
        momentum = rng.standard_normal(start.position.shape)
        before = (momentum**2).sum(1) / 2 - start.log_density
        position, momentum = start.position, momentum + sizes / 2 * start.gradient
        for _ in range(steps):
            position = position + sizes * momentum
            log_density, gradient = self.density(position)
            momentum += sizes * gradient
        after = ((momentum - sizes / 2 * gradient) ** 2).sum(1) / 2 - log_density
        error = np.where(np.isfinite(after), after - before, np.inf)
        acceptance = np.exp(-np.maximum(error, 0))
        moves = rng.random(len(error)) < acceptance
        state = State(
            np.where(moves[:, None], position, start.position),
            np.where(moves, log_density, start.log_density),
            np.where(moves[:, None], gradient, start.gradient),
        )
        found = (
            np.where(moves, after, before),
            error > _DIVERGENT,
            acceptance,
            np.full(each[0], steps),
        )
        return state, Record(*(values[None] for values in (*state[:2], *found)))


def whitening(positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """R such that, with positions z R, both z and its gradients are nearest to standard normal.

    RᵀR is the geometric mean of the positions' covariance and the inverse of the gradients', as
    in nutpie. For a normal density it is exact from few draws.
    """
    count, size = positions.shape
    # A draw from a narrow place would otherwise shrink the whole space to suit it.
    lengths = np.linalg.norm(gradients := np.nan_to_num(gradients), axis=1, keepdims=True) + 1e-300
    gradients = gradients * np.minimum(1, (2 + 4 / size) * np.median(lengths) / lengths)
    spread, steepness = (
        (count * np.cov(each.T).reshape(size, size) + _IDENTITY_DRAWS * np.eye(size))
        / (count + _IDENTITY_DRAWS)
        for each in (positions, gradients)
    )
    half = _power(steepness, 0.5)
    return np.asarray(_power(half @ spread @ half, 0.25) @ np.linalg.inv(half))


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray((axes * np.maximum(values, 1e-300) ** power) @ axes.T)
