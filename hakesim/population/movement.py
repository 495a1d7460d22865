"""Where recruits settle, and how each age group moves between regions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.values import Values
from hakesim.scenario.movement import DIFFUSION_DOUBLINGS

# The log preference for a region from which a group is absent.
_AVOIDED = -50.0


class Movement(NamedTuple):
    recruit_shares: Array  # ..., s, r
    matrices: Array  # ..., s, group, from, to
    age_group: np.ndarray  # s, a

    def by_age(self) -> Array:
        """The matrices as ..., s, a, from, to."""
        if (self.age_group == np.arange(self.age_group.shape[1])).all():
            return self.matrices
        species = np.arange(len(self.age_group))[:, None]
        return self.matrices[..., species, self.age_group, :, :]

    def deviated(self, deviations: Array) -> "Movement":
        """One year's movement, with the odds of ending in each region (..., s, r) changed."""
        odds = namespace(deviations).exp(deviations)[..., None, None, :]
        return self._replace(matrices=_normalised(self.matrices * odds))


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(-1, keepdims=True)


def diffusion_matrix(rate: Array, preference: Array) -> Array:
    """A year of exchange at `rate` (..., from, to), biased by a log `preference` (..., r).

    Fish leave for a neighbour at rate / (1 + exp(here - there)), so in the long run they spread
    in proportion to exp(preference).
    """
    gain = preference[..., None, :] - preference[..., None]
    flow = rate * special(gain).expit(gain) / 2**DIFFUSION_DOUBLINGS
    step = flow + np.eye(flow.shape[-1]) * (1 - flow.sum(-1, keepdims=True))
    for _ in range(DIFFUSION_DOUBLINGS):
        step = step @ step
    return step


@dataclass(frozen=True)
class Diffusion:
    applies: np.ndarray  # s, 1, 1, 1
    rate: np.ndarray  # nodes: s, 1, from, to
    preferred_depth: np.ndarray  # nodes: s, group, 1
    depth_spread: np.ndarray  # nodes: s, 1, 1
    preference: np.ndarray  # nodes: s, 1, r
    log_depth: Array  # r
    log_area: Array  # r

    def matrices(self, values: Values, allowed: np.ndarray) -> Array:
        xp = namespace(values.current, self.log_depth)
        distance = (self.log_depth - xp.log(values[self.preferred_depth])) / values[
            self.depth_spread
        ]
        liking = self.log_area + values[self.preference] - distance**2 / 2
        liking = liking - liking.max(-1, keepdims=True) + _AVOIDED * ~allowed.any(-2)
        return diffusion_matrix(values[self.rate], liking) + 1e-30


@dataclass(frozen=True)
class MovementPlan:
    """Stated shares are a softmax of log-ratio nodes over the cells allowed."""

    recruit_logits: np.ndarray  # s, r
    recruit_allowed: np.ndarray
    matrix_logits: np.ndarray  # s, group, from, to
    matrix_allowed: np.ndarray
    age_group: np.ndarray  # s, a
    diffusion: Diffusion | None
    deviations: np.ndarray  # nodes: y, s, r
    deviation_sd: np.ndarray  # nodes: s, 1

    @property
    def deviates(self) -> np.ndarray:
        """Which species (s, 1) have yearly deviations."""
        return np.asarray(self.deviations.any((0, 2)))[:, None]

    def evaluate(self, values: Values) -> Movement:
        xp = namespace(values.current)
        weights = xp.exp(values[self.matrix_logits])
        if self.diffusion:
            diffused = self.diffusion.matrices(values, self.matrix_allowed)
            weights = xp.where(self.diffusion.applies, diffused, weights)
        return Movement(
            _normalised(xp.exp(values[self.recruit_logits]) * self.recruit_allowed),
            _normalised(weights * self.matrix_allowed),
            self.age_group,
        )
