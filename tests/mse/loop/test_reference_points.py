"""A projection's MSY is that of its own fishery."""

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from scipy.optimize import brentq, minimize_scalar
from toy import COD

import hakesim as hs

CALM = {f"{COD}.recruitment": {"sd": 1e-9, "unfished_spawning_biomass": 200}}
UNLIKE = CALM | {"fleets.net.selectivity.cod": {"peak": 15, "left_sd": 3, "right_sd": 4}}
EXACT = {"replicates": 2, "parameter_uncertainty": False}


def settled(fit, procedure=None):
    runs = hs.project(fit, [procedure or hs.perfect_fmsy()], years=250, **EXACT)
    last = runs.isel(om=0, procedure=0, replicate=0, year=-1)
    return np.array(
        [
            last.spawning_biomass / last.spawning_biomass_msy,
            last.fished_proportion / last.fished_proportion_msy,
            last.catch.sum("fleet") / last.msy,
        ]
    )


@pytest.fixture(scope="module")
def fit():
    return hs.fit(toy.scenario(UNLIKE))


def restated(fit, changes=None, **data):
    """A fit that estimates nothing, under other settings."""
    return fit.assign(inputs=toy.inputs(hs.load_scenario(fit, changes=changes, data=data or None)))


def test_msy_is_the_largest_catch_at_the_fleets_shares(fit):
    assessment, found = toy.evaluate(hs.load_scenario(fit))
    fishing, biology = assessment.model.fishing(found.rates, -1), found.rates.biology
    selected, mass, mortality = (
        fishing.selectivity[0],
        fishing.selected_mass[0],
        biology.mortality[0],
    )

    def per_recruit(proportions):
        survival = np.exp(-mortality) * (1 - np.tensordot(proportions, selected, 1))
        numbers = 0.5 * np.c_[np.ones(2), survival.cumprod(1)[:, :-1]]
        numbers[:, -1] /= 1 - survival[:, -1]
        exploitable = (mass * numbers * np.exp(-mortality / 2)).sum((1, 2))
        return exploitable, (numbers * biology.spawning_mass[0, :, 0]).sum()

    def equilibrium(trawl):
        proportions = np.zeros(3)
        for _ in range(200):
            relative = np.array([0.6, 0.3, 0.1]) / per_recruit(proportions)[0]
            proportions = trawl * relative / relative[0]
        (exploitable, spawners), unfished = per_recruit(proportions), per_recruit(np.zeros(3))[1]
        biomass = brentq(lambda b: 2.8 * spawners / unfished / (0.3 + 0.0125 * b) - 1, 0, 200)
        return proportions @ exploitable * biomass / spawners, biomass

    best = minimize_scalar(
        lambda x: -equilibrium(x)[0], bounds=(0.05, 0.3), options={"xatol": 1e-7}
    )
    runs = hs.project(fit, years=1, **EXACT).squeeze().isel(replicate=0)
    np.testing.assert_allclose(
        [runs.msy, runs.spawning_biomass_msy], equilibrium(best.x), rtol=1e-4
    )
    assert abs(runs.msy / fit.msy - 1) > 0.01


def test_perfect_information_settles_there_and_a_fraction_below(fit):
    np.testing.assert_allclose(settled(fit), 1, rtol=1e-4)
    biomass, fishing, catch = settled(fit, hs.perfect_fmsy(0.5))
    assert biomass > 1 > catch and fishing == pytest.approx(0.5, abs=0.05)


def test_it_settles_on_the_flat_yield_curve_of_a_steepness_of_one(fit):
    np.testing.assert_allclose(
        settled(restated(fit, {f"{COD}.recruitment.steepness": 1.0})), 1, rtol=1e-3
    )


@pytest.mark.parametrize("first_closed", [2011, 2015])
@pytest.mark.filterwarnings("ignore:toy. No cod was caught after 2010")
def test_it_settles_after_a_moratorium(fit, first_closed):
    catch = toy.tables()["catch"]
    paused = restated(
        fit, catch=catch.assign(catch_kt=catch.catch_kt * (catch.year < first_closed))
    )
    np.testing.assert_allclose(settled(paused), 1, rtol=1e-4)
    runs = hs.project(paused, years=1, **EXACT)
    np.testing.assert_allclose(runs.catch.squeeze()[0], [7.2, 3.6, 1.2])
    floor = hs.with_limits(lambda seen: xr.DataArray(np.zeros(3), dims="fleet"), floor=12)
    xr.testing.assert_allclose(
        hs.project(paused, {"steady": floor}, years=1, **EXACT).catch, runs.catch
    )
    assert ("as its catches were in 2009-2010" in runs.notes) == (first_closed == 2011)


