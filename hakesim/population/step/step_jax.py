"""The annual step in JAX, for derivatives. A property test holds it equal to `step_numba`."""

from typing import Any

import jax
import jax.numpy as jnp

from hakesim.population.arrays import Array
from hakesim.population.step.annual_step import LEAST_BIOMASS, Dynamics, Fishing, Outcome
from hakesim.population.step.harvest import fish_continuously

jax.config.update("jax_enable_x64", True)


def _bent(demand: Array, limit: Array) -> tuple[Array, Array, Array, Array]:
    """u within its ceiling and the share of the demand that this meets; and their slopes."""
    is_beyond = demand > limit
    excess = jnp.where(is_beyond, demand - limit, 0.0)
    bend = 1 / jnp.sqrt(1 + (excess * (2 / (1 - limit))) ** 2)
    fished = jnp.where(is_beyond, limit + excess * bend, demand)
    inverse = 1 / (limit + excess)
    share = jnp.where(is_beyond, fished * inverse, 1.0)
    return fished, share, bend**3, (bend**3 - share) * inverse


@jax.custom_jvp
def _within_limit(demand: Array, limit: Array) -> tuple[Array, Array]:
    return _bent(demand, limit)[:2]


@_within_limit.defjvp
def _(given: Any, changes: Any) -> Any:
    """Written out, the derivatives take a third of the divisions. The limit is never estimated."""
    fished, share, *slopes = _bent(*given)
    return (fished, share), tuple(slope * changes[0] for slope in slopes)


def _fish_in_a_pulse(
    mid_year: Array, wanted: Array, fishing: Fishing, limit: Array
) -> tuple[Array, Array, Array]:
    regions = fishing.regions[:, None, :, None]

    def exploitable(available: Array) -> Array:
        mass = fishing.selected_mass[:, :, :, None, :] * regions
        return (mass * available[:, None]).sum((2, 3, 4))

    biomass = jnp.maximum(exploitable(mid_year), LEAST_BIOMASS)
    proportion = wanted / biomass
    by_removal = fishing.selectivity[:, :, :, None, :] * regions
    demand = (by_removal * proportion[:, :, None, None, None]).sum(1)
    fished, open_share = _within_limit(demand, jax.lax.stop_gradient(limit))
    return fished, proportion, proportion * exploitable(mid_year * open_share)


def advance(numbers: Array, wanted: Array, fishing: Fishing, dynamics: Dynamics) -> Outcome:
    """One year, without a replicate axis."""
    half_survival = dynamics.half_survival[:, :, None, :]
    mid_year = numbers * half_survival
    if dynamics.is_continuous:
        fished, proportion, catch = fish_continuously(numbers, wanted, fishing, dynamics)
    else:
        fished, proportion, catch = _fish_in_a_pulse(mid_year, wanted, fishing, dynamics.limit)
    moved = mid_year * (1 - fished) * half_survival
    if numbers.shape[2] > 1:
        moved = jnp.einsum("sgra,sart->sgta", moved, dynamics.movement.by_age())
    plus_group = moved[..., -2:].sum(-1, keepdims=True)
    survivors = jnp.concatenate([jnp.zeros_like(plus_group), moved[..., :-2], plus_group], -1)
    return Outcome(survivors, fished, proportion, catch)
