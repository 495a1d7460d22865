"""The catch that a level of fishing takes in a year. Arrays have the replicates first."""

from typing import NamedTuple

import numpy as np

from hakesim.population.reference_points.equilibrium import Yield
from hakesim.population.step.annual_step import Dynamics, Fishing
from hakesim.population.step.harvest import Cells


def catch_over_rate(cells: Cells, rate: np.ndarray, is_continuous: bool) -> np.ndarray:
    """Each part's exploitable biomass (..., species, part) in a year in which it has this F."""
    mean = cells.under(rate)[2] if is_continuous else cells.numbers * np.exp(-cells.mortality / 2)
    return np.asarray(cells.exploitable(mean))


def fishing_level(rate: np.ndarray, fishing: Fishing, ages: np.ndarray | None) -> np.ndarray:
    """Σ S F (..., species) of the most exploited sex and region: at its highest, or over `ages`."""
    levels = []
    for within in fishing.regions.T > 0:
        parts = (
            rate[..., k, None, None] * fishing.selectivity[..., k, :, :]
            for k in np.flatnonzero(within)
        )
        demand = sum(parts, np.zeros((*rate.shape[:-1], *fishing.selectivity.shape[-2:])))
        levels.append(demand.max(-1) if ages is None else (demand * ages).sum(-1) / ages.sum())
    return np.asarray(np.max(levels, 0).max(-1))


def as_level(mortality: np.ndarray, is_continuous: bool) -> np.ndarray:
    """Σ S F for an instantaneous F. In a pulse it is the fished proportion, 1 - exp(-F)."""
    return mortality if is_continuous else -np.expm1(-mortality)


def as_mortality(level: np.ndarray, is_continuous: bool) -> np.ndarray:
    return level if is_continuous else -np.log1p(-level)


class Forecast(NamedTuple):
    """A year's fishing in a fixed pattern."""

    numbers: np.ndarray
    fishing: Fishing
    dynamics: Dynamics
    pattern: np.ndarray  # replicate, species, part: F, at any level
    ages: np.ndarray | None = None  # over which F is averaged

    @property
    def level(self) -> np.ndarray:
        return fishing_level(self.pattern, self.fishing, self.ages)

    def catch_at(self, mortality: np.ndarray) -> np.ndarray:
        """In kt, as `mortality` is over replicate and species."""
        is_continuous = self.dynamics.is_continuous
        scale = as_level(mortality, is_continuous) / np.maximum(self.level, 1e-300)
        rate, cells = self.pattern * scale[..., None], Cells.of(*self[:3])
        return np.asarray((rate * catch_over_rate(cells, rate, is_continuous)).sum(-1))


class Status(NamedTuple):
    """A stock at the start of a year, true or estimated. Arrays are over replicate and species."""

    spawning_biomass: np.ndarray
    unfished_spawning_biomass: np.ndarray
    spawning_biomass_msy: np.ndarray
    fished_proportion_msy: np.ndarray
    fishing_mortality_msy: np.ndarray
    is_fished: np.ndarray
    scale: np.ndarray  # of the forecast's numbers
    places: np.ndarray  # replicate: among the forecast's
    forecast: Forecast

    def subset(self, places: np.ndarray) -> "Status":
        return Status(*(each[places] for each in self[:-1]), self.forecast)  # type: ignore[arg-type, call-arg]

    def scaled(self, factor: np.ndarray) -> "Status":
        """With so many times the fish, and the same reference points."""
        return self._replace(
            spawning_biomass=self.spawning_biomass * factor, scale=self.scale * factor
        )

    def catch_at(self, mortality: np.ndarray) -> np.ndarray:
        whole = np.zeros(self.forecast.pattern.shape[:2])
        whole[self.places] = mortality
        return np.asarray(self.forecast.catch_at(whole)[self.places] * self.scale)

    @classmethod
    def of(
        cls, spawners: np.ndarray, unfished: np.ndarray, msy: Yield, forecast: Forecast
    ) -> "Status":
        """The forecast is in the pattern of MSY, or in its own where there is no MSY."""
        at_msy = np.moveaxis(msy.part_proportion, -1, 0)
        is_known = ~np.isnan(at_msy).any(-1)
        forecast = forecast._replace(
            pattern=np.where(is_known[..., None], at_msy, forecast.pattern)
        )
        level = forecast.level
        mortality = as_mortality(np.where(is_known, level, np.nan), forecast.dynamics.is_continuous)
        return cls(
            spawners,
            np.broadcast_to(unfished, spawners.shape),
            msy.spawning_biomass.T,
            msy.fished_proportion.T,
            mortality,
            level > 0,
            np.ones(spawners.shape),
            np.arange(len(spawners)),
            forecast,
        )
