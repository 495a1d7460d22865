"""Priors on what is not a parameter: survey catchability, and another assessment's figures."""

import by_age
import numpy as np
import pytest
import toy
from hypothesis import given, settings
from hypothesis import strategies as st
from toy import COD

import hakesim as hs
from hakesim.estimation.diagnostics.retrospective import peeled
from hakesim.population.history import run_history
from hakesim.population.reference_points.msy import maximum_yield, recent_fishery
from hakesim.population.reference_points.traced_msy import traced_msy
from hakesim.scenario.loading import load_inputs, views

PUBLISHED = {
    "unfished_spawning_biomass": 120,
    "spawning_biomass": 50,
    "spawning_biomass_msy": 30,
    "msy": 20,
}


def test_the_prior_on_q_is_of_the_geometric_mean_over_a_species_surveys():
    assessment, found = toy.evaluate(hs.load_scenario("reference-2016"))
    log_q = found.indices.log_catchability[0][assessment.indices.of_kind("survey")].reshape(2, 4)
    expected = (((log_q.mean(1) - np.log(0.5)) / 0.5) ** 2).sum() / 2
    assert found.components["q prior"] == pytest.approx(expected)


def test_a_survey_with_no_data_in_use_has_no_part_in_it():
    scenario = toy.scenario({f"{COD}.surveys.q_prior": {"median": 9, "sd": 0.1}})
    assessment, found = toy.evaluate(scenario)
    unseen = assessment.with_data(lambda data: data.before(0)).evaluate(assessment.start[None])
    assert found.components["q prior"] > 1 and unseen.components["q prior"] == 0


def test_published_figures_are_log_normal_priors_until_a_peel_precedes_them():
    stated = {f"{COD}.published": PUBLISHED | {"source": "x", "year": 2013, "prior_sd": 0.2}}
    assessment, found = toy.evaluate(scenario := toy.scenario(stated))
    ours = hs.simulate(scenario, seed=1).truth.sel(year=2013, species="cod")
    expected = sum(np.log(float(ours[name]) / x) ** 2 for name, x in PUBLISHED.items()) / 0.08
    assert found.components["published priors"] == pytest.approx(expected, rel=1e-5)
    for years, remains in ((2, expected), (3, 0)):
        earlier = peeled(assessment, load_inputs(scenario).settings, years)
        nll = earlier.evaluate(assessment.start[None]).components["published priors"]
        assert nll == pytest.approx(remains, rel=1e-5)


@pytest.mark.parametrize(
    "load",
    [
        lambda h: toy.scenario(h(COD)),
        lambda h: toy.scenario(h(COD) | toy.SPATIAL | {"fleets.line.regions": ["deep"]}),
        lambda h: by_age.load(h(by_age.FISH)),
    ],
    ids=["pulse", "regions", "continuous"],
)
@settings(max_examples=6)
@given(steepness=st.floats(0.55, 0.97))
def test_the_traced_msy_is_the_searched_one(load, steepness):
    model = toy.evaluate(
        load(
            lambda key: {f"{key}.recruitment.steepness": {"estimate": True, "bounds": [0.3, 0.99]}}
        )
    )[0].model
    rates = model.rates(model.parameters.working(np.array([[steepness]])))
    recent = run_history(model, rates)[0].fished_proportion[:, -5:]
    ours, searched = (
        traced_msy(model, rates, recent),
        maximum_yield(recent_fishery(model, rates, recent)),
    )
    np.testing.assert_allclose(ours.catch.sum(-1), searched.catch.T, rtol=1e-8)
    np.testing.assert_allclose(
        ours.spawning_biomass[0], searched.regional_spawning_biomass[..., 0], rtol=1e-4
    )
    np.testing.assert_allclose(
        ours.fished_proportion.max(-1), searched.fished_proportion.T, rtol=1e-4
    )


def test_the_leading_view_is_the_shipped_scenario():
    (view,) = views(load_inputs("reference-2016"))
    assert view.settings == load_inputs(view.name).settings and view.name == "published-2016"


@pytest.mark.lengthy
def test_the_published_status_alone_can_be_held():
    fit = hs.fit("published-status-2016", uncertainty="normal")
    assert fit.converged
    np.testing.assert_allclose(fit.depletion.sel(year=2016), [106 / 553, 138 / 212], rtol=0.05)
