import numpy as np
import pytest
import xarray as xr
from scipy.stats import chi2

import hakesim as hs
from hakesim.surveys.geopop import paper_fit
from hakesim.surveys.geopop.laplace.marginal import Marginal, posterior_draws
from hakesim.surveys.geopop.notes import nugget_notes
from hakesim.surveys.geopop.result import log_density, restore
from hakesim.surveys.grid import cells_of, links


def test_a_simulated_truth_is_recovered(geopop, simulated, settings):
    truth = simulated[2]
    assert geopop.converged and geopop.data_origin == "simulated"
    at_truth = hs.fit_geopop(
        simulated[0], **settings | {"fixed": truth.estimate.to_series().to_dict()}
    )
    assert 0 < 2 * (at_truth.nll - geopop.nll) < chi2.ppf(0.999, 8)
    assert xr.corr(np.log(geopop.abundance), np.log(truth.abundance)) > 0.9


def test_sampled_gradients_lead_to_the_same_estimates(geopop, simulated, settings, monkeypatch):
    monkeypatch.setattr(paper_fit, "SAMPLING_PAYS", 0)
    sampled = hs.fit_geopop(simulated[0], **settings)
    assert (sampled.hessian, geopop.hessian) == ("sampled", "exact") and sampled.converged
    assert abs((sampled.estimate - geopop.estimate) / geopop.se).max() < 0.05
    np.testing.assert_allclose(sampled.se, geopop.se, rtol=0.15)


def test_an_interrupted_fit_resumes_without_repeating(
    geopop, simulated, settings, tmp_path, monkeypatch
):
    path, points, exact = tmp_path / "search.json", [], Marginal.exact

    def interrupted(self, point):
        points.append(tuple(point))
        if len(points) == 8:
            raise KeyboardInterrupt
        return exact(self, point)

    monkeypatch.setattr(Marginal, "exact", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hs.fit_geopop(simulated[0], **settings, checkpoint=path)
    resumed = hs.fit_geopop(simulated[0], **settings, checkpoint=path)
    assert points[8] == points[7] and not set(points[:7]) & set(points[8:])
    np.testing.assert_allclose(resumed.estimate, geopop.estimate, rtol=1e-3)
    with pytest.raises(hs.InputError, match="other hauls or settings"):
        hs.fit_geopop(simulated[0].isel(haul=slice(1, None)), **settings, checkpoint=path)
    path.write_text("mine")
    with pytest.raises(hs.InputError, match="not a GeoPop checkpoint"):
        hs.fit_geopop(simulated[0], **settings, checkpoint=path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"memory_gb": 0.001}, r"need about .* GB.*twice as wide"),
        ({"classes": [5, 10, 20, 30]}, "same width"),
        ({"classes": range(200, 240, 8)}, "with fish in these classes"),
        ({"fixed": {"growth": 8}}, "Did you mean 'growth_rate'"),
        ({"fixed": {"nugget_variance": -1}}, "must be from"),
    ],
)
def test_bad_settings_are_refused(simulated, settings, change, message):
    with pytest.raises(hs.InputError, match=message):
        hs.fit_geopop(simulated[0], **settings | change)


def test_the_grid_holds_every_haul_and_joins_no_cells_across_land(tmp_path):
    longitude, latitude = np.linspace(0, 4, 81), np.linspace(-1.5, 1.5, 61)
    is_land = abs(longitude - 2) < 0.2
    depth = xr.DataArray(
        np.where(is_land, -50.0, 100.0) + 0 * latitude[:, None],
        {"lat": latitude, "lon": longitude},
        name="depth",
    )
    depth.to_netcdf(tmp_path / "sea.nc")
    hauls = hs.benguela_stations(200, [2000])
    east = np.r_[np.linspace(1, 1.7, 100), np.linspace(2.3, 3, 100)]
    north = np.resize(np.linspace(-0.5, 0.5, 7), 200)
    hauls = hauls.assign_coords(
        longitude=("haul", east),
        latitude=("haul", north),
        depth=("haul", np.resize([90, 110], 200)),
    )
    grid = hs.sea_grid(hauls, cell_km=40, bathymetry=tmp_path / "sea.nc")
    assert (cells_of(grid, east, north) >= 0).all()
    side = (grid.longitude.values > 2)[links(grid)]
    assert len(side) and (side[:, 0] == side[:, 1]).all()
    assert grid.area.max() == 1600 and grid.area.min() < 1000
    np.testing.assert_allclose(grid.depth, 100, atol=10)


def test_an_index_has_the_spread_of_draws_of_the_random_effects(geopop):
    certain = geopop.assign(covariance=0 * geopop.covariance)
    areas = {"deep": geopop.depth > 300}
    index = hs.abundance_index(certain, areas, lengths=(21, 45))
    chosen = geopop.abundance.sel(length=[21, 29, 37]) * areas["deep"]
    np.testing.assert_allclose(index["index"][0], chosen.sum(["length", "cell"]))

    state, small = restore(geopop), 1e-3
    weights = (geopop.area * areas["deep"]).values
    logs = [
        np.log(
            np.exp(log_density(state.prior, state.sources + small * each))[:, 2:5].sum(1) @ weights
        )
        for each in posterior_draws(state, np.random.default_rng(1), 300)[0]
    ]
    np.testing.assert_allclose(index.log_se[0], np.std(logs, 0) / small, rtol=0.15)
    assert (hs.abundance_index(geopop, areas, lengths=(21, 45)).log_se > index.log_se).all()


def test_a_stored_fit_is_plain_netcdf_and_gives_the_same_index(geopop, tmp_path):
    hs.save(geopop, tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as plain:
        assert plain.abundance.dims == ("year", "length", "cell")
        assert {"latitude", "longitude", "depth"} <= set(plain.abundance.coords)
    stored = hs.open(tmp_path / "fit.nc")
    xr.testing.assert_allclose(hs.abundance_index(stored), hs.abundance_index(geopop))
    with pytest.raises(hs.InputError, match="whole GeoPop result"):
        hs.abundance_index(geopop.isel(year=[0, 1]))


def test_on_its_own_simulation_geopop_predicts_better_than_strata(geopop):
    scores = hs.cross_validate(geopop, strata=[100, 200, 400], folds=2)
    assert (scores.ratio + 3 * scores.ratio_se < 1).sel(score=["log_catch", "presence"]).all()


def test_laplace_bias_is_small_when_every_count_is_large(simulated, settings):
    values = {"field_variance": 0.5, "nugget_variance": 0.2, "mortality": 0.1}
    hauls, _ = hs.simulate_hauls(
        simulated[0],
        classes=settings["classes"],
        grid=simulated[1],
        parameters=values,
        presence=0.999,
    )
    found = hs.laplace_bias(hs.fit_geopop(hauls, **settings)).sel(parameter="nugget_variance")
    assert abs(found.bias) < 3 * found.bias_mc_error + 0.004
    assert found.corrected == pytest.approx(0.2, rel=0.2)


def test_the_papers_model_warns_of_growth_and_of_a_mean_that_the_catches_lack(geopop):
    assert "ratio of mortality to growth" in geopop.notes and "nugget" not in geopop.notes
    assert "13 times the median haul's, but these catches are 2.4" in next(
        nugget_notes(2 * np.log(13), 240, 100)
    )
    index = hs.abundance_index(geopop)
    assert abs(np.log(index.expected / index.design)).max() < 1
