"""New data beside the envelopes that were projected: a check for exceptional circumstances."""

import warnings

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, refuse, unknown
from hakesim.estimation.assessment import build_assessment
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.mse.conditioning.history import read_history
from hakesim.mse.evaluation.advice import INDEX_RECORDS, history_of
from hakesim.mse.evaluation.weighted import replicate_weights
from hakesim.mse.operating_model.historical_data import HistoricalData
from hakesim.mse.procedures.manager_data import RECORDS
from hakesim.scenario.inputs import data_origin
from hakesim.scenario.loading import AnyScenario, load_inputs
from hakesim.scenario.schema.management import BASE_TRIAL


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
    now, scenario = history_of(data, needs_catches=False)
    before = load_inputs(own.isel(om=0))
    assessment, graph = build_assessment(before)
    old = _records(read_history(before, assessment, graph, assessment.start).history)
    new, rows, scales = _records(now), {}, {}
    for name in (name for name in INDEX_RECORDS if name in new and name in own):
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


def _records(history: HistoricalData) -> xr.Dataset:
    variables = {
        name: (("year", *RECORDS[name][0]), history.records[name])
        for name in INDEX_RECORDS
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
