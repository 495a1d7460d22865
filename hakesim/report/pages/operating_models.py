"""What the report shows of an operating model that was given as a Dataset."""

import warnings
from typing import Any

import xarray as xr

from hakesim.errors import ResultWarning
from hakesim.mse.evaluation.performance import QUANTILES
from hakesim.mse.evaluation.reference_points import reference_points
from hakesim.report.tables.fits import Cell, TextTable, conditioning_on_published, ranged
from hakesim.scenario.files import SCENARIO_FILE
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import assumption_notes

_POINTS = {
    "unfished": "No fishing",
    "msy": "MSY",
    "f0.1": "F0.1",
    "fmax": "Fmax",
    "crash": "Fcrash",
}
_COLUMNS = {
    "fishing_mortality": ".3f",
    "catch": None,
    "spawning_biomass": None,
    "spr": ".0%",
}


def model_content(name: str, model: xr.Dataset) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # projections note it
        points = reference_points(model)
    start = int(model.start_year)
    now = model.sel(year=start, method="ffill") if "year" in model.dims else model
    spawners = (now.numbers * now.maturity * now.stock_mass * now.spawns).sum(
        ["sex", "region", "age"]
    )
    unit, tables = points.spawning_biomass.units, {}

    def cell(values: xr.DataArray, pattern: str | None) -> Cell:
        values = values if "replicate" in values.dims else values.expand_dims("replicate")
        found = ranged(values.to_series().quantile(QUANTILES).to_numpy(), pattern)
        return found if values.max() > values.min() else Cell(found.text)

    for species, label in model.species_label.broadcast_like(model.species).to_series().items():
        own, blank = points.sel(species=species), Cell("")
        rows = [
            [
                Cell(f"Start of {start}"),
                blank,
                blank,
                cell(spawners.sel(species=species), None),
                blank,
            ]
        ]
        for point in own.point.values:
            title = _POINTS.get(point, f"F at an SPR of {point[3:]}%")
            rows.append(
                [Cell(title), *(cell(own[n].sel(point=point), x) for n, x in _COLUMNS.items())]
            )
        tables[label] = TextTable(["", "F", "Catch (kt)", f"B ({unit})", "SPR"], rows)
    fishing = points.fishing_mortality.long_name.removeprefix("F, ")
    return {"name": name, "tables": tables, "fishing": fishing}


def model_cautions(name: str, model: xr.Dataset) -> list[str]:
    found = []
    if SCENARIO_FILE in model.indexes.get("input_file", ()):
        found = conditioning_on_published(model) + assumption_notes(load_inputs(model))
    if model.attrs["data_origin"] == "simulated":
        return [f"{name} is a simulated stock.", *found]
    return [
        f"{name} is projected as an operating model, which may have been edited since it was "
        f"made from {'its fit' if 'inputs' in model else 'its source'}.",
        *found,
    ]
