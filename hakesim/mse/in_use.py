"""A procedure in use: its advice from the real data, and a check for exceptional circumstances."""

import warnings
from dataclasses import replace
from os import PathLike

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, refuse, unknown
from hakesim.estimation.assessment import build_assessment, restore
from hakesim.io.results import coordinates, require_result, variable
from hakesim.mse.decision import CLOSURE_DIMS, TAC_DIMS, Procedure, decide_for, describe, labelled
from hakesim.mse.known import RECORDS
from hakesim.mse.procedures.building import chosen_procedures
from hakesim.mse.records import Office
from hakesim.scenario.management import BASE_TRIAL
from hakesim.scenario.scenario import Scenario, data_origin, load_scenario

Source = Scenario | xr.Dataset | str | PathLike[str]
_MONITORED = ("cpue", "survey_biomass")


def advise(
    data: Source, procedure: str | Procedure, *, last_tac: float | None = None
) -> xr.Dataset:
    """The `tac` that a procedure sets for the year after the data, with its `working`.

    The procedure sees what it would in a projection: the lags withhold the newest years.

    Parameters
    ----------
    data
        A scenario or a fit. No fitting is done.
    procedure
        The name of one of its procedures, or a function.
    last_tac
        The TAC in force, in kt, to which limits on change apply. The default is
        ``projection.last_tac``, or else the last year's catch.
    """
    changes = None if last_tac is None else {"projection.last_tac": last_tac}
    office, scenario = _office(data, changes)
    (chosen,) = chosen_procedures({"advice": procedure}, scenario).values()  # type: ignore[dict-item]
    known = office.known(range(1), 0)
    known = replace(
        known, attrs={k: v for k, v in known.attrs.items() if k != "first_managed_year"}
    )
    decision, failures = decide_for(chosen, known, np.ones(1, dtype=bool))
    if failures:
        raise InputError(f"No TAC for {known.year}: the procedure {failures[0]}.")
    basis = "its catch" if office.projection.last_tac is None else "as stated"
    steps = {f"TAC of {known.year - 1} ({basis})": known.last_tac, **decision.working}
    pieces = [piece for piece, binds in decision.bound.items() if binds[0]]
    if held := {"no_data", "failed_fit"} & set(pieces):
        message = (
            f"The procedure could not work out a TAC ({held.pop()}), so it keeps the last one."
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    seen = known.dataset()
    tac = labelled(decision.tac, TAC_DIMS, seen).isel(replicate=0, drop=True)
    values = [float(np.asarray(value).item()) for value in steps.values()]
    advice = xr.Dataset(
        {
            "tac": tac.assign_attrs(units="kt", long_name=f"TAC for {known.year}"),
            "working": variable("step", values, "1", "the figures behind it"),
        },
        coordinates(step=list(steps)),
        {"year": known.year, "procedure": describe(chosen), "bound_by": ", ".join(pieces)}
        | {"data_origin": data_origin(scenario)}
        | {"data_used": ", ".join(f"{n} to {known.latest(n)}" for n in ("catch", *_MONITORED))},
    )
    if decision.closed is not None:
        closed = labelled(decision.closed, CLOSURE_DIMS, seen).isel(replicate=0, drop=True)
        advice["closed"] = closed.assign_attrs(units="1", long_name="closed to fishing")
    return advice


def monitor(runs: xr.Dataset, data: Source, procedure: str, *, level: float = 0.95) -> xr.Dataset:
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
        The envelope's probability.

    Returns
    -------
    xarray.Dataset
        Over `series` and `year`: `observed`, `lower`, `median`, `upper`, the observation's
        `percentile`, and whether it is `outside`. One that is draws a warning.
    """
    require_result(runs, "mse")
    refuse(
        "monitor", list(unknown("procedure", "procedure", [procedure], list(runs.procedure.values)))
    )
    if not 0 < level < 1:
        raise InputError(f"level: must be between 0 and 1, not {level}.")
    own = runs.sel(procedure=procedure).isel(om=(runs.trial == BASE_TRIAL).values)
    own = own.isel(om=~own.failed.all("replicate").values)
    now, scenario = _office(data)
    old = _records(_office(load_scenario(own.isel(om=0)))[0])
    new, rows, scales = _records(now), {}, {}
    for name in _MONITORED:
        dims = RECORDS[name][0]
        observed, projected = xr.align(new[name], own[name], join="inner", exclude=["year"])
        for at in np.ndindex(*(observed.sizes[dim] for dim in dims)):
            series = observed.isel(dict(zip(dims, at, strict=True)))
            labels = {dim: series[dim].item() for dim in dims}
            draws = projected.sel(labels).transpose("year", "om", "replicate").values
            if series.reindex(year=runs.year).notnull().any() and not np.isnan(draws).all():
                label = " ".join([name, *labels.values()])
                ratios = np.log((old[name].sel(labels) / series).dropna("year").values)
                scales[label] = (
                    float(np.exp(ratios.mean())) if name == "cpue" and len(ratios) else 1.0
                )
                values = series.reindex(year=runs.year).values * scales[label]
                rows[label] = [
                    _placed(*each, own.weight.values, level)
                    for each in zip(values, draws, strict=True)
                ]
    if not rows:
        raise InputError(
            f"{scenario.name}: has no projected CPUE or survey from {int(runs.year[0])} on."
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


def _office(data: Source, changes: dict[str, float] | None = None) -> tuple[Office, Scenario]:
    scenario = load_scenario(data, changes=changes)
    assessment, graph = build_assessment(scenario)
    is_fit = isinstance(data, xr.Dataset) and data.attrs.get("hakesim_result") == "fit"
    point = restore(data).point if is_fit else assessment.start  # type: ignore[arg-type]
    return Office(scenario, assessment, graph, point), scenario


def _records(office: Office) -> xr.Dataset:
    variables = {name: (("year", *RECORDS[name][0]), office.history[name]) for name in _MONITORED}
    labels = {dim: office.labels[dim] for dim in ("species", "fleet", "survey")}
    return xr.Dataset(variables, labels | {"year": np.array(office.settings.model.years)})


def _placed(value: float, draws: np.ndarray, weights: np.ndarray, level: float) -> list[float]:
    is_there = ~np.isnan(draws)
    if not is_there.any():
        return [value, *[np.nan] * 4]
    shares = np.broadcast_to((weights / np.maximum(is_there.sum(1), 1))[:, None], draws.shape)
    levels, draws, shares = (
        [(1 - level) / 2, 0.5, (1 + level) / 2],
        draws[is_there],
        shares[is_there],
    )
    limits = np.quantile(draws, levels, weights=shares, method="inverted_cdf")
    return [value, *limits, 100 * np.average(draws < value, weights=shares) + 0 * value]
