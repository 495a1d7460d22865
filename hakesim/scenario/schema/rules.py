"""The `[procedures.NAME]` tables of a scenario."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    ONE_OR_MORE,
    Count,
    Fraction,
    Name,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    Section,
    Span,
    either,
)

_ROUNDING = 1e-6


def by_name(number: Any) -> Any:
    """One number for all, or a table of them by species or by fleet."""
    return either({dict: Annotated[dict[Name, number], Field(min_length=1)]}, number)


Amounts: TypeAlias = by_name(NonNegativeNumber)  # type: ignore[valid-type]


class Closure(Section):
    """Regions that are closed to fleets. The TAC stands, and is taken where fishing is open."""

    regions: list[Name] = []
    """The regions or sets that are closed. Default: all."""
    fleets: list[Name] = []
    """The fleets that they are closed to. Default: all."""

    @model_validator(mode="after")
    def _closes_something(self) -> Self:
        if not self.regions and not self.fleets:
            raise ValueError("give 'regions', 'fleets' or both.")
        return self


class Weights(Section):
    """Which indices of one species a rule uses, and their relative weights."""

    cpue_weights: dict[Name, PositiveNumber] = {}
    """The weight of each fleet's CPUE."""
    survey_weights: dict[Name, PositiveNumber] = {}
    """The weight of each survey in `[surveys]`."""
    index_weights: dict[Name, PositiveNumber] = {}
    """The weight of each index in `[indices]`."""

    @model_validator(mode="after")
    def _has_an_index(self) -> Self:
        if not (self.cpue_weights or self.survey_weights or self.index_weights):
            raise ValueError(
                "has no index. Give 'cpue_weights', 'survey_weights' or 'index_weights'."
            )
        return self


class Level(Section):
    """The level J: a weighted mean of recent indices, relative to their reference years."""

    species: dict[Name, Weights] = Field(min_length=1)
    """By species: the indices whose weighted mean is the level J."""
    reference_years: Span
    """The first and last year whose mean makes each index 1."""
    mean_years: Count = 3
    """How many of the latest years of each index are averaged."""


class Emergency(Level):
    """Cuts the TAC, whatever its limits, when any species' index level J is low."""

    threshold: PositiveNumber
    """Below this level, the TAC is at most the last one times `(J / threshold)^power`."""
    power: PositiveNumber = 2.0
    """How steeply the TAC is cut below the threshold."""


class TacLimits(Section):
    """Limits on the TAC and on its yearly change."""

    max_increase: NonNegativeNumber | None = None
    """The largest yearly rise in the TAC, as a fraction. A rise from zero has no limit."""
    max_decrease: Fraction | None = None
    """The largest yearly fall in the TAC, as a fraction."""
    floor: PositiveNumber | None = None
    """The lowest TAC, in kt. It applies after the limits on change."""
    cap: PositiveNumber | None = None
    """The highest TAC, in kt. It applies after the limits on change."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.floor and self.cap and self.floor > self.cap:
            raise ValueError("'floor' is above 'cap'. Change either.")
        return self


class Interval(Section):
    """Revises the decision only every few years, and holds it whole in between."""

    years: Count
    """The number of years between revisions."""
    first_year: StrictInt | None = None
    """A year of revision. Default: the first managed year. `advise` needs it stated."""


class Shares(Section):
    """How the TAC is shared among regions: by `fixed` shares, a `survey` or `indices`."""

    fixed: dict[Name, Fraction] = {}
    """The share of each region or set. They must sum to 1."""
    survey: Name | None = None
    """A survey with rows by region. Shares are in proportion to its latest biomass."""
    indices: Annotated[list[Name], ONE_OR_MORE] = []
    """An index for each area. Shares are in proportion to their latest values."""
    species: Annotated[list[Name], ONE_OR_MORE] = []
    """The species of the `survey` whose biomass is added up. Default: all, but a TAC by species
    follows each species' own."""
    mean_years: Count | None = None
    """How many of the latest years of each area are averaged. Default: 1, or all with `decay`."""
    decay: Annotated[Number, Field(gt=0, le=1)] | None = None
    """In that average, each year weighs this times the next."""

    @property
    def years(self) -> int | None:
        """How many of the latest years count. None is all of them."""
        return self.mean_years or (None if self.decay else 1)

    @model_validator(mode="after")
    def _is_one_way(self) -> Self:
        if sum(map(bool, [self.fixed, self.survey, self.indices])) != 1:
            raise ValueError("give exactly one of 'fixed', 'survey' and 'indices'.")
        if self.fixed and abs((total := sum(self.fixed.values())) - 1) > _ROUNDING:
            raise ValueError(f"'fixed' sums to {total:.7g}. Make it sum to 1.")
        if self.fixed and (self.mean_years or self.decay):
            raise ValueError("'mean_years' and 'decay' smooth a survey or indices. Remove them.")
        if self.species and not self.survey:
            raise ValueError("'species' chooses among the rows of a 'survey'. Remove it.")
        for key in ("indices", "species"):
            if len(set(names := getattr(self, key))) < len(names):
                raise ValueError(f"'{key}' repeats a name. Give each once.")
        return self


