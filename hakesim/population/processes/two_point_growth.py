"""Mean length and its spread, for growth through the lengths at two ages."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.parameters import Values, nodes_by_sex
from hakesim.scenario.parameter_graph import ONE, ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.biology import TwoPointGrowth
from hakesim.scenario.schema.structure import Lengths

_PARAMETERS = ("young_length", "old_length", "rate", "richards", "young_spread", "old_spread")
_NEVER = 1e6  # the age at which the asymptote is reached
_UNUSED = TwoPointGrowth.model_construct(
    young_age=0.0, old_age=1.0, spread="cv", spread_by="age", length_at_birth=1.0
)


@dataclass(frozen=True)
class TwoPointPlan:
    """Arrays are over species × sex × 1, unless they say otherwise."""

    applies: np.ndarray
    curve: dict[str, np.ndarray]  # nodes
    young_age: Array
    old_age: Array
    length_at_birth: Array
    is_cv: np.ndarray
    spreads_by_length: np.ndarray
    added_sd: Array
    plus_share: Array  # how far the plus group's mean length lies towards the asymptote
    plus_weights: Array  # species, sex, year in the plus group: of its fish, if they grow on

    def asymptote(self, values: Values) -> Array:
        """L∞, to the power of any Richards parameter."""
        young, old, rate, power = (values[self.curve[key]] for key in _PARAMETERS[:4])
        grown = -namespace(rate, self.old_age).expm1(-rate * (self.old_age - self.young_age))
        return young**power + (old**power - young**power) / grown

    def evaluate(
        self, values: Values, ages: np.ndarray, timings: np.ndarray
    ) -> tuple[Array, Array]:
        """The mean and the sd of length: ..., timing, species, sex, age."""
        xp = namespace(values.current, self.old_age)
        young, old, rate, power, young_spread, old_spread = (
            values[self.curve[key]][..., None, :, :, :] for key in _PARAMETERS
        )
        limit, elapsed = self.asymptote(values)[..., None, :, :, :], timings[:, None, None, None]

        def after(length: Array, years: Array) -> Array:
            grown = limit + (length**power - limit) * xp.exp(-rate * years)
            return xp.maximum(grown, 1e-12) ** (1 / power)

        age, oldest = ages + elapsed, after(young, ages[-1] - self.young_age)
        later = after(oldest, np.arange(self.plus_weights.shape[-1]))
        plus = (later * self.plus_weights).sum(-1, keepdims=True)
        plus = plus + self.plus_share * (xp.maximum(limit, 1e-12) ** (1 / power) - plus)
        linear = self.length_at_birth + (young - self.length_at_birth) * (
            age / xp.maximum(self.young_age, 1e-9)
        )
        mean = xp.where(
            age < self.young_age, linear, after(young, xp.maximum(age - self.young_age, 0))
        )
        mean = xp.where(ages == ages[-1], after(plus, elapsed), mean)

        last = xp.minimum(self.old_age, ages[-1])
        by_length = (mean - young) / xp.where(self.spreads_by_length, old - young, 1.0)
        by_age = (age - self.young_age) / (last - self.young_age)
        progress = xp.where(self.spreads_by_length, by_length, by_age)
        progress = xp.where(age < self.young_age, 0.0, xp.where(age >= last, 1.0, progress))
        spread = young_spread + (old_spread - young_spread) * progress
        return mean, spread * xp.where(self.is_cv, mean, 1.0) + self.added_sd


def plan_two_point(settings: Settings, graph: ParameterGraph, grid: Lengths) -> TwoPointPlan | None:
    stated = [[s.growth.get(g) for g in settings.model.sexes] for s in settings.species.values()]
    applies = np.array([[[isinstance(each, TwoPointGrowth)] for each in own] for own in stated])
    if not applies.any():
        return None
    growths = [[x if isinstance(x, TwoPointGrowth) else _UNUSED for x in own] for own in stated]

    def each(value: Any, kind: type = float) -> np.ndarray:
        found: np.ndarray = np.array(
            [[value(growth) for growth in own] for own in growths], dtype=kind
        )
        return found.reshape(*applies.shape[:2], -1)

    max_age = settings.model.max_age
    years = np.arange(2 * max_age + 1)

    def weights(growth: TwoPointGrowth, form: str, last: int) -> np.ndarray:
        own = np.exp(-growth.plus_group_decay * years)
        own *= years <= (last if growth.plus_group == form else 0)
        return np.asarray(own / own.sum())

    return TwoPointPlan(
        applies=applies,
        curve={
            key: np.where(applies, nodes_by_sex(settings, graph, f"growth.{{sex}}.{key}", ONE), ONE)
            for key in _PARAMETERS
        },
        young_age=each(lambda g: g.young_age),
        old_age=each(lambda g: g.old_age or _NEVER),
        length_at_birth=each(
            lambda g: grid.boundaries[0] if g.length_at_birth is None else g.length_at_birth
        ),
        is_cv=each(lambda g: g.spread == "cv", bool),
        spreads_by_length=each(lambda g: g.spread_by == "length", bool),
        added_sd=each(lambda g: g.added_sd),
        plus_share=each(lambda g: weights(g, "linear", max_age) @ years / max_age),
        plus_weights=each(lambda g: weights(g, "decay", 2 * max_age)),
    )
