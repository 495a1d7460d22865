import numpy as np
import pytest
import toy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hakesim as hs
from hakesim.mse.evaluation.regional_statistics import REGIONAL_STATISTICS
from hakesim.mse.evaluation.statistics import STATISTICS
from hakesim.scenario.schema.objectives import Amount, Probability

PROCEDURES = {f"take_{tac}": hs.constant_catch(tac) for tac in (0, 12, 20)}
SAFE = {"statistic": "ices_risk_3", "at_most": 0.05}


@pytest.fixture(scope="module")
def runs(toy_fit):
    return hs.project(toy_fit, PROCEDURES, years=8, replicates=40)


@pytest.fixture(scope="module")
def two_species(runs):
    """The second has half the spawners."""
    other = runs.assign(spawning_biomass=runs.spawning_biomass / 2).assign_coords(species=["ling"])
    return xr.concat([runs, other], "species", "minimal", "minimal", "override")


def judge(runs, **objective):
    return hs.performance(runs, objectives={"own": objective}).squeeze(["objective", "om"])


def test_the_scenario_may_name_only_statistics_that_exist():
    known = STATISTICS | REGIONAL_STATISTICS
    assert all(known[name].summary != "quantiles" for name in Probability.__args__)
    assert all(known[name].summary == "quantiles" for name in Amount.__args__)


@given(st.floats(0, 1), st.floats(0, 1), st.integers(2017, 2023))
def test_an_objective_is_its_quantile_in_its_years_beside_its_bound(runs, bound, level, last):
    found = judge(
        runs, statistic="final_depletion", at_least=bound, quantile=level, years=[2016, last]
    )
    depletion = (runs.spawning_biomass.sel(year=last) / runs.unfished_spawning_biomass).squeeze()
    wanted = depletion.quantile(level, "replicate", method="hazen")
    np.testing.assert_allclose(found.objective_value, wanted)
    assert list(found.objective_met) == list(wanted >= bound - 1e-9)


def test_the_species_that_does_worst_decides_unless_some_are_named(two_species):
    is_low = two_species.spawning_biomass < 0.3 * two_species.unfished_spawning_biomass
    worst = is_low.isel(year=slice(1, None)).mean("replicate").max("year").squeeze("om")
    assert (worst.sel(species="ling") > worst.sel(species="cod")).any()
    np.testing.assert_allclose(judge(two_species, **SAFE).objective_value, worst.max("species"))
    named = judge(two_species, **SAFE, species=["cod"])
    np.testing.assert_allclose(named.objective_value, worst.sel(species="cod"))


def test_a_species_whose_statistic_is_undefined_does_not_pass(two_species):
    at_msy = two_species.spawning_biomass_msy.where(two_species.species == "cod")
    with pytest.warns(hs.ResultWarning) as said:
        lacking = two_species.assign(spawning_biomass_msy=at_msy)
        found = judge(lacking, statistic="final_relative_to_msy", at_least=0)
    assert not found.objective_met.any() and "cannot be judged" in str(said[-1].message)


def test_a_procedure_with_failed_replicates_meets_nothing(toy_fit):
    with pytest.warns(hs.ResultWarning):
        broken = {"broken": lambda seen: xr.where(seen.replicate == 0, -1.0, 0.0)}
        found = judge(hs.project(toy_fit, broken), statistic="mean_catch", at_most=1)
    assert found.objective_value.item() == 0 and not found.objective_met.item()


def test_the_scenarios_objectives_are_stored_and_judged_when_pooled(toy_fit, tmp_path):
    stated = {"safe": SAFE, "late": SAFE | {"years": [2020, 2021]}}
    loaded = toy.scenario(toy.ESTIMATED | {"projection.objectives": stated})
    fit = toy_fit.assign(inputs=toy.inputs(loaded))
    trials = {"none": {"recruitment_factor": 0.0}}
    hs.save(hs.project(fit, PROCEDURES, trials=trials, years=4), tmp_path / "runs.nc")
    with pytest.warns(hs.ResultWarning, match="'late' cannot be judged.*2016-2019"):
        found = hs.performance(hs.open(tmp_path / "runs.nc"), pooled=True, objectives=True)
    assert found.objective_met.dims == ("objective", "trial", "procedure")
    np.testing.assert_allclose(found.objective_value[0], found.ices_risk_3.squeeze("species"))
    assert not found.objective_met.sel(objective="late").any()
    model = hs.operating_model(fit, replicates=3)
    assert "late" in hs.project(model, years=2).attrs["objectives"]


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"statistic": "risk", "at_most": 5}, "Write 5% as 0.05"),
        ({"statistic": "risk"}, "'at_most' or 'at_least'"),
        ({"statistic": "riks", "at_most": 0.1}, "risk"),
        ({"statistic": "risk", "at_least": 0.95}, "bound it with 'at_most'"),
        ({"statistic": "final_depletion", "at_least": 40}, "Write 40% as 0.4"),
        ({"statistic": "regional_mean_catch", "at_least": 1}, "regional_mean_catch"),
        (SAFE | {"years": [2016, 2060]}, "within those projected, 2016-"),
        (SAFE | {"quantile": 0.1}, "has no 'quantile'"),
        (SAFE | {"species": ["cob"]}, "Did you mean 'cod'"),
        (SAFE | {"years": [1, 5]}, "years"),
        ({"statistic": "mean_catch", "at_least": 1, "species": ["cod"]}, "not given by species"),
    ],
)
def test_a_mistake_is_refused_in_a_scenario_and_as_an_argument(runs, objective, message):
    with pytest.raises(hs.InputError, match=message):
        judge(runs, **objective)
    with pytest.raises(hs.InputError, match=message):
        toy.scenario({"projection.objectives.own": objective})
