"""The `[projection]`, `[trials.NAME]` and `[countries.NAME]` tables of a scenario."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    NonNegativeInteger,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    Section,
)

BASE_TRIAL = "base"


class Lags(Section):
    """The TAC for year y is set on data up to year y - lag."""

    catch: Count
    cpue: Count = 1
    survey: Count = 1


class BiomassLimit(Section):
    """The spawning biomass below which a stock counts as at risk."""

    fraction: PositiveNumber
    of: Literal["unfished_spawning_biomass", "spawning_biomass_msy"]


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
    lags: Lags
    limit: BiomassLimit
    comparison: Comparison | None = None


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
    recruitment_factor: NonNegativeNumber = 1.0
    carrying_capacity_factor: PositiveNumber = 1.0
    recruitment_autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    catchability_creep: Annotated[Number, Field(gt=-1)] = 0.0
    cpue_exponent: PositiveNumber = 1.0
    missed_surveys: Annotated[Number, Field(ge=0, le=1)] = 0.0
    catch_overrun: Annotated[Number, Field(gt=-1)] = 0.0
    overrun_reported: StrictBool = False
    attraction: dict[Name, Annotated[Number, Field(ge=-20, le=20)]] = {}
