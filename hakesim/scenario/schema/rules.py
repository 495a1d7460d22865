"""The `[procedures.NAME]` tables of a scenario."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    Section,
    Span,
    either,
)

Fraction = Annotated[Number, Field(ge=0, le=1)]
_ROUNDING = 1e-6


def by_name(number: Any) -> Any:
    """One number for all, or a table of them by species or by fleet."""
    return either({dict: Annotated[dict[Name, number], Field(min_length=1)]}, number)


Amounts: TypeAlias = by_name(NonNegativeNumber)  # type: ignore[valid-type]


class Closure(Section):
    """These regions are closed to these fleets. A list that is left out means all of them."""

    regions: list[Name] = []
    fleets: list[Name] = []

    @model_validator(mode="after")
    def _closes_something(self) -> Self:
        if not self.regions and not self.fleets:
            raise ValueError("give 'regions', 'fleets' or both.")
        return self


class Weights(Section):
    """The weights of one species' indices, by fleet, by survey and by name."""

    cpue_weights: dict[Name, PositiveNumber] = {}
    survey_weights: dict[Name, PositiveNumber] = {}
    index_weights: dict[Name, PositiveNumber] = {}

    @model_validator(mode="after")
    def _has_an_index(self) -> Self:
        if not (self.cpue_weights or self.survey_weights or self.index_weights):
            raise ValueError(
                "has no index. Give 'cpue_weights', 'survey_weights' or 'index_weights'."
            )
        return self


class Level(Section):
    """Indices averaged over their latest `mean_years`, relative to their reference years."""

    species: dict[Name, Weights] = Field(min_length=1)
    reference_years: Span
    mean_years: Count = 3


class Emergency(Level):
    threshold: PositiveNumber
    power: PositiveNumber = 2.0


class TacLimits(Section):
    max_increase: NonNegativeNumber | None = None
    max_decrease: Fraction | None = None
    floor: PositiveNumber | None = None
    cap: PositiveNumber | None = None

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.floor and self.cap and self.floor > self.cap:
            raise ValueError("'floor' is above 'cap'. Change either.")
        return self


class Interval(Section):
    years: Count
    first_year: StrictInt | None = None


class Shares(Section):
    """How the TAC is shared among regions: by `fixed` shares, a `survey` or a list of `indices`."""

    fixed: dict[Name, Fraction] = {}
    survey: Name | None = None
    indices: list[Name] = []
    species: list[Name] = []
    mean_years: Count | None = None
    decay: Annotated[Number, Field(gt=0, le=1)] | None = None  # a year's weight over the next's

    @property
    def years(self) -> int | None:
        """How many of the latest years count. None is all of them."""
        return self.mean_years or (None if self.decay else 1)

    @model_validator(mode="before")
    @classmethod
    def _list_names(cls, given: Any) -> Any:
        for key in ("indices", "species") if isinstance(given, dict) else ():
            given = given | {key: [given[key]]} if isinstance(given.get(key), str) else given
        return given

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
    effort: Amounts | None = None  # by fleet: a multiple of its recent F
    fishing_mortality: Amounts | None = None  # by species


_CARRY_NEEDS = {"bank": "banking", "borrow": "borrowing"}
_HIGHEST_TRIGGER = 10


class Controls(Effort):
    """What holds beside a TAC. The lengths are by species, for the `fleets` or for all."""

    minimum_length: Amounts | None = None
    maximum_length: Amounts | None = None
    discard_mortality: Fraction | None = None
    fleets: list[Name] = []
    banking: Fraction = 0.0
    borrowing: Fraction = 0.0
    carry: Literal["alternate", "bank", "borrow"] = "alternate"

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
    interval: Interval | None = None
    emergency: Emergency | None = None
    closed: Closure | None = None
    controls: Controls | None = None


class NoFishing(AnyRule):
    rule: Literal["no_fishing"]


class ConstantCatch(AnyRule):
    rule: Literal["constant_catch"]
    tac: NonNegativeNumber


