"""The Kobe plot: fishing against stock size, each relative to its level at MSY."""

import tomllib

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hakesim.errors import refuse, unknown
from hakesim.mse.evaluation.statistics import ROUNDING
from hakesim.report.figures.trajectories import one_trial, path_quantiles, pooled_paths
from hakesim.report.names import words
from hakesim.report.style import INK, house_style, panel_list, shared_legend, species_styles
from hakesim.report.tables.cells import percent
from hakesim.scenario.files import SCENARIO_FILE

# By whether the stock is at B_MSY or above, and whether fishing is above F_MSY.
QUADRANTS = {
    (True, False): ("#8fd18b", "Healthy"),
    (True, True): ("#fdb863", "Overfishing"),
    (False, False): ("#fbf08a", "Overfished"),
    (False, True): ("#f28b82", "Overfished, and overfishing"),
}
_POINTS = 400
_BAND = 0.12  # of a panel's height, above it, for the quadrants' shares


def plot_kobe(
    runs: xr.Dataset, species: str | None = None, *, figure: Figure | None = None
) -> Figure:
    """F/F_MSY against B/B_MSY, by procedure: the last year's replicates, and the median path.

    The quadrants are green, orange, yellow and red, as in the tuna commissions' reports. Above each
    panel is the probability of each in the last year. Points beyond the axes lie on their edge.

    Parameters
    ----------
    runs
        The result of `project`. Its models are mixed by their weights, under the first trial.
    species
        The default is the first.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    runs, styles = one_trial(runs), species_styles(runs)
    species = species or next(iter(styles))
    refuse("plot_kobe", list(unknown("species", "species", [species], styles)))
    own, points = runs.sel(species=species), f"{styles[species][0]} in {int(runs.year[-1])}"
    stock = (own.spawning_biomass / own.spawning_biomass_msy).compute()
    fishing = _fishing_over_msy(own).compute()
    right, top = (
        max(2.0, float(each.isel(year=-1).fillna(0).quantile(0.97))) for each in (stock, fishing)
    )
    top, count = min(top, 4.0), runs.sizes["procedure"]
    with house_style():
        columns, height = 3 if count in (5, 6, 9) else 4, 2.7 if count > 3 else 3.8
        figure, grid = panel_list(runs, count, columns, height, figure=figure)
        for procedure, axes in zip(runs.procedure.values, grid, strict=True):
            axes.set(xlim=(0, right), ylim=(0, top), xlabel="B/B_MSY", ylabel="F/F_MSY")
            axes.set_title(words(procedure, runs), y=1 + _BAND)
            axes.grid(False)
            for (is_high, is_over), (colour, meaning) in QUADRANTS.items():
                across, up = (1, right) if is_high else (0, 1), (1, top) if is_over else (0, 1)
                axes.fill_between(across, *up, color=colour, lw=0, label=meaning)
            is_whole = (stock + fishing).sel(procedure=procedure).notnull()
            (x, weights), (y, _) = (
                pooled_paths(each.sel(procedure=procedure, drop=True).where(is_whole))
                for each in (stock, fishing)
            )
            if len(x):
                _draw_replicates(axes, x, y, weights, points)
                _write_shares(axes, x[:, -1], y[:, -1], weights)
        shared_legend(figure, 3)
    return figure


def _draw_replicates(
    axes: Axes, x: np.ndarray, y: np.ndarray, weights: np.ndarray, label: str
) -> None:
    right, top = axes.get_xlim()[1], axes.get_ylim()[1]
    shown = np.random.default_rng(0).choice(len(x), _POINTS, p=weights / weights.sum())
    ends = np.minimum(x[shown, -1], right), np.minimum(y[shown, -1], top)
    axes.scatter(*ends, 3, "#1f3b73", lw=0, alpha=0.55, clip_on=False, label=label, rasterized=True)
    across, up = (path_quantiles(each, weights, [0.5])[0] for each in (x, y))
    path, label = (np.minimum(across, right), np.minimum(up, top)), "Median path, from the circle"
    axes.plot(*path, "-o", color=INK, lw=1.2, mfc="w", markevery=[0], clip_on=False, label=label)


def _write_shares(axes: Axes, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
    """In a band above the panel, where no point can be."""
    for place, ((is_high, is_over), (colour, _)) in enumerate(QUADRANTS.items()):
        is_there = ((x >= 1 - ROUNDING) == is_high) & ((y > 1 + ROUNDING) == is_over)
        corner, size = (place / 4, 1.03), (0.24, _BAND - 0.02)
        axes.add_artist(
            Rectangle(corner, *size, transform=axes.transAxes, clip_on=False, color=colour, lw=0)
        )
        share = percent(float(np.average(is_there, weights=weights))).text
        x0, y0 = np.add(corner, np.divide(size, 2))
        axes.text(x0, y0, share, transform=axes.transAxes, ha="center", va="center_baseline")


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
