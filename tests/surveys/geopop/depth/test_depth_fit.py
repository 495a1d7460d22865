"""The depth model on simulated hauls, and everything that is made from its field."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits
from typer.testing import CliRunner

import hakesim as hs
from hakesim.cli.main import app
from hakesim.report.pages.hauls import index_cautions
from hakesim.surveys.geopop.depth.laplace.marginal import Marginal
from hakesim.surveys.geopop.notes import edge_notes

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
CLASSES, MASS = [10, 20, 35, 55, 90], (0.006, 3.05)
QUICK = {"model": "depth", "knots": 15}


@pytest.fixture(scope="module")
def stations():
    return hs.benguela_stations(360, [2009, 2010, 2011], latitudes=(-35, -29))


@pytest.fixture(scope="module")
def grid(stations):
    return hs.sea_grid(stations, cell_km=60)


@pytest.fixture(scope="module")
def by_length(stations, grid):
    shared = {"model": "depth", "classes": CLASSES, "grid": grid}
    hauls, truth = hs.simulate_hauls(stations, **shared, presence=0.9)
    return hauls, truth, hs.fit_geopop(hauls, **shared, knots=15)


@pytest.fixture(scope="module")
def whole(stations, grid):
    hauls, truth = hs.simulate_hauls(stations, model="depth", grid=grid, presence=0.5)
    return hauls, truth, hs.fit_geopop(hauls, **QUICK, grid=grid)


@pytest.mark.parametrize("kind", ["by_length", "whole"])
def test_a_simulated_truth_is_recovered(kind, request):
    hauls, truth, fit = request.getfixturevalue(kind)
    assert fit.converged and fit.data_origin == "simulated" and fit.model == "depth"
    areas = {"all": fit.depth > 0, "shallow": fit.depth < 200}
    index, true = (hs.abundance_index(each, areas) for each in (fit, truth))
    assert (abs(np.log(index.expected / true["index"])) < 3 * index.log_se).all()
    assert (index.log_se < 0.4).all() and index.expected.equals(index["index"])
    assert (abs(index.design - true["index"] * index.design_coverage) < 4 * index.design_se).all()
    assert xr.corr(fit.abundance, truth.abundance) > 0.7
    assert np.exp(fit.log_expected).sum() == pytest.approx(hauls["count"].sum())


def test_it_predicts_better_than_strata_also_in_blocks(whole):
    for block_km in (None, 80):
        scores = hs.cross_validate(whole[2], strata=[150, 400], folds=3, block_km=block_km)
        assert (scores.ratio < 1).all() and "absolute" in scores.score
        assert scores.total.loc["geopop"].item() == pytest.approx(1, abs=0.2)
    with pytest.raises(hs.InputError, match=r"only \d blocks of 2000 km"):
        hs.cross_validate(whole[2], strata=[150], block_km=2000)


def test_the_design_based_estimate_is_that_of_stratify(by_length):
    hauls, _, fit = by_length
    depths = fit.sounding_depth
    strata = {"shelf": (0, 250), "slope": (250, 2000)}
    areas = {
        k: float((fit.area * ((depths > a) & (depths <= b))).sum()) / 5
        for k, (a, b) in strata.items()
    }
    index, totals = hs.abundance_index(fit, strata=[250]), hs.stratify(hauls, strata, areas=areas)
    np.testing.assert_allclose(index.design[0], totals.abundance)
    np.testing.assert_allclose(index.design_se[0], totals.abundance_se)


def test_the_model_is_compared_over_just_the_depths_that_were_sampled(whole):
    """Against the same model on a grid with a cell for each depth of each cell."""
    hauls, _, fit = whole
    cells = fit.sounding_depth.to_dataframe("depth_m")[["latitude", "longitude", "depth_m", "area"]]
    cells = cells.rename(columns={"area": "area_km2"}).reset_index(drop=True)
    cells = cells.assign(area_km2=cells.area_km2 / 5, latitude=cells.latitude + 1e-7 * cells.index)
    held = fit.estimate.to_series().dropna().to_dict()
    split = hs.fit_geopop(hauls, **QUICK, grid=cells, fixed=held)
    deep = hs.abundance_index(split, {"all": split.depth > 250})
    index = hs.abundance_index(fit, strata={"deep": (250, 2000)})
    np.testing.assert_allclose(index.expected_where_sampled, deep.expected, rtol=1e-3)
    np.testing.assert_allclose(index.log_se_where_sampled, deep.log_se, rtol=0.02)


def test_a_gap_from_the_design_based_estimate_is_named_however_vague_the_model(whole):
    index = hs.abundance_index(whole[2])
    assert not index_cautions(index)
    index["expected_where_sampled"] = index.design + index.design_se * [1.9, 2.1, -2.1]
    index["log_se"] = index["log_se_where_sampled"] = 10 * index.log_se
    assert "estimate in 2010, 2011." in index_cautions(index)[0]


def test_units_of_catch_and_area_only_scale_the_index(whole, grid):
    hauls, _, fit = whole
    heavier = hauls.assign(count=hauls["count"].copy(data=1000 * hauls["count"].values))
    doubled = grid.assign_coords(area=grid.area.copy(data=2 * grid.area.values))
    scaled = hs.fit_geopop(heavier, **QUICK, grid=doubled)
    np.testing.assert_allclose(scaled.abundance, 2000 * fit.abundance, rtol=0.02)


def test_a_change_of_vessel_is_not_taken_for_a_change_in_the_stock(whole, grid):
    hauls, _, fit = whole
    is_new = np.random.default_rng(1).random(360) < (hauls.date.dt.year.values - 2008.8) / 2.4
    caught = hauls["count"].copy(data=hauls["count"].values * np.where(is_new, 3, 1)[:, None])
    hauls = hauls.assign(count=caught).assign_coords(vessel=("haul", np.where(is_new, "B", "A")))
    mixed = hs.fit_geopop(hauls, **QUICK, grid=grid)
    powers = mixed.estimate.sel(parameter=["vessel_A", "vessel_B"]).values
    assert powers[1] / powers[0] == pytest.approx(3, rel=0.35)
    before, after = (hs.abundance_index(each).isel(region=0) for each in (fit, mixed))
    change = np.log(after / before)
    assert abs(change.expected[-1] - change.expected[0]) < 0.3
    assert change.design[-1] - change.design[0] > 0.6 and after.log_se[0] > before.log_se[0]


def test_a_year_with_no_catch_or_part_of_the_area_is_named(whole, grid, tmp_path):
    hauls = whole[0]
    year = hauls.date.dt.year
    hauls = hauls.assign(count=hauls["count"].where(year != 2009, 0))
    hauls = hauls.isel(haul=((year != 2011) | (hauls.latitude > -31)).values)
    with pytest.warns(hs.ResultWarning) as warned:
        fit = hs.fit_geopop(hauls, **QUICK, grid=grid)
    said = " ".join(str(each.message) for each in warned)
    assert "Nothing was caught in 2009," in said and "only part of the area in 2011 (" in said
    index = hs.abundance_index(fit).isel(region=0)
    assert index.expected[0] == 0 and index.log_se[2] > 1.2 * index.log_se[1]
    assert index.design_coverage[2] < 0.8 < index.design_coverage[1]
    hs.write_report(tmp_path / "report.html", fit)
    assert "Nothing was caught" in (tmp_path / "report.html").read_text()


def test_an_index_that_rests_on_the_few_shallowest_stations_is_named(whole):
    fit = whole[2].copy(deep=True)
    assert not list(edge_notes(fit))
    fit.haul_depth.values[:] = np.r_[20, 30, 40, 50, np.linspace(300, 2000, 356)]
    is_shallow = (fit.sounding_depth < 300).all("sounding")
    fit["abundance"] = fit.abundance * is_shallow * (fit.year == 2010)
    (note,) = edge_notes(fit)
    assert note.startswith("In 2010, up to 100% of the index is shallower than 300 m")


def test_a_grid_without_bathymetry_or_depths_is_warned_of(whole):
    hauls = whole[0].assign_coords(longitude=whole[0].longitude - 50)
    with pytest.warns(hs.ResultWarning, match=r"no bathymetry.* km², which can be several times"):
        cells = hs.sea_grid(hauls, cell_km=60)
    table = cells.drop_dims(["corner", "link", "sounding"]).to_dataframe()
    table = table[["latitude", "longitude"]].assign(area_ha=100 * table.area)
    fit = hs.fit_geopop(hauls, **QUICK, grid=table)
    assert "cell(s) have no depth" in fit.notes and xr.corr(fit.depth, cells.depth) > 0.9
    flat = hauls.assign_coords(depth=hauls.depth * np.nan)
    fit = hs.fit_geopop(flat, **QUICK, grid=table)
    assert fit.parameter_status.sel(parameter="depth_sd") == "not used" and fit.converged
    index = hs.abundance_index(fit)
    assert (abs(index.expected - index.design) < 2 * index.design_se).all()
    stated = hs.abundance_index(hs.fit_geopop(hauls, **QUICK, grid=table, depth_terms=False))
    xr.testing.assert_allclose(*(each[["expected", "log_se"]] for each in (stated, index)))


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_stored_fit_gives_the_same_index(by_length, name, tmp_path):
    fit = by_length[2]
    hs.save(fit, tmp_path / name)
    indices = (hs.abundance_index(each, mass=MASS) for each in (hs.open(tmp_path / name), fit))
    xr.testing.assert_allclose(*indices)
    if name == "fit.nc":
        with netCDF4.Dataset(tmp_path / name) as file:
            assert all(each.long_name and each.units for each in file.variables.values())
    with pytest.raises(hs.InputError, match="whole GeoPop result"):
        hs.abundance_index(fit.isel(length=[0, 1]))


def test_an_interrupted_fit_resumes(whole, grid, tmp_path, monkeypatch):
    points, exact = [], Marginal.exact

    def interrupted(self, point):
        points.append(tuple(point))
        if len(points) == 5:
            raise KeyboardInterrupt
        return exact(self, point)

    monkeypatch.setattr(Marginal, "exact", interrupted)
    settings = QUICK | {"grid": grid, "checkpoint": tmp_path / "search.json"}
    with pytest.raises(KeyboardInterrupt):
        hs.fit_geopop(whole[0], **settings)
    resumed = hs.fit_geopop(whole[0], **settings)
    assert not set(points[:4]) & set(points[5:])
    np.testing.assert_allclose(resumed.estimate, whole[2].estimate, rtol=1e-2)


def test_larger_fish_are_found_deeper_and_the_field_feeds_a_scenario(by_length, whole):
    fit, scenario = by_length[2], hs.load_scenario("spatial-2013")
    assert (hs.depth_by_length(fit).mean_depth.diff("length") > 0).all()
    aged = hs.length_to_age(fit, von_bertalanffy=[(120, 0.1, -0.5)])
    assert "mortality" in hs.size_spectrum(aged)
    movement = hs.movement_from_field(fit, scenario, "paradoxus")
    np.testing.assert_allclose(movement.movement.sum("to_region"), 1)
    settings = {"month": 2, "selectivity_of": "west_summer"}
    for field in (fit, whole[2]):
        regional = hs.aggregate(field, scenario, "paradoxus")
        assert (regional.biomass_se > 0).equals(regional.biomass > 0)
        added = hs.with_survey(scenario, regional, "mapped", settings)
        assert "mapped" in hs.scenario.loading.load_inputs(added).frames["survey"].survey.values
    by_region = hs.aggregate(fit, scenario, "paradoxus")
    together = by_region.abundance.sum("region") + by_region.abundance_outside
    np.testing.assert_allclose(together.sum("length"), fit.abundance.sum(["length", "cell"]))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda hauls, fit: hs.fit_geopop(hauls), "paper's model.* needs lengths"),
        (lambda hauls, fit: hs.fit_geopop(hauls, model="deep"), "Did you mean 'depth'"),
        (lambda hauls, fit: hs.fit_geopop(hauls, **QUICK, classes=CLASSES), "have no lengths"),
        (lambda hauls, fit: hs.fit_geopop(hauls, **QUICK, fixed={"power": 2}), "from 1.05"),
        (lambda hauls, fit: hs.fit_geopop(hauls, **QUICK, memory_gb=1e-6), "fewer `knots`"),
        (lambda hauls, fit: hs.fit_geopop(hauls, **QUICK, depth_terms="no"), "True or False"),
        (lambda hauls, fit: hs.abundance_index(fit, mass=MASS), "`mass` needs lengths"),
        (lambda hauls, fit: hs.abundance_index(fit, lengths=(1, 9)), "`lengths` needs lengths"),
        (lambda hauls, fit: hs.plot_spectrum(fit), "size_spectrum needs lengths"),
        (lambda hauls, fit: hs.length_to_age(fit), "length_to_age needs lengths"),
        (lambda hauls, fit: hs.laplace_bias(fit), "only for the paper's model"),
        (
            lambda hauls, fit: hs.fit_geopop(
                hauls, **QUICK, grid=pd.DataFrame({"lat": [50], "lon": [3], "area_km2": [4]})
            ),
            "km from the nearest haul",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(whole, use, message):
    with pytest.raises(hs.InputError, match=message):
        use(whole[0], whole[2])


def test_the_command_takes_whole_catches_and_a_grid_under_their_own_headers(whole, tmp_path):
    hauls, _, fit = whole
    table = hauls.isel(length=0).to_dataframe().assign(year=hauls.date.dt.year)
    table = table.assign(Tow=100 * table.effort, Wt=table["count"], depth_m=table.depth)
    table[["year", "latitude", "longitude", "depth_m", "Tow", "Wt"]].to_csv(tmp_path / "hauls.csv")
    cells = fit[["area", "depth"]].to_dataframe().rename(columns={"area": "km", "depth": "depth_m"})
    cells[["latitude", "longitude", "depth_m", "km"]].to_csv(tmp_path / "grid.csv")
    line = (
        "geopop {0}/hauls.csv --species cod --model depth --knots 15 --grid {0}/grid.csv "
        "--name catch_kg=Wt --name swept_area_ha=Tow --grid-name area_km2=km --strata 150,400 "
        "--out {0}/fit.nc --report {0}/report.html"
    )
    done = CliRunner().invoke(app, [word.format(tmp_path) for word in line.split()])
    assert done.exit_code == 0 and "Design-based" in done.output, done.output
    assert "0-150 m, 150-400 m" in (tmp_path / "report.html").read_text()
    totals = (each.abundance.sum("cell") for each in (hs.open(tmp_path / "fit.nc"), fit))
    np.testing.assert_allclose(*totals, rtol=0.2)


def test_the_index_of_selected_or_sorted_cells_is_that_of_their_mask(whole):
    fit = whole[2]
    masked = hs.abundance_index(fit, {"all": fit.depth < 200})
    in_order = fit.sortby("depth")
    for other in (
        hs.abundance_index(in_order, {"all": in_order.depth < 200}),
        hs.abundance_index(fit.isel(cell=fit.depth < 200)),
    ):
        for name in ("expected", "design", "design_se"):
            np.testing.assert_allclose(other[name], masked[name])


def test_one_area_of_an_index_is_plotted_and_a_field_is_refused(whole):
    assert len(hs.plot_index(hs.abundance_index(whole[1]).sel(region="all")).axes) == 1
    with pytest.raises(hs.InputError, match="what `abundance_index` returns"):
        hs.plot_index(whole[1])


def test_folds_are_fitted_on_one_thread(whole, monkeypatch):
    threads, exact = set(), Marginal.exact

    def watched(self, point):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return exact(self, point)

    monkeypatch.setattr(Marginal, "exact", watched)
    with threadpool_limits(2):
        hs.cross_validate(whole[2], strata=[200], folds=2)
    assert threads == {1}
