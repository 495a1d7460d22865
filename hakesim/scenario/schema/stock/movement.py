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
    """Whether the shares above zero are estimated. The name of a data table means: if it is
    present."""
    prior_sd: PositiveNumber | None = None
    """The sd of a normal prior on each log-ratio of a share to the largest, about its stated
    value."""
    prior_count: PositiveNumber | None = None
    """A Dirichlet prior that adds this many fish to each share above zero. It keeps a rare move off
    zero."""
    assumed: StrictBool = False
    """Whether the report lists these fixed shares among its assumptions."""


class RecruitShares(Distribution):
    """How recruits are shared among the regions."""

    shares: list[NonNegativeNumber]
    """The share of each region, in the order of `model.regions`. They must sum to 1."""


class AgeGroup(Distribution):
    """The movement of the ages from `first_age` up to the next group."""

    first_age: NonNegativeInteger
    """The youngest age in the group, in years."""
    matrix: list[list[NonNegativeNumber]] | None = None
    """`matrices`: the share that moves in a year from each region (row) to each (column), in the
    order of `model.regions`. Each row must sum to 1."""
    preferred_depth: Positive | None = None
    """`diffusion`: the depth that the group moves towards, in metres. One beyond the deepest region
    means as deep as possible."""
    absent: list[Name] = []
    """The regions or sets that the group never moves to."""


class MovementDeviations(Section):
    """Yearly normal errors in the log odds of ending in each region, for all ages alike."""

    first_year: StrictInt
    """The first year that has them. Projections draw new ones."""
    sd: Positive
    """Their standard deviation. Estimating it needs `integrate`."""
    estimate: Estimate = True
    """Whether they are estimated. The name of a data table means: if it is present."""
    integrate: StrictBool = False
    """Whether they are random effects, integrated out by Laplace's method."""


class Movement(Section):
    """Where a species recruits, and how it moves between regions."""

    form: Literal["matrices", "diffusion"] = "matrices"
    """Each group has a matrix of yearly moves (`matrices`), or spreads along `geography.links`
    towards a depth (`diffusion`)."""
    timing: Literal["after_mortality", "before_mortality"] = "after_mortality"
    """Fish move at the end of the year (`after_mortality`), or at its start, before spawning
    (`before_mortality`)."""
    recruits: RecruitShares
    """How recruits are shared among the regions."""
    groups: dict[Name, AgeGroup] = Field(min_length=1)
    """Named groups of ages, each with its own movement."""
    diffusion: dict[Name, Positive] = {}
    """`diffusion`: the rate per year along each kind of link in `geography.links`."""
    depth_spread: Positive | None = None
    """`diffusion`: how loosely fish keep to their preferred depth, as an sd of log depth."""
    preference: dict[Name, Parameter] = {}
    """`diffusion`: by region or set, what is added to the log of its attraction."""
    deviations: MovementDeviations | None = None
    """Yearly departures from this movement. Default: none."""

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
