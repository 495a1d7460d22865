import re

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import shapely
import toy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from toy import COD, DIFFUSING, REGIONS

import hakesim as hs
from hakesim.estimation.optimisation.objective import Objective
from hakesim.io.geodata.reader import area_km2
from hakesim.population.processes.movement import diffusion_matrix
from hakesim.scenario.loading import load_inputs

MOVEMENT = f"{COD}.movement"
ZONED = toy.SPATIAL | {
    "model.region_sets.upper": REGIONS[:2],
    "fleets.trawl.regions": ["upper", "deep"],
}


@given(st.integers(0, 2**32))
def test_diffusion_conserves_fish_and_settles_at_the_preference(seed):
    rng = np.random.default_rng(seed)
    rate, preference = np.diag(rng.uniform(0.2, 3, 4), 1), rng.normal(size=5)
    rate = rate + rate.T
    matrix = diffusion_matrix(rate, preference)
    assert (matrix >= 0).all()
    np.testing.assert_allclose(matrix.sum(1), 1)
    np.testing.assert_allclose(np.exp(preference) @ matrix, np.exp(preference))
    flow = rate / (1 + np.exp(preference[:, None] - preference))
    np.testing.assert_allclose(matrix, scipy.linalg.expm(flow - np.diag(flow.sum(1))), atol=0.01)


def test_fish_go_deeper_with_age_and_never_where_they_are_absent():
    fit = hs.fit(toy.scenario(DIFFUSING)).sel(species="cod")
    np.testing.assert_allclose(fit.movement.sum("to_region"), 1)
    np.testing.assert_allclose(fit.region_share.sum("region"), 1)
    assert (fit.numbers.sel(region="deep", age=slice(0, 3)) == 0).all()
    young, old = fit.unfished_share.sel(region=["south", "deep"]).sum("region")
    assert young < 0.2 and old > 0.5


def test_pooled_years_equal_one_region_and_hand_over_the_settled_spread():
    _, one = toy.evaluate(toy.scenario())
    _, found = toy.evaluate(toy.scenario(ZONED | {"model.pooled_before": 2005}))
    total, single = found.history.numbers[0].sum(-2), one.history.numbers[0, :, :, :, 0]
    np.testing.assert_allclose(total[:15], single[:15])
    assert not np.allclose(total[15], single[15])
    young = np.array([0.7, 0.3, 0, 0]) @ np.linalg.matrix_power(toy.MIXING, 3)
    np.testing.assert_allclose(found.history.numbers[0, 14, 0, 0, :, 3] / total[14, 0, 0, 3], young)


def test_a_catch_by_coast_is_taken_in_proportion_to_exploitable_biomass():
    whole = toy.scenario(ZONED | {"simulation.catch_by_region": ["trawl"]})
    assessment, found = toy.evaluate(whole)
    split = hs.simulate(whole, seed=1).scenario
    rows = split.tables["catch"].query("fleet == 'trawl' and year == 2015")
    mass = assessment.model.fishing(found.rates, -1).selected_mass[0, 0]
    mid_year = found.history.numbers[0, -1, 0] * found.rates.dynamics.half_survival[0, :, None]
    biomass = np.einsum("gra,ga->r", mid_year, mass)[[0, 1, 3]]
    np.testing.assert_allclose(rows.catch_kt, 6 * biomass / biomass.sum())
    np.testing.assert_allclose(toy.evaluate(split)[1].history.numbers, found.history.numbers)


def test_the_regions_of_a_survey_share_one_q_and_add_up():
    assessment, found = toy.evaluate(toy.scenario(ZONED))
    survey = toy.tables()["survey"]
    by_place = pd.concat(survey.assign(region=place) for place in ("upper", "south", "deep"))
    _, parts = toy.evaluate(toy.scenario(ZONED, survey=by_place))
    q = np.exp(parts.indices.log_catchability[0, 1:])
    np.testing.assert_allclose(q, q[0])
    biomass = np.exp(parts.indices.log_predicted[0, 25:]).reshape(3, -1).sum(0) / q[0]
    whole = found.indices.log_predicted[0, 25:] - found.indices.log_catchability[0, 1]
    np.testing.assert_allclose(biomass, np.exp(whole))
    assert len(assessment.indices.series) == 2


def test_yearly_deviations_change_the_odds_and_have_exact_gradients():
    free = {"estimate": True, "bounds": [0.1, 8]}
    changes = DIFFUSING | {
        f"{MOVEMENT}.deviations": {"first_year": 2014, "sd": 0.5},
        f"{MOVEMENT}.diffusion.across": free,
    }
    assessment, still = toy.evaluate(
        toy.scenario(
            changes | {"fleets.trawl.regions": ["deep", "south"]}, catch=toy.tables(0.3)["catch"]
        )
    )
    point = assessment.start + np.r_[0, 1, np.zeros(7)]  # north, in 2014
    moved = assessment.evaluate(point[None])
    before, after = still.history.numbers[0, -1, 0], moved.history.numbers[0, -1, 0]
    np.testing.assert_allclose(after.sum(1), before.sum(1))
    assert (after[:, 0, 1:] > before[:, 0, 1:]).all()
    assert moved.components["movement deviations"] == pytest.approx(1 / (2 * 0.5**2))
    steps = 1e-6 * np.eye(9)
    slopes = (
        assessment.evaluate(point + steps).nll - assessment.evaluate(point - steps).nll
    ) / 2e-6
    np.testing.assert_allclose(
        Objective(assessment).problem.value_and_gradient(point)[1], slopes, atol=1e-5
    )


