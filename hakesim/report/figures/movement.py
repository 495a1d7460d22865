"""Figures of movement that need no map."""

import numpy as np
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.stores.results import require_result
from hakesim.report.names import words
from hakesim.report.style import INK, house_style, panel_list, panels, shared_legend, species_styles


def plot_shares(
    fit: xr.Dataset, *, year: int | None = None, figure: Figure | None = None
) -> Figure:
    """The percentage of each age's fish in each region, in one year.

    Parameters
    ----------
    fit
        A fit of a scenario with several regions.
    year
        The default is the last.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    require_result(fit, "fit", "truth")
    if "movement" not in fit:
        raise InputError("This scenario has one region, so there are no shares to plot.")
    year = int(fit.year[-1]) if year is None else year
    refuse(
        "plot_shares",
        list(unknown("year", "year", [str(year)], fit.year.astype(str).values.tolist())),
    )
    numbers, styles = fit.numbers.sel(year=year).sum("sex"), species_styles(fit)
    shares = 100 * numbers / numbers.sum("region")
    with house_style():
        figure, row = panel_list(
            fit, len(styles), 2, 0.9 + 0.22 * fit.sizes["region"], figure=figure
        )
        for (name, (label, colour)), axes in zip(styles.items(), row, strict=True):
            own = shares.sel(species=name).transpose("region", "age").values
            shades = LinearSegmentedColormap.from_list(name, ["white", colour])
            axes.imshow(own, cmap=shades, vmin=0, vmax=1.3 * np.nanmax(own), aspect="auto")
            for region, age in np.argwhere(own >= 0.5):
                axes.text(age, region, f"{own[region, age]:.0f}", ha="center", va="center", size=7)
            axes.set_yticks(range(len(own)), [words(name, fit) for name in fit.region.values])
            marked = np.arange(0, fit.sizes["age"], 1 + fit.sizes["age"] // 17)
            axes.set_xticks(marked, fit.age.values[marked])
            axes.set(title=f"{label}, {year} (% of each age)", xlabel="Age (years)")
            axes.grid(False)
    return figure


def prior_and_fitted_shares(fit: xr.Dataset) -> Figure:
    styles, places = species_styles(fit), np.arange(fit.sizes["region"])
    size = len(styles), fit.sizes["age_group"], 1.0 + 0.16 * len(places)
    figure, grid = panels(fit, *size, sharex=True, sharey=True)
    for (row, column), axes in np.ndenumerate(grid):
        own, (label, colour) = fit.isel(species=row, age_group=column), list(styles.values())[row]
        axes.barh(places, 100 * own.unfished_share, color=colour, alpha=0.7)
        axes.plot(
            100 * own.unfished_share_prior,
            places,
            "|",
            color=INK,
            ms=10,
            mew=2,
            label="Before the data",
        )
        axes.set(title=f"{label}, ages {own.age_group.item()}", ylim=(len(places) - 0.5, -0.5))
        axes.set_yticks(places, [words(name, fit) for name in fit.region.values])
    for axes in grid[-1]:
        axes.set_xlabel("Share of the unfished stock (%)")
    shared_legend(figure)
    return figure
