"""The state in which the history starts."""

from dataclasses import dataclass

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.schema.parameter import Positive, Prior
from hakesim.scenario.schema.settings import Settings


@dataclass(frozen=True)
class FirstYear:
    """Nodes are ZERO for what a species does not state."""

    proportion: np.ndarray  # nodes: species, as are the next two
    fishing_mortality: np.ndarray
    recruitment_factor: np.ndarray
    numbers: np.ndarray  # nodes: species, age
    fleet: np.ndarray  # species
    regions: np.ndarray  # species, region
    by_fleet: np.ndarray  # nodes: species, fleet. Each one's F, if there are several
    fleet_regions: np.ndarray  # fleet, region

    @property
    def has_numbers(self) -> np.ndarray:
        return np.asarray(self.numbers[:, 0] != ZERO)

    def fished_proportion(self, values: Values) -> Array:
        """That of the fully selected fish: ..., species."""
        rate = values[self.fishing_mortality]
        return values[self.proportion] - namespace(rate).expm1(-rate)


def plan_first_year(settings: Settings, graph: ParameterGraph) -> FirstYear | None:
    if not any(species.initial for species in settings.species.values()):
        return None
    model, names, fleets = settings.model, list(settings.fleets), []
    numbers = np.full((len(settings.species), len(model.ages)), ZERO)
    for s, (name, species) in enumerate(settings.species.items()):
        takers = [each for each in names if name in settings.fleets[each].selectivity]
        fleets.append((species.initial and species.initial.fleet) or [*takers, *names][0])
        for a, value in enumerate((species.initial and species.initial.numbers) or ()):
            assert species.initial
            sd = species.initial.prior_sd
            prior = Prior(median=value, sd=sd) if sd else None
            spec = Positive(value=value, estimate=species.initial.estimate, prior=prior)
            numbers[s, a] = graph.add(f"species.{name}.initial.numbers.{model.ages[a]}", spec)

    def nodes(key: str) -> np.ndarray:
        return np.array(
            [graph.optional(f"species.{s}.initial.{key}", ZERO) for s in settings.species]
        )

    return FirstYear(
        nodes("fished_proportion"),
        nodes("fishing_mortality"),
        nodes("recruitment_factor"),
        numbers,
        np.array([names.index(fleet) for fleet in fleets]),
        np.array([settings.reach(fleet) | model.is_pooled(model.first_year) for fleet in fleets]),
        np.transpose([nodes(f"fleets.{fleet}.fishing_mortality") for fleet in names]),
        np.array([settings.reach(fleet) | model.is_pooled(model.first_year) for fleet in names]),
    )
