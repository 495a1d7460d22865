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
    """A logistic in length or age. It falls if its `width` is negative."""

    midpoint: Parameter
    width: Parameter
    sex_shift: dict[Name, Parameter] = {}  # added to the midpoint

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.width.value == 0:
            raise ValueError("'width' cannot be 0. Give a small number for a knife edge.")
        return self


class Retention(Section):
    """The share kept is `asymptote` times each ogive that is given.

    Of the rest, `discard_mortality` die. With a `survival` ogive that is the least, and the share
    that survives follows the ogive.
    """

    by: Literal["length", "age"] = "length"
    asymptote: NonNegative | None = None
    rising: Ogive | None = None
    falling: Ogive | None = None  # the share lost
    discard_mortality: NonNegative
    survival: Ogive | None = None


class ErrorModel(Section):
    """How observations scatter about their predictions. With `degrees_of_freedom`, as a t."""

    degrees_of_freedom: PositiveNumber | None = None
    weight: NonNegativeNumber = 1.0


class DiscardSeries(ErrorModel):
    """A fleet's rows in the table of discards: kt, millions, or a share of all that it caught."""

    measures: Literal["mass", "numbers", "share_of_mass", "share_of_numbers"]
    errors: Literal["normal", "lognormal", "truncated_normal"]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.errors == "truncated_normal" and not self.measures.startswith("share"):
            raise ValueError("a truncated normal lies between 0 and 1, and is for shares.")
        if self.errors == "truncated_normal" and self.degrees_of_freedom:
            raise ValueError("a truncated normal takes no 'degrees_of_freedom'.")
        return self
