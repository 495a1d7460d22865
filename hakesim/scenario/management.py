"""The `[projection]` and `[procedures.NAME]` tables of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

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


class Closure(Section):
    """These regions are closed to these fleets. A list that is left out means all of them."""

    regions: list[Name] = []
    fleets: list[Name] = []

    @model_validator(mode="after")
    def _closes_something(self) -> Self:
        if not self.regions and not self.fleets:
            raise ValueError("give 'regions', 'fleets' or both.")
        return self


class AnyRule(Section):
    closed: Closure | None = None


class NoFishing(AnyRule):
    rule: Literal["no_fishing"]


class ConstantCatch(AnyRule):
    rule: Literal["constant_catch"]
    tac: NonNegativeNumber


class IndexTerm(Section):
    """One species' part of the index rule. The weights are by fleet and by survey."""

    slope: NonNegativeNumber
    threshold: Number
    cpue_weights: dict[Name, PositiveNumber] = {}
    survey_weights: dict[Name, PositiveNumber] = {}


class IndexRule(AnyRule):
    rule: Literal["index"]
    species: dict[Name, IndexTerm] = Field(min_length=1)
    reference_years: Span
    mean_years: Count
    max_increase: NonNegativeNumber | None = None
    max_decrease: Annotated[Number, Field(ge=0, le=1)] | None = None
    cap: PositiveNumber | None = None


Rule = Annotated[NoFishing | ConstantCatch | IndexRule, Field(discriminator="rule")]
