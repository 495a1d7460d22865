"""A procedure is told only what the fishery could have told it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from toy import COD

import hakesim as hs

EXACT = {"replicates": 2, "parameter_uncertainty": False}
RULE = {"reference_years": (2000, 2004), "target_tac": 9}


@pytest.fixture(scope="module")
def spatial():
    return hs.fit(toy.scenario(toy.SPATIAL | {f"{COD}.recruitment.unfished_spawning_biomass": 200}))


def last_seen(fit, answer, sources=("trawl", "line"), **options):
    kept = []
    spy = hs.with_compositions(lambda seen: kept.append(seen) or answer, sources, **options)
    return hs.project(fit, {"spy": spy}, years=4, **EXACT).squeeze(), kept[-1]


@pytest.mark.parametrize(
    ("answer", "line_fishes"),
    [
        (0, False),
        (xr.DataArray([0, 3, 1], dims="fleet"), True),
        ({"tac": 5, "closed": xr.DataArray([True, False, False], dims="fleet")}, True),
    ],
)
def test_a_fleet_that_does_not_fish_gives_no_cpue_and_no_samples(toy_fit, answer, line_fishes):
    runs, seen = last_seen(toy_fit, answer)
    assert runs.cpue.isnull().all() and seen.lengths.sel(source="trawl").isnull().all()
    assert seen.lengths.sel(source="line").sum() == 2 * 2 * 200 * line_fishes
    assert runs.survey_biomass.notnull().all()


def test_cpue_returns_with_the_fleet_and_is_averaged_over_the_years_fished(toy_fit):
    runs = hs.project(toy_fit, [lambda seen: 5 * (int(seen.year[-1]) % 2)], years=4).squeeze()
    cpue = runs.cpue.sel(fleet="trawl")
    assert cpue[:, ::2].notnull().all() and cpue[:, 1::2].isnull().all()
    expected = np.median(cpue[:, ::2].mean("year") / runs.recent_cpue[0])
    assert hs.performance(runs).relative_cpue.sel(fleet="trawl")[1] == pytest.approx(expected)


@pytest.mark.parametrize("is_by_tac", [False, True])
def test_cpue_and_samples_follow_the_fish_on_open_grounds(spatial, is_by_tac):
    is_open = xr.DataArray([False, False, True, True], {"region": toy.REGIONS})
    answer = 1e-9 * is_open if is_by_tac else {"tac": 1e-9, "closed": ~is_open}
    (runs, seen), (free, _) = (
        last_seen(spatial, each, by="age", sample_size=40_000) for each in (answer, 1e-9)
    )
    numbers = hs.project(spatial, [hs.no_fishing()], years=4, keep_numbers=True, **EXACT).numbers
    assessment, found = toy.evaluate(hs.load_scenario(spatial))
    selected, mass, *_ = assessment.model.fishing(found.rates, -1)
    mid_year = numbers.squeeze() * np.exp(-spatial.natural_mortality[0] / 2)
    biomass = (mid_year * xr.DataArray(mass[0, 0], dims=["sex", "age"])).sum(["sex", "age"])
    share = (biomass * is_open).sum("region") / biomass.sum("region")
    np.testing.assert_allclose((runs.cpue / free.cpue).sel(fleet="trawl"), share, rtol=1e-6)
    met = mid_year * is_open * xr.DataArray(selected[0, 0], dims=["sex", "age"])
    met = met / biomass.where(is_open, 1) if is_by_tac else met  # equal catches, not equal F
    caught = met.sum(["sex", "region"])[0, 0]
    np.testing.assert_allclose(seen.ages[0, 0, 0, 0] / 40_000, caught / caught.sum(), atol=0.01)


@pytest.mark.parametrize(
    ("last_year", "listed", "continues"),
    [(2012, None, True), (2011, None, False), (2005, ["trawl"], True), (2015, [], False)],
)
@pytest.mark.filterwarnings("ignore:toy. The series .* ended in 2011")
@pytest.mark.filterwarnings("ignore:toy. .* of which it gets no new data")
def test_cpue_that_ended_stays_ended_unless_it_is_listed(toy_fit, last_year, listed, continues):
    scenario = hs.load_scenario(
        toy_fit,
        data={"cpue": toy.tables()["cpue"].query(f"year <= {last_year}")},
        changes={} if listed is None else {"projection.cpue": listed},
    )
    rule = hs.index_target(species={"cod": {"cpue_weights": {"trawl": 1}}}, **RULE)
    runs = hs.project(toy_fit.assign(inputs=toy.inputs(scenario)), {"rule": rule})
    assert runs.cpue.sel(fleet="trawl").notnull().any() == continues
    assert ("'cpue trawl cod' ended in 2011" in runs.notes) == (last_year == 2011)
    assert ("'rule' uses cpue of cod by trawl" in runs.notes) != continues


def test_a_survey_that_ended_gives_no_samples_and_a_warning(toy_fit):
    scenario = hs.load_scenario(toy_fit, changes={"projection.surveys": []})
    with pytest.warns(hs.ResultWarning, match="uses lengths from spring"):
        _, seen = last_seen(toy_fit.assign(inputs=toy.inputs(scenario)), 5, ["spring"])
    assert seen.lengths.isnull().all()
    with pytest.raises(hs.InputError, match="unknown fleet with CPUE 'line'"):
        toy.scenario({"projection.cpue": ["line"]})


@pytest.mark.filterwarnings("ignore:toy. .* of which it gets no new data")
def test_a_region_that_a_survey_dropped_stays_dropped(spatial):
    rows = toy.tables()["survey"]
    rows = pd.concat([rows.assign(region="north"), rows[:-4].assign(region="south")])
    scenario = hs.load_scenario(spatial, data={"survey": rows})
    fit = spatial.assign(inputs=toy.inputs(scenario))
    rule = hs.index_target(species={"cod": {"survey_weights": {"spring": 1}}}, **RULE)
    assert "a region of it" in hs.project(fit, [rule], years=1).notes
    _, seen = last_seen(fit, 5)
    index = seen["index"].sel(year=2016).notnull().all("replicate").to_series()
    assert index["survey spring cod north"] and not index["survey spring cod south"]


@pytest.mark.parametrize(("last_year", "decay"), [(2015, 0.8), (2013, 0.8**3)])
def test_autocorrelated_recruitment_starts_from_the_last_residual(spatial, last_year, decay):
    residuals = {"first_year": 2010, "estimate": False, "values": {str(last_year): -1.2}}
    scenario = hs.load_scenario(spatial, changes={f"{COD}.recruitment.residuals": residuals})
    trials = {"runs": {"recruitment_autocorrelation": 0.8}}
    runs = hs.project(
        spatial.assign(inputs=toy.inputs(scenario)), trials=trials, years=1, replicates=2000
    )
    base, trial = np.log(runs.recruitment.values.reshape(2, -1))
    assert trial.mean() - base.mean() == pytest.approx(-1.2 * decay, abs=0.02)
    assert trial.std() == pytest.approx(0.4 * np.sqrt(1 - decay**2), rel=0.05)


def changing(seen):
    """Another total, split and closure every year."""
    turn = int(seen.year[-1]) - 2015
    tac = xr.DataArray(np.roll([0.0, 1, 2, 3 + turn], turn), {"region": toy.REGIONS})
    closed = xr.DataArray(np.roll([True, False, False], turn), dims="fleet")
    return {"tac": tac + 0.1 * seen.replicate * (tac > 0), "closed": closed}


def test_a_decision_is_held_whole(spatial):
    held = hs.with_interval(changing, 3)
    procedures = {"yearly": changing, "held": held, "called": lambda seen: held(seen)}
    runs = hs.project(spatial, procedures, years=6, replicates=3).squeeze()
    decided = runs.sel(procedure="yearly").isel(year=[0, 0, 0, 3, 3, 3])
    for name in ("held", "called"):
        own = runs.sel(procedure=name)
        np.testing.assert_allclose(own.regional_catch, decided.regional_catch)
        np.testing.assert_array_equal(own.catch > 0, decided.catch > 0)


def test_a_decision_of_the_history_is_held_with_the_closure_that_it_had(spatial):
    runs = hs.project(spatial, [hs.with_interval(changing, 3, first_year=2015)], years=2).squeeze()
    np.testing.assert_allclose(runs.tac, 10)
    assert (runs.catch.sel(fleet="net") == 0).all() and (runs.regional_catch[..., -1] == 0).all()


def test_a_closure_inside_a_limit_is_a_closure(spatial):
    def limited(procedure):
        return hs.with_limits(procedure, max_decrease=0.15, floor=1)

    by_fleet = xr.DataArray([True, False, False], dims="fleet")
    procedures = {
        "zero": limited(lambda seen: {"tac": 0, "closed": True}),
        "stated": limited(hs.with_closure(hs.constant_catch(9), regions=toy.REGIONS)),
        "outside": hs.with_closure(limited(hs.no_fishing()), regions=toy.REGIONS),
        "trawl": limited(lambda seen: {"tac": 0.0 * by_fleet, "closed": by_fleet}),
    }
    runs = hs.project(spatial, procedures, years=2).squeeze()
    assert not runs.failed.any() and (runs.tac[:3] == 0).all() and (runs.catch[:3] == 0).all()
    np.testing.assert_allclose(runs.catch[3, 0, 0], [0, 0.85 * 3, 0.85 * 1])


def test_a_closed_part_of_a_split_tac_lapses_and_the_rest_stands(spatial):
    def split(seen):
        return xr.DataArray([6.0, 3, 1], dims="fleet")

    limits = {"max_increase": 0.1, "max_decrease": 0.1}
    procedures = {
        "outside": hs.with_closure(hs.with_limits(split, **limits), fleets=["trawl"]),
        "inside": hs.with_limits(hs.with_closure(split, fleets=["trawl"]), **limits),
    }
    caught = hs.project(spatial, procedures, years=4, **EXACT).catch
    np.testing.assert_allclose(caught, np.broadcast_to([0, 3, 1], caught.shape))


def test_a_held_tac_that_an_own_function_splits_stays_whole(spatial):
    held, shares = (
        hs.with_interval(hs.constant_catch(9), 3),
        xr.DataArray([0.5, 0.3, 0.2], dims="fleet"),
    )
    runs = hs.project(
        spatial, [lambda seen: held(pickle.loads(pickle.dumps(seen))) * shares], years=4
    )
    np.testing.assert_allclose(runs.tac, 9)


def test_a_rule_called_in_a_held_year_sees_the_samples_of_its_own_year(spatial):
    kept = []
    held = hs.with_interval(lambda seen: kept.append(seen) or 9, 2)
    hs.project(
        spatial, [hs.with_compositions(lambda seen: held(seen), ["spring", "line"])], years=4
    )
    xr.testing.assert_equal(kept[3].lengths, kept[2].lengths)


def test_a_limit_lifts_a_tac_of_zero_only_where_there_is_a_fishery(spatial):
    inshore = {f"fleets.{name}.regions": ["north", "middle"] for name in ("trawl", "line", "net")}
    fit = spatial.assign(inputs=toy.inputs(hs.load_scenario(spatial, changes=inshore)))
    nothing = hs.with_limits(lambda seen: xr.DataArray(np.zeros(4), dims="region"), floor=2)
    caught = hs.project(fit, [nothing], years=1).regional_catch.squeeze()
    np.testing.assert_allclose(caught[0], [1, 1, 0, 0])
