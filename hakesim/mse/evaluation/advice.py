"""A procedure in use: its advice from the real data, and a check for exceptional circumstances."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, refuse, unknown
from hakesim.estimation.assessment import build_assessment, restore
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.mse.building import chosen_procedures
from hakesim.mse.conditioning.history import read_history, stated_values
from hakesim.mse.evaluation.performance import replicate_weights
from hakesim.mse.operating_model.historical_data import HistoricalData
from hakesim.mse.procedures.calling import decide_for
from hakesim.mse.procedures.decision import (
    CLOSURE_DIMS,
    CONTROL_DIMS,
    CONTROLS,
    NO_TAC,
    Procedure,
    describe,
    labelled,
    needs_of,
    parts_of,
)
from hakesim.mse.procedures.manager_data import RECORDS
from hakesim.mse.procedures.wrappers import WithInterval
from hakesim.scenario.inputs import ScenarioInputs, data_origin
from hakesim.scenario.loading import AnyScenario, load_inputs
from hakesim.scenario.schema.management import BASE_TRIAL

_MONITORED = ("cpue", "survey_biomass", "indices")


def advise(
    data: AnyScenario, procedure: str | Procedure, *, last_tac: float | None = None
) -> xr.Dataset:
    """The `tac` that a procedure sets for the year after the data, with its `working`.

    The procedure sees what it would in a projection: the lags withhold the newest years.

    Parameters
    ----------
    data
        A scenario or a fit. No fitting is done, except by an `assessment_rule`.
    procedure
        The name of one of its procedures, or a function.
    last_tac
        The TAC in force, in kt, to which limits on change apply. The default is that in
        ``projection.past_tacs``, or else the last year's catch.

    Returns
    -------
    xarray.Dataset
        `tac` in kt, split as the procedure splits it, and `working` over `step`. Any effort, size
        limits and closures are further variables. The attribute `bound_by` names any control that
        set the TAC in place of the rule.
    """
    year = load_inputs(data).settings.model.last_year
    changes = None if last_tac is None else {"projection.past_tacs": {str(year): last_tac}}
    history, scenario = _history_of(data, changes)
    stated = scenario.settings.procedures
    (chosen,) = chosen_procedures({"advice": procedure}, scenario.name, stated).values()
    if any(isinstance(p, WithInterval) and not p.interval.first_year for p in parts_of(chosen)):
        raise InputError("The procedure's interval needs its first_year, to tell if a TAC is due.")
    known = history.known(range(1), 0)
    needs_of(chosen, known)
    decision, failures = decide_for(chosen, known, np.ones(1, dtype=bool))
    if failures:
        raise InputError(f"No TAC for {known.year}: the procedure {failures[0]}.")
    basis = "as stated" if year in history.management.projection.past_tacs else "its catch"
    steps = _figures({f"TAC of {year} ({basis})": known.last_tac, **decision.working})
    if lacking := [step for step, value in steps.items() if np.isnan(value)]:
        message = f"The procedure had no recent data for: {'; '.join(lacking)}."
        warnings.warn(message, ResultWarning, stacklevel=2)
    pieces = [piece for piece, binds in decision.bound.items() if binds[0]]
    if held := {"no_data", "failed_fit"} & set(pieces):
        message = (
            f"The procedure could not work out a TAC ({held.pop()}), so it keeps the last one."
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    seen = known.dataset()
    tac = decision.labelled_tac(seen).isel(replicate=0, drop=True)
    advice = xr.Dataset(
        {
            "tac": tac.assign_attrs(units="kt", long_name=f"TAC for {known.year}"),
            "working": variable("step", list(steps.values()), "1", "the figures behind it"),
        },
        coordinates(step=list(steps)),
        {"year": known.year, "procedure": describe(chosen), "bound_by": ", ".join(pieces)}
        | {"data_origin": data_origin(scenario)}
        | {"data_used": ", ".join(_last_years(seen))},
    )
    if NO_TAC in decision.controls:
        advice["tac"] = advice.tac.where(advice.tac > 0)
    for name in (name for name in CONTROLS if name in decision.controls):
        values = labelled(decision.controls[name], CONTROL_DIMS, seen).isel(replicate=0, drop=True)
        units = "cm" if "length" in name else "1/year" if name == "fishing_mortality" else "1"
        advice[name] = values.assign_attrs(units=units, long_name=name.replace("_", " "))
    if decision.closed is not None:
        closed = labelled(decision.closed, CLOSURE_DIMS, seen).isel(replicate=0, drop=True)
        advice["closed"] = closed.assign_attrs(units="1", long_name="closed to fishing")
    return advice


def _figures(working: dict[str, Any]) -> dict[str, float]:
    """One number for each step. A labelled array gives a step for each of its values."""
    found: dict[str, float] = {}
    for step, value in working.items():
        if isinstance(value, xr.DataArray) and value.size > 1:
            parts = value.squeeze(drop=True).to_series().items()
            found |= {f"{step}, {label}": float(each) for label, each in parts}
        elif np.size(value) == 1 and np.asarray(value).dtype.kind in "fiub":
            found[step] = float(np.asarray(value).item())
        else:
            raise InputError(f"working: '{step}' must be a number or a DataArray of them.")
    return found


def _last_years(seen: xr.Dataset) -> Iterator[str]:
    for name in (name for name in ("catch", *_MONITORED) if name in seen):
        if (years := seen[name].dropna("year", how="all").year).size:
            yield f"{name} to {int(years[-1])}"


def monitor(
    runs: xr.Dataset, data: AnyScenario, procedure: str, *, level: float = 0.95
) -> xr.Dataset:
    """New CPUE and surveys beside the envelopes that were projected for the procedure in force.

    Parameters
    ----------
    runs
        The projections on which it was adopted. Their models are pooled, without the trials.
    data
        The scenario with its later years of data. CPUE that has been standardised anew is
        rescaled to the old series, by the geometric mean over the years that they share.
    procedure
        Its name in `runs`.
    level
        The share of the projected values that an envelope holds.

    Returns
    -------
    xarray.Dataset
        Over `series` and `year`: `observed`, `lower`, `median`, `upper`, the observation's
        `percentile`, and whether it is `outside`. One that is draws a warning.
    """
    require_result(runs, "mse")
    if not {"om", "procedure", "replicate", "year"} <= {*runs.dims}:
        raise InputError("runs: needs all its dimensions. Select with lists.")
    refuse(
        "monitor", list(unknown("procedure", "procedure", [procedure], list(runs.procedure.values)))
    )
    if not 0 < level < 1:
        raise InputError(f"level: must be between 0 and 1, not {level}.")
    own = runs.sel(procedure=procedure).isel(om=(runs.trial == BASE_TRIAL).values)
    own = own.isel(om=~own.failed.all("replicate").values)
    if not own.sizes["om"]:
        raise InputError(f"runs: has no replicate of '{procedure}' that ran, outside the trials.")
    now, scenario = _history_of(data, needs_catches=False)
    before = load_inputs(own.isel(om=0))
    assessment, graph = build_assessment(before)
    old = _records(read_history(before, assessment, graph, assessment.start).history)
    new, rows, scales = _records(now), {}, {}
    for name in (name for name in _MONITORED if name in new and name in own):
        dims = RECORDS[name][0]
        observed, projected = xr.align(new[name], own[name], join="inner", exclude=["year"])
        for at in np.ndindex(*(observed.sizes[dim] for dim in dims)):
            series = observed.isel(dict(zip(dims, at, strict=True)))
            labels = {dim: series[dim].item() for dim in dims}
            draws = projected.sel(labels).transpose("year", "om", "replicate").values
            if series.reindex(year=runs.year).notnull().any() and not np.isnan(draws).all():
                label = " ".join([name, *labels.values()])
                ratios = np.log((old[name].sel(labels) / series).dropna("year").values)
                index = scenario.settings.indices.get(labels.get("index_name", ""))
                is_cpue = name == "cpue" or bool(index and index.fleet)
                scales[label] = float(np.exp(ratios.mean())) if is_cpue and len(ratios) else 1.0
                values = series.reindex(year=runs.year).values * scales[label]
                rows[label] = [
                    _in_envelope(*each, own.weight.values, level)
                    for each in zip(values, draws, strict=True)
                ]
    if not rows:
        raise InputError(
            f"{scenario.name}: has no projected CPUE or survey from {int(runs.year[0])} on. Add "
            "the new rows, and raise model.last_year."
        )
    names = ["observed", "lower", "median", "upper", "percentile"]
    table = np.moveaxis(np.array(list(rows.values())), -1, 0)
    found = xr.Dataset(
        {n: variable("series year", each, "1", n) for n, each in zip(names, table, strict=True)},
        coordinates(series=list(rows), year=runs.year.values),
        {"procedure": procedure, "level": level, "data_origin": data_origin(scenario)},
    )
    outside = (found.observed < found.lower) | (found.observed > found.upper)
    found["outside"] = variable("series year", outside, "1", "whether it is outside the envelope")
    found["scale"] = variable("series", list(scales.values()), "1", "factor applied to new values")
    if count := int(outside.sum()):
        total = int(found.observed.count())
        message = (
            f"{count} of {total} new observations lie outside the {level:.0%} envelopes. By "
            f"chance, about {total * (1 - level):.1f} would."
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    return found


def _history_of(
    data: AnyScenario, changes: dict[str, Any] | None = None, needs_catches: bool = True
) -> tuple[HistoricalData, ScenarioInputs]:
    scenario = load_inputs(data, changes=changes)
    assessment, graph = build_assessment(scenario)
    is_fit = isinstance(data, xr.Dataset) and data.attrs.get("hakesim_result") == "fit"
    point = restore(data).point if is_fit else assessment.start  # type: ignore[arg-type]
    nodes = assessment.indices.gear_ratio
    ratios, moved = (stated_values(assessment, graph, point + shift)[nodes] for shift in (0, 0.01))
    if not is_fit and (ratios != moved).any():
        raise InputError(
            f"{scenario.name}: estimates a gear's ratio or a change of q without a prior, so its "
            "indices cannot be converted without the estimate. Give its fit instead."
        )
    if needs_catches and not is_fit and not assessment.model.removals.are_masses:
        raise InputError(
            f"{scenario.name}: has catches that are pooled or in numbers, which a procedure sees "
            "as each species' mass. Give its fit instead."
        )
    return read_history(scenario, assessment, graph, point).history, scenario


def _records(history: HistoricalData) -> xr.Dataset:
    variables = {
        name: (("year", *RECORDS[name][0]), history.records[name])
        for name in _MONITORED
        if name in history.records
    }
    labels = {dim: history.labels[dim] for dims, _ in variables.values() for dim in dims[1:]}
    return xr.Dataset(
        variables, labels | {"year": np.arange(history.first_year, history.design.start_year)}
    )


def _in_envelope(value: float, draws: np.ndarray, weights: np.ndarray, level: float) -> list[float]:
    """The value; the lower end, median and upper end of the draws; and its percentile in them."""
    is_there = ~np.isnan(draws)
    if not is_there.any():
        return [value, *[np.nan] * 4]
    shares = replicate_weights(draws, weights)
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2]
    draws = draws[is_there]
    shares = shares[is_there]
    limits = np.quantile(draws, levels, weights=shares, method="inverted_cdf")
    percentile = np.nan if np.isnan(value) else 100 * np.average(draws < value, weights=shares)
    return [value, *limits, percentile]
