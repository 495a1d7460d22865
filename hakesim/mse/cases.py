"""From a user's fits, trials and procedures to the cases and plan of a projection."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, refuse, unknown, whole_number
from hakesim.estimation.reference_set import Fits, Member, members
from hakesim.estimation.verdicts.checks import failed_checks
from hakesim.io.stores.stacking import union
from hakesim.mse.conditioning import condition
from hakesim.mse.loop.composition_sampling import check_sources, requests_of
from hakesim.mse.loop.continuity import continuity_notes
from hakesim.mse.loop.plan import BY_PROCEDURE, BY_REPLICATE, Plan
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.procedures.building import Procedures, chosen_procedures
from hakesim.mse.procedures.decision import PIECES, Procedure
from hakesim.mse.procedures.shares import procedure_share_problems, shares_of
from hakesim.scenario.checks.management import trial_problems
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.management import BASE_TRIAL, Trial
from hakesim.scenario.schema.validation import parse_section

_LARGEST_CHUNK = 10_000
_SAME_SCALE = 1.001  # the largest ratio between catchabilities that count as one
Trials = bool | Sequence[str] | Mapping[str, Mapping[str, Any]]


class Case(NamedTuple):
    """One entry of `om`: a model, under a trial or none."""

    name: str
    member: Member
    om: OperatingModel | None  # None if the model is not usable
    trial_name: str
    trial: Trial
    lead: int  # years to project before the first that all the models share


def prepare_cases(
    fits: Fits, trials: Trials, weights: Mapping[str, float] | None, parameter_uncertainty: bool
) -> list[Case]:
    found = members(fits, weights)
    oms = [_operating_model(member, parameter_uncertainty) for member in found]
    usable = [om for om in oms if om]
    if not usable:
        raise InputError(f"No model converged, so none is projected. The first: {found[0].failure}")
    if len({om.projection.limit for om in usable}) > 1:
        raise InputError("The models differ in projection.limit. Give them the same one.")
    chosen = {BASE_TRIAL: Trial(title="No trial")}
    chosen |= _chosen_trials(trials, [om.scenario for om in usable])
    last_year = max(om.settings.model.last_year for om in usable)
    return [
        Case(
            member.name if name == BASE_TRIAL else f"{member.name} + {name}",
            member,
            om,
            name,
            trial,
            last_year - om.settings.model.last_year if om else 0,
        )
        for name, trial in chosen.items()
        for member, om in zip(found, oms, strict=True)
    ]


def make_plan(
    cases: Sequence[Case],
    procedures: Procedures | None,
    years: int | None,
    replicates: int | None,
    seed: int | None,
    chunk_size: int | None,
    keep_numbers: bool = False,
) -> Plan:
    oms = [case.om for case in cases if case.om]
    stated, chosen = oms[0].projection, chosen_procedures(procedures, oms[0].scenario)
    for request in (request for each in chosen.values() for request in requests_of(each)):
        for om in oms:
            check_sources(request, om)
    for name, procedure in chosen.items():
        for om in oms if shares_of(procedure) else ():
            refuse(om.scenario.name, procedure_share_problems(name, procedure, om.history.layout))
    years = whole_number("years", stated.years if years is None else years, 1)
    seed = whole_number("seed", stated.seed if seed is None else seed, 0)
    count = whole_number("replicates", stated.replicates if replicates is None else replicates, 1)
    check_size(years, count)
    if late := [case for case in cases if case.trial.start > years]:
        raise InputError(
            f"trials.{late[0].trial_name}: starts in projected year {late[0].trial.start}, of "
            f"{years}. Count `start` from 1, or project more years."
        )
    dims = dict.fromkeys(dim for om in oms for dim in om.labels)
    labels = {d: union([om.labels[d] for om in oms if d in om.labels]) for d in dims} | {
        "procedure": np.array(list(chosen), dtype=object),
        "replicate": np.arange(count),
        "year": max(om.settings.model.last_year for om in oms) + 1 + np.arange(years),
        "piece": np.array(PIECES, dtype=object),
    }
    left_out = {
        "regional": len(labels["region"]) == 1,
        "country": "country" not in labels,
        "numbers": not keep_numbers,
        "length": not keep_numbers or "length" not in labels,
        "indices": "index_name" not in labels,
        "discards": not any(c.om and c.om.model.selectivity.has_discards for c in cases),
    }
    kept = tuple(n for n in BY_REPLICATE | BY_PROCEDURE if not left_out.get(n.split("_")[0]))
    if chunk_size is None:  # large enough to outweigh Python's share, with eight tasks or more
        chunk_size = min(max(count * len(cases) // 8 // 250 * 250, 250), 2000)
    notes = _notes(cases, chosen)
    for note in notes:
        warnings.warn(note, ResultWarning, stacklevel=3)
    return Plan(
        chosen,
        labels,
        kept,
        seed,
        min(whole_number("chunk_size", chunk_size, 1), count, _LARGEST_CHUNK),
        notes,
    )


def _notes(cases: Sequence[Case], procedures: Mapping[str, Procedure]) -> tuple[str, ...]:
    """What a reader must know of the projection, with the first model of which each holds."""
    found: dict[str, str] = {}
    usable = {c.member.name: (c.om, c.member.fit) for c in cases if c.om and c.member.fit}
    for name, (om, fit) in usable.items():
        for note in (*continuity_notes(om, procedures), *_scale_notes(fit, procedures), *om.notes):
            found.setdefault(note, f"{name}: {note}")
    return tuple(found.values())


def _scale_notes(fit: xr.Dataset, procedures: Mapping[str, Procedure]) -> Iterator[str]:
    """Shares by indices are in proportion to the fish only if the indices have one catchability."""
    for name, procedure in procedures.items():
        for indices in (shares.indices for shares in shares_of(procedure) if shares.indices):
            q = fit.catchability.values[np.isin(fit.series_source, indices)]
            if q.max() > _SAME_SCALE * q.min():
                yield (
                    f"Procedure '{name}' shares its TAC by the values of {', '.join(indices)} as "
                    "they stand, but their catchabilities differ, so its shares are not those of "
                    "the fish. Give them one q if they are on one scale."
                )


def check_size(years: int | None, replicates: int | None) -> None:
    limits.within("years", years or 0, limits.YEARS, "years", "Project fewer.")
    limits.within("replicates", replicates or 0, limits.REPLICATES, "replicates", "Run fewer.")


def check_choices(scenario: ScenarioInputs, procedures: Procedures | None, trials: Trials) -> None:
    """Refuse, before any fitting, what a projection would."""
    chosen_procedures(procedures, scenario)
    if stated := scenario.settings.projection:
        check_size(stated.years, stated.replicates)
    _chosen_trials(trials, [scenario])


def _operating_model(member: Member, parameter_uncertainty: bool) -> OperatingModel | None:
    if member.fit is None or (member.failure and not member.fit.converged):
        return None
    om = condition(member.fit, parameter_uncertainty)
    if failed_checks(member.fit):
        message = f"{member.name}: projecting from a fit that did not converge, or failed a check."
        warnings.warn(message, ResultWarning, stacklevel=5)
    return om


def _chosen_trials(trials: Trials, scenarios: list[ScenarioInputs]) -> dict[str, Trial]:
    stated = scenarios[0].settings.trials
    if isinstance(trials, Mapping):
        chosen = {
            name: parse_section(Trial, keys, f"trials.{name}") for name, keys in trials.items()
        }
    elif trials is True and not stated:
        raise InputError(f"{scenarios[0].name}: has no [trials]. Add some, or pass settings.")
    else:
        names = stated if trials is True else [trials] if isinstance(trials, str) else trials or []
        refuse(scenarios[0].name, list(unknown("trials", "trial", names, stated)))
        chosen = {name: stated[name] for name in names}
    for scenario in scenarios:
        problems = [p for n, t in chosen.items() for p in trial_problems(n, t, scenario.settings)]
        refuse(scenario.name, problems)
    return chosen
