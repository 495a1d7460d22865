"""Real surveys against their published estimates. tests/studies/test_depth_model.py has more."""

import numpy as np
import pandas as pd
import pytest
import real_surveys as real

import hakesim as hs

pytestmark = [
    pytest.mark.peers,
    real.needs_data,
    pytest.mark.filterwarnings("ignore::hakesim.ResultWarning"),
]


def test_lingcod_has_the_design_based_estimate_of_nwfscsurvey():
    strata = pd.read_csv(real.DATA / "surveys" / "lingcod" / "strata_areas.csv")
    strata = strata.query("MIN_DEPTH_M >= 55 and MAX_DEPTH_M <= 350 and 32 <= MIN_LAT_DD < 49")
    strata["stratum"] = np.searchsorted([42, 46], strata.MIN_LAT_DD, side="right")
    totals = hs.stratify(real.lingcod(), strata)
    assert totals.hauls.sum() == 6045 and totals.sizes["year"] == 17
    assert float(totals.area.sum()) == pytest.approx(52067, abs=1)
    first = totals.sel(year=2003)
    median = first.biomass / np.sqrt(1 + (first.biomass_se / first.biomass) ** 2)
    assert 1000 * float(first.biomass) == pytest.approx(41465.0, abs=0.05)
    assert 1000 * float(median) == pytest.approx(38565.63, abs=0.01)


def test_lingcod_lengths_are_raised_to_the_catch():
    caught = pd.read_csv(real.DATA / "surveys" / "lingcod" / "catch.csv").total_catch_numbers
    np.testing.assert_allclose(real.lingcod(True)["count"].sum("length"), caught.dropna())


@pytest.fixture(scope="module")
def pacific_cod():
    hauls, grid = real.pacific_cod()
    fit = hs.fit_geopop(hauls, model="depth", grid=grid)
    assert fit.converged and float(grid.area.sum()) == pytest.approx(4 * 7314)
    return hs.abundance_index(fit).isel(region=0)


def test_pacific_cod_lies_in_sdmtmbs_intervals_and_has_ones_of_like_width(pacific_cod):
    assert (abs(np.log(pacific_cod.expected / real.SDMTMB)) < 1.96 * real.SDMTMB_LOG_SE).all()
    assert (abs(np.log(pacific_cod.log_se / real.SDMTMB_LOG_SE)) < np.log(1.6)).all()
    assert (abs(pacific_cod.expected - pacific_cod.design) < 2 * pacific_cod.design_se).all()


@pytest.mark.xfail(strict=True, reason="that series has no depth, and moves further with its mesh")
def test_pacific_cod_is_within_a_tenth_of_sdmtmb_in_every_year(pacific_cod):
    np.testing.assert_allclose(pacific_cod.expected, real.SDMTMB, rtol=0.1)


def test_deep_water_hake_are_predicted_better_than_by_strata():
    fit = hs.fit_geopop(real.hake("paradoxus"), model="depth", classes=real.HAKE_CLASSES)
    scores = hs.cross_validate(fit, strata=real.HAKE_STRATA)
    assert fit.converged and (scores.ratio < [0.87, 0.93, 1.0, 0.95]).all()
    assert 0.85 < scores.total.loc["geopop"] < 1.15
    assert (abs(real.errors_from_design(hs.abundance_index(fit))[0]) < 2).all()
