"""Figures of a fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hakesim.report.names import words
from hakesim.report.style import (
    GREY,
    INK,
    LINES,
    biomass_label,
    central,
    interval,
    panel_list,
    panels,
    shared_legend,
    species_styles,
    whole_years,
)
from hakesim.scenario.loading import load_inputs


def stock_status(fit: xr.Dataset) -> Figure:
    """Spawning biomass, depletion, recruitment and catch by species."""
    styles, settings = species_styles(fit), load_inputs(fit).settings
    figure, grid = panels(fit, 4, len(styles), 2.0, sharex=True, height_ratios=[3, 2, 2, 2])
    for (name, (label, colour)), column in zip(styles.items(), grid.T, strict=True):
        own, (biomass, depletion, recruits, catch) = central(fit).sel(species=name), column
        for axes, quantity in zip(
            column, ("spawning_biomass", "depletion", "recruitment"), strict=False
        ):
            axes.fill_between(own.year, *interval(own, quantity), color=colour, alpha=0.2, lw=0)
            axes.plot(own.year, own[quantity], color=colour)
            if f"{quantity}_median" in fit:
                axes.plot(
                    own.year, fit[quantity].sel(species=name), color=INK, lw=0.6, label="Best fit"
                )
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
        catch.bar(own.year, own.catch.sum("fleet"), width=1, color=colour, alpha=0.7)
        if "discards" in own:
            kept, discarded = own.catch.sum("fleet"), own.discards.sum("fleet")
            catch.bar(own.year, discarded, 1, kept, color=GREY, alpha=0.7, label="Discards")
        catch.axhline(own.msy, color=INK, ls=":", lw=1, label="MSY")
        biomass.set(title=label, ylabel=biomass_label(fit), ylim=(0, None))
        depletion.set(ylabel="B/K", ylim=(0, None))
        recruits.set(ylabel="Recruits (millions)", ylim=(0, None))
        catch.set(ylabel="Catch (kt)", xlabel="Year")
        whole_years(catch)
    shared_legend(figure)
    return figure


def comparison(fits: dict[str, xr.Dataset]) -> Figure:
    """Spawning biomass and depletion of several fits. A few are told apart by line style."""
    styles = {name: style for fit in fits.values() for name, style in species_styles(fit).items()}
    marked = min(fits.values(), key=lambda fit: fit.attrs["data_origin"] == "observed")
    figure, grid = panels(marked, 2, len(styles), 2.4, sharex=True)
    for (species, (label, colour)), column in zip(styles.items(), grid.T, strict=True):
        for place, (name, fit) in enumerate(fits.items()):
            look: Any = {"lw": 0.7, "alpha": 0.6}
            if len(fits) <= len(LINES):
                look = {"ls": LINES[place], "lw": 1.6}
                column[0].plot([], [], color=INK, label=name, **look)
            if species in fit.species:
                own = central(fit).sel(species=species)
                column[0].plot(own.year, own.spawning_biomass, color=colour, **look)
                column[1].plot(own.year, own.depletion, color=colour, **look)
        column[0].set(title=label, ylabel=biomass_label(marked), ylim=(0, None))
        column[1].set(xlabel="Year", ylabel="B/K", ylim=(0, None))
        whole_years(column[1])
    shared_legend(figure, 3)
    return figure


def index_grid(
    fit: xr.Dataset, row_height: float
) -> tuple[Figure, list[tuple[Axes, xr.Dataset, str]]]:
    """One panel per index, a column per species: the axes, that series, and its colour."""
    styles = species_styles(fit)
    columns = [list(np.flatnonzero(fit.series_species == name)) for name in styles]
    columns = [places for places in columns if places] or [[]]
    for place in np.flatnonzero(fit.series_species == ""):
        min(columns, key=len).append(place)
    figure, grid = panels(fit, max(map(len, columns)), len(columns), row_height)
    found = []
    for places, column in zip(columns, grid.T, strict=True):
        for axes in column[len(places) :]:
            axes.remove()
        column[len(places) - 1].set_xlabel("Year")
        for number, axes in zip(places, column, strict=False):
            series = fit.isel(series=number)
            label, colour = styles.get(series.series_species.item(), ("Species together", GREY))
            kind = {"survey": "survey", "index": "index"}.get(series.series_kind.item(), "CPUE")
            region = (
                f", {words(series.series_region.item(), fit)}"
                if series.series_region.item()
                else ""
            )
            gap = " " if len(columns) < 3 else "\n"
            axes.set_title(f"{label}:{gap}{words(series.series_source.item(), fit)} {kind}{region}")
            whole_years(axes)
            found.append((axes, series, colour))
    return figure, found


def index_unit(fit: xr.Dataset, series: xr.Dataset) -> str:
    """The axis label of an index, with the unit that heads its column in the stored table."""
    kind = series.series_kind.item()
    if kind == "survey":
        return "Biomass (kt)"
    if kind == "index":
        return (
            words(
                load_inputs(fit).settings.indices[series.series_source.item()].measures
            ).capitalize()
            + " index"
        )
    headers = fit.inputs.sel(input_file=f"{kind}.csv").item().partition("\n")[0].split(",")
    unit = next(header for header in headers if header.startswith("cpue")).removeprefix("cpue")
    return f"CPUE ({words(unit).strip() or 'relative'})"


def index_fits(fit: xr.Dataset) -> Figure:
    """Each index, with the range that its error allows, beside the model's prediction."""
    figure, grid = index_grid(fit, 1.8)
    for axes, series, colour in grid:
        seen = series.index_observed.notnull()
        year, observed, predicted, sd = (
            series[name][seen] for name in ("year", "index_observed", "index_predicted", "index_sd")
        )
        spread = np.exp(1.96 * sd)
        axes.vlines(year, observed / spread, observed * spread, color="#bbbbbb", lw=1)
        axes.plot(year, observed, "o", color=INK, ms=3, label="Observed, with 95% range")
        axes.plot(year, predicted, "-" if len(year) > 1 else "s", color=colour, lw=1.8)
        axes.set_xlim((int(year[0]) - 5, int(year[0]) + 5) if len(year) == 1 else None)
        axes.set_ylabel(index_unit(fit, series))
        axes.set_ylim(0, 1.7 * float(max(observed.max(), predicted.max())))
    shared_legend(figure)
    return figure


