"""The Alaska sablefish example beside its reference fits. `-m slow -s` prints the figures."""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose

import hakesim as hs

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data" / "sablefish"
REGIONS, FISH = ["bs", "ai", "wgoa", "cgoa", "egoa"], "species.sablefish"
GROUPS = {"young": 3, "middle": 8, "old": 17}
pytestmark = pytest.mark.skipif(
    not SHARED.is_dir(), reason="The sablefish data are not distributed with hakesim"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    script, folder = (
        ROOT / "examples" / "sablefish" / "prepare.py",
        tmp_path_factory.mktemp("sablefish"),
    )
    subprocess.run([sys.executable, script, SHARED / "published", folder], check=True)
    return folder


def reference(name, value):
    rows = pd.read_csv(next((SHARED / "five-regions").glob(f"ref_{name}.csv*")))
    rows = (
        rows.rename(columns={"from": "region", "to": "to_region"})
        .drop(columns=["ssb_kt", "recruits_millions"], errors="ignore")
        .assign(**{value: rows[value]})
    )
    places = [column for column in ("region", "to_region") if column in rows]
    rows[places] = rows[places].map(str.lower)
    return (
        rows.set_index([*rows.columns.drop(value)])[value]
        .to_xarray()
        .sel(dict.fromkeys(places, REGIONS))
    )


def at_the_references_estimates():
    """Its selectivities are the curves through those in ref_fish_selex.csv."""
    recruits, moves = (
        reference("ssb_recruitment", "recruits_millions"),
        reference("movement", "probability"),
    )
    mean, sd = recruits.sel(year=2021), np.where(recruits.year < 1975, 0.4, 1.2)
    residuals = (np.log(recruits / mean) + sd**2 / 2).to_pandas().loc[:, :2020]
    values = {str(year): [*own] for year, own in residuals.items()}
    line, trawl = (f"fleets.{name}.selectivity.sablefish" for name in ("fixed_gear", "trawl"))
    changes = {
        f"{FISH}.recruitment.unfished_recruitment.value": float(mean.sum()),
        f"{FISH}.recruitment.residuals": {"first_year": 1931, "values": values},
        f"{FISH}.movement.recruits.shares": (mean / mean.sum()).values.tolist(),
        f"{line}.age_50": {"value": 3.66417, "blocks": {"2016": {"value": 2.85081}}},
        f"{line}.sexes.male.age_50": {"value": 4.01189, "blocks": {"2016": {"value": 2.99454}}},
        f"{line}.width.value": 1 / 3.6070,
        f"{trawl}.peak.value": 7.8603,
        f"{trawl}.sexes.male.peak.value": 9.0437,
        f"{trawl}.width.value": 10.2045,
    }
    return changes | {
        f"{FISH}.movement.groups.{name}.matrix": moves.sel(age=age).values.tolist()
        for name, age in GROUPS.items()
    }


@pytest.mark.peers
def test_the_references_parameters_give_its_numbers_at_age(folder):
    """With the catches that it predicts, which are within 3% of those recorded."""
    theirs = (
        reference("numbers", "millions")
        .sel(year=slice(2021))
        .transpose("year", "sex", "region", "age")
    )
    catch = reference("catch", "catch_kt").to_dataframe().reset_index().query("catch_kt > 0")
    catch["fleet"] = catch.fleet.map({1: "fixed_gear", 2: "trawl"})
    scenario = hs.load_scenario(
        folder, data={"catch": catch}, changes=at_the_references_estimates()
    )
    assessment, found = toy.evaluate(scenario)
    # Its first year has one deviation for each age, whatever the sex and region.
    early = np.log(theirs.values[0].sum((0, 1)) / found.history.numbers[0, 0, 0].sum((0, 1)))
    point = pd.Series(assessment.start, assessment.model.parameters.names)
    point[[f"{FISH}.recruitment.residuals.{1962 - age}" for age in range(3, 32)]] += early[1:]
    ours = assessment.evaluate(point.to_numpy()[None]).history.numbers[0, :, 0]
    print(f"Numbers at age differ by at most {abs(ours / theirs.values - 1).max():.5%}")
    assert_allclose(ours, theirs, rtol=1e-3)


@pytest.mark.peers
def test_one_region_is_within_two_percent_of_the_reference(folder):
    fit = hs.fit(folder / "one-region.toml").squeeze("species")
    theirs = pd.read_csv(SHARED / "one-region" / "ref_ssb_recruitment.csv").sporc_ssb
    assert fit.converged
    assert_allclose(fit.spawning_biomass, theirs, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, changes",
    [
        ("As shipped", {}),
        (
            "No residual for the first plus group",
            {f"{FISH}.recruitment.residuals.first_year": 1932},
        ),
        ("Exact catches", {"remove": ["fleets.fixed_gear.catch_sd", "fleets.trawl.catch_sd"]}),
        (
            "Each sex's own selectivity in the early CPUE",
            {
                "remove": ["indices.cpue_early.selectivity"],
                "indices.cpue_early.fleet": "fixed_gear",
            },
        ),
    ],
)
def test_what_moves_the_one_region_fit(folder, name, changes):
    fit = hs.fit(hs.load_scenario(folder / "one-region.toml", changes=changes))
    theirs = pd.read_csv(SHARED / "one-region" / "ref_ssb_recruitment.csv").sporc_ssb
    gap = fit.spawning_biomass.values[0] / theirs - 1
    print(f"\n{name}: {gap.min():+.1%} to {gap.max():+.1%}")
    assert fit.converged and (gap.max() > 0.1) == (name == "Exact catches")


def beside_the_reference(fit):
    ours = fit.regional_spawning_biomass.squeeze("species").sel(year=slice(1980, None))
    theirs = reference("ssb_recruitment", "ssb_kt")
    total = ours.sum("region") / theirs.sum("region") - 1
    shares = abs(ours / ours.sum("region") - theirs / theirs.sum("region")).max()
    moves = (
        fit.movement.values[0]
        - reference("movement", "probability")
        .sel(age=[*GROUPS.values()])
        .transpose("age", ...)
        .values
    )
    staying = abs(np.diagonal(moves, axis1=1, axis2=2))
    print(f"Total {total.min():+.1%} to {total.max():+.1%}; shares {shares:.3f}")
    print(f"Staying: mean {staying.mean():.3f}, most {staying.max():.3f}")
    assert fit.converged and abs(total).max() < 0.1 and shares < 0.05 and staying.mean() < 0.07


@pytest.mark.slow
def test_five_regions_are_near_the_reference_and_their_tac_is_shared(folder):
    started = time.perf_counter()
    fit = hs.fit(folder)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"\n{fit.sizes['parameter']} parameters, {time.perf_counter() - started:.0f} s, "
        f"{memory:.1f} GB"
    )
    beside_the_reference(fit)

    runs = hs.project(fit)
    found = hs.performance(runs, [0.5], by_region=True).squeeze()
    print(found[["mean_catch", "final_depletion", "risk"]].to_dataframe().round(3))
    for name in ("final_depletion", "risk", "mean_catch", "catch_variation"):
        print(name, found[f"regional_{name}"].to_pandas().round(3), sep="\n")
    residuals = fit.regional_recruitment_residual[0].sel(year=slice(1980, 2018)).values
    print(
        "Regions' residuals correlate by "
        f"{np.corrcoef(residuals)[np.triu_indices(5, 1)].mean():.2f}"
    )
    hs.map_status(runs).savefig(ROOT / "docs" / "figures" / "sablefish.png", dpi=90)
    risk, variation = found.regional_risk.sel(region="egoa"), found.regional_catch_variation
    assert not runs.failed.any() and risk.idxmax().item() == "fixed_shares"
    assert (
        variation.sel(procedure="smoothed_survey") < variation.sel(procedure="latest_survey")
    ).all()


@pytest.mark.slow
def test_the_years_with_hardly_any_recaptures_do_not_decide_the_fit(folder):
    """They get a reporting rate of their own."""
    key = "tags.reporting.fixed_gear.blocks"
    blocks = {f"{key}.2010": {"value": 0.05, "estimate": True, "bounds": [0, 1]}}
    fit = hs.fit(hs.load_scenario(folder, changes=blocks | {f"{key}.2013.formula": f"{key}.1995"}))
    print("\n", fit.estimate.to_series().filter(like="tags"), sep="")
    assert fit.converged and fit.estimate.sel(parameter=f"{key}.2010") < 0.05
    beside_the_reference(fit)
