"""Make an operating model from a fit, from arrays, or from another program's results."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, refuse, whole_number
from hakesim.estimation.verdicts.checks import verdicts
from hakesim.estimation.verdicts.status import WARN
from hakesim.importers.flr import R_ENDINGS, read_fl_stock
from hakesim.importers.ss3.report.stock import find_report, read_report
from hakesim.io.stores.results import coordinates, open_result, require_result, result_attributes
from hakesim.mse.conditioning.fits import condition
from hakesim.mse.datasets.first_year import with_first_year
from hakesim.mse.datasets.labelling import (
    FAILED_FIT,
    KIND,
    SETTLED,
    SPECS,
    described,
    has_passed,
    labelled_model,
    management_document,
    management_text,
    name_of,
    spawning_unit,
    state_arrays,
    with_arrays,
)
from hakesim.mse.datasets.own_arrays import as_dataset, assumed, with_lengths, with_structure
from hakesim.mse.datasets.packing import unpacked
from hakesim.mse.datasets.reading import from_dataset, laid_out
from hakesim.mse.loop.projection_period import ProjectionPeriod
from hakesim.mse.loop.replicates import Replicates
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws
from hakesim.scenario.files import apply_changes
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.schema.management import Management, Trial
from hakesim.scenario.schema.validation import parse_section
from hakesim.scenario.writing import toml_text

_ASSUMED_PROJECTION: dict[str, Any] = {
    "lags": {"catch": 1, "cpue": 1, "survey": 1},
    "limit": {"fraction": 0.2, "of": "unfished_spawning_biomass"},
}
_ASSUMED_IN_WORDS = "data a year old, and a limit of 0.2 K"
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
        The defaults are the source's own, or else 1,000 and 1. The seed draws the replicates, and
        is the default for their futures.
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
        `numbers` at the start of `start_year`, and rates such as `natural_mortality`, `selectivity`
        and `movement`. Any rate may be given a `year` or a `replicate` dimension.
    """
    count = replicates if replicates is None else whole_number("replicates", replicates, 1)
    limits.within("replicates", count or 0, limits.REPLICATES, "replicates", "Make fewer.")
    seed = seed if seed is None else whole_number("seed", seed, 0)
    given, changes = _opened(source, name), _with_whole_limit(changes or {})
    if given.attrs.get("hakesim_result") == "fit":
        given, changes = _of_fit(given, count, seed, changes, parameter_uncertainty), {}
    elif not parameter_uncertainty:
        raise InputError("parameter_uncertainty: is for a fit. Leave it out.")
    given = given.assign_attrs(scenario=name) if name else given
    if values:
        added = as_dataset(values)
        given = given.assign(added.data_vars)
    if "fishery_catch" in given and "source_kind" in given:
        model = _with_management(_resampled(with_lengths(given), count), seed, changes)
    else:
        model = _of_arrays(given, count, seed, changes)
    from_dataset(model)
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


def _with_whole_limit(changes: Mapping[str, Any]) -> dict[str, Any]:
    """A limit that is given as a table takes the place of the old one."""
    for key in changes:
        if key != "remove" and key.partition(".")[0] not in Management.model_fields:
            raise InputError(
                f"changes: '{key}' is not of management ({', '.join(Management.model_fields)}). "
                "Edit the Dataset's variables, or refit."
            )
    if "projection.limit" not in changes:
        return dict(changes)
    return {**changes, "remove": [*changes.get("remove", []), "projection.limit"]}


def _of_fit(
    fit: xr.Dataset,
    count: int | None,
    seed: int | None,
    changes: dict[str, Any],
    is_uncertain: bool,
) -> xr.Dataset:
    scenario = load_inputs(fit)
    settings, steps = scenario.settings, [changes]
    if not settings.projection:
        going_on = [n for n, x in settings.indices.items() if x.measures != "fishing_mortality"]
        own = {
            "allocation_years": 3,
            "species_split": "fished_ratio",
            "cpue_autocorrelation": False,
        }
        own |= {"surveys": list(settings.surveys), "indices": going_on}
        steps.insert(0, {"projection": _ASSUMED_PROJECTION | own})
    steps = [
        {f"model.{k}" if k.startswith("region_sets") else k: x for k, x in step.items()}
        for step in steps
        if step
    ]
    om = condition(fit, is_uncertain, load_inputs(scenario, changes=steps), tracks_unfished=True)
    count, seed = count or om.projection.replicates, om.projection.seed if seed is None else seed
    replicates = _begun(om, count, seed)
    model = labelled_model(om.history, replicates.stock, len(replicates.draws))
    model.attrs = {key: fit.attrs[key] for key in ("scenario", "title", "data_origin")}
    model.attrs["spawning_unit"] = om.design.spawning_unit
    notes = [*om.notes, *[FAILED_FIT] * (not has_passed(fit))]
    checks = verdicts(fit).to_dataframe().reindex(["normal approximation", "mcmc"] * is_uncertain)
    notes += list(checks.message[checks.status == WARN])
    model = (
        _with_recruits(model, replicates)
        .isel(replicate=slice(count))
        .assign(
            management=described("management", management_text(om.management, seed), ""),
            years_advanced=described("years_advanced", 0, ""),
            inputs=fit.inputs.compute(),
        )
    )
    model.attrs["notes"] = "\n".join(notes)
    if not settings.projection:
        return assumed(model, f"Assumed: all surveys and indices go on, {_ASSUMED_IN_WORDS}.")
    return model


