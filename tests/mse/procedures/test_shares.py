"""Sharing a TAC among regions."""

import five_regions as five
import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from five_regions import INDICES, REGIONS
from hypothesis import given, settings
from hypothesis import strategies as st
from toy import COD

import hakesim as hs

STEADY = hs.constant_catch(4)
FIXED = dict(zip(REGIONS, [0.1, 0.05, 0.25, 0.4, 0.2], strict=True))
SHARES = np.array([*FIXED.values()])
SETS = {"west": 0.3, "gulf": 0.7}


def expected_shares(values, mean_years=None, decay=None):
    """From a table of years by areas, in pandas."""
    recent = values.ffill().dropna().tail(mean_years or (len(values) if decay else 1))
    level = recent.mul((decay or 1) ** np.arange(len(recent))[::-1], axis=0).sum()
    return (level / level.sum()).to_numpy()


def recorded():
    return five.tables()["indices"].pivot(index="year", columns="series", values="value")[INDICES]


@pytest.fixture(scope="module")
def fit(once):
    return once("five_regions", five.stated_fit)


def project(fit, procedures, **options):
    return hs.project(fit, procedures, **options).isel(om=0, species=0)


@settings(max_examples=4)
@given(st.none() | st.integers(1, 30), st.none() | st.floats(0.05, 1))
def test_advice_follows_the_smoothed_indices(mean_years, decay):
    shared = hs.with_shares(STEADY, indices=INDICES, mean_years=mean_years, decay=decay)
    advice = hs.advise(five.scenario(), shared)
    np.testing.assert_allclose(advice.tac, 4 * expected_shares(recorded(), mean_years, decay))
    assert advice.working.sel(step="share of line_ai") == pytest.approx(advice.tac[1] / 4)


@pytest.mark.lengthy
def test_the_loop_follows_each_replicates_indices_through_missed_surveys(fit):
    shared, kept = hs.with_shares(STEADY, indices=INDICES, mean_years=3, decay=0.5), []
    procedures = {"shared": shared, "called": lambda seen: kept.append(seen) or shared(seen)}
    trials = {"gaps": {"missed_surveys": 0.5}}
    runs = hs.project(fit, procedures, trials=trials).isel(om=1, species=0)
    np.testing.assert_allclose(*runs.regional_catch)
    for replicate in range(4):
        own = runs.isel(procedure=0, replicate=replicate)
        values = pd.concat([recorded(), own.indices.to_pandas()])
        assert values.loc[2021:, INDICES[2:]].isna().any(axis=None)
        for year in own.year.values:
            expected = 4 * expected_shares(values.loc[: year - 1], 3, 0.5)
            np.testing.assert_allclose(own.regional_catch.sel(year=year), expected, rtol=1e-8)


@pytest.mark.lengthy
def test_within_a_set_and_among_fleets_the_catch_falls_as_that_of_one_tac_would(fit):
    first = project(fit, {"one": STEADY}, years=1).isel(procedure=0, replicate=0, year=0)
    own = first.regional_catch.values / 4
    as_it_falls = {"west": own[:2].sum(), "gulf": own[2:].sum()}
    procedures = {
        "regions": hs.with_shares(STEADY, fixed=dict(zip(REGIONS, own, strict=True))),
        "same": hs.with_shares(STEADY, fixed=as_it_falls),
        "sets": (by_sets := hs.with_shares(STEADY, fixed=SETS)),
        "called": lambda seen: by_sets(seen),
        "labelled": lambda seen: xr.DataArray([2.8, 1.2], {"region": ["gulf", "ai+bs"]}),
    }
    runs = project(fit, procedures, years=1).isel(replicate=0, year=0)
    np.testing.assert_allclose(runs.catch[:2] / first.catch, 1)
    expected = 4 * np.r_[0.3 * own[:2] / own[:2].sum(), 0.7 * own[2:] / own[2:].sum()]
    np.testing.assert_allclose(runs.regional_catch[2:], [expected] * 3)
    assert hs.advise(five.scenario(), by_sets).tac.to_series().to_dict() == pytest.approx(
        {"west": 1.2, "gulf": 2.8}
    )


