"""The population from its first year through the catch history."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.model import Model, Rates
from hakesim.population.per_recruit import spawning_biomass
from hakesim.population.processes.movement import Movement
from hakesim.population.step.annual_step import Dynamics, Fishing, Outcome
from hakesim.population.step.harvest import catch_in_mass

Step = Callable[[Array, Array, Fishing, Dynamics], Outcome]
# The survivors, and the spawning biomass of each year whose young have yet to recruit.
State = tuple[Array, tuple[Array, ...]]


class Inputs(NamedTuple):
    """What a year is given. None is for what the model does not have."""

    multiplier: Array  # of recruitment
    stated_recruits: Array | None  # ..., species: in its place, where above zero
    catch: Array
    fishing: Fishing
    deviations: Array | None  # of movement
    biology: tuple[Array | None, Array | None]
    settling: Array | None  # ..., species, region: the recruits' shares, if they change


class Year(NamedTuple):
    """What happened in a year. In a history, each array has a year axis before species."""

    numbers: Array  # ..., species, sex, region, age: at the start, with recruits
    spawning_biomass: Array  # ..., species
    recruitment: Array  # ..., species
    fished: Array  # ..., species, sex, region, age
    fished_proportion: Array  # ..., species, removal
    catch: Array  # ..., species, removal: what was taken
    recorded_catch: Array = None  # the same axes: what should have been, in kt


def _with_recruits(survivors: Array, shares: Array, recruits: Array) -> Array:
    sexes, _, ages = survivors.shape[-3:]
    settled = recruits[..., None, None] * shares[..., None, :] / sexes
    if namespace(survivors, settled) is not np:
        return survivors + settled[..., None] * (np.arange(ages) == 0)
    numbers = survivors.copy(order="K")
    numbers[..., 0] = settled
    return numbers


def _pass_year(
    step: Step, model: Model, rates: Rates, state: State, given: Inputs
) -> tuple[State, Year]:
    (survivors, parents), rates = state, rates.living(*given.biology)
    spawners = spawning_biomass(survivors, rates.biology.spawning_mass)
    bred_from, added = parents[0] if parents else spawners, model.recruitment.added_spawners
    recruits = rates.stock_recruit.recruitment(bred_from if added is None else bred_from + added)
    recruits = recruits * given.multiplier
    if (stated := given.stated_recruits) is not None:
        recruits = namespace(recruits).where(stated > 0, stated, recruits)
    recruits = namespace(recruits, spawners).broadcast_to(recruits, spawners.shape)
    shares = rates.dynamics.movement.recruit_shares if given.settling is None else given.settling
    numbers = _with_recruits(survivors, shares, recruits)
    if parents:  # the recruits are old enough to spawn
        spawners = spawning_biomass(numbers, rates.biology.spawning_mass)
        parents = (*parents[1:], spawners)
    wanted, converted = given.catch, None
    if not model.removals.are_masses:
        wanted = converted = catch_in_mass(
            numbers, wanted, given.fishing, rates.dynamics, model.removals
        )
    outcome = step(numbers, wanted, given.fishing, rates.dynamics.deviated(given.deviations))
    return (outcome.survivors, parents), Year(numbers, spawners, recruits, *outcome[1:], converted)


def regional_recruits(movement: Movement, residuals: Array) -> tuple[Array, Array]:
    """What residuals (..., year, species, region) multiply all recruits by, and their shares."""
    factors = namespace(residuals).exp(residuals)
    if movement.recruit_origins is None:
        found = movement.recruit_shares[..., None, :, :] * factors
    else:
        found = (movement.recruit_origins[..., None, :, :, :] * factors[..., None]).sum(-2)
    return found.sum(-1), found / found.sum(-1, keepdims=True)


def recruits_on_curve(model: Model, rates: Rates, history: Year) -> Array:
    """What the stock-recruit curve gives (..., year, species), for one replicate at most."""
    spawners, plan = history.spawning_biomass, model.recruitment
    if plan.lag:
        before = model.initial_state(rates)[1] + 0 * spawners[..., : plan.lag, :]
        spawners = namespace(spawners).concatenate([before, spawners[..., : -plan.lag, :]], -2)
    added = plan.added_spawners
    return rates.stock_recruit.recruitment(spawners if added is None else spawners + added)


def run_history(model: Model, rates: Rates, anchors: Array | None = None) -> tuple[Year, Array]:
    """Every year of the history, and the survivors that start the year after it.

    JAX rates use the JAX step. NumPy rates use the Numba step, and give a replicate axis.
    `anchors` (year, species) take the place of the stock-recruit curve where they are above zero.
    """
    multiplier, settling = model.recruitment.yearly_multiplier(rates.values), None
    if model.recruitment.regional.any():
        residuals = rates.values[model.recruitment.regional]
        total, settling = regional_recruits(rates.dynamics.movement, residuals)
        multiplier = multiplier * total
    numbers, spawners = model.initial_state(rates)
    years, ages = np.arange(len(model.removals.catch)), numbers.shape[-1]
    survivors, stated = numbers * (np.arange(ages) > 0), None
    if model.initial and model.initial.has_numbers.any():
        stated = rates.values[model.initial.numbers[:, 0]][..., None, :] * (years == 0)[:, None]
    if anchors is not None:
        stated = anchors * multiplier + (0 if stated is None else stated)

    catch = model.removals.true_catch(rates.values)

    def inputs(year: Any) -> Inputs:
        nodes = model.movement.deviations
        return Inputs(
            multiplier[..., year, :],
            None if stated is None else stated[..., year, :],
            catch[..., year, :, :],
            model.fishing(rates, year),
            rates.values[nodes[year]] if nodes.any() else None,
            rates.biology.in_year(year),
            None if settling is None else settling[..., year, :, :],
        )

    state: State = survivors, (spawners,) * model.recruitment.lag
    if namespace(survivors) is not np:
        import jax

        from hakesim.population.step import step_jax

        # Looking up each age's matrix once, outside the loop, makes the derivatives cheaper.
        movement = rates.dynamics.movement
        each_age = np.broadcast_to(np.arange(ages), movement.age_group.shape)
        movement = movement._replace(matrices=movement.by_age(), age_group=each_age)
        by_age = rates._replace(dynamics=rates.dynamics._replace(movement=movement))
        pass_year = partial(_pass_year, step_jax.advance, model, by_age)
        # Working a year out again for its derivatives costs less than storing all its steps.
        state, history = jax.lax.scan(
            jax.checkpoint(pass_year, prevent_cse=False), state, inputs(years)
        )
    else:
        from hakesim.population.step import step_numba

        replicates, passed = rates.values.current.shape[:-1] or (1,), []
        state = np.broadcast_to(survivors, (*replicates, *survivors.shape[-4:])), state[1]
        for year in years.tolist():
            state, each = _pass_year(step_numba.advance, model, rates, state, inputs(year))
            passed.append(each)
        history = Year(
            *(np.stack(x, axis=1) for x in zip(*passed, strict=True) if x[0] is not None)
        )
    if model.removals.are_masses:
        history = history._replace(recorded_catch=catch)
    return history, state[0]


def run_unfished(model: Model, rates: Rates) -> tuple[Year, Array]:
    """The same had there never been any fishing, with the same residuals and biology."""
    removals = model.removals.as_masses(0 * model.removals.catch)
    initial = model.initial if model.initial and model.initial.has_numbers.any() else None
    return run_history(replace(model, removals=removals, initial=initial), rates)
