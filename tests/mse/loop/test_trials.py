"""Each robustness trial against the same replicates without it."""

import numpy as np
import pytest
import toy

import hakesim as hs

TRIALS = {
    "failure": {"recruitment_factor": 0.25, "start": 2, "duration": 1},
    "capacity": {"carrying_capacity_factor": 0.6},
    "runs": {"recruitment_autocorrelation": 0.7},
    "creep": {"catchability_creep": 0.03},
    "stable": {"cpue_exponent": 0.5},
    "missed": {"missed_surveys": 0.3},
    "overrun": {"catch_overrun": 0.2},
}


@pytest.fixture(scope="module")
def under(toy_fit):
    procedures = {"none": hs.constant_catch(1e-9), "steady": hs.constant_catch(8)}
    runs = hs.project(
        toy_fit, procedures, trials=TRIALS, years=60, replicates=200, parameter_uncertainty=False
    )
    return runs.swap_dims(om="trial").isel(species=0)


def test_recruitment_fails_in_the_stated_year_only(under):
    ratio = under.recruitment.sel(trial="failure") / under.recruitment.sel(trial="base")
    np.testing.assert_allclose(ratio[..., :2], np.broadcast_to([1, 0.25], (2, 200, 2)))
    np.testing.assert_allclose(ratio[..., 2], 1, atol=0.02)


def test_an_unfished_stock_settles_at_its_lower_capacity(under):
    late = under.spawning_biomass.sel(procedure="none").isel(year=-1)
    np.testing.assert_allclose(late.sel(trial="capacity") / late.sel(trial="base"), 0.6, rtol=1e-3)


def test_autocorrelation_leaves_the_variance_unchanged(under):
    logs = np.log(under.recruitment.sel(trial="runs", procedure="none").values[:, 20:])
    assert np.corrcoef(logs[:, 1:].ravel(), logs[:, :-1].ravel())[0, 1] == pytest.approx(
        0.7, abs=0.05
    )
    assert logs.std() == pytest.approx(0.4, rel=0.08)


def test_cpue_creeps_or_follows_a_power_of_biomass_and_surveys_do_not(under):
    cpue = np.log(under.cpue.sel(fleet="trawl"))
    creep = (cpue.sel(trial="creep") - cpue.sel(trial="base"))[0, 0]
    np.testing.assert_allclose(creep, np.log(1.03) * np.arange(1, 61))
    gain = cpue.sel(procedure="none") - cpue.sel(procedure="steady")
    np.testing.assert_allclose(gain.sel(trial="stable"), gain.sel(trial="base") / 2, atol=1e-12)
    surveys = under.survey_biomass
    assert (surveys.sel(trial=["creep", "stable"]) == surveys.sel(trial="base")).all()


def test_surveys_are_missed_at_the_stated_rate(under):
    missed = under.sel(trial="missed")
    assert missed.survey_biomass.isnull().mean() == pytest.approx(0.3, abs=0.02)
    assert missed.cpue.sel(fleet="trawl").notnull().all()


@pytest.mark.parametrize(("is_reported", "seen_catch"), [(False, 8), (True, 9.6)])
def test_an_overrun_is_taken_but_seen_only_if_reported(toy_fit, is_reported, seen_catch):
    kept, trial = [], TRIALS["overrun"] | {"overrun_reported": is_reported}
    spy = {"spy": lambda seen: kept.append(seen) or 8}
    runs = hs.project(toy_fit, spy, trials={"overrun": trial}, years=3, workers=1)
    np.testing.assert_allclose(runs.catch.sum(["species", "fleet"])[1], 9.6)
    seen = sorted(
        {
            round(each.catch.sel(year=2016).sum().item() / 7, 9)
            for each in kept
            if each.year[-1] == 2017
        }
    )
    assert seen == sorted({8, seen_catch})


def test_a_shift_in_movement_multiplies_the_odds():
    alike = {f"{toy.COD}.movement.groups.{g}.matrix": [[0.25] * 4] * 4 for g in ("young", "old")}
    fit = hs.fit(toy.scenario(toy.SPATIAL | alike))
    runs = hs.project(fit, trials={"deeper": {"attraction": {"deep": np.log(3)}}}, years=2)
    share = (runs.regional_spawning_biomass / runs.spawning_biomass).sel(region="deep", year=2017)
    np.testing.assert_allclose(share.squeeze().T, np.broadcast_to([0.25, 0.5], (7, 2)))


def test_a_trial_that_does_not_suit_the_model_is_refused(toy_fit):
    with pytest.raises(hs.InputError, match="several regions"):
        hs.project(toy_fit, trials={"north": {"attraction": {"all": 1.0}}})
    with pytest.raises(hs.InputError, match="Did you mean 'catchability_creep'"):
        hs.project(toy_fit, trials={"creep": {"catchability_creap": 0.02}})
