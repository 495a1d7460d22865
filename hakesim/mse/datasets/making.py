"""Make an operating model from a fit, from arrays, or from another program's results."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, whole_number
from hakesim.importers.flr import R_ENDINGS, read_fl_stock
from hakesim.importers.ss3.report.stock import find_report, read_report
from hakesim.io.stores.results import (
    coordinates,
    open_result,
    require_result,
    result_attributes,
    variable,
)
from hakesim.mse.datasets.checks import TWINS
from hakesim.mse.datasets.first_year import with_first_year
from hakesim.mse.datasets.from_fit import model_of_fit
from hakesim.mse.datasets.labelling import (
    KIND,
    SPECS,
    described,
    management_document,
    name_of,
    spawning_unit,
    with_first_recruits,
)
from hakesim.mse.datasets.management import checked_changes, with_management
from hakesim.mse.datasets.own_arrays import as_dataset, with_lengths, with_structure
from hakesim.mse.datasets.packing import unpacked
from hakesim.mse.datasets.reading import from_dataset, laid_out
from hakesim.mse.loop.replicates import Replicates
from hakesim.mse.operating_model.variables import units_of

_REPLICATES = 1000


def operating_model(
    source: xr.Dataset | Mapping[str, Any] | str | PathLike[str],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    values: Mapping[str, Any] | None = None,
    changes: Mapping[str, Any] | None = None,
    name: str | None = None,
    parameter_uncertainty: bool = True,
) -> xr.Dataset:
    """The true stock and its fishery at the start of a year, as a Dataset to edit and project.

    Parameters
    ----------
    source
        A fit; your own labelled arrays, as a Dataset or a dict; Stock Synthesis's ``Report.sso``,
        or its folder; an ``.RData`` or ``.rds`` file with an FLStock; an operating model, to check
        it; or the projection of one.
    replicates, seed
        How many versions of the stock to make, and the seed that draws them, which is also the
        default for their futures. The defaults are the source's own, or else 1,000 and 1.
    values
        Variables to add to the source's, or to put in their place, before the rest is worked out.
    changes
        Keys of ``projection``, ``procedures``, ``trials`` and ``countries``, as in a scenario:
        ``{"projection.limit": {"absolute": 120}}``.
    name
        What results call it. Of an R file with several stocks, also which one to read.
    parameter_uncertainty
        For a fit: if false, every replicate starts from the estimates.

    Returns
    -------
    xarray.Dataset
        `numbers` at the start of `start_year`, in millions, over `replicate`, `species`, `sex`,
        `region` and `age`. Rates such as `natural_mortality`, `selectivity` and `movement`, any of
        which may be given a `year` or a `replicate` dimension.
    """
    count = replicates if replicates is None else whole_number("replicates", replicates, 1)
    limits.within("replicates", count or 0, limits.REPLICATES, "replicates", "Make fewer.")
    seed = seed if seed is None else whole_number("seed", seed, 0)
    given, changes = _opened(source, name), checked_changes(changes or {})
    if given.attrs.get("hakesim_result") == "fit":
        given, changes = model_of_fit(given, count, seed, changes, parameter_uncertainty), {}
    elif not parameter_uncertainty:
        raise InputError("parameter_uncertainty: is for a fit. Leave it out.")
    if name:
        given = given.assign_attrs(scenario=name)
    if values:
        given = given.assign(as_dataset(values).data_vars)
    is_whole = "fishery_catch" in given and "source_kind" in given
    if is_whole:
        model = with_management(_resampled(with_lengths(given), count), seed, changes)
    else:
        model = _model_of_arrays(given, count, seed, changes)
    from_dataset(model)  # refuses one that cannot be projected
    return _tidied(model)


def _opened(source: Any, name: str | None) -> xr.Dataset:
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        if path.suffix.lower() in R_ENDINGS:
            return read_fl_stock(path, name)
        source = read_report(report) if (report := find_report(path)) else open_result(source)
    if not isinstance(source, Mapping):
        raise InputError(
            f"An operating model cannot be made from a {type(source).__name__}. Give a fit, "
            "labelled arrays or a path."
        )
    given = as_dataset(source)
    kind = given.attrs.get("hakesim_result")
    if kind == "reference_set":
        raise InputError("This is a set of fits. Make an operating model of each of `models(set)`.")
    if kind:
        require_result(given, "fit", "mse", KIND)
    return unpacked(given, name) if kind == "mse" else given


def _resampled(model: xr.Dataset, count: int | None) -> xr.Dataset:
    """More replicates than it has begin again from its first."""
    if count is None:
        return model
    if "replicate" not in model.dims:
        model = model.drop_vars("replicate", errors="ignore").assign_coords(replicate=[0])
    model = model.isel(replicate=np.arange(count) % model.sizes["replicate"])
    return model.assign_coords(replicate=np.arange(count))


def _model_of_arrays(
    given: xr.Dataset, count: int | None, seed: int | None, changes: dict[str, Any]
) -> xr.Dataset:
    given = given.assign_attrs({"scenario": "stock", "data_origin": "simulated"} | given.attrs)
    count = count or given.sizes.get("replicate", _REPLICATES)
    given = with_management(with_structure(_resampled(given, count)), seed, changes)
    seed = management_document(given)["projection"]["seed"]
    model = with_first_year(given, count, seed)
    if "numbers" not in given or (given.numbers.isel(age=0) > 0).any():
        return model
    # Recruits that are zero are still to be drawn.
    om = from_dataset(model, has_recruits=False)
    return with_first_recruits(model, Replicates.without_trial(om, seed, count))


def _tidied(model: xr.Dataset) -> xr.Dataset:
    """With every variable over all its dimensions, described, and in memory of its own."""
    variables = {name: _whole_variable(model, name) for name in SPECS if name in model.data_vars}
    used = dict.fromkeys(str(dim) for each in variables.values() for dim in each.dims)
    labels = {dim: np.ravel(model[dim]) for dim in used if dim not in TWINS}
    labels |= {twin: labels[dim] for twin, dim in TWINS.items() if twin in used}
    start_year = described("start_year", int(model.start_year), "")
    name = name_of(model)
    defaults = {"title": name, "scenario": name, "data_origin": "partly assumed", "notes": ""}
    return xr.Dataset(
        variables,
        coordinates(**labels) | {"start_year": start_year},
        defaults | model.attrs | result_attributes(KIND),
    )


def _whole_variable(model: xr.Dataset, name: str) -> xr.Variable:
    spec = SPECS[name]
    dims = [dim for dim in ("year", "replicate") if dim in model[name].dims] + list(spec.dims)
    units = units_of(spec, spawning_unit(model))
    return variable(dims, laid_out(model, name, spec), units, spec.long_name)
