"""The `[species.NAME]` tables of a scenario."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    Count,
    Estimate,
    Fraction,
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
from hakesim.scenario.schema.stock.biology import (
    AnyGrowth,
    AnyMaturity,
    AnyMortality,
    AtAge,
    Fecundity,
)
from hakesim.scenario.schema.stock.movement import Movement


class Residuals(Section):
    """Yearly departures of log recruitment from the stock-recruit curve."""

    first_year: StrictInt
    """The first year with a residual. One before the model's first year gives residuals to the
    cohorts that are then alive."""
    last_year: StrictInt | None = None
    """The last year with a residual. Default: the model's last."""
    estimate: Estimate = True
    """Whether the residuals are estimated. The name of a data table means: if it is present."""
    values: dict[int, either({list: list[Number]}, Number)] = {}  # type: ignore[valid-type]
    """The residuals by year: fixed, or where estimation starts. With `by_region`, a year may have a
    list, with one for each region."""
    by_region: StrictBool = False
    """Whether each region's recruits have their own residual."""
    region_correlation: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """With `by_region`: the correlation between any two regions' residuals."""
    weight: PositiveNumber = 1.0
    """Multiplies the residuals' term in the objective."""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """The lowest and highest value that a residual may take. Default: no bounds."""
    taper_years: NonNegativeInteger = 0
    """Over this many last years of residuals, their sd moves along a line to `taper_sd`."""
    taper_sd: PositiveNumber | None = None
    """The sd of the last residual, with `taper_years`."""
    bias_correction: StrictBool = True
    """Whether recruitment is multiplied by `exp(-sd² / 2)`, so that the curve is its mean and not
    its median."""
    bias_ramp: dict[int, Fraction] = {}
    """By year: the share of the bias correction that applies. It is linear between the years given,
    and level beyond. Default: all of it."""
    integrate: StrictBool = False
    """Whether the residuals are random effects, integrated out by Laplace's method."""
    sum_to_zero: Span | None = None
    """The first and last year whose mean residual is held at zero."""
    phase: Count = 1
    """The phase of the search in which the residuals are first estimated."""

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
    """The stock-recruit curve, which also sets the size of the stock."""

    form: Literal["beverton_holt", "modified_ricker"]
    """The curve. `modified_ricker` is `α B exp(-β B^γ)`, at a spawning biomass of B."""
    unfished_spawning_biomass: Positive | None = None
    """The unfished spawning biomass (K), in kt or `model.spawning_unit`. Give this or
    `unfished_recruitment`."""
    unfished_recruitment: Positive | None = None
    """The unfished recruitment (R0), in millions."""
    steepness: NonNegative
    """Recruitment at 20% of the unfished spawning biomass, as a share of the unfished recruitment
    (h). It is at least 0.2, and for Beverton-Holt at most 1."""
    shape: NonNegative | None = None
    """γ of the modified Ricker, which needs it. At 1 the curve is Ricker's own."""
    sd: Positive | None = None
    """The sd of log recruitment about the curve (σR). Residuals and projections need it. Estimating
    it needs `residuals.integrate`."""
    residuals: Residuals | None = None
    """Which years depart from the curve. Default: none."""
    added_spawners: NonNegativeNumber = 0.0
    """Added to spawning biomass in the history's curve alone, as Stock Synthesis does. In kt or
    `model.spawning_unit`."""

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
    """A log-normal prior on the geometric mean of catchability over a species' surveys."""

    median: PositiveNumber
    """The prior's median."""
    sd: PositiveNumber
    """The prior's sd, on the log scale."""


class SurveyError(Section):
    """What all the `[surveys]` of one species share."""

    additional_variance: NonNegative
    """Added to the square of each value's CV to give its log-scale variance."""
    gear_ratio: dict[Name, Positive] = {}
    """By gear: its catchability over that of `data.reference_gear`."""
    q_prior: CatchabilityPrior | None = None
    """A log-normal prior on the geometric mean of the surveys' catchabilities."""


class Published(Section):
    """Another assessment's figures, to show beside the fit."""

    source: str
    """Where the figures come from, as the report is to cite it."""
    year: Count
    """The year of `spawning_biomass`."""
    spawning_biomass: PositiveNumber
    """The spawning biomass in that year, in kt."""
    unfished_spawning_biomass: PositiveNumber
    """The unfished spawning biomass (K), in kt."""
    spawning_biomass_msy: PositiveNumber | None = None
    """The spawning biomass at maximum sustainable yield, in kt."""
    msy: PositiveNumber | None = None
    """The maximum sustainable yield, in kt a year."""
    prior_sd: PositiveNumber | None = None
    """Makes each figure a log-normal prior, with this log-scale sd. Default: they are only
    shown."""


