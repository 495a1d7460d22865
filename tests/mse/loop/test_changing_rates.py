"""Trials that change mortality, growth, selectivity and movement, beside the same edits by hand."""

import life_history as life
import pytest
import toy
import xarray as xr
from numpy.testing import assert_allclose

import hakesim as hs

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")


def under(model, trial, procedure=None, years=6):
    own = {"only": procedure or hs.constant_catch(4)}
    return hs.project(model, own, years=years, trials={"t": trial}, keep_numbers=True).isel(om=1)


def assert_same(runs, model, years=6):
    edited = hs.project(model, {"only": hs.constant_catch(4)}, years=years, keep_numbers=True)
    for name in ("numbers", "spawning_biomass", "survey_biomass", "fished_proportion"):
        assert_allclose(runs[name], edited[name][0], rtol=1e-9)


def test_a_trial_ramps_up_lasts_and_ends():
    model = life.model(recruitment_sd=0.3)
    runs = under(model, {"mortality_factor": 1.6, "start": 2, "ramp": 3, "duration": 4}, years=7)
    factor = life.by_year(y2030=1, y2031=1.2, y2032=1.4, y2033=1.6, y2035=1)
    assert_same(runs, model.assign(natural_mortality=model.natural_mortality * factor), 7)
    assert_allclose(runs.msy, life.run(model, hs.no_fishing()).msy.values[:, None])


def test_masses_change_together_and_as_the_cube_of_length_where_there_are_no_lengths():
    model = life.model(mean_length=None)
    factor = life.by_year(y2030=1, y2031=0.9**3)
    lighter = model.assign(
        {n: model[n] * factor for n in ("stock_mass", "catch_mass", "survey_mass")}
    )
    for trial in ({"mass_factor": 0.9**3}, {"length_factor": 0.9}):
        assert_same(under(model, trial | {"start": 2}), lighter)


def test_selectivity_shifts_to_older_fish_in_the_fleets_named():
    model = life.model(**life.TWO_FLEETS)
    older = model.selectivity.shift(age=1).fillna(model.selectivity.isel(age=0, drop=True))
    shifted = model.assign(selectivity=older.where(model.fleet == "line", model.selectivity))
    assert_same(under(model, {"selectivity_shift": 1, "fleets": ["line"]}), shifted)


def test_mixing_multiplies_the_odds_of_leaving():
    model = life.model(**life.TWO_REGIONS)
    moves = xr.DataArray(
        [[0.8 / 1.4, 0.6 / 1.4], [0.3 / 1.2, 0.9 / 1.2]], dims=("region", "to_region")
    )
    assert_same(under(model, {"mixing_factor": 3}), model.assign(movement=moves))
    with pytest.raises(hs.InputError, match="needs a model with several regions"):
        under(life.model(), {"mixing_factor": 3})


def test_slower_growth_is_caught_and_weighed_as_a_model_with_that_growth_has_it():
    fine = {"model.lengths": {"first": 1, "last": 130, "step": 1}}
    slow = {
        f"{toy.COD}.growth.{sex}.reference_length": 0.85 * x
        for sex, x in (("female", 50), ("male", 45))
    }
    model, shrunk = (
        hs.operating_model(hs.fit(toy.scenario([fine, x])), replicates=2) for x in ({}, slow)
    )
    rates = ["selectivity", "catch_mass", "stock_mass", "survey_selectivity", "survey_mass"]
    edited = model.assign(shrunk[rates].data_vars)
    runs = under(model, {"length_factor": 0.85}, hs.constant_effort(1))
    expected = life.run(edited, hs.constant_effort(1), years=6)
    assert (runs.catch < 0.8 * life.run(model, hs.constant_effort(1), years=6).catch).all()
    for name in ("catch", "spawning_biomass", "survey_biomass"):
        assert_allclose(runs[name].squeeze(), expected[name], rtol=0.003)


def test_a_trial_of_recruitment_changes_the_recruits_that_an_operating_model_starts_with(toy_fit):
    trial, model = (
        {"recruitment_factor": 0.5, "carrying_capacity_factor": 0.8},
        hs.operating_model(toy_fit),
    )
    assert_allclose(under(model, trial).recruitment, under(toy_fit, trial).recruitment)
