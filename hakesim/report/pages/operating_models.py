"""What the report shows of an operating model that was given as a Dataset."""

from typing import Any

import xarray as xr

from hakesim.mse.evaluation.scoring import QUANTILES
from hakesim.report.findings.status import first_spawners
from hakesim.report.tables.cells import Cell, TextTable, ranged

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


def model_content(name: str, model: xr.Dataset, points: xr.Dataset) -> dict[str, Any]:
    """`points` are its reference points."""
    start, spawners = int(model.start_year), first_spawners(model)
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
