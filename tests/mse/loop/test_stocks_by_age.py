"""Fits, simulation and the closed loop, for a stock with everything that can be stated by age."""

import by_age
import numpy as np
import pytest
import toy
import xarray as xr
from by_age import AGES, FISH
from numpy.testing import assert_allclose

import hakesim as hs
from hakesim.estimation.optimisation.objective import Objective
from hakesim.report.pages.captions import DATA, figures_of

pytestmark = pytest.mark.filterwarnings("ignore:.*Without fishing:hakesim.ResultWarning")
EXACT = {"parameter_uncertainty": False, "replicates": 2, "workers": 1}
TRUTH = {
    f"{FISH}.recruitment.unfished_spawning_biomass": by_age.K,
    f"{FISH}.mortality.factor": 1.0,
    "fleets.trawl.selectivity.fish.age_50": 3.2,
    "indices.acoustic.q_changes.2015": 1.5,
}
SAMPLED = {
    "data": {"ages": "ages.csv", "optional": ["ages"]},
    "ages": {"likelihood": "multinomial", "reader": "ann"},
    "readers.ann.cv": 0.1,
    "simulation.ages": [{"source": "trawl", "sample_size": 400}],
}


@pytest.fixture(scope="module")
def simulated():
    changes = {name: {"value": value, "estimate": True} for name, value in TRUTH.items()}
    return hs.simulate(by_age.scenario(changes | SAMPLED), seed=1, process_error=False).scenario


@pytest.fixture(scope="module")
def fit(simulated):
    return hs.fit(
        hs.load_scenario(simulated, changes={f"{n}.value": 1.2 * x for n, x in TRUTH.items()})
    )


def restated(fit, changes, fishing="continuous"):
    """A fit at the true values, with no variation in future recruitment."""
    key = f"{FISH}.recruitment"
    scenario = by_age.scenario({f"{key}.sd": 1e-9} | changes, fishing)
    return fit.drop_dims("input_file").assign(inputs=toy.inputs(scenario))


def test_a_fit_recovers_a_simulated_truth_and_can_be_stored_and_drawn(fit, tmp_path):
    assert fit.converged
    errors = (fit.estimate.sel(parameter=[*TRUTH]) - [*TRUTH.values()]) / fit.se
    assert (abs(errors) < 3).all() and (fit.se < 0.15 * fit.estimate).all()
    hs.save(fit, tmp_path / "fit.nc")
    xr.testing.assert_allclose(hs.state(hs.open(tmp_path / "fit.nc")).compute(), hs.state(fit))
    assert len(list(figures_of(fit, DATA))) == 4


