"""A species' growth, maturity, fecundity and natural mortality in a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hakesim.scenario.schema.parameter import (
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


class TwoPointGrowth(Section):
    """Growth through the lengths at two ages, as Stock Synthesis has it, for one sex.

    Below `young_age` it is linear. With no `old_age`, `old_length` is the asymptote.
    """

    young_age: NonNegativeNumber
    old_age: PositiveNumber | None = None
    young_length: Positive
    old_length: Positive
    rate: Positive
    richards: Parameter | None = None
    length_at_birth: NonNegativeNumber | None = None  # by default, where the length classes start
    spread: Literal["cv", "sd"]
    spread_by: Literal["length", "age"] = "length"
    young_spread: Positive
    old_spread: Positive
    added_sd: NonNegativeNumber = 0.0
    plus_group: Literal["none", "linear", "decay"] = "none"
    plus_group_decay: NonNegativeNumber = 0.2
    mass_coefficient: Positive
    mass_exponent: Positive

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
    """Logistic in length, or given for each of the model's length classes."""

    length_50: Positive | None = None
    width: Positive | None = None
    at_length: list[Fraction] | None = None
    first_age: NonNegativeInteger = 0

    @model_validator(mode="after")
    def _is_stated_one_way(self) -> Self:
        given = [each is not None for each in (self.length_50, self.width)]
        if any(given) if self.at_length else not all(given):
            raise ValueError("give both 'length_50' and 'width', or else 'at_length'.")
        return self


class Fecundity(Section):
    """A mature fish's output: intercept + coefficient x^exponent, with x in cm or kg."""

    of: Literal["length", "mass"]
    coefficient: Parameter
    exponent: Parameter | None = None
    intercept: Parameter | None = None
    per_kg: StrictBool = False


SexMortality = either(
    {lambda given: not _is_parameter(given): Annotated[dict[int, Positive], Field(min_length=1)]},
    Positive,
)


class Mortality(Section):
    """Natural mortality: `young` up to the first age, `old` from the second, `form` between.

    Or it is stated for `all_ages`, `at_age`, by `sexes` or in a table. The factors multiply any.
    """

    form: Literal["hyperbolic", "linear"] | None = None
    ages: Span | None = None
    young: Positive | None = None
    old: Positive | None = None
    all_ages: Positive | None = None
    at_age: list[PositiveNumber] | None = None
    sexes: dict[Name, SexMortality] = {}  # type: ignore[valid-type]
    lorenzen_ages: Span | None = None  # over which a Lorenzen curve has the stated mean
    factor: Positive | None = None
    sex_factor: dict[Name, Positive] = {}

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
