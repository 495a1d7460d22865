"""Natural mortality at age, from its parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.parameters import Values, nodes_by_sex
from hakesim.scenario.parameter_graph import ONE, ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.biology import Mortality

_FACTORS = ("mortality.sex_factor.{sex}", "mortality", "mortality.all_ages", "mortality.factor")


def old_age_weight(mortality: Any, ages: np.ndarray) -> np.ndarray:
    """How far each age's M lies from `young` towards `old`. Hyperbolic: M = α + β / (a + 1)."""
    if not isinstance(mortality, Mortality) or not mortality.ages:
        return np.zeros(len(ages))
    first, last = mortality.ages
    position = np.array([first, last, *np.clip(ages, first, last)], dtype=float)
    if mortality.form == "hyperbolic":
        position = 1 / (position + 1)
    return (position[2:] - position[0]) / (position[1] - position[0])


@dataclass(frozen=True)
class MortalityPlan:
    """A year axis has size 1, or else the history's years, `UNFISHED` and `FUTURE`."""

    ends: np.ndarray  # nodes: (young, old), species, 1, 1
    old_weight: Array  # species, 1, age
    factor: np.ndarray  # nodes: year, species, sex, 1
    knots: np.ndarray | None  # nodes: year, species, sex, knot, 1
    knot_weights: Array  # species, sex, knot, age
    lorenzen_weights: Array | None  # species, 1, age: of the ages at which M is as stated

    def evaluate(self, values: Values, lorenzen: Array | None) -> Array:
        """M (..., year, species, sex, age), given the shape of Lorenzen's curve."""
        young, old = values[self.ends[0]], values[self.ends[1]]
        mortality = young + (old - young) * self.old_weight
        if self.lorenzen_weights is not None:
            level = (lorenzen * self.lorenzen_weights).sum(-1, keepdims=True)
            xp = namespace(level)
            mortality = mortality * xp.where(level > 0, lorenzen / xp.where(level > 0, level, 1), 1)
        mortality = mortality[..., None, :, :, :] * values[self.factor]
        if self.knots is not None:
            mortality = mortality * (values[self.knots] * self.knot_weights).sum(-2)
        return mortality


def plan_mortality(settings: Settings, graph: ParameterGraph) -> MortalityPlan:
    model, stated = settings.model, [each.mortality for each in settings.species.values()]
    years = [*model.years, model.first_year, model.last_year + 1]
    if not any(
        name.split(".")[:3:2] == ["species", "mortality"] and graph.changes_by_year(name)
        for name in graph.stated
    ):
        years = years[-1:]

    def product(first: int, second: int) -> int:
        if ONE in (first, second):
            return second if first == ONE else first
        return graph.combine("*", first, second)

    factor = np.full((len(years), len(stated), len(model.sexes), 1), ONE)
    for key in _FACTORS:
        other = np.array([nodes_by_sex(settings, graph, key, ONE, year) for year in years])
        factor = np.vectorize(product, otypes=[int])(factor, other)

    by_sex = [[getattr(each, "sexes", {}).get(g) for g in model.sexes] for each in stated]
    count = max(len(x) if isinstance(x, dict) else 1 for own in by_sex for x in own)
    knots = np.full((*factor.shape[:3], count, 1), ONE)
    weights = np.zeros((*factor.shape[1:3], count, len(model.ages)))
    for s, g in np.ndindex(weights.shape[:2]):
        key, given = (
            f"species.{[*settings.species][s]}.mortality.sexes.{model.sexes[g]}",
            by_sex[s][g],
        )
        names = (
            {age: f"{key}.{age}" for age in sorted(given)} if isinstance(given, dict) else {0: key}
        )
        for k, name in enumerate(names.values()):
            knots[:, s, g, k, 0] = [graph.in_year(name, year) if given else ONE for year in years]
            weights[s, g, k] = np.interp(model.ages, [*names], np.arange(len(names)) == k)

    spans = [getattr(each, "lorenzen_ages", None) or (0, -1) for each in stated]
    within = np.array([[(model.ages >= first) & (model.ages <= last)] for first, last in spans])
    return MortalityPlan(
        ends=np.array(
            [nodes_by_sex(settings, graph, f"mortality.{k}", ONE)[:, :1] for k in ("young", "old")]
        ),
        old_weight=np.array([[old_age_weight(each, model.ages)] for each in stated]),
        factor=factor,
        knots=knots if any(map(any, by_sex)) else None,
        knot_weights=weights,
        lorenzen_weights=within / np.maximum(within.sum(-1, keepdims=True), 1)
        if within.any()
        else None,
    )
