"""Means and quantiles of samples (om, replicate) whose models have weights, with their errors."""

import numpy as np


def replicate_weights(sample: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each model's weight, spread over its replicates (om, replicate) that have a value."""
    is_there = ~np.isnan(sample)
    spread = is_there * (weights / np.maximum(is_there.sum(1), 1))[:, None]
    return np.asarray(spread / spread.sum())


def _error_of_mean(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The models share each replicate's random numbers, so a replicate is the independent unit."""
    units = int(weights.any(0).sum())
    squares = ((deviations * weights).sum(-2) ** 2).sum(-1)
    return np.asarray(np.sqrt(squares * units / (units - 1)) if units > 1 else np.nan * squares)


def mean_and_error(sample: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    if np.isnan(sample).all():
        return np.nan, np.nan
    spread, values = replicate_weights(sample, weights), np.nan_to_num(sample)
    mean = float((spread * values).sum() / spread.sum())
    # An event that no replicate met may still have a probability of about 1/n.
    return mean, float(
        np.maximum(_error_of_mean(values - mean, spread), 1 / (spread.any(0).sum() + 1))
    )


def mixed_quantiles(sample: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Hazen's quantiles."""
    if np.isnan(sample).all():
        return np.full(len(levels), np.nan)
    return np.interp(levels, *_distribution(sample, replicate_weights(sample, weights)))


def quantiles_and_errors(sample: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The same, and their errors by Woodruff's method."""
    if np.isnan(sample).all():
        return np.full((2, len(levels)), np.nan)
    spread = replicate_weights(sample, weights)
    below, values = _distribution(sample, spread)
    found = np.interp(levels, below, values)
    is_below = sample <= found[:, None, None]
    margin = 1.96 * _error_of_mean(
        is_below - (is_below * spread).sum((1, 2), keepdims=True), spread
    )
    low, high = (np.interp(levels + sign * margin, below, values) for sign in (-1, 1))
    return np.array([found, np.where(np.isnan(margin), np.nan, (high - low) / (2 * 1.96))])


def _distribution(sample: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability below each value, and the values in order."""
    order = np.argsort(sample[spread > 0])
    values, masses = sample[spread > 0][order], spread[spread > 0][order]
    return np.cumsum(masses) - masses / 2, values
