import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import toy

from hakesim.estimation.compiled import store
from hakesim.estimation.compiled.structure import Structure
from hakesim.estimation.optimisation.objective import Objective, value_and_gradient


@dataclass(frozen=True)
class Holder:
    weights: dict
    places: tuple = ()


def test_a_structure_is_all_but_the_values_of_its_floats():
    def digest(weights, *places):
        return Structure(Holder(weights, places)).digest

    one, long = np.ones(2), np.arange(5000)
    assert digest({"a": one}) == digest({"a": 2 * one})
    assert digest({"a": one}) not in (digest({"b": one}), digest({"a": np.ones(3)}))
    assert digest({}, long) != digest({}, np.where(long == 2500, 0, long))


def test_scenarios_with_other_penalties_do_not_share_code():
    for penalty in ("mean_residual_sd", "survey_q_sd"):
        changes = {f"penalties.{penalty}": 0.01, "penalties.survey_q_limit": 0.01}
        assessment, found = toy.evaluate(toy.scenario(toy.ESTIMATED | changes))
        value, _ = Objective(assessment).problem.value_and_gradient(assessment.start)
        assert value == pytest.approx(found.nll[0])


@pytest.mark.parametrize(
    "damage", [None, lambda b: b[:-1], lambda b: b"", lambda b: b[:40] + b"x" + b[41:]]
)
def test_code_comes_back_from_disk_unless_its_file_is_damaged(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("HAKESIM_CACHE", str(tmp_path))
    monkeypatch.setattr(store, "_IN_MEMORY", {})
    assert store.kept(value_and_gradient, 1, lambda: "first") == "first"
    (path,) = (tmp_path / "compiled").iterdir()
    path.write_bytes((damage or bytes)(path.read_bytes()))
    store._IN_MEMORY.clear()
    assert store.kept(value_and_gradient, 1, lambda: "again") == ("again" if damage else "first")
    assert store.kept(value_and_gradient, 2, lambda: "other") == "other"


def test_the_folder_keeps_to_its_size(tmp_path, monkeypatch):
    monkeypatch.setenv("HAKESIM_CACHE", str(tmp_path))
    monkeypatch.setattr(store, "_IN_MEMORY", {})
    monkeypatch.setattr(store, "_MOST_BYTES", 3500)
    for number in range(6):
        store.kept(value_and_gradient, number, lambda: bytes(1000))
    assert len(list((tmp_path / "compiled").iterdir())) == 3


_SOLVING = """
import numpy as np
from hakesim.estimation.compiled.functions import compiled
from hakesim.population.arrays import solve_dominant

print(round(compiled(solve_dominant, 2 * np.eye(40))(np.ones(40)).sum()))
"""


@pytest.mark.lengthy
def test_code_that_calls_lapack_runs_in_a_later_process(tmp_path):
    environment = os.environ | {"HAKESIM_CACHE": str(tmp_path)}
    for _ in range(2):
        shown = subprocess.check_output([sys.executable, "-c", _SOLVING], env=environment)
        assert int(shown) == 20 and len(list((tmp_path / "compiled").iterdir())) == 1