class Effort(Section):
    """Fishing that is set as an effort or as a fishing mortality."""

    effort: Amounts | None = None
    """A multiple of each fleet's mean fishing mortality in `projection.allocation_years`: one
    number, or a table by fleet."""
    fishing_mortality: Amounts | None = None
    """Fishing mortality per year, in the fleets' recent pattern: one number, or by species."""


_CARRY_NEEDS = {"bank": "banking", "borrow": "borrowing"}
_HIGHEST_TRIGGER = 10


class Controls(Effort):
    """What holds beside a TAC. A fleet stops at its TAC or its effort, whichever comes first."""

    minimum_length: Amounts | None = None
    """Fish below this length, in cm, are discarded: one number, or a table by species."""
    maximum_length: Amounts | None = None
    """Fish above this length, in cm, are discarded: one number, or a table by species."""
    discard_mortality: Fraction | None = None
    """The share of the fish outside the size limits that die. A size limit needs it."""
    fleets: list[Name] = []
    """The fleets that the size limits hold for. Default: all."""
    banking: Fraction = 0.0
    """The largest share of a year's TAC that a fleet may leave for the next year."""
    borrowing: Fraction = 0.0
    """The largest share of a year's TAC that a fleet may take early, and repay the next year."""
    carry: Literal["alternate", "bank", "borrow"] = "alternate"
    """What the fleets do: bank and borrow in turn (`alternate`), always `bank`, or always
    `borrow`."""

    @property
    def limits_size(self) -> bool:
        return self.discard_mortality is not None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        lengths = self.minimum_length, self.maximum_length
        if any(each is not None for each in lengths) and not self.limits_size:
            raise ValueError("a size limit needs 'discard_mortality': the share that die. Add it.")
        if self.fleets and not self.limits_size:
            raise ValueError(
                "'fleets' are those of a size limit. Give 'effort' as a table by fleet."
            )
        if (needed := _CARRY_NEEDS.get(self.carry)) and not getattr(self, needed):
            raise ValueError(f"carry = '{self.carry}' needs '{needed}'. Add it.")
        if not self.model_dump(exclude_defaults=True):
            raise ValueError("controls nothing. Give an effort, a size limit, or banking.")
        return self


class AnyRule(TacLimits):
    """The controls that may wrap any rule."""

    shares: Shares | None = None
    """Gives each area its own share of the TAC. Default: the catch follows the fish."""
    interval: Interval | None = None
    """Revises the decision only every few years. Default: yearly."""
    emergency: Emergency | None = None
    """Cuts the TAC, whatever its limits, when the indices are low."""
    closed: Closure | None = None
    """Closes regions, or stops fleets."""
    controls: Controls | None = None
    """Effort, size limits, banking and borrowing, beside the TAC."""


class NoFishing(AnyRule):
    """A procedure that takes no catch."""

    rule: Literal["no_fishing"]
    """`no_fishing`: a TAC of zero."""


class ConstantCatch(AnyRule):
    """A procedure with the same TAC every year."""

    rule: Literal["constant_catch"]
    """`constant_catch`: a fixed TAC."""
    tac: NonNegativeNumber
    """The TAC, in kt."""


