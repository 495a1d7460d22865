"""A species' growth, maturity, fecundity and natural mortality in a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hakesim.scenario.schema.parameter import (
    Fraction,
    Name,
    NonNegative,
    NonNegativeInteger,
    NonNegativeNumber,
    Parameter,
    Positive,
    PositiveNumber,
    Section,
    Span,
    either,
)


class Growth(Section):
    """Von Bertalanffy growth, its spread, and mass at length, for one sex."""

    reference_age: PositiveNumber
    """The age at which `reference_length` holds, in years."""
    reference_length: Positive
    """The mean length at `reference_age`, in cm."""
    rate: NonNegative
    """The rate of growth (κ), per year."""
    age_at_zero_length: Parameter
    """The age at which the curve has a length of zero (t0), in years. It is at most 0."""
    sd_age_0: Positive | None = None
    """The sd of length at age 0, in cm."""
    sd_young: Positive | None = None
    """The sd of length at the first of `model.lengths.sd_ages`, in cm. From age 1, the sd is linear
    in age."""
    sd_old: Positive | None = None
    """The sd of length at the second of `model.lengths.sd_ages`, in cm."""
    cv: Positive | None = None
    """In place of the three sds: the sd of length over its mean, at every age."""
    mass_coefficient: Positive
    """a in the mass at length, `a × length^b`, for grams and cm."""
    mass_exponent: Positive
    """b in the mass at length, `a × length^b`."""

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        given = [sd is not None for sd in (self.sd_age_0, self.sd_young, self.sd_old)]
        if any(given) if self.cv else not all(given):
            raise ValueError("give either 'cv', or all of 'sd_age_0', 'sd_young' and 'sd_old'.")
        return self


class TwoPointGrowth(Section):
    """Growth through the lengths at two ages, as Stock Synthesis has it, for one sex."""

    young_age: NonNegativeNumber
    """The age at which `young_length` holds, in years. Below it, growth is linear."""
    old_age: PositiveNumber | None = None
    """The age at which `old_length` holds, in years. Default: `old_length` is the asymptote."""
    young_length: Positive
    """The mean length at `young_age`, in cm."""
    old_length: Positive
    """The mean length at `old_age`, in cm."""
    rate: Positive
    """The rate of growth (κ), per year."""
    richards: Parameter | None = None
    """Length to this power follows the von Bertalanffy curve. It cannot be 0. Default: 1."""
    length_at_birth: NonNegativeNumber | None = None
    """The length at age 0, in cm. Default: where the length classes start."""
    spread: Literal["cv", "sd"]
    """Whether `young_spread` and `old_spread` are coefficients of variation, or sds in cm."""
    spread_by: Literal["length", "age"] = "length"
    """Between the two ages, the spread is linear in mean length or in age. Beyond them it is
    level."""
    young_spread: Positive
    """The spread of length at `young_age`."""
    old_spread: Positive
    """The spread of length at `old_age`."""
    added_sd: NonNegativeNumber = 0.0
    """Added to the sd of length at every age, in cm."""
    plus_group: Literal["none", "linear", "decay"] = "none"
    """The plus group's mean length is that of its first age (`none`), or a mean over further ages:
    along the growth curve (`decay`), or with lengths that rise evenly to the asymptote
    (`linear`)."""
    plus_group_decay: NonNegativeNumber = 0.2
    """The rate, per year, at which numbers fall over those further ages."""
    mass_coefficient: Positive
    """a in the mass at length, `a × length^b`, for grams and cm."""
    mass_exponent: Positive
    """b in the mass at length, `a × length^b`."""

    @model_validator(mode="after")
    def _has_two_ages(self) -> Self:
        if self.old_age is not None and self.old_age <= self.young_age:
            raise ValueError("'old_age' must be above 'young_age'.")
        if self.richards and self.richards.value == 0:
            raise ValueError("'richards' cannot be 0. Give a small number for Gompertz growth.")
        return self


def _has_two_points(given: Any) -> bool:
    own = TwoPointGrowth.model_fields.keys() - Growth.model_fields.keys()
    return isinstance(given, TwoPointGrowth) or (isinstance(given, dict) and bool(own & {*given}))


class Maturity(Section):
    """Maturity by length: `1 / (1 + exp(-(length - length_50) / width))`, or a list."""

    length_50: Positive | None = None
    """The length at which half are mature, in cm."""
    width: Positive | None = None
    """How gradually maturity rises, in cm."""
    at_length: list[Fraction] | None = None
    """In place of the logistic: the share mature in each of the model's length classes."""
    first_age: NonNegativeInteger = 0
    """Younger fish do not spawn, whatever their length."""

    @model_validator(mode="after")
    def _is_stated_one_way(self) -> Self:
        given = [each is not None for each in (self.length_50, self.width)]
        if any(given) if self.at_length else not all(given):
            raise ValueError("give both 'length_50' and 'width', or else 'at_length'.")
        return self


