"""Reference points beside their textbook definitions, and the limits that risks are measured by."""

import by_age
import life_history as life
import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import hakesim as hs

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
DYNAMIC = "dynamic_unfished_spawning_biomass"


def test_each_point_is_where_its_definition_puts_it():
    def yield_per_recruit(f):
        return life.baranov(
            life.per_recruit(f), f * life.SELECTIVITY, life.M + f * life.SELECTIVITY
        )

    def slope(f):
        return (yield_per_recruit(f + 1e-6) - yield_per_recruit(f - 1e-6)) / 2e-6

    def spr(f):
        return (
            life.per_recruit(f)
            @ (spawning := life.MASS * life.MATURITY)
            / (life.per_recruit(0) @ spawning)
        )

    best = minimize_scalar(
        lambda f: -life.equilibrium(f)[2], bounds=(0, 0.6), options={"xatol": 1e-9}
    )
    expected = {
        "unfished": 0,
        "msy": best.x,
        "f0.1": brentq(lambda f: slope(f) - 0.1 * slope(0), 0, 2),
        "fmax": brentq(slope, 0, 2),
        "spr35": brentq(lambda f: spr(f) - 0.35, 0, 2),
        "crash": brentq(lambda f: spr(f) - (1 - life.STEEPNESS) / (4 * life.STEEPNESS), 0, 3),
    }
    points = hs.reference_points(life.model(), spr=0.35).isel(replicate=0, species=0)
    assert list(points.point.values) == list(expected)
    assert_allclose(points.fishing_mortality, list(expected.values()), rtol=1e-6)
    found = [points[name] for name in ("recruitment", "spawning_biomass", "catch")]
    assert_allclose(np.transpose(found), [*map(life.equilibrium, expected.values())], 1e-6, 1e-7)
    assert points.limit_spawning_biomass == pytest.approx(0.2 * life.K)


def test_a_point_beyond_the_fishing_limit_is_missing():
    model = life.model(selectivity=1.0 * (life.AGES > 7), steepness=0.95)
    with pytest.warns(hs.ResultWarning, match="still rises at the fishing limit"):
        points = hs.reference_points(model)
    assert points.fishing_mortality.sel(point=["fmax", "crash", "spr30"]).isnull().all()
    with pytest.raises(hs.InputError, match="spr: must be fractions"):
        hs.reference_points(model, spr=30)


def test_msy_is_that_of_the_fit_and_of_the_projection(toy_fit):
    own = hs.reference_points(toy_fit).sel(point="msy")
    assert_allclose([own.catch, own.spawning_biomass], [toy_fit.msy, toy_fit.spawning_biomass_msy])
    model = hs.operating_model(toy_fit, replicates=3)
    runs = hs.project(model, {"none": hs.no_fishing()}, years=1)
    assert_allclose(hs.reference_points(model).catch.sel(point="msy"), runs.msy[0], rtol=1e-6)


def test_dynamic_b0_is_the_same_history_without_its_catches():
    scenario = by_age.load()
    tables = {name: scenario.tables[name] for name in ("catch", "catch_numbers")}
    tiny = {
        n: x.assign(**{c: 1e-12 * x[c] for c in x if c.startswith("catch")})
        for n, x in tables.items()
    }
    fit, unfished = hs.fit(scenario), hs.fit(hs.load_scenario(scenario, data=tiny))
    assert_allclose(hs.reference_points(fit)[DYNAMIC], unfished.spawning_biomass, rtol=1e-9)
    none, size = {"none": hs.no_fishing()}, {"years": 5, "replicates": 3}
    projected = hs.project(hs.operating_model(fit, replicates=3), none, years=5)[DYNAMIC]
    assert_allclose(projected, hs.project(unfished, none, **size).spawning_biomass[:, 0], rtol=1e-9)


@pytest.mark.parametrize("limit", [{"absolute": {"cod": 45.0}}, {"fraction": 0.45, "of": DYNAMIC}])
def test_risk_is_measured_against_an_absolute_or_a_dynamic_limit(limit, tmp_path):
    fit = hs.fit(
        toy.scenario([toy.SPATIAL, {"remove": ["projection.limit"], "projection.limit": limit}])
    )
    runs = hs.project(fit, {"steady": hs.constant_catch(17)}, replicates=40, years=8)
    level = 45 if "absolute" in limit else 0.45 * runs[DYNAMIC]
    is_low = (runs.spawning_biomass < level).isel(year=slice(1, None))
    scores = hs.performance(runs, by_region=True)
    assert 0 < scores.ices_risk_1 < 1 and scores.ices_risk_1.item() == pytest.approx(is_low.mean())
    assert scores.regional_risk.notnull().all()
    hs.write_report(tmp_path / "report.html", fit, runs)
    words = "45 kt" if "absolute" in limit else "0.45 dynamic B0"
    assert f"limit of {words}" in (tmp_path / "report.html").read_text(encoding="utf-8")
