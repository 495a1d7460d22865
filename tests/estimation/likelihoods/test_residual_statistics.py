from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from hakesim.estimation.likelihoods.residual_statistics import one_step_ahead, runs_test


def test_the_runs_test_matches_enumeration():
    signs = np.array([1, 1, 1, -1, -1, 1, -1])
    runs = [1 + np.count_nonzero(np.diff(order)) for order in set(permutations(signs))]
    assert runs_test(signs * 0.3) == pytest.approx(np.mean(np.array(runs) <= 4))


@pytest.mark.parametrize("concentration", [None, 20])
def test_one_step_ahead_residuals_are_independent_standard_normals(concentration):
    rng, shares, size = np.random.default_rng(2), np.array([0.02, 0.3, 0.4, 0.08, 0.2]), 60
    effective = size * (1 + concentration) / (size + concentration) if concentration else size
    drawn = rng.dirichlet(concentration * shares, 600) if concentration else [shares] * 600
    residuals = np.array(
        [
            one_step_ahead(rng.multinomial(size, p) / size, shares, size, effective, rng)
            for p in drawn
        ]
    )[:, :-1]
    assert stats.kstest(residuals.ravel(), "norm", nan_policy="omit").pvalue > 0.01
    assert abs(np.corrcoef(residuals[:, 1], residuals[:, 2])[0, 1]) < 0.1
