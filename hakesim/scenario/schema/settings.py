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
    Fraction,
    Name,
    Number,
    OptionalTable,
    Parameter,
    PositiveNumber,
    Section,
)
from hakesim.scenario.schema.rules import Rule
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
    """The files of the data tables: CSV, TSV or Excel, with a sheet as `book.xlsx#SHEET`."""

    folder: str = "."
    """The folder of the tables, relative to this file. A new one moves the inherited tables too."""
    simulated: StrictBool = False
    """Whether the data are simulated. Every result is then labelled so."""
    ignore_later_years: StrictBool = False
    """Whether rows after `model.last_year` are left out. If not, they are refused."""
    ignore_other_species: StrictBool = False
    """Whether rows of species that the model lacks are left out. If not, they are refused."""
    mass: str | None = None
    """The table of mass at age at the start of the year (stock weights), in kg or g."""
    mid_year_mass: str | None = None
    """The table of mass at age at mid-year (catch weights), in kg or g."""
    maturity: str | None = None
    """The table of the share mature at age."""
    fecundity: str | None = None
    """The table of spawning output at age, in kg or g. It stands in for mass in spawning
    biomass."""
    mortality: str | None = None
    """The table of natural mortality at age, per year."""
    catch: str | None = None
    """The table of catches by mass, in kt, t or kg. This or `catch_numbers` is needed."""
    catch_numbers: str | None = None
    """The table of catches in millions, thousands or single fish."""
    cpue: str | None = None
    """The table of catch per unit of effort by fleet and species, for `fleets.NAME.cpue`."""
    survey: str | None = None
    """The table of biomass and its standard error by survey and species, for `[surveys]`."""
    indices: str | None = None
    """The table of the series in `[indices]`."""
    combined_cpue: str | None = None
    """The table of CPUE of two species together, for `[combined_cpue]`."""
    lengths: str | None = None
    """The table of length compositions, for `[lengths]`."""
    ages: str | None = None
    """The table of age compositions, or of ages at length, for `[ages]`."""
    age_length_keys: str | None = None
    """The table of fish counted by length and age, for `[age_length_keys]`."""
    ageing_error: str | None = None
    """The table of each reader's probability of reading each true age as each age."""
    discards: str | None = None
    """The table of observed discards, for `fleets.NAME.discards`."""
    mean_sizes: str | None = None
    """The table of the mean mass or mean length of sampled fish."""
    length_at_age: str | None = None
    """The table of the mean length of the fish read as each age."""
    length_distribution: str | None = None
    """The table of the probability of each length at each age, for a model without growth."""
    tag_releases: str | None = None
    """The table of tagged fish released, for `[tags]`."""
    tag_recaptures: str | None = None
    """The table of tagged fish caught again, for `[tags]`."""
    original_series: str | None = None
    """The table of an imported assessment's own spawning biomass and recruitment. It is shown, and
    never fitted."""
    original_estimates: str | None = None
    """The table of an imported assessment's own estimates. It is shown, and never fitted."""
    optional: list[OptionalTable | Literal["ageing_error", "tag_releases"]] = []
    """The tables whose files may be absent. The model is then fitted without them."""
    reference_gear: Name | None = None
    """The survey gear to whose catchability each species' `surveys.gear_ratio` is relative."""

    @model_validator(mode="after")
    def _has_catches(self) -> Self:
        if not (self.catch or self.catch_numbers):
            raise ValueError("'catch' is missing. Name the table of catches, or 'catch_numbers'.")
        return self


class SpeciesShift(Section):
    """Splits early catches between two species anew.

    Of a fleet's catch of both, `to_species` gets `share / (1 + exp(-(year - centre_year) /
    width))`.
    """

    from_species: Name
    """The species that gets the rest of the catch."""
    to_species: Name
    """The species whose share of the catch rises over the years."""
    before: StrictInt
    """The catches before this year are split anew."""
    centre_year: Number
    """The year in which the shift is half done."""
    width: PositiveNumber
    """How gradual the shift is, in years."""
    shares: dict[Name, Fraction] = Field(min_length=1)
    """By fleet: the share of `to_species` once the shift is complete."""


class FactorLevel(Section):
    """One level of a factor: changes to the scenario, as in a file that extends it."""

    model_config = ConfigDict(extra="allow")
    weight: PositiveNumber = 1.0
    """The level's relative weight. A model's weight is the product of those of its levels."""


class Settings(Section):
    """A hakesim scenario: a model, the tables of its data, and the procedures to test on it."""

    hakesim_format: Literal[1] = 1
    """The version of the file's format."""
    title: str = ""
    """The scenario's title in reports. Default: its name."""
    notes: list[str] = []
    """Remarks that the report shows."""
    labels: dict[Label, Annotated[str, Field(min_length=1)]] = {}
    """By name: the words that tables and figures show for a region, fleet, survey, index,
    procedure, factor or level. Default: the name, with spaces for its underscores."""
    model: Structure
    """The years, ages, sexes, regions and lengths, and how the catch is taken."""
    data: DataFiles
    """The files of the data tables."""
    geography: Geography | None = None
    """Where the regions lie. Maps and diffusion need it."""
    parameters: dict[Name, Parameter] = {}
    """Named parameters that exist only for formulas to use, as `parameters.NAME`."""
    species: dict[Name, Species] = Field(min_length=1)
    """Each species, or stock: its biology, recruitment and movement."""
    fleets: dict[Name, Fleet] = Field(min_length=1)
    """Each fleet that takes a catch."""
    surveys: dict[Name, Survey] = {}
    """Each survey in the table `data.survey`, which gives a biomass for every species."""
    indices: dict[Name, Index] = {}
    """Each series of abundance in the table `data.indices`."""
    samplers: dict[Name, Sampler] = {}
    """Each source of lengths or ages that has no catch and gives no index."""
    readers: dict[Name, Reader] = {}
    """The ageing error of each reader of ages."""
    combined_cpue: CombinedCpueSettings | None = None
    """How the CPUE of two species together is fitted."""
    lengths: CompositionSettings | None = None
    """How length compositions are fitted."""
    ages: CompositionSettings | None = None
    """How age compositions are fitted."""
    age_length_keys: KeySettings | None = None
    """How age-length keys are fitted."""
    tags: Tags | None = None
    """What befalls tagged fish, and how their recaptures are fitted."""
    original: Original | None = None
    """The assessment that this scenario was imported from."""
    penalties: PenaltySettings = PenaltySettings()
    """Penalties that are added to the objective."""
    fitting: Fitting = Fitting()
    """How the best fit and its uncertainty are found."""
    simulation: SimulationSettings = SimulationSettings()
    """Which samples `simulate` draws."""
    species_shift: SpeciesShift | None = None
    """A new split of the early catches between two species."""
    views: dict[Label, dict[str, Any]] = {}
    """Named variants that `hakesim run` fits and projects beside the scenario, on the same tables.
    A file that extends this one does not inherit them."""
    factors: dict[Name, Annotated[dict[Label, FactorLevel], Field(min_length=1)]] = {}
    """The factors of a reference set, each with its named levels. Every combination of levels is
    fitted as a model."""
    projection: Projection | None = None
    """How the future is simulated. Procedures need it."""
    procedures: dict[Name, Rule] = {}
    """Each management procedure: a `rule` that sets the total allowable catch (TAC), and its
    controls."""
    trials: dict[Name, Trial] = {}
    """Each robustness trial: a change to the future that leaves the fit alone."""
    countries: dict[Name, Country] = {}
    """Each country that shares the stock. Every fleet then belongs to exactly one."""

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
