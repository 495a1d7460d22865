"""The true stock and its monitoring, as the closed loop needs them, wherever they came from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.historical_data import HistoricalData
from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.operating_model.repeats import Repeats
from hakesim.mse.operating_model.stock import Stock
from hakesim.population.unfished_level import UnfishedFuture
from hakesim.scenario.schema.management import Management, Projection


@dataclass(frozen=True)
class OperatingModel:
    name: str
    history: HistoricalData
    stocks: Callable[[Draws, int], list[Stock]]  # for so many years. An unchanged one is repeated
    unfished: UnfishedFuture  # of a typical replicate
    uncertainty: str  # where the replicates' parameters come from
    notes: list[str]  # what a reader of its projections must know
    identity: Any  # whatever decides its projections, for resuming them
    has_discards: bool
    tracks_unfished: bool  # whether its stocks have `unfished_numbers`
    repeats: Repeats
    years_advanced: int = 0  # whose random numbers are used up

    @property
    def design(self) -> Design:
        return self.history.design

    @property
    def management(self) -> Management:
        return self.history.management

    @property
    def projection(self) -> Projection:
        return self.management.projection

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Those of its projections."""
        own = self.design.labels
        return self.history.labels | {d: own[d] for d in ("sex", "age", "length") if d in own}
