"""The assessment inside the loop, beside stand-alone fits and beside the truth."""

import life_history as life
import numpy as np
import pytest
import stand_alone
import toy
import xarray as xr
from numpy.testing import assert_allclose

import hakesim as hs
from hakesim.estimation.optimisation.batched import minimise_together
from hakesim.mse.assessed import assessor

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
SAMPLED = {
    "remove": [
        "data.age_length_keys",
        "data.ageing_error",
        "age_length_keys",
        "simulation.age_length_keys",
        "simulation.readers",
    ],
    "data.optional": ["lengths", "ages"],
    "simulation.ages": [{"source": "line", "years": [[2005, 2015]], "sample_size": 200}],
    "projection.lags": {"catch": 1, "cpue": 2},
    f"{toy.COD}.recruitment.residuals": {"taper_years": 3, "taper_sd": 0.1},
    "fleets.line.selectivity.cod.length_50": {"estimate": True},
}
SIZE = {"replicates": 3, "years": 4}


@pytest.fixture(scope="module")
def scenario():
    stated = toy.scenario(
        [
            toy.SAMPLED,
            toy.ESTIMATED,
            SAMPLED,
            {f"{toy.COD}.recruitment.unfished_spawning_biomass.value": 110},
        ]
    )
    return hs.simulate(stated, seed=1, process_error=False).scenario


@pytest.fixture(scope="module")
def fit(scenario):
    return hs.fit(scenario)


@pytest.fixture(scope="module")
def recorded(fit):
    procedure = stand_alone.Recording(hs.assessment_rule())
    return procedure.known, hs.project(fit, {"refit": procedure}, **SIZE).squeeze()


def test_a_refit_is_the_fit_that_those_data_would_give_alone(scenario, recorded):
    known, runs = recorded
    assert not runs.bound.any() and len(known[2019, 1].requested) == 3
    for name, value in stand_alone.estimates(scenario, known[2019, 1]).items():
        assert runs[f"estimated_{name}"].sel(year=2019, replicate=1) == pytest.approx(
            value[0], rel=1e-5
        )


def test_the_first_year_is_the_real_assessment_and_its_advice(fit, recorded):
    runs, advice = recorded[1].isel(year=0), hs.advise(fit, hs.assessment_rule())
    assert_allclose(runs.estimated_spawning_biomass_msy, fit.spawning_biomass_msy.item(), rtol=1e-5)
    assert_allclose(runs.tac, advice.tac, rtol=1e-6)
    # Where the truth is the estimate, the TAC takes the F that the rule meant.
    rule = hs.assessment_rule(fishing_mortality=0.25, trigger=0)
    model = hs.operating_model(fit, replicates=2, parameter_uncertainty=False)
    taken = hs.project(model, {"refit": rule}, years=SIZE["years"]).fished_proportion[0, 0, :, 0]
    assert_allclose(-np.log1p(-taken), 0.25, rtol=0.03)


@pytest.mark.lengthy
def test_chunks_and_workers_change_nothing(fit, recorded):
    runs = hs.project(fit, {"refit": hs.assessment_rule()}, **SIZE, chunk_size=1, workers=2)
    names = ["tac", "estimated_spawning_biomass", "estimated_spawning_biomass_msy"]
    xr.testing.assert_equal(runs.squeeze()[names], recorded[1][names])


@pytest.mark.lengthy
def test_an_assessment_that_differs_from_the_truth_errs_as_it_should(fit):
    wrong = {f"{toy.COD}.mortality": {"young": 0.7, "old": 0.45}}
    rules = {"right": hs.assessment_rule(), "high M": hs.assessment_rule(changes=wrong)}
    model = hs.operating_model(fit, replicates=12, parameter_uncertainty=False)
    error = hs.performance(hs.project(model, rules, years=4)).assessment_error.sel(quantile=0.5)
    assert abs(error[0, 0]) < 0.05 and error[0, 1] > 0.15


@pytest.mark.lengthy
def test_a_failed_fit_keeps_the_tac_and_is_counted(fit, recorded, monkeypatch, tmp_path):
    calls = []

    def failing(*arguments):
        points, converged = minimise_together(*arguments)
        calls.append(1)
        return points, converged & ~((np.arange(len(points)) == 1) & (len(calls) % 4 == 3))

    monkeypatch.setattr(assessor, "minimise_together", failing)
    rescued = hs.project(fit, {"refit": hs.assessment_rule()}, **SIZE).squeeze()
    assert_allclose(rescued.tac, recorded[1].tac, rtol=1e-4)
    monkeypatch.setattr(assessor, "invert_hessian", lambda optimum: (None, np.ones(1, bool)))
    for out in (None, tmp_path / "runs.zarr"):
        with pytest.warns(hs.ResultWarning, match="failed in 1 of 12 replicate-years"):
            runs = (
                hs.project(fit, {"refit": hs.assessment_rule()}, **SIZE, out=out)
                .squeeze()
                .compute()
            )
    own = runs.isel(replicate=1)
    assert own.bound.sel(piece="failed_fit").values.tolist() == [False, False, True, False]
    assert own.tac[2] == own.tac[1] and own.estimated_spawning_biomass.isnull().values.tolist() == [
        0,
        0,
        1,
        0,
    ]
    assert_allclose(runs.tac[[0, 2]], recorded[1].tac[[0, 2]])


