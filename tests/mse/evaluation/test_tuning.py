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