def test_the_derivatives_through_baranovs_equation_are_exact(fit):
    assessment, _ = toy.evaluate(fit)
    point, problem = assessment.start - 0.1, Objective(assessment).problem
    value, gradient = problem.value_and_gradient(point)
    assert value == pytest.approx(assessment.evaluate(point[None]).nll[0], rel=1e-11)
    steps = 1e-5 * np.eye(len(point))
    up, down = (assessment.evaluate(point + sign * steps).nll for sign in (1, -1))
    assert_allclose(gradient, (up - down) / 2e-5, rtol=1e-6)
    up, down = ([problem.value_and_gradient(point + k * s)[1] for s in steps] for k in (1, -1))
    assert_allclose(problem.hessian(point), np.subtract(up, down) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("fishing", ["pulse", "continuous"])
def test_a_projection_goes_on_as_the_second_implementation_does(fit, fishing):
    quiet = {"indices.young.sd": 1e-9, "indices.young.q": 2}
    runs = hs.project(
        restated(fit, quiet, fishing), [hs.constant_catch(9)], keep_numbers=True, **EXACT
    )
    runs = runs.isel(replicate=0).squeeze()
    mortality, mass = by_age.MORTALITY[-3:].mean(0), by_age.MASS[-3:].mean(0)
    numbers = runs.numbers.transpose("year", "age").values
    spawners = numbers @ (mass * by_age.MATURITY)
    assert_allclose(runs.spawning_biomass, spawners)
    past = toy.evaluate(restated(fit, quiet, fishing))[1]
    parents = np.r_[past.history.spawning_biomass[0, -2:, 0], spawners[:-2]]
    assert_allclose(runs.recruitment, by_age.recruits_from(parents), rtol=1e-7)
    assert_allclose(numbers[0, 1:], past.survivors.ravel()[1:])
    recent = past.history.catch[0, -2:, 0].sum(0)
    _, alive, _ = by_age.fish_a_year(
        numbers[0],
        mortality,
        np.array([by_age.trawl_selectivity(2020), by_age.LINE]),
        np.array([1.2 * mass, 1.5 * mass]),
        9 * recent / recent.sum(),
        fishing,
    )
    assert_allclose(numbers[1, 1:-1], alive(1.0)[:-2], rtol=1e-8)
    young = runs.indices.sel(index_name="young", year=2021)
    assert float(young) == pytest.approx(2 * alive(0.25)[:2].sum(), rel=1e-7)


def test_fishing_at_f_msy_settles_at_msy_across_regions(fit):
    movement = toy.SPATIAL[f"{toy.COD}.movement"]
    spatial = {"model.regions": toy.REGIONS, f"{FISH}.movement": movement}
    spatial["fleets.line.regions"] = toy.REGIONS[2:]
    last = hs.project(restated(fit, spatial), [hs.perfect_fmsy()], years=90, **EXACT).isel(year=-1)
    assert_allclose(last.spawning_biomass / last.spawning_biomass_msy, 1, rtol=1e-4)
    assert_allclose(last.catch.sum("fleet") / last.msy, 1, rtol=1e-4)
    assert_allclose(last.fished_proportion / last.fished_proportion_msy, 1, rtol=1e-4)


def test_a_future_biology_that_moves_the_unfished_level_is_named(fit):
    with pytest.warns(hs.ResultWarning, match="model.future_biology gives") as caught:
        runs = hs.project(restated(fit, {}), [hs.no_fishing()], years=90, **EXACT)
    level = float((runs.spawning_biomass / by_age.K).isel(year=-1).mean())
    assert f"average {level:.2f} K" in str(caught.pop(hs.ResultWarning).message)


def test_a_procedure_sees_each_index_with_its_own_lag_and_interval(fit):
    years = {}

    def look(seen):
        for name, values in seen.indices.isel(replicate=0).groupby("index_name"):
            years[name] = [int(y) for y in values.squeeze().dropna("year").year if y > 2019]
        years["ages"] = (
            seen.ages.isel(replicate=0).dropna("sample_year").sample_year.values.tolist()
        )
        return 5

    procedure = hs.with_compositions(look, ["acoustic"], by="age")
    hs.project(restated(fit, {"indices.acoustic.every": 2}), [procedure], **EXACT)
    assert years == {
        "rate": [2020, 2021, 2022, 2023],
        "acoustic": [2020, 2022, 2024],
        "ages": [2022, 2024],
        "young": [2020, 2021, 2022, 2023, 2024, 2025],
        "eggs": [2020],
    }


def test_projected_ages_have_the_readers_errors(fit):
    seen = []
    procedure = hs.with_compositions(lambda s: seen.append(s.ages) or 5, ["line"], by="age")
    hs.project(fit, [procedure], years=2, **EXACT)
    # The line takes no fish of the first age, so all those read as such are misread.
    assert list(seen[-1].age) == list(AGES) and seen[-1].sel(age=2).sum() > 0


def test_rules_follow_indices_whatever_the_chunks(fit):
    terms = {"fish": {"index_weights": {"acoustic": 1, "rate": 3}}}
    rule = hs.index_target(species=terms, reference_years=(2005, 2007), target_tac=10, mean_years=1)
    whole, parts = (hs.project(fit, [rule], chunk_size=n, workers=1) for n in (5, 2))
    xr.testing.assert_identical(whole, parts)
    rows = (
        hs.load_scenario(fit)
        .tables["indices"]
        .pivot(index="year", columns="series", values="value")
    )
    rows /= rows.loc[2005:2007].mean()
    change = float(fit.estimate.sel(parameter="indices.acoustic.q_changes.2015"))
    level = (rows.acoustic[2020] / change + 3 * rows.rate[2018]) / 4
    tac = 10 * (level if level > 0.5 else 2 * level**2)
    assert_allclose(whole.tac.sel(year=2021), tac)
    assert float(hs.advise(fit, rule).tac) == pytest.approx(tac)
    with pytest.raises(hs.InputError, match="Give its fit instead"):
        hs.advise(by_age.scenario(), rule)


def test_lengths_are_refused_by_name(fit):
    with pytest.raises(hs.InputError, match="fish has no growth"):
        hs.project(fit, [hs.with_compositions(hs.no_fishing(), ["trawl"])])


def test_the_kobe_plot_has_the_ratio_of_the_rates_under_continuous_fishing(toy_runs):
    runs = toy_runs.copy(deep=True)
    runs["fished_proportion"][:], runs["fished_proportion_msy"][:] = 1 - np.exp([-0.9, -0.3])
    pulse = hs.plot_kobe(runs.isel(procedure=[0]))
    runs["fishing"][:] = "continuous"
    continuous = hs.plot_kobe(runs.isel(procedure=[0]))
    # An earlier version's result says so only in its scenario.
    runs["inputs"] = runs.inputs.str.replace(
        "[model]", '[model]\nfishing = "continuous"', regex=False
    )
    earlier = hs.plot_kobe(runs.isel(procedure=[0]).drop_vars("fishing"))
    of_pulse = np.expm1(-0.9) / np.expm1(-0.3)
    for figure, ratio in ((pulse, of_pulse), (continuous, 3), (earlier, 3)):
        assert_allclose(figure.axes[0].lines[-1].get_ydata(), ratio)


def test_the_shares_of_each_age_stand_over_that_age(fit):
    numbers = xr.concat([fit.numbers, fit.numbers * (fit.age == 4)], "region")
    halves = fit.drop_dims("region").assign(
        numbers=numbers.assign_coords(region=["a", "b"]), movement=1
    )
    axes = hs.plot_shares(halves).axes[0]
    ages = {tick.get_position()[0]: tick.get_text() for tick in axes.get_xticklabels()}
    assert {ages[each.get_position()[0]] for each in axes.texts if each.get_text() == "50"} == {"4"}


def test_fish_that_have_no_lengths_are_not_quietly_left_out_of_the_state(fit):
    key = xr.DataArray([[np.nan]], {"species": fit.species.values, "length": [10]})
    with pytest.warns(hs.ResultWarning, match="fish: no growth"):
        hs.state(fit.assign(length_key=key))


def test_an_index_that_meets_no_fish_is_named(fit):
    floor = fit.index_predicted.where(fit.series_source != "young", 1e-30 * fit.catchability)
    said = hs.verdicts(fit.assign(index_predicted=floor)).message.sel(check="data").item()
    assert "index young fish meets no fish" in said and said.count("meets no fish") == 1
