"""What the report shows by region, of a fit and of projections."""

from collections.abc import Iterator
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from hakesim.mse.evaluation.regional_statistics import has_regional_status
from hakesim.report.embedding import embedded
from hakesim.report.figures.regions import regional_status
from hakesim.report.style import species_styles
from hakesim.report.tables import regions as tables
from hakesim.report.tables.projections import RISK
from hakesim.scenario.inputs import SHAPES_FILE

_STATUS = (
    "{}: spawning biomass in each region relative to its own unfished level, with 95% intervals. "
    "A region with no spawners is left out."
)
_MAPS = {
    "final_depletion": "Where each procedure leaves the spawners: each region's final B/K.",
    RISK: "The risk that each region falls below its own limit in a year after the first.",
    "mean_catch": "Where each procedure takes its catch.",
}


def fit_by_region(fit: xr.Dataset) -> dict[str, Any] | None:
    if not has_regional_status(fit):
        return None
    styles = species_styles(fit)
    return {
        "tables": {
            f"{label}, by region": tables.regional_status_table(fit, name)
            for name, (label, _) in styles.items()
        },
        "figures": [(embedded(figure), caption) for figure, caption in _fit_figures(fit)],
    }


def _fit_figures(fit: xr.Dataset) -> Iterator[tuple[Figure, str]]:
    for name, (label, _) in species_styles(fit).items():
        yield regional_status(fit, name), _STATUS.format(label)
    if "region_area" in fit:
        from hakesim.report.figures.status_maps import map_status  # cartopy is slow to load

        yield map_status(fit), "Each region's B/K in the last year. Grey is no spawners."


def scores_by_region(scores: xr.Dataset, runs: xr.Dataset) -> dict[str, Any] | None:
    """`runs` has the models behind the `scores`."""
    if not tables.regions_present(scores):
        return None
    return {
        "warnings": tables.hidden_risks(scores),
        "tables": {
            f"{label}, by region": tables.regional_performance(scores, name)
            for name, (label, _) in species_styles(scores).items()
        },
        "figures": [(embedded(figure), caption) for figure, caption in _maps(scores, runs)],
    }


def _maps(scores: xr.Dataset, runs: xr.Dataset) -> Iterator[tuple[Figure, str]]:
    if SHAPES_FILE in runs.input_file.values:
        from hakesim.report.figures.maps import chart_of
        from hakesim.report.figures.status_maps import map_scores, mapped_model

        if (model := mapped_model(runs)) is not None:
            chart = chart_of(model)
            yield from ((map_scores(scores, chart, name), text) for name, text in _MAPS.items())
