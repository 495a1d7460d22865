"""The `[projection]`, `[trials.NAME]` and `[countries.NAME]` tables of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hakesim.scenario.schema.objectives import Objective
from hakesim.scenario.schema.parameter import (
    Count,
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
    """The TAC for year y is set on data up to year y - lag."""

    catch: Count
    cpue: Count = 1
    survey: Count = 1


class BiomassLimit(Section):
    """The spawning biomass below which a stock counts as at risk."""

    fraction: PositiveNumber | None = None
    of: (
        Literal[
            "unfished_spawning_biomass", "spawning_biomass_msy", "dynamic_unfished_spawning_biomass"
        ]
        | None
    ) = None
    absolute: by_name(PositiveNumber) | None = None  # type: ignore[valid-type]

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
    separate: Name


class Projection(Section):
    """Where a key with a default would matter, `checks/management.py` asks for it."""

    years: Count = 25
    replicates: Count = 1000
    seed: NonNegativeInteger = 1
    past_tacs: dict[int, NonNegativeNumber] = {}
    allocation_years: Count = 1
    species_split: Literal["fished_ratio", "catch_shares"] = "fished_ratio"
    surveys: list[Name] = []
    indices: list[Name] = []
    cpue: list[Name] | None = None
    cpue_autocorrelation: StrictBool = False
    implementation_sd: NonNegativeNumber = 0.0
    lags: Lags
    limit: BiomassLimit
    comparison: Comparison | None = None
    objectives: dict[Name, Objective] = {}


class Country(Section):
    """Whose fleets, surveys and indices are whose."""

    label: str | None = None
    fleets: list[Name] = Field(min_length=1)
    surveys: list[Name] = []
    indices: list[Name] = []


class Trial(Section):
    """How the future differs from the fit, from the projection's year `start` for `duration`."""

    title: str | None = None
    species: Annotated[list[Name], Field(min_length=1)] | None = None
    start: Count = 1
    duration: Count | None = None
    ramp: Count = 1  # years to reach its full strength
    recruitment_factor: NonNegativeNumber = 1.0
    carrying_capacity_factor: PositiveNumber = 1.0
    recruitment_autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    catchability_creep: Annotated[Number, Field(gt=-1)] = 0.0
    cpue_exponent: PositiveNumber = 1.0
    missed_surveys: Annotated[Number, Field(ge=0, le=1)] = 0.0
    catch_overrun: Annotated[Number, Field(gt=-1)] = 0.0
    overrun_reported: StrictBool = False
    attraction: dict[Name, Annotated[Number, Field(ge=-20, le=20)]] = {}
    implementation_sd: NonNegativeNumber | None = None
    mortality_factor: PositiveNumber = 1.0
    mass_factor: PositiveNumber = 1.0
    length_factor: PositiveNumber = 1.0
    selectivity_shift: Number = 0.0  # years of age
    fleets: Annotated[list[Name], Field(min_length=1)] | None = None  # whose selectivity shifts
    mixing_factor: PositiveNumber = 1.0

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
