import numpy as np
import pytest
import toy
import xarray as xr
from toy import COD

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.scenario.factors import combinations
from hakesim.scenario.loading import load_inputs

IDLE = {"parameters.idle": {"value": 1, "estimate": True}}
FACTORS = {
    "factors.mortality": {
        "low": {f"{COD}.mortality.old": 0.25, "weight": 3},
        "high": {f"{COD}.mortality.old": 0.35},
    },
    "factors.extra": {"sound": {}, "broken": IDLE},
}


@pytest.fixture(scope="module")
def fitted():
    with pytest.warns(hs.ResultWarning, match="broken: .*no data or prior inform"):
        return hs.fit(toy.scenario(toy.ESTIMATED | FACTORS))


def test_every_combination_is_fitted_as_it_would_be_alone(fitted, tmp_path):
    assert list(fitted.om.values) == ["low/sound", "low/broken", "high/sound", "high/broken"]
    np.testing.assert_allclose(fitted.weight, np.array([3, 3, 1, 1]) / 8)
    assert list(fitted.converged) == [True, False, True, False]
    hs.save(fitted, tmp_path / "set.nc")
    alone = hs.fit(toy.scenario(toy.ESTIMATED | {f"{COD}.mortality.old": 0.35}))
    found = hs.models(hs.open(tmp_path / "set.nc").sel(om="high/sound"))["high/sound"]
    xr.testing.assert_equal(found.drop_vars("inputs"), alone.drop_vars("inputs"))


def test_a_model_that_failed_is_shown_in_projections_and_the_report(fitted, tmp_path):
    with pytest.warns(hs.ResultWarning, match="broken: Not projected"):
        runs = hs.project(fitted, trials={"poor": {"recruitment_factor": 0.5}}, out=tmp_path / "r")
    assert runs.sizes["om"] == 8 and runs.tac.sel(om="low/broken").isnull().all()
    with pytest.warns(hs.ResultWarning, match="unusable model"):
        pooled, each = hs.performance(runs, pooled=True), hs.performance(runs)
    risks = each.risk.sel(om=["low/sound + poor", "high/sound + poor"]).squeeze()
    assert pooled.risk.sel(trial="poor").item() == pytest.approx(risks.values @ [0.75, 0.25])
    hs.write_report(tmp_path / "report.html", fitted, runs)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2 of the 4 models" in page and page.count(">NO<") == 2 and "Robustness trials" in page


def test_models_of_different_structure_and_years_share_one_result(toy_fit):
    earlier = toy.SPATIAL | {"model.last_year": 2012, "data.ignore_later_years": True}
    spatial = hs.fit(toy.scenario(earlier))
    runs = hs.project({"pooled": toy_fit, "spatial": spatial}, weights={"pooled": 1, "spatial": 4})
    assert list(runs.lead_years) == [0, 3] and list(runs.weight) == [0.2, 0.8]
    for name, alone in (("pooled", hs.project(toy_fit)), ("spatial", hs.project(spatial, years=9))):
        np.testing.assert_array_equal(runs.catch.sel(om=name), alone.catch[0].sel(year=runs.year))
    regional = runs.regional_spawning_biomass
    assert regional.sel(om="pooled", region=toy.REGIONS).isnull().all()
    np.testing.assert_allclose(regional.sum("region"), runs.spawning_biomass)


def test_the_shipped_set_splits_early_catches_by_the_formula(reference):
    def catches(scenario):
        return build_assessment(load_inputs(scenario))[0].model.removals.catch

    found = {c.scenario.name: c.scenario for c in combinations(load_inputs("reference-set"))}
    table, late = catches(reference), catches(found["ricker/high_m/1965"])
    assert len(found) == 27
    np.testing.assert_allclose(catches(found["ricker/low_m/1958"]), table, atol=0.15)
    np.testing.assert_allclose(late.sum(1), table.sum(1))
    assert late[1965 - 1917, 0, 0] / late[1965 - 1917, :, 0].sum() == pytest.approx(0.794 / 2)


def test_fits_are_compared_and_projected_side_by_side(toy_fit):
    fits = {"estimated": toy_fit, "stated": hs.fit(toy.scenario())}
    compared = hs.compare(fits)
    assert compared.unfished_spawning_biomass.sel(om="stated") == 100
    assert compared.estimate.sel(om="stated").isnull().all()
    runs = hs.project(fits)
    np.testing.assert_array_equal(runs.catch.sel(om="stated"), hs.project(fits["stated"]).catch[0])
    assert hs.load_scenario(runs.sel(om="stated")).name == "stated"
    with pytest.raises(hs.InputError, match="different names"):
        hs.compare([toy_fit, toy_fit])
