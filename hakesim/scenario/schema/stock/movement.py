"""The `[species.NAME.movement]` table of a scenario."""

from typing import Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    Estimate,
    Name,
    NonNegativeInteger,
    NonNegativeNumber,
    Parameter,
    Positive,
    PositiveNumber,
    Section,
)

# A year of diffusion is 2 to this power steps.
DIFFUSION_DOUBLINGS = 6


class Distribution(Section):
    """Shares that may be estimated, as log-ratios. A share of zero stays zero."""

    estimate: Estimate = False
    prior_sd: PositiveNumber | None = None
    prior_count: PositiveNumber | None = None  # of fish seen in each open cell: a Dirichlet prior
    assumed: StrictBool = False


class RecruitShares(Distribution):
    shares: list[NonNegativeNumber]


class AgeGroup(Distribution):
    """Movement from `first_age` up to the next group: a matrix, or a depth to diffuse towards."""

    first_age: NonNegativeInteger
    matrix: list[list[NonNegativeNumber]] | None = None
    preferred_depth: Positive | None = None
    absent: list[Name] = []


class Deviations(Section):
    """Yearly normal errors in the logarithm of each region's attraction."""

    first_year: StrictInt
    sd: Positive
    estimate: Estimate = True
    integrate: StrictBool = False


class Movement(Section):
    form: Literal["matrices", "diffusion"] = "matrices"
    timing: Literal["after_mortality", "before_mortality"] = "after_mortality"
    recruits: RecruitShares
    groups: dict[Name, AgeGroup] = Field(min_length=1)
    diffusion: dict[Name, Positive] = {}
    depth_spread: Positive | None = None
    preference: dict[Name, Parameter] = {}
    deviations: Deviations | None = None

    @property
    def comes_first(self) -> bool:
        return self.timing == "before_mortality"

    def group_at(self, age: int) -> int:
        """The place in `ordered` of the group that moves at an age, or -1 if there is none."""
        return sum(group.first_age <= age for group in self.groups.values()) - 1

    def ordered(self) -> list[tuple[str, AgeGroup]]:
        return sorted(self.groups.items(), key=lambda item: item[1].first_age)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        groups = self.groups.values()
        ages = [group.first_age for group in groups]
        if len(set(ages)) < len(ages):
            raise ValueError("the groups need different values of 'first_age'.")
        of_diffusion = [self.diffusion, self.depth_spread, *(g.preferred_depth for g in groups)]
        matrices = [group.matrix for group in groups]
        if self.form == "diffusion":
            if not all(of_diffusion) or any(matrices) or any(g.estimate for g in groups):
                raise ValueError(
                    "diffusion needs 'diffusion', 'depth_spread' and each group's "
                    "'preferred_depth'. Its groups take no 'matrix' or 'estimate'."
                )
        elif not all(matrices) or any([*of_diffusion, self.preference]):
            raise ValueError(
                "each group needs a 'matrix', and no key of form = \"diffusion\". "
                "List inherited ones under 'remove'."
            )
        return self
