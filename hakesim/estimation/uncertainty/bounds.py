"""Coordinates without bounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hakesim.population.arrays import Array, namespace, special


@dataclass(frozen=True)
class Bounds:
    """From *free* coordinates: by a logistic between two bounds, and a softplus beside one."""

    lower: Array  # with 0 in place of a missing bound
    upper: Array
    is_boxed: np.ndarray
    side: np.ndarray  # 1 above a lone lower bound, -1 below a lone upper one, and otherwise 0

    @classmethod
    def of(cls, lower: np.ndarray, upper: np.ndarray) -> Self:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        return cls(
            np.where(has_lower, lower, 0.0),
            np.where(has_upper, upper, 0.0),
            has_lower & has_upper,
            has_lower.astype(int) - has_upper,
        )

    def within(self, free: Array) -> Array:
        xp = namespace(free)
        between = self.lower + (self.upper - self.lower) * special(free).expit(free)
        beside = self.lower + self.upper + self.side * _softplus(free)
        return xp.where(self.is_boxed, between, xp.where(self.side != 0, beside, free))

    def log_slope(self, free: Array) -> Array:
        """Of each parameter's `within`, in size."""
        xp, rising = namespace(free), -_softplus(-free)
        width = xp.where(self.is_boxed, self.upper - self.lower, 1.0)
        return xp.where(self.is_boxed, xp.log(width) + 2 * rising - free, rising * (self.side != 0))

    def free(self, within: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # each formula is also worked out where it does not apply
            gap = self.side * (within - self.lower - self.upper)
            beside = gap + np.log(-np.expm1(-gap))
            between = np.log((within - self.lower) / (self.upper - within))
        return np.where(self.is_boxed, between, np.where(self.side != 0, beside, within))


def _softplus(x: Array) -> Array:
    xp = namespace(x)
    return xp.where(x > 0, x, 0.0) + xp.log1p(xp.exp(xp.where(x > 0, -x, x)))
