"""Hauls arranged for the paper's model: by cell, survey and length class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from hakesim.errors import InputError
from hakesim.io.hauls.dataset import class_edges, count_in_classes
from hakesim.surveys.geopop.model.space import Space
from hakesim.surveys.grid import cells_of, links, positions

STEPS_PER_YEAR = 32
_PAUSE_DAYS, _LONGEST_SURVEY_DAYS = 28, 100
_NO_EFFORT = -100.0


@dataclass(frozen=True)
class Design:
    counts: np.ndarray  # haul, class
    log_effort: np.ndarray
    cell: np.ndarray  # of each haul
    survey: np.ndarray  # of each haul
    survey_times: np.ndarray  # in years, on the spectrum's steps
    edges: np.ndarray
    space: Space

    @cached_property
    def years(self) -> np.ndarray:
        return np.unique(np.floor(self.survey_times).astype(np.int32))

    @cached_property
    def survey_year(self) -> np.ndarray:
        """Each survey's place among the years."""
        return np.searchsorted(self.years, np.floor(self.survey_times))

    @cached_property
    def year(self) -> np.ndarray:
        """Each haul's place among the years."""
        return self.survey_year[self.survey]

    @cached_property
    def survey_weights(self) -> np.ndarray:
        """Each survey's share (year, survey) of its year's hauls."""
        hauls = (np.arange(len(self.years))[:, None] == self.survey_year) * np.bincount(self.survey)
        return np.asarray(hauls / hauls.sum(1, keepdims=True))

    @cached_property
    def summations(self) -> tuple[csr_array, csr_array]:
        """The matrices that sum hauls by cell × year, and by survey."""
        ones, hauls, years = np.ones(len(self.cell)), np.arange(len(self.cell)), len(self.years)
        shape = len(self.space) * years, len(hauls)
        by_cell = csr_array((ones, (self.cell * years + self.year, hauls)), shape)
        return by_cell, csr_array((ones, (self.survey, hauls)))

    @property
    def lengths(self) -> np.ndarray:
        return np.asarray(self.edges[1:] + self.edges[:-1]) / 2

    @property
    def width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    def without(self, hauls: np.ndarray) -> "Design":
        """The same design, in which these hauls tell nothing."""
        counts = np.where(hauls[:, None], 0.0, self.counts)
        return replace(self, counts=counts, log_effort=np.where(hauls, _NO_EFFORT, self.log_effort))


def arrange(hauls: xr.Dataset, grid: xr.Dataset, classes: Sequence[float]) -> Design:
    edges = class_edges(classes)
    if not np.allclose(np.diff(edges), edges[1] - edges[0]):
        raise InputError("classes: must all have the same width, as in range(5, 100, 2).")
    cell = cells_of(grid, hauls.longitude.values, hauls.latitude.values)
    if (cell < 0).any():
        raise InputError(
            f"grid: does not hold {(cell < 0).sum()} of the hauls, such as "
            f"'{hauls.haul.values[cell < 0][0]}'. Make it from all of them with sea_grid."
        )
    survey, times = group_surveys(hauls.date.values)
    space = Space(positions(grid) * grid.cell_km, links(grid))
    counts = count_in_classes(hauls, edges)
    return Design(counts, np.log(hauls.effort.values), cell, survey, times, edges, space)


def group_surveys(
    dates: np.ndarray, longest_days: int = _LONGEST_SURVEY_DAYS
) -> tuple[np.ndarray, np.ndarray]:
    """Each haul's survey, and each survey's mean time. A pause or a long run starts a new one."""
    stamps = pd.DatetimeIndex(dates)
    times = (stamps.year + (stamps.day_of_year - 0.5) / (365 + stamps.is_leap_year)).to_numpy()
    days, place = np.unique(dates.astype("datetime64[D]").astype(int), return_inverse=True)
    runs = np.split(days, np.flatnonzero(np.diff(days) > _PAUSE_DAYS) + 1)
    starts = np.concatenate(
        [
            np.linspace(r[0], r[-1] + 1, (r[-1] - r[0]) // longest_days + 1, endpoint=False)
            for r in runs
        ]
    )
    survey = np.unique(np.searchsorted(starts, days, side="right"), return_inverse=True)[1][place]
    mean = np.bincount(survey, times) / np.bincount(survey)
    return survey, (np.floor(mean * STEPS_PER_YEAR) + 0.5) / STEPS_PER_YEAR
