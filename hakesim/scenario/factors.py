"""A scenario's factors, crossed into the models of a reference set."""

from itertools import product
from math import prod
from typing import NamedTuple

from hakesim import limits
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import load_inputs


class Combination(NamedTuple):
    scenario: ScenarioInputs
    weight: float
    levels: dict[str, str]


def combinations(scenario: ScenarioInputs) -> list[Combination]:
    """One model for each choice of a level of every factor. Later factors' changes come last."""
    factors = scenario.settings.factors
    count = prod(map(len, factors.values()))
    limits.within(scenario.name, count, limits.MODELS, "models", "Remove some factors' levels.")
    found = []
    for chosen in product(*(levels.items() for levels in factors.values())):
        steps = [{"remove": [key for key in ("factors", "views") if key in scenario.document]}]
        steps += [level.model_extra or {} for _, level in chosen]
        names = [name for name, _ in chosen]
        model = load_inputs(scenario, changes=steps, name="/".join(names) or None)
        weight = prod(level.weight for _, level in chosen)
        found.append(Combination(model, weight, dict(zip(factors, names, strict=True))))
    return found
