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
    """Simulated samples of lengths or ages from one source."""

    source: Name
    """The fleet, survey, index or sampler that is sampled."""
    years: list[Span] | None = None
    """Runs of years, each as [first, last]. Only those in which the source fished or surveyed are
    sampled. Default: all."""
    by_species: StrictBool = True
    """Whether each species has its own sample. If not, they are pooled."""
    by_sex: StrictBool = False
    """Whether the fish are sexed."""
    by_region: StrictBool = False
    """Whether each of the source's regions has its own sample."""
    sample_size: Count = 1000
    """The number of fish in each sample."""
    reader: Name | None = None
    """For ages: the reader whose ageing error applies."""


class Ageing(Section):
    """Simulated age-length keys from one source."""

    source: Name
    """The fleet, survey, index or sampler whose fish are aged."""
    years: list[Span] | None = None
    """Runs of years, each as [first, last]. Only those in which the source fished or surveyed have
    a key. Default: all."""
    by_sex: StrictBool = True
    """Whether each sex has its own key."""
    lengths: tuple[PositiveNumber, PositiveNumber]
    """The shortest and longest length class that is aged, in cm."""
    per_class: Count = 10
    """The number of fish aged in each length class."""
    reader: Name | None = None
    """One of `simulation.readers`. Default: ages are read exactly."""


class Tagging(Section):
    """Planned releases of tagged fish, from which recaptures are simulated."""

    years: list[Span]
    """Runs of years with releases, each as [first, last]."""
    count: Count
    """The number of fish released of each species, region and year, and of each age or length."""
    species: list[Name] | None = None
    """The species that are tagged. Default: all."""
    regions: list[Name] | None = None
    """The regions or sets in which fish are released. Default: all."""
    ages: list[NonNegativeInteger] = []
    """The ages of the fish released, in years. Give these, `lengths` or neither."""
    lengths: list[PositiveNumber] = []
    """The lengths of the fish released, in cm."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.ages and self.lengths:
            raise ValueError("give 'ages' or 'lengths', not both.")
        return self


class SimulationSettings(Section):
    """What `simulate` draws. A table with no design here keeps the layout of its real data."""

    lengths: list[Sampling] = []
    """The samples of lengths."""
    ages: list[Sampling] = []
    """The samples of ages."""
    age_length_keys: list[Ageing] = []
    """The age-length keys."""
    tag_releases: list[Tagging] = []
    """Planned releases of tags. Default: those in the table."""
    readers: dict[Name, Reader] = {}
    """The ageing error of each reader of the simulated keys."""
    combined_cpue: dict[Name, list[Span]] = {}
    """By fleet: the runs of years that have a combined CPUE, each as [first, last]."""
    catch_by_sex: list[Name] = []
    """The fleets whose catches are split by sex, as the true stock gives them."""
    catch_by_region: list[Name] = []
    """The fleets whose catches are split by region, as the true stock gives them."""
    survey_by_region: list[Name] = []
    """The surveys that give a biomass for each of their regions."""
