"""The variables of an MSE result, and those that are known before the loop runs."""

import json
from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.reference_set import least_real, member_labels
from hakesim.io.stores.results import coordinates, result_attributes, variable
from hakesim.io.stores.stacking import stack
from hakesim.mse.cases import Case
from hakesim.mse.datasets.labelling import KIND, has_passed
from hakesim.mse.datasets.packing import packed
from hakesim.mse.loop.plan import FLAGS, FailureSummary, Plan
from hakesim.mse.procedures.decision import describe
from hakesim.mse.procedures.harvest_rules import ESTIMATES
from hakesim.mse.procedures.manager_data import RECORDS
from hakesim.population.regional_status import REGIONAL_DESCRIPTIONS
from hakesim.population.summary import DESCRIPTIONS, in_spawning_unit
from hakesim.scenario.labels import labels_of
from hakesim.scenario.schema.management import ABSOLUTE, DYNAMIC, Projection

_DESCRIPTIONS = (
    {name: (units, long_name) for name, (_, units, long_name) in RECORDS.items()}
    | DESCRIPTIONS
    | REGIONAL_DESCRIPTIONS
    | {
        "country_catch": DESCRIPTIONS["catch"],
        "banked": ("kt", "quota banked at the end of the year; if negative, borrowed"),
        DYNAMIC: ("kt", "spawning biomass had there never been any fishing"),
        **{
            f"estimated_{name}": (DESCRIPTIONS[name][0], f"{DESCRIPTIONS[name][1]}, as assessed")
            for name in ESTIMATES
        },
        "bound": ("1", "whether this piece set the TAC in place of the rule"),
        "failed": ("1", "whether the procedure failed; the replicate is NaN from then on"),
    }
)
_RECENT_CPUE_YEARS = 3


def template(plan: Plan, cases: Sequence[Case]) -> xr.Dataset:
    """The result with its small variables filled in, and lazy placeholders for the others."""
    labels = {"om": np.array([case.name for case in cases], dtype=object)} | plan.labels
    variables = {}
    for name in plan.kept:
        dims = ["om", *plan.dims(name)]
        split = {"om": 1, "procedure": 1, "replicate": plan.chunk_size}
        empty = da.empty(
            [len(labels[dim]) for dim in dims],
            chunks=tuple(split.get(dim, -1) for dim in dims),
            dtype=bool if name in FLAGS else float,
        )
        variables[name] = variable(dims, empty, *_DESCRIPTIONS[name])
    descriptions = [describe(each) for each in plan.procedures.values()]
    variables["description"] = variable("procedure", descriptions, "1", "what it does")

    by_model = stack({case.name: _about(case) for case in cases}).drop_vars("layout")
    by_model = by_model.reindex({dim: labels[dim] for dim in by_model.dims if dim in labels})
    used = {str(dim) for each in variables.values() for dim in each.dims}
    coords = coordinates(**{dim: values for dim, values in labels.items() if dim in used})
    coords |= member_labels([case.member for case in cases]) | {
        "model": variable("om", [case.member.name for case in cases], "1", "the fit behind it"),
        "projected": variable("om", [bool(c.om) for c in cases], "1", "whether it was usable"),
        "trial": variable("om", [case.trial_name for case in cases], "1", "robustness trial"),
    }
    oms = [case.om for case in cases if case.om]
    shown = {
        "species": {
            n: x
            for om in oms
            for n, x in zip(om.labels["species"], om.design.species_label, strict=True)
        },
        "country": {n: x.label or n for om in oms for n, x in om.management.countries.items()},
    }
    for dim in (dim for dim in shown if dim in used):
        coords[f"{dim}_label"] = variable(
            dim, [shown[dim][n] for n in labels[dim]], "1", "its name"
        )
    order = np.arange(len(labels["species"]))
    coords["species_place"] = variable("species", order, "1", "its place, which fixes its colour")
    fits, projection = [c.member.fit for c in cases if c.member.fit is not None], oms[0].projection
    attrs = result_attributes("mse") | {
        "title": fits[0].attrs["title"],
        "data_origin": least_real(fits),
        "seed": plan.seed,
        "limit_fraction": projection.limit.share_of[0],
        "limit_of": projection.limit.share_of[1],
        "first_year": int(labels["year"][0]),
        "notes": "\n".join(plan.notes),
    }
    attrs |= {f"{key}_procedure": name for key, name in projection.comparison or ()}
    attrs |= _objectives([om.projection for om in oms])
    if named := {name: x for fit in fits for name, x in labels_of(fit).items()}:
        attrs["labels"] = json.dumps(named)
    if len(units := {om.design.spawning_unit for om in oms}) > 1:
        raise InputError(
            f"These models measure spawning in {' and in '.join(sorted(units))}. Project them "
            "apart."
        )
    result = xr.Dataset(variables, coords, attrs).merge(
        by_model, join="exact", combine_attrs="override"
    )
    models = {c.member.name: c.member.fit for c in cases if c.member.fit is not None}
    models = {name: x for name, x in models.items() if x.attrs["hakesim_result"] == KIND}
    return in_spawning_unit(result, units.pop()).assign(packed(models).data_vars)


