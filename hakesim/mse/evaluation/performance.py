"""Performance statistics summed up over replicates and models, with their Monte Carlo errors."""

import tomllib
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, number_pair, refuse, unknown
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.mse.evaluation.regional_statistics import REGIONAL_STATISTICS, require_regions
from hakesim.mse.evaluation.statistics import STATISTICS, PerReplicate, Statistic
from hakesim.scenario.files import SCENARIO_FILE

QUANTILES = (0.05, 0.5, 0.95)
_AFFECTED = "affected_year"
_PERIODS = {"short": (0, 4), "medium": (5, 9), "long": (10, np.inf)}  # years after the first


def performance(
    runs: xr.Dataset,
    quantiles: Sequence[float] = QUANTILES,
    *,
    statistics: Mapping[str, PerReplicate] | None = None,
    pooled: bool = False,
    relative_to: str | None = None,
    by_region: bool = False,
    periods: bool | Mapping[str, tuple[int, int]] = False,
) -> xr.Dataset:
    """How each procedure did: probabilities, and quantiles over replicates of the rest.

    Each statistic has its Monte Carlo standard error beside it, as ``NAME_mc_error``. Replicates
    in which a procedure failed are left out, counted in `failed_replicates`, and warned of.

    Parameters
    ----------
    runs
        The result of `project`, or a selection from it.
    quantiles
        Their levels.
    statistics
        More statistics by name: functions of `runs` that leave a value for each replicate. One
        that gives booleans is summed up as a probability.
    pooled
        Mix the models by their weights. The dimension `om` gives way to `trial`.
    relative_to
        A procedure whose value in the same replicate is first subtracted from the others'.
    by_region
        Add the statistics of each region, whose names start with ``regional_``. A region is
        measured against its own part of K and of B_MSY.
    periods
        Give every statistic by `period`. ``True`` is short (the first five years), medium (the next
        five) and long (the rest). Or a dict of names, each with its first and last year.
    """
    require_result(runs, "mse")
    runs = runs.assign_attrs(first_year=first_year(runs)) if "year" in runs.dims else runs
    parts = {
        name: per_replicate(runs.sel(year=years) if name else runs, statistics, by_region=by_region)
        for name, years in _periods(runs, periods).items()
    }
    each = list(parts.values())[-1][0]
    for count, what in (
        (each.failed, "failed replicate(s)"),
        (~each.projected, "unusable model(s)"),
    ):
        if count.any():
            message = f"{int(count.sum())} {what} are left out; see `runs.failure`."
            warnings.warn(message, ResultWarning, stacklevel=2)
    if lacking := int(
        (runs.spawning_biomass_msy.isnull() & (runs.unfished_spawning_biomass > 0)).sum()
    ):
        message = (
            f"B_MSY is undefined for a species in {lacking} replicate(s), which statistics that "
            "need it leave out. It is never caught or sustains no catch, or no maximum was found."
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    scores = [summarise(*part, quantiles, pooled, relative_to) for part in parts.values()]
    if not periods:
        return scores[0]
    ends = np.transpose(
        [runs.year.sel(year=years)[[0, -1]] for years in _periods(runs, periods).values()]
    )
    labels = coordinates(period=list(parts)) | {
        f"{end}_year": variable("period", years, "year", f"the period's {end} year")
        for end, years in zip(("first", "last"), ends, strict=True)
    }
    return xr.concat(scores, "period", data_vars="all").assign_coords(labels)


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


def _periods(runs: xr.Dataset, periods: bool | Mapping[str, tuple[int, int]]) -> dict[str, slice]:
    if not periods:
        return {"": slice(None)}
    if "year" not in runs.dims:
        raise InputError("runs: needs its dimension `year`. Select with a list.")
    years, first = runs.year.values, runs.attrs["first_year"]
    if periods is True:
        spans = {name: (first + a, first + b) for name, (a, b) in _PERIODS.items()}
        return {n: slice(*x) for n, x in spans.items() if ((years >= x[0]) & (years <= x[1])).any()}
    if not isinstance(periods, Mapping):
        raise InputError(f"periods: must be True, or a dict of names and years, not {periods!r}.")
    found = {str(name): number_pair(f"periods: {name}", span) for name, span in periods.items()}
    for name, (low, high) in found.items():
        if not name or not years[0] <= low <= high <= years[-1]:
            raise InputError(
                f"periods: '{name}' must name years within {years[0]}-{years[-1]}, in order."
            )
    return {name: slice(*span) for name, span in found.items()}


def per_replicate(
    runs: xr.Dataset,
    added: Mapping[str, PerReplicate] | None = None,
    only: str | None = None,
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
    used = {n: s for n, s in known.items() if n == only or (not only and s.needs in runs)}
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
            found = np.array([_mean(sample, shares) for sample in samples])
        else:
            found = np.array([_quantiles(sample, shares, np.array(levels)) for sample in samples])
            dims, shape = [*dims, "quantile"], (*shape, len(levels))
        units, about = statistic.units, statistic.long_name
        table[name] = variable(dims, found[:, 0].reshape(shape), units, about)
        table[f"{name}_mc_error"] = variable(
            dims, found[:, 1].reshape(shape), units, "Monte Carlo error"
        )
    attrs = {key: each.attrs[key] for key in ("data_origin", "limit_fraction", "limit_of")}
    return xr.Dataset(
        table, {**each.drop_dims(over).coords, **coordinates(quantile=list(levels))}, attrs
    )


def _in_the_worst_year(by_year: xr.DataArray, weights: np.ndarray | None) -> xr.DataArray:
    count = by_year.count("replicate")
    means = by_year.sum("replicate") / count.clip(1)
    means = means if weights is None else (means * xr.DataArray(weights, dims="om")).sum("om")
    return by_year.isel({_AFFECTED: means.argmax(_AFFECTED)})


def replicate_weights(sample: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each model's weight, spread over its replicates (om, replicate) that have a value."""
    is_there = ~np.isnan(sample)
    spread = is_there * (weights / np.maximum(is_there.sum(1), 1))[:, None]
    return np.asarray(spread / spread.sum())


def _error_of_mean(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The models share each replicate's random numbers, so a replicate is the independent unit."""
    units = int(weights.any(0).sum())
    squares = ((deviations * weights).sum(-2) ** 2).sum(-1)
    return np.asarray(np.sqrt(squares * units / (units - 1)) if units > 1 else np.nan * squares)


def _mean(sample: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    if np.isnan(sample).all():
        return np.nan, np.nan
    spread, values = replicate_weights(sample, weights), np.nan_to_num(sample)
    mean = float((spread * values).sum() / spread.sum())
    # An event that no replicate met may still have a probability of about 1/n.
    return mean, float(
        np.maximum(_error_of_mean(values - mean, spread), 1 / (spread.any(0).sum() + 1))
    )


def _quantiles(sample: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Hazen's quantiles, and their errors by Woodruff's method."""
    if np.isnan(sample).all():
        return np.full((2, len(levels)), np.nan)
    spread = replicate_weights(sample, weights)
    order = np.argsort(sample[spread > 0])
    values, masses = sample[spread > 0][order], spread[spread > 0][order]
    below = np.cumsum(masses) - masses / 2
    found = np.interp(levels, below, values)
    is_below = sample <= found[:, None, None]
    margin = 1.96 * _error_of_mean(
        is_below - (is_below * spread).sum((1, 2), keepdims=True), spread
    )
    low, high = (np.interp(levels + sign * margin, below, values) for sign in (-1, 1))
    return np.array([found, (high - low) / (2 * 1.96)])
