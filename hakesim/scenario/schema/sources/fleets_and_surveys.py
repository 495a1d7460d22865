"""The `[fleets.NAME]`, `[surveys.NAME]` and `[indices.NAME]` tables of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.errors import choices
from hakesim.scenario.schema.parameter import (
    MAY_BE_IMPLIED,
    ONE_OR_MORE,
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
    """A series with rows in a data table."""

    match: dict[Name, str] = {}
    """The label in each column that marks its rows, such as `{ gear = "trawl" }`. Default: its own
    name, in the column `fleet`, `survey` or `series`."""


class Cpue(Rows):
    """A fleet's CPUE, which follows its exploitable biomass. Its q and sd are in closed form."""

    minimum_sd: PositiveNumber
    """The least that the sd of the log residuals may be."""


class Source(Rows):
    """Whatever meets fish through a selectivity: a fleet, survey, index or sampler."""

    regions: Annotated[list[Name], Field(min_length=1)] | None = None
    """The regions or sets in which it works. Default: all, or those of the fleet that it
    follows."""
    selectivity_of: Name | None = None
    """In place of `selectivity`: another fleet, survey, index or sampler whose selectivity it
    shares."""
    age_selectivity: dict[Name, Selectivity] = {}
    """By species: a curve by age that multiplies its `selectivity`."""
    mean_sizes: ErrorModel = ErrorModel()
    """How its rows in the table of mean sizes are fitted."""
    length_at_age_weight: NonNegativeNumber = 1.0
    """Multiplies the negative log-likelihood of its mean lengths at age."""


class Fleet(Source):
    """A fleet, whose fishing mortality is solved each year from its catch."""

    idle_years: list[StrictInt] = []
    """Years in which it did not fish, and so needs no row in the table of catches."""
    selectivity: Annotated[dict[Name, Selectivity], MAY_BE_IMPLIED] = Field(min_length=1)
    """Its selectivity for each species that it catches. Give this or `selectivity_of`."""
    catch_sd: PositiveNumber | None = None
    """The log-scale sd of each recorded catch about the true one, which is then estimated. Default:
    the catches are exact."""
    cpue: Cpue | None = None
    """Fits its rows in the table `data.cpue`."""
    retention: dict[Name, Retention] = {}
    """By species: which fish it keeps, and how many of the rest die. Default: it keeps all."""
    discards: DiscardSeries | None = None
    """Fits its rows in the table `data.discards`."""
    sampled_when_idle: StrictBool = False
    """Whether it may have samples in years with no catch."""
    assumed_catch: dict[Name, Annotated[dict[int, NonNegativeNumber], Field(min_length=1)]] = {}
    """By species and year: a catch in kt, for a fleet with no rows in the table of catches. It is
    zero before the first year given, linear between, and level after the last."""


class Sampler(Source):
    """A source of lengths or ages that has no catch and gives no index."""

    month: Month
    """When it samples: 0 is the start of the year, 6 its middle and 12 its end."""
    selectivity: Annotated[dict[Name, Selectivity], MAY_BE_IMPLIED] = Field(min_length=1)
    """Its selectivity for each species that it samples. Give this or `selectivity_of`."""


class AssumedSurvey(Section):
    """A survey with no rows. Projections simulate its past and future, with a q of 1."""

    first_year: StrictInt
    """The first year of the simulated series."""
    cv: PositiveNumber
    """The coefficient of variation of each value."""


class Survey(Source):
    """A survey that estimates the biomass of each species, in the table `data.survey`."""

    month: Month
    """When it takes place: 0 is the start of the year, 6 its middle and 12 its end."""
    assumed: AssumedSurvey | None = None
    """Makes up the survey, if the table has no rows of it."""
    mid_year_lengths: StrictBool | None = None
    """Whether it sees the lengths at age of mid-year, and not those of the year's start. Default:
    if `month` is above 6."""
    selectivity: Annotated[dict[Name, SurveySelectivity], MAY_BE_IMPLIED] = Field(min_length=1)
    """Its selectivity for each species that it sees. Give this or `selectivity_of`."""
    q: dict[Name, Positive] = {}
    """By species: its catchability with the reference gear, the same in every year and region.
    Default: in closed form."""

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
    """One series of abundance. It follows a `fleet`, or has its own month and selectivity."""

    measures: Literal[
        "biomass", "numbers", "spawning_biomass", "depletion", "fishing_mortality"
    ] = "biomass"
    """What it is proportional to: `biomass` or `spawning_biomass` in kt, `numbers` in millions,
    `depletion` (spawning biomass over its unfished level), or its fleet's `fishing_mortality`."""
    species: Annotated[list[Name], Field(min_length=1), ONE_OR_MORE] | None = None
    """The species that it measures. It is needed if there are several. A list adds them
    together."""
    fleet: Name | None = None
    """The fleet whose selectivity, masses and regions it has. With no `month`, it measures that
    fleet's exploitable biomass."""
    month: Month | None = None
    """When it is taken: 0 is the start of the year, 6 its middle and 12 its end. It is needed
    unless it follows a `fleet`."""
    mid_year_mass: StrictBool | None = None
    """Whether its biomass has the mid-year masses. Default: if `month` is above 6, or it follows a
    fleet."""
    ages: Span | None = None
    """The first and last age that it counts. Default: all."""
    selectivity: dict[Name, Selectivity] = {}
    """Its selectivity for each species. Default: all fish count alike."""
    sd: Positive | None = None
    """The log-scale sd of every value, in place of the table's errors."""
    minimum_sd: PositiveNumber | None = None
    """In place of the table's errors: the sd is that of the log residuals, and at least this."""
    extra_sd: NonNegative | None = None
    """Added to each value's CV to give its log-scale sd."""
    additional_variance: NonNegative | None = None
    """Added to the square of each value's CV to give its log-scale variance."""
    weight: NonNegativeNumber = 1.0
    """Multiplies its negative log-likelihood. At 0 it is shown and not fitted."""
    q: Positive | None = None
    """Its catchability. The values must then be in kt or millions. Default: in closed form."""
    q_changes: dict[int, Positive] = {}
    """By year: a factor that multiplies the catchability from that year on."""
    q_bias_correction: StrictBool = False
    """Whether a catchability in closed form is raised by `exp(n / 2Σσ⁻²)`, for n values with
    log-scale sds σ."""
    power: Positive | None = None
    """The index is q times abundance to this power. Default: 1."""
    every: Count = 1
    """In projections, the number of years from one value to the next."""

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
