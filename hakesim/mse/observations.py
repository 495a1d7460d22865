"""Simulated CPUE and surveys, with the errors that the fit found."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from hakesim.mse.continuity import continuing
from hakesim.mse.future import Course
from hakesim.mse.kernels import Meter
from hakesim.mse.known import Known, Record
from hakesim.mse.operating_model import OperatingModel, Start
from hakesim.mse.randomness import Draws, Stream
from hakesim.population.model import Rates
from hakesim.population.observation import Samples, mass_met
from hakesim.population.rows import rate_rows, replicates_last

_HIGHEST_AUTOCORRELATION = 0.95


class IndexSimulator:
    """Continues each series with the gear that it last used. Errors are drawn once, up front."""

    def __init__(
        self, om: OperatingModel, rates: Rates, start: Start, course: Course, draws: Draws
    ) -> None:
        self._om, count, indices = om, len(draws), om.indices
        last, assumed = om.last_observations, len(om.assumed)
        is_cpue = np.array([series.kind == "cpue" for series in om.series], bool)
        continues, samples = continuing(om), om.latest_samples
        self._meter = _meter(rates, samples, continues)
        self._cpue = np.flatnonzero(is_cpue & continues)

        def padded(real: np.ndarray, fill: float) -> np.ndarray:
            """(series, replicate), with `fill` for the assumed surveys."""
            return np.vstack([replicates_last(real, 1, count), np.full((assumed, count), fill)])

        member = indices.member
        sampling = np.bincount(member, indices.sampling_variance) / np.bincount(member)
        self._cv = np.r_[np.sqrt(sampling), om.assumed_cv][:, None]
        extra = rates.values[
            np.r_[indices.additional_variance[last], om.assumed_variance].astype(int)
        ]
        survey_sd = np.sqrt(self._cv**2 + replicates_last(extra, 1, count))
        sd = np.where(is_cpue[:, None], padded(om.index_fit.sd[0, last], 0), survey_sd)
        correlation = padded(_autocorrelation(om), 0) * is_cpue[:, None]
        correlation *= om.projection.cpue_autocorrelation

        # A series that ends before the assessment does has years of error to catch up on.
        gap = padded(len(om.settings.model.years) - indices.year[last], 1)
        errors = draws.normals(Stream.INDICES, (len(course.years), len(om.series)))
        previous, kept = np.log(padded(start.last_error, 1)), correlation**gap
        for year, noise in enumerate(errors):
            if year < 2:
                kept = correlation if year else kept
                spread = sd * np.sqrt(1 - kept**2)
            errors[year] = previous = kept * previous + spread * noise
        ratio = indices.gear_ratio[last]
        scale = padded(start.catchability * rates.values[ratio] / om.stated_values[ratio], 1)
        self._factors = np.exp(errors, out=errors)
        self._factors *= np.where(continues[:, None], scale, np.nan)

        past = draws.normals(Stream.ASSUMED_SURVEYS, start.assumed_biomass.shape[1:])
        self._assumed = replicates_last(start.assumed_biomass, 2, count)
        self._assumed *= np.exp(sd[len(sd) - assumed :] * past)

        active = course.active[:, samples.species]
        self._factors *= ((1 + course.trial.catchability_creep) ** np.cumsum(active & is_cpue, 0))[
            ..., None
        ]
        self._exponent = np.where(active & is_cpue, course.trial.cpue_exponent - 1, 0)[..., None]
        self._anchor = padded(
            np.exp(indices.log_observed[last]) / start.last_error / start.catchability, 1
        )
        surveys = list(om.labels["survey"])
        self.missed = np.broadcast_to(False, (*course.active.shape, len(surveys), count))
        if course.trial.missed_surveys:
            which = [surveys.index(s.source) if s.kind == "survey" else -1 for s in om.series]
            luck = draws.normals(Stream.MISSED_SURVEYS, (len(course.years), len(surveys) + 1))
            is_missed = luck[:, which] < ndtri(course.trial.missed_surveys)
            is_out = luck[:, None, :-1] < ndtri(course.trial.missed_surveys)
            self.missed = is_out & course.active[..., None, None]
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
        index, samples, cpue = self._meter(numbers, fished), self._om.latest_samples, self._cpue
        at, covered = (samples.species[cpue], samples.fleet[cpue]), samples.regions[cpue, :, None]
        is_shut = self._om.grounds[at][..., None] & ~is_fished[at]
        if closed is not None:
            shape = len(closed), *self._om.grounds.shape[1:]
            is_shut = is_shut | np.moveaxis(np.broadcast_to(closed, shape), 0, -1)[at[1]]
        has_fished, is_reduced = ((covered & each).any(1) for each in (is_fished[at], is_shut))
        if (has_fished & is_reduced).any():
            by_region = self._meter.by_region(cpue)(numbers, fished).reshape(*is_shut.shape[:2], -1)
            index[cpue] = np.where(is_reduced, (by_region * ~is_shut).sum(1), index[cpue])
        index[cpue] = np.where(has_fished, index[cpue], np.nan)
        if self._exponent[year].any():
            index *= np.maximum(index / self._anchor, 1e-100) ** self._exponent[year]
        return self._om.filing.records(index * self._factors[year], self._cv)

    def with_assumed_past(self, known: Known) -> Known:
        """`known`, with each replicate's own past values of the assumed surveys."""
        om, (years, assumed, count) = self._om, self._assumed.shape
        if not assumed:
            return known
        index, cv = (np.repeat(each[:, -years:, None], count, 2) for each in om.real_indices)
        is_held = om.assumed_years.T[..., None]
        index[-assumed:] = np.where(is_held, self._assumed.swapaxes(0, 1), np.nan)
        cv[-assumed:] = om.assumed_cv[:, None, None]
        records = dict(known.records)
        for name, values in om.filing.records(index, cv).items():
            past, later, lag = records[name]
            later = np.concatenate([np.moveaxis(values, -2, 0), later])
            records[name] = Record(past[:-years], later, lag)
        return replace(known, records=records)


def _meter(rates: Rates, samples: Samples, used: np.ndarray) -> Meter:
    mass = rate_rows(mass_met(rates, samples), 3)
    regions = samples.regions & used[:, None]
    return Meter(mass, np.arange(len(mass)), samples.species.copy(), regions, samples.elapsed)


def _autocorrelation(om: OperatingModel) -> np.ndarray:
    """The lag-one autocorrelation of each series' residuals, from consecutive years."""
    indices = om.indices
    residual = indices.log_observed - om.index_fit.log_predicted[0]
    follows = (np.diff(indices.member) == 0) & (np.diff(indices.samples.year) == 1)
    count = len(indices.series)
    products = np.bincount(indices.member[1:], residual[1:] * residual[:-1] * follows, count)
    squares = np.bincount(indices.member, residual**2, count)
    return np.clip(products / np.maximum(squares, 1e-30), 0, _HIGHEST_AUTOCORRELATION)
