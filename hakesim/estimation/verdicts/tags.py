"""Whether the recaptures of tags vary as their likelihood says."""

import numpy as np
import xarray as xr

from hakesim.estimation.verdicts.status import PASS, WARN, Verdict

# Recaptures. In a cell that expects fewer, a residual is mostly its own random part.
LEAST_EXPECTED = 1.0
_LEAST_CELLS, _MOST_VARIANCE = 10, 1.5


def tag_residuals(fit: xr.Dataset) -> Verdict:
    """By cell, and by each year's recaptures of a year's releases, which shared errors inflate."""
    residuals = fit.residual_tags.values[fit.tags_predicted.values >= LEAST_EXPECTED]
    if len(residuals) < _LEAST_CELLS:
        return WARN, "Too few recaptures are expected to judge their fit. Use wider groups."
    sums = fit[["tags_observed", "tags_predicted", "tags_variance"]].sum(
        ["release_region", "region", "tag_group"]
    )
    squares = (sums.tags_observed - sums.tags_predicted) ** 2 / sums.tags_variance
    shared = float(squares.where(sums.tags_predicted >= LEAST_EXPECTED).mean())
    text = (
        f"Quantile residuals have mean {residuals.mean():z.2f} and sd {residuals.std():.2f}. "
        "Summed "
        f"over regions and groups, recaptures have {shared:.1f} times the variance expected."
    )
    if abs(np.mean(residuals)) < 0.2 and max(residuals.var(), shared) < _MOST_VARIANCE:
        return PASS, text
    return WARN, (
        f"{text} They should be near 0, 1 and 1, so the intervals may be too narrow. Review the "
        "mixing period and the reporting rates, use the negative binomial, or lower tags.weight."
    )
