"""Simulated CPUE and surveys, with the operating model's errors."""

import numpy as np
from scipy.special import ndtri

from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.loop.projection_period import ProjectionPeriod
from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.randomness import Draws, Stream
from hakesim.mse.operating_model.stock import Stock
from hakesim.population.rows import rate_rows


class IndexSimulator:
    """Continues each series with the gear that it last used. Errors are drawn once, up front."""

    def __init__(
        self, design: Design, stocks: list[Stock], period: ProjectionPeriod, draws: Draws
    ) -> None:
        self._design, trial, source = design, period.trial, design.source_of_series
        is_cpue = design.fleet_of_series >= 0
        self._cpue = np.flatnonzero(is_cpue & design.index_continues)
        errors = draws.yearly(Stream.INDICES, period.years, len(source))
        # A series that ends before the assessment does has years of error to catch up on.
        gap = (design.start_year - design.index_residual_year)[:, None]
        previous = rate_rows(stocks[0].index_residual, 1)
        self._factors = np.empty_like(errors)
        for year, stock in enumerate(stocks):
            if year < 2 or stock is not stocks[year - 1]:
                kept = rate_rows(stock.index_autocorrelation, 1) ** (1 if year else gap)
                spread = rate_rows(stock.index_sd, 1) * np.sqrt(1 - kept**2)
                q = rate_rows(np.where(design.index_continues, stock.catchability, np.nan), 1)
            errors[year] = previous = kept * previous + spread * errors[year]
            self._factors[year] = np.exp(previous) * q
        self.first_errors = errors[0].copy()
        since = design.start_year - design.index_last_year + np.arange(period.years)[:, None]
        self.is_due = since % design.source_every[source] == 0  # year, series
        self._factors[~self.is_due] = np.nan

        level = (period.level[:, None] * design.index_species).max(-1, initial=0)
        if trial.catchability_creep:
            creep = np.cumprod(1 + trial.catchability_creep * level * is_cpue, 0)
            self._factors *= creep[..., None]
        self._exponent = ((trial.cpue_exponent - 1) * level * is_cpue)[..., None]
        self._anchor = rate_rows(stocks[0].index_abundance, 1)
        # Over year, species, source and replicate.
        self.missed = np.broadcast_to(
            False, (*period.level.shape, design.size("source"), len(draws))
        )
        if trial.missed_surveys:
            sails = np.isin(design.source_kind, ("survey", "index"))
            luck = draws.yearly(Stream.MISSED_SURVEYS, period.years, int(sails.sum()) + 1)
            luck = np.where(sails[:, None], luck[:, np.cumsum(sails) - 1], np.inf)
            self.missed = (
                luck[:, None] < ndtri(trial.missed_surveys * period.level)[..., None, None]
            )
            is_missed = luck[:, source] < ndtri(trial.missed_surveys * level * ~is_cpue)[..., None]
            self._factors[is_missed] = np.nan

    def observe(
        self,
        year: int,
        under: Conditions,
        numbers: np.ndarray,
        fished: np.ndarray,
        is_fished: np.ndarray,
        closed: np.ndarray | None,
    ) -> np.ndarray:
        """The indices (series, replicate) of a projection year, counted from 0.

        A fleet's CPUE leaves out the regions that are `closed` (replicate, fleet, region) to it,
        and those of its grounds that had no TAC. Where it did not fish at all, there is none.
        """
        index, design, cpue = under.abundance(numbers, fished), self._design, self._cpue
        fleet, covered = design.fleet_of_series[cpue], design.index_regions[cpue, :, None]
        taken = design.index_species[cpue].T[..., None, None]
        is_fished = (is_fished[:, fleet] & taken).any(0)
        is_shut = (design.grounds[:, fleet, :, None] & taken).any(0) & ~is_fished
        if closed is not None:
            shape = len(closed), *design.grounds.shape[1:]
            is_shut = is_shut | np.moveaxis(np.broadcast_to(closed, shape), 0, -1)[fleet]
        has_fished, is_reduced = ((covered & each).any(1) for each in (is_fished, is_shut))
        if (has_fished & is_reduced).any():
            by_region = under.abundance.cpue_by_region(numbers, fished)
            by_region = by_region.reshape(*is_shut.shape[:2], -1)
            index[cpue] = np.where(is_reduced, (by_region * ~is_shut).sum(1), index[cpue])
        index[cpue] = np.where(has_fished, index[cpue], np.nan)
        if (under.stock.index_power != 1).any():
            index = index ** rate_rows(under.stock.index_power, 1)
        if self._exponent[year].any():
            index *= np.maximum(index / self._anchor, 1e-100) ** self._exponent[year]
        return np.asarray(index * self._factors[year])
