"""Figures of a fit's diagnostics and posterior draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hakesim.report.figures.fits import index_grid, index_unit
from hakesim.report.names import Wording, words
from hakesim.report.style import (
    GREY,
    INK,
    LINES,
    MARKERS,
    biomass_label,
    panel_list,
    panels,
    se_interval,
    shared_legend,
    species_styles,
    whole_years,
)

_RECENT_YEARS = 20
_PROFILE_HEIGHT = 12.0
_DATA = (
    "tags",
    "cpue",
    "survey",
    "index",
    "combined_cpue",
    "lengths",
    "ages",
    "age_length_keys",
    "recruitment",
)


def _by_species(
    fit: xr.Dataset, row: np.ndarray | list[Axes]
) -> Iterator[tuple[Axes, xr.Dataset, str]]:
    for (name, (label, colour)), axes in zip(species_styles(fit).items(), row, strict=True):
        axes.set_title(label)
        whole_years(axes)
        yield axes, fit.sel(species=name), colour


def _species_row(fit: xr.Dataset) -> tuple[Figure, Iterator[tuple[Axes, xr.Dataset, str]]]:
    figure, row = panel_list(fit, fit.sizes["species"], 2, 2.4)
    return figure, _by_species(fit, row)


def jitter(fit: xr.Dataset) -> Figure:
    figure, (objective, *row) = panel_list(fit, fit.sizes["species"] + 1, 3, 2.4)
    excess = fit.jitter_nll - fit.nll.sum()
    for converged, marker, label in ((True, "o", "Converged"), (False, "x", "Did not converge")):
        if (chosen := fit.jitter_converged == converged).any():
            objective.plot(fit.jitter[chosen], excess[chosen], marker, color=INK, ms=4, label=label)
    objective.set(title="Objective", xlabel="Start", ylabel="−ln L above the fit")
    objective.set_ylim(min(-0.2, 1.1 * float(excess.min())), max(1, 1.1 * float(excess.max())))
    whole_years(objective)
    for axes, own, colour in _by_species(fit, row):
        axes.plot(own.year, own.jitter_spawning_biomass.transpose("year", ...), color=GREY, lw=0.8)
        axes.plot(own.year, own.spawning_biomass, color=colour)
        axes.set(xlabel="Year", ylabel=biomass_label(fit), ylim=(0, None))
    shared_legend(figure)
    return figure


def retrospective(fit: xr.Dataset) -> Figure:
    figure, grid = panels(fit, 2, fit.sizes["species"], 2.1, sharex=True)
    recent = fit.isel(year=slice(-_RECENT_YEARS - fit.sizes["peel"], None))
    quantities = {"spawning_biomass": biomass_label(fit), "recruitment": "Recruits (millions)"}
    for (name, label), row in zip(quantities.items(), grid, strict=True):
        for axes, own, colour in _by_species(recent, row):
            if "posterior_value" not in fit:  # the peels are best fits
                axes.fill_between(own.year, *se_interval(own, name), color=colour, alpha=0.15, lw=0)
            axes.plot(own.year, own[name], color=colour, lw=2)
            for peel in own[f"retrospective_{name}"].transpose("peel", "year"):
                series = peel.dropna("year")
                axes.plot(series.year, series, "-o", color=INK, lw=0.7, ms=3, markevery=[-1])
            rho = float(own[f"retrospective_rho_{name}"])
            axes.set(
                title=f"{axes.get_title()}: Mohn's ρ = {rho:+.2f}", ylabel=label, ylim=(0, None)
            )
    for axes in grid[-1]:
        axes.set_xlabel("Year")
    return figure


def hindcast(fit: xr.Dataset) -> Figure:
    recent = fit.isel(
        series=fit.hindcast_mase.notnull().values, year=slice(-10 - fit.sizes["peel"], None)
    )
    figure, grid = index_grid(recent, 1.6)
    for axes, series, colour in grid:
        axes.plot(
            series.year, series.index_observed, "-o", color=INK, ms=3, lw=0.6, label="Observed"
        )
        axes.plot(series.year, series.hindcast_predicted, "D", color=colour, ms=5)
        axes.plot([], [], "D", color=GREY, label="Forecast from the years before")
        title = f"{axes.get_title()}, MASE {float(series.hindcast_mase):.2f}"
        axes.set(title=title, ylabel=index_unit(fit, series), ylim=(0, 1.15 * axes.get_ylim()[1]))
    shared_legend(figure)
    return figure


def index_residuals(fit: xr.Dataset) -> Figure:
    figure, grid = index_grid(fit, 1.35)
    for axes, series, colour in grid:
        residual, chance = series.residual_index.dropna("year"), float(series.residual_runs_index)
        axes.bar(residual.year, residual, 0.7, color=colour)
        axes.axhline(0, color=INK, lw=0.6)
        test = (
            ""
            if np.isnan(chance)
            else ", runs p < 0.01"
            if chance < 0.01
            else f", runs p = {chance:.2f}"
        )
        reach = max(3, float(abs(residual).max()))
        axes.set(title=axes.get_title() + test, ylabel="Residual (sd)", ylim=(-reach, reach))
    return figure


def profiles(fit: xr.Dataset) -> Figure:
    figure, row = panel_list(fit, fit.sizes["profile"], 2, 2.9)
    kinds = [
        label.split()[0] if label.split()[0] in _DATA else "priors and penalties"
        for label in fit.component.values
    ]
    by_kind = fit.profile_nll.groupby(xr.DataArray(kinds, dims="component", name="kind")).sum(
        skipna=False
    )
    for name, axes in zip(fit.profile.values, row, strict=True):
        value, terms = fit.profile_value.sel(profile=name), by_kind.sel(profile=name)
        total = terms.sum("kind", skipna=False)
        for place, kind in enumerate(terms.kind.values):
            term = terms.sel(kind=kind)
            look = LINES[place % len(LINES)] + MARKERS[place % len(MARKERS)]
            axes.plot(value, term - term.min(), look, color=GREY, lw=0.9, ms=3.5, label=words(kind))
        rise = total - min(float(total.min()), float(fit.nll.sum()))
        axes.plot(value, rise, color=INK, lw=2.2, label="total")
        failed = (~fit.profile_converged.sel(profile=name) & value.notnull()).values
        if failed.any():
            axes.plot(
                value[failed], rise[failed], "x", color="#B2182B", ms=9, label="did not converge"
            )
        axes.axhline(1.92, color=INK, lw=0.6)
        top = min(_PROFILE_HEIGHT, max(3, axes.get_ylim()[1]))
        axes.set(
            xlabel=Wording(fit).parameter(name), ylabel="−ln L above its lowest", ylim=(0, top)
        )
    shared_legend(figure)
    return figure


def self_test(fit: xr.Dataset) -> Figure:
    figure, row = _species_row(fit.assign_attrs(data_origin="simulated"))
    for axes, own, colour in row:
        error = 100 * own.self_test_error.transpose("year", "self_test")
        axes.plot(own.year, error, color=colour, lw=0.5, alpha=0.4)
        axes.plot(own.year, error.median("self_test"), color=colour, lw=2.2)
        axes.axhline(0, color=INK, lw=0.8)
        axes.set(xlabel="Year", ylabel="Error of spawning biomass (%)")
        axes.set_ylim(top=min(axes.get_ylim()[1], 200), bottom=max(axes.get_ylim()[0], -100))
    return figure


def posterior(fit: xr.Dataset) -> Figure:
    figure, (history, traces) = panels(fit, 2, fit.sizes["species"], 2.2)
    for axes, own, colour in _by_species(fit, history):
        low, median, high = own.posterior_spawning_biomass.quantile(
            [0.025, 0.5, 0.975], ["chain", "draw"]
        )
        axes.fill_between(own.year, low, high, color=colour, alpha=0.2, lw=0)
        axes.plot(own.year, median, color=colour)
        axes.plot(own.year, own.spawning_biomass, "--", color=INK, lw=1, label="Best fit")
        axes.set(xlabel="Year", ylabel=biomass_label(fit), ylim=(0, None))
    for axes, own, colour in _by_species(fit, traces):
        for place, chain in enumerate(
            own.posterior_depletion.isel(year=-1).transpose("chain", "draw")
        ):
            axes.plot(
                chain.draw + place * own.sizes["draw"],
                chain,
                color=(colour, GREY)[place % 2],
                lw=0.4,
            )
        axes.set(xlabel="Draw, chain after chain", ylabel=f"B/K in {int(fit.year[-1])}")
    shared_legend(figure)
    return figure
