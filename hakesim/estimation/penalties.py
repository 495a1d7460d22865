"""The terms of the objective that no observation enters: priors and penalties."""

from dataclasses import dataclass

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model
from hakesim.population.values import Values
from hakesim.scenario.parameter_graph import ParameterGraph

# A catch that the stock cannot yield is treated as if it had been observed with this log-scale sd.
CATCH_SD = 0.01


@dataclass(frozen=True)
class Priors:
    """Normal penalties, on the value or on its logarithm, for estimated parameters."""

    nodes: np.ndarray
    on_log: np.ndarray
    centre: Array
    sd: Array

    def nll(self, values: Values) -> Array:
        value = values[self.nodes]
        xp = namespace(value, self.centre)
        value = xp.where(self.on_log, xp.log(xp.where(self.on_log, value, 1.0)), value)
        return (((value - self.centre) / self.sd) ** 2).sum(-1) / 2


def collect_priors(graph: ParameterGraph) -> Priors:
    priors = {name: prior for name in graph.estimated() if (prior := graph.stated[name].prior)}
    return Priors(
        nodes=np.array([graph.named[name] for name in priors], dtype=int),
        on_log=np.array([prior.median is not None for prior in priors.values()], dtype=bool),
        centre=np.array([np.log(p.median) if p.median else p.centre for p in priors.values()]),
        sd=np.array([prior.sd for prior in priors.values()], dtype=float),
    )


def recruitment_nll(model: Model, values: Values) -> Array:
    """Σ ς² / 2σR² for each species, and Σ ln σR where σR is estimated."""
    plan = model.recruitment
    residual, sd = values[plan.residual], plan.yearly_sd(values)
    normalising = namespace(sd).log(sd) * values.varies[plan.sd]
    return ((residual / sd) ** 2 / 2 + normalising * plan.has_residual).sum(-2)


def shortfall_nll(model: Model, history: Year) -> Array:
    """Zero while every recorded catch can be taken, and rising steeply once one cannot."""
    recorded = model.removals.catch.sum(-1) + 1e-6
    taken = history.catch.sum(-1) + 1e-6
    return ((namespace(taken).log(taken / recorded) / CATCH_SD) ** 2).sum((-2, -1)) / 2
