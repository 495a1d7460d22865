"""Figures of the fit to length and age samples. `size` is "length" or "age"."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hakesim.report.names import words
from hakesim.report.style import (
    GREY,
    INK,
    LINES,
    panel_list,
    shared_legend,
    species_styles,
    whole_years,
)

_AXIS_LABELS = {"length": "Length (cm)", "age": "Age (years)"}


def _series_panels(
    fit: xr.Dataset, size: str
) -> tuple[Figure, Iterator[tuple[Axes, xr.Dataset, str]]]:
    """One panel per series: the axes, its samples by year, and its colour."""
    sample, styles = f"{size}_sample", species_styles(fit)
    names = list(dict.fromkeys(fit[f"{sample}_series"].values))
    figure, panels = panel_list(fit, len(names), 4, 1.75)

    def each() -> Iterator[tuple[Axes, xr.Dataset, str]]:
        for name, axes in zip(names, panels, strict=True):
            _, source, species, *sexed = name.split()
            label, colour = styles.get(species, ("all species", GREY))
            axes.set_title(
                f"{words(source, fit)}\n{words(' '.join([label, *sexed]))}", fontsize=8.5
            )
            own = fit.isel({sample: fit[f"{sample}_series"].values == name})
            yield axes, own.swap_dims({sample: f"{sample}_year"}), colour

    return figure, each()


def composition_fits(fit: xr.Dataset, size: str) -> Figure:
    """Observed and predicted proportions, averaged over years."""
    figure, panels = _series_panels(fit, size)
    looks = dict(
        zip(fit.sex_group.values, zip(LINES[1:] * 9, "^v<>" * 9, strict=False), strict=False)
    )
    looks[fit.sex_group.values[-1]] = "-", "o"
    for axes, own, colour in panels:
        for group, (line, marker) in looks.items():
            mean = own[[f"{size}_observed", f"{size}_predicted"]].sel(sex_group=group)
            year = f"{size}_sample_year"
            observed, predicted = (mean.sum(year, min_count=1) / own.sizes[year]).values()
            if observed.notnull().any():
                axes.plot(own[f"{size}_class"], observed, marker, color=INK, ms=2)
                axes.plot(own[f"{size}_class"], predicted, line, color=colour, lw=1.3)
                axes.plot([], [], line + marker, color=INK, ms=4, label=group)
        axes.set_ylim(0, None)
        axes.set_xlabel(_AXIS_LABELS[size], fontsize=8)
    figure.supylabel("Proportion", fontsize=9)
    shared_legend(figure)
    return figure


def composition_residuals(fit: xr.Dataset, size: str) -> Figure:
    """One-step-ahead residuals by year and class. Sexes and samples add up to an sd of 1."""
    figure, panels = _series_panels(fit, size)
    year = f"{size}_sample_year"
    for axes, own, _ in panels:
        years = np.arange(int(own[year].min()), int(own[year].max()) + 1)
        residual = own[f"residual_{size}"].transpose(..., "sex_group", year).values
        in_year = own[year].values[:, None] == years
        total, count = (x.sum(1) @ in_year for x in (np.nan_to_num(residual), ~np.isnan(residual)))
        cells = total / np.sqrt(np.where(count, count, np.nan))
        edges = np.append(years, years[-1] + 1) - 0.5
        classes = own[f"{size}_class"].values
        bounds = np.append(classes, 2 * classes[-1] - classes[-2])
        mesh = axes.pcolormesh(edges, bounds, cells, cmap="PuOr", vmin=-3, vmax=3, rasterized=True)
        axes.grid(False)
        whole_years(axes, 4)
    figure.supylabel(_AXIS_LABELS[size], fontsize=9)
    figure.colorbar(
        mesh,
        ax=figure.axes,
        location="bottom",
        fraction=0.04,
        shrink=0.3,
        aspect=25,
        pad=0.02,
        label="Residual (sd)",
    )
    return figure


def mean_age_at_length(fit: xr.Dataset) -> Figure:
    styles = species_styles(fit)
    figure, panels = panel_list(fit, len(styles), 2, 2.3)
    for (name, (label, colour)), axes in zip(styles.items(), panels, strict=True):
        own = fit.sel(species=name)
        axes.plot(own.key_class, own.mean_age_observed, "o", color=INK, ms=3)
        axes.plot(own.key_class, own.mean_age_predicted, color=colour)
        axes.set(
            title=label,
            xlabel=_AXIS_LABELS["length"],
            ylabel="Mean age read (years)",
            ylim=(0, None),
        )
    return figure
