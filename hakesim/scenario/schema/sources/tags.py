"""The `[tags]` table of a scenario: what befalls tagged fish, and how recaptures are scored."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    NonNegative,
    NonNegativeInteger,
    NonNegativeNumber,
    Positive,
    PositiveNumber,
    Section,
)
from hakesim.scenario.schema.sources.fleets_and_surveys import Month


class Tags(Section):
    month: Month  # of release
    source: Name | None = None  # what caught the fish to tag, if their sizes are not recorded
    initial_loss: NonNegative  # the share that dies or sheds its tag at once
    loss_rate: NonNegative  # a year, after that
    reporting: dict[Name, NonNegative] = Field(min_length=1)  # by fleet
    mixing_years: NonNegativeInteger  # the year of release is the first
    max_years: Count | None = None  # after the year of release
    likelihood: Literal["poisson", "negative_binomial"]
    dispersion: Positive | None = None
    weight: PositiveNumber = 1.0
    age_groups: Annotated[list[NonNegativeInteger], Field(min_length=2)] | None = None
    length_groups: Annotated[list[NonNegativeNumber], Field(min_length=2)] | None = None
    by_sex: StrictBool = False
    by_fleet: StrictBool | None = None  # by default, if the recaptures name their fleets

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.likelihood == "negative_binomial") != (self.dispersion is not None):
            raise ValueError(
                "the negative binomial needs a 'dispersion' (θ), and the Poisson takes none. "
                "List an inherited one under 'remove'."
            )
        if self.max_years is not None and self.max_years < self.mixing_years:
            raise ValueError(
                "'max_years' ends before the mixing does, so no recapture would count."
            )
        for key in ("age_groups", "length_groups"):
            if (starts := getattr(self, key)) and starts != sorted(set(starts)):
                raise ValueError(f"'{key}' must rise. Give where each group starts.")
        return self
