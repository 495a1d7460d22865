"""Maps of each region's status: as fitted, or as each procedure leaves it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.stores.results import require_result
from hakesim.mse.evaluation.regional_statistics import has_regional_status, require_regions
from hakesim.mse.evaluation.scoring import per_replicate, summarise
from hakesim.report.figures.maps import Chart, chart_of, fill_shape
from hakesim.report.figures.trajectories import one_trial
from hakesim.report.names import words
from hakesim.report.style import INK, central, house_style, species_styles
from hakesim.report.tables.cells import MISSING, mass, number, percent
from hakesim.report.tables.projections import RISK
from hakesim.scenario.inputs import SHAPES_FILE

_NO_VALUE = "#f2f2f2"


class _Scale(NamedTuple):
    label: str
    colours: str
    least_top: float  # of the colour bar
    text: Callable[[Any], str]
    is_percent: bool = False


def _ratio(value: float) -> str:
    return number(value, ".2f")


def _percent(value: Any) -> str:
    return percent(value).text


_DEPLETION = _Scale("B/K", "RdYlBu", 1, _ratio)
_SCALES = {
    "final_depletion": _DEPLETION._replace(label="Median final B/K"),
    "lowest_depletion": _DEPLETION._replace(label="Median lowest B/K"),
    "final_relative_to_msy": _Scale("Median final B/B_MSY", "RdYlBu", 2, _ratio),
    "risk": _Scale("Risk of falling\nbelow the limit", "OrRd", 1, _percent, True),
    "hidden_risk": _Scale(
        "Risk of being below the\nlimit when the stock is not", "OrRd", 1, _percent, True
    ),
    "mean_catch": _Scale("Median catch\n(kt a year)", "Blues", 1e-9, mass),
    "catch_variation": _Scale("Median yearly\nchange of catch", "Purples", 0.1, _percent, True),
}
_SCALES |= {RISK: _SCALES["risk"], f"hidden_{RISK}": _SCALES["hidden_risk"]}


def map_status(
    result: xr.Dataset,
    statistic: str | None = None,
    *,
    species: str | None = None,
    years: Sequence[int] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Maps with a value written on each region: a panel per year of a fit, or per procedure.

    Parameters
    ----------
    result
        A fit, or projections, of a scenario with a ``[geography]``. The models of projections are
        mixed by their weights, under the first trial; select from them for another.
    statistic
        A fit's is ``"depletion"``. For projections: ``"final_depletion"``, the default, or any
        other that ``performance(by_region=True)`` adds, such as ``"risk"`` or ``"mean_catch"``.
        Medians are shown.
    species
        The default is each in turn. Catches are of all species, unless one is chosen.
    years
        For a fit. The default is the last.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    require_result(result, "fit", "truth", "mse")
    if species is not None:
        refuse("map_status", list(unknown("species", "species", [species], species_styles(result))))
    if result.attrs["hakesim_result"] != "mse":
        return _map_fit(result, statistic or "depletion", species, years, figure)
    statistic = (statistic or "final_depletion").removeprefix("regional_")
    problems = list(unknown("statistic", "statistic", [statistic], _SCALES))
    problems += ["years: are for a fit. Select the years of projections with `.sel`."] * bool(years)
    refuse("map_status", problems)
    runs = one_trial(result)
    require_regions(runs)
    if (model := mapped_model(runs)) is None:
        raise InputError(
            "A map needs models that all have the same [geography]. Select them with "
            "`.sel(om=...)`."
        )
    if species is not None and "species" in runs.dims:
        runs = runs.sel(species=[species])
    scores = summarise(*per_replicate(runs, by_region=True), pooled=True).isel(trial=0)
    return map_scores(scores, chart_of(model), statistic, figure)


def mapped_model(runs: xr.Dataset) -> xr.Dataset | None:
    """One of the models, if all that were projected have the same shapes."""
    projected = runs.isel(om=runs.projected.values)
    if SHAPES_FILE not in runs.input_file.values:
        return None
    shapes = set(projected.inputs.sel(input_file=SHAPES_FILE).values)
    return projected.isel(om=0) if len(shapes) == 1 and shapes != {""} else None


def map_scores(
    scores: xr.Dataset, chart: Chart, statistic: str, figure: Figure | None = None
) -> Figure:
    """From the statistics by region of one model, or of several that are pooled."""
    scores, scale, maps = scores.sel(quantile=0.5), _SCALES[statistic], {}
    styles = species_styles(scores) if "species" in scores[f"regional_{statistic}"].dims else {}
    for species in styles or [None]:
        for procedure in scores.procedure.values:
            own = scores.sel({"procedure": procedure} | ({"species": species} if species else {}))
            title = words(procedure, scores)
            title += f", {styles[species][0]}" if species and len(styles) > 1 else ""
            title += f": {scale.text(own[statistic])} in all" if statistic in own else ""
            failed = int(own.failed_replicates)
            title += f"\n({failed} failed replicates left out)" * bool(failed)
            maps[title] = own[f"regional_{statistic}"]
    return _draw(scores, chart, maps, scale, figure)


def _map_fit(
    fit: xr.Dataset,
    statistic: str,
    species: str | None,
    years: Sequence[int] | None,
    figure: Figure | None,
) -> Figure:
    chart, styles = chart_of(fit), species_styles(fit)
    if not has_regional_status(fit):
        raise InputError("This fit has no status by region: an earlier hakesim made it. Refit it.")
    years = [int(fit.year[-1])] if years is None else list(np.atleast_1d(years))
    problems = [
        *unknown("statistic", "statistic of a fit", [statistic], ["depletion"]),
        *unknown("years", "year", map(str, years), fit.year.astype(str).values.tolist()),
        *["years: give one or more."] * (not years),
    ]
    refuse("map_status", problems)
    maps = {}
    for name in [species] if species else styles:
        for year in years:
            own = central(fit)[["depletion", "regional_depletion"]].sel(species=name, year=year)
            title = f"{styles[name][0]}, {year}: {_ratio(float(own.depletion))} in all"
            maps[title] = own.regional_depletion
    return _draw(fit, chart, maps, _DEPLETION, figure)


def _draw(
    result: xr.Dataset,
    chart: Chart,
    maps: dict[str, xr.DataArray],
    scale: _Scale,
    figure: Figure | None,
) -> Figure:
    values = np.array([each.sel(region=list(chart.regions)).values for each in maps.values()])
    top = np.fmax.reduce(values.ravel(), initial=scale.least_top)
    # A scale that turns from red to blue keeps its middle, whatever the largest value.
    is_capped = scale.colours == "RdYlBu" and top > scale.least_top
    colours = ScalarMappable(Normalize(0, scale.least_top if is_capped else top), scale.colours)
    columns, shapes, anchors = chart.columns_for(len(maps)), chart.on_map(), chart.anchors()
    has_room = chart.has_room_for_names
    backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
    with house_style():
        figure, grid = chart.axes(result, -(-len(maps) // columns), columns, figure)
        for title, row, axes in zip(maps, values, grid.flat, strict=False):
            axes.set_title(title)
            for name, shape, at, value in zip(chart.regions, shapes, anchors, row, strict=True):
                fill: Any = _NO_VALUE if np.isnan(value) else colours.to_rgba(value)
                fill_shape(axes, shape, facecolor=fill, edgecolor="#555555", lw=0.3)
                text = MISSING if np.isnan(value) else scale.text(value)
                text = f"{words(name, result)}\n{text}" if has_room else text
                size = 10 if columns == 1 and has_room else 7.5
                axes.text(
                    *at, text, ha="center", va="center", size=size, c=INK, bbox=backing, zorder=5
                )
        for place in range(len(maps), grid.size):
            grid.flat[place].set_visible(False)
            grid.flat[place - columns].xaxis.set_visible(True)
        figure.colorbar(
            colours,
            ax=grid,
            shrink=min(0.8, 1.6 / len(grid)),
            pad=0.01,
            label=scale.label,
            extend="max" if is_capped else "neither",
            format=PercentFormatter(1, 0) if scale.is_percent else "%g",
        )
    return figure