def test_closures_limits_and_intervals_keep_the_shares(fit):
    fixed, no_ai = {"shares.fixed": FIXED}, {"closed.regions": ["ai"]}
    stated = {
        "closed": fixed | no_ai,
        "falling": fixed | no_ai | {"tac": 1, "max_decrease": 0.1},
        "floor": fixed | {"tac": 0, "floor": 2},
        "sets": {"shares.fixed": SETS, "cap": 3, "interval.years": 2, "closed.regions": ["bs"]},
        "one_fleet": fixed | no_ai | {"closed.fleets": ["trawl"]},
        "yearly": {"shares.indices": INDICES},
        "held": {"shares.indices": INDICES, "interval.years": 3},
    }
    rules = {
        f"procedures.{name}.{key}": value
        for name, keys in stated.items()
        for key, value in ({"rule": "constant_catch", "tac": 4} | keys).items()
    }
    held = hs.with_interval(hs.with_shares(STEADY, indices=INDICES), 3)
    procedures = {name: name for name in stated} | {
        "reshared": hs.with_shares(hs.with_interval(STEADY, 3), indices=INDICES),
        "recalled": lambda seen: held(seen),
        "inside": hs.with_shares(hs.with_closure(STEADY, regions=["ai"]), fixed=FIXED),
    }
    runs = hs.project(five.restated(fit, rules), procedures).squeeze()
    catch = runs.regional_catch.isel(replicate=1).to_dataset("procedure")
    rest, last = SHARES * [1, 0, 1, 1, 1] / 0.95, np.sum([*five.CATCHES.values()])
    np.testing.assert_allclose([catch.closed, catch.inside], [[4 * rest] * 6] * 2)
    np.testing.assert_allclose(catch.falling, np.outer(last * 0.9 ** np.arange(1, 7), rest))
    np.testing.assert_allclose(catch.floor, [2 * SHARES] * 6)
    np.testing.assert_allclose(catch.sets[:, :2], [[0, 0.9]] * 6)
    np.testing.assert_allclose(catch.one_fleet, [4 * SHARES] * 6)
    np.testing.assert_allclose(catch.held[:3], catch.yearly[[0, 0, 0]])
    assert abs(catch.held[3] - catch.held[2]).min() > 1e-4
    np.testing.assert_allclose(catch.recalled, catch.held)
    np.testing.assert_allclose(catch.reshared, catch.yearly)


def idle_in(region, fleets=tuple(five.CATCHES)):
    rows = five.tables()["catch"]
    is_idle = (rows.region == region) & (rows.year > 2015) & rows.fleet.isin(fleets)
    return rows.assign(catch_kt=rows.catch_kt.mask(is_idle, 0))


@pytest.mark.parametrize(
    ("shares", "changes", "message"),
    [
        ({"fixed": {"west": 0.3, "gulf": 0.6}}, {}, "sums to 0.9"),
        ({"fixed": {"west": 0.3, "golf": 0.7}}, {}, "Did you mean 'gulf'"),
        ({"fixed": SETS | {"ai": 0}}, {}, "'west' and 'ai' overlap in 'ai'"),
        ({"fixed": {"bs": 0.3, "gulf": 0.7}}, {}, "'ai' is fished, but has no share"),
        ({"fixed": SETS, "indices": INDICES}, {}, "exactly one"),
        ({"fixed": SETS, "decay": 0.5}, {}, "smooth a survey"),
        ({"indices": INDICES[1:]}, {}, "'bs' is fished, but has no index"),
        ({"indices": INDICES}, {"projection.indices": INDICES[1:]}, "continuing index 'line_bs'"),
        ({"indices": INDICES}, {"indices.line_ai.measures": "biomass"}, "List indices alike"),
        ({"indices": INDICES}, {"indices.line_ai.regions": ["west"]}, "overlap in 'bs'"),
        ({"survey": "line_bs"}, {}, "unknown continuing survey"),
    ],
)
def test_bad_shares_are_refused_on_loading(shares, changes, message):
    rule = {"procedures.p": {"rule": "no_fishing", "shares": shares}}
    with pytest.raises(hs.InputError, match=rf"procedures\.p\.shares.*{message}"):
        hs.load_scenario(five.scenario(), changes=rule | changes)


def test_a_region_without_a_fishery_must_be_closed_or_have_no_share():
    scenario = five.load(catch=idle_in("ai"))
    rule = {"rule": "constant_catch", "tac": 4, "shares": {"indices": INDICES}}
    with pytest.raises(hs.InputError, match="'line_ai' has no fishery"):
        hs.load_scenario(scenario, changes={"procedures.p": rule})
    closed = hs.load_scenario(
        scenario, changes={"procedures.p": rule | {"closed": {"regions": ["ai"]}}}
    )
    left_out = hs.with_shares(STEADY, indices=[name for name in INDICES if name != "line_ai"])
    xr.testing.assert_allclose(hs.advise(closed, "p").tac, hs.advise(scenario, left_out).tac)


@pytest.mark.lengthy
def test_what_cannot_be_shared_is_refused_by_name(fit):
    by_fleet = hs.with_shares(lambda seen: xr.DataArray([3.0, 1], dims="fleet"), fixed=FIXED)
    np.testing.assert_allclose(hs.advise(five.scenario(), by_fleet).tac, np.outer([3, 1], SHARES))
    for scenario, procedure, message in (
        (five.load(catch=idle_in("ai", ["trawl"])), by_fleet, "no recent catch by trawl in 'ai'"),
        (five.scenario(), hs.with_shares(by_fleet, fixed=FIXED), "already split by region"),
        (five.scenario(), hs.with_shares(lambda seen: -1, fixed=FIXED), "a TAC of -1.0"),
        (
            five.scenario({"projection.lags.survey": 20}),
            hs.with_shares(STEADY, indices=INDICES),
            "line_ai' has no value",
        ),
        (toy.scenario(), hs.with_shares(STEADY, fixed={"all": 1}), "has one region"),
    ):
        with pytest.raises(hs.InputError, match=message):
            hs.advise(scenario, procedure)
    with pytest.raises(hs.InputError, match=r"procedure 'p'.*'bs' is fished"):
        project(fit, {"p": hs.with_shares(STEADY, indices=INDICES[1:])})


