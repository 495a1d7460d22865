"""The true stock and its monitoring, as the closed loop needs them, wherever they came from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hakesim.mse.operating_model.historical_data import HistoricalData
from hakesim.mse.operating_model.randomness import Draws
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Samples
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.management import Projection
from hakesim.scenario.schema.settings import Settings


class StartingState(NamedTuple):
    """What the history hands to a projection. Nothing in it is negative."""

    survivors: np.ndarray  # replicate, species, sex, region, age
    recent_fishing: (
        np.ndarray
    )  # replicate, year, species, removal: fished proportions of the allocation years
    parents: np.ndarray  # replicate, year, species: spawners whose young have yet to recruit
    catchability: np.ndarray  # replicate, series
    last_error: np.ndarray  # replicate, series: the last observation over its prediction
    assumed_biomass: np.ndarray  # replicate, year, series: what the assumed surveys would have met


class IndexModel(NamedTuple):
    """How each series is observed. The assumed surveys come last."""

    samples: Samples  # its last, with the future's selectivity and biology
    last_value: np.ndarray
    cv: np.ndarray  # of a survey's sampling
    additional_variance: np.ndarray  # nodes
    extra_sd: np.ndarray  # nodes
    power: np.ndarray  # nodes: of abundance
    fitted_sd: np.ndarray  # where the fit worked it out, and otherwise 0
    autocorrelation: np.ndarray
    gear_ratio: np.ndarray  # nodes: of its last gear
    stated_ratio: np.ndarray  # what a manager takes that to be
    assumed_years: np.ndarray  # year, assumed series: whether it was held, up to the last year


@dataclass(frozen=True)
class OperatingModel:
    scenario: ScenarioInputs
    history: HistoricalData
    indices: IndexModel
    start: Callable[[Draws], tuple[Rates, StartingState]]  # of some replicates
    uncertainty: str  # where their parameters come from
    notes: list[str]  # what a reader of its projections must know
    identity: Any  # whatever decides its projections, for resuming them

    @property
    def settings(self) -> Settings:
        return self.history.settings

    @property
    def projection(self) -> Projection:
        return self.history.projection

    @property
    def model(self) -> Model:
        return self.history.model

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        growth = self.model.biology.growth
        return (
            self.history.labels
            | {
                "sex": np.array(self.settings.model.sexes, dtype=object),
                "age": self.settings.model.ages,
            }
            | ({"length": growth.lengths} if growth else {})
        )
