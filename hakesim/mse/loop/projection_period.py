"""The recruitment, movement and implementation of projected years, under a robustness trial."""

from typing import Any, NamedTuple

import numpy as np

from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.operating_model.changes import changes_rates, under_trial
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws, Stream
from hakesim.mse.operating_model.stock import Stock
from hakesim.population.history import regional_recruits
from hakesim.population.processes.recruitment import correlated
from hakesim.population.rows import rate_rows
from hakesim.scenario.schema.management import Trial


class ProjectionPeriod(NamedTuple):
    """The projected years, and how far a trial holds in them, from 0 to 1: by year and species."""

    trial: Trial
    level: np.ndarray
    lead: int

    @classmethod
    def of(cls, trial: Trial, om: OperatingModel, lead: int, years: int) -> "ProjectionPeriod":
        since = np.arange(years) - lead - (trial.start - 1)
        during = (since >= 0) & (since < (trial.duration or years))
        species = np.isin(om.labels["species"], trial.species or om.labels["species"])
        return cls(trial, np.outer(during * np.minimum((since + 1) / trial.ramp, 1), species), lead)

    @property
    def years(self) -> int:
        return len(self.level)

    def value(self, name: str, otherwise: float) -> np.ndarray:
        """One of the trial's settings by year and species."""
        return np.asarray(self.level * getattr(self.trial, name) + (1 - self.level) * otherwise)

    def conditions(
        self, om: OperatingModel, stocks: list[Stock], first: Conditions
    ) -> list[Conditions]:
        """Each year's. Years that are alike share theirs. `first` are those of the first stock."""
        found, last = [], (stocks[0], 0 * self.level[0], first)
        for stock, level in zip(stocks, self.level * changes_rates(self.trial), strict=True):
            if stock is not last[0] or (level != last[1]).any():
                changed = under_trial(stock, om.design, self.trial, level) if level.any() else stock
                last = stock, level, Conditions(om.design, changed, first.count)
            found.append(last[2])
        return found


class FutureVariation:
    def __init__(
        self, om: OperatingModel, stocks: list[Stock], period: ProjectionPeriod, draws: Draws
    ) -> None:
        design = om.design
        self._design, self._period = design, period
        self._factor = period.value("recruitment_factor", 1)
        self._capacity = period.value("carrying_capacity_factor", 1)
        self.overrun = 1 + period.value("catch_overrun", 0)[..., None, None]
        self.noise = self._recruitment_noise(stocks, draws)  # year, replicate, species, region or 1
        self.implementation = self._implementation(stocks, draws)  # year, replicate or 1

        sets, regions = om.management.region_sets, design.labels["region"]
        attraction = period.trial.attraction.items()
        shift = sum(np.isin(regions, sets.get(place, [place])) * x for place, x in attraction)
        varies = any(stock.movement_sd.any() for stock in stocks)
        self.deviations: Any = None  # year, replicate or 1, species, region
        if np.any(shift) or varies:
            self.deviations = (period.level[..., None] * (shift + np.zeros(len(regions))))[:, None]
        if varies:
            noise = draws.yearly(
                Stream.MOVEMENT, period.years, design.size("species"), len(regions)
            )
            pairs = zip(stocks, np.moveaxis(noise, -1, 1), strict=True)
            self.deviations = self.deviations + [x.movement_sd[..., None] * z for x, z in pairs]

    def _recruitment_noise(self, stocks: list[Stock], draws: Draws) -> np.ndarray:
        """Standard normals, each of which keeps a share of the year before's."""
        design, period, previous = self._design, self._period, stocks[0].recruitment_noise
        shape = period.years, design.size("species")
        noise = draws.yearly(Stream.RECRUITMENT, *shape).swapaxes(1, 2)[..., None]
        if (design.region_correlation < 1).any():
            own = draws.yearly(Stream.REGIONAL_RECRUITMENT, *shape, design.size("region"))
            noise = correlated(noise[..., 0], np.moveaxis(own, -1, 1), design.region_correlation)
        previous = previous[..., : noise.shape[-1]]
        is_stated = "recruitment_autocorrelation" in period.trial.model_fields_set
        for year, (stock, level) in enumerate(zip(stocks, period.level * is_stated, strict=True)):
            kept = level * period.trial.recruitment_autocorrelation
            kept = kept + (1 - level) * stock.recruitment_autocorrelation
            # A history whose residuals end early has years of decay to catch up on.
            kept = (kept if year else kept**stock.noise_age)[..., None]
            if kept.any():
                noise[year] = kept * previous + np.sqrt(1 - kept**2) * noise[year]
            previous = noise[year]
        return noise

    def _implementation(self, stocks: list[Stock], draws: Draws) -> np.ndarray:
        """Log-normal, with a mean of 1. All fleets and species share a year's."""
        stated = self._period.trial.implementation_sd
        level = self._period.level.max(1, keepdims=True) * (stated is not None)
        own = np.array(np.broadcast_arrays(*(np.ravel(each.implementation_sd) for each in stocks)))
        if not (sd := level * (stated or 0) + (1 - level) * own).any():
            return np.ones((len(stocks), 1))
        return np.asarray(np.exp(sd * draws.yearly(Stream.IMPLEMENTATION, len(stocks)) - sd**2 / 2))

    def recruits(self, year: int, under: Conditions, spawners: np.ndarray) -> np.ndarray:
        """Over species, region and replicate, from spawners over species and replicate."""
        sd, movement = under.stock.recruitment_sd, under.dynamics.movement
        residuals = sd[..., None] * self.noise[year]
        if residuals.shape[-1] > 1:
            total, shares = (x[:, 0] for x in regional_recruits(movement, residuals[:, None]))
        else:
            total, shares = np.exp(residuals[..., 0]), movement.recruit_shares
        total = total * np.exp(-(sd**2) / 2 * self._design.bias_correction)
        return np.asarray(
            (self.expected(year, under, spawners) * total).T[:, None] * rate_rows(shares, 2)
        )

    def expected(self, year: int, under: Conditions, spawners: np.ndarray) -> np.ndarray:
        """Recruits (replicate, species). A change of capacity scales both axes of the curve."""
        scale = self._capacity[year]
        return np.asarray(self._factor[year] * scale * under.curve.recruitment(spawners.T / scale))
