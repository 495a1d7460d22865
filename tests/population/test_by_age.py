"""Stocks stated by age, against a second implementation and against models that must agree."""

import by_age
import numpy as np
import pandas as pd
import pytest
import toy
from by_age import AGES, FISH, YEARS
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from hakesim.estimation.diagnostics.retrospective import peeled
from hakesim.population.summary import summarise
from hakesim.scenario.loading import load_inputs

BOTH = pytest.mark.parametrize("fishing", ["pulse", "continuous"])


def summary(scenario):
    assessment, found = toy.evaluate(scenario)
    return summarise(assessment.model, load_inputs(scenario).settings, found.rates, found.history)


@BOTH
def test_the_history_is_that_of_a_second_implementation(fishing):
    expected, survivors = by_age.history(fishing)
    found = summary(by_age.scenario(None, fishing)).squeeze()
    assert_allclose(found.numbers.transpose("year", "age"), expected["numbers"], rtol=1e-9)
    assert_allclose(found.spawning_biomass, expected["spawners"], rtol=1e-9)
    assert_allclose(found.catch.sel(fleet="trawl"), by_age.TRAWL_KT, rtol=1e-10)
    assert_allclose(found.catch.sel(fleet="line"), expected["line_kt"], rtol=1e-9)
    assert_allclose(toy.evaluate(by_age.scenario(None, fishing))[1].survivors.ravel(), survivors)
    assert_allclose(found.yearly_natural_mortality.T, by_age.MORTALITY)
    assert list(found.age) == list(AGES) and "length" not in found.dims


@BOTH
def test_each_kind_of_index_has_the_likelihood_that_its_keys_describe(fishing):
    expected, _ = by_age.history(fishing)
    found = toy.evaluate(by_age.scenario(None, fishing))[1].components
    for name, rows in by_age.tables()["indices"].groupby("series"):
        error = np.log(rows.value.to_numpy() / expected[name])
        error -= np.log(0.8) if name == "acoustic" else error.mean()
        sd = {"rate": error.std(), "acoustic": 0.25, "young": 0.3, "eggs": 0.06**0.5}[name]
        nll = (np.log(sd) + error**2 / (2 * sd**2)).sum() * (0.5 if name == "rate" else 1)
        assert found[f"index {name} fish"] == pytest.approx(nll, rel=1e-8)
    squares = sum(each**2 for each in by_age.RESIDUALS.values())
    assert found["recruitment fish"] == pytest.approx(squares / (2 * by_age.SD**2))


@BOTH
def test_msy_is_that_of_the_future_biology(fishing):
    changes = {"remove": ["data.catch_numbers", "fleets.line"]}
    masses = by_age.long(by_age.CATCH_MASS, "mass_kg")
    found = summary(by_age.load(changes, fishing, mid_year_mass=masses)).squeeze()
    mortality, mass = by_age.MORTALITY[-3:].mean(0), by_age.MASS[-3:].mean(0)
    selectivity = by_age.trawl_selectivity(2020) / by_age.trawl_selectivity(2020).max()

    def at(rate):
        if fishing == "pulse":
            total = mortality - np.log(1 - rate * selectivity)
            taken = rate * selectivity * np.exp(-mortality / 2)
        else:
            total = mortality + rate * selectivity
            taken = rate * selectivity / total * (1 - np.exp(-total))
        numbers, spawners = by_age.per_recruit(total), by_age.K
        for _ in range(400):
            spawners = by_age.recruits_from(spawners) * numbers @ (mass * by_age.MATURITY)
        return by_age.recruits_from(spawners) * numbers @ (taken * 1.2 * mass), spawners

    best = minimize_scalar(lambda rate: -at(rate)[0], bounds=(0.01, 0.9), options={"xatol": 1e-8}).x
    assert_allclose([found.msy, found.spawning_biomass_msy], at(best), rtol=1e-5)
    name = "fished_proportion_msy" if fishing == "pulse" else "fishing_mortality_msy"
    assert float(found[name]) == pytest.approx(best, rel=1e-5)


def test_a_stock_with_growth_is_the_same_when_its_values_at_age_are_stated():
    flat = {"form": "logistic", "age_50": 3, "width": 0.6}
    sources = ["fleets.trawl", "fleets.line", "fleets.net", "surveys.spring"]
    changes = {"remove": [f"{source}.selectivity" for source in sources]}
    changes |= {f"{source}.selectivity.cod": flat for source in sources}
    grown = toy.evaluate(toy.scenario(changes))[1]
    biology = grown.rates.biology
    start, middle = (biology.length_key[:, 0] * biology.mass_at_length[0, :, None]).sum(-1)
    stated = {
        "remove": [
            "model.lengths",
            *(f"{toy.COD}.{k}" for k in ("growth", "maturity", "mortality")),
        ],
        f"{toy.COD}.mass_kg": dict(zip(["female", "male"], start, strict=True)),
        f"{toy.COD}.mid_year_mass_kg": dict(zip(["female", "male"], middle, strict=True)),
        f"{toy.COD}.fecundity_kg": biology.spawning_mass[0, 0, 0],
        f"{toy.COD}.mortality": biology.mortality[0, 0],
    }
    found = toy.evaluate(toy.scenario([changes, stated]))[1]
    assert_allclose(found.history.numbers, grown.history.numbers, rtol=1e-10)
    assert found.nll == pytest.approx(grown.nll, rel=1e-10)