class ConstantEffort(AnyRule, Effort):
    """A procedure with a fixed effort or fishing mortality. It sets no TAC."""

    rule: Literal["constant_effort"]
    """`constant_effort`: a fixed effort or fishing mortality."""

    @model_validator(mode="after")
    def _has_no_tac(self) -> Self:
        if self.effort is None and self.fishing_mortality is None:
            raise ValueError("give 'effort' or 'fishing_mortality'.")
        for key in (*TacLimits.model_fields, "shares", "emergency"):
            if getattr(self, key) is not None:
                raise ValueError(f"sets no TAC, so '{key}' has nothing to act on. Remove it.")
        return self


class IndexTerm(Weights):
    """One species' part of the index rule, `slope × max(J - threshold, 0)`."""

    slope: NonNegativeNumber
    """The TAC, in kt, for each unit of the index level J above the threshold."""
    threshold: Number
    """The index level J at which this species adds nothing to the TAC."""


class IndexRule(AnyRule, Level):
    """A procedure whose TAC is the sum over species of `slope × max(J - threshold, 0)`."""

    rule: Literal["index"]
    """`index`: a TAC that is linear in each species' recent index level J."""
    species: dict[Name, IndexTerm] = Field(min_length=1)  # type: ignore[assignment]
    """By species: its slope and threshold, and the indices whose weighted mean is its level J."""


class IndexSlope(AnyRule):
    """A procedure whose TAC is the last one times `1 + gain × (s - target_slope)`."""

    rule: Literal["index_slope"]
    """`index_slope`: the TAC follows s, the recent slope of the log indices."""
    species: dict[Name, Weights] = Field(min_length=1)
    """By species: the indices whose log slopes are averaged."""
    slope_years: Annotated[StrictInt, Field(ge=2)] = 5
    """How many of the latest years each slope is fitted to."""
    gain: NonNegativeNumber = 1.0
    """The relative change in the TAC for each unit of slope."""
    target_slope: Number = 0.0
    """The slope of the log indices, per year, at which the TAC stays the same."""


class IndexTarget(AnyRule, Level):
    """A procedure whose TAC follows a line in the index level J, and J² below a limit."""

    rule: Literal["index_target"]
    """`index_target`: a TAC that steers the indices towards a target level."""
    target_tac: NonNegativeNumber
    """The TAC when the index level J is at `target`, in kt."""
    target: PositiveNumber = 1.0
    """The target index level, as a multiple of that of the reference years."""
    limit: PositiveNumber = 0.5
    """The index level below which the TAC falls as J². It must be below `target`."""
    limit_fraction: Fraction = 0.5
    """The TAC at `limit`, as a fraction of `target_tac`."""

    @model_validator(mode="after")
    def _limit_is_lower(self) -> Self:
        if self.limit >= self.target:
            raise ValueError("'limit' must be below 'target'.")
        return self


class AssessedTerm(Weights):
    """One species in the production model: its indices, and its assumed depletion."""

    depletion: Annotated[Number, Field(gt=0, lt=1)]
    """The median of the prior on biomass over unfished biomass (B/K) in the reference years."""


class HockeyStick(AnyRule):
    """A procedure that refits a state-space Schaefer model every year, and fishes by its result."""

    rule: Literal["hockey_stick"]
    """`hockey_stick`: a fraction of F_MSY by a production model, cut at low biomass."""
    species: dict[Name, AssessedTerm] = Field(min_length=1)
    """By species: the indices that the model is fitted to, and its assumed depletion."""
    reference_years: Span
    """The first and last year to which each species' `depletion` refers."""
    depletion_sd: PositiveNumber = 0.1
    """The log-scale sd of the prior on `depletion`."""
    fraction: NonNegativeNumber = 1.0
    """The target fishing rate, as a multiple of the estimated F_MSY."""
    trigger: PositiveNumber = 0.4
    """The biomass over unfished biomass (B/K) below which the fishing rate is cut."""
    limit: NonNegativeNumber = 0.1
    """The B/K at which fishing stops. It must be below `trigger`."""
    growth_median: Annotated[Number, Field(gt=0, lt=1)] = 0.3
    """The median of the prior on the intrinsic rate of growth r, per year."""
    growth_sd: PositiveNumber = 0.3
    """The log-scale sd of the prior on r."""
    process_sd: PositiveNumber = 0.1
    """The assumed sd of the yearly error in log biomass."""
    index_sd: PositiveNumber = 0.15
    """The assumed log-scale sd of the combined index, in a year that has all its series."""

    @model_validator(mode="after")
    def _limit_is_lower(self) -> Self:
        if self.limit >= self.trigger:
            raise ValueError("'limit' must be below 'trigger'.")
        return self


