"""How a scenario states one parameter: fixed, estimated, or a formula of others."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, Union

from pydantic import (
    AfterValidator,
    AllowInfNan,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Strict,
    StrictBool,
    StrictInt,
    StringConstraints,
    Tag,
    ValidationError,
    model_validator,
)

Scale = Literal["linear", "log", "inverse_square"]
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9]*(_[a-z0-9]+)*$")]
# Not a `Field`: pydantic 2.10 would leak one key's default to all later keys that add a bound.
Number = Annotated[float, Strict(), AllowInfNan(False)]
PositiveNumber = Annotated[Number, Field(gt=0)]
NonNegativeNumber = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[StrictInt, Field(ge=1)]
NonNegativeInteger = Annotated[StrictInt, Field(ge=0)]
Effect = Literal["add", "log_add"]  # the second multiplies by the exponential
OptionalTable = Literal["lengths", "ages", "age_length_keys", "combined_cpue", "tag_recaptures"]
# True, false, or the name of a table: estimated when that table is present.
Estimate = StrictBool | OptionalTable


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError(f"{list(span)} runs backwards. Write [first, last].")
    return span


Span = Annotated[tuple[StrictInt, StrictInt], AfterValidator(_in_order)]


# Marks a list for which one name may stand.
ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
# Marks a key that has no default, but which a validator may fill in from other keys.
MAY_BE_IMPLIED = object()


def either(by_type: Mapping[Any, Any], otherwise: Any) -> Any:
    """A key that may be written in several ways. Its errors are those of the way that was used.

    `by_type` has the annotation for each type of value, or for each test that a value may pass.
    """

    def way(given: Any) -> str:
        fits = (isinstance(given, t) if isinstance(t, type) else t(given) for t in by_type)
        return f"<{[*fits, True].index(True)}>"

    ways = (Annotated[each, Tag(f"<{n}>")] for n, each in enumerate([*by_type.values(), otherwise]))
    return Annotated[Union[tuple(ways)], Discriminator(way)]  # noqa: UP007


class Section(BaseModel):
    """A table of the scenario file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)


class Prior(Section):
    """A prior: normal with a `mean`, log-normal with a `median`, or else of a stated `form`."""

    form: Literal["beta", "gamma"] | None = None
    """`beta` (between the parameter's bounds) or `gamma`, with this `mean` and `sd`. Default:
    normal or log-normal."""
    mean: Number | None = None
    """The mean of a normal, beta or gamma prior, in the parameter's unit."""
    median: PositiveNumber | None = None
    """The median of a log-normal prior, in the parameter's unit. Give this or `mean`."""
    sd: PositiveNumber
    """The standard deviation: in the parameter's unit, or of its logarithm with a `median`."""

    @model_validator(mode="after")
    def _has_one_centre(self) -> Self:
        if (self.mean is None) == (self.median is None):
            raise ValueError("give 'mean' for a normal prior or 'median' for a log-normal one.")
        if self.form and self.mean is None:
            raise ValueError(f"a {self.form} prior takes a 'mean', not a 'median'.")
        return self

    @property
    def centre(self) -> float:
        return self.median or self.mean or 0.0


class Deviations(Section):
    """Normal yearly departures of a parameter from its value. Projections draw no new ones."""

    years: Span
    """The first and last year that have a departure."""
    sd: "Positive"
    """The standard deviation of a departure, or of a step of the random walk. Estimating it needs
    `integrate`."""
    effect: Effect = "add"
    """A departure is added to the parameter (`add`), or to its logarithm (`log_add`)."""
    random_walk: StrictBool = False
    """Whether the departures add up from year to year. If not, they are independent."""
    persist: StrictBool = False
    """Whether the last departure also holds in the years after `years`."""
    values: dict[int, Number] = {}
    """The departures by year: fixed, or where estimation starts. Default: 0."""
    estimate: Estimate = True
    """Whether the departures are estimated. The name of a data table means: if it is present."""
    phase: Count = 1
    """The phase of the search in which the departures are first estimated."""
    integrate: StrictBool = False
    """Whether the departures are random effects, integrated out by Laplace's method."""


