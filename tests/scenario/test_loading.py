import re

import numpy as np
import pandas as pd
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from toy import COD

import hakesim as hs
from hakesim.scenario.inputs import stored_inputs
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import data_notes
from hakesim.scenario.parameter_graph import ParameterGraph


def test_shipped_tables_match_their_published_totals(reference):
    catch = reference.tables["catch"]
    assert catch.catch_kt.sum() == pytest.approx(10571.635)
    assert catch.catch_kt[catch.year == 2016].sum() == pytest.approx(147.502)
    assert [len(reference.tables[kind]) for kind in ("catch", "cpue", "survey")] == [488, 152, 126]


def test_extends_merges_removes_and_keeps_the_parents_tables(tmp_path):
    toy.write(tmp_path / "base")
    (tmp_path / "child.toml").write_text(
        'extends = "base/scenario.toml"\nremove = ["procedures.steady"]\n'
        "[species.cod.mortality]\nold = { estimate = true, bounds = [0.1, 0.6] }\n"
    )
    child = hs.load_scenario(tmp_path / "child.toml")
    mortality = load_inputs(child).settings.species["cod"].mortality
    assert (mortality.old.value, mortality.old.estimate, mortality.young.value) == (0.3, True, 0.5)
    assert not load_inputs(child).settings.procedures
    assert len(child.tables["catch"]) == 75


def test_circular_extends_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "b.toml"')
    (tmp_path / "b.toml").write_text('extends = "a.toml"')
    with pytest.raises(hs.InputError, match=re.escape("a.toml → b.toml → a.toml")):
        hs.load_scenario(tmp_path / "a.toml")


TRAWL = "fleets.trawl.selectivity.cod"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {f"{COD}.recruitment.stepness": 1},
            "stepness: is not a known key. Did you mean 'steepness'",
        ),
        (
            {"procedures.steady.tak": 1},
            "procedures.steady.tak: is not a known key. Did you mean 'tac'",
        ),
        ({f"{COD}.recruitment.steepness": 1.2}, "between 0.2 and 1 for beverton_holt"),
        ({f"{COD}.recruitment.steepness.estimate": True}, "its bounds if it is estimated"),
        ({f"{COD}.recruitment.form": "modified_ricker"}, "needs a 'shape'"),
        ({f"{COD}.mortality.old": -1}, "mortality.old: -1 is impossible"),
        ({f"{COD}.mortality.old.bounds": [0.4, 0.5]}, "outside its bounds"),
        ({f"{COD}.mortality.old": True}, "must be a valid number"),
        ({f"{COD}.mortality.old": float("nan")}, "finite number"),
        (
            {f"{COD}.mortality.old": "species.cod.mortality.yung"},
            "Did you mean 'species.cod.mortality.young'",
        ),
        ({f"{COD}.mortality.old": "species.cod.mortality.old"}, "formulas go in a circle"),
        ({f"{COD}.mortality.old": "__import__('os').getpid()"}, "cannot be worked out"),
        ({f"{COD}.mortality.old": "1 - 2"}, "gives -1"),
        ({"remove": [f"{COD}.growth.male"]}, "growth.male: is missing"),
        ({"remove": ["fleets.trall"]}, "Did you mean 'trawl'"),
        ({"model.regions": ["a", "b"]}, "movement: is missing"),
        ({"fleets.line.regions": ["mars"]}, "unknown region 'mars'"),
        ({f"{TRAWL}.length_50": 3}, "not part of a double_normal curve"),
        ({f"{TRAWL}.periods.a": {"last_year": 1995, "linear_change": True}}, "1990 is outside"),
        (
            {f"{TRAWL}.periods": {"a": {"peak": 3}, "b": {"first_year": 2000, "peak": 4}}},
            "overlaps",
        ),
        (toy.SPATIAL | {f"{COD}.movement.recruits.shares": [0.5, 0.4, 0, 0]}, "sums to 0.9"),
        (
            {"parameters.h": 1.4, f"{COD}.recruitment.steepness": "parameters.h"},
            "between 0.2 and 1",
        ),
        (
            {
                "parameters.s": {"value": 1, "estimate": True},
                f"{COD}.recruitment.sd": "parameters.s",
            },
            "only with integrate = true",
        ),
        ({f"{TRAWL}.sexes.male.peak": 30, f"{TRAWL}.periods.a.peak": 35}, "both replace peak"),
        ({"data.catch": "nowhere.csv"}, "nowhere.csv: cannot be read"),
        ({"data.cpue": None}, "List it under 'remove'"),
        ({"model.last_year": 2014}, "2015 is outside the model's years"),
        ({"model.last_year": 2016}, "has no cod catch for 2016"),
    ],
)
def test_mistakes_in_a_scenario_are_named(changes, message):
    with pytest.raises(hs.InputError, match=re.escape(message)):
        toy.scenario(changes)