class ConstantEffort(AnyRule, Effort):
    rule: Literal["constant_effort"]

    @model_validator(mode="after")
    def _has_no_tac(self) -> Self:
        if self.effort is None and self.fishing_mortality is None:
            raise ValueError("give 'effort' or 'fishing_mortality'.")
        for key in (*TacLimits.model_fields, "shares", "emergency"):
            if getattr(self, key) is not None:
                raise ValueError(f"sets no TAC, so '{key}' has nothing to act on. Remove it.")
        return self


class IndexTerm(Weights):
    """One species' part of the index rule."""

    slope: NonNegativeNumber
    threshold: Number


class IndexRule(AnyRule, Level):
    rule: Literal["index"]
    species: dict[Name, IndexTerm] = Field(min_length=1)  # type: ignore[assignment]


class IndexSlope(AnyRule):
    rule: Literal["index_slope"]
    species: dict[Name, Weights] = Field(min_length=1)
    slope_years: Annotated[StrictInt, Field(ge=2)] = 5
    gain: NonNegativeNumber = 1.0
    target_slope: Number = 0.0


class IndexTarget(AnyRule, Level):
    rule: Literal["index_target"]
    target_tac: NonNegativeNumber
    target: PositiveNumber = 1.0
    limit: PositiveNumber = 0.5
    limit_fraction: Fraction = 0.5

    @model_validator(mode="after")
    def _limit_is_lower(self) -> Self:
        if self.limit >= self.target:
            raise ValueError("'limit' must be below 'target'.")
        return self


class AssessedTerm(Weights):
    """One species in the production model, with its assumed B/K in the reference years."""

    depletion: Annotated[Number, Field(gt=0, lt=1)]


class HockeyStick(AnyRule):
    rule: Literal["hockey_stick"]
    species: dict[Name, AssessedTerm] = Field(min_length=1)
    reference_years: Span
    depletion_sd: PositiveNumber = 0.1
    fraction: NonNegativeNumber = 1.0
    trigger: PositiveNumber = 0.4
    limit: NonNegativeNumber = 0.1
    growth_median: Annotated[Number, Field(gt=0, lt=1)] = 0.3
    growth_sd: PositiveNumber = 0.3
    process_sd: PositiveNumber = 0.1
    index_sd: PositiveNumber = 0.15

    @model_validator(mode="after")
    def _limit_is_lower(self) -> Self:
        if self.limit >= self.trigger:
            raise ValueError("'limit' must be below 'trigger'.")
        return self


class PerfectFmsy(AnyRule):
    rule: Literal["perfect_fmsy"]
    fraction: NonNegativeNumber = 1.0


class HarvestRule(AnyRule):
    """F falls along a line from `trigger` to zero at `limit`, which are multiples `of` a level."""

    fishing_mortality: Amounts | None = None  # by default, F_MSY
    fraction: NonNegativeNumber = 1.0
    trigger: Amounts = 1.0
    limit: Amounts = 0.0
    of: Literal["spawning_biomass_msy", "unfished_spawning_biomass", "absolute"] = (
        "spawning_biomass_msy"
    )
    by_species: StrictBool = False

    @model_validator(mode="after")
    def _is_a_multiple(self) -> Self:
        triggers = self.trigger.values() if isinstance(self.trigger, dict) else [self.trigger]
        if self.of != "absolute" and (most := max(triggers, default=0)) > _HIGHEST_TRIGGER:
            raise ValueError(
                f"'trigger' is {most:g} times {self.of}. If it is in kt, add of = 'absolute'."
            )
        return self


class Assessed(HarvestRule):
    rule: Literal["assessment"]
    scenario: str | None = None  # a shipped one, in place of the scenario that this is in
    changes: dict[str, Any] = {}
    sample_size: Count | None = None


class Shortcut(HarvestRule):
    rule: Literal["shortcut"]
    bias: Annotated[Number, Field(gt=-1)] = 0.0
    sd: NonNegativeNumber = 0.0
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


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
    rule: Literal["by_country"]
    countries: dict[Name, Annotated[OneRule, Field(discriminator="rule")]] = Field(min_length=1)


Rule = Annotated[OneRule | PerfectFmsy | Shortcut | ByCountry, Field(discriminator="rule")]