def _objectives(projections: Sequence[Projection]) -> dict[str, str]:
    """The attribute that holds them, if any model states some."""
    stated = {
        json.dumps({n: x.model_dump(exclude_defaults=True) for n, x in each.objectives.items()})
        for each in projections
        if each.objectives
    }
    if len(stated) > 1:
        raise InputError("The models differ in projection.objectives. Give them the same ones.")
    return {"objectives": stated.pop()} if stated else {}


def absolute_limit(projection: Projection, species: Sequence[str] | np.ndarray) -> np.ndarray:
    stated = projection.limit.absolute
    if not isinstance(stated, dict):
        return np.full(len(species), stated, dtype=float)
    if lacking := [name for name in species if name not in stated]:
        raise InputError(f"projection.limit.absolute: has no value for {lacking[0]}. Add one.")
    return np.array([stated[name] for name in species], dtype=float)


def projection_notes(runs: xr.Dataset | None) -> list[str]:
    return [] if runs is None else runs.attrs.get("notes", "").splitlines()


def _about(case: Case) -> xr.Dataset:
    om, fit, trial = case.om, case.member.fit, case.trial.model_dump_json(exclude_defaults=True)
    keys = ", ".join(f"{key} = {value}" for key, value in json.loads(trial).items())
    title = case.trial.title or f"{case.trial_name}: {keys}"
    passed, draws = fit is not None and has_passed(fit), om.uncertainty if om else ""
    found = {
        "trial_title": variable((), title, "1", "what the trial is"),
        "trial_settings": variable((), trial, "1", "the trial's keys, as JSON"),
        "fit_converged": variable((), passed, "1", "whether the fit failed no check"),
        "parameter_draws": variable((), draws, "1", "source of the replicates' parameters"),
        "lead_years": variable((), case.lead, "year", "years projected before the first one kept"),
    }
    if fit is not None and "inputs" in fit:
        found |= {"inputs": fit.inputs.variable, "input_file": fit.input_file.variable}
    elif fit is not None:
        found["inputs"] = variable(
            "input_file", [fit.management.item()], "1", "text of its settings"
        )
        found |= coordinates(input_file=["management.toml"])
    if om is None:
        return xr.Dataset(found)
    about = f"mean of the last {_RECENT_CPUE_YEARS} CPUE values observed"
    recent = np.apply_along_axis(_recent_mean, 0, om.history.records["cpue"])
    found["recent_cpue"] = variable("species fleet", recent, RECORDS["cpue"][1], about)
    found |= coordinates(species=om.labels["species"], fleet=om.labels["fleet"])
    found["fishing"] = variable((), str(om.design.fishing), "1", "pulse or continuous")
    if om.projection.limit.absolute:
        limit = absolute_limit(om.projection, om.labels["species"])
        found[ABSOLUTE] = variable("species", limit, "kt", "the biomass limit")
    if om.management.countries:
        design = om.design
        by_fishery = design.fishery_catch[~design.protected].sum(0)
        owners = om.history.country_of_fleet[design.fleet_of_fishery]
        recent = np.bincount(owners, by_fishery, len(om.labels["country"]))
        found["recent_country_catch"] = variable("country", recent, "kt", "recent mean catch")
        found |= coordinates(country=om.labels["country"])
    return xr.Dataset(found)


def _recent_mean(series: np.ndarray) -> float:
    observed = series[~np.isnan(series)][-_RECENT_CPUE_YEARS:]
    return float(observed.mean()) if len(observed) else np.nan


def failure_notes(
    cases: Sequence[Case], summaries: Sequence[Sequence[FailureSummary]]
) -> xr.Variable:
    """For each model and procedure: how many replicates failed, and the first cause.

    `summaries` has each task's, in the order of the models and then the chunks.
    """
    notes = np.full((len(cases), len(summaries[0])), "", dtype=object)
    chunks = len(summaries) // len(cases)
    for place, procedure in np.ndindex(notes.shape):
        own = [each[procedure] for each in summaries[place * chunks : (place + 1) * chunks]]
        if cases[place].om is None:
            notes[place, procedure] = f"Not projected. {cases[place].member.failure}"
        elif count := sum(each[0] for each in own):
            year, replicate, cause = min(tuple(each[1:]) for each in own if each[0])
            notes[place, procedure] = (
                f"{count} replicate(s) failed. The first was replicate {replicate}, "
                f"setting the TAC for {year}: the procedure {cause}"
            )
    return variable("om procedure", notes, "1", "why replicates failed; empty if none did")
