"""Estimates and results, and whether they belong to the input files. All numbers are invented."""

import lzma

import pytest
from ss3_model import YEARS, parameter, write_model

from hakesim.importers.ss3.files import read_folder

VARYING = {
    "q": parameter(-5, 5, -0.3, 1, devs=(2, 2004, 2006, 3), block=(1, 1)),
    "q_in_time": [parameter(-1, 1, 0.1, 2, short=True)] * 4,
}


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    """Each estimated parameter a little above its start."""
    files = read_folder(write_model(tmp_path_factory.mktemp("model"), **VARYING))
    return {
        block: [(each.init + 0.01 * (each.phase > 0), each.phase > 0) for each in lines]
        for block, lines in files.control.in_order.items()
    }


def write_par(path, blocks, objective=12.5):
    lines = [f"# Number of parameters = 9 Objective function value = {objective}"]
    for block, values in blocks.items():
        label = block.replace("SRparm", "SR_parm")
        lines += [f"# {label}[{n}]:\n{value}" for n, (value, _) in enumerate(values, 1)]
    lines += ["# recdev_early:", "# recdev2:", " ".join(map(str, range(13)))]
    lines += ["# Fcast_recruitments:", "0.5 0 0 0 0", "# parm_dev[1]:", "0.1 0.2 0.3"]
    path.write_text("\n".join(lines))


def summary(blocks):
    lines = ["#V3.30.21.00;_safe", "#_LIKELIHOOD", "TOTAL_LogL 12.5", "Survey 12.5"]
    lines += ["Sum_recdevs 3", "#_PARAMETERS"]
    for values in blocks.values():
        lines += [f"Name {value} 0.1 {'Act' if free else 'Fix'} 0.5" for value, free in values]
    lines += [f"Main_RecrDev_{year} 0 0.1 Act 0.5" for year in range(2001, 2014)]
    lines += ["#_Derived_Quantities", "SSB_Virgin 900 20"]
    lines += [f"{name}_{year} {year} 7" for name in ("SSB", "Recr") for year in YEARS]
    return "\n".join(lines)


def test_estimates_and_results_are_attached(blocks, tmp_path):
    write_par(tmp_path / "ss.par", blocks)
    (tmp_path / "ss_summary.sso.xz").write_bytes(lzma.compress(summary(blocks).encode()))
    files = read_folder(write_model(tmp_path, **VARYING))
    q, recruitment = files.control.catchability[3].base, files.control.recruitment
    assert (files.notes, files.version) == ([], (3, 30, 21, 0))
    assert (q.estimate, q.blocks[1].estimate) == pytest.approx((-0.29, 0.11))
    assert q.deviations == {2004: 0.1, 2005: 0.2, 2006: 0.3}
    assert (recruitment.main_deviations[2013], recruitment.late_deviations[2014]) == (12, 0.5)
    assert (files.output.total, files.output.likelihoods) == (12.5, {"Survey": 12.5})
    assert files.output.spawning_output.loc[2003].tolist() == [2003, 7]
    assert files.output.virgin_spawning_output == (900, 20)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"steepness": parameter(0.2, 1, 0.7)}, "0.8 for steepness, which control.ss"),
        ({"main_years": [[2001], [2012]]}, "13 values of recdev where control.ss needs 12"),
        ({"q": parameter(-5, 5, 0, 1), "q_in_time": None}, "5 values of Q_parm"),
    ],
)
def test_those_of_another_model_are_noted(blocks, tmp_path, change, why):
    write_par(tmp_path / "ss3.par", blocks)
    (tmp_path / "ss_summary.sso").write_text(summary(blocks))
    files = read_folder(write_model(tmp_path, **VARYING | change))
    assert files.estimates is None and files.control.recruitment.sigma.estimate is None
    assert why in files.notes[0]
    assert files.output.stale and files.output.stale in files.notes[1]


def test_starting_from_the_par_file(blocks, tmp_path):
    write_model(tmp_path, **VARYING, start_from_par=1, steepness=parameter(0.2, 1, 0.7))
    (refused,) = read_folder(tmp_path).unsupported
    assert str(refused).startswith("starter.ss, line 5: starting from a .par file that is missing")
    write_par(tmp_path / "ss3.par", blocks)
    assert read_folder(tmp_path).control.recruitment.shape[0].estimate == 0.8


def test_damaged_and_mismatched_results_are_noted(blocks, tmp_path):
    write_par(tmp_path / "ss.par", blocks, objective=14)
    (tmp_path / "ss3.par").write_text("# MGparm[1]:\nnan")
    (tmp_path / "ss_summary.sso").write_text(summary(blocks)[:200])
    (tmp_path / "ss_summary.sso.xz").write_bytes(lzma.compress(summary(blocks).encode()))
    cut, damaged, other = read_folder(write_model(tmp_path, **VARYING)).notes
    assert cut.startswith("ss_summary.sso: lacks")
    assert damaged.startswith("ss3.par, line 2: 'nan' is not a number")
    assert "different runs" in other
