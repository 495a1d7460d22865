"""Figures of trajectories, by procedure: for one model, or for several mixed by their weights."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hakesim.io.stores.results import require_result
from hakesim.mse.evaluation.statistics import biomass_limit
from hakesim.mse.evaluation.weighted import replicate_weights
from hakesim.report.names import words
from hakesim.report.style import (
    GREY,
    INK,
    central,
    house_style,
    panel_list,
    panels,
    shared_legend,
    species_styles,
    whole_years,
)

_HISTORY_YEARS = 15
_WORMS = 3


def plot_worms(
    runs: xr.Dataset, fit: xr.Dataset | None = None, *, figure: Figure | None = None
) -> Figure:
    """A row per procedure: each species' depletion, and the total catch.

    Each panel has the median, the 50% and 90% ranges, and three single replicates. The models are
    mixed by their weights; select from `runs` for one.

    Parameters
    ----------
    runs
        The result of `project`. Its first trial is drawn.
    fit
        A single fit, whose last years are drawn before the projection.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    runs, styles = one_trial(runs), species_styles(runs)
    limit = (
        (biomass_limit(runs) / runs.unfished_spawning_biomass).median(["om", "replicate"]).compute()
    )
    with house_style():
        figure, grid = panels(
            runs,
            runs.sizes["procedure"],
            len(styles) + 1,
            1.7,
            sharex=True,
            sharey="col",
            figure=figure,
        )
        for procedure, row in zip(runs.procedure.values, grid, strict=True):
            own = runs.sel(procedure=procedure)
            depletion = (own.spawning_biomass / own.unfished_spawning_biomass).compute()
            for (name, (label, colour)), axes in zip(styles.items(), row, strict=False):
                _fan(axes, depletion.sel(species=name), colour)
                level, look = limit.sel(species=name), {"color": INK, "ls": ":", "lw": 1}
                if "year" in level.dims:  # a dynamic limit
                    axes.plot(level.year, level, label="Limit", **look)
                else:
                    axes.axhline(level, label="Limit", **look)
                axes.set(title=f"{words(procedure, runs)}: {label}", ylabel="B/K")
            _fan(row[-1], own.catch.sum(["species", "fleet"], min_count=1), GREY)
            row[-1].set(title=f"{words(procedure, runs)}: catch", ylabel="Catch (kt)")
            if fit is not None:
                past = [
                    *central(fit).depletion.sel(species=list(styles)),
                    fit.catch.sum(["species", "fleet"]),
                ]
                for axes, each in zip(row, past, strict=True):
                    axes.plot(
                        each.year[-_HISTORY_YEARS:], each[-_HISTORY_YEARS:], color=INK, lw=1.2
                    )
        for axes in grid[-1]:
            axes.set(xlabel="Year", ylim=(0, None))
            whole_years(axes, 5)
        shared_legend(figure)
    return figure


def plot_envelopes(check: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Each series' new observations, on the envelope that was projected for it.

    Parameters
    ----------
    check
        The result of `monitor`.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    years = check.year[check.year <= check.year[check.observed.notnull().any("series")].max() + 4]
    with house_style():
        figure, grid = panel_list(check, check.sizes["series"], 3, 2.3, figure=figure)
        for series, axes in zip(check.series.values, grid, strict=True):
            own, label = check.sel(series=series, year=years), f"{check.level:.0%} envelope"
            axes.fill_between(
                years, own.lower, own.upper, color=GREY, alpha=0.25, lw=0, label=label
            )
            axes.plot(years, own["median"], color=GREY)
            axes.plot(years, own.observed.where(~own.outside), "o", color=INK, label="Observed")
            axes.plot(
                years, own.observed.where(own.outside), "X", color="#D55E00", ms=8, label="Outside"
            )
            kind, _, which = series.partition(" ")
            unit = {"cpue": "CPUE", "indices": "Index"}.get(kind, "Survey biomass (kt)")
            axes.set(title=words(which, check), xlabel="Year", ylabel=unit, ylim=(0, None))
            whole_years(axes, 5)
        shared_legend(figure)
    return figure


def one_trial(runs: xr.Dataset) -> xr.Dataset:
    """The models under the first trial in `runs`, with `om` and `procedure` as dimensions."""
    require_result(runs, "mse")
    if "om" not in runs.dims:
        of_model = [
            name for name in ("weight", "trial", "model", "projected") if name in runs.coords
        ]
        runs = runs.reset_coords(of_model).expand_dims("om").set_coords(of_model)
    runs = runs if "procedure" in runs.dims else runs.expand_dims("procedure")
    return runs.isel(om=runs.trial.values == runs.trial.values[0])


def pooled_paths(series: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The whole trajectories (·, year) of all the models, and their weights."""
    values = series.transpose("replicate", "om", "year").values
    is_whole = ~np.isnan(values).any(-1)
    if not is_whole.any():
        return values[is_whole], np.empty(0)
    return values[is_whole], replicate_weights(values.sum(-1).T, series.weight.values).T[is_whole]


def path_quantiles(values: np.ndarray, weights: np.ndarray, levels: list[float]) -> np.ndarray:
    return np.asarray(np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf"))


def _fan(axes: Axes, series: xr.DataArray, colour: str) -> None:
    values, weights = pooled_paths(series)
    if not len(values):
        axes.text(0.7, 0.5, "failed", transform=axes.transAxes, ha="center", color=GREY)
        return
    lowest, low, median, high, highest = path_quantiles(
        values, weights, [0.05, 0.25, 0.5, 0.75, 0.95]
    )
    axes.fill_between(series.year, lowest, highest, color=colour, alpha=0.15, lw=0)
    axes.fill_between(series.year, low, high, color=colour, alpha=0.25, lw=0)
    worms = np.random.default_rng(0).choice(len(values), _WORMS, p=weights / weights.sum())
    axes.plot(series.year, values[worms].T, color=colour, lw=0.5, alpha=0.7)
    axes.plot(series.year, median, color=colour, lw=1.8)
