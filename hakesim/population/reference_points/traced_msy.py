"""A fit's MSY and B_MSY in a fixed number of steps, which JAX can trace and differentiate.

A property test holds them equal to those of `msy.py`.
"""

from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.model import Model, Rates
from hakesim.population.per_recruit import numbers_per_recruit
from hakesim.scenario.tables.biology import FUTURE

# In the logarithm of fishing: the grid below the limit, the gap between points, the longest step.
_GRID, _GAP, _LONGEST_STEP = np.linspace(-4.8, 0, 17), 2e-3, 0.15
_STEPS, _LAST_STEPS = 3, 2  # from the peak, two steps give its first two derivatives


class ByRegion(NamedTuple):
    """Over ..., species and region."""

    catch: Array
    spawning_biomass: Array
    fished_proportion: Array  # of the most exploited age and sex


def traced_msy(model: Model, rates: Rates, recent: Array) -> ByRegion:
    """The stock at MSY, under the selectivity weighted by F (..., year, species, removal)."""
    if namespace(recent) is np:
        return _climb(model, rates, recent, None, _STEPS + _LAST_STEPS)[1]
    import jax

    def held(x: Array) -> Array:
        return jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x

    near = _climb(model, jax.tree.map(held, rates), held(recent), None, _STEPS)[0]
    return _climb(model, rates, recent, held(near), _LAST_STEPS)[1]


def _climb(
    model: Model, rates: Rates, recent: Array, level: Array | None, steps: int
) -> tuple[Array, ByRegion]:
    """Newton's steps in the logarithm of fishing, from `level` or else the best on a grid."""
    xp, dynamics = namespace(recent), rates.dynamics
    fishing = model.fishing(
        rates, np.arange(len(model.removals.catch))[-recent.shape[-3] :], FUTURE
    )
    effort = (recent[..., None] * fishing.regions[:, None])[..., None, :, None]
    selectivity, mass = (
        (effort * each[..., None, :]).sum((-6, -4))
        for each in (fishing.selectivity, fishing.selected_mass)
    )
    limit = -xp.log1p(-dynamics.limit) if dynamics.is_continuous else dynamics.limit
    scale = limit / (selectivity.max((-3, -2, -1), keepdims=True) + 1e-100)
    selectivity, mass, half = (
        selectivity * scale,
        mass * scale,
        dynamics.half_survival[..., None, :],
    )

    def equilibrium(level: Array) -> ByRegion:
        """At the limit times exp(level), which is over point, ... and species."""
        share = xp.exp(level)
        fished = share[..., None, None, None] * selectivity
        survival, exposed = half**2 * (1 - fished), half
        if dynamics.is_continuous:
            total = fished - 2 * xp.log(half)
            survival, exposed = xp.exp(-total), -xp.expm1(-total) / total
        numbers = numbers_per_recruit(survival, dynamics.movement)
        spawners = (numbers * rates.biology.spawning_mass).sum((-3, -1))
        recruits = rates.stock_recruit.equilibrium_recruitment(spawners.sum(-1))[..., None]
        catch, most = (numbers * (exposed * mass)).sum((-3, -1)), fished.max((-3, -1))
        most = -xp.expm1(-most) if dynamics.is_continuous else most
        return ByRegion(recruits * share[..., None] * catch, recruits * spawners, most)

    def points(levels: np.ndarray) -> np.ndarray:
        return levels.reshape(-1, *[1] * (selectivity.ndim - 3))

    def newton_step(level: Array) -> Array:
        below, middle, above = equilibrium(level + points(np.array([-_GAP, 0, _GAP]))).catch.sum(-1)
        slope, bend = (above - below) / (2 * _GAP), (2 * middle - above - below) / _GAP**2
        bend = xp.maximum(bend, abs(slope) / _LONGEST_STEP + 1e-100)
        return xp.minimum(level + slope / bend, 0.0)

    if level is None:
        catch = equilibrium(points(_GRID)).catch.sum(-1)
        level = xp.where(catch == catch.max(0), points(_GRID), _GRID[0]).max(0)
    if xp is np:
        for _ in range(steps):
            level = newton_step(level)
    else:
        import jax

        level = jax.lax.fori_loop(0, steps, lambda _, at: newton_step(at), level)
    return level, equilibrium(level)
