"""How each procedure did: its statistics, by period, and whether it meets the objectives."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, number_pair
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.mse.evaluation.objectives import chosen_objectives, judged
from hakesim.mse.evaluation.scoring import QUANTILES, first_year, per_replicate, summarise
from hakesim.mse.evaluation.statistics import PerReplicate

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
    objectives: bool | Mapping[str, Mapping[str, Any]] = False,
) -> xr.Dataset:
    """How each procedure did: probabilities, and quantiles over replicates of the rest.

    Each statistic has its Monte Carlo standard error beside it, as ``NAME_mc_error``. Replicates
    in which a procedure failed are left out, counted in `failed_replicates`, and warned of.

    Parameters
    ----------
    runs
        The result of `project`, or a selection from it.
    quantiles
        The levels at which each statistic that is no probability is given.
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
    objectives
        Judge each procedure. ``True`` takes the scenario's objectives. Or a dict of names, each
        with the keys of one, such as ``{"safe": {"statistic": "ices_risk_3", "at_most": 0.05}}``.

    Returns
    -------
    xarray.Dataset
        A variable for each statistic, over `om` (or `trial`), `procedure` and, where they apply,
        `species` and `quantile`. With objectives, also `objective_met` and `objective_value`.
    """
    require_result(runs, "mse")
    runs = runs.assign_attrs(first_year=first_year(runs)) if "year" in runs.dims else runs
    parts = {
        name: per_replicate(runs.sel(year=years) if name else runs, statistics, by_region=by_region)
        for name, years in period_years(runs, periods).items()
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
    found = _by_period(scores, runs, period_years(runs, periods)) if periods else scores[0]
    if objectives is False:
        return found
    verdicts = judged(runs, chosen_objectives(runs, objectives), pooled)
    for reason in filter(None, verdicts.objective_not_judged.values):
        warnings.warn(reason, ResultWarning, stacklevel=2)
    return found.assign(verdicts.data_vars)


def _by_period(scores: list[xr.Dataset], runs: xr.Dataset, spans: dict[str, slice]) -> xr.Dataset:
    ends = np.transpose([runs.year.sel(year=years)[[0, -1]] for years in spans.values()])
    labels = coordinates(period=list(spans)) | {
        f"{end}_year": variable("period", years, "year", f"the period's {end} year")
        for end, years in zip(("first", "last"), ends, strict=True)
    }
    return xr.concat(scores, "period", data_vars="all").assign_coords(labels)


def period_years(
    runs: xr.Dataset, periods: bool | Mapping[str, tuple[int, int]]
) -> dict[str, slice]:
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
