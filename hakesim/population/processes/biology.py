"""Natural mortality, mass and spawning mass at age: from curves, lists or tables."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.growth import GrowthPlan, plan_growth
from hakesim.population.processes.mortality import MortalityPlan, plan_mortality
from hakesim.population.processes.parameters import Values
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.tables.biology import BIOLOGY, FUTURE, stated_biology, varies_by_year


class Biology(NamedTuple):
    """That of the future, which is that of every year unless there are `yearly_` values.

    Their year axis has the history's years, and then `UNFISHED` and `FUTURE`.
    """

    mortality: Array  # ..., species, sex, age
    length_key: Array | None  # ..., timing, species, sex, age, length
    mass_at_length: Array | None  # ..., species, sex, length, in kg
    spawning_mass: Array  # ..., species, sex, region, age: what one fish adds to B, in kg
    yearly_mortality: Array | None = None  # ..., year, species, sex, age
    yearly_spawning_mass: Array | None = None  # ..., year, species, sex, region, age
    maturity: Array = None  # ..., species, sex, age
    mature_mass: Array = None  # the same axes: what a mature fish adds to B

    def in_year(self, year: Any) -> tuple[Array | None, Array | None]:
        """The mortality and spawning mass of a year, or of several. None if it never changes."""
        mortality, spawning = self.yearly_mortality, self.yearly_spawning_mass
        return (
            None if mortality is None else mortality[..., year, :, :, :],
            None if spawning is None else spawning[..., year, :, :, :, :],
        )

    def mortality_over(self, years: np.ndarray) -> Array:
        """M (..., year, species, sex, age). Its year axis has size 1 if it never changes."""
        if self.yearly_mortality is None:
            return self.mortality[..., None, :, :, :]
        return self.yearly_mortality[..., years, :, :, :]


@dataclass(frozen=True)
class Stated:
    """Values from lists and tables. The year axis has size 1 if they do not change."""

    values: Array  # year, species, sex, age
    applies: np.ndarray  # species, sex, 1

    def over(self, other: Array) -> Array:
        """These where they apply, and `other` (..., year, species, sex, age) elsewhere."""
        return namespace(self.values, other).where(self.applies, self.values, other)


@dataclass(frozen=True)
class BiologyPlan:
    """Parameter nodes and constants, from which `evaluate` works out the biology."""

    growth: GrowthPlan | None
    mortality: MortalityPlan
    stated: dict[str, Stated]
    source_mass: Array | None  # year, timing, species, source, sex, age: where mass is stated
    spawns: np.ndarray  # species, sex, region, age

    def evaluate(self, values: Values) -> Biology:
        size = self.growth.evaluate(values) if self.growth else None
        nothing = np.zeros(self.spawns[:, :, 0].shape)
        key, at_length, mass, maturity, lorenzen = size or (None, None, nothing, nothing, None)
        # From here on there is a year axis.
        mortality = self.mortality.evaluate(values, lorenzen)
        mass, maturity = (x[..., None, :, :, :] for x in (mass, maturity))
        if "mortality" in self.stated:
            mortality = mortality * self.stated["mortality"].over(1.0)
        for kind in ("mass", "fecundity"):
            mass = self.stated[kind].over(mass) if kind in self.stated else mass
        maturity = self.stated["maturity"].over(maturity) if "maturity" in self.stated else maturity
        spawning = (maturity * mass)[..., None, :] * self.spawns
        return Biology(
            mortality[..., FUTURE, :, :, :],
            key,
            at_length,
            spawning[..., FUTURE, :, :, :, :],
            mortality if mortality.shape[-4] > 1 else None,
            spawning if spawning.shape[-5] > 1 else None,
            maturity[..., FUTURE, :, :, :],
            mass[..., FUTURE, :, :, :],
        )


def plan_biology(scenario: ScenarioInputs, graph: ParameterGraph) -> BiologyPlan:
    settings = scenario.settings
    model, species = settings.model, settings.species.values()
    spawners = np.outer(np.array(model.sexes) == model.spawning_sex, model.ages > 0)
    grounds = [model.within(each.spawning_regions or model.regions) for each in species]

    given = {kind: stated_biology(kind, settings, scenario.tables) for kind in BIOLOGY}
    # A fecundity with no maturity is that of an average fish, mature or not.
    is_alone = np.array([each.maturity is None for each in species])[:, None, None]
    is_alone = is_alone & np.isnan(given["maturity"]) & ~np.isnan(given["fecundity"])
    given["maturity"][is_alone] = 1.0
    stated = {
        kind: Stated(np.nan_to_num(x if varies_by_year(x) else x[:1]), ~np.isnan(x[0, ..., :1]))
        for kind, x in given.items()
        if not np.isnan(x).all()
    }

    has_growth = any(each.growth for each in species)
    return BiologyPlan(
        growth=plan_growth(settings, graph, model.lengths)
        if has_growth and model.lengths
        else None,
        mortality=plan_mortality(settings, graph),
        stated=stated,
        source_mass=_source_mass(scenario, given) if "mass" in stated else None,
        spawns=spawners[:, None] & np.array(grounds)[:, None, :, None],
    )


def _source_mass(scenario: ScenarioInputs, shared: dict[str, np.ndarray]) -> np.ndarray:
    """A source's own masses hold at any time of year. Mid-year masses default to the start's."""

    def first_stated(*choices: np.ndarray) -> np.ndarray:
        each = np.array(choices)
        return np.take_along_axis(each, np.isnan(each).argmin(0)[None], 0)[0]

    kinds, by_source = ("mass", "mid_year_mass"), []
    for source in scenario.settings.sources:
        start, middle = (
            stated_biology(k, scenario.settings, scenario.tables, source) for k in kinds
        )
        by_source.append(
            [
                first_stated(start, middle, shared["mass"]),
                first_stated(middle, start, shared["mid_year_mass"], shared["mass"]),
            ]
        )
    return np.nan_to_num(np.array(by_source).transpose(2, 1, 3, 0, 4, 5))
