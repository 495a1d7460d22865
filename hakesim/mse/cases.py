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
from hakesim.mse.assessed.refit_rule import refits
from hakesim.mse.building import Procedures, chosen_procedures
from hakesim.mse.conditioning.fits import condition
from hakesim.mse.datasets.labelling import KIND
from hakesim.mse.datasets.reading import from_dataset
from hakesim.mse.loop.composition_sampling import check_sources, requests_of
from hakesim.mse.loop.continuity import continuity_notes
from hakesim.mse.loop.plan import BY_PROCEDURE, BY_REPLICATE, Plan
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.procedures.decision import PIECES, Needs, Procedure, needs_of
from hakesim.mse.procedures.shares import procedure_share_problems, shares_of
from hakesim.scenario.checks.management import trial_problems
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.management import BASE_TRIAL, DYNAMIC, Trial
from hakesim.scenario.schema.validation import parse_section

_LARGEST_CHUNK = 10_000
_FEW_REPLICATES, _FEW_REFITS = 250, 16  # the smallest chunks by default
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
    found = members(fits, weights, KIND)
    oms = [_operating_model(member, parameter_uncertainty) for member in found]
    usable = [om for om in oms if om]
    if not usable:
        raise InputError(f"No model converged, so none is projected. The first: {found[0].failure}")
    if len({om.projection.limit.share_of for om in usable}) > 1:
        raise InputError("The models differ in projection.limit. Give them the same one.")
    chosen = _chosen_trials(trials, usable[0].name, usable[0].management.trials)
    for om in usable:
        names = (
            *(list(om.labels[d]) for d in ("species", "fleet", "region")),
            om.management.region_sets,
        )
        refuse(om.name, [p for n, t in chosen.items() for p in trial_problems(n, t, *names)])
        if om.projection.limit.of == DYNAMIC and not om.tracks_unfished:
            raise InputError(f"{om.name}: its limit is dynamic, and needs `unfished_numbers`.")
    start = max(om.design.start_year for om in usable)
    return [
        Case(
            member.name if name == BASE_TRIAL else f"{member.name} + {name}",
            member,
            om,
            name,
            trial,
            start - om.design.start_year if om else 0,
        )
        for name, trial in ({BASE_TRIAL: Trial(title="No trial")} | chosen).items()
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
    usable = {case.member.name: case for case in cases if case.om}
    oms = [case.om for case in cases if case.om]
    stated = oms[0].projection
    chosen = chosen_procedures(procedures, oms[0].name, oms[0].management.procedures)
    years = whole_number("years", stated.years if years is None else years, 1)
    seed = whole_number("seed", stated.seed if seed is None else seed, 0)
    count = whole_number("replicates", stated.replicates if replicates is None else replicates, 1)
    check_size(years, count)
    if late := [case for case in cases if case.trial.start > years]:
        raise InputError(
            f"trials.{late[0].trial_name}: starts in projected year {late[0].trial.start}, of "
            f"{years}. Count `start` from 1, or project more years."
        )
    notes, stored = dict[str, str](), set[str]()
    for name, case in usable.items():
        needs = _needs(case, chosen, years)
        stored.update(needs.stored)
        for note in needs.notes:  # each with the first model of which it holds
            notes.setdefault(note, f"{name}: {note}")
    for note in notes.values():
        warnings.warn(note, ResultWarning, stacklevel=3)

    dims = dict.fromkeys(dim for om in oms for dim in om.labels)
    labels = {d: union([om.labels[d] for om in oms if d in om.labels]) for d in dims} | {
        "procedure": np.array(list(chosen), dtype=object),
        "replicate": np.arange(count),
        "year": max(om.design.start_year for om in oms) + np.arange(years),
        "piece": np.array(PIECES, dtype=object),
    }
    left_out = {
        "regional": len(labels["region"]) == 1,
        "country": "country" not in labels,
        "numbers": not keep_numbers,
        "length": not keep_numbers or "length" not in labels,
        "indices": "index_name" not in labels,
        "discards": not any(om.has_discards for om in oms),
        "dynamic": not any(om.tracks_unfished for om in oms),
        "banked": True,
        "estimated": True,
    }
    names = BY_REPLICATE | BY_PROCEDURE
    kept = tuple(name for name in names if name in stored or not left_out.get(name.split("_")[0]))
    if chunk_size is None:  # large enough to outweigh Python's share, with eight tasks or more
        least = _FEW_REFITS if any(map(refits, chosen.values())) else _FEW_REPLICATES
        chunk_size = min(max(count * len(cases) // 8 // least * least, least), 8 * least)
    chunk_size = min(whole_number("chunk_size", chunk_size, 1), count, _LARGEST_CHUNK)
    return Plan(chosen, labels, kept, seed, chunk_size, tuple(notes.values()))


def _needs(case: Case, procedures: Mapping[str, Procedure], years: int) -> Needs:
    """What the procedures ask of a model, with all that a reader must know of its projection."""
    om, fit = case.om, case.member.fit
    assert om and fit is not None
    known, parts = om.history.known(range(1), case.lead + years), []
    for name, procedure in procedures.items():
        for request in requests_of(procedure):
            check_sources(request, om.design, om.stocks(Draws(0, range(2)), 1)[0])
        if shares_of(procedure):
            refuse(om.name, procedure_share_problems(name, procedure, om.history.layout))
        try:
            own = needs_of(procedure, known)
        except InputError as error:
            raise InputError(f"{om.name}: procedure '{name}': {error}") from None
        parts.append(own._replace(notes=tuple(f"Procedure '{name}': {x}" for x in own.notes)))
    notes = (
        *continuity_notes(om.design, procedures),
        *_scale_notes(fit, procedures),
        *om.notes,
        *om.unfished.notes(list(om.labels["species"])),
    )
    return Needs.of_all([Needs(notes), *parts])


def _scale_notes(fit: xr.Dataset, procedures: Mapping[str, Procedure]) -> Iterator[str]:
    """Shares by indices are in proportion to the fish only if the indices have one catchability."""
    for name, procedure in procedures.items():
        for indices in (shares.indices for shares in shares_of(procedure) if shares.indices):
            q = fit.catchability.isel(series=np.isin(fit.series_source, indices))
            if (q.max("series") > _SAME_SCALE * q.min("series")).any():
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
    settings = scenario.settings
    chosen_procedures(procedures, scenario.name, settings.procedures)
    if stated := settings.projection:
        check_size(stated.years, stated.replicates)
    _chosen_trials(trials, scenario.name, settings.trials)


def _operating_model(member: Member, parameter_uncertainty: bool) -> OperatingModel | None:
    if member.fit is not None and member.fit.attrs["hakesim_result"] == KIND:
        if not parameter_uncertainty:
            raise InputError(
                f"{member.name}: has its replicates already. Give parameter_uncertainty=False to "
                "`operating_model`."
            )
        return from_dataset(member.fit)
    if member.fit is None or (member.failure and not member.fit.converged):
        return None
    om = condition(member.fit, parameter_uncertainty)
    if failed_checks(member.fit):
        message = f"{member.name}: projecting from a fit that did not converge, or failed a check."
        warnings.warn(message, ResultWarning, stacklevel=5)
    return om


def _chosen_trials(trials: Trials, source: str, stated: Mapping[str, Trial]) -> dict[str, Trial]:
    if isinstance(trials, Mapping):
        return {name: parse_section(Trial, keys, f"trials.{name}") for name, keys in trials.items()}
    if trials is True and not stated:
        raise InputError(f"{source}: has no [trials]. Add some, or pass settings.")
    names = stated if trials is True else [trials] if isinstance(trials, str) else trials or []
    refuse(source, list(unknown("trials", "trial", names, stated)))
    return {name: stated[name] for name in names}
