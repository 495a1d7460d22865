"""The population from its first equilibrium through the catch history."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.model import Model, Rates
from hakesim.population.per_recruit import spawning_biomass
from hakesim.population.step.annual_step import Dynamics, Fishing, Outcome

Step = Callable[[Array, Array, Fishing, Dynamics], Outcome]
# A year's recruitment multiplier, catch, selectivity, and any deviations of movement.
Inputs = tuple[Array, Array, Fishing, Array | None]


class Year(NamedTuple):
    """What happened in a year. In a history, each array has a year axis before species."""

    numbers: Array  # ..., species, sex, region, age: at the start, with recruits
    spawning_biomass: Array  # ..., species
    recruitment: Array  # ..., species
    fished: Array  # ..., species, sex, region, age
    fished_proportion: Array  # ..., species, removal
    catch: Array  # ..., species, removal


def recruit(survivors: Array, rates: Rates, multiplier: Array) -> tuple[Array, Array, Array]:
    """Numbers with the year's recruits added, the spawning biomass, and the recruits."""
    sexes, _, ages = survivors.shape[-3:]
    spawners = spawning_biomass(survivors, rates.biology.spawning_mass)
    recruits = rates.stock_recruit.recruitment(spawners) * multiplier
    settled = (
        recruits[..., None, None] * rates.dynamics.movement.recruit_shares[..., None, :] / sexes
    )
    if namespace(survivors, settled) is not np:
        return survivors + settled[..., None] * (np.arange(ages) == 0), spawners, recruits
    numbers = survivors.copy(order="K")
    numbers[..., 0] = settled
    return numbers, spawners, recruits


def _pass_year(step: Step, rates: Rates, survivors: Array, inputs: Inputs) -> tuple[Array, Year]:
    multiplier, wanted, fishing, deviations = inputs
    numbers, spawners, recruits = recruit(survivors, rates, multiplier)
    outcome = step(numbers, wanted, fishing, rates.dynamics.deviated(deviations))
    return outcome.survivors, Year(numbers, spawners, recruits, *outcome[1:])


def run_history(model: Model, rates: Rates) -> tuple[Year, Array]:
    """Every year of the history, and the survivors that start the year after it.

    JAX rates use the JAX step. NumPy rates use the Numba step, and give a replicate axis.
    """
    multiplier = model.recruitment.yearly_multiplier(rates.values)
    ages = rates.unfished_numbers.shape[-1]
    survivors = model.initial_numbers(rates) * (np.arange(ages) > 0)

    def inputs(year: Any) -> Inputs:
        nodes = model.movement.deviations
        deviations = rates.values[nodes[year]] if nodes.any() else None
        return (
            multiplier[..., year, :],
            model.removals.catch[year],
            model.fishing(rates, year),
            deviations,
        )

    if namespace(survivors) is not np:
        import jax

        from hakesim.population.step import step_jax

        # Looking up each age's matrix once, outside the loop, makes the derivatives cheaper.
        movement = rates.dynamics.movement
        each_age = np.broadcast_to(np.arange(ages), movement.age_group.shape)
        movement = movement._replace(matrices=movement.by_age(), age_group=each_age)
        by_age = rates._replace(dynamics=rates.dynamics._replace(movement=movement))
        survivors, history = jax.lax.scan(
            lambda carry, given: _pass_year(step_jax.advance, by_age, carry, given),
            survivors,
            inputs(slice(None)),
        )
        return history, survivors

    from hakesim.population.step import step_numba

    replicates = rates.values.current.shape[:-1] or (1,)
    survivors = np.broadcast_to(survivors, (*replicates, *survivors.shape[-4:]))
    years = []
    for year in range(len(model.removals.catch)):
        survivors, passed = _pass_year(step_numba.advance, rates, survivors, inputs(year))
        years.append(passed)
    return Year(*(np.stack(series, axis=1) for series in zip(*years, strict=True))), survivors
