"""The `[model]` table of a scenario: its dimensions and conventions."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictInt, model_validator

from hakesim import limits
from hakesim.errors import choices
from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    NonNegativeInteger,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    Section,
    Span,
)


class Lengths(Section):
    """The length classes in cm, by midpoints or by `edges`, and how length is spread at an age."""

    first: PositiveNumber | None = None
    last: PositiveNumber | None = None
    step: PositiveNumber = 1.0
    edges: Annotated[list[NonNegativeNumber], Field(min_length=3)] | None = None
    distribution: Literal["lognormal", "normal"] | None = None  # which growth needs
    sd_ages: Span | None = None
    tails: Literal["accumulate", "truncate"] = "accumulate"
    growth_steps: Annotated[StrictInt, Field(ge=2, le=24, multiple_of=2)] | None = None

    @property
    def midpoints(self) -> np.ndarray:
        if self.first is None or self.last is None:
            return np.convolve(self.edges or (), [0.5, 0.5], "valid")
        return self.first + self.step * np.arange(round((self.last - self.first) / self.step) + 1)

    @property
    def boundaries(self) -> np.ndarray:
        if self.edges:
            return np.array(self.edges, dtype=float)
        return np.append(self.midpoints, self.midpoints[-1] + self.step) - self.step / 2

    @property
    def timings(self) -> np.ndarray:
        """The parts of a year at which lengths are worked out. The start and middle come first."""
        steps = np.arange(self.growth_steps or 2) / (self.growth_steps or 2)
        return np.r_[0.0, 0.5, steps[steps % 0.5 > 0]]

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        if self.edges:
            if {"first", "last", "step"} & self.model_fields_set:
                raise ValueError("give 'edges', or 'first', 'last' and 'step', not both.")
            if self.edges != sorted(set(self.edges)):
                raise ValueError("'edges' must rise.")
            steps = len(self.edges) - 2.0
        elif self.first is None or self.last is None:
            raise ValueError("needs the midpoints 'first' and 'last', or all the 'edges'.")
        else:
            steps = (self.last - self.first) / self.step
        if steps > limits.LENGTHS:
            raise ValueError(
                f"has more than the limit of {limits.LENGTHS:,} classes. Widen 'step'."
            )
        if steps < 1 or abs(steps - round(steps)) > 1e-9:
            raise ValueError("'last' must be a whole number of steps above 'first'.")
        if self.sd_ages and self.sd_ages[0] == self.sd_ages[1]:
            raise ValueError("'sd_ages' must be two different ages.")
        return self


class Structure(Section):
    """The `[model]` table: the dimensions, and conventions that all species share."""

    first_year: StrictInt
    last_year: StrictInt
    first_age: NonNegativeInteger = 0
    max_age: Annotated[StrictInt, Field(ge=2)]
    sexes: list[Name] = Field(default=["both"], min_length=1)
    spawning_sex: Name
    regions: list[Name] = Field(default=["all"], min_length=1)
    region_sets: dict[Name, Annotated[list[Name], Field(min_length=1)]] = {}
    pooled_before: StrictInt | None = None
    lengths: Lengths | None = None
    fishing: Literal["pulse", "continuous"] = "pulse"
    cpue_depletion: Literal["by_age", "fully_selected"] = "by_age"
    sample_depletion: Literal["by_age", "none"] = "by_age"
    unfished_biology: Span | None = None
    future_biology: Span | None = None
    spawning_mass: Literal["length_distribution", "mean_length", "mature_lengths"] = (
        "length_distribution"
    )
    spawning_unit: Annotated[str, Field(min_length=1, max_length=40)] = "kt"
    max_fished_proportion: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    msy_years: Count = 5

    @model_validator(mode="before")
    @classmethod
    def _one_sex_spawns(cls, given: Any) -> Any:
        sexes = given.get("sexes", ["both"]) if isinstance(given, dict) else None
        is_one = isinstance(sexes, list) and len(sexes) == 1
        return {"spawning_sex": sexes[0]} | given if is_one else given  # type: ignore[index]

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def ages(self) -> np.ndarray:
        return np.arange(self.first_age, self.max_age + 1)

    @property
    def places(self) -> list[str]:
        """The names of the regions and of their sets."""
        return [*self.regions, *self.region_sets]

    def within(self, places: Iterable[str]) -> np.ndarray:
        """Which regions are in any of these regions or sets."""
        members = [region for place in places for region in self.region_sets.get(place, [place])]
        return np.isin(self.regions, np.array(members, dtype=str))

    def is_pooled(self, year: int) -> bool:
        """Whether the regions are still fished and sampled as one."""
        return self.pooled_before is not None and year < self.pooled_before

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.last_year <= self.first_year:
            raise ValueError("'last_year' must be after 'first_year'.")
        if self.first_age > min(self.max_age - 2, self.last_year - self.first_year):
            raise ValueError(
                "'first_age' must be two or more below 'max_age', and below the number of years."
            )
        if self.fishing != "pulse" and {self.cpue_depletion, self.sample_depletion} != {"by_age"}:
            raise ValueError(
                "'cpue_depletion' and 'sample_depletion' are for a pulse. Remove them."
            )
        if self.spawning_sex not in self.sexes:
            raise ValueError(f"unknown 'spawning_sex'. {choices(self.spawning_sex, self.sexes)}")
        for key in ("sexes", "regions"):
            if len(set(names := getattr(self, key))) < len(names):
                raise ValueError(f"'{key}' repeats a name. Give each once.")
        return self