def _begun(om: OperatingModel, count: int, seed: int) -> Replicates:
    """NumPy sums a lone replicate in another order, so there are two at least."""
    period = ProjectionPeriod.of(Trial(), om, 0, 1)
    return Replicates(om, period, Draws(seed, range(max(count, 2))))


def _with_recruits(model: xr.Dataset, replicates: Replicates) -> xr.Dataset:
    unfished = replicates.start(unfished=True) if replicates.om.tracks_unfished else None
    state = state_arrays(replicates, 0, replicates.start(), unfished, model.sizes["replicate"])
    return with_arrays(model, state)


def _resampled(model: xr.Dataset, count: int | None) -> xr.Dataset:
    """More replicates than it has begin again from its first."""
    if count is None:
        return model
    model = (
        model
        if "replicate" in model.dims
        else model.drop_vars("replicate", errors="ignore").assign_coords(replicate=[0])
    )
    model = model.isel(replicate=np.arange(count) % model.sizes["replicate"])
    return model.assign_coords(replicate=np.arange(count))


def _with_management(model: xr.Dataset, seed: int | None, changes: dict[str, Any]) -> xr.Dataset:
    if "management" not in model:
        model = model.assign(management=toml_text({"projection": _ASSUMED_PROJECTION}))
        model = assumed(model, f"Assumed, unless changed: {_ASSUMED_IN_WORDS}.")
    source = f"{name_of(model)}: changes"
    document = apply_changes(management_document(model), changes, source)
    settled = [key for key in SETTLED if key in document["projection"]]
    refuse(
        source,
        [f"projection.{key}: is in the arrays now. Edit `{SETTLED[key]}`." for key in settled],
    )
    management = parse_section(Management, document, source)
    text = management_text(management, management.projection.seed if seed is None else seed)
    return model.assign(management=described("management", text, ""))


def _of_arrays(
    given: xr.Dataset, count: int | None, seed: int | None, changes: dict[str, Any]
) -> xr.Dataset:
    given = given.assign_attrs({"scenario": "stock", "data_origin": "simulated"} | given.attrs)
    count = count or given.sizes.get("replicate", _REPLICATES)
    given = _with_management(with_structure(_resampled(given, count)), seed, changes)
    seed = management_document(given)["projection"]["seed"]
    has_recruits = True
    if "numbers" in given:  # recruits that are zero are still to be drawn
        has_recruits = bool((given.numbers.isel(age=0) > 0).any())
    model = with_first_year(given, count, seed)
    if has_recruits:
        return model
    return _with_recruits(model, _begun(from_dataset(model, has_recruits=False), count, seed))


def _tidied(model: xr.Dataset) -> xr.Dataset:
    """With every variable over all its dimensions, described, and in memory of its own."""
    found, unit = {}, spawning_unit(model)
    for name in (name for name in SPECS if name in model.data_vars):
        values, spec = laid_out(model, name, SPECS[name]), SPECS[name]
        dims = [dim for dim in ("year", "replicate") if dim in model[name].dims] + list(spec.dims)
        found[name] = xr.Variable(
            dims, values, described(name, values[(0,) * (len(dims) - len(spec.dims))], unit).attrs
        )
    labels = {
        str(d): np.ravel(model[d] if d in model.variables else np.arange(model.sizes[d]))
        for each in found.values()
        for d in each.dims
        if d not in ("to_region", "age_read")
    }
    labels |= {"to_region": labels["region"]} | (
        {"age_read": labels["age"]} if "ageing_error" in found else {}
    )
    coords = coordinates(**labels) | {
        "start_year": described("start_year", int(model.start_year), "")
    }
    attrs = {
        "title": name_of(model),
        "scenario": name_of(model),
        "data_origin": "partly assumed",
        "notes": "",
    } | model.attrs
    return xr.Dataset(found, coords, attrs | result_attributes(KIND))
