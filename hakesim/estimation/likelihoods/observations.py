"""What each kind of data provides, and the years and places in which simulated data are drawn."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.population.arrays import Array
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Sample
from hakesim.population.processes.selectivity.retention import Part
from hakesim.scenario.checks.spatial import occupied_regions
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings

# Added to predicted proportions, so that a fish in an unexpected class has a finite cost.
FLOOR = 1e-10
Rows = Iterator[dict[str, Any]]


@dataclass(frozen=True)
class Observations(ABC):
    """Data of one kind. Arrays of floats are arguments of the compiled objective.

    A *fit* is whatever `evaluate` returns. It has the `nll` (..., component).
    """

    components: tuple[str, ...]  # the labels of its terms in the objective
    year: np.ndarray  # of each observation, counted from the model's first
    used: Array  # of each: 1, or 0 where a diagnostic holds it out

    @classmethod
    @abstractmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        """The scenario's data of this kind, if any, by name."""

    @abstractmethod
    def evaluate(self, model: Model, history: Year, rates: Rates) -> Any:
        """Predictions and likelihood, in NumPy or JAX alike."""

    @abstractmethod
    def results(self, fit: Any, settings: Settings) -> xr.Dataset:
        """Observations beside their predictions, for the result of a fit."""

    @abstractmethod
    def residuals(self, fit: Any, settings: Settings, rng: np.random.Generator) -> xr.Dataset:
        """Variables named `residual_...`, for `diagnose`."""

    @classmethod
    @abstractmethod
    def planned_rows(cls, scenario: ScenarioInputs, wanted: Collection[str]) -> dict[str, Rows]:
        """Placeholders by table, wherever a simulation of the `wanted` tables samples."""

    @abstractmethod
    def redrawn(
        self, fit: Any, truth: Any, rng: np.random.Generator, planned: Collection[str] = ()
    ) -> Self:
        """Drawn anew about `truth`, as variable as in `fit`. `planned` tables have no real data."""

    @abstractmethod
    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        """These observations as the scenario's tables."""

    def before(self, end: int) -> Self:
        """Without the observations of year `end` and later."""
        return replace(self, used=self.used * (self.year < end))

    @property
    def is_reweighted(self) -> bool:
        """Whether its weights follow from the fit, which is then repeated until they settle."""
        return False

    def reweighted(self, fit: Any) -> tuple[Self, float]:
        """With the weights that `fit` implies, and the largest relative change."""
        return self, 0.0

    def with_weights_of(self, result: xr.Dataset) -> Self:
        """With the weights that `results` stored, in variables named `..._weight`."""
        return self


def sample_of(row: Any, species: str) -> Sample:
    """From a row of a table of sampled fish."""
    part = Part[(getattr(row, "catch_part", "") or "retained").upper()]
    place = getattr(row, "region", "")
    return Sample(row.source, species, row.year, row.gear, place, (), part, *time_of(row))


def time_of(row: Any) -> tuple[float | None, str]:
    """A row's own month and timing, as a `Sample` has them."""
    month = getattr(row, "sample_month", np.nan)
    return None if np.isnan(month) else float(month), getattr(row, "sample_timing", "")


def sampled_years(scenario: ScenarioInputs, source: str, species: str, spans: Any) -> list[int]:
    """The years in `spans`, or all, in which the source caught or surveyed the species."""
    if source in scenario.settings.fleets:
        rows = scenario.catches[(scenario.catches.fleet == source) & (scenario.catches.catch > 0)]
    elif source in scenario.settings.indices:
        rows = scenario.tables["indices"].rows.query("series == @source").assign(species=species)
    elif source in scenario.settings.samplers:  # which has no series of its own
        rows = pd.DataFrame({"year": scenario.settings.model.years, "species": species})
    else:
        rows = scenario.tables["survey"].rows.query("survey == @source")
    years = sorted(set(rows.year[rows.species == species] if species else rows.year))
    return [y for y in years if not spans or any(first <= y <= last for first, last in spans)]


def sampled_places(
    scenario: ScenarioInputs, source: str, species: str, years: Iterable[int], by_region: bool
) -> Iterator[tuple[int, str]]:
    """Each year with each region in which the source meets the species, or with no region."""
    settings = scenario.settings
    names = [species] if species else settings.selectivity(source)
    occupied = np.any(
        [occupied_regions(settings.species[name], settings) for name in names], axis=0
    )
    regions = np.array(settings.model.regions)[settings.reach(source) & occupied].tolist()
    for year in years:
        yield from product(
            [year], regions if by_region and not settings.model.is_pooled(year) else [""]
        )
