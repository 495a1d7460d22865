"""The examples on Namibia's public files, beside the published assessment."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stand_alone

import hakesim as hs

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data" / "namibia-2026"
pytestmark = [
    pytest.mark.peers,
    pytest.mark.skipif(
        not SHARED.is_dir(), reason="Namibia's data are not distributed with hakesim"
    ),
]


def prepared(example, folder):
    script = ROOT / "examples" / example / "prepare.py"
    subprocess.run([sys.executable, script, SHARED / "published", folder], check=True)
    return folder


def test_the_2026_assessment_is_reproduced(tmp_path):
    with pytest.warns(hs.ResultWarning, match="bias_correction = false"):
        fit = hs.fit(prepared("namibia", tmp_path)).squeeze("species")
    corrected, published = (pd.read_csv(SHARED / f"reference{n}.csv") for n in ("-corrected", ""))
    assert fit.converged
    np.testing.assert_allclose(fit.spawning_biomass, corrected.ssb_kt, rtol=0.01)
    width = (
        2 * fit.spawning_biomass * np.sinh(1.96 * fit.spawning_biomass_se / fit.spawning_biomass)
    )
    np.testing.assert_allclose(width, published.ssb_hi - published.ssb_lo, rtol=0.15)


def test_the_benguela_scenarios_hold_both_countries_data(tmp_path):
    folder, south = prepared("benguela", tmp_path), hs.load_scenario("reference-2016").tables
    north = pd.read_csv(SHARED / "tables" / "catch.csv").query("year <= 2016").catch_kt.sum()
    for scenario in folder.glob("*.toml"):
        catch = hs.load_scenario(scenario).tables["catch"].query("year <= 2016")
        assert catch.catch_kt.sum() == pytest.approx(north + south["catch"].catch_kt.sum())


@pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
def test_refits_in_the_loop_are_those_of_stand_alone_fits(tmp_path):
    scenario = hs.load_scenario(prepared("namibia", tmp_path))
    procedure = stand_alone.Recording(hs.assessment_rule())
    runs = hs.project(hs.fit(scenario), {"refit": procedure}, replicates=4, years=20).squeeze()
    assert not runs.bound.sel(piece="failed_fit").any()
    for year, replicate in ((2034, 0), (2046, 3)):
        own = runs.sel(year=year, replicate=replicate)
        for name, value in stand_alone.estimates(
            scenario, procedure.known[year, replicate]
        ).items():
            assert own[f"estimated_{name}"] == pytest.approx(value[0], rel=1e-5)
