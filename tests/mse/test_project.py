import numpy as np
import pytest
import toy
import xarray as xr
from scipy.stats import truncnorm

import hakesim as hs
from hakesim.estimation.uncertainty.normal import TruncatedNormal


def steady(seen):
    return seen.tac.isel(year=-1).clip(max=140)


@pytest.mark.parametrize(
    "how", [{"chunk_size": 1, "workers": 2}, {"chunk_size": 3, "workers": 1}, {"chunk_size": 9}]
)
def test_chunks_and_workers_do_not_change_the_result(reference_fit, how):
    size = {"years": 4, "replicates": 10, "seed": 5}
    expected = hs.project(reference_fit, **size)
    xr.testing.assert_identical(hs.project(reference_fit, **size, **how), expected)


@pytest.mark.parametrize("name", ["runs.zarr", "runs.nc"])
def test_streaming_to_a_store_gives_the_same_result(tmp_path, toy_fit, name):
    stored = hs.project(toy_fit, out=tmp_path / name, chunk_size=3, keep_numbers=True)
    assert stored.tac.chunks is not None and hs.state(stored).chunks is not None
    xr.testing.assert_identical(stored.compute(), hs.project(toy_fit, keep_numbers=True))


def test_procedures_meet_the_same_random_numbers(toy_fit, toy_runs):
    alone = hs.project(toy_fit, {"other name": hs.constant_catch(12)}, years=9, replicates=11)
    np.testing.assert_array_equal(alone.cpue[0, 0, :7, :6], toy_runs.cpue[0, 1])
    assert not np.allclose(
        hs.project(toy_fit, seed=2).recruitment[0, 0], toy_runs.recruitment[0, 1]
    )


def test_catch_equals_the_tac_until_the_stock_cannot_yield_it(reference_fit):
    procedures = {"steady": steady, "reckless": hs.constant_catch(600)}
    runs = hs.project(reference_fit, procedures, years=8, replicates=20).isel(om=0)
    caught, short = runs.catch.sum(["species", "fleet"]), runs.catch_shortfall.sum("species")
    np.testing.assert_allclose(caught + short, runs.tac)
    assert (runs.tac[0] == 140).all() and (short[0] == 0).all() and (short[1, :, -1] > 100).all()
    assert (runs.spawning_biomass >= 0).all()
    recent = reference_fit.catch[..., -3:].sum(["species", "year"])
    np.testing.assert_allclose(runs.catch[0, 3, 5].sum("species"), 140 * recent / recent.sum())


def test_a_tac_by_species_is_matched_by_label(reference_fit):
    tac = xr.DataArray([20.0, 90.0], {"species": ["capensis", "paradoxus"]})
    runs = hs.project(reference_fit, {"each": lambda seen: tac}, years=2, replicates=2)
    np.testing.assert_allclose(runs.catch.sum("fleet")[0, 0, 0], [[90, 20]] * 2)


def test_a_procedure_sees_only_published_data(toy_fit):
    kept = []
    runs = hs.project(toy_fit, {"spy": lambda seen: kept.append(seen) or 9}).isel(om=0, procedure=0)
    for year, seen in zip(runs.year.values, kept, strict=True):
        assert set(seen) == {"tac", "catch", "cpue", "survey_biomass", "survey_cv"}
        assert seen.year[-1] == year - 1
        for name, lag in {"tac": 1, "catch": 2, "cpue": 3, "survey_biomass": 1}.items():
            known = seen[name].dropna("year", how="all")
            assert known.year[-1] == year - lag
            future = known.sel(year=slice(2016, None))
            np.testing.assert_array_equal(future, runs[name].sel(year=future.year))
    np.testing.assert_allclose(kept[0].cpue[0, :23, 0, 0], toy.tables()["cpue"].cpue[:23])


