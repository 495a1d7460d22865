"""The `[simulation]` table: which samples `simulate` draws."""

from typing import Self

from pydantic import StrictBool, model_validator

from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    NonNegativeInteger,
    PositiveNumber,
    Section,
    Span,
)
from hakesim.scenario.schema.sources.likelihoods import Reader


class Sampling(Section):
    """Samples of a fleet or survey, in those of `years` in which it fished."""

    source: Name
    years: list[Span] | None = None
    by_species: StrictBool = True
    by_sex: StrictBool = False
    by_region: StrictBool = False
    sample_size: Count = 1000
    reader: Name | None = None


class Ageing(Section):
    """Keys from `per_class` fish in each length class between `lengths`."""

    source: Name
    years: list[Span] | None = None
    by_sex: StrictBool = True
    lengths: tuple[PositiveNumber, PositiveNumber]
    per_class: Count = 10
    reader: Name | None = None


class Tagging(Section):
    """`count` fish of each species, region and year, and of each age or length given."""

    years: list[Span]
    count: Count
    species: list[Name] | None = None
    regions: list[Name] | None = None
    ages: list[NonNegativeInteger] = []
    lengths: list[PositiveNumber] = []

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.ages and self.lengths:
            raise ValueError("give 'ages' or 'lengths', not both.")
        return self


class SimulationSettings(Section):
    lengths: list[Sampling] = []
    ages: list[Sampling] = []
    age_length_keys: list[Ageing] = []
    tag_releases: list[Tagging] = []
    readers: dict[Name, Reader] = {}
    combined_cpue: dict[Name, list[Span]] = {}
    catch_by_sex: list[Name] = []
    catch_by_region: list[Name] = []
    survey_by_region: list[Name] = []
