"""Status by region, against totals, the one-region model, long runs and finite differences."""

import five_regions as five
import numpy as np
import pytest
import toy
import xarray as xr
from five_regions import FISH
from hypothesis import given, settings
from hypothesis import strategies as st
from toy import COD

import hakesim as hs
from hakesim.estimation.assessment import restore
from hakesim.population.spatial_summary import spatial_summary
from hakesim.population.summary import summarise
from hakesim.scenario.loading import load_inputs

SUMMED = ["spawning_biomass", "recruitment", "unfished_spawning_biomass"]
SUMMED += ["msy", "spawning_biomass_msy"]


def summary(scenario):
    assessment, found = toy.evaluate(scenario)
    return summarise(assessment.model, load_inputs(scenario).settings, found.rates, found.history)


@pytest.mark.parametrize(
    "load", [five.scenario, lambda: toy.scenario(toy.SPATIAL | {"fleets.line.regions": ["deep"]})]
)
def test_the_regions_make_up_the_stock(load):
    found = summary(load())
    for name in SUMMED:
        xr.testing.assert_allclose(found[f"regional_{name}"].sum("region"), found[name], rtol=1e-10)
    xr.testing.assert_allclose(found.regional_catch.sum("region"), found.catch.sum("fleet"))
    for name in ("fished_proportion", "fished_proportion_msy"):
        xr.testing.assert_equal(found[f"regional_{name}"].max("region"), found[name])


def test_catches_recorded_by_region_are_those_reported():
    found = summary(five.scenario()).squeeze().isel(year=-1)
    np.testing.assert_allclose(found.regional_catch, np.sum([*five.CATCHES.values()], 0))
    np.testing.assert_allclose(found.regional_recruitment / found.recruitment, five.RECRUITS)
    spawners = found.numbers.values @ (five.MASS[-1] * five.MATURITY)
    np.testing.assert_allclose(found.regional_spawning_biomass, spawners)


@settings(max_examples=3)
@given(st.lists(st.integers(1, 9), min_size=4, max_size=4), st.floats(0, 1))
def test_regions_that_differ_only_in_size_have_the_status_of_one(sizes, mixing):
    shares = np.divide(sizes, sum(sizes))
    matrix = ((1 - mixing) * np.eye(4) + mixing * shares).tolist()
    movement = {
        "recruits": {"shares": shares.tolist()},
        "groups": {"all": {"first_age": 0, "matrix": matrix}},
    }
    many = summary(toy.scenario({"model.regions": toy.REGIONS, f"{COD}.movement": movement}))
    one = summary(toy.scenario())
    assert not [name for name in one if name.startswith("regional")]
    for name in [*SUMMED, "depletion", "fished_proportion", "fished_proportion_msy"]:
        scale = xr.DataArray(shares if name in SUMMED else np.ones(4), dims="region")
        np.testing.assert_allclose(many[f"regional_{name}"] / (one[name] * scale), 1, rtol=1e-6)


def test_unfished_regions_stay_at_their_own_k_and_one_without_spawners_has_no_depletion():
    changes = toy.SPATIAL | {f"{COD}.spawning_regions": ["north", "deep"]}
    found = summary(toy.scenario(changes, catch=toy.tables(catch_scale=0)["catch"]))
    np.testing.assert_allclose(found.regional_depletion.sel(region=["north", "deep"]), 1)
    barren = found.sel(region=["middle", "south"])
    assert (
        barren.regional_depletion.isnull().all() and (barren.regional_spawning_biomass == 0).all()
    )
    assert found.regional_msy.isnull().all()


@pytest.mark.lengthy
@pytest.mark.parametrize("fishing", ["pulse", "continuous"])
def test_long_projections_settle_at_the_regional_reference_points(once, fishing):
    calm = {f"{FISH}.recruitment.sd": 1e-9, "model.future_biology": [2001, 2005]}
    fit = five.restated(once("five_regions", five.stated_fit), calm | {"model.fishing": fishing})
    procedures = {"none": hs.no_fishing(), "msy": hs.perfect_fmsy()}
    last = hs.project(fit, procedures, years=300, replicates=2).isel(year=-1)
    for procedure, name, level in (
        ("none", "spawning_biomass", "unfished_spawning_biomass"),
        ("msy", "spawning_biomass", "spawning_biomass_msy"),
        ("msy", "catch", "msy"),
    ):
        reached = last[f"regional_{name}"].sel(procedure=procedure)
        np.testing.assert_allclose(reached / last[f"regional_{level}"], 1, rtol=1e-3)


@pytest.mark.lengthy
def test_standard_errors_are_those_of_finite_differences():
    changes = five.ESTIMATED | {f"{FISH}.spawning_regions": ["ai", "gulf"]}
    fit = hs.fit(hs.simulate(five.scenario(changes), seed=1).scenario)
    scenario, assessment, _, point, covariance, _ = restore(fit)

    def at(working):
        found = assessment.evaluate(working[None])
        whole = summarise(assessment.model, scenario.settings, found.rates, found.history)
        return whole.merge(spatial_summary(scenario, found.rates, found.history))

    ends = [(at(point + step), at(point - step)) for step in 1e-5 * np.eye(len(point))]
    for name in ("regional_spawning_biomass", "regional_depletion", "movement"):
        slopes = np.array([(up[name] - down[name]) / 2e-5 for up, down in ends])
        expected = np.sqrt(np.einsum("i...,ij,j...->...", slopes, covariance, slopes))
        np.testing.assert_allclose(fit[f"{name}_se"], expected, rtol=1e-4, atol=1e-10)
    assert list(fit.movement_se.max(["species", "region", "to_region"]) > 0) == [False, True, False]
    assert fit.regional_depletion_se.sel(region="bs").isnull().all()
