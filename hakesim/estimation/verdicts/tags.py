"""Whether the recaptures of tags vary as their likelihood says."""

import numpy as np
import xarray as xr
from scipy import stats

from hakesim.estimation.verdicts.status import PASS, WARN, Verdict

# Recaptures. In a cell that expects fewer, a residual is mostly its own random part.
LEAST_EXPECTED = 1.0
_LEAST_CELLS, _MOST_MEAN, _MOST_VARIANCE = 10, 0.2, 1.5
_BY_CHANCE = 0.01


def tag_residuals(fit: xr.Dataset) -> Verdict:
    """By cell, and by each year's recaptures of a year's releases, which shared errors inflate."""
    residuals = fit.residual_tags.values[fit.tags_predicted.values >= LEAST_EXPECTED]
    if len(residuals) < _LEAST_CELLS:
        return WARN, "Too few recaptures are expected to judge their fit. Use wider groups."
    sums = fit[["tags_observed", "tags_predicted", "tags_variance"]].sum(
        ["release_region", "region", "tag_group"]
    )
    squares = (sums.tags_observed - sums.tags_predicted) ** 2 / sums.tags_variance
    shared = squares.values[sums.tags_predicted.values >= LEAST_EXPECTED]
    text = (
        f"The quantile residuals of {len(residuals):,} cells have mean {residuals.mean():z.2f} and "
        f"sd {residuals.std():.2f}. Summed over regions and groups, recaptures have "
        f"{shared.mean():.1f} times the variance expected."
    )
    is_biased = abs(residuals.mean()) > max(
        _MOST_MEAN, stats.norm.isf(_BY_CHANCE / 2) / np.sqrt(len(residuals))
    )
    if not (is_biased or _too_wide((residuals - residuals.mean()) ** 2) or _too_wide(shared)):
        return PASS, text
    return WARN, (
        f"{text} They should be near 0, 1 and 1, so the intervals may be too narrow. Review the "
        "mixing period and the reporting rates, use the negative binomial, or lower tags.weight."
    )


def _too_wide(squares: np.ndarray) -> bool:
    """By more than matters, and more than so few values would give by chance."""
    by_chance = stats.chi2.isf(_BY_CHANCE, len(squares)) / len(squares)
    return not squares.mean() < max(_MOST_VARIANCE, by_chance)
