"""Performance by region, its maps from a user's GeoJSON, and its place in the report."""

import json
import re

import five_regions as five
import numpy as np
import pytest
import shapely
import toy
import xarray as xr
from five_regions import FISH, INDICES, MAPS, REGIONS

import hakesim as hs
from hakesim.io.geodata.reader import parse_shapes
from hakesim.report.tables.regions import hidden_risks, local_depletion

STEADY = hs.constant_catch(4.5)
PROCEDURES = {"as_now": STEADY, "by_survey": hs.with_shares(STEADY, indices=INDICES)}


@pytest.fixture(scope="module")
def fit(once):
    return once("five_regions", five.stated_fit)


@pytest.fixture(scope="module")
def runs(fit):
    return hs.project(fit, PROCEDURES, replicates=9)


def as_released(result):
    """Without the variables that earlier releases did not store."""
    kept = ["regional_spawning_biomass", "regional_catch"] * (result.hakesim_result == "mse")
    added = [name for name in result if name.startswith(("regional_", "movement_se"))]
    return result.drop_vars(set(added) - set(kept))


def test_statistics_by_region_are_those_worked_out_by_hand(runs):
    scores = hs.performance(runs, [0.5], by_region=True).squeeze().isel(procedure=1)
    own = runs.squeeze().isel(procedure=1)
    depletion = (own.regional_spawning_biomass / own.regional_unfished_spawning_biomass).values
    is_low, catch = depletion < 0.3, own.regional_catch.values
    is_well = (own.spawning_biomass / own.unfished_spawning_biomass).values >= 0.3
    for name, expected in {
        "final_depletion": np.median(depletion[:, -1], 0),
        "lowest_depletion": np.median(depletion.min(1), 0),
        "risk": is_low.any(1).mean(0),
        "hidden_risk": (is_low & is_well[..., None]).any(1).mean(0),
        "mean_catch": np.median(catch.mean(1), 0),
        "catch_variation": np.median(abs(np.diff(catch, axis=1)).mean(1) / catch.mean(1), 0),
    }.items():
        np.testing.assert_allclose(scores[f"regional_{name}"], expected, err_msg=name)
    assert "region" not in hs.performance(runs).dims


@pytest.mark.lengthy
def test_a_region_without_spawners_has_catches_but_no_status(fit):
    runs = hs.project(five.restated(fit, {f"{FISH}.spawning_regions": ["gulf"]}), [STEADY])
    scores = hs.performance(runs, by_region=True)
    for name in ("final_depletion", "final_relative_to_msy", "risk", "hidden_risk"):
        is_missing = scores[f"regional_{name}"].isnull()
        assert (is_missing == scores.region.isin(["bs", "ai"])).all()
    assert (scores.regional_mean_catch > 0).all()


def test_local_depletion_is_put_in_words(fit, runs):
    (sentence,) = local_depletion(fit)
    assert re.search(r"below the limit of 0.3 K in ai \(0.2\d of.*as a whole is not", sentence)
    for fraction in (0.1, 0.9):  # no region is below the first, and the stock is below the second
        assert not local_depletion(five.restated(fit, {"projection.limit.fraction": fraction}))
    scores = hs.performance(runs, by_region=True).isel(om=0)
    assert "Under as now" in (first := hidden_risks(scores)[0]) and "in ai in 100%" in first


@pytest.mark.lengthy
def test_results_of_earlier_releases_are_projected_or_refused_by_name(fit, runs, toy_runs):
    again = hs.project(as_released(fit), PROCEDURES, replicates=9)
    xr.testing.assert_identical(again, runs)
    for call, message in (
        (lambda: hs.performance(as_released(runs), by_region=True), "Project its fit again"),
        (lambda: hs.map_status(as_released(fit)), "Refit"),
        (lambda: hs.performance(toy_runs, by_region=True), "single region"),
        (lambda: hs.map_status(runs, "risc"), "Did you mean 'risk'"),
    ):
        with pytest.raises(hs.InputError, match=message):
            call()


def test_a_map_writes_each_value_inside_its_region(fit, runs):
    risk = hs.performance(runs, by_region=True).regional_risk.squeeze()
    shapes = parse_shapes((MAPS / "regions.geojson").read_text(), "")
    for axes, values in (
        (hs.map_status(runs, "risk").axes[1], [f"{x:.0%}" for x in risk[1].values]),
        (hs.map_status(fit).axes[0], [f"{x:.2f}" for x in fit.regional_depletion[0, :, -1].values]),
    ):
        west, east = axes.get_xlim()
        assert east - west == pytest.approx(60, abs=0.5)
        for text, region, value in zip(axes.texts, REGIONS, values, strict=True):
            assert text.get_text() == f"{region}\n{value}"
            assert shapes[region].contains(shapely.Point(np.add(text.get_position(), [-162, 0])))


