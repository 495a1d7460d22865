"""Figures of projections. Each takes one operating model: its fit, and its part of the runs."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hakesim.mse.performance import biomass_limit
from hakesim.report.style import (
    GREY,
    INK,
    MARKERS,
    panels,
    shared_legend,
    species_styles,
    whole_years,
    words,
)

_HISTORY_YEARS = 15
_WORMS = 3


def _fan(axes: Axes, series: xr.DataArray, history: xr.DataArray, colour: str) -> None:
    """The median, the 50% and 90% ranges, and a few single replicates."""
    axes.plot(history.year[-_HISTORY_YEARS:], history[-_HISTORY_YEARS:], color=INK, lw=1.2)
    values = series.transpose("replicate", "year").values
    values = values[~np.isnan(values).any(1)]
    if not len(values):
        axes.text(0.7, 0.5, "failed", transform=axes.transAxes, ha="center", color=GREY)
        return
    lowest, low, median, high, highest = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.fill_between(series.year, lowest, highest, color=colour, alpha=0.15, lw=0)
    axes.fill_between(series.year, low, high, color=colour, alpha=0.25, lw=0)
    axes.plot(series.year, values[:_WORMS].T, color=colour, lw=0.5, alpha=0.7)
    axes.plot(series.year, median, color=colour, lw=1.8)


def projection_fans(fit: xr.Dataset, runs: xr.Dataset) -> Figure:
    """A row per procedure: each species' depletion, and the total catch."""
    styles = species_styles(fit)
    figure, grid = panels(
        runs, runs.sizes["procedure"], len(styles) + 1, 1.7, sharex=True, sharey="col"
    )
    limit = (biomass_limit(runs) / runs.unfished_spawning_biomass).median("replicate").compute()
    for procedure, row in zip(runs.procedure.values, grid, strict=True):
        own = runs.sel(procedure=procedure)
        depletion = (own.spawning_biomass / own.unfished_spawning_biomass).compute()
        for (name, (label, colour)), axes in zip(styles.items(), row, strict=False):
            _fan(axes, depletion.sel(species=name), fit.depletion.sel(species=name), colour)
            axes.axhline(limit.sel(species=name), color=INK, ls=":", lw=1, label="Limit")
            axes.set(title=f"{words(procedure)}: {label}", ylabel="B/K")
        catch = own.catch.sum(["species", "fleet"], skipna=False)
        _fan(row[-1], catch, fit.catch.sum(["species", "fleet"]), GREY)
        row[-1].set(title=f"{words(procedure)}: catch", ylabel="Catch (kt)")
    for axes in grid[-1]:
        axes.set(xlabel="Year", ylim=(0, None))
        whole_years(axes, 5)
    shared_legend(figure)
    return figure


def trade_off(fit: xr.Dataset, scores: xr.Dataset) -> Figure:
    """Mean catch against final stock status, and against risk."""
    styles = species_styles(fit)
    figure, grid = panels(scores, 2, len(styles), 2.7, sharex=True)

    def ranged(quantiles: xr.DataArray) -> tuple[float, np.ndarray]:
        low, median, high = quantiles.values
        return median, np.array([[median - low], [high - median]])

    for (name, (label, colour)), (status, risk) in zip(styles.items(), grid.T, strict=True):
        for place, procedure in enumerate(scores.procedure.values):
            own = scores.sel(species=name, procedure=procedure)
            catch, catch_range = ranged(own.mean_catch)
            level, level_range = ranged(own.final_relative_to_msy)
            look = {
                "fmt": MARKERS[place % len(MARKERS)],
                "color": colour,
                "elinewidth": 0.7,
                "ms": 7,
            }
            status.errorbar(catch, level, level_range, catch_range, **look)
            risk.errorbar(catch, 100 * own.risk.item(), xerr=catch_range, clip_on=False, **look)
            risk.plot([], [], look["fmt"], color=INK, label=words(procedure))
        status.axhline(1, color=GREY, ls="--", lw=1)
        status.set(title=label, ylabel="B/B_MSY in the last year", ylim=(0, None))
        risk.set(xlabel="Mean catch, all species (kt a year)", ylim=(0, 100))
        risk.set_ylabel("Risk of falling below the limit (%)")
    shared_legend(figure)
    return figure
