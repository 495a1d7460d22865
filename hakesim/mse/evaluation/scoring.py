"""Statistics for each replicate, and their summaries over replicates and models."""

import tomllib
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.mse.evaluation.regional_statistics import REGIONAL_STATISTICS, require_regions
from hakesim.mse.evaluation.statistics import STATISTICS, PerReplicate, Statistic
from hakesim.mse.evaluation.weighted import mean_and_error, quantiles_and_errors
from hakesim.scenario.files import SCENARIO_FILE

QUANTILES = (0.05, 0.5, 0.95)
_AFFECTED = "affected_year"
_PASSED_ON = ("data_origin", "limit_fraction", "limit_of", "labels")


def first_year(runs: xr.Dataset) -> int:
    """That of the whole projection. An earlier version's result has it in its scenarios alone."""
    if "first_year" in runs.attrs:
        return int(runs.attrs["first_year"])
    if "inputs" not in runs or "lead_years" not in runs:
        return int(runs.year[0])
    texts, leads = np.ravel(runs.inputs.sel(input_file=SCENARIO_FILE)), np.ravel(runs.lead_years)
    starts = (
        tomllib.loads(x)["model"]["last_year"] + 1 + lead
        for x, lead in zip(texts, leads, strict=True)
        if x
    )
    return int(max(starts, default=runs.year[0]))


def per_replicate(
    runs: xr.Dataset,
    added: Mapping[str, PerReplicate] | None = None,
    only: str | Collection[str] = (),
    by_region: bool = False,
) -> tuple[xr.Dataset, dict[str, Statistic]]:
    """Every statistic's values, read in one pass, and the statistics."""
    require_result(runs, "mse")
    if "replicate" not in runs.dims or "year" not in runs.dims:
        raise InputError("runs: needs its dimensions `replicate` and `year`. Select with lists.")
    if by_region:
        require_regions(runs)
    runs = runs.assign_attrs(first_year=first_year(runs))
    known = STATISTICS | (REGIONAL_STATISTICS if by_region else {})
    only = [only] if isinstance(only, str) else only
    used = {n: s for n, s in known.items() if n in only or (not only and s.needs in runs)}
    for name in (name for name in used if "spawning_biomass" in name):
        used[name] = used[name]._replace(units=runs.spawning_biomass.attrs.get("units", "kt"))
    values = {name: statistic.per_replicate(runs) for name, statistic in used.items()}
    for name, function in (added or {}).items():
        if name in runs.coords or name.startswith("failed"):
            raise InputError(f"statistics: the name '{name}' is taken. Choose another.")
        found = values[name] = function(runs)
        if not isinstance(found, xr.DataArray) or "replicate" not in found.dims:
            raise InputError(f"statistics: '{name}' must return a DataArray over `replicate`.")
        about = (function.__doc__ or name).strip().partition("\n")[0]
        is_event = found.dtype == bool
        units = "1" if is_event else found.attrs.get("units", "1")
        used[name] = Statistic(about, units, function, "mean" if is_event else "quantiles")
    labels = {name: v.variable for name, v in runs.coords.items() if name != "year"}
    for name in (name for name in used if used[name].summary == "highest_mean"):
        values[name] = values[name].drop_vars("year").rename(year=_AFFECTED)
    kept = {n: v.where(~runs.failed).reset_coords(drop=True) for n, v in values.items()}
    each = xr.Dataset(kept | {"failed": runs.failed & runs.projected}, attrs=runs.attrs).compute()
    return each.assign_coords({n: v for n, v in labels.items() if {*v.dims} <= {*each.dims}}), used


def summarise(
    each: xr.Dataset,
    used: Mapping[str, Statistic],
    quantiles: Sequence[float] = QUANTILES,
    pooled: bool = False,
    relative_to: str | None = None,
) -> xr.Dataset:
    if not len(quantiles) or not all(0 <= level <= 1 for level in quantiles):
        raise InputError(f"quantiles: must be between 0 and 1, not {list(quantiles)}.")
    if relative_to is not None:
        names = each.procedure.values if "procedure" in each.dims else []
        refuse("relative_to", list(unknown("name", "procedure", [relative_to], list(names))))
        used = {
            name: statistic._replace(
                long_name=f"{statistic.long_name}, less that under {relative_to}"
            )
            for name, statistic in used.items()
        }
    if not pooled:
        return _summed_up(each, used, quantiles, None, relative_to)
    if "om" not in each.dims:
        raise InputError("runs: needs its dimension `om` to be pooled. Select with a list.")
    trials = list(dict.fromkeys(each.trial.values))
    groups = (each.isel(om=each.trial.values == trial) for trial in trials)
    parts = [
        _summed_up(group, used, quantiles, group.weight.values, relative_to) for group in groups
    ]
    return xr.concat(parts, "trial", data_vars="all").assign_coords(coordinates(trial=trials))


def _summed_up(
    each: xr.Dataset,
    used: Mapping[str, Statistic],
    levels: Sequence[float],
    weights: np.ndarray | None,
    relative_to: str | None,
) -> xr.Dataset:
    over = ["replicate"] if weights is None else ["om", "replicate"]
    failed = each.failed.sum(over)
    table = {"failed_replicates": variable(failed.dims, failed, "1", "replicates that failed")}
    for name, statistic in used.items():
        values = each[name]
        if statistic.summary == "highest_mean":
            values = _in_the_worst_year(values, weights)
        if relative_to is not None:
            values = values - values.sel(procedure=relative_to, drop=True)
        values = values.transpose(..., *over)
        dims, shape = list(values.dims[: -len(over)]), values.shape[: -len(over)]
        samples = values.values.reshape(
            int(np.prod(shape)), 1 if weights is None else len(weights), -1
        )
        shares = np.ones(1) if weights is None else weights
        if statistic.summary != "quantiles":
            found = np.array([mean_and_error(sample, shares) for sample in samples])
        else:
            found = np.array(
                [quantiles_and_errors(sample, shares, np.array(levels)) for sample in samples]
            )
            dims, shape = [*dims, "quantile"], (*shape, len(levels))
        units, about = statistic.units, statistic.long_name
        table[name] = variable(dims, found[:, 0].reshape(shape), units, about)
        table[f"{name}_mc_error"] = variable(
            dims, found[:, 1].reshape(shape), units, "Monte Carlo error"
        )
    attrs = {key: each.attrs[key] for key in _PASSED_ON if key in each.attrs}
    return xr.Dataset(
        table, {**each.drop_dims(over).coords, **coordinates(quantile=list(levels))}, attrs
    )


def _in_the_worst_year(by_year: xr.DataArray, weights: np.ndarray | None) -> xr.DataArray:
    count = by_year.count("replicate")
    means = by_year.sum("replicate") / count.clip(1)
    means = means if weights is None else (means * xr.DataArray(weights, dims="om")).sum("om")
    return by_year.isel({_AFFECTED: means.argmax(_AFFECTED)})