@pytest.mark.lengthy
def test_indices_on_different_scales_draw_a_warning(fit):
    fit = fit.assign(catchability=fit.catchability * [1, 2, 1, 1, 1])
    with pytest.warns(hs.ResultWarning, match="catchabilities differ"):
        hs.project(fit, {"p": hs.with_shares(STEADY, indices=INDICES)}, years=1)


def surveyed(changes=None):
    """The toy stock and a second species, with a survey of two regions and a set."""
    rng, places = np.random.default_rng(2), ["north", "middle", "offshore"]
    labels = [toy.YEARS[-8:], ["cod", "ling"], places]
    rows = pd.MultiIndex.from_product(labels, names=["year", "species", "region"]).to_frame(False)
    rows = rows.assign(survey="spring", biomass_kt=rng.uniform(10, 40, len(rows)), se_kt=3)
    rows = rows[(rows.region != "north") | (rows.year % 2 == 0)]
    document, catch = toy.document(), toy.tables()["catch"]
    ling = {
        "species.ling": document["species"]["cod"] | {"movement": toy.SPATIAL[f"{COD}.movement"]}
    }
    for group in ("fleets", "surveys"):
        for name, source in document[group].items():
            ling[f"{group}.{name}.selectivity.ling"] = source["selectivity"]["cod"]
    sets = {"model.region_sets.offshore": ["south", "deep"]}
    both = pd.concat([catch, catch.assign(species="ling")]).assign(
        catch_kt=lambda x: x.catch_kt / 2
    )
    scenario = toy.scenario(toy.SPATIAL | ling | sets | (changes or {}), survey=rows, catch=both)
    values = rows.pivot(index="year", columns=["species", "region"], values="biomass_kt")
    return scenario, {name: values[name][places] for name in ("cod", "ling")}


def test_a_survey_by_region_shares_by_the_species_chosen():
    scenario, values = surveyed()

    def advised(procedure, **keys):
        return hs.advise(scenario, hs.with_shares(procedure, survey="spring", **keys)).tac

    both = advised(STEADY, mean_years=3)
    assert list(both.region.values) == ["north", "middle", "offshore"]
    np.testing.assert_allclose(both, 4 * expected_shares(sum(values.values()), 3))
    np.testing.assert_allclose(advised(STEADY, species="ling"), 4 * expected_shares(values["ling"]))
    own = advised(lambda seen: xr.DataArray([3.0, 1], dims="species"))
    np.testing.assert_allclose(
        own, [3 * expected_shares(values["cod"]), expected_shares(values["ling"])]
    )
    with pytest.raises(hs.InputError, match="rows of 'spring' are not by region for cod"):
        hs.advise(toy.scenario(toy.SPATIAL), hs.with_shares(STEADY, survey="spring"))


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
def test_the_loop_shares_by_a_survey_with_the_surveys_own_lag():
    kept, shared = [], hs.with_shares(STEADY, survey="spring", species="cod")
    procedures = {"shared": shared, "called": lambda seen: kept.append(seen) or shared(seen)}
    runs = hs.project(hs.fit(surveyed()[0]), procedures, replicates=2).squeeze()
    np.testing.assert_allclose(*runs.regional_catch)
    latest = kept[-1].regional_survey.isel(year=-1)
    latest = latest.sel(series=[f"survey spring cod {p}" for p in ("north", "middle", "offshore")])
    caught = runs.regional_catch.isel(procedure=0, year=-1).sum("species").values
    expected = 4 * latest / latest.sum("series")
    np.testing.assert_allclose(np.add.reduceat(caught, [0, 1, 2], 1), expected)


@pytest.mark.lengthy
def test_a_rule_with_shares_is_tuned(fit):
    rule = {"rule": "constant_catch", "tac": 4, "shares": {"indices": INDICES, "decay": 0.5}}
    fit = five.restated(fit, {"procedures.p": rule})
    goal = {"statistic": "final_depletion", "target": 0.45}
    tuned = hs.tune(fit, "p", parameter="tac", between=(1, 8), **goal)
    again = hs.with_shares(hs.constant_catch(float(tuned.value)), indices=INDICES, decay=0.5)
    reached = hs.performance(hs.project(fit, [again])).final_depletion.sel(quantile=0.5)
    assert reached.item() == pytest.approx(0.45, abs=0.002)
