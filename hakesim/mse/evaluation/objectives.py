"""Whether each procedure meets the objectives."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.stores.results import variable
from hakesim.mse.evaluation.regional_statistics import REGIONAL_STATISTICS, has_regional_status
from hakesim.mse.evaluation.scoring import per_replicate, summarise
from hakesim.mse.evaluation.statistics import STATISTICS, Statistic
from hakesim.scenario.schema.objectives import Objective
from hakesim.scenario.schema.validation import parse_section

Objectives = dict[str, Objective]
Scored = tuple[xr.Dataset, Mapping[str, Statistic]]  # what `per_replicate` gives
# ICES's precautionary criterion stands in where a scenario states no objective.
STAND_IN = {"safety": Objective(statistic="ices_risk_3", at_most=0.05, assumed=True)}
_ROUNDING = 1e-9


def chosen_objectives(runs: xr.Dataset, given: bool | Mapping[str, Any] | None) -> Objectives:
    """Those given; or else the scenario's; or else the stand-in."""
    if given is None or given is True:
        stated = json.loads(runs.attrs.get("objectives", "{}"))
        return {name: Objective(**keys) for name, keys in stated.items()} or STAND_IN
    if not given or not isinstance(given, Mapping):
        raise InputError(f"objectives: must be a dict of names and their keys, not {given!r}.")
    found = {}
    for name, keys in given.items():
        if not isinstance(keys, Mapping):
            raise InputError(f"objectives: '{name}' must be a dict with a 'statistic' and a bound.")
        found[str(name)] = own = parse_section(Objective, keys, f"objectives: '{name}'")
        refuse(f"objectives: '{name}'", list(_obstacles(own, runs)))
    return found


def _obstacles(objective: Objective, runs: xr.Dataset) -> Iterator[str]:
    name, years = objective.statistic, runs.year.values
    is_there = STATISTICS[name].needs in runs if name in STATISTICS else has_regional_status(runs)
    if not is_there:
        yield f"these projections have no {name}."
    if objective.years and not years[0] <= objective.years[0] <= objective.years[1] <= years[-1]:
        yield f"its years are not all within those projected, {years[0]}-{years[-1]}."
    for dim, names in objective.chosen.items():
        yield from unknown("it", dim, names, list(np.ravel(runs[dim])) if dim in runs else [])


def judged(
    runs: xr.Dataset, objectives: Objectives, pooled: bool, scored: Scored | None = None
) -> xr.Dataset:
    """Each objective's value and verdict. `scored` saves reading the whole period again."""
    rows = runs.failed.any("replicate").reset_coords(drop=True).compute()
    if "om" in rows.dims or pooled:
        rows = rows & runs.projected.variable
    if pooled:
        trials = list(dict.fromkeys(runs.trial.values))
        parts = [rows.isel(om=runs.trial.values == trial).any("om") for trial in trials]
        rows = xr.concat(parts, "trial").assign_coords(trial=trials)
    blank, found, reasons = xr.full_like(rows, np.nan, float), [], []
    for name, objective in objectives.items():
        reason = next(_obstacles(objective, runs), "")
        value, error = (blank, blank) if reason else _worst(objective, runs, pooled, scored)
        if not reason and value.isnull().all():
            reason = f"its {objective.statistic} is undefined."
        margin = (value - objective.bound) * (1 if objective.at_most is None else -1)
        own = {"value": value, "value_mc_error": error, "met": (margin >= -_ROUNDING) & ~rows}
        found.append({key: each.transpose(*rows.dims).values for key, each in own.items()})
        reasons.append(reason and f"The objective '{name}' cannot be judged: {reason}")
    about = {
        "value": "its statistic, for the species or other part that does worst; in its own units",
        "value_mc_error": "Monte Carlo error",
        "met": "whether it is met, with no failed replicate",
    }
    dims = ["objective", *map(str, rows.dims)]
    table = {
        f"objective_{key}": variable(dims, np.array([own[key] for own in found]), "1", long_name)
        for key, long_name in about.items()
    }
    table["objective_not_judged"] = variable("objective", reasons, "1", "why; empty if it was")
    names = variable("objective", list(objectives), "1", "objective")
    return xr.Dataset(table, {"objective": names, **rows.coords})


def _worst(
    objective: Objective, runs: xr.Dataset, pooled: bool, scored: Scored | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """The value, and its error, of the species, fleet, country or region that does worst."""
    name = objective.statistic
    if scored is None or objective.years:
        own = runs.sel(year=slice(*objective.years)) if objective.years else runs
        scored = per_replicate(own, only=name, by_region=name in REGIONAL_STATISTICS)
    level = 0.5 if objective.quantile is None else objective.quantile
    scores = summarise(scored[0], {name: scored[1][name]}, [level], pooled).isel(quantile=0)
    scores = scores.sel({dim: x for dim, x in objective.chosen.items() if dim in scores.dims})
    value, error = (scores[key].reset_coords(drop=True) for key in (name, f"{name}_mc_error"))
    parts = [dim for dim in value.dims if dim not in ("om", "trial", "procedure")]
    if not parts:
        return value, error
    badness = value * (-1 if objective.at_most is None else 1)
    if parts == ["species"]:  # a species whose value is undefined must not pass unseen
        is_there = runs.unfished_spawning_biomass.notnull().any("replicate")
        is_there = (is_there.any("om") if pooled else is_there).reset_coords(drop=True).compute()
        badness = badness.where(badness.notnull() | ~is_there.sel(species=value.species), np.inf)
    place = badness.fillna(-np.inf).argmax(parts)
    return value.isel(place, drop=True).drop_vars(parts), error.isel(place).drop_vars(parts)
