"""Coordinates that follow the edge at which a stock collapses.

Below some K the recorded catches empty the stock. That edge is a curved surface in the other
parameters, and the history changes ever faster as K nears it. A sampler that moves in straight
lines must creep there. So it moves the logarithm of K's distance from the edge, in place of K.

The edge need only be roughly right: the map covers both sides of it, and its Jacobian is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from hakesim.estimation.optimisation.collapse_starts import COLLAPSED
from hakesim.estimation.uncertainty.bounds import Bounds
from hakesim.estimation.uncertainty.density import Anchored
from hakesim.population.arrays import Array, namespace
from hakesim.population.model import Model

_CURVED = 4  # an edge is a cubic in three parameters and one combination of the rest
_TERMS = np.array([*combinations_with_replacement(range(_CURVED + 1), 3)])
_REACH, _HALVINGS = 1.5, 15  # of the search for an edge, in ln K


@dataclass(frozen=True)
class Edges:
    """One for each species. Its arrays have the species first."""

    is_level: np.ndarray  # species, parameter: which is its K
    centre: Array  # parameter, on the working scale
    is_used: Array  # 1 or 0
    linear: Array  # species, parameter
    squared: Array
    variables: Array  # species, variable, parameter: those of the cubic
    cubic: Array  # species, term
    width: Array  # within which the distance is not on a log scale

    @classmethod
    def unused(cls, model: Model) -> Self:
        is_level = model.recruitment.unfished_level[:, None] == model.parameters.nodes
        return cls._flat(is_level & (is_level.cumsum(0) == 1), np.zeros(is_level.shape[1]))

    @classmethod
    def _flat(cls, is_level: np.ndarray, centre: np.ndarray) -> Self:
        species, count = is_level.shape
        shapes = (), (count,), (count,), (_CURVED, count), (len(_TERMS),)
        arrays = [*(np.zeros((species, *shape)) for shape in shapes), np.ones(species)]
        return cls(is_level, centre, *arrays)

    def _edge(self, working: Array) -> Array:
        """In K's free coordinate. It does not depend on any K."""
        change = working[..., None, :] - self.centre
        terms = _cubic_terms((self.variables * change[..., None, :]).sum(-1))
        quadratic = ((self.linear + self.squared * change) * change).sum(-1)
        return quadratic + (self.cubic * terms).sum(-1)

    def _with_levels(self, point: Array, levels: Array) -> Array:
        is_moved = self.is_level * self.is_used[:, None]
        return point * (1 - is_moved.sum(0)) + (levels[..., None] * is_moved).sum(-2)

    def free(self, bounds: Bounds, position: Array) -> tuple[Array, Array]:
        """The free coordinates at a sampler's position, and the log Jacobian up to a constant."""
        xp = namespace(position)
        rising = xp.exp((position[..., None, :] * self.is_level).sum(-1) * self.is_used)
        levels = self._edge(bounds.within(position)) + self.width * (rising - 1 / rising)
        return self._with_levels(position, levels), xp.log(rising + 1 / rising).sum(-1)

    def position(self, bounds: Bounds, free: np.ndarray) -> np.ndarray:
        distance = free @ self.is_level.T - self._edge(bounds.within(free))
        return np.asarray(self._with_levels(free, np.arcsinh(distance / self.width / 2)))

    def fitted(
        self, bounds: Bounds, free: np.ndarray, collapses: Callable[[np.ndarray], np.ndarray]
    ) -> Self:
        """By least squares below these points (point, parameter), where an edge is near most."""
        working = bounds.within(free)
        moved, is_near = _on_the_edges(working, self.is_level, collapses)
        on_edge, found = bounds.free(moved), self._flat(self.is_level, working.mean(0))
        scale = ~self.is_level.any(0) / np.maximum(working.std(0), 1e-12)
        for s, place in np.argwhere(self.is_level):
            if (kept := is_near[:, s] & np.isfinite(on_edge[:, place])).mean() < 0.5:
                continue
            standard, edge = ((working - found.centre) * scale)[kept], on_edge[kept, place]
            variables = _leading_directions(standard, edge)
            design = np.c_[standard, standard**2, _cubic_terms(standard @ variables.T)]
            coefficients = _least_squares(design, edge)
            linear, squared, found.cubic[s] = np.split(coefficients, [len(scale), 2 * len(scale)])
            found.linear[s], found.squared[s] = linear * scale, squared * scale**2
            found.is_used[s], found.variables[s] = 1, variables * scale
            nearest = np.quantile(abs(free[kept, place] - edge), 0.05)
            found.width[s] = max(2 * np.std(edge - design @ coefficients), nearest / 20, 1e-9)
        return found


def collapses(posterior: Anchored, point: Array) -> Array:
    """For each species, whether it falls well short of its catch in any year."""
    history = posterior.run(point)[2]
    return ~(history.catch.sum(-1) >= COLLAPSED * history.recorded_catch.sum(-1)).all(0)


def _on_the_edges(
    working: np.ndarray, is_level: np.ndarray, collapses: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The points with every K moved to its edge, by bisection; and which edges were in reach."""
    shift = np.zeros((len(working), len(is_level)))
    for step in (steps := _REACH / 2 ** np.arange(1, _HALVINGS + 1)):
        shift += np.where(collapses(working + shift @ is_level), step, -step)
    return working + shift @ is_level, abs(shift) < _REACH - 2 * steps[-1]


def _leading_directions(standard: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """The parameters that move the edge most, and the combination of the rest that does."""
    slopes = _least_squares(np.c_[standard, np.ones(len(edge))], edge)[:-1]
    found = np.zeros((_CURVED, len(slopes)))
    for row, chosen in enumerate(np.argsort(-abs(slopes))[: _CURVED - 1]):
        found[row, chosen], slopes[chosen] = 1, 0
    found[-1] = slopes / (np.std(standard @ slopes) + 1e-12)
    return found


def _cubic_terms(variables: Array) -> Array:
    xp = namespace(variables)
    factors = xp.concatenate([xp.ones_like(variables[..., :1]), variables], -1)
    first, second, third = (factors[..., each] for each in _TERMS.T)
    return first * second * third


def _least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With a slight ridge, since some columns repeat others."""
    return np.linalg.solve(design.T @ design + 1e-4 * np.eye(design.shape[1]), design.T @ values)
