import numpy as np
import pytest
import toy
import xarray as xr
from toy import COD

import hakesim as hs


@pytest.fixture(scope="module")
def fit():
    changes = {
        "model.region_sets.offshore": ["south", "deep"],
        "fleets.line.regions": ["offshore"],
        "simulation.survey_by_region": ["spring"],
        f"{COD}.movement.deviations": {"first_year": 2015, "sd": 0.3, "estimate": False},
        "procedures.steady.closed": {"regions": ["deep"]},
    }
    return hs.fit(hs.simulate(toy.scenario(toy.DIFFUSING | changes), seed=1).scenario)


def test_tacs_by_region_and_by_fleet_are_each_taken(fit):
    by_region = xr.DataArray([0.0, 1, 2, 3], {"region": toy.REGIONS[::-1]})
    by_fleet = xr.DataArray([4.0, 0, 1], dims="fleet")
    runs = hs.project(
        fit, {"region": lambda seen: by_region, "fleet": lambda seen: by_fleet}
    ).squeeze()
    np.testing.assert_allclose(runs.regional_catch[0] - by_region, 0, atol=1e-12)
    np.testing.assert_allclose(runs.catch[1] - by_fleet, 0, atol=1e-12)
    np.testing.assert_allclose(runs.regional_spawning_biomass.sum("region"), runs.spawning_biomass)
    assert (runs.tac[0] == 6).all()


def test_a_closure_displaces_the_catch(fit):
    steady = hs.constant_catch(8)
    procedures = {
        "deep": hs.with_closure(steady, regions=["deep"]),
        "line out": hs.with_closure(steady, regions=["offshore"], fleets=["line"]),
    }
    runs = hs.project(fit, procedures).squeeze()
    assert (runs.regional_catch[0].sel(region="deep") == 0).all()
    np.testing.assert_allclose(runs.catch[0, 0, 0], 8 * np.array([0.6, 0.3, 0.1]))
    np.testing.assert_allclose(runs.catch[1, 0, 0], 8 * np.array([6, 0, 1]) / 7)
    assert (hs.project(fit).regional_catch.sel(region="deep") == 0).all()


def test_a_tac_that_nobody_may_take_is_a_failure(fit):
    shut = hs.with_closure(hs.constant_catch(8), regions=toy.REGIONS)
    with pytest.warns(hs.ResultWarning, match="closed or has no recent fishing"):
        assert hs.project(fit, {"shut": shut}).failed.all()


def test_a_procedure_sees_regional_surveys_and_their_sum(fit):
    kept = []
    runs = hs.project(fit, {"spy": lambda seen: kept.append(seen) or 5}, years=4, chunk_size=7)
    last = kept[-1].sel(year=2016)
    regional = last["index"].sel(series=last.series.str.startswith("survey"))
    assert regional.sizes["series"] == 4
    np.testing.assert_allclose(regional.sum("series"), last.survey_biomass.squeeze())
    shares = runs.regional_spawning_biomass / runs.spawning_biomass
    assert shares.isel(year=1).std("replicate").min() > 1e-3  # the yearly deviations
    xr.testing.assert_identical(hs.project(fit, chunk_size=3), hs.project(fit))


def test_the_report_maps_it_and_says_what_is_assumed(fit, tmp_path):
    hs.write_report(tmp_path / "report.html", fit, hs.project(fit))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "Net movement" in page
        and "0 rest on the data" in page
        and "deep closed to all fleets" in page
    )
