"""Simulated CPUE and surveys, with the operating model's errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hakesim.mse.loop.continuity import continuing
from hakesim.mse.loop.kernels import BiomassIndex
from hakesim.mse.loop.projection_period import ProjectionPeriod
from hakesim.mse.operating_model.model import OperatingModel, StartingState
from hakesim.mse.operating_model.randomness import Draws, Stream
from hakesim.mse.procedures.manager_data import ManagerData, Record
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import SPAWNING_MEASURES, Samples, abundance, mass_met
from hakesim.population.rows import rate_rows, replicates_last
from hakesim.scenario.parameter_graph import ONE


class _AnyIndex(NamedTuple):
    """As `BiomassIndex`, by the slower equations of a fit, for what that cannot measure."""

    model: Model
    rates: Rates
    samples: Samples

    def __call__(self, numbers: np.ndarray, fished: np.ndarray) -> np.ndarray:
        present, taken = (
            np.ascontiguousarray(np.moveaxis(x, -1, 0))[:, None] for x in (numbers, fished)
        )
        year = Year(present, None, None, taken, None, None)
        return np.asarray(abundance(self.model, year, self.rates, self.samples).T)

    def by_region(self, sums: np.ndarray) -> "_AnyIndex":
        count = self.samples.regions.shape[1]
        each, one = self.samples.subset(sums.repeat(count)), np.eye(count, dtype=bool)
        return self._replace(
            samples=replace(each, regions=each.regions & np.tile(one, (len(sums), 1)))
        )


def _index_of(model: Model, rates: Rates, samples: Samples) -> BiomassIndex | _AnyIndex:
    is_plain = not model.is_continuous and model.cpue_depletion == "by_age"
    if (
        not is_plain
        or samples.pooled_with.any()
        or np.isin(samples.measure, SPAWNING_MEASURES).any()
    ):
        return _AnyIndex(model, rates, replace(samples, year=0 * samples.year))
    mass, species = rate_rows(mass_met(model, rates, samples), 3), samples.species.copy()
    return BiomassIndex(mass, np.arange(len(mass)), species, samples.regions, samples.elapsed)


class IndexSimulator:
    """Continues each series with the gear that it last used. Errors are drawn once, up front."""

    def __init__(
        self,
        om: OperatingModel,
        rates: Rates,
        start: StartingState,
        period: ProjectionPeriod,
        draws: Draws,
    ) -> None:
        self._om, count, indices, series = om, len(draws), om.indices, om.history.series
        samples, assumed, continues = indices.samples, len(om.history.assumed), continuing(om)
        is_cpue, regions = samples.fleet >= 0, samples.regions & continues[:, None]
        self._index = _index_of(om.model, rates, replace(samples, regions=regions))
        self._species = (
            samples.pooled_with | np.eye(len(om.labels["species"]), dtype=bool)[samples.species]
        )
        self._cpue = np.flatnonzero(is_cpue & continues)

        def padded(real: np.ndarray) -> np.ndarray:
            """(series, replicate), with 1 for the assumed surveys."""
            return np.vstack([replicates_last(real, 1, count), np.ones((assumed, count))])

        self._cv, self._power = indices.cv[:, None], None
        if (indices.power != ONE).any():
            self._power = replicates_last(rates.values[indices.power], 1, count)
        variance, extra = (
            replicates_last(rates.values[nodes], 1, count)
            for nodes in (indices.additional_variance, indices.extra_sd)
        )
        sd = indices.fitted_sd[:, None] + np.sqrt((self._cv + extra) ** 2 + variance)
        is_correlated = is_cpue & om.projection.cpue_autocorrelation
        correlation = (indices.autocorrelation * is_correlated)[:, None]

        # A series that ends before the assessment does has years of error to catch up on.
        gap = len(om.settings.model.years) - samples.year[:, None]
        errors = draws.normals(Stream.INDICES, (len(period.years), len(series)))
        previous, kept = np.log(padded(start.last_error)), correlation**gap
        for year, noise in enumerate(errors):
            if year < 2:
                kept = correlation if year else kept
                spread = sd * np.sqrt(1 - kept**2)
            errors[year] = previous = kept * previous + spread * noise
        ratio = replicates_last(rates.values[indices.gear_ratio], 1, count)
        scale = padded(start.catchability) * ratio / indices.stated_ratio[:, None]
        self._factors = np.exp(errors, out=errors)
        self._factors *= np.where(continues[:, None], scale, np.nan)

        every = [om.settings.indices[s.source].every if s.kind == "index" else 1 for s in series]
        self._factors[
            (gap.T + np.arange(len(period.years))[:, None]) % np.array(every, int) > 0
        ] = np.nan

        past = draws.normals(Stream.ASSUMED_SURVEYS, start.assumed_biomass.shape[1:])
        self._assumed = replicates_last(start.assumed_biomass, 2, count)
        self._assumed *= np.exp(sd[len(sd) - assumed :] * past)

        active = (period.active[:, None] & self._species).any(-1)
        creep = (1 + period.trial.catchability_creep) ** np.cumsum(active & is_cpue, 0)
        self._factors *= creep[..., None]
        self._exponent = np.where(active & is_cpue, period.trial.cpue_exponent - 1, 0)[..., None]
        self._anchor = (
            indices.last_value[:, None] / padded(start.last_error) / padded(start.catchability)
        )
        surveys = [*om.settings.surveys, *om.settings.indices]
        self.missed = np.broadcast_to(False, (*period.active.shape, len(surveys), count))
        if period.trial.missed_surveys:
            which = [surveys.index(s.source) if s.source in surveys else -1 for s in series]
            luck = draws.normals(Stream.MISSED_SURVEYS, (len(period.years), len(surveys) + 1))
            is_missed = luck[:, which] < ndtri(period.trial.missed_surveys)
            is_out = luck[:, None, :-1] < ndtri(period.trial.missed_surveys)
            self.missed = is_out & period.active[..., None, None]
            self._factors[is_missed & (active & ~is_cpue)[..., None]] = np.nan

    def observe(
        self,
        year: int,
        numbers: np.ndarray,
        fished: np.ndarray,
        is_fished: np.ndarray,
        closed: np.ndarray | None,
    ) -> dict[str, np.ndarray]:
        """The records (..., replicate) of a projection year, counted from 0.

        A fleet's CPUE leaves out the regions that are `closed` (replicate, fleet, region) to it,
        and those of its grounds that had no TAC. Where it did not fish at all, there is none.
        """
        index, samples, cpue = self._index(numbers, fished), self._om.indices.samples, self._cpue
        fleet, covered = samples.fleet[cpue], samples.regions[cpue, :, None]
        taken = self._species[cpue].T[..., None, None]
        is_fished = (is_fished[:, fleet] & taken).any(0)
        is_shut = (self._om.history.grounds[:, fleet, :, None] & taken).any(0) & ~is_fished
        if closed is not None:
            shape = len(closed), *self._om.history.grounds.shape[1:]
            is_shut = is_shut | np.moveaxis(np.broadcast_to(closed, shape), 0, -1)[fleet]
        has_fished, is_reduced = ((covered & each).any(1) for each in (is_fished, is_shut))
        if (has_fished & is_reduced).any():
            by_region = self._index.by_region(cpue)(numbers, fished).reshape(*is_shut.shape[:2], -1)
            index[cpue] = np.where(is_reduced, (by_region * ~is_shut).sum(1), index[cpue])
        index[cpue] = np.where(has_fished, index[cpue], np.nan)
        index = index if self._power is None else index**self._power
        if self._exponent[year].any():
            index *= np.maximum(index / self._anchor, 1e-100) ** self._exponent[year]
        return self._om.history.index_records(index * self._factors[year], self._cv)

    def with_assumed_past(self, known: ManagerData) -> ManagerData:
        """`known`, with each replicate's own past values of the assumed surveys."""
        om, (years, assumed, count) = self._om, self._assumed.shape
        if not assumed:
            return known
        real = om.history.index, om.history.cv
        index, cv = (np.repeat(each[:, -years:, None], count, 2) for each in real)
        is_held = om.indices.assumed_years.T[..., None]
        index[-assumed:] = np.where(is_held, self._assumed.swapaxes(0, 1), np.nan)
        cv[-assumed:] = om.indices.cv[-assumed:, None, None]
        records = dict(known.records)
        for name, values in om.history.index_records(index, cv).items():
            past, later, lag = records[name]
            later = np.concatenate([np.moveaxis(values, -2, 0), later])
            records[name] = Record(past[:-years], later, lag)
        return replace(known, records=records)