@BOTH
def test_two_halves_of_a_stock_with_pooled_catches_and_indices_are_that_stock(fishing):
    whole = toy.evaluate(by_age.scenario(None, fishing))[1]
    document, tables = by_age.document(fishing), by_age.tables()
    changes = {"species.other": document["species"]["fish"]}
    changes |= {f"{FISH}.recruitment.unfished_spawning_biomass": 0.7 * by_age.K}
    changes |= {"species.other.recruitment.unfished_spawning_biomass": 0.3 * by_age.K}
    for name, fleet in document["fleets"].items():
        changes[f"fleets.{name}.selectivity.other"] = fleet["selectivity"]["fish"]
    changes |= {f"indices.{name}.species": ["fish", "other"] for name in document["indices"]}
    changes["projection.species_split"] = "fished_ratio"
    for name in ("mass", "mid_year_mass", "mortality"):
        tables[name] = pd.concat(tables[name].assign(species=s) for s in ("fish", "other"))
    for name in ("catch", "catch_numbers"):
        tables[name] = tables[name].assign(species="pooled")
    halves = toy.evaluate(by_age.load(changes, fishing, **tables))[1]
    shares = np.array([0.7, 0.3])
    assert_allclose(halves.history.spawning_biomass, whole.history.spawning_biomass * shares)
    assert_allclose(halves.history.catch, whole.history.catch * shares[:, None], rtol=1e-9)
    assert_allclose(halves.indices.nll, whole.indices.nll, rtol=1e-8)


def test_stated_numbers_are_those_of_the_first_year():
    numbers = [40.0, 9, 25, 3, 8, 2, 6]
    key = f"{FISH}.recruitment.residuals"
    changes = {"remove": [key], key: {"first_year": 2004}, f"{FISH}.initial.numbers": numbers}
    found = summary(by_age.scenario(changes)).squeeze()
    assert_allclose(found.numbers.sel(year=2001), numbers)
    first = numbers @ (by_age.MASS[0] * by_age.MATURITY)
    assert_allclose(found.recruitment.sel(year=[2002, 2003]), by_age.recruits_from(first))


def test_a_start_under_continuous_fishing_and_other_recruitment():
    initial = {"fleet": "line", "fishing_mortality": 0.3, "recruitment_factor": 1.4}
    changes = {"remove": [f"{FISH}.recruitment.residuals"], f"{FISH}.initial": initial}
    found = summary(by_age.scenario(changes)).numbers.squeeze().sel(year=2001)
    each = by_age.per_recruit(by_age.MORTALITY[:5].mean(0) + 0.3 * by_age.LINE)
    assert_allclose(found[1:], 1.4 * by_age.recruits_from(by_age.K) * each[1:])


def test_ages_are_compared_after_the_readers_errors():
    rows = by_age.long(np.ones((len(YEARS), len(AGES))), "count", source="trawl")
    errors = pd.DataFrame(
        {"reader": "old", "true_age": AGES, "read_age": AGES + 1, "probability": 1}
    )
    changes = {
        "data": {"ages": "ages.csv", "ageing_error": "ageing_error.csv"},
        "ages": {"likelihood": "multinomial", "reader": "new"},
        "readers.new.sd": [0.5] * len(AGES),
    }
    rows["reader"] = np.where(rows.year < 2010, "old", "")
    found = toy.evaluate(by_age.load(changes, ages=rows, ageing_error=errors))[1]
    true = by_age.history("continuous")[0]["trawl_ages"]
    true, read = true / true.sum(1, keepdims=True), found.fits["ages"].predicted[0, :, 0]
    assert_allclose(read[0], [0, *true[0, :-2], true[0, -2:].sum()], atol=1e-9)
    # The normal's mass within 1 sd, from 1 to 3 sd, and from 3 to 5.
    spread = [0.00134961, 0.15730536, 0.68268949, 0.15730536, 0.00134961]
    assert read[-1, 3] == pytest.approx(true[-1, 1:6] @ spread, rel=1e-5)


def test_deviations_and_walks_change_a_curve_and_only_a_walk_lasts():
    line, trawl = "fleets.line.selectivity.fish", "indices.acoustic.selectivity.fish"
    changes = {
        f"{line}.periods.late": {"first_year": 2019, "deviations": {"sd": 0.2, "of": ["at_age.4"]}},
        trawl: {"form": "logistic", "age_50": 3, "width": 1},
        f"{trawl}.periods.late": {"first_year": 2018, "random_walk": {"sd": 0.1, "of": ["age_50"]}},
    }
    assessment, _ = toy.evaluate(by_age.scenario(changes))
    assert [name.partition("late.")[2] for name in assessment.model.parameters.names] == [
        *("deviations.at_age.4.2019", "deviations.at_age.4.2020"),
        *("random_walk.age_50.2019", "random_walk.age_50.2020"),
    ]
    found = assessment.evaluate(np.array([[0.3, -0.2, 0.1, 0.3]]))
    steps = np.array([0.3 / 0.2, 0.2 / 0.2, 0.1 / 0.1, 0.2 / 0.1])
    assert found.components["random walk"] == pytest.approx((steps**2).sum() / 2)
    curves = found.rates.selectivity.age_factor[0, 0, :, 0][
        assessment.model.selectivity.rows[0, -4:, 0, 0]
    ]
    assert_allclose(curves[:, 1, 2], 0.5 * np.exp([0, 0.3, -0.2, 0]))
    assert_allclose(curves[:, 3, 1], 1 / (1 + np.exp(3 * np.exp([0, 0.1, 0.3, 0.3]) - 3)))


def test_a_retrospective_moves_the_end_of_the_bias_ramp():
    scenario = by_age.scenario()
    shorter = peeled(toy.evaluate(scenario)[0], load_inputs(scenario).settings, 3)
    expected = np.interp(YEARS, [1996, 2004, 2013, 2018], [0, 0.9, 0.9, 0])
    assert_allclose(shorter.model.recruitment.bias_ramp[:, 0], expected)
