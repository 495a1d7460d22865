"""The `[species.NAME]` tables of a scenario."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    Count,
    Estimate,
    Name,
    NonNegative,
    NonNegativeInteger,
    NonNegativeNumber,
    Number,
    Positive,
    PositiveNumber,
    Section,
    Span,
    either,
)
from hakesim.scenario.schema.rules import Fraction
from hakesim.scenario.schema.stock.biology import (
    AnyGrowth,
    AnyMaturity,
    AnyMortality,
    AtAge,
    Fecundity,
)
from hakesim.scenario.schema.stock.movement import Movement


class Residuals(Section):
    """Yearly departures from the stock-recruit curve."""

    first_year: StrictInt
    last_year: StrictInt | None = None
    estimate: Estimate = True
    values: dict[int, either({list: list[Number]}, Number)] = {}  # type: ignore[valid-type]
    by_region: StrictBool = False
    region_correlation: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    weight: PositiveNumber = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    taper_years: NonNegativeInteger = 0
    taper_sd: PositiveNumber | None = None
    bias_correction: StrictBool = True
    bias_ramp: dict[int, Fraction] = {}  # the share of the correction by year, linear between
    integrate: StrictBool = False
    sum_to_zero: Span | None = None
    phase: Count = 1

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.taper_years and self.taper_sd is None:
            raise ValueError("'taper_years' needs 'taper_sd', the sd in the last year.")
        if self.bias_ramp and not self.bias_correction:
            raise ValueError("'bias_ramp' has no effect with bias_correction = false. Remove one.")
        is_listed = any(isinstance(value, list) for value in self.values.values())
        if (self.region_correlation or is_listed) and not self.by_region:
            raise ValueError("'region_correlation' and lists of 'values' need by_region = true.")
        if self.by_region and self.sum_to_zero:
            raise ValueError("'sum_to_zero' is not for residuals by region. Remove it.")
        if not all(
            self.bounds[0] < x < self.bounds[1] for x in np.hstack([0, *self.values.values()])
        ):
            raise ValueError("'bounds' must enclose zero and all 'values'.")
        return self


class Recruitment(Section):
    form: Literal["beverton_holt", "modified_ricker"]
    unfished_spawning_biomass: Positive | None = None
    unfished_recruitment: Positive | None = None  # in millions
    steepness: NonNegative
    shape: NonNegative | None = None
    sd: Positive | None = None
    residuals: Residuals | None = None
    added_spawners: NonNegativeNumber = 0.0  # in the history's curve alone, as Stock Synthesis has

    @model_validator(mode="after")
    def _suits_the_form(self) -> Self:
        if (self.unfished_spawning_biomass is None) == (self.unfished_recruitment is None):
            raise ValueError(
                "give either 'unfished_spawning_biomass' (K) or 'unfished_recruitment' (R0). "
                "List an inherited one under 'remove'."
            )
        if (self.form == "modified_ricker") != (self.shape is not None):
            raise ValueError(
                "the modified Ricker needs a 'shape' (γ), and Beverton-Holt takes none. "
                "List an inherited one under 'remove'."
            )
        if self.residuals and not self.sd:
            raise ValueError("'residuals' need their 'sd'. Add it.")
        return self


class CatchabilityPrior(Section):
    """A log-normal prior on the geometric mean of q over a species' surveys."""

    median: PositiveNumber
    sd: PositiveNumber


class SurveyError(Section):
    """What a species' surveys share: variance beyond sampling, and each gear's relative q."""

    additional_variance: NonNegative
    gear_ratio: dict[Name, Positive] = {}
    q_prior: CatchabilityPrior | None = None


class Published(Section):
    """Another assessment's figures, in kt, to show beside the fit. `prior_sd` makes them priors."""

    source: str
    year: Count
    spawning_biomass: PositiveNumber
    unfished_spawning_biomass: PositiveNumber
    spawning_biomass_msy: PositiveNumber | None = None
    msy: PositiveNumber | None = None
    prior_sd: PositiveNumber | None = None  # on the log scale


class DepletionPrior(Section):
    """A log-normal prior on B/K in one year."""

    year: StrictInt
    median: PositiveNumber
    sd: PositiveNumber


class InitialFishery(Section):
    """A fleet's F in the initial equilibrium, and any yearly catch that this should yield."""

    fishing_mortality: NonNegative
    catch_kt: PositiveNumber | None = None
    catch_millions: PositiveNumber | None = None
    cv: PositiveNumber | None = None

    @model_validator(mode="after")
    def _has_an_error(self) -> Self:
        if bool(self.catch_kt) + bool(self.catch_millions) != bool(self.cv):
            raise ValueError("give a 'cv' with one of 'catch_kt' and 'catch_millions', or none.")
        return self


class Initial(Section):
    """The first year: an equilibrium under some fishing and level of recruitment, or `numbers`."""

    fleet: Name | None = None
    fished_proportion: NonNegative | None = None
    fishing_mortality: NonNegative | None = None
    fleets: dict[Name, InitialFishery] = {}
    recruitment_factor: Positive | None = None
    numbers: list[PositiveNumber] | None = None  # at age, in millions
    estimate: Estimate = False
    prior_sd: PositiveNumber | None = None

    @model_validator(mode="after")
    def _is_stated_one_way(self) -> Self:
        if self.fished_proportion and self.fishing_mortality:
            raise ValueError("give 'fished_proportion' or 'fishing_mortality', not both.")
        is_fished = self.fished_proportion or self.fishing_mortality
        if is_fished and self.fleets:
            raise ValueError("give the fishing of one fleet, or 'fleets', not both.")
        if bool(self.numbers) == bool(is_fished or self.fleets or self.recruitment_factor):
            raise ValueError(
                "give either 'numbers', or an equilibrium's 'fished_proportion', "
                "'fishing_mortality', 'fleets' or 'recruitment_factor'."
            )
        if (self.estimate or self.prior_sd) and not self.numbers:
            raise ValueError("'estimate' and 'prior_sd' are those of 'numbers'. Move them.")
        if self.fleet and not is_fished:
            raise ValueError("'fleet' needs its 'fished_proportion' or 'fishing_mortality'.")
        return self


class Species(Section):
    label: str | None = None
    aliases: list[str] = []  # what tables may call it, besides its name and label
    growth: dict[Name, AnyGrowth] = {}  # type: ignore[valid-type]
    mass_kg: AtAge | None = None  # type: ignore[valid-type]
    mid_year_mass_kg: AtAge | None = None  # type: ignore[valid-type]
    maturity: AnyMaturity | None = None  # type: ignore[valid-type]
    fecundity_kg: list[NonNegativeNumber] | None = None
    fecundity: Fecundity | None = None
    mortality: AnyMortality | None = None  # type: ignore[valid-type]
    recruitment: Recruitment
    initial: Initial | None = None
    movement: Movement | None = None
    spawning_regions: Annotated[list[Name], Field(min_length=1)] | None = None
    surveys: SurveyError | None = None
    depletion_prior: DepletionPrior | None = None
    published: Published | None = None