@pytest.mark.lengthy
def test_a_stock_in_regions_is_assessed_as_one_with_one_fleet():
    truth = hs.fit(toy.scenario(toy.SPATIAL))
    tables = toy.tables()
    catch = tables["catch"].groupby(["year", "species"], as_index=False).catch_kt.sum()
    changes = [toy.ESTIMATED, {"remove": ["fleets.line", "fleets.net"]}]
    rule = hs.assessment_rule(toy.scenario(changes, catch=catch.assign(fleet="trawl")))
    recording = stand_alone.Recording(hs.with_interval(rule, 2))
    runs = hs.project(truth, {"refit": recording}, replicates=2, years=3).squeeze()
    assert runs.estimated_spawning_biomass.notnull().all("replicate").values.tolist() == [1, 0, 1]
    known = recording.known[2018, 0]
    fed = rule._assessor(known).feed.arrays(known)["removals", "catch"].ravel()
    # The last catch is not yet published, and follows the TAC.
    assert_allclose(fed, [*runs.tac[0, :2], 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: (life.model(), hs.assessment_rule()), "has no scenario"),
        (
            lambda: (life.model(start_year=2010), hs.assessment_rule(toy.scenario())),
            "has data to 2015",
        ),
        (lambda: (life.model(), hs.assessment_rule(toy.scenario())), "has no fleet 'fleet'"),
        (lambda: (life.model(), hs.shortcut_rule(trigger=0.2, limit=0.5)), "above its 'trigger'"),
    ],
)
def test_an_assessment_that_cannot_be_fed_is_refused_before_the_loop(make, message):
    with pytest.raises(hs.InputError, match=message):
        life.run(*make())


def test_without_error_the_shortcut_fishes_at_its_rule():
    model = life.model()
    at_msy = hs.reference_points(model).sel(point="msy").isel(replicate=0).squeeze()
    runs = life.run(model, hs.shortcut_rule(trigger=2.0, limit=0.5, fraction=0.8), years=4)
    share = (runs.spawning_biomass / at_msy.spawning_biomass.item() - 0.5) / 1.5
    assert ((share > 0) & (share < 1)).all()
    assert_allclose(
        -np.log1p(-runs.fished_proportion), 0.8 * at_msy.fishing_mortality.item() * share, rtol=1e-4
    )
    absolute = life.run(model, hs.shortcut_rule(fishing_mortality=0.3, trigger=100, of="absolute"))
    assert_allclose(-np.log1p(-absolute.fished_proportion), 0.003 * absolute.spawning_biomass)


def test_the_shortcuts_error_has_its_bias_sd_and_autocorrelation():
    rule = hs.shortcut_rule(bias=0.2, sd=0.3, autocorrelation=0.6, fishing_mortality=0.2, trigger=0)
    runs = life.run(life.model(6000), rule)
    ratio = runs.estimated_spawning_biomass / runs.spawning_biomass
    assert ratio.mean() == pytest.approx(1.2, abs=0.02)
    expected = 0.09 * 0.6 ** abs(np.subtract.outer(*[np.arange(3)] * 2))
    assert_allclose(np.cov(np.log(ratio).T), expected, atol=0.008)
    assert_allclose(runs.tac[:, 0], ratio[:, 0] * life.equilibrium(0.2)[2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reference-2016", "spatial-2013"])
def test_so_are_the_refits_of_two_species_with_gears_and_regions(name):
    changes = {"projection.lags.catch": 1, "fitting.uncertainty": "normal"}
    scenario, procedure = (
        hs.load_scenario(name, changes=changes),
        stand_alone.Recording(hs.assessment_rule(fraction=0.5)),
    )
    runs = (
        hs.project(hs.fit(scenario), {"refit": procedure}, replicates=2, years=6)
        .isel(replicate=1, year=-1)
        .squeeze()
    )
    for each, value in stand_alone.estimates(scenario, procedure.known[int(runs.year), 1]).items():
        assert_allclose(runs[f"estimated_{each}"], value, rtol=1e-3, err_msg=each)
