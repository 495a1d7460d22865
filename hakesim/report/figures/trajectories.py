"""Figures of trajectories, by procedure: for one model, or for several mixed by their weights."""

import tomllib
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hakesim.errors import refuse, unknown
from hakesim.io.stores.results import require_result
from hakesim.mse.evaluation.performance import replicate_weights
from hakesim.mse.evaluation.statistics import biomass_limit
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
    words,
)
from hakesim.scenario.files import SCENARIO_FILE

_HISTORY_YEARS = 15
_WORMS = 3


def plot_worms(
    runs: xr.Dataset, fit: xr.Dataset | None = None, *, figure: Figure | None = None
) -> Figure:
    """A row per procedure: each species' depletion, and the total catch.

    Each panel has the median, the 50% and 90% ranges, and three single replicates. The models are
    mixed by their weights; select from `runs` for one. A single `fit` adds its history.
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
                axes.set(title=f"{words(procedure)}: {label}", ylabel="B/K")
            _fan(row[-1], own.catch.sum(["species", "fleet"], min_count=1), GREY)
            row[-1].set(title=f"{words(procedure)}: catch", ylabel="Catch (kt)")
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


def plot_kobe(
    runs: xr.Dataset, species: str | None = None, *, figure: Figure | None = None
) -> Figure:
    """F/F_MSY against B/B_MSY, by procedure: the last year's replicates, and the median path.

    The models are mixed by their weights. Each corner gives its probability in the last year. The
    default species is the first.
    """
    runs, styles = one_trial(runs), species_styles(runs)
    species = species or next(iter(styles))
    refuse("plot_kobe", list(unknown("species", "species", [species], styles)))
    own, (label, colour) = runs.sel(species=species), styles[species]
    stock = (own.spawning_biomass / own.spawning_biomass_msy).compute()
    fishing = _fishing_over_msy(own).compute()
    right, top = (
        max(2.0, float(each.isel(year=-1).fillna(0).quantile(0.97))) for each in (stock, fishing)
    )
    top = min(top, 4.0)
    with house_style():
        figure, grid = panel_list(runs, runs.sizes["procedure"], 4, 2.5, figure=figure)
        for procedure, axes in zip(runs.procedure.values, grid, strict=True):
            (x, weights), (y, _) = (
                _pooled(each.sel(procedure=procedure)) for each in (stock, fishing)
            )
            axes.set(xlim=(0, right), ylim=(0, top), title=words(procedure))
            axes.fill([0, 1, 1, 0], [1, 1, top, top], color="#E69F00", alpha=0.2, lw=0)
            axes.fill([1, right, right, 1], [0, 0, 1, 1], color="#56B4E9", alpha=0.2, lw=0)
            if not len(x):
                continue
            shown = np.random.default_rng(0).choice(len(x), 400, p=weights / weights.sum())
            ends = np.minimum(x[shown, -1], right), np.minimum(y[shown, -1], top)
            axes.plot(
                *ends, ".", color=colour, ms=2, alpha=0.5, label=f"{label} in {int(runs.year[-1])}"
            )
            path = [_weighted(each, weights, [0.5])[0] for each in (x, y)]
            axes.plot(
                *path,
                color=INK,
                lw=1.2,
                marker="o",
                markevery=[0],
                ms=4,
                label="Median path, from the dot",
            )
            for high, over in np.ndindex(2, 2):
                share = np.average(
                    ((x[:, -1] >= 1) == high) & ((y[:, -1] > 1) == over), weights=weights
                )
                corner: dict[str, Any] = {
                    "ha": ("left", "right")[high],
                    "va": ("bottom", "top")[over],
                }
                axes.text(
                    0.02 + 0.96 * high,
                    0.02 + 0.96 * over,
                    f"{share:.0%}",
                    transform=axes.transAxes,
                    **corner,
                )  # type: ignore[arg-type]
            axes.set(xlabel="B/B_MSY", ylabel="F/F_MSY")
        shared_legend(figure)
    return figure


def plot_envelopes(check: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """What `monitor` returns: each series' new observations on its projected envelope."""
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
            axes.set(title=words(which), xlabel="Year", ylabel=unit, ylim=(0, None))
            whole_years(axes, 5)
        shared_legend(figure)
    return figure


def _fishing_over_msy(runs: xr.Dataset) -> xr.DataArray:
    """F/F_MSY. A pulse's F is its fished proportion, and a continuous F is -ln(1 - that)."""
    texts = (
        runs.inputs.sel(input_file=SCENARIO_FILE).values
        if "inputs" in runs and "fishing" not in runs
        else ()
    )
    ways = [tomllib.loads(str(text)).get("model", {}).get("fishing") for text in texts]
    ways = list(np.ravel(runs.fishing)) if "fishing" in runs else ways
    fished, at_msy = runs.fished_proportion, runs.fished_proportion_msy
    if "continuous" not in ways:
        return fished / at_msy
    is_pulse = xr.DataArray([way != "continuous" for way in ways], dims="om")
    return (fished / at_msy).where(is_pulse, np.log1p(-fished) / np.log1p(-at_msy))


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


def _pooled(series: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The whole trajectories (·, year) of all the models, and their weights."""
    values = series.transpose("replicate", "om", "year").values
    is_whole = ~np.isnan(values).any(-1)
    if not is_whole.any():
        return values[is_whole], np.empty(0)
    return values[is_whole], replicate_weights(values.sum(-1).T, series.weight.values).T[is_whole]


def _weighted(values: np.ndarray, weights: np.ndarray, levels: list[float]) -> np.ndarray:
    return np.asarray(np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf"))


def _fan(axes: Axes, series: xr.DataArray, colour: str) -> None:
    values, weights = _pooled(series)
    if not len(values):
        axes.text(0.7, 0.5, "failed", transform=axes.transAxes, ha="center", color=GREY)
        return
    lowest, low, median, high, highest = _weighted(values, weights, [0.05, 0.25, 0.5, 0.75, 0.95])
    axes.fill_between(series.year, lowest, highest, color=colour, alpha=0.15, lw=0)
    axes.fill_between(series.year, low, high, color=colour, alpha=0.25, lw=0)
    worms = np.random.default_rng(0).choice(len(values), _WORMS, p=weights / weights.sum())
    axes.plot(series.year, values[worms].T, color=colour, lw=0.5, alpha=0.7)
    axes.plot(series.year, median, color=colour, lw=1.8)
