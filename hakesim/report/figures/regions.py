"""The figure of a fit's status by region."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hakesim.report.names import words
from hakesim.report.style import (
    GREY,
    INK,
    central,
    interval,
    panel_list,
    shared_legend,
    species_styles,
    whole_years,
)
from hakesim.report.tables.cells import percent
from hakesim.report.tables.regions import regional_limit


def regional_status(fit: xr.Dataset, species: str) -> Figure:
    """Each region's depletion beside the stock's. Regions with no spawners are left out."""
    (label, colour), limits = species_styles(fit)[species], regional_limit(fit := central(fit))
    stock = fit.sel(species=species)
    regions = stock.region.values[stock.regional_unfished_spawning_biomass > 0]
    figure, panels = panel_list(fit, len(regions), 2 if len(regions) == 4 else 3, 2.0)
    highest = 1.05 * max(float(stock.regional_depletion.max()), 1.0)
    for region, axes in zip(regions, panels, strict=True):
        own = stock.sel(region=region)
        unfished = own.regional_unfished_spawning_biomass
        axes.fill_between(
            own.year, *interval(own, "regional_depletion"), color=colour, alpha=0.2, lw=0
        )
        axes.plot(own.year, own.regional_depletion, color=colour, label=f"{label} in the region")
        axes.plot(own.year, own.depletion, color=GREY, lw=1, label="In all regions")
        at_msy = float(own.regional_spawning_biomass_msy / unfished)
        if np.isfinite(at_msy):
            axes.axhline(at_msy, color=GREY, ls="--", lw=1, label="At the stock's MSY")
        if limits is not None:
            limit = limits.sel(species=species, region=region) / unfished
            axes.axhline(float(limit), color=INK, ls=":", lw=1, label="Limit")
        share = percent(unfished / own.unfished_spawning_biomass).text
        axes.set(title=f"{words(region, fit)} ({share} of K)")
        axes.set(ylim=(0, highest), ylabel="B/K" * axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
        whole_years(axes, 5)
    shared_legend(figure)
    return figure
