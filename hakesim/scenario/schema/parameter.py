"""How a scenario states one parameter: fixed, estimated, or a formula of others."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, Union

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    StrictBool,
    StrictInt,
    StringConstraints,
    Tag,
    ValidationError,
    model_validator,
)

Scale = Literal["linear", "log", "inverse_square"]
Name = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9]*(_[a-z0-9]+)*$")]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
PositiveNumber = Annotated[Number, Field(gt=0)]
NonNegativeNumber = Annotated[Number, Field(ge=0)]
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
    """Normal (`mean`) or log-normal (`median`). Or a beta between the bounds, or a gamma."""

    form: Literal["beta", "gamma"] | None = None
    mean: Number | None = None
    median: PositiveNumber | None = None
    sd: PositiveNumber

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
    """Normal yearly departures of a parameter from its value, independent or as a random walk."""

    years: Span
    sd: "Positive"
    effect: Effect = "add"
    random_walk: StrictBool = False
    persist: StrictBool = False  # whether the last one holds in later years
    values: dict[int, Number] = {}
    estimate: Estimate = True
    phase: Count = 1
    integrate: StrictBool = False


class Parameter(Section):
    """Any real number. A bare number is a fixed value, and a string is a formula."""

    lowest: ClassVar[float] = -math.inf
    scale: ClassVar[Scale] = "linear"

    value: Number | None = None
    formula: str | None = None
    estimate: Estimate = False
    bounds: tuple[float, float] | None = None
    prior: Prior | None = None
    assumed: StrictBool = False
    soft_bounds: StrictBool = False
    phase: Count = 1
    blocks: dict[int, "Block"] = {}  # by first year
    block_effect: Literal["replace"] | Effect = "replace"
    deviations: Deviations | None = None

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
    """A parameter's other value, from the year that is its key."""

    last_year: StrictInt | None = None  # by default, until the next block

    @model_validator(mode="after")
    def _is_constant(self) -> Self:
        if self.changes_by_year:
            raise ValueError("a block takes no blocks or deviations. Give them to its parameter.")
        return self


class NonNegative(Parameter):
    """A parameter that may be estimated at exactly zero."""

    lowest: ClassVar[float] = 0.0


class Positive(Parameter):
    """A parameter above zero, estimated on the log scale."""

    lowest: ClassVar[float] = 0.0
    scale: ClassVar[Scale] = "log"


class Width(Positive):
    """The width of a normal limb, estimated as 1/width², on which a flat limb is a plain bound."""

    scale: ClassVar[Scale] = "inverse_square"


for _each in (Deviations, Parameter, Block, NonNegative, Positive, Width):
    _each.model_rebuild()  # they name each other
