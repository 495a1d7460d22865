"""An extended assessment as a function of its parameters and of one replicate's data together.

Whatever differs between replicates or years follows the parameters in one vector. So the
assessment is compiled once, and each lane of the compiled code can hold another replicate.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.compiled.functions import compiled_over_points
from hakesim.estimation.optimisation.newton import Problem
from hakesim.population.arrays import Array
from hakesim.population.history import run_history

_MOST_POINTS = 256  # in one call, since each has a copy of its data
SCHEDULES = ("has_residual", "taper", "bias_ramp")


def _holder(assessment: Assessment, owner: str) -> Any:
    return assessment.data.get(owner) or getattr(assessment.model, owner)


@dataclass(frozen=True)
class _Template:
    assessment: Assessment
    rows: dict[tuple[str, str], np.ndarray]  # by owner and field: those that the data replace

    def filled(self, packed: Array) -> Assessment:
        assessment, used, changed = self.assessment, len(self.assessment.start), dict[str, Any]()
        for (owner, name), rows in self.rows.items():
            whole = getattr(_holder(assessment, owner), name)
            size = len(rows) * int(np.prod(whole.shape[1:]))
            new = packed[used : used + size].reshape(len(rows), *whole.shape[1:])
            used += size
            place = np.full(len(whole), -1)
            place[rows] = np.arange(len(rows))
            is_new = (place >= 0).reshape(-1, *[1] * (whole.ndim - 1))
            own = changed.get(owner, _holder(assessment, owner))
            changed[owner] = replace(own, **{name: jnp.where(is_new, new[place.clip(0)], whole)})
        data = {name: changed.pop(name, each) for name, each in assessment.data.items()}
        return replace(assessment, data=data, model=replace(assessment.model, **changed))


def _value_and_gradient(template: _Template, packed: Array) -> tuple[Array, Array]:
    assessment = template.filled(packed)
    working = packed[: len(assessment.start)]
    return jax.value_and_grad(lambda point: assessment.evaluate(point).nll)(working)


def _curvature(template: _Template, packed: Array) -> Array:
    """The Hessian times the direction that follows the data."""
    assessment, size = template.filled(packed), len(template.assessment.start)
    gradient = jax.grad(lambda point: assessment.evaluate(point).nll)
    return jax.jvp(gradient, (packed[:size],), (packed[-size:],))[1]


def _history(template: _Template, packed: Array) -> tuple[Array, Array, Array]:
    model = template.filled(packed).model
    history = run_history(model, model.rates(packed[: len(template.assessment.start)]))[0]
    return history.numbers, history.spawning_biomass, history.fished_proportion


class PackedObjective:
    """`rows` are those of each array that a replicate's data replace, by owner and field."""

    def __init__(self, assessment: Assessment, rows: dict[tuple[str, str], np.ndarray]) -> None:
        self.rows = {key: each for key, each in rows.items() if len(each)}
        template = _Template(replace(assessment, model=assessment.model.precomputed()), self.rows)
        sizes = (
            getattr(_holder(assessment, owner), name)[own].size
            for (owner, name), own in self.rows.items()
        )
        shape = (len(assessment.start) + sum(sizes),)
        self._template, self._size = template, shape[0]
        self._gradient = compiled_over_points(_value_and_gradient, template, shape)
        self._history = compiled_over_points(_history, template, shape)

    def pack(self, given: dict[tuple[str, str], np.ndarray], count: int) -> np.ndarray:
        """A row for each replicate, from arrays over replicate or 1, and then `rows`."""
        flat = (given[key].reshape(len(given[key]), -1) for key in self.rows)
        return np.hstack([np.broadcast_to(each, (count, each.shape[1])) for each in flat])

    def __call__(
        self, data: np.ndarray, points: np.ndarray, replicates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            self._gradient(
                np.hstack([points[n : n + _MOST_POINTS], data[replicates[n : n + _MOST_POINTS]]])
            )
            for n in range(0, len(points), _MOST_POINTS)
        ]
        values, gradients = map(np.concatenate, zip(*parts, strict=True))
        return values, gradients

    def problem(self, data: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Problem:
        """That of one replicate, with an exact Hessian. This is compiled when it is first used."""
        products = compiled_over_points(_curvature, self._template, (self._size + len(lower),))

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            values, gradients = self._gradient(np.r_[point, data][None])
            return float(values[0]), gradients[0]

        def hessian(point: np.ndarray) -> np.ndarray:
            own = np.tile(np.r_[point, data], (len(point), 1))
            return np.asarray(products(np.hstack([own, np.eye(len(point))])))

        return Problem(value_and_gradient, hessian, lower, upper)

    def history(self, data: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each replicate's numbers, spawning biomass and fleets' F, by year."""
        return tuple(self._history(np.hstack([points, data])))
