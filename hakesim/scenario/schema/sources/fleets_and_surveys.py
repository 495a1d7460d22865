"""The `[fleets.NAME]`, `[surveys.NAME]` and `[indices.NAME]` tables of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.errors import choices
from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    NonNegative,
    NonNegativeNumber,
    Number,
    Positive,
    PositiveNumber,
    Section,
    Span,
)
from hakesim.scenario.schema.sources.discarding import DiscardSeries, ErrorModel, Retention
from hakesim.scenario.schema.sources.selectivity import Selectivity, SurveySelectivity

Month = Annotated[Number, Field(ge=0, le=12)]


class Rows(Section):
    """`match` gives the labels, by column, that mark this series' rows in its table."""

    match: dict[Name, str] = {}


class Cpue(Rows):
    minimum_sd: PositiveNumber


class Source(Rows):
    """A fleet or survey. With `selectivity_of` it shares the selectivity of another."""

    regions: Annotated[list[Name], Field(min_length=1)] | None = None
    selectivity_of: Name | None = None
    age_selectivity: dict[Name, Selectivity] = {}  # multiplies a selectivity by length
    mean_sizes: ErrorModel = ErrorModel()
    length_at_age_weight: NonNegativeNumber = 1.0


class Fleet(Source):
    idle_years: list[StrictInt] = []
    selectivity: dict[Name, Selectivity] = Field(min_length=1)
    catch_sd: PositiveNumber | None = None  # of each recorded catch, on the log scale
    cpue: Cpue | None = None
    retention: dict[Name, Retention] = {}
    discards: DiscardSeries | None = None
    sampled_when_idle: StrictBool = False
    # By species: kt in some years, linear between them. Rows in the catch table replace it.
    assumed_catch: dict[Name, Annotated[dict[int, NonNegativeNumber], Field(min_length=1)]] = {}


class Sampler(Source):
    """A source of lengths or ages that neither catches nor gives an index."""

    month: Month
    selectivity: dict[Name, Selectivity] = Field(min_length=1)


class AssumedSurvey(Section):
    """A survey with no rows, which projections simulate from `first_year` with a q of 1."""

    first_year: StrictInt
    cv: PositiveNumber


class Survey(Source):
    month: Month
    assumed: AssumedSurvey | None = None
    mid_year_lengths: StrictBool | None = None  # by default, after month 6
    selectivity: dict[Name, SurveySelectivity] = Field(min_length=1)
    q: dict[Name, Positive] = {}  # by species, for the reference gear; by default in closed form

    @model_validator(mode="after")
    def _can_have_its_q(self) -> Self:
        if self.q and self.assumed:
            raise ValueError("an 'assumed' survey has a q of 1. Remove 'q'.")
        if unseen := [species for species in self.q if species not in self.selectivity]:
            raise ValueError(
                f"q.{unseen[0]}: the survey has no selectivity for this species. "
                + choices(unseen[0], self.selectivity)
            )
        return self


class Index(Source):
    """One series of abundance. It follows a `fleet`, or has a month and any selectivity."""

    measures: Literal[
        "biomass", "numbers", "spawning_biomass", "depletion", "fishing_mortality"
    ] = "biomass"
    species: Annotated[list[Name], Field(min_length=1)] | None = None
    fleet: Name | None = None
    month: Month | None = None
    mid_year_mass: StrictBool | None = None  # by default, after month 6 or if it follows a fleet
    ages: Span | None = None
    selectivity: dict[Name, Selectivity] = {}
    sd: Positive | None = None
    minimum_sd: PositiveNumber | None = None
    extra_sd: NonNegative | None = None
    additional_variance: NonNegative | None = None
    weight: NonNegativeNumber = 1.0
    q: Positive | None = None
    q_changes: dict[int, Positive] = {}
    q_bias_correction: StrictBool = False
    power: Positive | None = None  # of abundance
    every: Count = 1

    @model_validator(mode="before")
    @classmethod
    def _list_species(cls, given: Any) -> Any:
        is_one = isinstance(given, dict) and isinstance(given.get("species"), str)
        return given | {"species": [given["species"]]} if is_one else given

    @property
    def uses_table_errors(self) -> bool:
        return not (self.sd or self.minimum_sd)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.month is None and not self.fleet:
            raise ValueError(
                "give its 'month' (0 is the start of the year), or a 'fleet' to follow."
            )
        if self.measures == "fishing_mortality" and (not self.fleet or self.month is not None):
            raise ValueError(
                "fishing mortality is that of a 'fleet' over the year, with no 'month'."
            )
        if self.q_bias_correction and (self.q or self.minimum_sd):
            raise ValueError("'q_bias_correction' needs known errors, and a q that is worked out.")
        if (
            sum(map(bool, [self.sd, self.minimum_sd, self.extra_sd or self.additional_variance]))
            > 1
        ):
            raise ValueError(
                "give one of: 'sd' (fixed), 'minimum_sd' (worked out), or 'extra_sd' or "
                "'additional_variance' (beside the table's own errors)."
            )
        return self
