"""A scenario as arrays, and the rates that follow from a set of parameter values."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.per_recruit import numbers_per_recruit, spawning_biomass
from hakesim.population.processes.biology import Biology, BiologyPlan, plan_biology
from hakesim.population.processes.first_year import FirstYear, plan_first_year
from hakesim.population.processes.growth import MID_YEAR
from hakesim.population.processes.movement import MovementPlan, plan_movement
from hakesim.population.processes.parameters import ParameterMap, Values, Walks, map_parameters
from hakesim.population.processes.recruitment import RecruitmentPlan, StockRecruit, plan_recruitment
from hakesim.population.processes.removals import Removals, collect_removals
from hakesim.population.processes.selectivity.plan import plan_selectivity
from hakesim.population.processes.selectivity.retention import Part
from hakesim.population.processes.selectivity.table import SelectivityPlan, SelectivityTable
from hakesim.population.step.annual_step import Dynamics, Fishing
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.tables.biology import UNFISHED


class Rates(NamedTuple):
    """Everything about a stock that follows from its parameters alone.

    Where biology changes by year, `biology` and `dynamics` are the future's. See `living`.
    """

    values: Values
    biology: Biology
    selectivity: SelectivityTable
    dynamics: Dynamics
    stock_recruit: StockRecruit
    unfished_numbers: Array  # ..., species, sex, region, age

    def living(self, mortality: Array | None, spawning_mass: Array | None) -> "Rates":
        """The same, with what `Biology.in_year` gives."""
        biology, dynamics = self.biology, self.dynamics
        if mortality is not None:
            biology = biology._replace(mortality=mortality)
            dynamics = dynamics._replace(half_survival=namespace(mortality).exp(-mortality / 2))
        if spawning_mass is not None:
            biology = biology._replace(spawning_mass=spawning_mass)
        return self._replace(biology=biology, dynamics=dynamics)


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
    is_continuous: bool
    cpue_depletion: str
    sample_depletion: str
    initial: FirstYear | None
    deviations: Walks  # of parameters, added to them or to their logarithms
    fixed_biology: Biology | None = None
    fixed_selectivity: SelectivityTable | None = None

    def rates(self, working: Array) -> Rates:
        """The rates at these estimated parameters (..., parameter), on their working scales."""
        xp = namespace(working, self.fishing_limit)
        values = self.parameters.values(working)
        biology = self.fixed_biology or self.biology.evaluate(values)
        movement, half_survival = self.movement.evaluate(values), xp.exp(-biology.mortality / 2)
        rates = Rates(
            values,
            biology,
            self.fixed_selectivity or self.selectivity.evaluate(values, biology),
            Dynamics(half_survival, movement, self.fishing_limit, self.is_continuous),
            None,  # type: ignore[arg-type]
            None,
        )
        per_recruit, spawners = self._per_recruit(rates, 0.0)
        curve = self.recruitment.curve(values, spawners)
        unfished = per_recruit * curve.unfished_recruitment[..., None, None, None]
        return rates._replace(stock_recruit=curve, unfished_numbers=unfished)

    def _per_recruit(self, rates: Rates, fished: Array) -> tuple[Array, Array]:
        """Numbers and spawning biomass, with the biology that defines K."""
        rates = rates.living(*rates.biology.in_year(UNFISHED))
        everywhere = np.ones((self.removals.regions.shape[-1], 1))
        survival = rates.dynamics.half_survival[..., None, :] ** 2 * (everywhere * (1 - fished))
        numbers = numbers_per_recruit(survival, rates.dynamics.movement)
        return numbers, spawning_biomass(numbers, rates.biology.spawning_mass)

    def _initial_fishing(
        self, rates: Rates, initial: FirstYear, part: Part, as_mass: bool
    ) -> Array:
        """F S, or F w̃ S, of each of several fleets: ..., species, fleet, sex, region, age."""
        species, fleet = np.indices(initial.by_fleet.shape)
        rows = self.selectivity.rows[part, 0, 0, species, fleet]
        selected = rates.selectivity.at_age[..., MID_YEAR, species, rows, :, :]
        if as_mass:
            selected = self.selected_mass(rates, UNFISHED, MID_YEAR, species, fleet, rows)
        selected = selected * rates.values[initial.by_fleet][..., None, None]
        return selected[..., None, :] * initial.fleet_regions[:, None, :, None]

    def _initial_equilibrium(self, rates: Rates, initial: FirstYear) -> tuple[Array, Array, Array]:
        """Its numbers and spawners per recruit, and its recruits."""
        curve, values, xp = rates.stock_recruit, rates.values, namespace(rates.unfished_numbers)
        species = np.arange(len(initial.fleet))
        row = self.selectivity.rows[Part.DEAD, 0, 0, species, initial.fleet]
        selected = rates.selectivity.at_age[..., MID_YEAR, species, row, :, :]
        selected = selected / (selected.max((-2, -1), keepdims=True) + 1e-30)
        most = initial.fished_proportion(values)[..., None, None]
        fished = -xp.expm1(selected * xp.log1p(-most)) if self.is_continuous else selected * most
        fished = fished[..., None, :] * initial.regions[:, None, :, None]
        if initial.by_fleet.any():
            fished = fished - xp.expm1(
                -self._initial_fishing(rates, initial, Part.DEAD, False).sum(-4)
            )
        per_recruit, spawners = self._per_recruit(rates, fished)
        recruits = xp.where(
            initial.recruitment_factor == ZERO,
            curve.equilibrium_recruitment(spawners),
            curve.unfished_recruitment * values[initial.recruitment_factor],
        )
        return per_recruit, spawners, recruits

    def initial_catch(self, rates: Rates, as_mass: bool) -> Array:
        """The yearly catch (..., species, fleet) of that equilibrium, in kt or in millions."""
        assert self.initial
        per_recruit, _, recruits = self._initial_equilibrium(rates, self.initial)
        total = rates.living(*rates.biology.in_year(UNFISHED)).biology.mortality[..., None, :]
        total = total + self._initial_fishing(rates, self.initial, Part.DEAD, False).sum(-4)
        mean = (
            per_recruit * recruits[..., None, None, None] * -namespace(total).expm1(-total) / total
        )
        kept = self._initial_fishing(rates, self.initial, Part.RETAINED, as_mass)
        return (kept * mean[..., None, :, :, :]).sum((-3, -2, -1))

    def initial_state(self, rates: Rates) -> tuple[Array, Array]:
        """The first year's numbers (..., species, sex, region, age), and the spawners before it."""
        numbers, curve, values = rates.unfished_numbers, rates.stock_recruit, rates.values
        xp, spawners = namespace(numbers), curve.unfished_spawning_biomass
        if initial := self.initial:
            per_recruit, spawners, recruits = self._initial_equilibrium(rates, initial)
            numbers, spawners = per_recruit * recruits[..., None, None, None], spawners * recruits
            if initial.has_numbers.any():  # spread over sexes and regions as at equilibrium
                shares = per_recruit / per_recruit.sum((-3, -2), keepdims=True)
                stated = shares * values[initial.numbers][..., None, None, :]
                numbers = xp.where(initial.has_numbers[:, None, None, None], stated, numbers)
                mass = rates.living(*rates.biology.in_year(0)).biology.spawning_mass
                spawners = xp.where(initial.has_numbers, spawning_biomass(stated, mass), spawners)
        if self.recruitment.early.any():
            numbers = numbers * self.recruitment.early_multiplier(values)[..., None, None, :]
        return numbers, spawners

    def precomputed(self) -> "Model":
        """The same model, holding the biology and selectivity if no estimate moves them."""
        parameters = self.parameters
        point = parameters.working(parameters.stated[parameters.nodes])
        alone, in_a_row = self.rates(point), self.rates(point[None])

        def if_fixed(name: str) -> Any:
            pairs = zip(getattr(alone, name), getattr(in_a_row, name), strict=True)
            return (
                getattr(alone, name) if all(np.shape(a) == np.shape(b) for a, b in pairs) else None
            )

        return replace(
            self, fixed_biology=if_fixed("biology"), fixed_selectivity=if_fixed("selectivity")
        )

    def selected_mass(
        self, rates: Rates, year: Any, timing: Any, species: Any, source: Any, row: Any
    ) -> Array:
        """Selectivity times mass (..., sex, age), at these positions, which broadcast together."""
        at = ..., timing, species, row, slice(None), slice(None)
        grown, stated = rates.selectivity.selected_mass, self.biology.source_mass
        if stated is None:
            return grown[at]  # type: ignore[index]
        mass = (
            rates.selectivity.at_age[at]
            * stated[year, np.minimum(timing, MID_YEAR), species, source]
        )
        applies = self.biology.stated["mass"].applies[species]
        return mass if grown is None else namespace(mass, grown).where(applies, mass, grown[at])

    def selected(
        self, rates: Rates, year: Any, part: Part, mass_year: int | None = None
    ) -> tuple[Array, Array]:
        """The removals' S and w̃ S for a part of their catch, as the arrays of `Fishing`."""
        fleet, sexes = self.removals.fleet, self.removals.sexes[:, :, None]
        rows = self.selectivity.rows[part][year, 0][..., fleet]
        species = np.arange(rows.shape[-2])[:, None]
        when = np.asarray(year if mass_year is None else mass_year)[..., None, None]
        return (
            rates.selectivity.at_age[..., MID_YEAR, species, rows, :, :] * sexes,
            self.selected_mass(rates, when, MID_YEAR, species, fleet, rows) * sexes,
        )

    def fishing(
        self, rates: Rates, year: int | np.ndarray, mass_year: int | None = None
    ) -> Fishing:
        """The removals' selectivity in a year or the `FUTURE`, or in several, before species."""
        kept, mass = self.selected(rates, year, Part.RETAINED, mass_year)
        if not self.selectivity.has_discards:
            return Fishing(kept, mass, self.removals.regions[year])
        dead = self.selected(rates, year, Part.DEAD)[0]
        return Fishing(dead, mass, self.removals.regions[year], kept)


def build_model(scenario: ScenarioInputs) -> tuple[Model, ParameterGraph]:
    settings = scenario.settings
    graph = ParameterGraph(settings, scenario.tables)
    biology = plan_biology(scenario, graph)
    selectivity = plan_selectivity(settings, graph)
    recruitment = plan_recruitment(settings, graph)
    movement = plan_movement(scenario, graph)
    initial = plan_first_year(settings, graph)
    removals = collect_removals(settings, scenario.catches, graph)
    model = Model(
        map_parameters(graph),
        biology,
        selectivity,
        recruitment,
        movement,
        removals,
        np.array(settings.model.max_fished_proportion),
        settings.model.fishing == "continuous",
        settings.model.cpue_depletion,
        settings.model.sample_depletion,
        initial,
        Walks.of(graph.deviation_steps),
    )
    return model, graph