def with_shapes(folder, features):
    listed = [
        {"properties": {"name": name}, "geometry": shapely.geometry.mapping(shape)}
        for name, shape in features
    ]
    (folder / "own.geojson").write_text(json.dumps({"features": listed}))
    return hs.load_scenario(five.scenario(), changes={"geography.shapes": folder / "own.geojson"})


@pytest.mark.parametrize("west", [-180, 0])
def test_shapes_are_the_same_however_they_are_named_and_written(tmp_path, west):
    def rewritten(points):
        return np.c_[(points[:, 0] - west) % 360 + west, points[:, 1]]

    shapes = parse_shapes((MAPS / "regions.geojson").read_text(), "").values()
    names = ["BS", " Ai ", "W GOA", "c-goa", "E_Goa"]
    whole = zip(names, (shapely.transform(each, rewritten) for each in shapes), strict=True)
    found = with_shapes(tmp_path, [*whole, ("elsewhere", shapely.box(10, 0, 20, 5))])
    assert found.areas == pytest.approx(five.scenario().areas)


def test_what_a_geography_lacks_is_named(tmp_path):
    boxes = [(name, shapely.box(n, 50, n + 1, 51)) for n, name in enumerate(REGIONS)]
    with pytest.raises(hs.InputError, match=r"no feature named 'egoa'.*Choose from: bs"):
        with_shapes(tmp_path, boxes[:-1])
    with pytest.raises(hs.InputError, match="'egoa' has no area"):
        with_shapes(tmp_path, [*boxes[:-1], ("egoa", shapely.Point(5, 50))])
    with pytest.raises(hs.InputError, match="give 'shapes'"):
        hs.load_scenario(five.scenario(), changes={"remove": ["geography.shapes"]})
    geography = {"shapes": "any.geojson", "links": toy.DIFFUSING["geography"]["links"]}
    with pytest.raises(hs.InputError, match="diffusion of cod follows depth"):
        toy.scenario(toy.DIFFUSING | {"geography": geography})


def test_land_is_cut_from_the_regions_on_both_sides_of_180():
    coast = hs.load_scenario(five.scenario(), changes={"geography.land": MAPS / "land.geojson"})
    left = np.divide([*coast.areas.values()], [*five.scenario().areas.values()])
    assert ((left > 0.7) & (left < 1)).all()


@pytest.mark.lengthy
def test_the_report_shows_regions_unless_its_results_predate_them(fit, runs, tmp_path):
    hs.write_report(tmp_path / "new.html", fit, runs)
    hs.write_report(tmp_path / "old.html", as_released(fit), as_released(runs))
    new, old = ((tmp_path / f"{name}.html").read_text("utf-8") for name in ("new", "old"))
    for text in ("Status by region", "as a whole is not", "Hidden risk", "Where each procedure"):
        assert text in new and text not in old


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
def test_a_set_mixes_models_with_and_without_regions(tmp_path):
    levels = {"one": {}, "four": toy.DIFFUSING}
    fits = hs.fit(
        toy.scenario(
            {"factors.space": levels, f"{toy.COD}.recruitment.unfished_spawning_biomass": 200}
        )
    )
    runs = hs.project(fits, out=tmp_path / "runs.zarr")
    scores = hs.performance(runs, by_region=True)
    one, four = (scores.isel(om=place) for place in range(2))
    for name in ("final_depletion", "risk", "mean_catch"):
        np.testing.assert_allclose(one[f"regional_{name}"].sel(region="all"), one[name])
        assert one[f"regional_{name}"].sel(region=toy.REGIONS).isnull().all()
    assert four.regional_mean_catch.sel(region="all").isnull().all()
    spatial = [*hs.models(fits).values()][1]
    compared = hs.compare({"a": spatial, "b": spatial}).regional_depletion
    np.testing.assert_array_equal(compared[1], spatial.regional_depletion)
    with pytest.raises(hs.InputError, match=r"same \[geography\]"):
        hs.map_status(runs)
    assert len(hs.map_status(runs.isel(om=1)).axes[0].texts) == 4
    hs.write_report(tmp_path / "report.html", fits, runs)
    assert "Hidden risk" in (tmp_path / "report.html").read_text("utf-8")