class DepletionPrior(Section):
    """A log-normal prior on spawning biomass over its unfished level (B/K) in one year."""

    year: StrictInt
    """The year that it refers to."""
    median: PositiveNumber
    """The prior's median, as a fraction."""
    sd: PositiveNumber
    """The prior's sd, on the log scale."""


class InitialFishery(Section):
    """One fleet's fishing in the equilibrium from which the stock starts."""

    fishing_mortality: NonNegative
    """Its fishing mortality on fully selected fish, per year."""
    catch_kt: PositiveNumber | None = None
    """A yearly catch, in kt, to which the equilibrium's is fitted."""
    catch_millions: PositiveNumber | None = None
    """The same in millions of fish, in place of `catch_kt`."""
    cv: PositiveNumber | None = None
    """The coefficient of variation of that catch, which needs it."""

    @model_validator(mode="after")
    def _has_an_error(self) -> Self:
        if bool(self.catch_kt) + bool(self.catch_millions) != bool(self.cv):
            raise ValueError("give a 'cv' with one of 'catch_kt' and 'catch_millions', or none.")
        return self


class Initial(Section):
    """The stock in the first year: an equilibrium, or stated `numbers`."""

    fleet: Name | None = None
    """The fleet whose selectivity the equilibrium is fished with. It is needed if several take the
    species."""
    fished_proportion: NonNegative | None = None
    """The share of fully selected fish that are caught each year in the equilibrium."""
    fishing_mortality: NonNegative | None = None
    """In place of `fished_proportion`: the fishing mortality of fully selected fish, per year."""
    fleets: dict[Name, InitialFishery] = {}
    """In place of one fleet's fishing: that of each of several. It needs continuous fishing."""
    recruitment_factor: Positive | None = None
    """The equilibrium's recruitment over the unfished, whatever the stock-recruit curve gives."""
    numbers: list[PositiveNumber] | None = None
    """In place of an equilibrium: the number at each of the model's ages, in millions."""
    estimate: Estimate = False
    """Whether `numbers` are estimated. The name of a data table means: if it is present."""
    prior_sd: PositiveNumber | None = None
    """The log-scale sd of a prior on each estimated number, about its stated value."""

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
    """A species or stock. Lists by age run from `model.first_age` to `model.max_age`."""

    label: str | None = None
    """Its name in reports, which tables may also use. Default: its key."""
    aliases: list[str] = []
    """Other names that tables may give it."""
    growth: dict[Name, AnyGrowth] = {}  # type: ignore[valid-type]
    """For every sex: its length at age and mass at length. The only sex is `both`, unless
    `model.sexes` names it."""
    mass_kg: AtAge | None = None  # type: ignore[valid-type]
    """The mass of a fish at the start of the year (stock weights), in kg: a list by age, or one for
    each sex. Default: from `data.mass`, or from growth."""
    mid_year_mass_kg: AtAge | None = None  # type: ignore[valid-type]
    """The mass of a fish at mid-year (catch weights), in kg: a list by age, or one for each sex.
    Default: from `data.mid_year_mass`, or else as for `mass_kg`."""
    maturity: AnyMaturity | None = None  # type: ignore[valid-type]
    """The share that spawns: a list by age, or a curve by length. Default: from `data.maturity`."""
    fecundity_kg: list[NonNegativeNumber] | None = None
    """A list by age that stands in for mass in spawning biomass, in kg. With no maturity, it is
    that of an average fish, mature or not."""
    fecundity: Fecundity | None = None
    """Spawning output by length or mass, in place of spawning biomass. It needs growth and
    `model.spawning_unit`."""
    mortality: AnyMortality | None = None  # type: ignore[valid-type]
    """Natural mortality, per year: one parameter, a list by age, or a table of settings. Default:
    from `data.mortality`."""
    recruitment: Recruitment
    """The stock-recruit curve, and the yearly departures from it."""
    initial: Initial | None = None
    """The stock in the first year. Default: unfished."""
    movement: Movement | None = None
    """Where fish recruit, and how they move. A model with several regions needs it."""
    spawning_regions: Annotated[list[Name], Field(min_length=1)] | None = None
    """The regions or sets whose fish count as spawners. Default: all."""
    surveys: SurveyError | None = None
    """The errors and gears of its `[surveys]`. It is needed if any of those sees the species."""
    depletion_prior: DepletionPrior | None = None
    """A prior on spawning biomass over its unfished level, in one year."""
    published: Published | None = None
    """Another assessment's figures, to show beside the fit or to use as priors."""
