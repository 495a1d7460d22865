"""Surveys as people have them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hakesim as hs
from hakesim.io.geodata.reader import area_km2
from hakesim.surveys.fields.shapes import cell_shapes

HAULS = pd.DataFrame(
    {"haul": list("abc"), "year": 2009, "lat": [50, 50.1, 53], "lon": -129, "depth_m": 100}
).assign(swept_area_ha=2)
FISH = pd.DataFrame({"haul": list("aaac"), "length_cm": [20, 20, 30, 40]})
LATTICE = pd.DataFrame([(x, y) for x in (498, 500, 502) for y in (0, 3)], columns=["X", "Y"])
IN_KM = {"names": {"x_km": "X", "y_km": "Y"}, "crs": "EPSG:32609"}


@pytest.mark.parametrize(
    "catch",
    [
        {"catch_kg": [4, 0, 1]},
        {"Catch (tonnes)": [0.004, 0, 0.001]},
        {"density_kg_km2": [200, 0, 50]},
        {"cpue_kg_ha": [2, 0, 0.5]},
    ],
)
def test_whole_catches_give_one_density_in_any_unit(catch):
    hauls = hs.read_hauls(HAULS.drop(columns="haul").assign(**catch), species="cod")
    np.testing.assert_allclose((hauls["count"] / hauls.effort)[:, 0], [200, 0, 50])
    assert hauls["count"].units == "kg" and (hauls.date.dt.year == 2009).all()


def test_names_choose_the_column_and_its_unit():
    table = HAULS.assign(catch_kg=9, N=[3, None, 1], Ship=["Anna", "Ben", "ANNA"])
    with pytest.warns(hs.ResultWarning, match=r"the catch is blank\): b"):
        hauls = hs.read_hauls(table, species="cod", names={"total_count": "N", "vessel": "Ship"})
    assert hauls["count"].values.tolist() == [[3], [1]] and set(hauls.vessel.values) == {"Anna"}


def test_single_fish_are_raised_and_an_unmeasured_catch_borrows_lengths():
    with pytest.warns(hs.ResultWarning, match="with 6 of the 37 fish, have none measured.*: b"):
        hauls = hs.read_hauls(HAULS.assign(total_count=[30, 6, 1]), FISH, species="cod")
    np.testing.assert_allclose(hauls["count"], [[20, 10, 0], [2, 1, 3], [0, 0, 1]])
    with pytest.warns(hs.ResultWarning, match="each row is taken as one fish"):
        assert hs.read_hauls(HAULS, FISH, species="cod")["count"].sum() == 4


@pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(20, 23)), min_size=1, max_size=20))
def test_raising_gives_each_haul_its_total(fish):
    fish = pd.DataFrame(fish, columns=["haul", "length_cm"])
    hauls = hs.read_hauls(HAULS.assign(total_count=[20, 35, 99.5]), fish, species="cod")
    np.testing.assert_allclose(hauls["count"].sum("length"), [20, 35, 99.5])


def test_projected_positions_are_turned_into_degrees():
    table = HAULS.drop(columns=["lat", "lon"]).assign(X=500, Y=[0, 1, 4982.9504], catch_kg=1)
    hauls = hs.read_hauls(table, species="cod", **IN_KM)
    np.testing.assert_allclose(hauls.longitude, -129)  # the zone's central meridian
    assert hauls.latitude[2] == pytest.approx(45, abs=1e-5)  # 0.9996 of the meridian's arc


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (HAULS, {}, "has no catch"),
        (HAULS.assign(species=list("xxy"), catch_kg=1), {}, "has several species"),
        (HAULS.assign(year="09", catch_kg=1), {}, "row 2, column 'year': '09' is not a year"),
        (HAULS, {"names": {"catch_lb": "Wt"}}, "Did you mean 'catch_"),
        (HAULS, {"names": {"catch_kg": "Wt"}}, "no column 'wt'"),
        (HAULS.assign(total_count=1), {"lengths": FISH}, "total_count of 1, but 3 fish"),
        (HAULS, {"lengths": FISH[1:]}, "do not look like single fish"),
        (HAULS.assign(X=5e5, Y=5.5e6, catch_kg=1), IN_KM, "far outside .* km against m"),
        (HAULS.assign(x_m=1, y_m=1, catch_kg=1), {"crs": 4326}, "is not a projection"),
        (HAULS.assign(X=1, Y=1), {"names": IN_KM["names"]}, "give their projection as `crs`"),
    ],
)
def test_bad_hauls_are_refused(table, settings, message):
    with pytest.raises(hs.InputError, match=message):
        hs.read_hauls(table, species="cod", **settings)


def test_a_lattice_gives_its_cells_their_areas_and_outlines():
    projected = hs.read_grid(LATTICE, **IN_KM)
    degrees = hs.read_grid(pd.DataFrame({"lat": 60 + LATTICE.Y / 30, "lon": LATTICE.X / 10 + 130}))
    np.testing.assert_allclose(projected.area, 6)
    np.testing.assert_allclose(degrees.area, 11.12 * 11.12, rtol=0.01)
    for grid in (projected, degrees):
        np.testing.assert_allclose(list(map(area_km2, cell_shapes(grid))), grid.area, rtol=0.01)


def test_bad_grids_are_refused_or_doubted():
    with pytest.warns(hs.ResultWarning, match="100 times what the cells' spacing gives"):
        hs.read_grid(LATTICE.assign(area_km2=600), **IN_KM)
    with pytest.raises(hs.InputError, match="row 8: repeats a cell"):
        hs.read_grid(pd.concat([LATTICE, LATTICE]), **IN_KM)
    scattered = LATTICE + np.random.default_rng(1).random((6, 2))
    with pytest.raises(hs.InputError, match="no regular lattice"):
        hs.read_grid(scattered, **IN_KM)
    assert (hs.read_grid(scattered, **IN_KM, cell_km=2).area == 4).all()
