"""The `[projection]` and `[procedures.NAME]` tables of a scenario."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from hakesim.scenario.parameter import (
    Count,
    Name,
    NonNegativeInteger,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    Section,
    Span,
)


class Lags(Section):
    """The TAC for year y is set on data up to year y - lag."""

    catch: Count
    cpue: Count
    survey: Count


class Limit(Section):
    """The spawning biomass below which a stock counts as at risk."""

    fraction: PositiveNumber
    of: Literal["unfished_spawning_biomass", "spawning_biomass_msy"]


class Projection(Section):
    years: Count = 25
    replicates: Count = 1000
    seed: NonNegativeInteger = 1
    last_tac: NonNegativeNumber | None = None
    allocation_years: Count
    species_split: Literal["fished_ratio", "catch_shares"]
    surveys: list[Name]
    cpue_autocorrelation: StrictBool
    lags: Lags
    limit: Limit


class NoFishing(Section):
    rule: Literal["no_fishing"]


class ConstantCatch(Section):
    rule: Literal["constant_catch"]
    tac: NonNegativeNumber


class IndexTerm(Section):
    """One species' part of the index rule. The weights are by fleet and by survey."""

    slope: NonNegativeNumber
    threshold: Number
    cpue_weights: dict[Name, PositiveNumber] = {}
    survey_weights: dict[Name, PositiveNumber] = {}


class IndexRule(Section):
    rule: Literal["index"]
    species: dict[Name, IndexTerm] = Field(min_length=1)
    reference_years: Span
    mean_years: Count
    max_increase: NonNegativeNumber | None = None
    max_decrease: Annotated[Number, Field(ge=0, le=1)] | None = None
    cap: PositiveNumber | None = None


Rule = Annotated[NoFishing | ConstantCatch | IndexRule, Field(discriminator="rule")]