@pytest.mark.parametrize(
    ("kind", "spoil", "message"),
    [
        ("catch", lambda t: t[t.year != 2000], "no cod catch for 2000"),
        ("catch", lambda t: t[t.fleet != "net"], "no row with a value is from fleet 'net'"),
        ("catch", lambda t: t.replace("line", "lines"), "Did you mean 'line'"),
        ("catch", lambda t: t.assign(sex="male"), "one row for each sex"),
        ("cpue", lambda t: pd.concat([t, t[:1]]), "rows 2 and 27: repeat"),
        ("cpue", lambda t: t.rename(columns={"cpue": "cpue_se"}), "no column 'cpue'"),
        ("cpue", lambda t: t.assign(cpue=0), "must be above zero"),
        ("cpue", lambda t: t.replace("cod", "code"), "Did you mean 'cod'"),
        ("survey", lambda t: t.assign(se_kt=None), "needs its standard error"),
        ("survey", lambda t: t.assign(gear=["old"] * 24 + ["new"]), "data.reference_gear"),
    ],
)
def test_mistakes_in_a_table_are_named(kind, spoil, message):
    with pytest.raises(hs.InputError, match=re.escape(message)):
        toy.scenario(**{kind: spoil(toy.tables()[kind])})


def test_a_data_folder_replaces_tables_of_the_same_name(tmp_path):
    toy.tables(catch_scale=0.5)["catch"].to_csv(tmp_path / "catch.csv", index=False)
    original = toy.scenario()
    replaced = hs.load_scenario(original, data=tmp_path)
    assert replaced.tables["catch"].catch_kt.sum() * 2 == original.tables["catch"].catch_kt.sum()
    assert replaced.tables["cpue"].equals(original.tables["cpue"])


@given(st.floats(0.1, 9), st.floats(0.1, 9))
def test_formulas_follow_ordinary_arithmetic(a, b):
    formula = "-parameters.a + 2e1 * (parameters.b - 3) / parameters.a"
    settings = load_inputs(toy.scenario({"parameters": {"a": a, "b": b, "c": formula}})).settings
    graph = ParameterGraph(settings, [])
    assert graph.nodes[graph.node("parameters.c")].value == -a + 20 * (b - 3) / a


def test_a_table_is_found_beside_the_file_or_change_that_names_it(tmp_path):
    base = hs.load_scenario(toy.write(tmp_path / "base"))
    toy.tables(catch_scale=0.5)["catch"].to_csv(tmp_path / "catch.csv", index=False)
    (tmp_path / "child.toml").write_text('extends = "base"\ndata.catch = "catch.csv"')
    changed = hs.load_scenario(base, changes={"data.catch": tmp_path / "catch.csv"})
    for found in (hs.load_scenario(tmp_path / "child.toml"), changed):
        assert found.tables["catch"].catch_kt.sum() * 2 == base.tables["catch"].catch_kt.sum()


def test_a_misnamed_table_and_a_shadowed_folder_do_not_pass_unseen(tmp_path, monkeypatch):
    folder = toy.write(tmp_path / "reference-2016")
    (folder / "catch.csv").rename(folder / "catches.csv")
    with pytest.warns(UserWarning, match=r"catches\.csv not read"):
        hs.load_scenario(toy.scenario(), data=folder)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hs.InputError, match="both a shipped scenario and a folder"):
        hs.load_scenario("reference-2016")


def test_numpy_values_and_ignored_rows_survive_storage():
    scenario = toy.scenario({"model.last_year": np.int64(2012), "data.ignore_later_years": True})
    stored = hs.load_scenario(stored_inputs(load_inputs(scenario)))
    assert data_notes(load_inputs(stored)) == data_notes(load_inputs(scenario)) != []
    assert stored.tables["catch"].year.max() == 2012


@pytest.mark.parametrize(("key", "value"), [("reference_length", 530), ("mass_coefficient", 6e-6)])
def test_growth_in_other_units_is_refused(key, value):
    with pytest.raises(hs.InputError, match=f"{key}: .* cm"):
        hs.load_scenario("reference-2016", changes={f"species.capensis.growth.male.{key}": value})
