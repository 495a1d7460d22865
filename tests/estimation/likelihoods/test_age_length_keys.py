import numpy as np
import pytest
import toy

import hakesim as hs


def test_keys_match_bayes_rule_and_the_readers_matrix():
    scenario = toy.sampled(
        {
            "surveys.spring.month": 0,
            "simulation.age_length_keys": toy.SAMPLED["simulation"]["age_length_keys"][:1],
        }
    )
    fit, tables = hs.fit(scenario), scenario.tables
    error = tables["ageing_error"].pivot(index="true_age", columns="read_age", values="probability")
    state, expected = hs.state(fit).squeeze().compute(), 0
    for (year, sex, length), rows in tables["age_length_keys"].groupby(["year", "sex", "length"]):
        read = state.sel(year=year, sex=sex, length=length).values @ error.fillna(0).to_numpy()
        predicted = rows["count"].sum() * read[rows.age] / read.sum()
        expected -= 0.5 * (rows["count"] * np.log(predicted / rows["count"])).sum()
    assert fit.nll.sel(component="age_length_keys cod") == pytest.approx(expected, rel=1e-5)
