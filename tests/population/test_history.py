import numpy as np
import pandas as pd
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from toy import COD

import hakesim as hs
from hakesim.population.per_recruit import spawning_biomass
from hakesim.population.processes.recruitment import StockRecruit
from hakesim.population.reference_points.msy import maximum_yield, recent_fishery
from hakesim.population.step.step_numba import advance

RICKER = {
    f"{COD}.recruitment.form": "modified_ricker",
    f"{COD}.recruitment.shape": 0.6,
    f"{COD}.recruitment.steepness": 1.1,
}
ZONED = toy.SPATIAL | {"fleets.line.regions": ["south", "deep"]}
STRUCTURES = pytest.mark.parametrize("changes", [{}, RICKER, ZONED, ZONED | RICKER])


@STRUCTURES
def test_an_unfished_stock_stays_at_k(changes):
    _, found = toy.evaluate(toy.scenario(changes, catch=toy.tables(catch_scale=0)["catch"]))
    np.testing.assert_allclose(found.history.spawning_biomass, 100, rtol=1e-12)
    np.testing.assert_allclose(found.history.numbers[0, -1], found.history.numbers[0, 0])


@STRUCTURES
def test_fishing_at_f_msy_settles_at_msy(changes):
    assessment, found = toy.evaluate(toy.scenario(changes))
    rates, recent = found.rates, found.history.fished_proportion[:, -5:]
    fishery = recent_fishery(assessment.model, rates, recent)
    msy = maximum_yield(fishery)

    fishing = assessment.model.fishing(rates, -1)
    effort = recent.sum(1)
    demand = np.einsum("nsk,skga,kr->gra", effort, fishing.selectivity, fishing.regions)
    effort *= msy.fished_proportion / demand.max()
    survivors = found.survivors
    for _ in range(400):
        numbers, spawners, _ = recruit(survivors, rates, 1.0)
        mid_year = numbers * rates.dynamics.half_survival[:, :, None]
        biomass = np.einsum("nsgra,skga,kr->nsk", mid_year, fishing.selected_mass, fishing.regions)
        survivors, _, _, catch = advance(numbers, effort * biomass, fishing, rates.dynamics)
    assert catch.sum() == pytest.approx(msy.catch.item(), rel=1e-8)
    assert spawners.item() == pytest.approx(msy.spawning_biomass.item(), rel=1e-8)
    for other in np.linspace(0, 0.95, 200):
        assert fishery(msy.part_proportion * other / msy.fished_proportion).catch <= msy.catch * (
            1 + 1e-12
        )


def recruit(survivors, rates, multiplier):
    spawners = spawning_biomass(survivors, rates.biology.spawning_mass)
    recruits, numbers = rates.stock_recruit.recruitment(spawners) * multiplier, survivors.copy()
    shares = rates.dynamics.movement.recruit_shares[..., None, :] / survivors.shape[-3]
    numbers[..., 0] = recruits[..., None, None] * shares
    return numbers, spawners, recruits


def test_identical_regions_collapse_to_one():
    _, one = toy.evaluate(toy.scenario())
    _, four = toy.evaluate(toy.scenario(toy.SPATIAL))
    np.testing.assert_allclose(four.history.numbers.sum(-2), one.history.numbers.sum(-2))
    assert four.nll == pytest.approx(one.nll)
    assert np.ptp(four.history.numbers[0, -1, 0, 0, :, 4]) > 0


def test_identical_sexes_collapse_to_one():
    _, two = toy.evaluate(toy.scenario({f"{COD}.growth.male": toy.growth(50)}))
    single = {
        "remove": [f"{COD}.growth.male"],
        "model.sexes": ["female"],
        f"{COD}.recruitment.unfished_spawning_biomass": 200,
    }
    _, one = toy.evaluate(toy.scenario(single))
    np.testing.assert_allclose(two.history.numbers.sum(-3), one.history.numbers.sum(-3))


def test_a_catch_split_by_sex_takes_each_sex_separately():
    catch = toy.tables()["catch"]
    split = pd.concat([catch.assign(sex="male"), catch.assign(sex="female", catch_kt=0.0)])
    _, found = toy.evaluate(toy.scenario(catch=split.assign(catch_kt=split.catch_kt / 4)))
    np.testing.assert_allclose(found.history.spawning_biomass, 100)
    assert found.history.catch.sum() == pytest.approx(catch.catch_kt.sum() / 4)


@given(st.booleans(), st.floats(0.25, 0.99), st.floats(0.05, 1.5), st.floats(0.01, 2))
def test_stock_recruit_curves_match_the_papers_equations(ricker, h, gamma, depletion):
    k, r0, b = 500.0, 40.0, 500.0 * depletion
    curve = StockRecruit(np.array([ricker]), *np.array([[k], [r0], [h], [gamma]]))
    beta = np.log(5 * h) / (k**gamma * (1 - 5**-gamma))
    alpha = r0 * np.exp(beta * k**gamma) / k
    holt = 4 * h * r0 * b / (k * (1 - h) + (5 * h - 1) * b)
    expected = alpha * b * np.exp(-beta * b**gamma) if ricker else holt
    assert curve.recruitment(np.array([b])) == pytest.approx(expected)
    assert curve.recruitment(np.array([0.2 * k])) == pytest.approx(h * r0)
    assert curve.equilibrium_recruitment(np.array([b / expected])) == pytest.approx(expected)


def test_state_is_lazy_and_sums_to_numbers_at_age(reference_fit):
    state = hs.state(reference_fit)
    assert state.dims == ("species", "sex", "region", "age", "length", "year")
    assert state.chunks is not None
    np.testing.assert_allclose(state.sum("length"), reference_fit.numbers)
    np.testing.assert_array_equal(hs.state(reference_fit.transpose()), state)


@pytest.mark.parametrize("regions", [{}, toy.SPATIAL | {"fleets.trawl.regions": ["north", "deep"]}])
def test_a_stock_that_starts_fished_stays_put_under_the_same_fishing(regions):
    initial = {f"{toy.COD}.initial": {"fleet": "trawl", "fished_proportion": 0.25}}
    assessment, start = toy.evaluate(toy.scenario(regions | initial))
    fishing, rates = assessment.model.fishing(start.rates, 0), start.rates
    numbers = start.history.numbers[:, 0]
    mid_year = numbers * rates.dynamics.half_survival[:, :, None]
    biomass = np.einsum("nsgra,skga,kr->nsk", mid_year, fishing.selected_mass, fishing.regions)
    wanted = biomass * [0.25, 0, 0] / fishing.selectivity[0, 0].max()
    survivors = advance(numbers, wanted, fishing, rates.dynamics).survivors
    np.testing.assert_allclose(recruit(survivors, rates, 1.0)[0], numbers, rtol=1e-10)
    assert start.history.spawning_biomass[0, 0, 0] < 70
