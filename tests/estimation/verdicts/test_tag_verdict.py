"""The verdict on tags' residuals, on simulated counts whose misfit is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from hakesim.estimation.verdicts.tags import tag_residuals

DIMS = ("release_year", "liberty", "release_region", "region", "tag_group")


def share_warned(cohorts, regions, true_mean=20.0, shared_sd=0.0):
    random, shape, warned = np.random.default_rng(1), (cohorts, 2, 1, regions, 1), 0
    for _ in range(100):
        shared = random.lognormal(-(shared_sd**2) / 2, shared_sd, (cohorts, 2, 1, 1, 1))
        counts = random.poisson(true_mean * shared, shape)
        quantiles = random.uniform(stats.poisson.cdf(counts - 1, 20), stats.poisson.cdf(counts, 20))
        cells = {
            "tags_observed": counts,
            "tags_predicted": np.full(shape, 20.0),
            "tags_variance": np.full(shape, 20.0),
            "residual_tags": stats.norm.ppf(quantiles),
        }
        status, text = tag_residuals(xr.Dataset({k: (DIMS, v) for k, v in cells.items()}))
        assert f"of {counts.size} cells" in text
        warned += status == "warn"
    return warned / 100


@pytest.mark.parametrize("cohorts, regions", [(3, 2), (40, 5)])
def test_a_true_model_is_seldom_warned_of_however_few_its_cells(cohorts, regions):
    assert share_warned(cohorts, regions) < 0.08


@pytest.mark.parametrize("fault", [{"true_mean": 22.0}, {"shared_sd": 0.12}])
def test_a_bias_or_an_error_that_regions_share_is_warned_of(fault):
    assert share_warned(40, 5, **fault) > 0.9
