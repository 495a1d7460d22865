import numpy as np
import pandas as pd
import pytest
import toy

import hakesim as hs


def test_advice_is_the_first_tac_of_a_projection_and_shows_its_working(toy_fit):
    term = {"slope": 30, "threshold": 0.1, "survey_weights": {"spring": 1}}
    rule = hs.index_rule(species={"cod": term}, reference_years=(1991, 1992), mean_years=2)
    survey = toy.tables()["survey"].biomass_kt.to_numpy()
    level = survey[-2:].mean() / survey[:2].mean()
    advice = hs.advise(toy_fit, rule)
    assert advice.year == 2016 and advice.working.sel(step="J of cod") == pytest.approx(level)
    assert advice.tac == pytest.approx(30 * (level - 0.1))
    assert advice.tac == hs.project(toy_fit, {"rule": rule}).tac[0, 0, 0, 0]
    limited = hs.advise(toy.scenario(), hs.with_limits(rule, max_increase=0.1), last_tac=5.0)
    assert limited.tac == pytest.approx(5.5) and limited.bound_by == "max_increase"
    with pytest.raises(hs.InputError, match="needs the whole true stock"):
        hs.advise(toy_fit, hs.perfect_fmsy())


def test_advice_holds_a_tac_that_is_not_due(toy_fit):
    due, held = (hs.with_interval(hs.constant_catch(20), 2, first_year=y) for y in (2014, 2015))
    assert [hs.advise(toy_fit, each, last_tac=7).tac for each in (due, held)] == [20, 7]
    with pytest.raises(hs.InputError, match="needs its first_year"):
        hs.advise(toy_fit, hs.with_interval(hs.constant_catch(20), 2))


def test_advice_says_which_data_it_lacked():
    scenario = toy.scenario(survey=toy.tables()["survey"].query("year < 2012"))
    level = {"species": {"cod": {"survey_weights": {"spring": 1}}}, "reference_years": (1991, 1992)}
    with pytest.warns(hs.ResultWarning, match="no recent data for: emergency"):
        advice = hs.advise(scenario, hs.with_emergency(hs.constant_catch(9), **level, threshold=1))
    assert "survey_biomass to 2011" in advice.data_used
    assert advice.bound_by == "emergency_without_data"


def test_new_observations_are_placed_in_the_projected_envelopes(toy_fit):
    runs = hs.project(toy_fit, replicates=400)
    first = runs.isel(om=0, procedure=0, year=0, species=0)
    cpue, survey = first.cpue.sel(fleet="trawl").median().item(), first.survey_biomass.min().item()
    tables = {
        kind: pd.concat([rows, rows[rows.year == 2015].assign(year=2016)], ignore_index=True)
        for kind, rows in toy.tables().items()
    }
    tables["cpue"].loc[25, "cpue"], tables["survey"].loc[25, "biomass_kt"] = cpue, survey / 2
    tables["cpue"]["cpue"] *= 7  # standardised anew
    with pytest.warns(hs.ResultWarning, match="1 of 2 new observations lie outside"):
        check = hs.monitor(runs, toy.scenario({"model.last_year": 2016}, **tables), "steady")
    np.testing.assert_allclose(check.percentile.sel(year=2016), [50, 0], atol=0.5)
    assert len(hs.plot_envelopes(check).axes) == 2
    with pytest.raises(hs.InputError, match="no projected CPUE or survey"):
        hs.monitor(runs, toy_fit, "steady")
