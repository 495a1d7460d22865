import numpy as np
import pytest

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
