"""The `[projection]`, `[trials.NAME]` and `[countries.NAME]` tables of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hakesim.scenario.schema.objectives import Objective
from hakesim.scenario.schema.parameter import (
    Count,
    Fraction,
    Name,
    NonNegativeInteger,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    Section,
)
from hakesim.scenario.schema.rules import Rule, by_name

BASE_TRIAL = "base"
DYNAMIC = "dynamic_unfished_spawning_biomass"
ABSOLUTE = "limit_spawning_biomass"  # the variable of a projection that has an absolute limit


class Lags(Section):
    """How late data arrive: the TAC for year y is set on data up to year y - lag."""

    catch: Count
    """The lag of the catches, in years."""
    cpue: Count = 1
    """The lag of CPUE and of indices that follow a fleet, in years. State it if there are any."""
    survey: Count = 1
    """The lag of surveys and of the other indices, in years. State it if there are any."""


class BiomassLimit(Section):
    """The spawning biomass below which a stock counts as at risk."""

    fraction: PositiveNumber | None = None
    """The limit as a multiple of the level that `of` names."""
    of: (
        Literal[
            "unfished_spawning_biomass", "spawning_biomass_msy", "dynamic_unfished_spawning_biomass"
        ]
        | None
    ) = None
    """That level: the unfished spawning biomass (K), that at MSY, or that which each year would
    have had without any fishing (dynamic B0)."""
    absolute: by_name(PositiveNumber) | None = None  # type: ignore[valid-type]
    """In place of `fraction` and `of`: the limit in kt, as one number or by species."""

    @property
    def share_of(self) -> tuple[float, str]:
        """Its fraction of a variable of a projection."""
        return self.fraction or 1.0, self.of or ABSOLUTE

    @model_validator(mode="after")
    def _is_stated_one_way(self) -> Self:
        if not bool(self.fraction) == bool(self.of) != bool(self.absolute):
            raise ValueError(
                "give 'fraction' and 'of', or else 'absolute'. List inherited keys under 'remove'."
            )
        return self


class Comparison(Section):
    """The two procedures whose difference is the cost of managing by country."""

    joint: Name
    """The procedure that manages the stock as one."""
    separate: Name
    """The procedure under which each country manages its own part."""


class Projection(Section):
    """How the future is simulated. A key that affects this scenario must be stated."""

    years: Count = 25
    """The number of years projected."""
    replicates: Count = 1000
    """The number of simulated futures for each model and procedure."""
    seed: NonNegativeInteger = 1
    """The seed of the random numbers."""
    past_tacs: dict[int, NonNegativeNumber] = {}
    """Past TACs in kt, by year. Those of other years are taken to be the catches."""
    allocation_years: Count = 1
    """Each fleet keeps its share of the catch of this many last years. State it if the catch has
    several parts: fleets, species, sexes or regions."""
    species_split: Literal["fished_ratio", "catch_shares"] = "fished_ratio"
    """Within a fleet, `fished_ratio` keeps the ratio of the species' fished proportions, so that
    the split follows biomass. `catch_shares` keeps the split itself. State it if any fleet's catch
    has several parts."""
    surveys: list[Name] = []
    """The surveys that continue. State it if there are any."""
    indices: list[Name] = []
    """The indices that continue. State it if there are any."""
    cpue: list[Name] | None = None
    """The fleets whose CPUE continues. Default: those whose series has not ended."""
    cpue_autocorrelation: StrictBool = False
    """Whether errors in CPUE keep the lag-one correlation of the fit's residuals. State it if there
    is any CPUE."""
    implementation_sd: NonNegativeNumber = 0.0
    """The log-scale sd of a yearly error, with a mean of 1, that multiplies the catch or effort."""
    lags: Lags
    """How many years old the latest data are when a TAC is set."""
    limit: BiomassLimit
    """The biomass limit against which risk is measured."""
    comparison: Comparison | None = None
    """The joint and the separate procedure that the report compares."""
    objectives: dict[Name, Objective] = {}
    """Named bounds on performance, which a procedure must keep to."""


class Country(Section):
    """A country's fleets, and the data that its own procedure sees."""

    label: str | None = None
    """Its name in reports. Default: its key."""
    fleets: list[Name] = Field(min_length=1)
    """Its fleets."""
    surveys: list[Name] = []
    """Its surveys."""
    indices: list[Name] = []
    """Its indices."""


class Trial(Section):
    """A robustness trial: how the future differs from what the fit implies."""

    title: str | None = None
    """Its name in reports. Default: its key and its settings."""
    species: Annotated[list[Name], Field(min_length=1)] | None = None
    """The species that it affects. Default: all."""
    start: Count = 1
    """The projected year in which it starts, counting from 1."""
    duration: Count | None = None
    """How many years it lasts. Default: to the end."""
    ramp: Count = 1
    """The years over which it grows, along a line, to its full strength."""
    recruitment_factor: NonNegativeNumber = 1.0
    """Multiplies recruitment."""
    carrying_capacity_factor: PositiveNumber = 1.0
    """Scales both axes of the stock-recruit curve. Statistics keep the old unfished biomass and
    B_MSY."""
    recruitment_autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """The lag-one correlation of recruitment residuals, which keep their variance."""
    catchability_creep: Annotated[Number, Field(gt=-1)] = 0.0
    """The fraction by which the catchability of CPUE grows each year. It keeps what it gained."""
    cpue_exponent: PositiveNumber = 1.0
    """CPUE follows biomass to this power, from its last fitted level. Below 1 is hyperstable."""
    missed_surveys: Fraction = 0.0
    """The probability that a survey is missed in a year."""
    catch_overrun: Annotated[Number, Field(gt=-1)] = 0.0
    """The fraction by which the catch exceeds the TAC."""
    overrun_reported: StrictBool = False
    """Whether managers see the overrun in the reported catch."""
    attraction: dict[Name, Annotated[Number, Field(ge=-20, le=20)]] = {}
    """By region or set: what is added to the log odds of ending the year there."""
    implementation_sd: NonNegativeNumber | None = None
    """The log-scale sd of the yearly error in the catch or effort. Default: the projection's."""
    mortality_factor: PositiveNumber = 1.0
    """Multiplies natural mortality."""
    mass_factor: PositiveNumber = 1.0
    """Multiplies the mass at every age."""
    length_factor: PositiveNumber = 1.0
    """Multiplies the length at every age. Mass, and what is selected or kept by length, follow;
    maturity at age stays. Without growth, mass goes as its cube."""
    selectivity_shift: Number = 0.0
    """Moves selectivity to fish that are this many years older, or if negative younger."""
    fleets: Annotated[list[Name], Field(min_length=1)] | None = None
    """The fleets whose selectivity shifts. Default: all."""
    mixing_factor: PositiveNumber = 1.0
    """Multiplies the odds of leaving a region."""

    @model_validator(mode="after")
    def _needs_its_fleets(self) -> Self:
        if self.fleets and not self.selectivity_shift:
            raise ValueError("'fleets' are those of a 'selectivity_shift'. Add it, or remove them.")
        return self


class Management(Section):
    """The part of a scenario that an operating model keeps."""

    projection: Projection
    procedures: dict[Name, Rule] = {}
    trials: dict[Name, Trial] = {}
    countries: dict[Name, Country] = {}
    region_sets: dict[Name, Annotated[list[Name], Field(min_length=1)]] = {}
