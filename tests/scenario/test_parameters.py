"""Blocks, deviations, formulas and priors, against their definitions."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.estimation.simulate import with_process_error
from hakesim.scenario.files import read_document, shipped_scenarios
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.priors import shaped_prior
from hakesim.scenario.schema.parameter import Parameter
from hakesim.scenario.writing import toml_text

MIDPOINT = "fleets.line.selectivity.cod.length_50"
STEPS = {"2013": 0.1, "2014": 0.3, "2015": -0.2}


@pytest.mark.parametrize(
    "options, future, steps",
    [({}, 0, [0.1, 0.3, -0.2]), ({"random_walk": True}, -0.2, [0.1, 0.2, -0.5])],
)
def test_blocks_and_deviations_pass_through_formulas(options, future, steps):
    blocks = {"1995": {"value": 0.5, "last_year": 1999, "estimate": True}, "2010": -1}
    changing = {
        "value": 0.0,
        "blocks": blocks,
        "deviations": {"years": [2013, 2015], "sd": 0.2, "values": STEPS} | options,
    }
    changes = {"parameters.x": changing, MIDPOINT: "40 + 10 * logistic(parameters.x) + exp(0)"}
    assessment, graph = build_assessment(load_inputs(toy.scenario(changes)))
    found = assessment.evaluate(assessment.start[None])
    years, x = [1994, 1999, 2000, 2012, 2014, 2016], np.array([0, 0.5, 0, -1, -0.7, future - 1])
    midpoints = found.rates.values.current[0, [graph.in_year(MIDPOINT, year) for year in years]]
    assert_allclose(midpoints, 41 + 10 / (1 + np.exp(-x)))
    curve = found.rates.selectivity.at_length[
        0, 0, assessment.model.selectivity.rows[0, -1, 0, 0, 1], 0
    ]
    assert_allclose(curve, stats.logistic.cdf(np.arange(5, 101, 5), midpoints[-1], 4))
    assert_allclose(found.components["parameter deviations"], np.sum(np.square(steps)) / 0.08)


def test_simulated_deviations_have_their_sd_and_residuals_sum_to_zero():
    changes = {
        f"{MIDPOINT}.deviations": {"years": [1991, 2015], "sd": 0.5, "random_walk": True},
        f"{toy.COD}.recruitment.residuals": {"first_year": 2000, "sum_to_zero": [2000, 2009]},
        f"{toy.COD}.recruitment.unfished_spawning_biomass": 400,
    }
    assessment, _ = build_assessment(load_inputs(toy.scenario(changes)))
    rng, names = np.random.default_rng(1), np.array(assessment.model.parameters.names)
    drawn = np.array([with_process_error(assessment, assessment.start, rng) for _ in range(8)])
    assert np.diff(drawn[:, np.char.startswith(names, MIDPOINT)]).std() == pytest.approx(
        0.5, rel=0.15
    )
    summed = np.char.startswith(names, f"{toy.COD}.recruitment.residuals.200")
    assert_allclose(drawn[:, summed].sum(1), 0, atol=1e-12)
    assert assessment.evaluate((drawn[0] + 0.01 * summed)[None]).components["sum to zero"] > 10


def test_mortality_and_catchability_change_in_blocks():
    changes = {
        f"{toy.COD}.mortality.factor": {
            "value": 1,
            "block_effect": "log_add",
            "blocks": {"2000": 0.5},
        },
        "data.indices": "indices.csv",
        "indices.rate": {
            "fleet": "net",
            "sd": 0.1,
            "q": {"value": 2, "blocks": {"2005": 6}},
            "power": 0.5,
        },
        "indices.level": {"month": 0, "measures": "depletion", "sd": 0.1, "q": 1},
        "indices.effort": {"fleet": "line", "measures": "fishing_mortality", "sd": 0.1, "q": 1},
        "indices.plain": {"fleet": "net", "sd": 0.1, "q": 1},
        "projection.indices": [],
    }
    table = pd.DataFrame(
        [(y, s, 1.0) for s in ("rate", "level", "effort", "plain") for y in toy.YEARS],
        columns=["year", "series", "value"],
    )
    _, found = toy.evaluate(toy.scenario(changes, indices=table))
    mortality = found.rates.biology.yearly_mortality[:, 0, 0, -1]
    assert_allclose(mortality[[0, 8, 9, -2, -1]], 0.3 * np.exp([0, 0, 0.5, 0, 0.5]))
    net, level, effort, plain = np.exp(found.indices.log_predicted[0, -100:]).reshape(4, -1)
    assert_allclose(net, np.where(toy.YEARS < 2005, 2, 6) * plain**0.5)
    assert_allclose(level, found.history.spawning_biomass.ravel() / 100)
    assert_allclose(effort, found.history.fished_proportion[0, :, 0, 1])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({f"{toy.COD}.growth.male.rate.blocks.2000": 0.3}, "rate: cannot change by year"),
        ({f"{MIDPOINT}.blocks.2000": -3}, "blocks.2000: -3 is impossible"),
        (
            {f"{MIDPOINT}.blocks": {"2000": {"value": 3, "last_year": 2004}, "2003": 5}},
            "before the next",
        ),
        ({f"{MIDPOINT}.prior": {"form": "beta", "mean": 50, "sd": 5}}, "finite 'bounds'"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, message):
    with pytest.raises(hs.InputError, match=message):
        toy.scenario(changes)


@given(st.floats(0.3, 0.7), st.floats(0.05, 0.15), st.floats(0.1, 0.9))
def test_beta_and_gamma_priors_have_the_stated_moments(mean, sd, at):
    def rise(form):
        prior = {"form": form, "mean": 100 * mean, "sd": 100 * sd}
        penalty = shaped_prior(Parameter(value=50, bounds=(0, 100), prior=prior))
        return penalty.nll(100 * at) - penalty.nll(50)

    total = mean * (1 - mean) / sd**2 - 1
    laws = {
        "beta": stats.beta(mean * total, (1 - mean) * total),
        "gamma": stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
    }
    for form, law in laws.items():
        assert_allclose([law.mean(), law.std()], [mean, sd])
        assert rise(form) == pytest.approx(law.logpdf(0.5) - law.logpdf(at), abs=1e-3)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_written_scenario_reads_back_the_same(name):
    document = read_document(shipped_scenarios()[name])[0]
    assert tomllib.loads(toml_text(document)) == document


def test_a_missing_number_does_not_take_the_default_of_another_key():
    with pytest.raises(hs.InputError, match=r"procedures\.fixed\.target_tac: is missing"):
        toy.scenario({"procedures.fixed.rule": "index_target"})
