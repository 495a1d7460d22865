import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import hakesim as hs


def test_statistics_against_a_worked_example(toy_runs):
    runs = toy_runs.isel(procedure=[1], replicate=[0, 1, 2], year=[0, 1, 2]).copy(deep=True)
    runs.spawning_biomass[0, 0, :, :, 0] = [[50, 20, 40], [50, 60, 70], [90, 35, 80]]
    runs.unfished_spawning_biomass[:] = 100
    runs.spawning_biomass_msy[:] = 35
    runs.tac[:] = [10, 14, 12]
    runs.catch[:] = 2
    runs.catch_shortfall[0, 0, 0, 1] = 3
    runs.cpue[:] = 3 * runs.recent_cpue[0]
    scores = hs.performance(runs).sel(quantile=0.5, fleet="trawl").squeeze()
    expected = {
        "final_depletion": 0.7,
        "final_relative_to_msy": 2,
        "lowest_spawning_biomass": 35,
        "lowest_depletion": 0.35,
        "risk": 1 / 3,
        "mean_catch": 6,
        "tac_variation": 3 / 12,
        "shortfall_probability": 1 / 3,
        "relative_cpue": 3,
    }
    assert {name: scores[name].item() for name in expected} == pytest.approx(expected)
    np.testing.assert_allclose(hs.performance(runs, [0, 1]).final_depletion.squeeze(), [0.4, 0.8])


def mixture(toy_runs, seed, replicates=400):
    """Two models whose final biomass is normal, and shares most of its noise."""
    random = np.random.default_rng(seed)
    runs = toy_runs.isel(om=[0, 0], procedure=[0], replicate=[0] * replicates, year=[0, 1])
    noise = random.standard_normal(replicates) + 0.3 * random.standard_normal((2, replicates))
    biomass = runs.spawning_biomass.copy()
    biomass[:] = (np.array([[40], [60]]) + 10 * noise)[:, None, :, None, None]
    labels = {"om": ["a", "b"], "weight": ("om", [0.8, 0.2]), "replicate": range(replicates)}
    fixed = 0 * runs.unfished_spawning_biomass + 100
    return runs.assign(spawning_biomass=biomass, unfished_spawning_biomass=fixed).assign_coords(
        labels
    )


def test_pooled_statistics_and_their_monte_carlo_errors(toy_runs):
    names = ["risk", "final_depletion", "risk_mc_error", "final_depletion_mc_error"]
    each = [
        hs.performance(mixture(toy_runs, seed), [0.5], pooled=True)[names] for seed in range(60)
    ]
    scores, sd = xr.concat(each, "seed").squeeze(), 10 * np.hypot(1, 0.3)

    def below(biomass):
        return 0.8 * norm.cdf(biomass, 40, sd) + 0.2 * norm.cdf(biomass, 60, sd)

    assert scores.risk.mean() == pytest.approx(below(30), abs=0.006)
    assert below(100 * scores.final_depletion.mean()) == pytest.approx(0.5, abs=0.01)
    for name in names[:2]:
        assert scores[f"{name}_mc_error"].mean() == pytest.approx(
            scores[name].std().item(), rel=0.25
        )


def test_a_users_statistics_and_paired_differences(toy_runs):
    added = {
        "first": lambda runs: runs.spawning_biomass.isel(year=1, species=0),
        "fished": lambda runs: (runs.tac > 0).any("year"),
    }
    scores = hs.performance(toy_runs, [0.5], statistics=added, relative_to="none").squeeze()
    gap = added["first"](toy_runs).squeeze().diff("procedure").median()
    assert scores["first"].values == pytest.approx([0, gap.item()])
    assert scores.fished.values == pytest.approx([0, 1]) and scores.first_mc_error[1] > 0
    with pytest.raises(hs.InputError, match="over `replicate`"):
        hs.performance(toy_runs, statistics={"flat": lambda runs: runs.tac.mean()})
