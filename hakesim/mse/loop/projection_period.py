"""The recruitment, movement and implementation of projected years, under a robustness trial."""

from typing import NamedTuple

import numpy as np

from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws, Stream
from hakesim.population.history import regional_recruits
from hakesim.population.model import Rates
from hakesim.population.rows import replicates_last
from hakesim.scenario.schema.management import Trial


class ProjectionPeriod(NamedTuple):
    """The projected years, and those in which a trial holds: at all, and for each species."""

    trial: Trial
    years: np.ndarray
    active: np.ndarray
    lead: int

    @classmethod
    def of(cls, trial: Trial, om: OperatingModel, lead: int, years: int) -> "ProjectionPeriod":
        since = np.arange(years) - lead - (trial.start - 1)
        during = (since >= 0) & (since < (trial.duration or years))
        species = np.isin(om.labels["species"], trial.species or om.labels["species"])
        return cls(trial, during, np.outer(during, species), lead)

    def value(self, name: str, otherwise: float) -> np.ndarray:
        """One of the trial's settings by year and species."""
        return np.where(self.active, getattr(self.trial, name), otherwise)


def _autocorrelated(noise: np.ndarray, kept: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Standard normals over years, each of which keeps a share of the one before."""
    found = noise.copy()
    for year in np.flatnonzero(kept.reshape(len(kept), -1).any(1)):
        last = found[year - 1] if year else previous
        found[year] = kept[year] * last + np.sqrt(1 - kept[year] ** 2) * noise[year]
    return found


class FutureVariation:
    def __init__(
        self, om: OperatingModel, rates: Rates, period: ProjectionPeriod, draws: Draws
    ) -> None:
        plan, self._curve = om.model.recruitment, rates.stock_recruit
        sd = replicates_last(rates.values[plan.sd], 1, len(draws))
        kept = period.value("recruitment_autocorrelation", 0)
        # A history whose residuals end early has years of decay to catch up on.
        gap, species = plan.has_residual[::-1].argmax(0) + 1, np.arange(len(plan.sd))
        kept[0] = kept[0] ** gap * plan.has_residual.any(0)
        previous = replicates_last(rates.values[plan.residual[-gap, species]], 1, len(draws)) / sd
        shared = draws.normals(Stream.RECRUITMENT, period.active.shape)
        noise = _autocorrelated(shared, kept[..., None], previous).swapaxes(1, 2)
        self._multiplier = plan.multiplier(sd.T * noise * ~plan.is_regional, sd.T)
        shares = replicates_last(rates.dynamics.movement.recruit_shares, 2, len(draws))
        self.settling = np.broadcast_to(shares, (len(kept), *shares.shape))
        if plan.regional.any():
            own = draws.normals(Stream.REGIONAL_RECRUITMENT, self.settling.shape[:-1])
            noise = plan.correlated(shared.swapaxes(1, 2), np.moveaxis(own, -1, 1))
            last = rates.values[plan.regional[-gap, species]] / sd.T[..., None]
            noise = _autocorrelated(noise, kept[:, None, :, None], last)
            residuals = (sd.T * plan.is_regional)[..., None] * noise
            total, shares = regional_recruits(rates, residuals.swapaxes(0, 1))
            self._multiplier *= total.swapaxes(0, 1)
            self.settling = np.moveaxis(shares, 0, -1)  # year, species, region, replicate
        self._multiplier *= period.value("recruitment_factor", 1)[:, None]
        self._capacity = period.value("carrying_capacity_factor", 1)
        self.overrun = 1 + period.value("catch_overrun", 0)[..., None, None]

        movement, regions = om.model.movement, om.settings.model
        shift = sum(regions.within([place]) * x for place, x in period.trial.attraction.items())
        self.deviations = None  # year, replicate or 1, species, region
        if np.any(shift) or movement.deviates.any():
            self.deviations = (period.active[..., None] * (shift + np.zeros(len(regions.regions))))[
                :, None
            ]
        if movement.deviates.any():
            sd = rates.values[movement.deviation_sd] * movement.deviates
            shape = len(period.years), *movement.recruit_allowed.shape
            noise = np.moveaxis(draws.normals(Stream.MOVEMENT, shape), -1, 1)
            self.deviations = self.deviations + sd * noise

    def recruits(self, year: int, spawners: np.ndarray) -> np.ndarray:
        """Recruits (species, replicate). A change of capacity scales both axes of the curve."""
        scale = self._capacity[year]
        expected = scale * self._curve.recruitment(spawners.T / scale)
        return np.asarray((expected * self._multiplier[year]).T)