def test_shapes_come_from_a_users_own_bathymetry_and_travel_with_the_result(tmp_path):
    # A made-up sea on the equator, whose floor falls by 100 m a degree westwards.
    degrees = np.linspace(-6, 1, 71)
    floor = xr.DataArray(
        np.outer(np.ones(3), 100 * degrees), {"lat": [-0.5, 0, 0.5], "lon": degrees}
    )
    floor.rename("z").to_netcdf(tmp_path / "sea.nc")
    (tmp_path / "land.json").write_text(shapely.to_geojson(shapely.box(0, -2, 3, 2)))
    files = {"geography.bathymetry": tmp_path / "sea.nc", "geography.land": tmp_path / "land.json"}
    fit = hs.fit(toy.scenario(DIFFUSING | files))
    np.testing.assert_allclose(fit.region_area, 111.195**2 * np.array([1, 1, 1, 2]), rtol=1e-3)
    (tmp_path / "sea.nc").unlink()
    hs.save(fit, tmp_path / "fit.zarr")
    figure = hs.map_biomass(
        hs.open(tmp_path / "fit.zarr"), "cod", years=[2000], ages={"all": range(9)}
    )
    biomass = (hs.state(fit).sel(year=2000) * fit.mass_at_length).sum()
    assert figure.axes[0].get_title() == f"2000, ages all: {float(biomass):.0f} kt"


def test_areas_match_the_closed_form_on_a_sphere():
    band = 6371.0**2 * np.radians(4) * (np.sin(np.radians(36)) - np.sin(np.radians(30)))
    assert area_km2(shapely.box(16, -36, 20, -30)) == pytest.approx(band, rel=1e-4)


def test_the_shipped_model_runs_with_two_sexes_and_from_the_first_year():
    one = hs.load_scenario("spatial-2013")
    changes = {
        "remove": ["model.pooled_before"],
        "model.sexes": ["male", "female"],
        "model.spawning_sex": "female",
    }
    for name, species in load_inputs(one).document["species"].items():
        changes["remove"].append(f"species.{name}.growth.both")
        changes[f"species.{name}.growth"] = dict.fromkeys(
            ["male", "female"], species["growth"]["both"]
        )
        changes[f"species.{name}.recruitment.unfished_spawning_biomass.value"] = 2000
    pooled, two = (
        toy.evaluate(one)[1].history,
        toy.evaluate(hs.load_scenario(one, changes=changes))[1].history,
    )
    np.testing.assert_allclose(two.numbers[0, 0].sum(1), pooled.numbers[0, 0].sum(1))
    assert (
        np.ptp(pooled.fished[0, 55], axis=-2).max() == 0 < np.ptp(two.fished[0, 55], axis=-2).max()
    )


TO_THREE = [[0.4, 0.3, 0.3, 0]] * 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {f"{MOVEMENT}.groups.old.matrix": [*toy.MIXING[:3], [0.5] * 4]},
            "groups.old.matrix, from 'deep': sums to 2",
        ),
        (
            {f"{MOVEMENT}.groups": {g: {"matrix": TO_THREE} for g in ("young", "old")}},
            "nothing can reach 'deep'",
        ),
        ({f"{MOVEMENT}.groups.old.absent": ["deep"]}, "'deep', which is listed as absent"),
        ({"model.region_sets.upper": ["moon"]}, "unknown region 'moon'"),
    ],
)
def test_impossible_movement_is_named(changes, message):
    with pytest.raises(hs.InputError, match=re.escape(message)):
        toy.scenario(ZONED | changes)


@pytest.mark.parametrize(
    ("species", "region", "message"),
    [
        ("paradoxus", "south_51_100", "paradoxus from south_51_100, where that species is absent"),
        ("capensis", "west_0_100", "does not work in 'west_0_100'"),
        ("capensis", "south_51_100", "must cover 'south_101_200' exactly once"),
    ],
)
def test_a_catch_from_the_wrong_place_is_named(species, region, message):
    scenario = hs.load_scenario("spatial-2013")
    catch = scenario.tables["catch"].assign(region="")
    catch.loc[
        catch.eval("year == 2000 and fleet == 'south_longline' and species == @species"), "region"
    ] = region
    with pytest.raises(hs.InputError, match=re.escape(message)):
        hs.load_scenario(scenario, data={"catch": catch})
