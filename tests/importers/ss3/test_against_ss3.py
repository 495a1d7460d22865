"""Four real models against Stock Synthesis's own results."""

import re
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import hakesim as hs
from hakesim.cli.main import app
from hakesim.estimation.assessment import build_assessment
from hakesim.estimation.original import beside_original
from hakesim.scenario.loading import load_inputs

SHARED = Path(__file__).parents[4] / "shared" / "data" / "ss3"
# From SS3's spawning output to ours: tonnes to kt, or eggs as they are.
MODELS = {"simple": 1e-3, "petrale-simplified": 1e-3, "pacific-hake-2018": 1e-3, "petrale-2023": 1}

pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="SS3's models are not distributed")


def reference(name, years):
    rows = pd.read_csv(SHARED / name / "reference.csv", index_col="year").loc[list(map(str, years))]
    return rows * np.where(rows.columns.str.startswith("spawning"), MODELS[name], 1e-3)


def summary(name, label):
    text = (SHARED / name / "ss_summary.sso").read_text()
    return float(found[1]) if (found := re.search(rf"^{label} (\S+)", text, re.M)) else 0.0


@pytest.mark.peers
@pytest.mark.parametrize("name", MODELS)
def test_at_its_estimates_the_series_and_likelihoods_are_those_of_ss3(name):
    scenario = load_inputs(hs.read_ss3(SHARED / name, start="estimates"))
    assessment, _ = build_assessment(scenario)
    found = assessment.evaluate(assessment.start[None])
    theirs = reference(name, scenario.settings.model.years)
    assert_allclose(found.history.spawning_biomass.ravel(), theirs.spawning_output, rtol=1e-3)
    assert_allclose(found.history.recruitment.ravel(), theirs.recruits, rtol=1e-3)
    compared = beside_original(scenario, assessment, found)
    ours = compared.refitted_nll.to_series()
    labels = {"indices": "Survey", "lengths": "Length_comp", "ages": "Age_comp"}
    labels |= {"discards": "Discard", "mean_sizes": "Mean_body_wt", "length_at_age": "Size_at_age"}
    labels |= {"parameter_deviations": "Parm_devs", "soft_bounds": "Parm_softbounds"}
    for group, label in labels.items():
        assert ours.get(group, 0) == pytest.approx(summary(name, label), abs=0.05)
    assert_allclose(compared.reproduced_nll, compared.original_nll, atol=0.05)


def assert_refit_agrees(name, fit):
    theirs = reference(name, fit.year.values)
    assert fit.converged
    assert_allclose(fit.spawning_biomass[0], theirs.spawning_output, rtol=0.01)
    assert_allclose(fit.spawning_biomass_se[0], theirs.spawning_output_sd, rtol=0.05)
    assert (
        hs.verdicts(fit).status.sel(check=["original's estimates", "original's fit"]) == "pass"
    ).all()


@pytest.mark.peers
def test_one_command_refits_a_model_and_tests_procedures(tmp_path):
    arguments = ["run", str(SHARED / "simple"), "--out", str(tmp_path), "--replicates", "20"]
    outcome = CliRunner().invoke(app, [*arguments, "--years", "5"])
    assert outcome.exit_code == 0, outcome.output
    assert_refit_agrees("simple", fit := hs.open(tmp_path / "fit.zarr"))
    assert fit.msy.item() == pytest.approx(summary("simple", "Ret_Catch_MSY") / 1e3, rel=1e-4)
    assert fit.spawning_biomass_msy.item() == pytest.approx(
        summary("simple", "SSB_MSY") / 1e3, rel=1e-4
    )
    runs = hs.open(tmp_path / "mse.zarr")
    assert runs.sizes["procedure"] == 7 and not runs.failed.any()
    assert "Beside the original" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_refitted_from_the_control_file(name):
    """With `-s` it prints the figures of the validation page."""
    times = {}
    fit = hs.fit(
        hs.read_ss3(SHARED / name), progress=lambda s, n, _: times.setdefault((s, n), time.time())
    )
    compiling, done = times["Compiling", 1] - times["Compiling", 0], time.time()
    print(f"\n{name}: {compiling:.0f} s to compile, {done - times['Compiling', 1]:.0f} s to fit")
    print(
        *hs.verdicts(fit).message.sel(check=["original's estimates", "original's fit"]).values,
        sep="\n",
    )
    assert_refit_agrees(name, fit)
    assert (fit.spawning_biomass.units == "kt") == (name != "petrale-2023")


@pytest.mark.slow
def test_what_the_added_spawners_do_to_petrale():
    """SS3 adds 0.1 to spawning output in its curve. That is much beside trillions of eggs."""
    scenario = hs.read_ss3(SHARED / "petrale-2023")
    changes = {"remove": ["species.stock.recruitment.added_spawners"]}
    fit = hs.fit(hs.load_scenario(scenario, changes=changes)).isel(species=0)
    change = fit.spawning_biomass / fit.original_spawning_biomass - 1
    print(f"\nfirst year {change[0]:+.1%}, last {change[-1]:+.1%}, most {abs(change).max():.1%}")
    print(
        "depletion",
        fit.depletion.values[-1],
        "-ln L",
        fit.refitted_nll.sum().item() - fit.original_nll.sum().item(),
    )
    assert fit.converged and 0.001 < abs(change).max() < 0.02
