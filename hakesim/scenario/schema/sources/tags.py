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
    """What befalls tagged fish, and how their recaptures are fitted."""

    month: Month
    """When fish are released: 0 is the start of the year, and 6 its middle."""
    source: Name | None = None
    """The fleet or survey that caught the fish to be tagged. Releases with no age or length follow
    its selectivity."""
    initial_loss: NonNegative
    """The share of fish that die of tagging, or shed their tags at once."""
    loss_rate: NonNegative
    """The rate at which tags are shed after that, per year."""
    reporting: dict[Name, NonNegative] = Field(min_length=1)
    """By fleet: the share of the tags in its retained catch that it reports. A fleet that is left
    out reports none."""
    mixing_years: NonNegativeInteger
    """Recaptures are not fitted in this many calendar years, of which that of release is the
    first."""
    max_years: Count | None = None
    """Recaptures more than this many years after that of release are not fitted. Default: no limit,
    which is slower."""
    likelihood: Literal["poisson", "negative_binomial"]
    """The distribution of each count of recaptures."""
    dispersion: Positive | None = None
    """θ of the negative binomial, whose variance is `μ + μ² / θ` at a mean of μ."""
    weight: PositiveNumber = 1.0
    """Multiplies the negative log-likelihood of the recaptures."""
    age_groups: Annotated[list[NonNegativeInteger], Field(min_length=2)] | None = None
    """The first age of each group of ages at recapture. Default: ages are pooled."""
    length_groups: Annotated[list[NonNegativeNumber], Field(min_length=2)] | None = None
    """The first length of each group of lengths at release, in cm. Default: lengths are pooled."""
    by_sex: StrictBool = False
    """Whether the sexes are counted apart."""
    by_fleet: StrictBool | None = None
    """Whether the fleets' recaptures are counted apart. Default: if the table names the fleets."""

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
