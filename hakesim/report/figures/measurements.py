"""Figures of selectivity and retention, and of the fit to discards and mean sizes."""

import numpy as np
import xarray as xr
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
from hakesim.scenario.loading import load_inputs

_LABELS = {
    "mass": "Discards (kt)",
    "numbers": "Discards (millions)",
    "share_of_mass": "Share of mass discarded",
    "share_of_numbers": "Share of fish discarded",
}


def _axis_label(fit: xr.Dataset, kind: str, source: str, details: list[str]) -> str:
    if kind == "discards":
        return _LABELS[load_inputs(fit).settings.fleets[source].discards.measures]  # type: ignore[union-attr]
    return (
        "Mean mass (kg)" if kind == "mean_sizes" and details[-1] == "mass" else "Mean length (cm)"
    )


def measurement_fits(fit: xr.Dataset, kind: str) -> Figure:
    """A panel for each series: by year, or for lengths at age by age."""
    row, styles = f"{kind}_row", species_styles(fit)
    series, along = fit[f"{row}_series"].values, "age" if kind == "length_at_age" else "year"
    figure, panels = panel_list(fit, len(names := np.unique(series)), 3, 2.2)
    for name, axes in zip(names, panels, strict=True):
        _, source, species, *details = name.split()
        own = fit.isel({row: series == name}).sortby(f"{row}_{along}")
        at, (label, colour) = own[f"{row}_{along}"], styles[species]
        observed, predicted, sd = (own[f"{kind}_{x}"] for x in ("observed", "predicted", "sd"))
        reach = 1.96 * np.outer([-1, 1], sd)
        on_log = own[f"{row}_errors"].values == "lognormal"
        ends = np.where(on_log, observed.values * np.exp(reach * on_log), observed.values + reach)
        axes.vlines(at, *ends, color="#bbbbbb", lw=1)
        axes.plot(at, observed, "o", color=INK, ms=3, label="Observed, ± 1.96 sd")
        for _, part in predicted.groupby(f"{row}_year") if along == "age" else [(0, predicted)]:
            axes.plot(part[f"{row}_{along}"], part, ".-", color=colour, lw=1.5, ms=4)
        axes.set(
            title=f"{words(source, fit)}\n{' '.join([label, *details])}", xlabel=along.capitalize()
        )
        axes.set(ylabel=_axis_label(fit, kind, source, details), ylim=(0, None))
        axes.set_xlim((int(at[0]) - 5, int(at[0]) + 5) if at[0] == at[-1] else None)
        whole_years(axes, 5)
    shared_legend(figure)
    return figure


def selectivity_at_length(fit: xr.Dataset, retention: bool = False) -> Figure | None:
    """A panel for each curve that is not flat: each sex in the last year, and in grey before."""
    kinds = {"fleet": "fleet", "index": "index_name", "sampler": "sampler"}
    names = {f"{kind}_selectivity": dim for kind, dim in kinds.items()}
    if retention:
        names = {f"retention_at_{size}": "fleet" for size in ("length", "age")}
    shown: list[tuple[str, str, xr.DataArray]] = []
    for name, dim in ((name, dim) for name, dim in names.items() if name in fit):
        for source, species in np.ndindex(fit.sizes[dim], fit.sizes["species"]):
            curves = fit[name].isel({dim: source, "species": species}).transpose("year", "sex", ...)
            is_new = not any(np.array_equal(curves, other) for *_, other in shown)
            if is_new and (curves.min() < curves.max() or (retention and curves.min() < 1)):
                shown.append((fit[dim].values[source], fit.species.values[species], curves))
    if not shown:
        return None
    styles, (figure, panels) = species_styles(fit), panel_list(fit, len(shown), 3, 2.0)
    for axes, (source, species, curves) in zip(panels, shown, strict=True):
        (label, colour), sizes = styles[species], curves[curves.dims[-1]]
        earlier = np.unique(curves.values.reshape(-1, len(sizes)), axis=0)
        axes.plot(sizes, earlier.T, color=GREY, lw=0.6, alpha=0.6)
        for sex, line in zip(fit.sex.values, LINES * 3, strict=False):
            axes.plot(sizes, curves[-1].sel(sex=sex), line, color=colour, lw=1.8)
            axes.plot([], [], line, color=INK, label=sex)
        axes.set(title=f"{label}:\n{words(source, fit)}", ylim=(0, None))
        axes.set_xlabel("Length (cm)" if sizes.name == "length" else "Age (years)")
    figure.supylabel("Share kept" if retention else "Selectivity", fontsize=9)
    shared_legend(figure)
    return figure
