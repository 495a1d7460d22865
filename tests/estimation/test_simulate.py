from pathlib import Path

import numpy as np
import pytest
import toy
from toy import COD

import hakesim as hs
from hakesim.scenario.copies import write_new_folder
from hakesim.scenario.inputs import scenario_texts
from hakesim.scenario.loading import load_inputs


def test_a_seed_gives_the_same_tables():
    drawn = (hs.simulate(toy.scenario(toy.SAMPLED), seed=n, process_error=False) for n in (1, 1, 2))
    first, again, other = (scenario_texts(load_inputs(each.scenario)) for each in drawn)
    assert first == again
    assert {name for name in first if first[name] == other[name]} == {
        "scenario.toml",
        "catch.csv",
        "ageing_error.csv",
    }


def test_simulated_tables_stay_labelled_under_any_scenario(tmp_path):
    write_new_folder(tmp_path / "tables", scenario_texts(load_inputs(toy.sampled())))
    claimed_real = toy.scenario({"data.simulated": False})
    assert not claimed_real.simulated
    with pytest.warns(UserWarning, match="not read"):
        assert hs.load_scenario(claimed_real, data=tmp_path / "tables").simulated


def test_a_scenario_without_a_design_samples_every_source():
    changes = {key: value for key, value in toy.SAMPLED.items() if key != "simulation"}
    tables = hs.simulate(toy.scenario(changes), seed=1).scenario.tables
    sizes = tables["lengths"].groupby(["source", "year"])["count"].sum()
    assert len(sizes) == 4 * len(toy.YEARS) and (sizes == 1000).all()
    assert set(tables["age_length_keys"].source) == {"spring"}


def test_splitting_the_catch_by_sex_keeps_the_population():
    scenario, truth = hs.simulate(toy.scenario({"simulation.catch_by_sex": ["line"]}), seed=1)
    catch = scenario.tables["catch"]
    assert catch.groupby("sex").catch_kt.sum().is_monotonic_decreasing  # unsplit, female, male
    np.testing.assert_allclose(
        toy.evaluate(scenario)[1].history.spawning_biomass[0].T, truth.spawning_biomass
    )


def test_process_error_has_the_stated_spread():
    scenario = toy.scenario(
        {f"{COD}.recruitment.residuals": {"first_year": 1991}}, catch=toy.tables(0.2)["catch"]
    )
    residuals = np.array([hs.simulate(scenario, seed=seed).truth.value for seed in range(12)])
    assert residuals.std() == pytest.approx(0.4, rel=0.12)


def test_a_stock_that_cannot_yield_its_catches_is_refused():
    with pytest.raises(hs.InputError, match="cannot yield its catches"):
        hs.simulate(toy.scenario(catch=toy.tables(5)["catch"]), seed=1, process_error=False)


def test_samples_simulated_from_a_fit_are_as_variable_as_its_francis_weights_say():
    path = Path(__file__).parents[2] / "examples" / "simple-stock" / "scenario.toml"
    overstated = {"ages.reweight": "francis", "ages.sample_size_factor": 20}
    fit = hs.fit(hs.load_scenario(path, changes=overstated))
    again = hs.fit(hs.simulate(fit, seed=1, process_error=False).scenario)
    assert fit.composition_weight.item() < 0.2
    assert 1 / 3 < again.composition_weight.item() / fit.composition_weight.item() < 3
