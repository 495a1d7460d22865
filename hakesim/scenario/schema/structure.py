"""The `[model]` table of a scenario: its dimensions and conventions."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictInt, model_validator

from hakesim import limits
from hakesim.errors import choices
from hakesim.scenario.schema.parameter import (
    MAY_BE_IMPLIED,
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
    """The model's length classes, and how length is spread among the fish of one age."""

    first: PositiveNumber | None = None
    """The midpoint of the first class, in cm."""
    last: PositiveNumber | None = None
    """The midpoint of the last class, in cm."""
    step: PositiveNumber = 1.0
    """The width of each class, in cm."""
    edges: Annotated[list[NonNegativeNumber], Field(min_length=3)] | None = None
    """In place of `first`, `last` and `step`: all the edges of the classes, in cm, with the upper
    edge of the last."""
    distribution: Literal["lognormal", "normal"] | None = None
    """The distribution of length at each age. A model with growth needs it."""
    sd_ages: Span | None = None
    """The two ages at which growth's `sd_young` and `sd_old` hold."""
    tails: Literal["accumulate", "truncate"] = "accumulate"
    """Fish beyond the classes join the end classes (`accumulate`), or are left out and the rest
    scaled up (`truncate`)."""
    growth_steps: Annotated[StrictInt, Field(ge=2, le=24, multiple_of=2)] | None = None
    """How many times a year length at age is worked out. A sample takes the latest before its
    month. Default: at the start and the middle of the year."""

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
    """The model's years, ages, sexes and regions, and conventions that all species share."""

    first_year: StrictInt
    """The first year of the history."""
    last_year: StrictInt
    """The last year of the history. Catches are needed up to it."""
    first_age: NonNegativeInteger = 0
    """The age of recruits, in years."""
    max_age: Annotated[StrictInt, Field(ge=2)]
    """The oldest age, in years. It is a plus group."""
    sexes: list[Name] = Field(default=["both"], min_length=1)
    """The names of the sexes. Recruits are split evenly between them."""
    spawning_sex: Annotated[Name, MAY_BE_IMPLIED]
    """The sex that counts in spawning biomass. It is needed if there are several."""
    regions: list[Name] = Field(default=["all"], min_length=1)
    """The names of the regions. With several, every species needs `movement`."""
    region_sets: dict[Name, Annotated[list[Name], Field(min_length=1)]] = {}
    """Named sets of regions, which may be used wherever a region may."""
    pooled_before: StrictInt | None = None
    """Before this year, all fleets fish and all indices see every region alike."""
    lengths: Lengths | None = None
    """The length classes. Growth and data by length need them."""
    fishing: Literal["pulse", "continuous"] = "pulse"
    """The catch is taken at mid-year (`pulse`), or all year by Baranov's equation
    (`continuous`)."""
    cpue_depletion: Literal["by_age", "fully_selected"] = "by_age"
    """In a pulse, CPUE sees the stock with half of the catch taken. That is half of each age's own
    fished proportion (`by_age`), or of the highest (`fully_selected`)."""
    sample_depletion: Literal["by_age", "none"] = "by_age"
    """In a pulse, a fleet's ages and lengths are those of the stock with half of the catch taken
    (`by_age`), or those of the catch itself (`none`)."""
    unfished_biology: Span | None = None
    """The first and last year whose mean biology holds for the unfished stock, the starting
    equilibrium and any years before a table's first. Default: the first year."""
    future_biology: Span | None = None
    """The first and last year whose mean biology holds for MSY and projections. It is needed if a
    table of biology changes by year."""
    spawning_mass: Literal["length_distribution", "mean_length", "mature_lengths"] = (
        "length_distribution"
    )
    """With growth, a spawner's mass is the mean over its age's lengths (`length_distribution`), or
    that at the mean length (`mean_length`). `mature_lengths` takes the mean of mass × maturity, and
    not the product of their means."""
    spawning_unit: Annotated[str, Field(min_length=1, max_length=40)] = "kt"
    """The unit of spawning output, which is the output of a million fish, such as "billion eggs".
    It is needed if a species has a `fecundity`."""
    max_fished_proportion: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    """The fishing limit: above this share of any age in a year, fishing is curbed. The catch that
    is then not taken is recorded as `catch_shortfall`."""
    msy_years: Count = 5
    """MSY has the fleets' pattern of fishing in this many last years."""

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
