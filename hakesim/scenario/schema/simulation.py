"""The `[simulation]` table: which samples `simulate` draws."""

from pydantic import StrictBool

from hakesim.scenario.schema.likelihoods import Reader
from hakesim.scenario.schema.parameter import Count, Name, PositiveNumber, Section, Span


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


class SimulationSettings(Section):
    lengths: list[Sampling] = []
    ages: list[Sampling] = []
    age_length_keys: list[Ageing] = []
    readers: dict[Name, Reader] = {}
    combined_cpue: dict[Name, list[Span]] = {}
    catch_by_sex: list[Name] = []
    catch_by_region: list[Name] = []
    survey_by_region: list[Name] = []
