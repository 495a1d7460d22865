import io
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import pandas as pd
import pytest
import tomlkit
import toy
import xarray as xr

import hakesim as hs
from hakesim.cli.main import main
from hakesim.report.pages import document


@pytest.fixture
def hakesim(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and gives its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["hakesim", *command.split()])
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings():
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.lengthy
def test_the_default_run_leads_with_the_published_view_and_both_have_posteriors(hakesim, tmp_path):
    code, shown = hakesim("run --replicates 6 --years 3")
    assert code == 0 and "index rule" in shown and shown.count("taken as priors") == 1
    summary = shown[shown.index("South African hake") : shown.index("Wrote")].splitlines()
    assert len(summary) <= 24 and shown.index("(published-2016)") < shown.index("(reference-2016)")
    out = tmp_path / "hakesim-results"
    published, reference = (hs.open(out / name) for name in ("fit-published-2016.zarr", "fit.zarr"))
    assert reference.scenario == "reference-2016"
    for fit in (published, reference):
        assert fit.mcmc_r_hat.max() <= 1.01 and fit.mcmc_ess.min() >= 400
    paper = {
        "unfished_spawning_biomass": [553, 212],
        "spawning_biomass": [106, 138],
        "spawning_biomass_msy": [148, 38],
        "msy": [120, 70],
    }
    for suffix in ("", "_median"):
        ours = {name: published.sel(year=2016)[name + suffix] for name in paper}
        np.testing.assert_allclose([*ours.values()], [*paper.values()], rtol=0.1)
        assert list(ours["spawning_biomass"] > ours["spawning_biomass_msy"]) == [False, True]
    runs = xr.open_zarr(out / "mse.zarr")
    assert runs.tac.shape == (2, 5, 6, 3) and (runs.parameter_draws == "4000 MCMC draws").all()
    assert "Stock status" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.lengthy
def test_run_fits_views_side_by_side_and_will_not_replace_them(hakesim, tmp_path):
    low = {f"{toy.COD}.mortality.old": 0.25}
    views = {"views": {"low": low, "first": {"leads": True, f"{toy.COD}.mortality.old": 0.35}}}
    toy.scenario(toy.ESTIMATED | views | {"fitting.uncertainty": "posterior"}).write(
        tmp_path / "toy"
    )
    assert hakesim("run toy --uncertainty exact")[0] == 2
    code, shown = hakesim("run toy --uncertainty normal")
    runs = xr.open_zarr(tmp_path / "hakesim-results" / "mse.zarr")
    assert code == 0 and list(runs.om.values) == ["first", "toy", "low"]
    assert (runs.parameter_draws == "normal approximation").all()
    code, shown = hakesim("run toy")
    assert code == 2 and "--overwrite" in shown and "ompiling" not in shown


def test_run_fits_and_reports_a_scenario_that_has_no_procedures(
    hakesim, tmp_path, toy_fit, monkeypatch
):
    monkeypatch.setattr(hs, "fit", lambda *_, **__: toy_fit)
    monkeypatch.setattr(document, "write_findings", lambda path, *_: path.touch())
    hs.load_scenario(toy_fit, changes={"remove": ["procedures"]}).write(tmp_path / "toy")
    assert hakesim("run toy --replicates 5")[0] == 2
    code, shown = hakesim("run toy --out out")
    assert code == 0 and "has no [procedures]" in shown
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"fit.zarr", "report.html"}


@pytest.mark.lengthy
def test_fit_project_and_report_in_turn(hakesim, tmp_path):
    toy.write(tmp_path / "toy")
    code, shown = hakesim("fit toy --out fit.nc --details")
    assert code == 0 and "MSY (kt)" in shown and "It is fitted to simulated data." in shown
    code, shown = hakesim("project fit.nc --out runs.zarr --seed 3 --workers 1")
    assert code == 0 and "simulated data" in shown
    assert hs.open(tmp_path / "runs.zarr").attrs["seed"] == 3 and "7 futures to 2021" in shown
    assert hakesim("report fit.nc runs.zarr")[0] == 0 and (tmp_path / "report.html").exists()
    assert hakesim("init again --from runs.zarr")[0] == 0 and hakesim("check again")[0] == 0


def test_init_makes_a_copy_that_stands_alone(hakesim, tmp_path):
    assert hakesim("init mine")[0] == 0
    assert "# Table 4" in (tmp_path / "mine" / "scenario.toml").read_text(encoding="utf-8")
    code, shown = hakesim("check mine")
    assert code == 0 and "488 rows" in shown and str(tmp_path / "mine" / "catch.csv") in shown
    assert hakesim("init mine")[0] == 2


def test_a_failed_fit_gives_exit_code_1_and_no_projection(hakesim, tmp_path):
    toy.write(tmp_path / "toy")
    changes = {
        "extends": "toy",
        "parameters": {name: {"value": 0.15, "estimate": True} for name in "ab"},
        "species": {"cod": {"mortality": {"old": "parameters.a + parameters.b"}}},
    }
    (tmp_path / "bad.toml").write_text(tomlkit.dumps(changes))
    code, shown = hakesim("run bad.toml --out out")
    assert code == 1 and "DID NOT CONVERGE" in shown
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["fit.zarr", "report.html"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run reference-2061", "Did you mean 'reference-2016'"),
        ("check reference-2016 --data .", "holds none of the scenario's tables"),
        ("project nothing.zarr --out runs.zarr", "does not exist"),
        ("project . --out runs.zarr", "not a finished zarr store"),
    ],
)
def test_a_mistake_gives_one_message_and_exit_code_2(hakesim, command, message):
    code, shown = hakesim(command)
    assert code == 2 and message in shown and "Traceback" not in shown


