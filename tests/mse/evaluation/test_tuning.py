import life_history as life
import numpy as np
import pytest

import hakesim as hs

SIZE = {"replicates": 200, "seed": 3}


@pytest.mark.parametrize(("statistic", "target"), [("final_relative_to_msy", 1.2), ("risk", 0.2)])
def test_the_tuned_procedure_meets_its_target_in_a_new_projection(toy_fit, statistic, target):
    found = hs.tune(
        toy_fit,
        "steady",
        parameter="tac",
        between=(0, 30),
        statistic=statistic,
        target=target,
        year=2030,
        **SIZE,
    )
    runs = hs.project(toy_fit, {"tuned": hs.constant_catch(float(found.value))}, years=15, **SIZE)
    scores = hs.performance(runs, [0.5]).squeeze()
    assert found.reached and found.value_mc_error > 0
    assert abs(scores[statistic] - target) < 0.3 * scores[f"{statistic}_mc_error"]


def test_a_target_out_of_reach_is_said_to_be(toy_fit):
    with pytest.warns(hs.ResultWarning, match="No value from 5 to 9 gives .* It runs from"):
        found = hs.tune(toy_fit, hs.constant_catch, between=(5, 9), target=50)
    assert not found.reached and np.isnan(found.value) and (found.curve.diff("tried") < 0).all()


def test_tuning_says_when_the_fishing_limit_sets_msy():
    model = life.model(selectivity=1.0 * (life.AGES > 7), steepness=0.95)
    with pytest.warns(hs.ResultWarning) as said:
        found = hs.tune(model, hs.constant_catch, between=(0, 5), target=1.2, year=2035)
    assert "still rises at the fishing limit" in found.notes
    assert sum("still rises" in str(each.message) for each in said) == 1


def test_tuning_says_when_the_assessment_failed():
    def make(cap):
        terms = {"stock": {"survey_weights": {"survey": 1}, "depletion": 0.5}}
        return hs.with_limits(hs.hockey_stick(species=terms, reference_years=(2029, 2029)), cap=cap)

    model = life.model().isel(past_year=[-1])  # too few years to fit
    with pytest.warns(hs.ResultWarning, match="assessment failed in 4 replicate-years"):
        hs.tune(model, make, between=(1, 4), statistic="mean_catch", target=2, year=2031)


def test_discards_cannot_be_tuned_where_there_are_none():
    with pytest.raises(hs.InputError, match="mean_discards needs discards"):
        hs.tune(
            life.model(), hs.constant_catch, between=(0, 5), statistic="mean_discards", target=1
        )


def test_a_target_that_is_met_to_within_rounding_is_reached():
    settings = {"between": (1, 4), "statistic": "mean_catch", "target": 2, "year": 2031}
    assert hs.tune(life.model(), hs.constant_catch, **settings).value == pytest.approx(2)
