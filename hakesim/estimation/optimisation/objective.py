"""The joint objective with its exact derivatives, compiled by JAX."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.compiled.functions import compiled, compiled_over_points
from hakesim.estimation.lanes.values import LANES
from hakesim.estimation.optimisation.newton import Problem
from hakesim.population.arrays import Array
from hakesim.population.reference_points.regional import regional_depletion, regional_spawners

_THREADS, _FEW_DIRECTIONS = 2, 100  # more are shared by threads, each with its own memory


def along(function: Callable[..., Any], directions: np.ndarray, point: np.ndarray) -> Any:
    """A compiled `function` of each direction (row) at one point."""
    if len(directions) <= _FEW_DIRECTIONS:
        return function(directions if len(directions) else 0 * point[None], point)
    part = LANES * -(-len(directions) // (LANES * _THREADS))
    with ThreadPoolExecutor(_THREADS) as pool:
        starts = range(0, len(directions), part)
        parts = pool.map(lambda first: function(directions[first : first + part], point), starts)
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)


def _nll_and_reported(assessment: Assessment, working: Array) -> tuple[Array, dict[str, Array]]:
    evaluation = assessment.evaluate(working)
    log_biomass = jnp.log(evaluation.history.spawning_biomass)
    unfished = evaluation.rates.stock_recruit.unfished_spawning_biomass
    reported = {
        "spawning_biomass": log_biomass,
        "depletion": log_biomass - jnp.log(unfished),
        "recruitment": jnp.log(evaluation.history.recruitment),
        "estimate": assessment.model.parameters.natural(working),
    }
    rates, history = evaluation.rates, evaluation.history
    if history.numbers.shape[-2] > 1:  # these may be zero, so they are not taken as logarithms
        reported |= {
            "regional_spawning_biomass": regional_spawners(rates, history),
            "regional_depletion": regional_depletion(rates, history),
            "movement": rates.dynamics.movement.matrices,
        }
    return evaluation.nll, reported


def value_and_gradient(assessment: Assessment, working: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda point: assessment.evaluate(point).nll)(working)


def _second_order(assessment: Assessment, direction: Array, working: Array) -> Any:
    gradient = jax.grad(lambda point: _nll_and_reported(assessment, point), has_aux=True)
    return jax.jvp(gradient, (working,), (direction,))[1]


class Objective:
    def __init__(self, assessment: Assessment) -> None:
        self.assessment = assessment = replace(assessment, model=assessment.model.precomputed())
        self._latest: tuple[bytes, Any] | None = None
        self.problem = Problem(
            compiled(value_and_gradient, assessment),
            self.hessian,
            assessment.lower,
            assessment.upper,
        )

    @cached_property
    def _second_order(self) -> Callable[..., Any]:
        return compiled_over_points(
            _second_order, self.assessment, self.assessment.start.shape, shared=1
        )

    def hessian(self, point: np.ndarray, rows: np.ndarray | slice | None = None) -> np.ndarray:
        if rows is None:
            return np.array(self._all_derivatives(point)[0])
        return np.asarray(self._derivatives(point, np.eye(len(point))[rows])[0])

    def sensitivities(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Jacobians of the estimates, of the stock's log series, and of any regional values."""
        reported = self._all_derivatives(point)[1]
        return {name: np.moveaxis(jacobian, 0, -1) for name, jacobian in reported.items()}

    def _all_derivatives(self, point: np.ndarray) -> Any:
        """The latest are kept, since a search ends where the standard errors are wanted."""
        if not (latest := self._latest) or latest[0] != point.tobytes():
            latest = self._latest = point.tobytes(), self._derivatives(point, np.eye(len(point)))
        return latest[1]

    def _derivatives(self, point: np.ndarray, directions: np.ndarray) -> Any:
        found = along(self._second_order, directions, point)
        return jax.tree.map(lambda each: each[: len(directions)], found)