@pytest.mark.parametrize("split", ["fished_ratio", "catch_shares"])
@pytest.mark.parametrize("last_ling", [2015, 2008])
@pytest.mark.filterwarnings("ignore:toy. No ling was caught after 2008")
def test_two_species_in_regions_settle_under_every_split(fit, split, last_ling):
    document, catch = toy.document(), toy.tables()["catch"]
    ling = document["species"]["cod"] | {"movement": toy.SPATIAL[f"{COD}.movement"]}
    changes = toy.SPATIAL | {
        "species.ling": ling
        | {"recruitment": ling["recruitment"] | {"steepness": 0.5, "sd": 1e-9}},
        "fleets.line.regions": ["south", "deep"],
        "fleets.line.selectivity.ling": {"form": "logistic", "length_50": 60, "width": 4},
        "fleets.net.selectivity.ling": {"form": "logistic", "length_50": 25, "width": 4},
        "projection.species_split": split,
    }
    more = catch.query("fleet != 'trawl'").assign(species="ling")
    more["catch_kt"] = 1.0 * (more.year <= last_ling)
    both = restated(
        fit, changes, catch=pd.concat([catch.assign(catch_kt=catch.catch_kt / 2), more])
    )
    np.testing.assert_allclose(settled(both), 1, rtol=1e-4)
    caught = hs.project(both, years=1, **EXACT).catch.sel(species="ling").sum()
    assert (caught > 0) == (last_ling == 2015)


def test_the_hake_settle_and_chunks_do_not_move_their_reference_points(reference_fit):
    calm = {f"species.{name}.recruitment.sd": 1e-9 for name in reference_fit.species.values}
    np.testing.assert_allclose(settled(restated(reference_fit, calm)), 1, rtol=1e-3)
    whole, parted = (
        hs.project(reference_fit, ["no_fishing"], years=1, replicates=60, chunk_size=size).msy
        for size in (60, 7)
    )
    xr.testing.assert_identical(whole, parted)


def test_an_unfished_projection_that_will_not_average_k_says_why(fit):
    residuals = {"first_year": 2010, "estimate": False, "bias_correction": False}
    median = restated(fit, {f"{COD}.recruitment": {"sd": 0.7, "residuals": residuals}})
    with pytest.warns(hs.ResultWarning, match="bias_correction = false .* 1.28 times") as said:
        runs = hs.project(median, [hs.no_fishing()], years=80, replicates=400)
    stated = float(str(said[-1].message).split("average ")[1].split()[0])
    assert runs.spawning_biomass[..., 40:, :].mean() / 200 == pytest.approx(stated, abs=0.03)
    runs = hs.project(
        restated(fit, {f"{COD}.recruitment.sd": 0.5}), [hs.no_fishing()], years=80, replicates=400
    )
    assert not runs.notes and runs.spawning_biomass[..., 40:, :].mean() == pytest.approx(
        200, rel=0.03
    )


def test_a_projection_says_how_often_the_fishing_limit_sets_msy(toy_fit, tmp_path):
    def run(source, **options):
        return hs.project(source, [hs.no_fishing()], years=1, replicates=40, **options)

    free = run(toy_fit)
    assert not free.notes
    limit = float(free.fished_proportion_msy.quantile(0.75))
    limited = restated(toy_fit, {"model.max_fished_proportion": limit})
    with pytest.warns(hs.ResultWarning, match="yield of cod still rises at the fishing limit"):
        runs = run(limited)
    share = float((runs.fished_proportion_msy > 0.999 * limit).mean())
    assert 0.1 < share < 0.9 and f"In {share:.0%} of replicates" in runs.notes
    with pytest.warns(hs.ResultWarning, match="fishing limit"):
        assert run(limited, out=tmp_path / "runs.zarr", chunk_size=25).notes == runs.notes


def test_a_very_low_b_msy_is_warned_of(toy_fit):
    def verdict(level):
        low = toy_fit.assign(spawning_biomass_msy=level * toy_fit.unfished_spawning_biomass)
        return hs.verdicts(low).status.sel(check="reference points")

    assert (verdict(0.09), verdict(0.11)) == ("warn", "pass")
