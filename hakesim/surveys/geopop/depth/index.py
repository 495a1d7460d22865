"""The depth model's index over any part of a fit's grid."""

from functools import cached_property

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim.surveys.geopop.depth.prediction import Prediction
from hakesim.surveys.geopop.depth.result import grid_places, restore, vessel_covariance
from hakesim.surveys.geopop.depth.uncertainty import log_variance
from hakesim.surveys.geopop.result import stations


class DepthIndex:
    """A part is given as shares (cell, sounding). `year` is a place among the fit's years."""

    def __init__(self, field: xr.Dataset, by_length: np.ndarray) -> None:
        self._field, self._by_length = field, by_length
        self._held = by_length @ field.abundance.transpose("year", "length", "cell").values

    @cached_property
    def _prediction(self) -> Prediction:
        return Prediction(restore(self._field))

    @cached_property
    def _places(self) -> np.ndarray:
        return grid_places(self._prediction.design, self._field)

    def total(self, year: int, shares: np.ndarray) -> float:
        """A cell that is only partly taken is shared out as the model has its fish by depth."""
        by_cell = shares.mean(1)
        if (split := np.ptp(shares, axis=1) > 0).any():
            with threadpool_limits(1):
                places = self._places[split].reshape(-1, 1, 3)
                rates = self._prediction.in_year(int(self._field.year[year]), places)
            rates = (self._by_length @ rates).reshape(split.sum(), -1) + 1e-300
            by_cell[split] = np.average(shares[split], 1, rates)
        return float(self._held[year] @ by_cell)

    def log_se(self, year: int, shares: np.ndarray) -> float:
        if not self._held[year] @ shares.sum(1) > 0:
            return np.nan
        field = self._field
        with threadpool_limits(1):
            shares = np.broadcast_to(shares, self._places.shape[:2]) / self._places.shape[1]
            parts = (
                (each[:, None] * shares).ravel() for each in (field.area.values, self._held[year])
            )
            areas, roughly = parts
            at = int(field.year[year]), self._places.reshape(-1, 3), areas, roughly
            variance = log_variance(
                self._prediction, *at, self._by_length, stations(field), vessel_covariance(field)
            )
        return float(np.sqrt(variance))
