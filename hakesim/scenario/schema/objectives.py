"""The `[projection.objectives.NAME]` tables: what a procedure must achieve."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from hakesim.scenario.schema.parameter import Name, Number, Section, Span

Names = Annotated[list[Name], Field(min_length=1)]
Probability = Literal[
    "risk",
    "ices_risk_1",
    "ices_risk_2",
    "ices_risk_3",
    "kobe_green",
    "shortfall_probability",
    "country_catch_risk",
    "regional_risk",
    "regional_ices_risk_2",
    "regional_hidden_risk",
    "regional_hidden_ices_risk_2",
]
Amount = Literal[
    "final_depletion",
    "final_relative_to_msy",
    "lowest_spawning_biomass",
    "lowest_depletion",
    "mean_catch",
    "mean_discards",
    "tac_variation",
    "relative_cpue",
    "mean_country_catch",
    "regional_final_depletion",
    "regional_final_relative_to_msy",
    "regional_lowest_depletion",
    "regional_mean_catch",
    "regional_catch_variation",
]
_DIMENSIONS = {"species": "species", "fleets": "fleet", "countries": "country", "regions": "region"}
_MOST_DEPLETION = 2.0
_OF_ALL_SPECIES = ("catch", "discards", "variation", "shortfall")


class Objective(Section):
    """A bound on one performance statistic, which a procedure must keep to."""

    statistic: Literal[Probability, Amount]
    """Which of the statistics that `performance` gives."""
    at_most: Number | None = None
    """The highest value that meets it. Write a probability as 0.05, not 5."""
    at_least: Number | None = None
    """The lowest value that meets it. Give this or `at_most`."""
    quantile: Annotated[Number, Field(ge=0, le=1)] | None = None
    """For a statistic that is no probability: which quantile is judged. Default: the median."""
    years: Span | None = None
    """The first and last year that count. Default: the whole projection."""
    species: Names | None = None
    """The species that must each meet it. Default: all."""
    fleets: Names | None = None
    """For `relative_cpue`: the fleets that must each meet it. Default: all that have CPUE."""
    countries: Names | None = None
    """For a statistic by country: those that must each meet it. Default: all."""
    regions: Names | None = None
    """For a statistic by region: those that must each meet it. Default: all."""
    title: str | None = None
    """Its name in the report. Default: its key, in words."""
    assumed: StrictBool = False
    """Whether the report says that it is assumed, and not agreed."""

    @property
    def is_probability(self) -> bool:
        return self.statistic in Probability.__args__  # type: ignore[attr-defined]

    @property
    def is_share(self) -> bool:
        return self.is_probability or self.statistic.endswith("variation")

    def is_by(self, dim: str) -> bool:
        """Whether its statistic has this dimension."""
        if dim == "species":
            return not any(word in self.statistic for word in _OF_ALL_SPECIES)
        return {"fleet": "cpue", "country": "country", "region": "regional"}[dim] in self.statistic

    @property
    def bound(self) -> float:
        return self.at_least or self.at_most or 0.0

    @property
    def chosen(self) -> dict[str, list[str]]:
        """By dimension, the names that it is confined to."""
        return {dim: names for key, dim in _DIMENSIONS.items() if (names := getattr(self, key))}

    @model_validator(mode="after")
    def _has_one_bound(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise ValueError("give 'at_most' or 'at_least', and not both.")
        if self.is_share and not 0 <= self.bound <= 1:
            raise ValueError(f"{self.statistic} is bounded between 0 and 1. Write 5% as 0.05.")
        if self.statistic.endswith("depletion") and self.bound > _MOST_DEPLETION:
            raise ValueError(f"{self.statistic} is a fraction of K. Write 40% as 0.4.")
        if "risk" in self.statistic and self.at_least is not None:
            raise ValueError(f"{self.statistic} is the chance of harm, so bound it with 'at_most'.")
        if self.is_probability and self.quantile is not None:
            raise ValueError(f"{self.statistic} is a probability, and has no 'quantile'.")
        for key, dim in _DIMENSIONS.items():
            if getattr(self, key) and not self.is_by(dim):
                raise ValueError(f"{self.statistic} is not given by {dim}. Remove '{key}'.")
        return self