class PerfectFmsy(AnyRule):
    """A yardstick that knows the true stock, and fishes it at a multiple of F_MSY."""

    rule: Literal["perfect_fmsy"]
    """`perfect_fmsy`: the true F_MSY times the true biomass."""
    fraction: NonNegativeNumber = 1.0
    """The multiple of the true F_MSY."""


class HarvestRule(AnyRule):
    """Fishing mortality falls along a line from its target at `trigger` to zero at `limit`."""

    fishing_mortality: Amounts | None = None
    """The reference fishing mortality, per year: one number, or by species. Default: F_MSY."""
    fraction: NonNegativeNumber = 1.0
    """The target fishing mortality, as a multiple of the reference."""
    trigger: Amounts = 1.0
    """The spawning biomass below which fishing is cut, in the unit that `of` names: one number, or
    a table by species. 0 gives a constant fishing mortality."""
    limit: Amounts = 0.0
    """The spawning biomass at which fishing stops, in the unit that `of` names: one number, or a
    table by species."""
    of: Literal["spawning_biomass_msy", "unfished_spawning_biomass", "absolute"] = (
        "spawning_biomass_msy"
    )
    """`trigger` and `limit` are multiples of the spawning biomass at MSY or of the unfished one, or
    else are in kt (`absolute`)."""
    by_species: StrictBool = False
    """Whether each species has its own TAC. If not, their catches are summed."""

    @model_validator(mode="after")
    def _is_a_multiple(self) -> Self:
        triggers = self.trigger.values() if isinstance(self.trigger, dict) else [self.trigger]
        if self.of != "absolute" and (most := max(triggers, default=0)) > _HIGHEST_TRIGGER:
            raise ValueError(
                f"'trigger' is {most:g} times {self.of}. If it is in kt, add of = 'absolute'."
            )
        return self


class Assessed(HarvestRule):
    """A procedure that refits the assessment in every replicate and year (full feedback)."""

    rule: Literal["assessment"]
    """`assessment`: a harvest rule on a refitted assessment."""
    scenario: str | None = None
    """The name of a shipped scenario to assess with. Default: this one."""
    changes: dict[str, Any] = {}
    """How the assessment differs from that scenario, as in a file that extends it."""
    sample_size: Count | None = None
    """The number of fish in each simulated sample. Default: the effective size of the source's last
    real one."""


class Shortcut(HarvestRule):
    """A procedure that applies a harvest rule to the true stock with an error added."""

    rule: Literal["shortcut"]
    """`shortcut`: a harvest rule on the truth with error, in place of an assessment."""
    bias: Annotated[Number, Field(gt=-1)] = 0.0
    """The mean relative error in the numbers of fish: 0.1 is 10% too many."""
    sd: NonNegativeNumber = 0.0
    """The log-scale sd of the error."""
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """The correlation of the error from one year to the next."""


OneRule = (
    NoFishing
    | ConstantCatch
    | ConstantEffort
    | IndexRule
    | IndexSlope
    | IndexTarget
    | HockeyStick
    | Assessed
)


class ByCountry(AnyRule):
    """A procedure under which each country sets its own TAC from its own data."""

    rule: Literal["by_country"]
    """`by_country`: a rule for each country."""
    countries: dict[Name, Annotated[OneRule, Field(discriminator="rule")]] = Field(min_length=1)
    """The procedure of every country in `[countries]`."""


Rule = Annotated[OneRule | PerfectFmsy | Shortcut | ByCountry, Field(discriminator="rule")]
