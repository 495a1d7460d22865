"""The real models in ../shared, against what SS3 wrote about them."""

import shutil
from pathlib import Path

import pytest

from hakesim.importers.ss3.files import read_folder

MODELS = Path(__file__).parents[4] / "shared" / "data" / "ss3"
pytestmark = [
    pytest.mark.peers,
    pytest.mark.skipif(not MODELS.exists(), reason="the real SS3 models are not distributed"),
]


@pytest.mark.parametrize(
    "name", ["simple", "petrale-simplified", "pacific-hake-2018", "petrale-2023"]
)
def test_grouped_estimates_are_those_that_ss3_labels(name):
    files = read_folder(MODELS / name)
    control, output = files.control, files.output
    assert (files.unsupported, files.notes) == ([], [])
    assert sum(output.likelihoods.values()) == pytest.approx(output.total, rel=1e-5)
    ours = {
        "VonBert_K_Fem_GP_1": control.biology.sexes[0].growth_rate.estimate,
        "Mat_slope_Fem_GP_1": control.biology.maturity_slope.estimate,
        "SR_LN(R0)": control.recruitment.log_unfished.estimate,
        "Main_RecrDev_1990": control.recruitment.main_deviations[1990],
    }
    for index, q in control.catchability.items():
        ours[f"LnQ_base_{files.data.fleets[index].name}({index})"] = q.base.estimate
    if name == "pacific-hake-2018":
        walk = control.age_selectivity[1].parameters
        ours["AgeSel_P4_Fishery(1)_DEVadd_1995"] = walk[3].deviations[1995]
        assert not files.masses.values.isnull().any()
    if name == "petrale-2023":
        inflection = control.size_selectivity[2].retention[0]
        first = control.block_designs[int(inflection.block_design)][1][0]
        label = f"Retain_L_infl_South(2)_BLK{inflection.block_design:g}repl_{first:g}"
        ours[label] = inflection.blocks[1].estimate
    theirs = output.parameters.set_index("label")["value"]
    assert ours == pytest.approx(theirs[list(ours)].to_dict(), rel=1e-5)


def test_the_report_says_what_the_summary_says(tmp_path):
    source = MODELS / "petrale-simplified"
    shutil.copytree(source, tmp_path / "model", ignore=shutil.ignore_patterns("ss_summary.sso"))
    summary, files = read_folder(source).output, read_folder(tmp_path / "model")
    assert (files.output.file, files.notes) == ("Report.sso.xz", [])
    assert files.output.recruits.equals(summary.recruits)
    assert files.output.parameters.equals(summary.parameters)
    assert files.output.likelihoods["Age_comp"] == summary.likelihoods["Age_comp"]
