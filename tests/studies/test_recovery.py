"""Each assessment, with all its parameters free, on data simulated from it.

`pytest -m slow -s tests/studies` prints the tables of docs/validation.md.
"""

import time
from functools import partial

import hake
import numpy as np
import pytest

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.estimation.diagnostics.jitter import jittered
from hakesim.estimation.optimisation.best_fit import solve
from hakesim.estimation.result import fit_result
from hakesim.parallel import run_tasks
from hakesim.scenario.loading import load_inputs

pytestmark = pytest.mark.slow
SETS = 30


def recover(source, seed):
    """Fit one simulated set, from starting values that are not the true growth and selectivity."""
    scenario, truth = hs.simulate(source, seed=seed)
    assessment, _ = build_assessment(load_inputs(scenario))
    start = jittered(assessment, np.random.default_rng(seed), spread=0.05)
    fit = fit_result(load_inputs(scenario), solve(assessment, start))
    last, true = fit.isel(year=-1), truth.spawning_biomass.isel(year=-1)
    error = (last.spawning_biomass / true - 1).values
    score = (np.log1p(error) * last.spawning_biomass / last.spawning_biomass_se).values
    print(
        seed,
        fit.sizes["parameter"],
        bool(fit.converged),
        true.values.round(),
        error.round(3),
        score.round(2),
        flush=True,
    )
    return error, abs(score) <= 1.96, bool(fit.converged)


def test_the_2016_model_is_recovered(reference_fit):
    found = run_tasks(partial(recover, reference_fit), range(1, SETS + 1), "")
    error, covered, converged = map(np.array, zip(*found, strict=True))
    print(f"\n{converged.sum()} of {SETS} converged; one that did not counts as not covered")
    for place, name in enumerate(reference_fit.species.values):
        own = error[:, place]
        print(
            f"| {name} | {np.median(own):+.1%} | {np.median(abs(own)):.1%} "
            f"| {own.min():+.0%} to {own.max():+.0%} "
            f"| {covered[converged, place].sum()} of {SETS} |"
        )
    assert (abs(np.median(error, axis=0)) < 0.05).all()
    assert ((covered & converged[:, None]).mean(0) >= 0.85).all()


@pytest.mark.parametrize("name", ["reference-2014", "random-walk-2015"])
def test_the_earlier_models_fit_their_simulated_data(name):
    source = hs.fit(hs.load_scenario(name, changes=hake.LIKELIHOOD_ALONE))
    error, _, converged = recover(source, seed=1)
    assert converged and (abs(error) < 0.3).all()


def test_the_sd_of_the_random_walks_is_recovered_by_laplace(tmp_path):
    scenario, truth = hs.simulate(hs.fit("random-walk-2015", uncertainty="normal"), seed=1)
    walks = [
        f"fleets.{coast}_offshore.selectivity.paradoxus.periods.walk" for coast in ("west", "south")
    ]
    changes = {f"{walk}.random_walk.integrate": True for walk in walks}
    changes |= {"parameters.walk_sd": {"value": 0.1, "estimate": True, "bounds": [0.001, 1]}}
    # The paper's weight of 0.1 would leave the walks almost unseen. These samples are independent.
    changes |= {"lengths.weight": 1}
    start, stages = time.perf_counter(), {}
    fit = hs.fit(
        hs.load_scenario(scenario, changes=changes),
        progress=lambda stage, *_: stages.update({stage: round(time.perf_counter() - start)}),
    )
    estimate, se = (
        fit[name].sel(parameter="parameters.walk_sd").item() for name in ("estimate", "se")
    )
    print(
        f"\n{estimate:.4f} ± {se:.4f} in {time.perf_counter() - start:.0f} s",
        stages,
        fit.sizes["parameter"],
        int(fit.integrated.sum()),
    )
    print((fit.spawning_biomass / truth.spawning_biomass - 1).values[:, -1])
    hs.save(fit, tmp_path / "fit.nc")
    assert fit.converged and abs(estimate - 0.05) < 2 * se < 0.05


def test_jittered_starts_agree_on_the_real_data(reference_fit):
    found = hs.diagnose(reference_fit, jitters=20, peels=0, profiles=[], self_tests=0)
    assert (abs(found.jitter_nll - reference_fit.nll.sum()) < 1e-3).sum() >= 18
