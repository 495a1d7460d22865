import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hakesim.population.processes.movement import Movement
from hakesim.population.step import step_jax, step_numba
from hakesim.population.step.annual_step import Dynamics, Fishing

SPECIES, SEXES, REMOVALS, AGES, GROUPS = 5, 2, 6, 7, 3
seeds, region_counts = st.integers(0, 2**32), st.sampled_from([1, 4])


def random_year(seed, regions, pressure):
    rng = np.random.default_rng(seed)
    selectivity = rng.random((SPECIES, REMOVALS, SEXES, AGES))
    worked = rng.random((REMOVALS, regions)) < 0.6
    worked[:, 0] = True
    movement = Movement(
        np.full((SPECIES, regions), 1 / regions),
        rng.dirichlet(np.ones(regions), (SPECIES, GROUPS, regions)),
        np.sort(rng.integers(GROUPS, size=(SPECIES, AGES))),
    )
    return (
        rng.uniform(1, 100, (SPECIES, SEXES, regions, AGES)),
        pressure * rng.random((SPECIES, REMOVALS)),
        Fishing(selectivity, selectivity * rng.uniform(0.5, 2, selectivity.shape), worked),
        Dynamics(rng.uniform(0.6, 1, (SPECIES, SEXES, AGES)), movement, np.array(0.9)),
    )


@given(seeds, region_counts, st.sampled_from([0, 5, 200, 1e5]))
def test_numba_and_jax_agree(seed, regions, pressure):
    numbers, *rest = random_year(seed, regions, pressure)
    fast, traced = (
        step_numba.advance(numbers[None], *rest),
        step_jax.advance(jax.numpy.asarray(numbers), *rest),
    )
    for ours, theirs in zip(fast, traced, strict=True):
        np.testing.assert_allclose(ours[0], theirs, rtol=1e-10, atol=1e-10)


@given(seeds)
def test_movement_conserves_fish(seed):
    numbers, wanted, fishing, dynamics = random_year(seed, 4, 0)
    immortal = dynamics._replace(half_survival=np.ones_like(dynamics.half_survival))
    after = step_numba.advance(numbers[None], wanted, fishing, immortal).survivors[0].sum(2)
    before = numbers.sum(2)
    np.testing.assert_allclose(after[..., 1:-1], before[..., :-2])
    np.testing.assert_allclose(after[..., -1], before[..., -2:].sum(-1))
    assert not after[..., 0].any()


@given(seeds, region_counts, st.sampled_from([1, 200, 1e5]))
def test_the_catch_is_the_mass_that_left_the_sea(seed, regions, pressure):
    numbers, wanted, fishing, dynamics = random_year(seed, regions, pressure)
    unit_mass = fishing._replace(selected_mass=fishing.selectivity)
    outcome = step_numba.advance(numbers[None], wanted, unit_mass, dynamics)
    removed = numbers * dynamics.half_survival[:, :, None] * outcome.fished[0]
    np.testing.assert_allclose(outcome.catch[0].sum(-1), removed.sum((1, 2, 3)))
    assert (outcome.survivors >= 0).all() and outcome.fished.max() < 0.95
    if outcome.fished.max() <= 0.9:
        np.testing.assert_array_equal(outcome.catch[0], wanted)


def test_an_empty_sea_yields_nothing():
    numbers, *rest = random_year(0, 4, 5)
    outcome = step_numba.advance(0 * numbers[None], *rest)
    assert outcome.catch == pytest.approx(0) and outcome.survivors == pytest.approx(0)
