"""The posterior density of an assessment's parameters.

A parameter with no prior is uniform between its bounds, on its scale of estimation.
"""

from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year, recruits_on_curve, run_history
from hakesim.population.model import Rates

_SLOPE_POWER = {"linear": 0, "log": 1, "inverse_square": 3}
_CLEAR_SD = 3  # an anchored residual is this far from its bounds, in sd of recruitment


def log_rescaling(assessment: Assessment, working: Array) -> Array:
    """A prior is a density of the value or its logarithm, whatever the scale of estimation."""
    parameters, priors = assessment.model.parameters, assessment.priors
    on_log = np.isin(parameters.nodes, priors.nodes[priors.on_log])
    has_prior = np.isin(parameters.nodes, np.r_[priors.nodes, priors.shaped.nodes])
    xp, value = namespace(working), parameters.natural(working)
    # On each scale, the value's slope is proportional to a power of the value.
    power = np.array([_SLOPE_POWER[scale] for scale in parameters.scales], int) * has_prior - on_log
    return (power * xp.log(xp.where(power != 0, value, 1.0))).sum(-1)


@dataclass(frozen=True)
class Anchored:
    """The same posterior, with recruitment residuals measured from fixed shares of R0.

    Measured from the stock-recruit curve, an early residual changes every later recruitment, and
    in a hard-fished stock that change grows. From these *anchors* it changes one cohort. The map
    between the two is triangular, with a Jacobian of 1.
    """

    assessment: Assessment
    is_anchored: np.ndarray  # year, species
    anchors: Array  # year, species: the curve's recruitment over R0, at the best fit

    @classmethod
    def at(cls, assessment: Assessment, point: np.ndarray) -> Self:
        """Both kinds of residual are the same at `point`."""
        model, plan = assessment.model, assessment.model.recruitment
        rates = model.rates(point[None])
        on_curve = recruits_on_curve(model, rates, run_history(model, rates)[0])[0]
        room = np.zeros(len(model.parameters.stated))
        room[model.parameters.nodes] = np.minimum(
            point - assessment.lower, assessment.upper - point
        )
        sd = plan.yearly_sd(model.parameters.values(point))
        # A constraint on their sum is simple only from the curve.
        is_summed = plan.sums_to_zero.any(0) | ("mean residual" in assessment.penalties.weights)
        is_anchored = (room[plan.residual] > _CLEAR_SD * sd) & ~is_summed
        anchors = on_curve / np.ravel(rates.stock_recruit.unfished_recruitment)
        return cls(assessment, is_anchored, anchors)

    @property
    def _places(self) -> np.ndarray:
        """Of the anchored residuals, among the parameters."""
        model = self.assessment.model
        residuals = model.recruitment.residual[self.is_anchored]
        return np.nonzero(residuals[:, None] == model.parameters.nodes)[1]

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """An anchored residual has none: the density is zero beyond those of the true one."""
        lower, upper = self.assessment.lower.copy(), self.assessment.upper.copy()
        lower[self._places], upper[self._places] = -np.inf, np.inf
        return lower, upper

    def run(self, point: Array) -> tuple[Array, Rates, Year, Array]:
        """The parameters on their working scales, their rates, the history and its survivors."""
        model = self.assessment.model
        rates = model.rates(point)
        if not self.is_anchored.any():
            return point, rates, *run_history(model, rates)
        anchors = self.anchors * rates.stock_recruit.unfished_recruitment
        history, survivors = run_history(model, rates, anchors * self.is_anchored)
        shift = jnp.log((anchors / recruits_on_curve(model, rates, history))[self.is_anchored])
        working = point.at[self._places].add(shift)
        return working, rates._replace(values=model.parameters.values(working)), history, survivors

    def log_density(self, point: Array) -> Array:
        """Up to a constant."""
        assessment, (working, rates, history, survivors) = self.assessment, self.run(point)
        is_within = ((working >= assessment.lower) & (working <= assessment.upper))[self._places]
        found = log_rescaling(assessment, point) - assessment.scored(rates, history, survivors).nll
        return found + jnp.where(is_within.all(), 0.0, -np.inf)
