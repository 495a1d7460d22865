"""A whole scenario file."""

from collections.abc import Iterable, Iterator, Mapping
from math import prod
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, StrictBool, StrictInt, model_validator

from hakesim import limits
from hakesim.errors import choices, refuse
from hakesim.scenario.schema.fleets_and_surveys import Fleet, Period, Survey
from hakesim.scenario.schema.geography import Geography
from hakesim.scenario.schema.likelihoods import (
    CombinedCpueSettings,
    CompositionSettings,
    KeySettings,
    PenaltySettings,
)
from hakesim.scenario.schema.management import Country, Projection, Trial
from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    Number,
    OptionalTable,
    Parameter,
    PositiveNumber,
    Section,
    Span,
)
from hakesim.scenario.schema.rules import Fraction, Rule
from hakesim.scenario.schema.simulation import SimulationSettings
from hakesim.scenario.schema.species import Species
from hakesim.scenario.schema.validation import parse_section

SCENARIO_FORMAT = 1
Label = Annotated[str, Field(pattern=r"^[\w-]+$")]


class Lengths(Section):
    """Midpoints of the length classes, in cm, and how length is spread at each age."""

    first: PositiveNumber
    last: PositiveNumber
    step: PositiveNumber = 1.0
    distribution: Literal["lognormal", "normal"]
    sd_ages: Span | None = None
    tails: Literal["accumulate", "truncate"] = "accumulate"

    @property
    def midpoints(self) -> np.ndarray:
        return self.first + self.step * np.arange(round((self.last - self.first) / self.step) + 1)

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        steps = (self.last - self.first) / self.step
        if steps > limits.LENGTHS:
            raise ValueError(
                f"has more than the limit of {limits.LENGTHS:,} classes. Widen 'step'."
            )
        if steps < 1 or abs(steps - round(steps)) > 1e-9:
            raise ValueError("'last' must be a whole number of steps above 'first'.")
        if self.sd_ages and self.sd_ages[0] == self.sd_ages[1]:
            raise ValueError("'sd_ages' must be two different ages.")
        return self


class Structure(Section):
    """The `[model]` table: the dimensions, and conventions that all species share."""

    first_year: StrictInt
    last_year: StrictInt
    max_age: Annotated[StrictInt, Field(ge=2)]
    sexes: list[Name] = Field(min_length=1)
    spawning_sex: Name
    regions: list[Name] = Field(default=["all"], min_length=1)
    region_sets: dict[Name, Annotated[list[Name], Field(min_length=1)]] = {}
    pooled_before: StrictInt | None = None
    lengths: Lengths
    spawning_mass: Literal["length_distribution", "mean_length"] = "length_distribution"
    max_fished_proportion: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    msy_years: Count = 5

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def places(self) -> list[str]:
        """The names of the regions and of their sets."""
        return [*self.regions, *self.region_sets]

    def within(self, places: Iterable[str]) -> np.ndarray:
        """Which regions are in any of these regions or sets."""
        members = [region for place in places for region in self.region_sets.get(place, [place])]
        return np.isin(self.regions, np.array(members, dtype=str))

    def is_pooled(self, year: int) -> bool:
        """Whether the regions are still fished and sampled as one."""
        return self.pooled_before is not None and year < self.pooled_before

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.last_year <= self.first_year:
            raise ValueError("'last_year' must be after 'first_year'.")
        if self.spawning_sex not in self.sexes:
            raise ValueError(f"unknown 'spawning_sex'. {choices(self.spawning_sex, self.sexes)}")
        for key in ("sexes", "regions"):
            if len(set(names := getattr(self, key))) < len(names):
                raise ValueError(f"'{key}' repeats a name. Give each once.")
        return self


class DataFiles(Section):
    """The `[data]` table: where the tables are."""

    folder: str = "."
    simulated: StrictBool = False
    ignore_later_years: StrictBool = False
    ignore_other_species: StrictBool = False
    catch: str
    cpue: str | None = None
    survey: str | None = None
    combined_cpue: str | None = None
    lengths: str | None = None
    ages: str | None = None
    age_length_keys: str | None = None
    ageing_error: str | None = None
    optional: list[OptionalTable | Literal["ageing_error"]] = []
    reference_gear: Name | None = None


class SpeciesShift(Section):
    """Splits catches before a year anew: `to_species` gets a fleet's share, times a logistic."""

    from_species: Name
    to_species: Name
    before: StrictInt
    centre_year: Number
    width: PositiveNumber
    shares: dict[Name, Fraction] = Field(min_length=1)


class FactorLevel(Section):
    """Changes to the scenario, as in a file that extends it, and their relative weight."""

    model_config = ConfigDict(extra="allow")
    weight: PositiveNumber = 1.0


