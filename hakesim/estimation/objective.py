"""The objective with its exact derivatives, compiled by JAX."""

import jax
import jax.numpy as jnp
import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.compiled import compiled
from hakesim.estimation.optimiser import Problem
from hakesim.population.arrays import Array


def _nll_and_reported(assessment: Assessment, working: Array) -> tuple[Array, dict[str, Array]]:
    evaluation = assessment.evaluate(working)
    log_biomass = jnp.log(evaluation.history.spawning_biomass)
    unfished = evaluation.rates.stock_recruit.unfished_spawning_biomass
    return evaluation.nll, {
        "spawning_biomass": log_biomass,
        "depletion": log_biomass - jnp.log(unfished),
        "recruitment": jnp.log(evaluation.history.recruitment),
        "estimate": assessment.model.parameters.natural(working),
    }


def _value_and_gradient(assessment: Assessment, working: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda point: assessment.evaluate(point).nll)(working)


def _second_order(assessment: Assessment, working: Array) -> tuple[Array, dict[str, Array]]:
    gradient = jax.grad(lambda point: _nll_and_reported(assessment, point), has_aux=True)
    return jax.jacfwd(gradient)(working)


class Objective:
    def __init__(self, assessment: Assessment) -> None:
        self._second_order = compiled(_second_order, assessment)
        self.problem = Problem(
            compiled(_value_and_gradient, assessment),
            lambda point: self._second_order(point)[0],
            assessment.lower,
            assessment.upper,
        )

    def sensitivities(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Jacobians of the estimates, and of the logarithms of the reported series."""
        return dict(self._second_order(point)[1])
