"""The `[species.NAME]` tables of a scenario."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.movement import Movement
from hakesim.scenario.schema.parameter import (
    Count,
    Estimate,
    Name,
    NonNegative,
    NonNegativeInteger,
    Number,
    Parameter,
    Positive,
    PositiveNumber,
    Section,
    Span,
)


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
    """Natural mortality: `young` up to the first age, `old` from the second, `form` between."""

    form: Literal["hyperbolic", "linear"]
    ages: Span
    young: Positive
    old: Positive
    sex_factor: dict[Name, Positive] = {}

    @model_validator(mode="after")
    def _ages_differ(self) -> Self:
        if not 0 <= self.ages[0] < self.ages[1]:
            raise ValueError("'ages' must be two different ages, from 0 up.")
        return self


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
    integrate: StrictBool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.taper_years and self.taper_sd is None:
            raise ValueError("'taper_years' needs 'taper_sd', the sd in the last year.")
        if not all(self.bounds[0] < value < self.bounds[1] for value in [0, *self.values.values()]):
            raise ValueError("'bounds' must enclose zero and all 'values'.")
        return self


class Recruitment(Section):
    form: Literal["beverton_holt", "modified_ricker"]
    unfished_spawning_biomass: Positive
    steepness: NonNegative
    shape: NonNegative | None = None
    sd: Positive
    residuals: Residuals | None = None

    @model_validator(mode="after")
    def _suits_the_form(self) -> Self:
        if (self.form == "modified_ricker") != (self.shape is not None):
            raise ValueError(
                "the modified Ricker needs a 'shape' (γ), and Beverton-Holt takes none. "
                "List an inherited one under 'remove'."
            )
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
    """The stock starts at its equilibrium under one fleet, at this fully selected proportion."""

    fleet: Name
    fished_proportion: NonNegative


class Species(Section):
    label: str | None = None
    aliases: list[str] = []  # what tables may call it, besides its name and label
    growth: dict[Name, Growth]
    maturity: Maturity
    mortality: Mortality
    recruitment: Recruitment
    initial: Initial | None = None
    movement: Movement | None = None
    spawning_regions: Annotated[list[Name], Field(min_length=1)] | None = None
    surveys: SurveyError | None = None
    depletion_prior: DepletionPrior | None = None
    published: Published | None = None
