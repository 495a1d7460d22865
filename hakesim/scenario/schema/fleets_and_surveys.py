"""The `[fleets.NAME]` and `[surveys.NAME]` tables of a scenario, with their selectivity."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    Estimate,
    Name,
    NonNegative,
    NonNegativeNumber,
    Number,
    Parameter,
    Positive,
    PositiveNumber,
    Section,
    Span,
    Width,
)

# The parameters of each form, in the order that its curve takes them.
FORM_PARAMETERS = {
    "double_normal": ("left_sd", "right_sd", "peak"),
    "logistic": ("length_50", "width"),
    "piecewise_linear": ("at_length",),
}
# Each adjustment, the parameter that it changes, and how.
ADJUSTMENTS = {
    "left_sd_factor": ("left_sd", "*"),
    "right_sd_factor": ("right_sd", "*"),
    "peak_shift": ("peak", "+"),
    "length_50_shift": ("length_50", "+"),
    "width_factor": ("width", "*"),
    "at_length_factor": ("at_length", "*"),
}


class Curve(Section):
    """Parameters of a selectivity curve. In a variant, those given replace the base curve's."""

    left_sd: Positive | None = None
    right_sd: Width | None = None
    peak: Positive | None = None
    length_50: Positive | None = None
    width: Positive | None = None
    at_length: Annotated[dict[int, Positive], Field(min_length=2)] | None = None
    scale: NonNegative | None = None

    def stated(self) -> list[str]:
        """The curve parameters and adjustments that this table gives."""
        keys = (*Curve.model_fields, *ADJUSTMENTS)
        return [key for key in keys if getattr(self, key, None) is not None]


class Variant(Curve):
    """How one sex, gear or period differs from the base curve."""

    left_sd_factor: Positive | None = None
    right_sd_factor: Positive | None = None
    peak_shift: Parameter | None = None
    length_50_shift: Parameter | None = None
    width_factor: Positive | None = None
    at_length_factor: dict[int, Positive] | None = None


class RandomWalk(Section):
    """The period's parameters hold in its first year, and then change by a factor each year."""

    sd: Positive
    estimate: Estimate = True
    integrate: StrictBool = False


class Period(Variant):
    """Years with a curve of their own, a linear change, or the average of other years."""

    first_year: StrictInt | None = None
    last_year: StrictInt | None = None
    linear_change: StrictBool = False
    average_of: Span | None = None
    random_walk: RandomWalk | None = None

    def walking(self) -> list[str]:
        """The curve parameters that follow a random walk."""
        keys = ("left_sd", "right_sd", "peak", "length_50", "width")
        return [key for key in keys if self.random_walk and getattr(self, key)]

    def walk_parameters(self, years: range) -> dict[str, Positive]:
        """Their values after the first year, named `parameter.year`."""
        estimate = self.random_walk.estimate if self.random_walk else False
        return {
            f"{key}.{year}": Positive(value=getattr(self, key).value, estimate=estimate)
            for key in self.walking()
            for year in self.within(years)[1:]
        }

    def within(self, years: range) -> range:
        """The period's years. An end that is not given is the model's."""
        first = years[0] if self.first_year is None else self.first_year
        return range(first, (years[-1] if self.last_year is None else self.last_year) + 1)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if sum([bool(self.stated()), self.linear_change, bool(self.average_of)]) != 1:
            raise ValueError(
                "give exactly one of: curve parameters, 'linear_change', 'average_of'. "
                "List an inherited one under 'remove'."
            )
        starts = [getattr(self, key).value for key in self.walking()]
        if self.random_walk and (not starts or None in starts):
            raise ValueError("a random walk needs a value for each parameter that is to walk.")
        return self


class Selectivity(Curve):
    form: Literal["double_normal", "logistic", "piecewise_linear"]
    sexes: dict[Name, Variant] = {}

    def variants(self) -> dict[str, Variant]:
        """Every variant, by its key below this table."""
        groups = ("sexes", "periods", "gears")
        return {f"{g}.{name}": v for g in groups for name, v in getattr(self, g, {}).items()}

    @model_validator(mode="after")
    def _suits_the_form(self) -> Self:
        needed = FORM_PARAMETERS[self.form]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"a {self.form} curve needs {', '.join(missing)}.")
        curves: list[Curve] = [self, *self.variants().values()]
        for curve in curves:
            for key in curve.stated():
                if ADJUSTMENTS.get(key, (key,))[0] not in (*needed, "scale"):
                    raise ValueError(f"'{key}' is not part of a {self.form} curve. Remove it.")
        by_sex = {key for v in self.sexes.values() for key in v.stated()} - ADJUSTMENTS.keys()
        for key, variant in self.variants().items():
            if not key.startswith("sexes.") and (both := by_sex & set(variant.stated())):
                raise ValueError(
                    f"{key} and a sex both replace {', '.join(sorted(both))}. "
                    "Make one of them a shift or a factor."
                )
        knots = [set(curve.at_length) for curve in curves if curve.at_length]
        for key, variant in self.variants().items():
            if any(set(variant.at_length_factor or ()) - own for own in knots):
                raise ValueError(
                    f"{key}.at_length_factor names a length that is not in 'at_length'."
                )
        return self


class FleetSelectivity(Selectivity):
    periods: dict[Name, Period] = {}


class SurveySelectivity(Selectivity):
    gears: dict[Name, Variant] = {}


class Rows(Section):
    """`match` gives the labels, by column, that mark this series' rows in its table."""

    match: dict[Name, str] = {}


class Cpue(Rows):
    minimum_sd: PositiveNumber


class Source(Rows):
    """A fleet or survey. With `selectivity_of` it shares the selectivity of another like it."""

    regions: Annotated[list[Name], Field(min_length=1)] | None = None
    selectivity_of: Name | None = None


class Fleet(Source):
    idle_years: list[StrictInt] = []
    selectivity: dict[Name, FleetSelectivity] = Field(min_length=1)
    cpue: Cpue | None = None
    # By species: kt in some years, linear between them. Rows in the catch table replace it.
    assumed_catch: dict[Name, Annotated[dict[int, NonNegativeNumber], Field(min_length=1)]] = {}


class AssumedSurvey(Section):
    """A survey with no rows, which projections simulate from `first_year` with a q of 1."""

    first_year: StrictInt
    cv: PositiveNumber


class Survey(Source):
    month: Annotated[Number, Field(ge=0, le=12)]
    assumed: AssumedSurvey | None = None
    mid_year_lengths: StrictBool | None = None  # by default, after month 6
    selectivity: dict[Name, SurveySelectivity] = Field(min_length=1)
