"""A scenario as arrays, and the rates that follow from a set of parameter values."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.per_recruit import numbers_per_recruit, spawning_biomass
from hakesim.population.processes.biology import MID_YEAR, Biology, BiologyPlan, plan_biology
from hakesim.population.processes.movement import MovementPlan, plan_movement
from hakesim.population.processes.parameters import ParameterMap, Values, map_parameters
from hakesim.population.processes.recruitment import RecruitmentPlan, StockRecruit, plan_recruitment
from hakesim.population.processes.removals import Removals, collect_removals
from hakesim.population.processes.selectivity import (
    SelectivityPlan,
    SelectivityTable,
    plan_selectivity,
)
from hakesim.population.step.annual_step import Dynamics, Fishing
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Settings


class Rates(NamedTuple):
    """Everything about a stock that follows from its parameters alone."""

    values: Values
    biology: Biology
    selectivity: SelectivityTable
    dynamics: Dynamics
    stock_recruit: StockRecruit
    unfished_numbers: Array  # ..., species, sex, region, age


@dataclass(frozen=True)
class InitialFishing:
    proportion: np.ndarray  # nodes: species
    row: np.ndarray  # species: of the selectivity table
    regions: np.ndarray  # species, region


@dataclass(frozen=True)
class Model:
    """Arrays of floats here are data to the compiled objective. All else is its structure."""

    parameters: ParameterMap
    biology: BiologyPlan
    selectivity: SelectivityPlan
    recruitment: RecruitmentPlan
    movement: MovementPlan
    removals: Removals
    fishing_limit: Array
    initial: InitialFishing | None
    fixed_biology: Biology | None = None
    fixed_selectivity: SelectivityTable | None = None

    def rates(self, working: Array) -> Rates:
        """The rates at these estimated parameters (..., parameter), on their working scales."""
        xp = namespace(working, self.fishing_limit)
        values = self.parameters.values(working)
        biology = self.fixed_biology or self.biology.evaluate(values)
        movement = self.movement.evaluate(values)
        half_survival = xp.exp(-biology.mortality / 2)
        everywhere = np.ones((self.removals.regions.shape[-1], 1))
        per_recruit = numbers_per_recruit(half_survival[..., None, :] ** 2 * everywhere, movement)
        curve = self.recruitment.curve(values, spawning_biomass(per_recruit, biology.spawning_mass))
        return Rates(
            values,
            biology,
            self.fixed_selectivity
            or self.selectivity.evaluate(values, self.biology.lengths, biology),
            Dynamics(half_survival, movement, self.fishing_limit),
            curve,
            per_recruit * curve.unfished_recruitment[..., None, None, None],
        )

    def initial_numbers(self, rates: Rates) -> Array:
        """The equilibrium (..., species, sex, region, age) from which the history starts."""
        if (initial := self.initial) is None:
            return rates.unfished_numbers
        species = np.arange(len(initial.row))
        selected = rates.selectivity.at_age[..., MID_YEAR, species, initial.row, :, :]
        selected = selected / (selected.max((-2, -1), keepdims=True) + 1e-30)
        fished = (selected * rates.values[initial.proportion][..., None, None])[..., None, :]
        survival = rates.dynamics.half_survival[..., None, :] ** 2
        survival = survival * (1 - fished * initial.regions[:, None, :, None])
        per_recruit = numbers_per_recruit(survival, rates.dynamics.movement)
        spawners = spawning_biomass(per_recruit, rates.biology.spawning_mass)
        recruits = rates.stock_recruit.equilibrium_recruitment(spawners)
        return per_recruit * recruits[..., None, None, None]

    def precomputed(self) -> "Model":
        """The same model, holding the biology and selectivity if no estimate moves them."""
        parameters = self.parameters
        point = parameters.working(parameters.stated[parameters.nodes])
        alone, in_a_row = self.rates(point), self.rates(point[None])

        def if_fixed(name: str) -> Any:
            pairs = zip(getattr(alone, name), getattr(in_a_row, name), strict=True)
            return getattr(alone, name) if all(a.shape == b.shape for a, b in pairs) else None

        return replace(
            self, fixed_biology=if_fixed("biology"), fixed_selectivity=if_fixed("selectivity")
        )

    def fishing(self, rates: Rates, year: int | slice) -> Fishing:
        """The removals' selectivity in one year, or with a year axis before species."""
        rows = self.selectivity.fleet_row[year][..., self.removals.fleet]
        species = np.arange(rows.shape[-2])[:, None]

        def taken(table: Array) -> Array:
            mid_year = table[..., MID_YEAR, :, :, :, :]
            return mid_year[..., species, rows, :, :] * self.removals.sexes[:, :, None]

        return Fishing(
            taken(rates.selectivity.at_age),
            taken(rates.selectivity.selected_mass),
            self.removals.regions[year],
        )


def build_model(scenario: ScenarioInputs) -> tuple[Model, ParameterGraph]:
    settings = scenario.settings
    graph = ParameterGraph(settings, scenario.tables)
    biology = plan_biology(settings, graph)
    selectivity = plan_selectivity(settings, graph)
    recruitment = plan_recruitment(settings, graph)
    movement = plan_movement(scenario, graph)
    initial = _plan_initial(settings, graph, selectivity.fleet_row[0])
    model = Model(
        map_parameters(graph),
        biology,
        selectivity,
        recruitment,
        movement,
        collect_removals(settings, scenario.tables["catch"].rows),
        np.array(settings.model.max_fished_proportion),
        initial,
    )
    return model, graph


def _plan_initial(
    settings: Settings, graph: ParameterGraph, rows: np.ndarray
) -> InitialFishing | None:
    if not any(species.initial for species in settings.species.values()):
        return None
    names = list(settings.fleets)
    fleets = [
        each.initial.fleet if each.initial else names[0] for each in settings.species.values()
    ]
    keys = (f"species.{name}.initial.fished_proportion" for name in settings.species)
    pooled = settings.model.is_pooled(settings.model.first_year)
    return InitialFishing(
        np.array([graph.optional(key, ZERO) for key in keys]),
        np.array([own[names.index(fleet)] for own, fleet in zip(rows, fleets, strict=True)]),
        np.array([settings.reach(fleet) | pooled for fleet in fleets]),
    )
