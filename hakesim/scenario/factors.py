"""A scenario's factors, crossed into the models of a reference set."""

from itertools import product
from math import prod
from typing import NamedTuple

from hakesim.errors import InputError
from hakesim.scenario.scenario import Scenario, load_scenario

MOST_MODELS = 2_000


class Combination(NamedTuple):
    scenario: Scenario
    weight: float
    levels: dict[str, str]


def combinations(scenario: Scenario) -> list[Combination]:
    """One model for each choice of a level of every factor. Later factors' changes come last."""
    factors = scenario._settings.factors
    if (count := prod(map(len, factors.values()))) > MOST_MODELS:
        raise InputError(
            f"{scenario.name}: its factors make {count:,} models, over the limit of "
            f"{MOST_MODELS:,}. Remove some levels."
        )
    found = []
    for chosen in product(*(levels.items() for levels in factors.values())):
        steps = [{"remove": [key for key in ("factors", "views") if key in scenario._document]}]
        steps += [level.model_extra or {} for _, level in chosen]
        names = [name for name, _ in chosen]
        model = load_scenario(scenario, changes=steps, name="/".join(names) or None)
        weight = prod(level.weight for _, level in chosen)
        found.append(Combination(model, weight, dict(zip(factors, names, strict=True))))
    return found
