"""A procedure in use: its advice from the real data."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning
from hakesim.estimation.assessment import build_assessment, restore
from hakesim.io.stores.results import coordinates, variable
from hakesim.mse.building import chosen_procedures
from hakesim.mse.conditioning.history import read_history, stated_values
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
from hakesim.mse.procedures.wrappers import WithInterval
from hakesim.scenario.inputs import ScenarioInputs, data_origin
from hakesim.scenario.loading import AnyScenario, load_inputs

INDEX_RECORDS = ("cpue", "survey_biomass", "indices")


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
    history, scenario = history_of(data, changes)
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
    for name in (name for name in ("catch", *INDEX_RECORDS) if name in seen):
        if (years := seen[name].dropna("year", how="all").year).size:
            yield f"{name} to {int(years[-1])}"


def history_of(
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
