"""Figures of the fit to tags."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from hakesim.estimation.verdicts.tags import LEAST_EXPECTED
from hakesim.report.names import words
from hakesim.report.style import GREY, INK, panel_list, shared_legend, species_styles, whole_years

_SUMMED = ["tags_observed", "tags_predicted", "tags_variance"]
_AXES = {
    "liberty": "Years at liberty",
    "year": "Year of recapture",
    "region": "Region of recapture",
}


def _cells(fit: xr.Dataset, names: list[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each tagged species' label and colour, and its cells that are fitted."""
    for species, style in species_styles(fit).items():
        rows = fit[names].sel(species=species).reset_coords(drop=True).to_dataframe()
        if len(rows := rows.dropna(subset="tags_observed").reset_index()):
            yield *style, rows.assign(year=rows.release_year + rows.liberty)


def tag_fits(fit: xr.Dataset) -> Figure:
    """Recaptures summed in each way: by time, by group, and from each region to the others."""
    shown = []
    for label, colour, rows in _cells(fit, _SUMMED):
        ways = ["liberty", "year", *["tag_group"] * (fit.sizes["tag_group"] > 1)]
        shown += [(label, colour, rows, along) for along in ways]
        for region in fit.region.values if fit.sizes["region"] > 1 else ():
            if len(own := rows[rows.release_region == region]):
                shown.append((f"{label} released in {words(region, fit)}", colour, own, "region"))
    figure, panels = panel_list(fit, len(shown), 3, 2.4)
    for axes, (title, colour, rows, along) in zip(panels, shown, strict=True):
        is_named = along in ("region", "tag_group")
        sums = rows.groupby(along, sort=not is_named)[_SUMMED].sum()
        at = np.arange(len(sums)) if is_named else sums.index
        reach = 1.96 * np.sqrt(sums.tags_variance)
        axes.bar(at, sums.tags_predicted, color=colour, alpha=0.5, label="Predicted, ± 1.96 sd")
        axes.vlines(
            at, (sums.tags_predicted - reach).clip(0), sums.tags_predicted + reach, colour, lw=1
        )
        axes.plot(at, sums.tags_observed, "o", color=INK, ms=3, label="Observed")
        axes.set(title=title, xlabel=_AXES.get(along, ""), ylim=(0, None))
        if is_named:
            is_long = sum(map(len, sums.index)) > 35
            axes.set_xticks(
                at,
                [words(name, fit) for name in sums.index],
                rotation=40 * is_long,
                ha="right" if is_long else "center",
                size=8,
            )
        else:
            whole_years(axes, 5)
    figure.supylabel("Tags recaptured", fontsize=9)
    shared_legend(figure)
    return figure


def tag_residuals(fit: xr.Dataset) -> Figure:
    """For each species: the cells' quantile residuals, and each cohort's recaptures by year."""
    species = list(_cells(fit, [*_SUMMED, "residual_tags"]))
    figure, panels = panel_list(fit, 2 * len(species), 2, 3.0)
    for (label, colour, rows), left, right in zip(species, panels[::2], panels[1::2], strict=True):
        found = np.sort(rows.residual_tags[rows.tags_predicted >= LEAST_EXPECTED])
        normal = stats.norm.ppf((np.arange(len(found)) + 0.5) / max(len(found), 1))
        left.axline((0, 0), slope=1, color=GREY, lw=0.8)
        left.plot(normal, found, ".", color=colour, ms=3, rasterized=True)
        left.set(title=label, xlabel="Standard normal quantile", ylabel="Residual")
        if not len(found):
            left.set(xlim=(-2, 2), ylim=(-2, 2))
            left.text(-1.9, 1.6, "No cell expects a whole recapture.\nUse wider groups.", va="top")
        sums = rows.groupby(["liberty", "release_year"])[_SUMMED].sum()
        score = ((sums.tags_observed - sums.tags_predicted) / np.sqrt(sums.tags_variance)).unstack()
        score = score.reindex(columns=range(score.columns[0], score.columns[-1] + 1))
        mesh = right.pcolormesh(
            score.columns, score.index, score, cmap="PuOr", vmin=-4, vmax=4, shading="nearest"
        )
        right.set(title=label, xlabel="Year of release", ylabel="Years at liberty")
        right.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        right.grid(False)
        whole_years(right)
        figure.colorbar(mesh, ax=right, extend="both", label="Observed less predicted (sd)")
    return figure