@pytest.mark.lengthy
def test_simulate_fit_and_diagnose_in_turn(hakesim, tmp_path, toy_fit):
    hs.save(toy_fit, tmp_path / "fit.zarr")
    code, shown = hakesim("simulate fit.zarr --out drawn --seed 4")
    assert code == 0 and "simulated data" in shown
    assert hs.open(tmp_path / "drawn" / "truth.zarr").value[0] == pytest.approx(
        toy_fit.estimate.values[0]
    )
    assert hakesim("fit drawn --out again.zarr")[0] == 0
    code, shown = hakesim(
        "diagnose again.zarr --out checked.zarr --report checked.html "
        "--jitters 2 --peels 1 --self-tests 0 --profile none"
    )
    assert code == 0 and "PASS jitter" in shown and (tmp_path / "checked.html").exists()


def test_a_new_year_of_data_needs_only_the_last_year_changed(hakesim, tmp_path):
    assert hakesim("init mine")[0] == 0
    for name in ("catch", "cpue", "survey"):
        rows = pd.read_csv(path := tmp_path / "mine" / f"{name}.csv")
        last = rows[rows.year == rows.year.max()]
        pd.concat([rows, last.assign(year=last.year + 1)]).to_csv(path, index=False)
    code, shown = hakesim("check mine")
    assert code == 2 and "2017 is outside the model's years" in shown
    path = tmp_path / "mine" / "scenario.toml"
    path.write_text(
        path.read_text("utf-8").replace("last_year = 2016", "last_year = 2017"), "utf-8"
    )
    assert hakesim("check mine")[0] == 0
    code, shown = hakesim("advise mine --procedure index_rule --last-tac 140")
    assert code == 0 and "TAC for 2018" in shown and "J of paradoxus" in shown


def test_a_procedure_from_a_file_is_projected_tuned_and_used(hakesim, tmp_path, toy_fit):
    hs.save(toy_fit, tmp_path / "fit.zarr")
    (tmp_path / "rules.py").write_text(
        "def flat(seen):\n    return 7\n\ndef broken(seen):\n    return 1 / 0\n\n"
        "def make(level):\n    return lambda seen: level\n"
    )
    both = "--procedure rules.py:flat --procedure rules.py:broken --procedure steady"
    code, shown = hakesim(f"project fit.zarr --out runs.zarr {both}")
    assert code == 1 and "ZeroDivisionError in broken, line 5" in shown
    assert hs.open(tmp_path / "runs.zarr").tac[0, :, 0, 0].values[[0, 2]].tolist() == [7, 12]
    tune = "tune fit.zarr --procedure rules.py:make --target 1.2 --between"
    assert hakesim(f"{tune} 0:30")[0] == 0
    code, shown = hakesim(f"{tune} 0:2")
    assert code == 1 and "No value from 0 to 2" in shown
    assert "TAC for 2016: 7.000 kt" in hakesim("advise fit.zarr --procedure rules.py:flat")[1]
    assert "Did you mean 'flat'" in hakesim("advise fit.zarr --procedure rules.py:falt")[1]


def test_users_text_is_not_markup_on_the_terminal(hakesim, tmp_path):
    path = toy.write(tmp_path / "toy") / "scenario.toml"
    path.write_text(
        tomlkit.dumps(toy.document() | {"title": "[/bold] :fish: \x07\x9b31m"}), "utf-8"
    )
    assert r"[/bold] :fish: \x07\x9b31m" in hakesim("check toy")[1]


@pytest.mark.parametrize(("encoding", "town"), [("cp1252", "Lüderitz"), ("ascii", "Luderitz")])
def test_a_console_that_lacks_a_character_spells_it(hakesim, tmp_path, encoding, town):
    path = toy.write(tmp_path / "toy") / "scenario.toml"
    path.write_text(tomlkit.dumps(toy.document() | {"title": "Lüderitz ρ ≥ −1 鳕"}), "utf-8")
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in "12")
    with redirect_stdout(out), redirect_stderr(err):
        codes = [hakesim(each)[0] for each in ("check toy", "check ρ", "check --ρ", "run --help")]
    assert codes == [0, 2, 2, 0]
    assert rf"{town} rho >= -1 \u9cd5" in out.buffer.getvalue().decode(encoding)
    assert b"Error: rho: is neither" in err.buffer.getvalue()


def test_a_few_tonnes_print_with_their_digits(hakesim, tmp_path):
    folder = toy.write(tmp_path / "toy")
    catch = toy.tables()["catch"]
    catch["catch_kt"] = 0.00013 / catch.groupby(["fleet", "species"]).year.transform("size")
    catch.to_csv(folder / "catch.csv", index=False)
    (tmp_path / "rules.py").write_text("def flat(seen):\n    return 0.00042\n")
    assert "0.000130" in hakesim("check toy")[1]
    assert "TAC for 2016: 0.000420 kt" in hakesim("advise toy --procedure rules.py:flat")[1]