class Fecundity(Section):
    """A mature fish's output: `intercept + coefficient × x^exponent`, or zero if that is less."""

    of: Literal["length", "mass"]
    """Whether x is length in cm, or mass in kg."""
    coefficient: Parameter
    """Multiplies the power of x. A million fish give their output in `model.spawning_unit`."""
    exponent: Parameter | None = None
    """The power of x. Default: 1."""
    intercept: Parameter | None = None
    """Added to the output. Default: 0."""
    per_kg: StrictBool = False
    """Whether the output is for each kg of the fish, and so is multiplied by its mass."""


SexMortality = either(
    {lambda given: not _is_parameter(given): Annotated[dict[int, Positive], Field(min_length=1)]},
    Positive,
)


class Mortality(Section):
    """Natural mortality: a curve of some `form`, or `all_ages`, `at_age` or `sexes`.

    With none of those, it comes from `data.mortality`. The factors multiply any of them.
    """

    form: Literal["hyperbolic", "linear"] | None = None
    """Between the two `ages`, mortality is `linear` in age, or `α + β / (age + 1)`
    (`hyperbolic`)."""
    ages: Span | None = None
    """The age up to which `young` holds, and the age from which `old` does."""
    young: Positive | None = None
    """The mortality of young fish, per year."""
    old: Positive | None = None
    """The mortality of old fish, per year."""
    all_ages: Positive | None = None
    """One mortality for all ages, per year."""
    at_age: list[PositiveNumber] | None = None
    """The mortality at each of the model's ages, per year."""
    sexes: dict[Name, SexMortality] = {}  # type: ignore[valid-type]
    """For every sex, per year: one parameter, or one at each of some ages, linear between and level
    beyond."""
    lorenzen_ages: Span | None = None
    """Makes mortality inversely proportional to length, with the stated mean from the first to the
    last of these ages. It needs growth through two lengths."""
    factor: Positive | None = None
    """Multiplies the mortality of every age and sex. Default: 1."""
    sex_factor: dict[Name, Positive] = {}
    """By sex: multiplies its mortality."""

    @model_validator(mode="after")
    def _is_stated_one_way(self) -> Self:
        curve = {key: getattr(self, key) for key in ("form", "ages", "young", "old")}
        if any(curve.values()) and (missing := [k for k, v in curve.items() if not v]):
            raise ValueError(f"a curve over age also needs {', '.join(missing)}. Add it.")
        if sum(map(bool, (self.form, self.all_ages, self.at_age, self.sexes))) > 1:
            raise ValueError(
                "give one of: 'form', 'all_ages', 'at_age', 'sexes'. List an inherited one under "
                "'remove'."
            )
        if self.ages and not 0 <= self.ages[0] < self.ages[1]:
            raise ValueError("'ages' must be two different ages, from 0 up.")
        return self


def _is_parameter(given: Any) -> bool:
    keys = given if isinstance(given, dict) else ["value"]
    return not isinstance(given, Mortality) and bool(Parameter.model_fields.keys() & keys)


AnyGrowth = either({_has_two_points: TwoPointGrowth}, Growth)
AnyMortality = either({list: list[PositiveNumber], _is_parameter: Positive}, Mortality)
AnyMaturity = either({list: list[Fraction]}, Maturity)
AtAge = either({dict: dict[Name, list[NonNegativeNumber]]}, list[NonNegativeNumber])
