"""A survey's q as a parameter, in place of the closed form."""

import re

import numpy as np
import pandas as pd
import pytest
import toy
from scipy import stats

import hakesim as hs

Q, SERIES = "surveys.spring.q.cod", "survey spring cod"
LARGER = {f"{toy.COD}.recruitment.unfished_spawning_biomass": 200}
VARIANCE = 0.1**2 + 0.01  # the toy survey's CV², and its additional variance


def scored(changes, **data):
    """The predicted survey biomass, and the terms of the objective."""
    assessment, found = toy.evaluate(toy.scenario(LARGER | changes, **data))
    is_survey = assessment.indices.of_kind("survey")[assessment.indices.member]
    return np.exp(found.indices.log_predicted[0, is_survey]), found.components


def test_a_stated_q_scales_the_prediction_and_is_scored_as_a_log_normal():
    present, (predicted, terms) = scored({Q: 1})[0], scored({Q: 0.4})
    np.testing.assert_allclose(predicted, 0.4 * present)
    observed = np.log(toy.tables()["survey"].biomass_kt)
    density = stats.norm.logpdf(observed, np.log(predicted), VARIANCE**0.5)
    assert terms[SERIES] == pytest.approx(-(density + np.log(2 * np.pi) / 2).sum())
    geometric_mean = stats.gmean(np.exp(observed) / present)
    np.testing.assert_allclose(scored({})[0], geometric_mean * present)


def test_a_formula_ties_two_surveys_under_a_prior_on_their_ratio():
    spring = toy.tables()["survey"]
    changes = {
        Q: 0.5,
        "parameters.ratio": {"value": 3, "estimate": True, "bounds": [0.1, 10]},
        "parameters.ratio.prior": {"median": 1, "sd": 0.2},
        "surveys.twin": {"month": 3, "selectivity_of": "spring"},
        "surveys.twin.q.cod": f"{Q} * parameters.ratio",
    }
    predicted, terms = scored(changes, survey=pd.concat([spring, spring.assign(survey="twin")]))
    first, second = predicted.reshape(2, -1)
    np.testing.assert_allclose(second, 3 * first)
    assert terms["priors"] == pytest.approx((np.log(3) / 0.2) ** 2 / 2)


@pytest.mark.lengthy
def test_an_estimated_q_is_the_precision_weighted_mean_of_the_data_and_its_prior():
    prior = {"median": 2, "sd": 0.05}
    fit = hs.fit(toy.scenario(LARGER | {Q: {"value": 1, "estimate": True, "prior": prior}}))
    ratios = np.log(toy.tables()["survey"].biomass_kt / scored({Q: 1})[0])
    precision = len(ratios) / VARIANCE + 0.05**-2
    expected = np.exp((ratios.sum() / VARIANCE + np.log(2) / 0.05**2) / precision)
    assert fit.catchability.sel(series=SERIES) == pytest.approx(expected)
    assert fit.se.sel(parameter=Q) == pytest.approx(expected * precision**-0.5)


@pytest.mark.lengthy
def test_simulated_and_projected_surveys_are_in_proportion_to_a_stated_q():
    def surveys(q):
        fit = hs.fit(toy.scenario(LARGER | {Q: q}))
        past = hs.simulate(fit, seed=1).scenario.tables["survey"].biomass_kt
        runs = hs.project(fit, [hs.constant_catch(5)], replicates=2, parameter_uncertainty=False)
        return np.r_[past, runs.survey_biomass.values.ravel()]

    np.testing.assert_allclose(surveys(1.5) / surveys(0.5), 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surveys.spring.q.cot": 1}, "q.cot: the survey has no selectivity for this species"),
        ({Q: 0}, Q),
        ({Q: {"value": 1, "blocks": {"2000": 2}}}, f"{Q}: cannot change by year"),
        ({Q: 1, "surveys.spring.assumed": {"first_year": 2010, "cv": 0.2}}, "has a q of 1"),
    ],
)
def test_a_q_that_cannot_apply_is_refused(changes, message):
    with pytest.raises(hs.InputError, match=re.escape(message)):
        toy.scenario(changes)
