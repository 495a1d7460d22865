"""The `[species.NAME]` tables of a scenario."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.movement import Movement
from hakesim.scenario.schema.parameter import (
    Count,
    Estimate,
    Name,
    NonNegative,
    NonNegativeInteger,
    NonNegativeNumber,
    Number,
    Parameter,
    Positive,
    PositiveNumber,
    Section,
    Span,
    either,
)
from hakesim.scenario.schema.rules import Fraction


class Growth(Section):
    """Von Bertalanffy growth, its spread, and mass at length, for one sex."""

    reference_age: PositiveNumber
    reference_length: Positive
    rate: NonNegative
    age_at_zero_length: Parameter
    sd_age_0: Positive | None = None
    sd_young: Positive | None = None
    sd_old: Positive | None = None
    cv: Positive | None = None
    mass_coefficient: Positive
    mass_exponent: Positive

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        given = [sd is not None for sd in (self.sd_age_0, self.sd_young, self.sd_old)]
        if any(given) if self.cv else not all(given):
            raise ValueError("give either 'cv', or all of 'sd_age_0', 'sd_young' and 'sd_old'.")
        return self


class Maturity(Section):
    length_50: Positive
    width: Positive


class Mortality(Section):
    """Natural mortality: `young` up to the first age, `old` from the second, `form` between.

    Or it is stated for `all_ages`, `at_age` or in a table. The factors multiply any of them.
    """

    form: Literal["hyperbolic", "linear"] | None = None
    ages: Span | None = None
    young: Positive | None = None
    old: Positive | None = None
    all_ages: Positive | None = None
    at_age: list[PositiveNumber] | None = None
    factor: Positive | None = None
    sex_factor: dict[Name, Positive] = {}

    @model_validator(mode="after")
    def _is_stated_one_way(self) -> Self:
        curve = {key: getattr(self, key) for key in ("form", "ages", "young", "old")}
        if any(curve.values()) and (missing := [k for k, v in curve.items() if not v]):
            raise ValueError(f"a curve over age also needs {', '.join(missing)}. Add it.")
        if sum(each is not None for each in (self.form, self.all_ages, self.at_age)) > 1:
            raise ValueError(
                "give one of: 'form', 'all_ages', 'at_age'. List an inherited one under 'remove'."
            )
        if self.ages and not 0 <= self.ages[0] < self.ages[1]:
            raise ValueError("'ages' must be two different ages, from 0 up.")
        return self


def _is_parameter(given: Any) -> bool:
    keys = given if isinstance(given, dict) else ["value"]
    return not isinstance(given, Mortality) and bool(Parameter.model_fields.keys() & keys)


AnyMortality = either({list: list[PositiveNumber], _is_parameter: Positive}, Mortality)
AnyMaturity = either({list: list[Fraction]}, Maturity)
AtAge = either({dict: dict[Name, list[NonNegativeNumber]]}, list[NonNegativeNumber])


class Residuals(Section):
    """Yearly departures from the stock-recruit curve."""

    first_year: StrictInt
    last_year: StrictInt | None = None
    estimate: Estimate = True
    values: dict[int, Number] = {}
    bounds: tuple[float, float] = (-math.inf, math.inf)
    taper_years: NonNegativeInteger = 0
    taper_sd: PositiveNumber | None = None
    bias_correction: StrictBool = True
    bias_ramp: dict[int, Fraction] = {}  # the share of the correction by year, linear between
    integrate: StrictBool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.taper_years and self.taper_sd is None:
            raise ValueError("'taper_years' needs 'taper_sd', the sd in the last year.")
        if self.bias_ramp and not self.bias_correction:
            raise ValueError("'bias_ramp' has no effect with bias_correction = false. Remove one.")
        if not all(self.bounds[0] < value < self.bounds[1] for value in [0, *self.values.values()]):
            raise ValueError("'bounds' must enclose zero and all 'values'.")
        return self


class Recruitment(Section):
    form: Literal["beverton_holt", "modified_ricker"]
    unfished_spawning_biomass: Positive
    steepness: NonNegative
    shape: NonNegative | None = None
    sd: Positive | None = None
    residuals: Residuals | None = None

    @model_validator(mode="after")
    def _suits_the_form(self) -> Self:
        if (self.form == "modified_ricker") != (self.shape is not None):
            raise ValueError(
                "the modified Ricker needs a 'shape' (γ), and Beverton-Holt takes none. "
                "List an inherited one under 'remove'."
            )
        if self.residuals and not self.sd:
            raise ValueError("'residuals' need their 'sd'. Add it.")
        return self


class SurveyError(Section):
    """What a species' surveys share: variance beyond sampling, and each gear's relative q."""

    additional_variance: NonNegative
    gear_ratio: dict[Name, Positive] = {}


class Published(Section):
    """Another assessment's figures, in kt, to show beside the fit. They never enter it."""

    source: str
    year: Count
    spawning_biomass: PositiveNumber
    unfished_spawning_biomass: PositiveNumber
    spawning_biomass_msy: PositiveNumber | None = None
    msy: PositiveNumber | None = None


class DepletionPrior(Section):
    """A log-normal prior on B/K in one year."""

    year: StrictInt
    median: PositiveNumber
    sd: PositiveNumber


class Initial(Section):
    """The first year: an equilibrium under one fleet and level of recruitment, or `numbers`."""

    fleet: Name | None = None
    fished_proportion: NonNegative | None = None
    fishing_mortality: NonNegative | None = None
    recruitment_factor: Positive | None = None
    numbers: list[PositiveNumber] | None = None  # at age, in millions
    estimate: Estimate = False
    prior_sd: PositiveNumber | None = None

    @model_validator(mode="after")
    def _is_stated_one_way(self) -> Self:
        if self.fished_proportion and self.fishing_mortality:
            raise ValueError("give 'fished_proportion' or 'fishing_mortality', not both.")
        is_fished = self.fished_proportion or self.fishing_mortality
        if bool(self.numbers) == bool(is_fished or self.recruitment_factor):
            raise ValueError(
                "give either 'numbers', or an equilibrium's 'fished_proportion', "
                "'fishing_mortality' or 'recruitment_factor'."
            )
        if (self.estimate or self.prior_sd) and not self.numbers:
            raise ValueError("'estimate' and 'prior_sd' are those of 'numbers'. Move them.")
        if self.fleet and not is_fished:
            raise ValueError("'fleet' needs its 'fished_proportion' or 'fishing_mortality'.")
        return self


class Species(Section):
    label: str | None = None
    aliases: list[str] = []  # what tables may call it, besides its name and label
    growth: dict[Name, Growth] = {}
    mass_kg: AtAge | None = None  # type: ignore[valid-type]
    mid_year_mass_kg: AtAge | None = None  # type: ignore[valid-type]
    maturity: AnyMaturity | None = None  # type: ignore[valid-type]
    fecundity_kg: list[NonNegativeNumber] | None = None
    mortality: AnyMortality | None = None  # type: ignore[valid-type]
    recruitment: Recruitment
    initial: Initial | None = None
    movement: Movement | None = None
    spawning_regions: Annotated[list[Name], Field(min_length=1)] | None = None
    surveys: SurveyError | None = None
    depletion_prior: DepletionPrior | None = None
    published: Published | None = None
