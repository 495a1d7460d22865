"""Figures of projections, by procedure: for one model, or for several mixed by their weights."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.results import require_result
from hakesim.mse.performance import per_replicate, summarise
from hakesim.mse.statistics import biomass_limit
from hakesim.report.style import (
    GREY,
    INK,
    MARKERS,
    house_style,
    panel_list,
    panels,
    shared_legend,
    species_styles,
    whole_years,
    words,
)

_HISTORY_YEARS = 15
_WORMS = 3
_SHADES = (INK, "#E69F00")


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
                axes.axhline(limit.sel(species=name), color=INK, ls=":", lw=1, label="Limit")
                axes.set(title=f"{words(procedure)}: {label}", ylabel="B/K")
            _fan(row[-1], own.catch.sum(["species", "fleet"], min_count=1), GREY)
            row[-1].set(title=f"{words(procedure)}: catch", ylabel="Catch (kt)")
            if fit is not None:
                past = [
                    *fit.depletion.sel(species=list(styles)),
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


def plot_trade_off(runs: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Mean catch against final stock status, and against risk, with 90% ranges.

    The models are mixed by their weights. If there are several, each is also a small mark.
    """
    each, used = per_replicate(one_trial(runs))
    return trade_off(
        summarise(each, used, pooled=True).isel(trial=0), summarise(each, used), figure=figure
    )


def trade_off(
    scores: xr.Dataset, by_model: xr.Dataset | None = None, *, figure: Figure | None = None
) -> Figure:
    styles = species_styles(scores)
    with house_style():
        figure, grid = panels(scores, 2, len(styles), 2.7, sharex=True, figure=figure)
        for (name, (label, colour)), (status, risk) in zip(styles.items(), grid.T, strict=True):
            for place, procedure in enumerate(scores.procedure.values):
                at, marker = (
                    {"species": name, "procedure": procedure},
                    MARKERS[place % len(MARKERS)],
                )
                own = scores.sel(at)
                catch, catch_range = _ranged(own.mean_catch)
                level, level_range = _ranged(own.final_relative_to_msy)
                look = {
                    "fmt": marker,
                    "color": colour,
                    "elinewidth": 0.7,
                    "ms": 7,
                    "mec": "white",
                    "mew": 0.5,
                }
                status.errorbar(catch, level, level_range, catch_range, **look)
                risk.errorbar(catch, 100 * own.risk.item(), xerr=catch_range, clip_on=False, **look)
                risk.plot([], [], marker, color=INK, label=words(procedure))
                if by_model is not None and by_model.sizes["om"] > 1:
                    one = by_model.sel(at).sel(quantile=0.5)
                    for axes, values in (
                        (status, one.final_relative_to_msy),
                        (risk, 100 * one.risk),
                    ):
                        axes.plot(
                            one.mean_catch,
                            values,
                            marker,
                            color=GREY,
                            ms=2.5,
                            mew=0,
                            alpha=0.5,
                            zorder=1,
                        )
            status.axhline(1, color=GREY, ls="--", lw=1)
            status.set(title=label, ylabel="B/B_MSY in the last year", ylim=(0, None))
            risk.set(xlabel="Mean catch, all species (kt a year)", ylim=(0, 100))
            risk.set_ylabel("Risk of falling below the limit (%)")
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
    fishing = (own.fished_proportion / own.fished_proportion_msy).compute()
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


def plot_intervals(
    scores: xr.Dataset, statistic: str = "final_relative_to_msy", *, figure: Figure | None = None
) -> Figure:
    """One statistic of `performance`: a panel per procedure, and a row per model or trial.

    A bar spans the outer quantiles, or for a probability two Monte Carlo errors each way.
    """
    known = [str(name) for name in scores if f"{name}_mc_error" in scores]
    refuse("plot_intervals", list(unknown("statistic", "statistic", [statistic], known)))
    values, rows = scores[statistic], "om" if "om" in scores.dims else "trial"
    if "quantile" in values.dims:
        ends = [values.isel(quantile=place) for place in (0, values.sizes["quantile"] // 2, -1)]
    else:
        ends = [values + sign * 2 * scores[f"{statistic}_mc_error"] for sign in (-1, 0, 1)]
    extra = [str(dim) for dim in ends[0].dims if dim not in (rows, "procedure")]
    if len(extra) > 1 or not {rows, "procedure"} <= {*values.dims}:
        raise InputError(f"{statistic} must be over procedure, om or trial, and one more at most.")
    styles = species_styles(scores) if extra == ["species"] else {}
    if extra == ["country"]:
        styles = {
            c: (label, _SHADES[n % 2])
            for n, (c, label) in enumerate(scores.country_label.to_series().items())
        }
    groups, names = list(scores[extra[0]].values) if extra else [None], scores[rows].values
    with house_style():
        columns = min(scores.sizes["procedure"], 5)
        height = 0.8 + len(names) * (0.09 + 0.05 * len(groups))
        figure, grid = panels(
            scores,
            -(-scores.sizes["procedure"] // columns),
            columns,
            height,
            sharex=True,
            sharey=True,
            figure=figure,
        )
        for procedure, axes in zip(scores.procedure.values, grid.flat, strict=False):
            for place, group in enumerate(groups):
                at = {"procedure": procedure} | ({extra[0]: group} if extra else {})
                low, middle, high = (each.sel(at).values for each in ends)
                label, colour = styles.get(
                    str(group), (words(group) if group else "", _SHADES[place % 2])
                )  # type: ignore[arg-type]
                y = np.arange(len(names)) + 0.7 * (place + 0.5) / len(groups) - 0.35
                axes.hlines(y, low, high, color=colour, lw=1)
                axes.plot(middle, y, MARKERS[place % len(MARKERS)], color=colour, ms=3, label=label)
            axes.set(title=words(procedure), ylim=(len(names) - 0.5, -0.5))
            axes.set_yticks(range(len(names)), list(map(words, names)), fontsize=8)
        for spare in grid.flat[scores.sizes["procedure"] :]:
            spare.set_visible(False)
        unit = "" if values.units == "1" else f" ({values.units})"
        for axes in grid[-1]:
            axes.set_xlabel(textwrap.fill(values.long_name + unit, 150 // (columns + 1)))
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
            unit = "CPUE" if kind == "cpue" else "Survey biomass (kt)"
            axes.set(title=words(which), xlabel="Year", ylabel=unit, ylim=(0, None))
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


def _ranged(quantiles: xr.DataArray) -> tuple[float, np.ndarray]:
    low, median, high = quantiles.values
    return median, np.array([[median - low], [high - median]])


def _pooled(series: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The whole trajectories (·, year) of all the models, and their weights."""
    values = series.transpose("replicate", "om", "year").values
    is_whole = ~np.isnan(values).any(-1)
    return values[is_whole], (is_whole * series.weight.values / np.maximum(is_whole.sum(0), 1))[
        is_whole
    ]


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
