"""Figures of a fit."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hakesim.report.style import GREY, INK, interval, panels, shared_legend, species_styles, words
from hakesim.scenario.scenario import load_scenario


def stock_status(fit: xr.Dataset) -> Figure:
    """Spawning biomass, recruitment and catch by species."""
    styles, settings = species_styles(fit), load_scenario(fit)._settings
    figure, grid = panels(fit, 3, len(styles), 2.3, sharex=True, height_ratios=[3, 2, 2])
    for (name, (label, colour)), (biomass, recruits, catch) in zip(
        styles.items(), grid.T, strict=True
    ):
        own = fit.sel(species=name)
        for axes, quantity in ((biomass, "spawning_biomass"), (recruits, "recruitment")):
            axes.fill_between(own.year, *interval(own, quantity), color=colour, alpha=0.2, lw=0)
            axes.plot(own.year, own[quantity], color=colour)
        biomass.axhline(own.spawning_biomass_msy, color=GREY, ls="--", lw=1, label="B_MSY")
        if published := settings.species[name].published:
            biomass.plot(
                [int(own.year[0]), published.year],
                [published.unfished_spawning_biomass, published.spawning_biomass],
                "D",
                color=INK,
                ms=5,
                label=f"Published: {published.source}",
            )
        unfished = float(own.unfished_spawning_biomass)
        scales = (lambda mass, k=unfished: mass / k, lambda share, k=unfished: share * k)
        biomass.secondary_yaxis("right", functions=scales).set_ylabel("B/K")
        catch.bar(own.year, own.catch.sum("fleet"), width=1, color=colour, alpha=0.7)
        catch.axhline(own.msy, color=INK, ls=":", lw=1, label="MSY")
        biomass.set(title=label, ylabel="Spawning biomass (kt)", ylim=(0, None))
        recruits.set(ylabel="Recruits (millions)", ylim=(0, None))
        catch.set(ylabel="Catch (kt)", xlabel="Year")
    shared_legend(figure)
    return figure


def index_grid(fit: xr.Dataset, row_height: float) -> tuple[Figure, list]:
    """One panel per index, a column per species: the axes, that series, and its colour."""
    styles = species_styles(fit)
    columns = [np.flatnonzero(fit.series_species == name) for name in styles]
    columns = [places for places in columns if len(places)]
    figure, grid = panels(fit, max(map(len, columns)), len(columns), row_height)
    found = []
    for places, column in zip(columns, grid.T, strict=True):
        for axes in column[len(places) :]:
            axes.remove()
        column[len(places) - 1].set_xlabel("Year")
        for place, axes in zip(places, column, strict=False):
            series = fit.isel(series=place)
            label, colour = styles[series.series_species.item()]
            kind = "survey" if series.series_kind == "survey" else "CPUE"
            axes.set_title(f"{label}: {words(series.series_source.item())} {kind}")
            axes.xaxis.get_major_locator().set_params(integer=True, nbins=8, steps=[1, 2, 5, 10])
            found.append((axes, series, colour))
    return figure, found


def index_fits(fit: xr.Dataset) -> Figure:
    """Each index, with the range that its error allows, beside the model's prediction."""
    tables = load_scenario(fit)._tables
    unit = words(tables["cpue"].headers["cpue"].removeprefix("cpue")) if "cpue" in tables else ""
    figure, grid = index_grid(fit, 1.8)
    for axes, series, colour in grid:
        seen = series.index_observed.notnull()
        year, observed, predicted, sd = (
            series[name][seen] for name in ("year", "index_observed", "index_predicted", "index_sd")
        )
        spread = np.exp(1.96 * sd)
        axes.vlines(year, observed / spread, observed * spread, color="#bbbbbb", lw=1)
        axes.plot(year, observed, "o", color=INK, ms=3, label="Observed, with 95% range")
        axes.plot(year, predicted, color=colour, lw=1.8)
        is_survey = series.series_kind == "survey"
        axes.set_ylabel("Biomass (kt)" if is_survey else f"CPUE ({unit.strip() or 'relative'})")
        axes.set_ylim(0, 1.7 * float(max(observed.max(), predicted.max())))
    shared_legend(figure)
    return figure