class Parameter(Section):
    """A parameter: a fixed number, a formula in quotes, or a table of these keys."""

    lowest: ClassVar[float] = -math.inf
    scale: ClassVar[Scale] = "linear"

    value: Number | None = None
    """The fixed value, or where estimation starts."""
    formula: str | None = None
    """In place of a value: arithmetic on numbers and on other parameters, named by their full keys.
    It may use brackets, `+ - * /`, `exp()` and `logistic()`."""
    estimate: Estimate = False
    """Whether it is estimated. The name of a data table means: estimated if that table is present,
    and otherwise fixed and reported as such."""
    bounds: tuple[float, float] | None = None
    """The lowest and highest value that the estimate may take."""
    prior: Prior | None = None
    """A prior on the estimate. It has no effect on a fixed value."""
    assumed: StrictBool = False
    """Whether the report lists this fixed value among its assumptions."""
    soft_bounds: StrictBool = False
    """Whether to add a beta prior with powers of 0.001. It is so weak that it only keeps a
    parameter which the data leave free off its `bounds`."""
    phase: Count = 1
    """The search frees the parameters of phase 1 first, then those of phase 2, and so on."""
    blocks: dict[int, "Block"] = {}
    """Other values for runs of years, each under its first year. They are for selectivity,
    retention, an index's q, natural mortality, the reporting of tags and the sd of recruitment.
    Projections keep the last year's."""
    block_effect: Literal["replace"] | Effect = "replace"
    """A block's value stands in for the parameter (`replace`), is added to it (`add`), or is added
    to its logarithm (`log_add`)."""
    deviations: Deviations | None = None
    """Yearly departures from the value. They are for selectivity, retention, an index's q, natural
    mortality and the reporting of tags."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, dict | Parameter):
            return given
        return {"formula": given} if isinstance(given, str) else {"value": given}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.formula is not None:
            if self.value is not None or self.estimate or self.bounds or self.prior:
                raise ValueError(
                    "a formula takes no value, estimate, bounds or prior. "
                    "Put them on the parameters that it names."
                )
            if self.changes_by_year:
                raise ValueError("put blocks and deviations on the parameters that it names.")
            return self
        if self.value is None:
            raise ValueError("needs a 'value': the fixed value, or where estimation starts.")
        if not self.allows(self.value):
            raise ValueError(f"{self.value:g} is impossible. It must be {self.domain()}.")
        if self.bounds:
            lower, upper = self.bounds
            if not self.lowest <= lower < upper:
                raise ValueError(
                    f"bounds {list(self.bounds)} must be [lower, upper], both {self.domain()}."
                )
            if not lower <= self.value <= upper:
                raise ValueError(
                    f"{self.value:g} is outside its bounds {list(self.bounds)}. Change either."
                )
        if self.prior and self.prior.median and not self.allows_log():
            raise ValueError("a log-normal prior needs a lower bound above zero.")
        self._check_shaped_priors()
        self.block_parameters()
        return self

    def _check_shaped_priors(self) -> None:
        (lower, upper), form = self.limits, self.prior and self.prior.form
        if (form == "beta" or self.soft_bounds) and not math.isfinite(upper - lower):
            raise ValueError("a beta prior and soft bounds need finite 'bounds'. Add them.")
        if not self.prior or not form:
            return
        mean, sd = self.prior.centre, self.prior.sd
        if form == "gamma" and (lower < 0 or mean <= 0):
            raise ValueError("a gamma prior needs a positive mean, and no bound below zero.")
        if form == "beta" and (mean - lower) * (upper - mean) <= sd**2:
            raise ValueError(
                f"no beta between {lower:g} and {upper:g} has a mean of {mean:g} and an sd of "
                f"{sd:g}. Lower the sd, or move the mean inside."
            )

    @property
    def changes_by_year(self) -> bool:
        return bool(self.blocks or self.deviations)

    def block_parameters(self) -> dict[int, "Parameter"]:
        """By first year. One that replaces this parameter has its domain and its scale."""
        kind, found = type(self) if self.block_effect == "replace" else Parameter, {}
        for year, block in self.blocks.items():
            try:
                found[year] = kind(**{k: v for k, v in dict(block).items() if k != "last_year"})
            except ValidationError as error:
                raise ValueError(f"blocks.{year}: {error.errors()[0]['ctx']['error']}") from None
        return found

    @classmethod
    def allows(cls, value: float) -> bool:
        return value >= cls.lowest if cls.scale == "linear" else value > cls.lowest

    @classmethod
    def domain(cls) -> str:
        return f"{'at least' if cls.scale == 'linear' else 'above'} {cls.lowest:g}"

    def allows_log(self) -> bool:
        return self.scale != "linear" or self.limits[0] > 0

    @property
    def limits(self) -> tuple[float, float]:
        return self.bounds or (self.lowest, math.inf)


class Block(Parameter):
    """A parameter's value in a run of years. It takes no blocks or deviations of its own."""

    last_year: StrictInt | None = None
    """The block's last year. Default: the year before the next block, or else no end."""

    @model_validator(mode="after")
    def _is_constant(self) -> Self:
        if self.changes_by_year:
            raise ValueError("a block takes no blocks or deviations. Give them to its parameter.")
        return self


class NonNegative(Parameter):
    """A parameter of zero or more: a fixed number, a formula in quotes, or a table."""

    lowest: ClassVar[float] = 0.0


class Positive(Parameter):
    """A parameter above zero, estimated on the log scale: a number, a formula or a table."""

    lowest: ClassVar[float] = 0.0
    scale: ClassVar[Scale] = "log"


class Width(Positive):
    """A width above zero, estimated as 1/width² so that a flat limb is a plain bound."""

    scale: ClassVar[Scale] = "inverse_square"


for _each in (Deviations, Parameter, Block, NonNegative, Positive, Width):
    _each.model_rebuild()  # they name each other
