"""Baranov's equation, solved for F."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hakesim.population.processes.movement import Movement
from hakesim.population.step import step_jax, step_numba
from hakesim.population.step.annual_step import Dynamics, Fishing

SPECIES, SEXES, REGIONS, REMOVALS, AGES = 2, 1, 3, 4, 5
LIMIT = 0.95


def stock(seed, are_apart):
    rng = np.random.default_rng(seed)
    selectivity = rng.uniform(0, 1, (SPECIES, REMOVALS, SEXES, AGES))
    regions = np.eye(REGIONS, dtype=bool)[[0, 0, 1, 2]]
    regions = regions if are_apart else regions | (rng.random(regions.shape) < 0.5)
    fishing = Fishing(selectivity, selectivity * rng.uniform(0.1, 3, AGES), regions)
    mortality = rng.uniform(0.05, 1, (SPECIES, SEXES, AGES))
    matrices = rng.dirichlet(np.ones(REGIONS), (SPECIES, 1, REGIONS))
    movement = Movement(None, matrices, np.zeros((SPECIES, AGES), dtype=int))
    dynamics = Dynamics(np.exp(-mortality / 2), movement, np.array(LIMIT), True)
    return rng, rng.uniform(1, 50, (SPECIES, SEXES, REGIONS, AGES)), fishing, dynamics, mortality


@jax.jit
def traced(numbers, wanted, fishing, half_survival, matrices):
    movement = Movement(None, matrices, np.zeros((SPECIES, AGES), dtype=int))
    dynamics = Dynamics(half_survival, movement, jax.numpy.array(LIMIT), True)
    return step_jax.advance(numbers, wanted, fishing, dynamics)


def both_steps(numbers, wanted, fishing, dynamics):
    found = [each[0] for each in step_numba.advance(numbers[None], wanted, fishing, dynamics)]
    other = traced(numbers, wanted, fishing, dynamics.half_survival, dynamics.movement.matrices)
    return found, other


@given(st.integers(0, 10**6), st.floats(0.01, 2.95), st.booleans())
def test_the_f_behind_a_catch_is_recovered_up_to_the_limit(seed, highest, are_apart):
    rng, numbers, fishing, dynamics, mortality = stock(seed, are_apart)
    rates = rng.uniform(0, 1, (SPECIES, REMOVALS)) * [1, 1, seed % 2, 1]
    fishing_mortality = np.einsum("sk,skga,kr->sgra", rates, *fishing[::2])
    scale = highest / fishing_mortality.max()
    rates, total = rates * scale, fishing_mortality * scale + mortality[:, :, None]
    mean = numbers * (1 - np.exp(-total)) / total
    catch = rates * np.einsum("sgra,skga,kr->sk", mean, *fishing[1:3])
    for survivors, _, found, taken in both_steps(numbers, catch, fishing, dynamics):
        assert_allclose(found, rates, rtol=1e-8)
        assert_allclose(taken, catch, rtol=1e-9)
        assert_allclose(survivors.sum(), (numbers * np.exp(-total)).sum(), rtol=1e-9)


@given(st.integers(0, 10**6), st.floats(1.01, 1e6), st.booleans())
def test_a_catch_that_is_not_there_falls_short_and_leaves_fish(seed, times, are_apart):
    _, numbers, fishing, dynamics, _ = stock(seed, are_apart)
    mass = np.einsum(
        "sgra,skga,kr->sk", numbers, fishing.selected_mass / fishing.selectivity, fishing.regions
    )
    found, other = both_steps(numbers, times * mass, fishing, dynamics)
    assert (found[3] < mass).all() and LIMIT < found[1].max() <= (1 + LIMIT) / 2
    for one, two in zip(found, other, strict=True):
        assert_allclose(one, two, rtol=1e-7)
