"""A whole scenario file."""

from collections.abc import Iterator, Mapping
from math import prod
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, StrictBool, StrictInt, model_validator

from hakesim import limits
from hakesim.errors import choices, refuse
from hakesim.scenario.schema.geography import Geography
from hakesim.scenario.schema.management import Country, Projection, Trial
from hakesim.scenario.schema.parameter import (
    Name,
    Number,
    OptionalTable,
    Parameter,
    PositiveNumber,
    Section,
)
from hakesim.scenario.schema.rules import Fraction, Rule
from hakesim.scenario.schema.simulation import SimulationSettings
from hakesim.scenario.schema.sources.fleets_and_surveys import Fleet, Index, Sampler, Survey
from hakesim.scenario.schema.sources.likelihoods import (
    CombinedCpueSettings,
    CompositionSettings,
    Fitting,
    KeySettings,
    Original,
    PenaltySettings,
    Reader,
)
from hakesim.scenario.schema.sources.selectivity import Period, Selectivity
from hakesim.scenario.schema.sources.tags import Tags
from hakesim.scenario.schema.stock.species import Species
from hakesim.scenario.schema.structure import Structure
from hakesim.scenario.schema.validation import parse_section

SCENARIO_FORMAT = 1
POOLED = "pooled"  # in place of a species: all those that a fleet or index takes
_GROUPS = ("fleets", "surveys", "indices", "samplers")
Label = Annotated[str, Field(pattern=r"^[\w-]+$")]


class DataFiles(Section):
    """The `[data]` table: where the tables are."""

    folder: str = "."
    simulated: StrictBool = False
    ignore_later_years: StrictBool = False
    ignore_other_species: StrictBool = False
    mass: str | None = None
    mid_year_mass: str | None = None
    maturity: str | None = None
    fecundity: str | None = None
    mortality: str | None = None
    catch: str | None = None
    catch_numbers: str | None = None
    cpue: str | None = None
    survey: str | None = None
    indices: str | None = None
    combined_cpue: str | None = None
    lengths: str | None = None
    ages: str | None = None
    age_length_keys: str | None = None
    ageing_error: str | None = None
    discards: str | None = None
    mean_sizes: str | None = None
    length_at_age: str | None = None
    length_distribution: str | None = None
    tag_releases: str | None = None
    tag_recaptures: str | None = None
    original_series: str | None = None
    original_estimates: str | None = None
    optional: list[OptionalTable | Literal["ageing_error", "tag_releases"]] = []
    reference_gear: Name | None = None

    @model_validator(mode="after")
    def _has_catches(self) -> Self:
        if not (self.catch or self.catch_numbers):
            raise ValueError("'catch' is missing. Name the table of catches, or 'catch_numbers'.")
        return self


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
    title: str = ""
    notes: list[str] = []
    model: Structure
    data: DataFiles
    geography: Geography | None = None
    parameters: dict[Name, Parameter] = {}
    species: dict[Name, Species] = Field(min_length=1)
    fleets: dict[Name, Fleet] = Field(min_length=1)
    surveys: dict[Name, Survey] = {}
    indices: dict[Name, Index] = {}
    samplers: dict[Name, Sampler] = {}
    readers: dict[Name, Reader] = {}
    combined_cpue: CombinedCpueSettings | None = None
    lengths: CompositionSettings | None = None
    ages: CompositionSettings | None = None
    age_length_keys: KeySettings | None = None
    tags: Tags | None = None
    original: Original | None = None
    penalties: PenaltySettings = PenaltySettings()
    fitting: Fitting = Fitting()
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
        """Gives every source its selectivity: its own, another's, or for an index a flat one."""
        groups = {group: given.get(group, {}) for group in _GROUPS}
        tables = [*groups.values(), given.get("species")]
        if not all(
            isinstance(t, dict) and all(isinstance(s, dict) for s in t.values()) for t in tables
        ):
            return given
        given, flat = dict(given), {name: {"form": "flat"} for name in given["species"]}
        owners = {
            name: own.get("selectivity", flat)
            for sources in groups.values()
            for name, own in sources.items()
            if "selectivity_of" not in own and "fleet" not in own
        }
        for group, sources in groups.items():
            for name, own in sources.items():
                if group == "indices" and "fleet" in own:
                    own = _following(name, own, groups["fleets"])
                if "selectivity_of" in own:
                    if (owner := str(own["selectivity_of"])) not in owners or "selectivity" in own:
                        raise ValueError(
                            f"{group}.{name}.selectivity_of must stand in place of 'selectivity', "
                            f"and name one that has its own. {choices(owner, owners)}"
                        )
                    if "age_selectivity" in own:
                        raise ValueError(
                            f"{group}.{name}: has the age_selectivity of '{owner}'. Remove its own."
                        )
                    own = own | {"selectivity": _shared(owners[owner], group)}
                elif group == "indices":
                    own = {"selectivity": flat} | own
                given[group] = given[group] | {name: own}
        return given

    @property
    def sources(self) -> dict[str, Fleet | Survey | Index | Sampler]:
        """Whatever has a selectivity. The fleets come first."""
        return self.fleets | self.surveys | self.indices | self.samplers

    def key_of(self, source: str) -> str:
        return f"{next(group for group in _GROUPS if source in getattr(self, group))}.{source}"

    def selectivity(self, source: str) -> dict[str, tuple[str, Selectivity]]:
        """For each species that a source meets: its selectivity, and the key that states it."""
        own = self.sources[source]
        key, only = self.key_of(own.selectivity_of or source), getattr(own, "species", None)
        return {
            species: (f"{key}.selectivity.{species}", curve)
            for species, curve in own.selectivity.items()
            if not only or species in only
        }

    def age_selectivity(self, source: str) -> dict[str, tuple[str, Selectivity]]:
        """The same for the curves that multiply those."""
        owner = self.sources[source].selectivity_of or source
        return {
            species: (f"{self.key_of(owner)}.age_selectivity.{species}", curve)
            for species, curve in self.sources[owner].age_selectivity.items()
        }

    def reach(self, source: str, place: str = "") -> np.ndarray:
        """Which regions a source works in, within a region or set if one is given."""
        own = self.model.within(self.sources[source].regions or self.model.regions)
        return own & self.model.within([place]) if place else own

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
            if sd := species.recruitment.sd:
                for part in ("", *(f".blocks.{year}" for year in sd.blocks)):
                    key = f"species.{name}.recruitment.sd{part}"
                    found[key] = bool(residuals and residuals.integrate)
            if species.movement and (yearly := species.movement.deviations):
                found[f"species.{name}.movement.deviations.sd"] = yearly.integrate
        for key, period in self.periods().items():
            found |= {f"{key}.{name}.sd": each.integrate for name, each in period.changes().items()}
        for key, spec in _parameters_in(self, ""):
            found |= {f"{key}.deviations.sd": spec.deviations.integrate} if spec.deviations else {}
        return found

    def periods(self) -> dict[str, Period]:
        """Every period of every selectivity, by its key."""
        return {
            f"{key}.periods.{label}": period
            for source in self.sources
            for curves in (self.selectivity(source), self.age_selectivity(source))
            for key, selectivity in curves.values()
            for label, period in selectivity.periods.items()
        }