def selectivity_at_age(fit: xr.Dataset) -> Figure:
    """A panel for each species of each source whose selectivity is not flat."""
    styles = species_styles(fit)
    shown: list[tuple[str, str, np.ndarray]] = []
    for kind, dim in (
        ("fleet", "fleet"),
        ("survey", "survey"),
        ("index", "index_name"),
        ("sampler", "sampler"),
    ):
        for source in fit[dim].values if f"{kind}_selectivity_at_age" in fit else ():
            for name, own in (
                fit[f"{kind}_selectivity_at_age"].sel({dim: source}).groupby("species")
            ):
                curves = own.squeeze("species").transpose("year", "sex", "age").values
                is_new = not any(np.array_equal(curves, other) for *_, other in shown)
                if is_new and (np.ptp(curves) > 1e-9 or (kind == "fleet" and curves.any())):
                    shown.append((source, name, curves))
    figure, grid = panel_list(fit, len(shown), 3, 2.0)
    for axes, (source, name, curves) in zip(grid, shown, strict=True):
        label, colour = styles[name]
        earlier = np.unique(curves.reshape(-1, fit.sizes["age"]), axis=0)
        axes.plot(fit.age, earlier.T, color=GREY, lw=0.6, alpha=0.6)
        axes.plot(fit.age, curves[-1].T, color=colour, lw=1.8)
        axes.set(title=f"{label}:\n{words(source, fit)}", xlabel="Age (years)", ylim=(0, None))
        whole_years(axes)
    figure.supylabel("Selectivity", fontsize=9)
    return figure


def mass_at_age(fit: xr.Dataset) -> Figure:
    """Each age's mass through the years, averaged over the sexes."""
    styles = species_styles(fit)
    figure, grid = panel_list(fit, len(styles), 3, 2.3)
    for axes, (name, (label, colour)) in zip(grid, styles.items(), strict=True):
        mass = fit.mass_at_age.sel(species=name).mean("sex").transpose("year", "age")
        axes.plot(fit.year, mass, color=colour, lw=1)
        axes.set(title=label, xlabel="Year", ylabel="Mass of one fish (kg)", ylim=(0, None))
        whole_years(axes)
    return figure
