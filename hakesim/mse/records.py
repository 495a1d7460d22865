"""What a manager has on file: the `seen` Dataset that a procedure is given."""

import sys

import numpy as np
import xarray as xr

from hakesim.io.results import coordinates
from hakesim.mse.observations import index_records, recorded_indices
from hakesim.mse.operating_model import OperatingModel

# Each record: its dimensions after replicate and year, its units and its long name.
RECORDS = {
    "tac": ((), "kt", "total allowable catch"),
    "catch": (("species", "fleet"), "kt", "catch taken"),
    "cpue": (("species", "fleet"), "those of the CPUE table", "catch per unit effort"),
    "survey_biomass": (("species", "survey"), "kt", "survey biomass, as by the reference gear"),
    "survey_cv": (("species", "survey"), "1", "sampling CV of the survey"),
    "index": (("series",), "those of each table", "every index, when some are by region"),
}


def real_records(om: OperatingModel) -> dict[str, np.ndarray]:
    """The history, by year. Past TACs are taken to be the catches, unless the last is stated."""
    catch = om.model.removals.by_fleet(om.model.removals.catch, len(om.settings.fleets))
    tac = catch.sum((1, 2))
    if om.projection.last_tac is not None:
        tac[-1] = om.projection.last_tac
    return {"tac": tac, "catch": catch} | index_records(om, *recorded_indices(om))


class _Record:
    """One variable (year, replicate, ...), whose years are published after a lag."""

    def __init__(self, history: np.ndarray, lag: int, replicates: int, years: int) -> None:
        self.lag = lag
        self._waiting = list(history)
        self._published = 0
        self._values = np.empty((len(history) + years, replicates, *history.shape[1:]))
        self._own_references = sys.getrefcount(self._values)

    def add(self, values: np.ndarray) -> None:
        self._waiting.append(values)

    def known(self) -> np.ndarray:
        """A read-only view (replicate, year, ...) up to the last year added."""
        # Copying every year would cost more than the model. Copy only if a procedure has kept an
        # earlier view, which must not change under it.
        if sys.getrefcount(self._values) > self._own_references:
            self._values = self._values.copy()
        while len(self._waiting) >= self.lag:
            self._values[self._published] = self._waiting.pop(0)
            self._published += 1
        end = self._published + len(self._waiting)
        self._values[self._published : end] = np.nan
        view = self._values[:end].swapaxes(0, 1)
        view.flags.writeable = False
        return view


class Records:
    """Real and then simulated observations, for one procedure in one chunk of replicates."""

    def __init__(self, om: OperatingModel, replicates: range, years: int) -> None:
        settings, lags = om.settings, om.projection.lags
        lag = {
            "tac": 1,
            "catch": lags.catch,
            "cpue": lags.cpue,
            "index": max(lags.cpue, lags.survey),
        }
        self._records = {
            name: _Record(history, lag.get(name, lags.survey), len(replicates), years)
            for name, history in real_records(om).items()
        }
        self._region_sets = settings.model.region_sets
        self._frame = xr.Dataset(
            coords=coordinates(
                replicate=np.array(replicates),
                year=np.arange(settings.model.first_year, settings.model.last_year + years + 1),
                species=list(settings.species),
                fleet=list(settings.fleets),
                region=settings.model.regions,
                series=np.array([series.label for series in om.indices.series], str),
                survey=np.array(list(settings.surveys), str),
            )
        )

    def add(self, year: dict[str, np.ndarray]) -> None:
        for name, record in self._records.items():
            record.add(year[name])

    def seen(self) -> xr.Dataset:
        """What is known when the TAC for the year after the last one added is set."""
        variables = {}
        for name, record in self._records.items():
            dims, units, long_name = RECORDS[name]
            attrs = {"units": units, "long_name": long_name, "lag": record.lag}
            variables[name] = xr.Variable(("replicate", "year", *dims), record.known(), attrs)
        frame = self._frame.isel(year=slice(variables["tac"].sizes["year"]))
        return xr.Dataset(variables, frame.coords, {"region_sets": self._region_sets})
