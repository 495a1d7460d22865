"""The annual step in JAX, for derivatives. A property test holds it equal to `step_numba`."""

import jax
import jax.numpy as jnp

from hakesim.population.arrays import Array
from hakesim.population.step.annual_step import LEAST_BIOMASS, Dynamics, Fishing, Outcome
from hakesim.population.step.harvest import fish_continuously

jax.config.update("jax_enable_x64", True)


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
    excess = jnp.maximum(demand - limit, 0.0)
    fished = jnp.minimum(demand, limit) + excess / jnp.sqrt(1 + (2 * excess / (1 - limit)) ** 2)
    open_share = jnp.maximum(fished, limit) / jnp.maximum(demand, limit)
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