class Settings(Section):
    hakesim_format: Literal[1] = 1
    title: str
    notes: list[str] = []
    model: Structure
    data: DataFiles
    geography: Geography | None = None
    parameters: dict[Name, Parameter] = {}
    species: dict[Name, Species] = Field(min_length=1)
    fleets: dict[Name, Fleet] = Field(min_length=1)
    surveys: dict[Name, Survey] = {}
    combined_cpue: CombinedCpueSettings | None = None
    lengths: CompositionSettings | None = None
    ages: CompositionSettings | None = None
    age_length_keys: KeySettings | None = None
    penalties: PenaltySettings = PenaltySettings()
    simulation: SimulationSettings = SimulationSettings()
    species_shift: SpeciesShift | None = None
    views: dict[Label, dict[str, Any]] = {}
    factors: dict[Name, Annotated[dict[Label, FactorLevel], Field(min_length=1)]] = {}
    projection: Projection | None = None
    procedures: dict[Name, Rule] = {}
    trials: dict[Name, Trial] = {}
    countries: dict[Name, Country] = {}

    @model_validator(mode="before")
    @classmethod
    def _share_selectivities(cls, given: Any) -> Any:
        given = dict(given)
        for group in ("fleets", "surveys"):
            sources = given.get(group)
            if not isinstance(sources, dict) or not all(
                isinstance(s, dict) for s in sources.values()
            ):
                continue
            owners = {name: s for name, s in sources.items() if "selectivity_of" not in s}
            for name in sources.keys() - owners.keys():
                owner = str(sources[name]["selectivity_of"])
                if owner not in owners or "selectivity" in sources[name]:
                    raise ValueError(
                        f"{group}.{name}.selectivity_of must stand in place of 'selectivity', and "
                        f"name one that has its own. {choices(owner, owners)}"
                    )
                shared = sources[name] | {"selectivity": owners[owner].get("selectivity")}
                given[group] = given[group] | {name: shared}
        return given

    def reach(self, source: str, place: str = "") -> np.ndarray:
        """Which regions a fleet or survey works in, within a region or set if one is given."""
        own = self.model.within(self.source(source).regions or self.model.regions)
        return own & self.model.within([place]) if place else own

    def source(self, name: str) -> Fleet | Survey:
        return self.fleets[name] if name in self.fleets else self.surveys[name]

    @property
    def gears(self) -> list[str]:
        """The survey gears, with the reference gear first."""
        errors = [species.surveys for species in self.species.values() if species.surveys]
        others = [gear for error in errors for gear in error.gear_ratio]
        return list(dict.fromkeys([self.data.reference_gear or "", *others]))

    def all_parameters(self) -> dict[str, Parameter]:
        """Every parameter, named by its key in the file."""
        found = dict(_parameters_in(self, ""))
        for key, period in self.periods().items():
            walk = period.walk_parameters(self.model.years)
            found |= {f"{key}.{name}": level for name, level in walk.items()}
        return found

    def process_sds(self) -> dict[str, bool]:
        """The key of each process error's sd, and whether that error is integrated out."""
        found = {}
        for name, species in self.species.items():
            residuals = species.recruitment.residuals
            found[f"species.{name}.recruitment.sd"] = bool(residuals and residuals.integrate)
            if species.movement and (yearly := species.movement.deviations):
                found[f"species.{name}.movement.deviations.sd"] = yearly.integrate
        walks = {key: p.random_walk for key, p in self.periods().items() if p.random_walk}
        return found | {f"{key}.random_walk.sd": walk.integrate for key, walk in walks.items()}

    def periods(self) -> dict[str, Period]:
        """Every period of every fleet's selectivity, by its key."""
        return {
            f"fleets.{name}.selectivity.{species}.periods.{label}": period
            for name, fleet in self.fleets.items()
            if not fleet.selectivity_of
            for species, selectivity in fleet.selectivity.items()
            for label, period in selectivity.periods.items()
        }


def _parameters_in(node: Any, key: str) -> Iterator[tuple[str, Parameter]]:
    if isinstance(node, Parameter):
        yield key, node
    elif isinstance(node, Section | dict):
        for name, child in dict(node).items():
            if name != "selectivity" or not getattr(node, "selectivity_of", None):
                yield from _parameters_in(child, f"{key}.{name}" if key else name)


def parse_settings(document: Mapping[str, Any], source: str) -> Settings:
    """Validate a scenario's keys and values, reporting all their problems at once."""
    found = document.get("hakesim_format", SCENARIO_FORMAT)
    if isinstance(found, int) and found > SCENARIO_FORMAT:
        refuse(source, [f"has format {found}, newer than this hakesim reads. Upgrade hakesim."])
    settings = parse_section(Settings, document, source)
    model = settings.model
    sizes = {
        "years": (model.last_year - model.first_year + 1, limits.YEARS),
        "ages": (model.max_age + 1, limits.AGES),
        "species": (len(settings.species), limits.SPECIES),
        "sexes": (len(model.sexes), limits.SEXES),
        "regions": (len(model.regions), limits.REGIONS),
        "fleets and surveys": (len(settings.fleets) + len(settings.surveys), limits.SOURCES),
    }
    sizes["values over all its dimensions"] = (
        prod(n for n, _ in sizes.values()),
        limits.HISTORY_VALUES,
    )
    for what, (size, limit) in sizes.items():
        limits.within(source, size, limit, what, "Check [model].")
    return settings
