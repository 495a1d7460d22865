"""The layout of an MSE result, in memory and in a zarr store that workers fill."""

from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from hakesim.errors import InputError
from hakesim.estimation.verdicts import failed_checks
from hakesim.io.results import ZARR_OPTIONS, coordinates, result_attributes, variable
from hakesim.mse.loop import ChunkResult, Failure, Run
from hakesim.mse.procedures import describe
from hakesim.mse.records import RECORDS, real_records
from hakesim.population.summary import DESCRIPTIONS, model_coordinates

_BY_REPLICATE = {
    "unfished_spawning_biomass": "species",
    "msy": "species",
    "spawning_biomass_msy": "species",
    "fished_proportion_msy": "species",
    "length_key": "species sex age length",
}
_BY_PROCEDURE = {
    "spawning_biomass": "year species",
    "recruitment": "year species",
    "tac": "year",
    "catch": "year species fleet",
    "catch_shortfall": "year species",
    "cpue": "year species fleet",
    "survey_biomass": "year species survey",
    "regional_spawning_biomass": "year species region",
    "regional_catch": "year species region",
    "numbers": "year species sex region age",
    "failed": "",
}
_ON_REQUEST = ("numbers", "length_key")
_DESCRIPTIONS = (
    {name: (units, long_name) for name, (_, units, long_name) in RECORDS.items()}
    | DESCRIPTIONS
    | {f"regional_{name}": DESCRIPTIONS[name] for name in ("spawning_biomass", "catch")}
    | {"failed": ("1", "whether the procedure failed; the replicate is NaN from then on")}
)
_RECENT_CPUE_YEARS = 3


class Part(NamedTuple):
    """One task: some replicates of one operating model."""

    run: Run
    model: int
    replicates: range


def template(
    runs: list[Run], fits: list[xr.Dataset], replicates: int, chunk_size: int
) -> xr.Dataset:
    """The result with its small variables filled in, and lazy placeholders for the others."""
    parts = [
        _template(run, fit, replicates, chunk_size) for run, fit in zip(runs, fits, strict=True)
    ]
    first = parts[0]
    for part in parts[1:]:
        differing = [
            d
            for d in first.indexes
            if d not in ("om", "input_file") and not part[d].equals(first[d])
        ]
        differing += [
            key for key in ("limit_fraction", "limit_of") if part.attrs[key] != first.attrs[key]
        ]
        if differing:
            raise InputError(
                f"'{first.om.item()}' and '{part.om.item()}' differ in {differing}, so they "
                "cannot share one result. Project each on its own."
            )
    joined = xr.concat(
        parts, "om", data_vars="minimal", join="outer", compat="equals", fill_value={"inputs": ""}
    )
    if any(part.attrs["data_origin"] == "simulated" for part in parts):
        joined.attrs["data_origin"] = "simulated"
    return joined


def _template(run: Run, fit: xr.Dataset, replicates: int, chunk_size: int) -> xr.Dataset:
    om, last_year = run.om, run.om.settings.model.last_year
    labels = model_coordinates(om.model, om.settings) | coordinates(
        om=[fit.attrs["scenario"]],
        procedure=list(run.procedures),
        replicate=np.arange(replicates),
        year=last_year + 1 + np.arange(run.years),
    )
    layout = {name: f"om replicate {dims}" for name, dims in _BY_REPLICATE.items()}
    layout |= {name: f"om procedure replicate {dims}" for name, dims in _BY_PROCEDURE.items()}
    variables = {}
    for name, dims in layout.items():
        is_idle = name.startswith("regional") and labels["region"].size == 1
        if not is_idle and (run.keep_numbers or name not in _ON_REQUEST):
            shape = [labels[dim].size for dim in dims.split()]
            split = {"om": 1, "procedure": 1, "replicate": chunk_size}
            chunks = tuple(split.get(dim, -1) for dim in dims.split())
            empty = da.empty(shape, chunks=chunks, dtype=bool if name == "failed" else float)
            variables[name] = variable(dims, empty, *_DESCRIPTIONS[name])

    history, limit = real_records(om), om.projection.limit
    variables |= {
        "recent_cpue": variable(
            "om species fleet",
            np.apply_along_axis(_recent_mean, 0, history["cpue"])[None],
            RECORDS["cpue"][1],
            f"mean of the last {_RECENT_CPUE_YEARS} CPUE values observed",
        ),
        "fit_converged": variable(
            "om", [not failed_checks(fit)], "1", "whether the fit failed no check"
        ),
        "parameter_draws": variable(
            "om", [om.uncertainty], "1", "source of the replicates' parameters"
        ),
        "description": variable(
            "procedure", [describe(p) for p in run.procedures.values()], "1", "what it does"
        ),
        "inputs": fit.inputs.variable.set_dims(["om", "input_file"]).copy(),
    }
    used = {dim for each in variables.values() for dim in each.dims}
    labels["input_file"] = fit.input_file.variable
    attrs = {
        key: fit.attrs[key] for key in ("scenario", "title", "data_origin")
    } | result_attributes("mse")
    attrs |= {"seed": run.seed, "limit_fraction": limit.fraction, "limit_of": limit.of}
    return xr.Dataset(
        variables, {d: v for d, v in labels.items() if d in used}, attrs
    ).drop_encoding()


def _recent_mean(series: np.ndarray) -> float:
    observed = series[~np.isnan(series)][-_RECENT_CPUE_YEARS:]
    return float(observed.mean()) if len(observed) else np.nan


def failure_notes(parts: list[Part], found: list[list[list[Failure]]]) -> xr.Variable:
    """For each model and procedure: how many replicates failed, and the first cause."""
    notes = np.full((parts[-1].model + 1, len(found[0])), "", dtype=object)
    for model, procedure in np.ndindex(notes.shape):
        own = [
            each[procedure] for part, each in zip(parts, found, strict=True) if part.model == model
        ]
        if failures := sorted(failure for chunk in own for failure in chunk):
            first = failures[0]
            notes[model, procedure] = (
                f"{len(failures)} replicate(s) failed. The first was replicate {first.replicate}, "
                f"setting the TAC for {first.year}: the procedure {first.cause}"
            )
    return variable("om procedure", notes, "1", "why replicates failed; empty if none did")


def write_chunk(target: Path | dict[str, np.ndarray], part: Part, chunk: ChunkResult) -> None:
    """Put a chunk in its place, in a store begun by `begin_store` or in arrays."""
    arrays: Any = target
    if isinstance(target, Path):
        arrays = zarr.open_group(target, mode="r+", use_consolidated=False, zarr_format=2)
    place = slice(part.replicates.start, part.replicates.stop)
    for name, values in chunk.by_replicate.items():
        arrays[name][part.model, place] = values
    for name, values in chunk.by_procedure.items():
        if values.size:
            arrays[name][part.model, :, place] = values


def begin_store(layout: xr.Dataset, path: Path) -> None:
    """Lay out a store. It has no attributes, which mark a result, until `finish_store`."""
    layout.drop_attrs(deep=False).to_zarr(path, compute=False, **ZARR_OPTIONS)


def finish_store(layout: xr.Dataset, failure: xr.Variable, path: Path) -> None:
    xr.Dataset({"failure": failure}, attrs=layout.attrs).to_zarr(path, mode="a", **ZARR_OPTIONS)
