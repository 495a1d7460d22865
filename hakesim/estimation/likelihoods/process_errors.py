"""The terms of recruitment residuals, random walks, deviations and errors in the catches."""

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.model import Model
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ZERO

_MEAN_SD = 1e-3  # so small that residuals which are to sum to zero do


def _normal_nll(error: Array, sd: Array, counts_sd: np.ndarray) -> Array:
    """ε² / 2σ², and ln σ where it `counts_sd`. That is a constant unless σ is estimated."""
    return (error / sd) ** 2 / 2 + namespace(sd).log(sd) * counts_sd


def recruitment_nll(model: Model, values: Values) -> Array:
    """w Σ ς² / 2σR² for each species, and w Σ ln σR where σR is estimated."""
    plan = model.recruitment
    residual, sd = values[plan.residual], plan.yearly_sd(values)
    xp, is_estimated = namespace(sd), values.varies[plan.sd_by_year]
    nll = _normal_nll(residual, sd, is_estimated & values.varies[plan.residual]).sum(-2)
    if plan.regional.any():
        # Normals with one correlation between every pair.
        standard, correlation = values[plan.regional] / sd[..., None], plan.region_correlation
        shared = correlation / (1 + ((plan.regional != ZERO).sum(-1).clip(1) - 1) * correlation)
        squares = ((standard**2).sum(-1) - shared * standard.sum(-1) ** 2) / (1 - correlation)
        normalising = xp.log(sd) * is_estimated * values.varies[plan.regional].sum(-1)
        nll = nll + (squares / 2 + normalising).sum(-2)
    if plan.early.any():
        counts_sd = values.varies[plan.early_sd] & values.varies[plan.early]
        nll = nll + _normal_nll(values[plan.early], values[plan.early_sd], counts_sd).sum(-1)
    return nll * plan.weight


def zero_sum_nll(model: Model, values: Values) -> Array:
    """Of the recruitment residuals that are to sum to zero, in the years that still have any."""
    plan = model.recruitment
    xp = namespace(values.current, plan.has_residual)
    early = np.ones((len(plan.sums_to_zero) - len(plan.residual), len(plan.sd)))
    counted = plan.sums_to_zero * xp.concatenate([early, plan.has_residual])
    mean = (values[plan.all_residuals] * counted).sum(-2) / xp.maximum(counted.sum(0), 1)
    return ((mean / _MEAN_SD) ** 2).sum(-1) / 2


def deviation_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ² of the parameters' own deviations, and Σ ln σ where it is estimated."""
    steps, sd = model.deviations, values[model.deviations.sd]
    counts_sd = values.varies[steps.sd] & values.varies[steps.after]
    return _normal_nll(values[steps.after] - values[steps.before], sd, counts_sd).sum(-1)


def random_walk_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ_RW², and Σ ln σ_RW where it is estimated."""
    walks = model.selectivity.walks
    xp, sd = namespace(values.current), values[walks.sd]
    steps = xp.log(values[walks.after] / values[walks.before])
    return _normal_nll(steps, sd, values.varies[walks.sd]).sum(-1)


def catch_error_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ². A catch that pools species has one error for them all."""
    removals = model.removals
    sharing = np.where(removals.pooled, (removals.errors != ZERO).sum(1, keepdims=True).clip(1), 1)
    return ((values[removals.errors] / removals.error_sd) ** 2 / sharing).sum((-3, -2, -1)) / 2


def movement_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ² of the yearly deviations in movement, and Σ ln σ where it is estimated."""
    plan = model.movement
    sd = values[plan.deviation_sd][..., None, :, :]
    counts_sd = values.varies[plan.deviation_sd] & values.varies[plan.deviations]
    return _normal_nll(values[plan.deviations], sd, counts_sd).sum((-3, -2, -1))
