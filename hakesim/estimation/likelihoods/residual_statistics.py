"""Quantile residuals of counts, and the test for runs in a series of residuals."""

from math import comb
from typing import Any

import numpy as np
from scipy import stats

RUNS_TEST = "probability of so few runs of one sign"


def quantile_residuals(law: Any, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normal if the counts follow this SciPy distribution. Ties are broken at random."""
    level = law.cdf(counts) - rng.random(counts.shape) * law.pmf(counts)
    return np.asarray(stats.norm.ppf(np.clip(level, 1e-12, 1 - 1e-12)))


def one_step_ahead(
    observed: np.ndarray,
    predicted: np.ndarray,
    size: int,
    effective: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Quantile residuals of each cell given those before it: standard normal if the model holds.

    Each count is binomial given the fish that remain, or beta-binomial if the effective size is
    below the real one. Cells with no fish left to place, and the last, have no residual.
    """
    counts = np.diff(np.round(np.cumsum(observed) * size), prepend=0)
    remaining = size - np.cumsum(counts) + counts
    later = np.cumsum(predicted[::-1])[::-1]
    counts, remaining, share, later = counts[:-1], remaining[:-1], predicted[:-1], later[1:]
    if effective < size - 1e-6 and size > 1:
        concentration = size * max(effective - 1, 1e-3) / (size - effective)
        law = stats.betabinom(remaining, concentration * share, concentration * later)
    else:
        law = stats.binom(remaining, share / (share + later))
    residuals = quantile_residuals(law, counts, rng)
    return np.append(np.where(remaining > 0, residuals, np.nan), np.nan)


def runs_test(residuals: np.ndarray) -> float:
    """The exact probability of so few runs of one sign by chance, or NaN if one sign is absent."""
    signs = np.sign(residuals[np.isfinite(residuals) & (residuals != 0)])
    above, below = int((signs > 0).sum()), int((signs < 0).sum())
    if not above or not below:
        return np.nan

    def orders(runs: int) -> int:
        few, many = runs // 2, (runs + 1) // 2
        return sum(
            comb(above - 1, a - 1) * comb(below - 1, b - 1) for a, b in ((few, many), (many, few))
        )

    observed = 1 + np.count_nonzero(np.diff(signs))
    return sum(map(orders, range(2, observed + 1))) / comb(above + below, above)
