"""Beta and gamma priors, and soft bounds, as cases of one penalty."""

import math
from typing import Any, NamedTuple

import numpy as np

from hakesim.scenario.schema.parameter import Parameter

_MARGIN = 1e-4  # keeps a beta finite on its bounds
_SOFT_POWER = 1e-3


class PowerPenalty(NamedTuple):
    """rate x - a ln(x - lower) - b ln(upper - x) + constant, for numbers or arrays."""

    lower: Any
    upper: Any
    a: Any
    b: Any
    rate: Any = 0.0
    constant: Any = 0.0

    def nll(self, value: Any, xp: Any = np) -> Any:
        above, below = value - self.lower, xp.where(self.b == 0, 1.0, self.upper - value)
        return self.rate * value - self.a * xp.log(above) - self.b * xp.log(below) + self.constant


def beta(bounds: tuple[float, float], a: float, b: float, zero_at: float) -> PowerPenalty:
    penalty = PowerPenalty(bounds[0] - _MARGIN, bounds[1] + _MARGIN, a, b)
    return penalty._replace(constant=-float(penalty.nll(zero_at)))


def soft_bounds(bounds: tuple[float, float]) -> PowerPenalty:
    """So weak that it only keeps a parameter which the data leave free off its bounds."""
    return beta(bounds, _SOFT_POWER, _SOFT_POWER, sum(bounds) / 2)


def shaped_prior(spec: Parameter) -> PowerPenalty:
    """The beta or gamma with the prior's mean and sd."""
    assert spec.prior
    mean, sd, (lower, upper) = spec.prior.centre, spec.prior.sd, spec.limits
    if spec.prior.form == "gamma":
        shape, rate = (mean / sd) ** 2, mean / sd**2
        constant = math.lgamma(shape) - shape * math.log(rate)
        return PowerPenalty(0.0, 0.0, shape - 1, 0.0, rate, constant)
    total, share = (mean - lower) * (upper - mean) / sd**2 - 1, (mean - lower) / (upper - lower)
    return beta(spec.limits, total * share - 1, total * (1 - share) - 1, mean)
