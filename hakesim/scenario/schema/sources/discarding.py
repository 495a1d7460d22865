"""What a fleet keeps of its catch, how many of the rest die, and how discards are observed."""

from typing import Literal, Self

from pydantic import model_validator

from hakesim.scenario.schema.parameter import (
    Name,
    NonNegative,
    NonNegativeNumber,
    Parameter,
    PositiveNumber,
    Section,
)


class Ogive(Section):
    """The logistic `1 / (1 + exp(-(x - midpoint) / width))`, with x a length or an age."""

    midpoint: Parameter
    """The length in cm, or the age in years, at which it is one half."""
    width: Parameter
    """How gradually it rises, in cm or years. If this is negative, it falls."""
    sex_shift: dict[Name, Parameter] = {}
    """By sex: what is added to the midpoint."""

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.width.value == 0:
            raise ValueError("'width' cannot be 0. Give a small number for a knife edge.")
        return self


class Retention(Section):
    """The share of its catch that a fleet keeps, and the share of the rest that die."""

    by: Literal["length", "age"] = "length"
    """Whether the ogives are over length or age."""
    asymptote: NonNegative | None = None
    """The largest share kept. Default: 1."""
    rising: Ogive | None = None
    """An ogive that multiplies the share kept."""
    falling: Ogive | None = None
    """An ogive of the share that is discarded again, as above a slot limit."""
    discard_mortality: NonNegative
    """The share of discards that die. With a `survival` ogive, it is the least share."""
    survival: Ogive | None = None
    """An ogive that multiplies the share of discards that survive."""


class ErrorModel(Section):
    """How observations scatter about their predictions."""

    degrees_of_freedom: PositiveNumber | None = None
    """Makes the errors Student's t, with this many degrees of freedom. Default: normal."""
    weight: NonNegativeNumber = 1.0
    """Multiplies their negative log-likelihood."""


class DiscardSeries(ErrorModel):
    """How a fleet's rows in the table of discards are fitted."""

    measures: Literal["mass", "numbers", "share_of_mass", "share_of_numbers"]
    """What the values are: `mass` in kt, `numbers` in millions, or a share of all that the fleet
    caught."""
    errors: Literal["normal", "lognormal", "truncated_normal"]
    """The distribution of the errors. `truncated_normal` is for shares."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.errors == "truncated_normal" and not self.measures.startswith("share"):
            raise ValueError("a truncated normal lies between 0 and 1, and is for shares.")
        if self.errors == "truncated_normal" and self.degrees_of_freedom:
            raise ValueError("a truncated normal takes no 'degrees_of_freedom'.")
        return self
