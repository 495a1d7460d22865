"""The invented stock of docs/new-stock.md recovers its simulated truth, and projects."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import hakesim as hs

EXAMPLE = Path(__file__).parents[1] / "examples" / "new-stock"
TRUE_PARAMETERS = {
    "species.sole.recruitment.unfished_spawning_biomass": 20.0,
    "species.sole.initial.fished_proportion": 0.1,
}


def test_the_example_recovers_its_truth_and_projects() -> None:
    fit = hs.fit(EXAMPLE)
    assert fit.converged
    assert fit.attrs["data_origin"] == "simulated"

    # The bounds on the standard errors keep a vague fit from passing.
    for name, value in TRUE_PARAMETERS.items():
        found = fit.sel(parameter=name)
        assert abs(found.estimate - value) < 2 * found.se < 1.2 * value
    truth = pd.read_csv(EXAMPLE / "truth.csv")
    sole = fit.sel(species="sole", year=truth.year.to_numpy())
    for name, column, largest_cv in [
        ("spawning_biomass", "spawning_biomass_kt", 0.15),
        ("recruitment", "recruitment_millions", 0.35),
    ]:
        estimate, se = sole[name].to_numpy(), sole[f"{name}_se"].to_numpy()
        np.testing.assert_array_less(abs(estimate - truth[column].to_numpy()), 2 * se)
        np.testing.assert_array_less(se, largest_cv * estimate)

    runs = hs.project(fit, years=8, replicates=10, seed=1, trials=True, workers=1)
    assert list(runs.procedure.values) == ["constant", "target"]
    assert not runs.failed.any()
    np.testing.assert_allclose(runs.tac.sel(procedure="constant"), 2)
    final = runs.spawning_biomass.isel(year=-1).swap_dims(om="trial")
    poor, usual = final.sel(trial="poor_recruitment"), final.drop_sel(trial="poor_recruitment")
    assert (poor < usual).all()


def test_the_simple_stock_is_short_and_shown_whole_in_the_manual():
    folder = EXAMPLE.with_name("simple-stock")
    manual = (EXAMPLE.parents[1] / "docs/tutorials/your-own-stock.md").read_text(encoding="utf-8")
    text = (folder / "scenario.toml").read_text().partition("\n")[2]
    assert len([line for line in text.splitlines() if line]) <= 30
    assert tomllib.loads(text) == tomllib.loads(manual.split("```toml")[1].partition("```")[0])
    assert len(hs.load_scenario(folder / "management.toml").tables["ages"]) == 30 * 8


def test_the_small_examples_are_found_from_any_folder_unless_it_has_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert hs.load_scenario("examples/simple-stock").name == "simple-stock"
    hs.load_scenario("examples/new-stock").write("examples/simple-stock")
    assert "survey" in hs.load_scenario("examples/simple-stock").tables
