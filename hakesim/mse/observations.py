"""Simulated CPUE and surveys, with the errors that the fit found."""

from dataclasses import replace

import numpy as np

from hakesim.mse.operating_model import OperatingModel, Start
from hakesim.mse.randomness import Stream, normals
from hakesim.population.history import Year
from hakesim.population.model import Rates
from hakesim.population.observation import selected_biomass

_HIGHEST_AUTOCORRELATION = 0.95


def on_grid(om: OperatingModel, kind: str, by_series: np.ndarray, power: int = 1) -> np.ndarray:
    """(..., series) as (..., species, fleet or survey), with NaN where there is no such index.

    Where a source reports by region and every region is there, a survey's biomasses are summed
    (its standard errors with `power` 2), and a fleet's CPUE is their geometric mean.
    """
    species = list(om.settings.species)
    sources = list(om.settings.fleets if kind == "cpue" else om.settings.surveys)
    grid = np.full((*by_series.shape[:-1], len(species), len(sources)), np.nan)
    regional: dict[tuple[int, int], list[np.ndarray]] = {}
    for place, series in enumerate(om.indices.series):
        if series.kind == kind:
            cell = species.index(series.species), sources.index(series.source)
            if series.region:
                regional.setdefault(cell, []).append(by_series[..., place])
            else:
                grid[..., *cell] = by_series[..., place]
    for cell, parts in regional.items():
        if kind == "cpue":
            whole = np.exp(sum(np.log(parts)) / len(parts))
        else:
            whole = sum(np.power(parts, power)) ** (1 / power)
        grid[..., *cell] = np.where(np.isnan(grid[..., *cell]), whole, grid[..., *cell])
    return grid


def index_records(om: OperatingModel, index: np.ndarray, cv: np.ndarray) -> dict[str, np.ndarray]:
    """What a manager files of the indices (..., series)."""
    biomass = on_grid(om, "survey", index)
    records = {
        "cpue": on_grid(om, "cpue", index),
        "survey_biomass": biomass,
        "survey_cv": on_grid(om, "survey", index * cv, power=2) / np.maximum(biomass, 1e-300),
    }
    return records | ({"index": index} if any(s.region for s in om.indices.series) else {})


def recorded_indices(om: OperatingModel) -> tuple[np.ndarray, np.ndarray]:
    """The real indices (year, series), converted to the reference gear, and their CVs."""
    indices = om.indices
    value, cv = np.full((2, len(om.settings.model.years), len(indices.series)), np.nan)
    place = indices.samples.year, indices.member
    value[place] = np.exp(indices.log_observed) / om.stated_values[indices.gear_ratio]
    cv[place] = np.sqrt(indices.sampling_variance)
    return value, cv


class IndexSimulator:
    """Continues each series with the gear that it last used. Errors are drawn once, up front."""

    def __init__(
        self,
        om: OperatingModel,
        rates: Rates,
        start: Start,
        seed: int,
        replicates: range,
        years: int,
    ) -> None:
        indices, count = om.indices, len(om.indices.series)
        last = np.flatnonzero(np.diff(indices.member, append=-1))
        is_cpue = np.array([series.kind == "cpue" for series in indices.series], bool)
        continues = is_cpue | np.isin([s.source for s in indices.series], om.projection.surveys)
        # A source that changed from whole to regional series, or back, keeps its latest way.
        ends = dict(zip(indices.series, indices.year[last], strict=True))
        for place, series in enumerate(indices.series):
            other = [
                end
                for s, end in ends.items()
                if s[:3] == series[:3] and bool(s.region) != bool(series.region)
            ]
            continues[place] &= ends[series] >= max(other, default=0)
        self._rates = rates
        past = {name: value[last] for name, value in vars(indices.samples).items()}
        self._samples = replace(indices.samples, **past)
        fleets = list(om.settings.fleets)
        for place in np.flatnonzero(is_cpue).tolist():
            fleet, species = fleets.index(indices.series[place].source), past["species"][place]
            self._samples.row[place] = om.model.selectivity.fleet_row[-1, species, fleet]
        self._samples.year[:] = 0

        sampling = np.bincount(indices.member, indices.sampling_variance) / np.bincount(
            indices.member
        )
        self.cv = np.where(continues, np.sqrt(sampling), np.nan)
        survey_sd = np.sqrt(sampling + rates.values[indices.additional_variance[last]])
        sd = np.where(is_cpue, om.index_fit.sd[0, last], survey_sd)
        correlation = _autocorrelation(om) * is_cpue * om.projection.cpue_autocorrelation

        # A series that ends before the assessment does has years of error to catch up on.
        gap = len(om.settings.model.years) - indices.samples.year[last]
        errors = normals(seed, Stream.INDICES, replicates, (years, count))
        previous = np.log(start.last_error)
        for year in range(years):
            kept = correlation ** (gap if year == 0 else 1)
            errors[:, year] = previous = (
                kept * previous + sd * np.sqrt(1 - kept**2) * errors[:, year]
            )
        ratio = indices.gear_ratio[last]
        scale = start.catchability * rates.values[ratio] / om.stated_values[ratio]
        self._factors = np.where(continues, scale[:, None] * np.exp(errors), np.nan)

    def observe(self, year: int, passed: Year) -> np.ndarray:
        """The indices (replicate, series) of a projection year, counted from 0."""
        history = Year(*(part[:, None] for part in passed))
        return self._factors[:, year] * selected_biomass(history, self._rates, self._samples)


def _autocorrelation(om: OperatingModel) -> np.ndarray:
    """The lag-one autocorrelation of each series' residuals, from consecutive years."""
    indices = om.indices
    residual = indices.log_observed - om.index_fit.log_predicted[0]
    follows = (np.diff(indices.member) == 0) & (np.diff(indices.samples.year) == 1)
    count = len(indices.series)
    products = np.bincount(indices.member[1:], residual[1:] * residual[:-1] * follows, count)
    squares = np.bincount(indices.member, residual**2, count)
    return np.clip(products / np.maximum(squares, 1e-30), 0, _HIGHEST_AUTOCORRELATION)
