"""Figures of performance statistics."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hakesim.errors import InputError, refuse, unknown
from hakesim.mse.evaluation.scoring import per_replicate, summarise
from hakesim.report.figures.trajectories import one_trial
from hakesim.report.names import words
from hakesim.report.style import (
    GREY,
    INK,
    MARKERS,
    house_style,
    panels,
    shared_legend,
    species_styles,
)
from hakesim.report.tables.projections import RISK

_SHADES = (INK, "#E69F00")


def plot_trade_off(runs: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Mean catch against final stock status, and against risk, with 90% ranges.

    Parameters
    ----------
    runs
        The result of `project`. Its models are mixed by their weights, under the first trial. If
        there are several, each is also a small mark.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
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
                at = {"species": name, "procedure": procedure}
                marker = MARKERS[place % len(MARKERS)]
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
                risk.errorbar(
                    catch, 100 * own[RISK].item(), xerr=catch_range, clip_on=False, **look
                )
                risk.plot([], [], marker, color=INK, label=words(procedure, scores))
                if by_model is not None and by_model.sizes["om"] > 1:
                    one = by_model.sel(at).sel(quantile=0.5)
                    for axes, values in (
                        (status, one.final_relative_to_msy),
                        (risk, 100 * one[RISK]),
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
            risk.set(
                xlabel="Mean catch, all species (kt a year)",
                ylim=(0, min(max(risk.get_ylim()[1], 10), 100)),
            )
            risk.set_ylabel("Risk of falling below the limit (%)")
        shared_legend(figure)
    return figure


def plot_intervals(
    scores: xr.Dataset, statistic: str = "final_relative_to_msy", *, figure: Figure | None = None
) -> Figure:
    """One statistic of `performance`: a panel per procedure, and a row per model or trial.

    A bar spans the outer quantiles, or for a probability two Monte Carlo errors each way.

    Parameters
    ----------
    scores
        The result of `performance`.
    statistic
        The name of one of its statistics.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    known = [str(name) for name in scores if f"{name}_mc_error" in scores]
    known = [name for name in known if name != "objective_value"]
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
        height = 1.2 + len(names) * (0.09 + 0.05 * len(groups))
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
                    str(group), (words(group, scores) if group else "", _SHADES[place % 2])
                )  # type: ignore[arg-type]
                y = np.arange(len(names)) + 0.7 * (place + 0.5) / len(groups) - 0.35
                axes.hlines(y, low, high, color=colour, lw=1)
                axes.plot(middle, y, MARKERS[place % len(MARKERS)], color=colour, ms=3, label=label)
            axes.set(title=words(procedure, scores), ylim=(len(names) - 0.5, -0.5))
            axes.set_yticks(range(len(names)), [words(name, scores) for name in names], fontsize=8)
        for spare in grid.flat[scores.sizes["procedure"] :]:
            spare.set_visible(False)
        unit = "" if values.units == "1" else f" ({values.units})"
        for axes in grid[-1]:
            axes.set_xlabel(textwrap.fill(values.long_name + unit, 150 // (columns + 1)))
        shared_legend(figure)
    return figure


def _ranged(quantiles: xr.DataArray) -> tuple[float, np.ndarray]:
    low, median, high = quantiles.values
    return median, np.array([[median - low], [high - median]])