def _following(name: str, index: dict[str, Any], fleets: dict[str, Any]) -> dict[str, Any]:
    """An index with the selectivity and the regions of the fleet that it follows."""
    if (fleet := str(index["fleet"])) not in fleets:
        raise ValueError(f"indices.{name}.fleet: '{fleet}' is unknown. {choices(fleet, fleets)}")
    if {"selectivity", "selectivity_of"} & index.keys():
        raise ValueError(
            f"indices.{name}: follows a fleet, and has its selectivity. Remove its own."
        )
    own = {"regions": fleets[fleet].get("regions")}
    return own | index | {"selectivity_of": fleets[fleet].get("selectivity_of", fleet)}


def _shared(selectivity: Any, group: str) -> Any:
    """Only surveys have gears."""
    if group == "surveys" or not isinstance(selectivity, dict):
        return selectivity
    return {
        species: {k: v for k, v in curve.items() if k != "gears"}
        if isinstance(curve, dict)
        else curve
        for species, curve in selectivity.items()
    }


def _parameters_in(node: Any, key: str) -> Iterator[tuple[str, Parameter]]:
    if isinstance(node, Parameter):
        yield key, node
        yield from ((f"{key}.blocks.{year}", x) for year, x in node.block_parameters().items())
        yield from _parameters_in(node.deviations, f"{key}.deviations")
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
        "fleets and surveys": (len(settings.sources), limits.SOURCES),
    }
    sizes["values over all its dimensions"] = (
        prod(n for n, _ in sizes.values()),
        limits.HISTORY_VALUES,
    )
    for what, (size, limit) in sizes.items():
        limits.within(source, size, limit, what, "Check [model].")
    return settings
