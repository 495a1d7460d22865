"""The depth model's figures in docs/validation.md. Run with `pytest -m slow -s`."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
import real_surveys as real
from mesh_model import MeshModel, mesh
from patchy_survey import survey

import hakesim as hs
from hakesim.surveys.geopop.depth.design import Design

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")]


def scored(fit, strata, seeds=(1,), **settings):
    """The four ratios, and the total predicted over that observed."""
    each = [hs.cross_validate(fit, strata=strata, seed=seed, **settings) for seed in seeds]
    means = np.mean([[*scores.ratio, scores.total.loc["geopop"]] for scores in each], 0)
    print(f"\n{fit.species}, {fit.model} {settings}: {means.round(3)}")
    return means


def beside_design(fit, **settings):
    """The furthest year, in the design-based estimate's standard errors and in the model's."""
    index = hs.abundance_index(fit, **settings)
    errors = np.array(real.errors_from_design(index))
    ratios = (index.expected_where_sampled / index.design).values.round(2)
    print(f"\n{fit.species}: over design-based {ratios}, in se {errors.round(1)}")
    assert fit.converged
    return abs(errors).max(1)


@real.needs_data
@pytest.mark.parametrize("species", ["paradoxus", "capensis"])
def test_west_coast_hake(species):
    fit = hs.fit_geopop(real.hake(species), model="depth", classes=real.HAKE_CLASSES)
    beside_design(fit)
    # The hauls are transects, for which the design-based standard error does not hold.
    assert beside_design(fit, strata=real.HAKE_STRATA)[1] < 2
    scores = scored(fit, real.HAKE_STRATA, (1, 2, 3))
    assert (scores < [0.87, 0.93, 1.0, 0.95, 1.15]).all() and scores[-1] > 0.85
    assert (scored(fit, real.HAKE_STRATA, block_km=50)[:2] < 1).all()


@real.needs_data
def test_other_knots_of_the_depth_curve_keep_the_index_in_its_interval(monkeypatch):
    hauls, settings = real.hake("capensis"), {"model": "depth", "classes": real.HAKE_CLASSES}
    usual, logs = hs.abundance_index(hs.fit_geopop(hauls, **settings)), np.log(hauls.depth.values)
    even = [np.linspace(logs.min(), logs.max(), count) for count in (8, 16)]
    for knots in (*even, np.quantile(logs, np.linspace(0, 1, 8))):
        monkeypatch.setattr(Design, "depth_knots", knots[:, None])
        fit = hs.fit_geopop(hauls, **settings)
        ratios = hs.abundance_index(fit).expected / usual.expected
        print(f"\n{np.exp(knots).round()} m: {ratios.values.round(2)}")
        assert (abs(np.log(ratios)) < 1.96 * usual.log_se).all()
        assert (scored(fit, real.HAKE_STRATA)[:2] < 1).all()


@real.needs_data
def test_on_baltic_cod_it_does_no_worse_than_the_papers_model():
    hauls, scores = real.baltic_cod(), {}
    for model in ("depth", "paper"):
        grid = hs.sea_grid(hauls, cell_km=25)
        fit = hs.fit_geopop(hauls, model=model, classes=range(4, 82, 2), grid=grid)
        scores[model] = scored(fit, [20, 40, 60, 80])
    assert (scores["depth"] < scores["paper"])[:4].all()


@real.needs_data
def test_baltic_cod_has_the_design_based_estimate_once_strata_follow_the_effort():
    """More hauls are made where cod are many, so means by depth alone are too high."""
    fit = hs.fit_geopop(real.baltic_cod(), model="depth", classes=range(4, 82, 2))
    bands = product(pairwise([0, 20, 40, 60, 80, 300]), pairwise([50, 55, 56, 60]))
    limits = ["min_depth_m", "max_depth_m", "min_latitude", "max_latitude"]
    strata = pd.DataFrame([depths + north for depths, north in bands], columns=limits)
    assert beside_design(fit, strata=strata)[0] < 2 < beside_design(fit)[0]
    by_cell = (fit["count"].sum("length") / fit.effort).groupby(fit.haul_cell).mean()
    ratio = float(fit.abundance.sum()) / (by_cell.values @ fit.area.values)
    print(f"over the sum of each cell's own mean: {ratio:.2f}")
    assert ratio == pytest.approx(1, abs=0.05)


@real.needs_data
@pytest.mark.parametrize(
    ("file", "codes", "classes", "strata"),
    [
        ("Exchange1", [164712, 126436], range(5, 126, 5), [40, 70, 100, 150]),
        ("Exchange1", [161722, 126417], range(6, 36, 2), [40, 70, 100, 150]),
        ("BITS_2009", [161722, 126417], range(6, 36, 2), [20, 40, 60, 80]),
    ],
    ids=["North Sea cod", "North Sea herring", "Baltic herring"],
)
def test_stocks_that_had_no_part_in_shaping_the_model(file, codes, classes, strata):
    hauls = hs.read_datras(real.DATA / "datras" / f"{file}.zip", species=codes, effort="duration")
    fit = hs.fit_geopop(hauls, model="depth", classes=classes)
    assert beside_design(fit, strata=strata)[0] < 2
    scores = scored(fit, strata)
    assert (scores[[0, 1, 3]] < 1).all() and 0.85 < scores[-1] < 1.15


@real.needs_data
def test_sdmtmbs_series_is_that_of_one_mesh_and_no_depth():
    folder = real.DATA / "surveys" / "pacific-cod"
    hauls, cells = (pd.read_csv(folder / name) for name in ("pcod.csv", "qcs_grid.csv"))
    points = hauls[["X", "Y"]].to_numpy()

    def over_published(what, points, cutoff=10, degree=0):
        ratios = 4e-6 * MeshModel(hauls, mesh(points, cutoff), degree).index(cells) / real.SDMTMB
        print(f"\n{what}: {ratios.round(2)}")
        return abs(ratios - 1).max()

    assert over_published("as published", points) < 0.03
    assert over_published("with depth", points, degree=3) > 0.1
    assert over_published("a mesh of 6 km", points, cutoff=6) > 0.1
    for seed in range(1, 5):
        assert (
            over_published("rows shuffled", np.random.default_rng(seed).permutation(points)) > 0.1
        )


@real.needs_data
def test_pacific_cod():
    hauls, grid = real.pacific_cod()
    fits = [hs.fit_geopop(hauls, model="depth", grid=grid, depth_terms=on) for on in (True, False)]
    for fit in fits:
        index = hs.abundance_index(fit).isel(region=0)
        ratios = np.array([index.expected, index.design]) / real.SDMTMB
        print(f"\nours, design-based and our se, over sdmTMB's:\n{ratios.round(2)}")
        print((index.log_se / real.SDMTMB_LOG_SE).values.round(2))
        assert (abs(np.log(ratios[0])) < 1.96 * real.SDMTMB_LOG_SE).all()
    assert beside_design(fits[0])[0] < min(2, beside_design(fits[1])[0])
    assert (scored(fits[0], [100, 150, 200, 300])[[0, 1, 3]] < 1).all()


@real.needs_data
def test_lingcod():
    fit = hs.fit_geopop(real.lingcod(), model="depth", grid=real.lingcod_grid())
    assert beside_design(fit)[0] < 2


@pytest.mark.parametrize(
    ("classes", "seeds"),
    [(None, range(1, 31)), ([10, 20, 30, 45, 60, 90], range(101, 141))],
    ids=["whole", "lengths"],
)
def test_intervals_cover_a_simulated_truth(classes, seeds):
    logs, errors = [], []
    for seed in seeds:
        stations = hs.benguela_stations(450, range(2009, 2012), latitudes=(-35, -29), seed=seed)
        shared = {"model": "depth", "classes": classes, "grid": hs.sea_grid(stations, cell_km=40)}
        hauls, truth = hs.simulate_hauls(stations, **shared, presence=0.7, seed=seed)
        index = hs.abundance_index(hs.fit_geopop(hauls, **shared, knots=30))
        logs.append(np.log(index.expected / hs.abundance_index(truth)["index"]))
        errors.append(logs[-1] / index.log_se)
    covered, bias = np.mean(np.abs(errors) < 1.96), np.mean(np.exp(logs)) - 1
    print(f"\ncovered {covered:.0%}; mean error {bias:+.1%}; sd {np.std(logs):.2f}")
    assert covered > 0.85 and abs(bias) < 0.1


@pytest.mark.parametrize(("stock", "least"), [("smooth", 0.9), ("patchy", 0.8)])
def test_intervals_cover_a_stock_that_follows_another_model(stock, least):
    ratios, errors = [], []
    for seed in range(1, 25):
        hauls, grid, truth = survey(stock, seed)
        index = hs.abundance_index(hs.fit_geopop(hauls, model="depth", grid=grid)).isel(region=0)
        ratios.append(np.array([index.expected, index.design]) / truth)
        errors.append(np.log(ratios[-1]) / [index.log_se, index.design_se / index.design])
    covered, spread = (np.abs(errors) < 1.96).mean((0, 2)), np.log(ratios).std((0, 2))
    bias = np.mean(ratios, (0, 2)) - 1
    print(f"\nmodel, design-based: covered {covered}; mean error {bias}; sd {spread}")
    assert covered[0] > least and abs(bias[0]) < 0.1 and spread[0] < spread[1]


@pytest.mark.parametrize(("how", "least"), [("more_often", 1.8), ("heavier", 1.5)])
def test_a_vessel_that_catches_twice_as_much_is_found_to(how, least):
    logs = []
    for seed in range(1, 21):
        hauls, grid, _ = survey("smooth", seed, years=4, **{how: 2.0})
        fit = hs.fit_geopop(hauls, model="depth", grid=grid, knots=80)
        logs.append(np.diff(np.log(fit.estimate.sel(parameter=["vessel_A", "vessel_B"]))))
    print(f"\n{np.exp(np.mean(logs)):.2f}, with a log sd of {np.std(logs):.2f}")
    assert least < np.exp(np.mean(logs)) < 2.2
