"""The selectivity forms, combined CPUE and penalties of the 2014, 2015 and 2016 papers."""

import numpy as np
import pytest
import toy
from toy import COD

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.population.observation import Sample, abundance, locate
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import data_notes

TRAWL = "fleets.trawl.selectivity.cod"


def test_combined_cpue_matches_the_papers_formula(reference_fit):
    scenario = hs.simulate(reference_fit, seed=1).scenario
    assessment, found = toy.evaluate(scenario)
    looks = [Sample("south_offshore", s, 1972) for s in ("capensis", "paradoxus")]
    samples = locate(looks, load_inputs(scenario).settings)
    b_c, b_p = abundance(assessment.model, found.history, found.rates, samples)[0]
    c_c, c_p, gamma = 23.314, 23.382, 0.209
    q1, q2, q_p = 0.955 * np.array([8.206, 3.346, 0.988])
    psi = q1 * (1 - gamma) / (c_c * b_p * q_p / (b_c * c_p) - q2 * gamma + q1 * (1 - gamma))
    assert np.exp(found.indices.log_predicted[0, -6]) == pytest.approx(
        (c_c + c_p) * b_p * q_p * psi / c_p
    )


def test_piecewise_linear_selectivity_and_the_2014_penalties():
    curve = {"form": "piecewise_linear", "at_length": {"20": 0.2, "40": 1, "60": 0.5}}
    changes = {
        "remove": ["surveys.spring.selectivity.cod"],
        "surveys.spring.selectivity.cod": curve
        | {"sexes": {"male": {"at_length_factor": {"60": 0.5}}}},
        f"{COD}.recruitment.residuals": {"first_year": 2012, "values": {"2013": 0.8}},
        f"{COD}.mortality.young": 0.25,
        "penalties": {"smoothing_weight": 3, "mean_residual_sd": 0.1, "mortality_order_sd": 0.01},
        "penalties.survey_q_sd": 0.02,
        "penalties.survey_q_limit": 0.1,
    }
    assessment, found = toy.evaluate(toy.scenario(changes))
    female, male = found.rates.selectivity.at_length[
        0, assessment.model.selectivity.rows[0, 0, 0, 0, -1]
    ]
    at = np.array([10, 30, 40, 50, 80]) // 5 - 1
    np.testing.assert_allclose(female[at], [0.2 / 5**0.5, 0.6, 1, 0.75, 0.25])
    np.testing.assert_allclose(male[at[-2:]], [0.625, 0.0625])
    q = np.exp(found.indices.log_catchability[0, 1])
    expected = {
        "selectivity smoothing": 3 * (1.3**2 + 1.55**2),
        "mean residual": 0.2**2 / (2 * 0.1**2),
        "mortality order": 0.05**2 / (2 * 0.01**2),
        "high survey q": (q - 0.1) ** 2 / (2 * 0.02**2),
        "recruitment cod": 0.8**2 / (2 * 0.4**2),
    }
    assert {name: found.components[name].item() for name in expected} == pytest.approx(expected)


def test_a_random_walk_moves_the_curve_and_is_penalised():
    walk = {"first_year": 2000, "last_year": 2002, "peak": 40, "random_walk": {"sd": 0.1}}
    late = {"first_year": 2003, "average_of": [2001, 2002]}
    assessment, _ = build_assessment(
        load_inputs(toy.scenario({f"{TRAWL}.periods": {"walk": walk, "late": late}}))
    )
    found = assessment.evaluate(np.log([[50.0, 45.0]]))
    rows = assessment.model.selectivity.rows[0, 9:13, 0, 0, 0]
    curves = found.rates.selectivity.at_length[0, 0, rows, 0]
    assert list(5 + 5 * curves[:3].argmax(1)) == [40, 50, 45]
    np.testing.assert_allclose(curves[3], curves[1:3].mean(0))
    assert found.components["random walk"] == pytest.approx(
        (np.log(1.25) ** 2 + np.log(0.9) ** 2) / 0.02
    )


@pytest.mark.parametrize(
    ("name", "on_indices", "with_all_data"),
    [("reference-2016", 74, 179), ("reference-2014", 68, 240), ("random-walk-2015", 68, 390)],
)
def test_shipped_scenarios_free_their_parameters_when_given_data(name, on_indices, with_all_data):
    scenario = hs.load_scenario(name)
    assert len(build_assessment(load_inputs(scenario))[0].start) == on_indices
    assert "stay fixed (selectivity)" in " ".join(data_notes(load_inputs(scenario)))
    simulated = hs.simulate(scenario, seed=2).scenario
    assessment, found = toy.evaluate(simulated)
    assert len(simulated.tables) == 8 and not data_notes(load_inputs(simulated))
    assert len(assessment.start) == with_all_data and np.isfinite(found.nll)


def test_residuals_that_stay_fixed_leave_recruitment_on_the_curve():
    waiting = {f"{COD}.recruitment.residuals": {"first_year": 1991, "estimate": "lengths"}}
    with_them, without = (toy.evaluate(toy.scenario(changes))[1] for changes in (waiting, {}))
    np.testing.assert_array_equal(with_them.history.recruitment, without.history.recruitment)


def test_a_periods_own_peak_keeps_the_shift_between_sexes():
    changes = {
        f"{TRAWL}.sexes.female.peak_shift": 15,
        f"{TRAWL}.periods.late": {"first_year": 2005, "peak": 30},
    }
    assessment, found = toy.evaluate(toy.scenario(changes))
    curves = found.rates.selectivity.at_length[0, assessment.model.selectivity.rows[0, -1, 0, 0, 0]]
    assert list(5 + 5 * curves.argmax(1)) == [45, 30]
