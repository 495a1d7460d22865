"""A made-up survey gives the same results at any longitude, however that is written."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import toy
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hakesim as hs
from hakesim.io.geodata.longitudes import shape_near
from hakesim.io.geodata.reader import area_km2, parse_shapes
from hakesim.report.pages.hauls import _default_coastline

pytestmark = pytest.mark.filterwarnings("ignore:The field covers only part")
CLASSES = range(10, 51, 10)
# Degrees east of the survey's middle, and latitudes. The first is not convex.
AREA = [(-1, 50), (1, 50), (0.3, 52), (1.5, 54), (-1, 54)]
ISLAND = [(-0.3, 51.8), (0.4, 51.8), (0.4, 52.2), (-0.3, 52.2)]
WAYS = {
    "signed": lambda east: (east + 180) % 360 - 180,
    "eastward": lambda east: east % 360,
    "running on": lambda east: east,
}


def ring(points, middle, way):
    return [[float(WAYS[way](middle + east)), north] for east, north in points]


def depth(east, north):
    return 200 + 40 * east + 10 * (north - 52)


def survey(folder, middle, of_hauls, of_chart, of_shapes, is_globe):
    """The hauls, the simulated field and a scenario whose regions are bands of depth."""
    random = np.random.default_rng(1)
    east, north = random.uniform(-2, 2, 40), random.uniform(51, 53, 40)
    stations = {"haul": range(40), "date": "2001-06-13", "depth_m": depth(east, north)}
    stations |= {"longitude": WAYS[of_hauls](middle + east), "latitude": north}
    lengths = pd.DataFrame({"haul": [0], "species": "cod", "length_cm": 20, "count": 1})
    hauls = hs.read_hauls(pd.DataFrame(stations).assign(swept_area_km2=1), lengths, species="cod")

    east, north = np.arange(-180, 180.0) if is_globe else np.arange(-7, 8.0), np.arange(48, 57.0)
    floor = depth(np.clip(east, -7, 7), north[:, None])
    chart = xr.DataArray(floor, {"lat": north, "lon": WAYS[of_chart](middle + east)}).sortby("lon")
    if is_globe:  # with both ends, as ETOPO has
        chart = xr.concat(
            [chart, chart[:, :1].assign_coords(lon=chart.lon[:1].values + 360)], "lon"
        )
    chart.rename("depth").to_netcdf(folder / "sea.nc")
    island = shapely.Polygon(ring(ISLAND, middle, of_shapes))
    (folder / "land.json").write_text(shapely.to_geojson(island))

    grid = hs.sea_grid(hauls, cell_km=70, bathymetry=folder / "sea.nc")
    truth = hs.simulate_hauls(hauls, classes=CLASSES, grid=grid)[1]
    changes = {"geography.bathymetry": folder / "sea.nc", "geography.land": folder / "land.json"}
    changes["geography.outlines.all"] = ring(
        [(-4, 50), (4, 50), (4, 54), (-4, 54)], middle, of_shapes
    )
    changes |= {f"geography.regions.{region}.outline": "all" for region in toy.REGIONS}
    return truth, toy.scenario(toy.DIFFUSING | changes)


def results(folder, middle, of_hauls, of_chart, of_shapes, is_globe):
    truth, scenario = survey(folder, middle, of_hauls, of_chart, of_shapes, is_globe)
    line = ring([(-2, 51), (2, 53)], middle, of_shapes)
    east = np.arange(-2, 2.1, 0.7)  # a step that does not divide 360
    places = {"lat": [51, 52, 53], "lon": WAYS[of_hauls](middle + east)}
    density = xr.DataArray(
        np.ones((1, 2, 3, 1)) * (3 + east), {"year": [2001], "length": [20, 30]} | places
    )
    table = density.to_dataframe("abundance").reset_index()
    fields = [truth, *(hs.read_field(each, values="density") for each in (density, table))]
    fields.append(hs.read_field(truth.drop_vars(["corner_longitude", "corner_latitude"])))
    areas = {"area": ring(AREA, middle, of_shapes)}
    return {
        "cells": [truth.area, truth.depth],
        "links": truth.link_cells,
        "regions": list(scenario.areas.values()),
        "index": [hs.abundance_index(each, areas)["index"] for each in fields],
        "alongshore": [hs.alongshore(each, line).mean_distance[:2] for each in fields],
        "axis": hs.alongshore(truth, _default_coastline(truth)[0]).coastline_km,
        "biomass": [hs.aggregate(each, scenario, "cod").biomass for each in fields],
        "movement": hs.movement_from_field(truth, scenario, "cod").movement,
    }


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    return results(tmp_path_factory.mktemp("sea"), 100, *["signed"] * 3, False)


@settings(max_examples=6)
@example(180, ["signed", "eastward", "signed"], True)
@example(180, ["eastward", "signed", "running on"], False)
@example(0, ["eastward", "eastward", "eastward"], False)
@example(-179, ["signed", "signed", "eastward"], True)
@given(
    st.sampled_from([-180, -178, -60, -1, 1, 179, 181]),
    st.lists(st.sampled_from(list(WAYS)), min_size=3, max_size=3),
    st.booleans(),
)
def test_results_do_not_depend_on_longitude(tmp_path_factory, elsewhere, middle, ways, is_globe):
    for name, found in results(tmp_path_factory.mktemp("sea"), middle, *ways, is_globe).items():
        np.testing.assert_allclose(found, elsewhere[name], 1e-4, 1e-6, err_msg=name)


@pytest.fixture(scope="module")
def across(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sea")
    return folder, *survey(folder, 180, "signed", "eastward", "signed", True)


def test_a_polygon_across_180_takes_its_share_and_a_far_one_is_refused(across):
    places = {
        "year": [2001],
        "length": [20, 30],
        "lat": [51, 52],
        "lon": [178.5, 179.5, -179.5, -178.5],
    }
    field = hs.read_field(xr.DataArray(np.ones((1, 2, 2, 4)), places))
    halves = shapely.box(179, 50, 180, 54) | shapely.box(-180, 50, -179, 54)
    areas = {str(e): shapely.box(179, 50, e, 54) for e in (-179, 181)} | {"halves": halves}
    areas["band"] = shapely.box(-180, 50, 180, 51.5)
    np.testing.assert_allclose(hs.abundance_index(field, areas)["index"], 8)
    for each in (field, across[1]):
        with pytest.raises(hs.InputError, match="holds no cell"):
            hs.abundance_index(each, {"far": shapely.box(-30, 50, -20, 54)})


@pytest.mark.parametrize(
    ("west", "east", "centre", "width"),
    [
        (170, -170, 180, 20),
        (130, -130, -170, 100),
        (350, 10, 0, 20),
        (-100, 100, 18, 200),
        (0, 360, 5, 360),
    ],
)
def test_the_width_of_a_box(west, east, centre, width):
    assert shape_near(shapely.box(west, 0, east, 1), centre).area == pytest.approx(width)


def test_geojson_keeps_holes_across_180_and_joins_features_of_one_name():
    def feature(name, shape):
        return {"properties": {"name": name}, "geometry": shapely.geometry.mapping(shape)}

    holed = shapely.Polygon(
        ring(AREA, 180, "signed"), [ring([ISLAND[0], (0, 52), (-0.3, 52)], 180, "eastward")]
    )
    features = [feature("holed", holed), feature("cut", shapely.box(179, 0, 180, 1))]
    features.append(feature("cut", shapely.box(-180, 0, -179, 1)))
    shapes = parse_shapes(json.dumps({"features": features}), "shapes")
    assert shapes["holed"].area == pytest.approx(shapely.Polygon(AREA).area - 0.03)
    assert area_km2(shapes["cut"]) == pytest.approx(2 * 111.195**2, rel=1e-3)
    with pytest.raises(hs.InputError, match="off the globe"):
        parse_shapes(shapely.to_geojson(shapely.box(0, 0, 5e5, 6e6)), "metres")


def test_a_meridian_given_twice_is_refused():
    places = {"year": [2001], "length": [20, 30], "lat": [0, 1], "lon": [-180, 0, 180]}
    with pytest.raises(hs.InputError, match="360° apart"):
        hs.read_field(xr.DataArray(np.ones((1, 2, 2, 3)), places))


def test_maps_across_180_show_only_the_survey(across):
    folder, truth, scenario = across
    of_field = hs.map_abundance(truth, lengths=[(10, 50)], land=folder / "land.json")
    of_regions = hs.map_movement(hs.simulate(scenario, seed=1).truth)
    for axes in (of_field.axes[0], of_regions.axes[0]):
        west, east = axes.get_xlim()
        labels = [label.get_text() for label in axes.get_xticklabels()]
        assert east - west < 10 and "180°" in labels and labels[0][-1] + labels[-1][-1] == "EW"
    drawn = np.vstack([path.vertices for path in of_field.axes[0].collections[-1].get_paths()])
    assert abs(drawn[:, 0]).max() < of_field.axes[0].get_xlim()[1]