def test_replicates_spread_as_the_fit_says(toy_fit):
    runs = hs.project(toy_fit, years=1, replicates=3000)
    assert runs.unfished_spawning_biomass.std() == pytest.approx(toy_fit.se.values[0], rel=0.1)
    relative_se = (toy_fit.spawning_biomass_se / toy_fit.spawning_biomass)[0, -1]
    assert np.log(runs.spawning_biomass).std() == pytest.approx(relative_se.item(), rel=0.15)


def test_simulated_errors_are_those_of_the_fit(toy_fit):
    runs = hs.project(toy_fit, years=1, replicates=4000, parameter_uncertainty=False).squeeze()
    cpue, survey = np.log(runs.cpue.sel(fleet="trawl")), np.log(runs.survey_biomass)
    assert cpue.std() == pytest.approx(toy_fit.index_sd.values[0, -1], rel=0.05)
    assert survey.std() == pytest.approx(np.sqrt(0.1**2 + 0.01), rel=0.05)
    assert np.exp(cpue.mean()) == pytest.approx(toy_fit.index_predicted.values[0, -1], rel=0.1)
    b, (k, h) = runs.spawning_biomass[0], toy_fit.estimate[:2].values
    expected = 4 * h * toy_fit.recruitment[0, 0] * b / (k * (1 - h) + (5 * h - 1) * b)
    assert runs.recruitment.mean() == pytest.approx(expected.item(), rel=0.02)
    assert np.log(runs.recruitment).std() == pytest.approx(0.4, rel=0.05)


def test_parameter_draws_follow_the_truncated_normal():
    covariance = np.array([[1.0, 0.8, 0], [0.8, 4.0, 0], [0, 0, 0]])
    normal = TruncatedNormal(covariance, np.array([-0.3, -np.inf, 0]), np.array([1.5, np.inf, 1]))
    noise = np.random.default_rng(1).standard_normal((normal.noise_size, 6000))
    draws, exact = normal.standard(noise).T @ normal.factor, truncnorm(-0.3, 1.5)
    np.testing.assert_allclose(draws.mean(0), np.array([1, 0.8, 0]) * exact.mean(), atol=0.05)
    variances = [exact.var(), 4 - 0.64 + 0.64 * exact.var(), 0]
    np.testing.assert_allclose(draws.var(0), variances, rtol=0.06)


def fragile(seen):
    if 4 in seen.replicate and seen.year[-1] == 2017:
        raise ZeroDivisionError("no luck")
    return 10


@pytest.mark.parametrize(
    ("procedure", "failed", "message"),
    [
        (fragile, [4], "replicate 4, setting the TAC for 2018: .* ZeroDivisionError in fragile"),
        (lambda seen: seen.replicate - 1.5, [0, 1], "a TAC of -1.5"),
        (lambda seen: seen.catch.isel(year=-1, fleet=0), range(7), "nan"),
        (lambda seen: seen.tac, range(7), "over .'year'."),
        (lambda seen: [10.0, 4.0], range(7), "not a TAC"),
        (lambda seen: None, range(7), "NoneType"),
    ],
)
def test_failures_are_reported_and_the_rest_finish(toy_fit, procedure, failed, message):
    with pytest.warns(hs.ResultWarning, match=f"Procedure 'bad'.*{message}"):
        runs = hs.project(toy_fit, {"bad": procedure, "good": steady}, chunk_size=4).isel(om=0)
    assert list(np.flatnonzero(runs.failed[0])) == list(failed)
    np.testing.assert_array_equal(runs.tac[..., -1].isnull(), runs.failed)
    with pytest.warns(hs.ResultWarning, match="left out"):
        scores = hs.performance(runs)
    assert list(scores.failed_replicates) == [len(failed), 0]


def test_a_spatial_fit_projects_like_its_one_region_twin():
    one, four = (hs.project(hs.fit(toy.scenario(changes))) for changes in ({}, toy.SPATIAL))
    for name in ("spawning_biomass", "catch", "cpue", "msy"):
        xr.testing.assert_allclose(one[name], four[name])
