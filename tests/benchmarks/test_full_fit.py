"""The benchmark reads the engine's insides, and is too long for CI to run."""

import re
from importlib import import_module
from pathlib import Path

import pytest

import hakesim as hs

HERE = Path(__file__).parent


@pytest.mark.lengthy
def test_tmb_is_given_every_input_that_it_reads(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    benchmark = import_module("full_fit")
    simulated, _ = hs.simulate("reference-2016", seed=1)
    assessment, _ = benchmark.build_assessment(benchmark.load_inputs(simulated))
    given = benchmark.population_data(assessment) | benchmark.observation_data(assessment)
    read = re.findall(r"DATA_\w+\((\w+)\)", (HERE / "tmb" / "assessment.cpp").read_text())
    assert set(given) == set(read)
