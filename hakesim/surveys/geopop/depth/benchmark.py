"""The factors that make a survey's expected catches add up to those that it made.

A mean rests on the upper tail of the random effects, which the likelihood hardly sees. Its error
grows with their variance, so the factor is found at two: that at the hauls, and that far from them.
"""

from typing import NamedTuple

import numpy as np

_POOLED_SIZES = 0.15  # the sd of the window over classes, as a share of their span
_TINY = 1e-300


class Benchmark(NamedTuple):
    """The factor and variance by class near the hauls, and what each is far from them."""

    factor: np.ndarray
    variance: np.ndarray
    far_ratio: float
    far_variance: np.ndarray

    def remoteness(self, variance: np.ndarray) -> np.ndarray:
        """From 0 at the hauls to 1 far from them."""
        way = (variance - self.variance) / np.maximum(self.far_variance - self.variance, 1e-6)
        return np.asarray(way.clip(0, 1))

    def at(self, variance: np.ndarray) -> np.ndarray:
        return np.asarray(self.factor * self.far_ratio ** self.remoteness(variance))


def benchmark(
    catch: np.ndarray, expected: list[np.ndarray], variances: list[np.ndarray], sizes: np.ndarray
) -> Benchmark:
    """From the model's catches (haul, class) and variances, as fitted and as if far away.

    Neighbouring classes are pooled. With no hauls in use, the factors are 1.
    """
    ones = np.ones(len(sizes))
    if not expected[0].any():
        return Benchmark(ones, ones, 1.0, ones)
    window = np.exp(-(((sizes - sizes.T) / (_POOLED_SIZES * np.ptp(sizes) or 1)) ** 2) / 2)

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.asarray(window @ values.sum(0) + _TINY)

    near, far = (pooled(e * v) / pooled(e) for e, v in zip(expected, variances, strict=True))
    tilted = Benchmark(ones, near, expected[0].sum() / expected[1].sum(), far)
    due = expected[0] * tilted.at(variances[0])
    factor = pooled(catch) / pooled(due)
    return tilted._replace(factor=factor * catch.sum() / (factor @ due.sum(0) + _TINY))
