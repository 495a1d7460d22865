"""Calling a procedure: its answer checked, and its failures pinned to replicates."""

import traceback
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.mse.procedures.areas import by_region
from hakesim.mse.procedures.decision import (
    CLOSURE_DIMS,
    CONTROL_DIMS,
    CONTROLS,
    NO_TAC,
    TAC_DIMS,
    BadAnswerError,
    BuiltIn,
    Decision,
    Procedure,
    like_tac,
)
from hakesim.mse.procedures.manager_data import RECORDS, ManagerData

_PACKAGE = Path(__file__).parents[2]
_LIMITS = {"tac", "effort", "fishing_mortality"}
_KEYS = ("tac", *CONTROLS, "closed", "memory", "working")


def decide(procedure: Procedure, known: ManagerData) -> Decision:
    if isinstance(procedure, BuiltIn):
        return procedure.decide(known)
    given = procedure(known.dataset())
    parts = dict(given.items()) if isinstance(given, xr.Dataset | dict) else {"tac": given}
    if not parts.keys() & _LIMITS or not parts.keys() <= {*_KEYS}:
        raise BadAnswerError(
            f"returned {list(parts)}, and not 'tac', 'effort' or 'fishing_mortality' with any "
            f"others of {list(_KEYS)}"
        )
    regions, sets = list(known.labels.get("region", ())), known.attrs.get("region_sets", {})
    tac, areas = by_region(parts.get("tac", 0.0), regions, sets)
    tac = _as_array(tac, "TAC", TAC_DIMS, "fiu", known).astype(float)
    closed = parts.get("closed")
    decision = Decision(
        np.broadcast_to(tac, (len(known), *tac.shape[1:])),
        None if closed is None else _as_array(closed, "closure", CLOSURE_DIMS, "b", known),
        working=dict(parts.get("working", {})),
        areas=areas,
        memory=_remembered(parts.get("memory", {}), known),
    )
    controls = {name: _control(name, parts[name], known) for name in CONTROLS if name in parts}
    return decision.with_controls(known, **controls, **({} if "tac" in parts else {NO_TAC: 1.0}))


def _control(name: str, given: Any, known: ManagerData) -> np.ndarray:
    """NaN, which is more often a slip than meant, becomes a value that is not valid."""
    dims = CONTROL_DIMS[:2] if name == "fishing_mortality" else CONTROL_DIMS
    values = _as_array(given, name, dims, "fiu", known).astype(float)
    values = values.reshape(*values.shape, *[1] * (len(CONTROL_DIMS) - len(dims)))
    return np.where(np.isnan(values), -np.inf, values)


def _remembered(given: Any, known: ManagerData) -> dict[str, xr.Variable]:
    if not isinstance(given, Mapping):
        raise BadAnswerError("returned a 'memory' that is not a dict")
    found, taken = {}, {*RECORDS, *known.labels, *known.extras.variables, "year"}
    for name, value in given.items():
        if not isinstance(name, str) or not name.isidentifier() or name[0] == "_" or name in taken:
            raise BadAnswerError(f"returned a memory called {name!r}; choose another name")
        dims = [str(dim) for dim in getattr(value, "dims", ())]
        labelled = (
            "replicate",
            *(dim for dim in dims if dim in known.labels.keys() - {"replicate"}),
        )
        if len(labelled) < len({"replicate", *dims}):
            raise BadAnswerError(
                f"returned a memory '{name}' over {dims}; only {list(known.labels)} may remain"
            )
        values = _as_array(value, f"memory '{name}'", labelled, "fiub", known).astype(float)
        found[name] = xr.Variable(labelled, values + np.zeros((len(known), *values.shape[1:])))
    return found


def decide_for(
    procedure: Procedure, known: ManagerData, running: np.ndarray
) -> tuple[Decision, dict[int, str]]:
    """The decision for the `running` replicates, and why any failed. The others' TAC is zero."""
    places = np.flatnonzero(running)
    answers, failures = _ask(procedure, known, places) if len(places) else ([], {})
    if len(answers) == 1 and len(answers[0][0]) == len(known):
        decision = answers[0][1]
    else:
        decision = _joined(answers, known, failures)
    if not (is_valid := decision.is_valid).all():
        for place in np.flatnonzero(~is_valid).tolist():
            bad = next(x for x in decision.tac[place].flat if not 0 <= x < np.inf)
            failures[place] = f"returned a TAC of {bad}; it must be finite and not negative"
    for name in (name for name in CONTROLS if name in decision.controls):
        values = decision.controls[name]
        is_bad = ((values < CONTROLS[name]) | np.isinf(values)).any((1, 2))
        cause = f"returned a '{name}' that is not a finite number from {CONTROLS[name]} up"
        failures |= dict.fromkeys(np.flatnonzero(is_bad).tolist(), cause)
        is_valid = is_valid & ~is_bad
    if is_valid.all():
        return decision, failures
    controls = {
        name: np.where(is_valid[:, None, None], values, np.nan)
        for name, values in decision.controls.items()
    }
    tac = np.where(like_tac(is_valid), decision.tac, 0)
    return replace(decision, tac=tac, controls=controls), failures


def cause_of(error: BaseException) -> str:
    if isinstance(error, BadAnswerError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)]
    where = f" in {own[0].name}, line {own[0].lineno}" if own else ""
    return f"raised {type(error).__name__}{where}: {error}"


def _ask(
    procedure: Procedure, known: ManagerData, places: np.ndarray
) -> tuple[list[tuple[np.ndarray, Decision]], dict[int, str]]:
    """Decisions by group of places. A group that raises is halved, to find who is to blame."""
    try:
        part = known if len(places) == len(known) else known.subset(places)
        return [(places, decide(procedure, part))], {}
    except (Exception, SystemExit) as error:
        if len(places) == 1 or isinstance(error, BadAnswerError | InputError):
            return [], dict.fromkeys(places.tolist(), cause_of(error))
    first, second = (_ask(procedure, known, half) for half in np.array_split(places, 2))
    return first[0] + second[0], first[1] | second[1]


def _joined(
    answers: list[tuple[np.ndarray, Decision]], known: ManagerData, failures: dict[int, str]
) -> Decision:
    tac = np.zeros((len(known), *(answers[0][1].tac.shape[1:] if answers else (1, 1, 1, 1))))
    closed = np.zeros([len(known.labels[dim]) for dim in CLOSURE_DIMS], dtype=bool)
    bound = {piece: np.zeros(len(known), dtype=bool) for _, each in answers for piece in each.bound}
    areas = answers[0][1].areas if answers else None
    for places, each in answers:
        if each.tac.shape[1:] != tac.shape[1:] or each.areas != areas:
            failures |= dict.fromkeys(
                places.tolist(), "split its TAC otherwise in other replicates"
            )
            continue
        tac[places], closed[places] = each.tac, False if each.closed is None else each.closed
        for piece, binds in each.bound.items():
            bound[piece][places] = binds

    def gathered(kind: str) -> dict[str, Any]:
        """NaN in the replicates that gave none."""
        found: dict[str, Any] = {}
        for places, each in (answer for answer in answers if answer[0][0] not in failures):
            for name, values in getattr(each, kind).items():
                whole: Any = np.full((len(known), *values.shape[1:]), np.nan)
                whole = xr.Variable(values.dims, whole) if kind == "memory" else whole
                found.setdefault(name, whole)[places] = values
        return found

    parts: dict[str, Any] = {kind: gathered(kind) for kind in ("controls", "memory", "estimates")}
    return Decision(tac, closed if closed.any() else None, bound, areas=areas, **parts)


def _as_array(
    given: Any, what: str, dims: tuple[str, ...], kinds: str, known: ManagerData
) -> np.ndarray:
    """`given` with an axis for each of `dims`, of size 1 where it lacks that dimension."""
    values = np.asarray(given)
    is_labelled = isinstance(given, xr.DataArray)
    if values.dtype.kind not in kinds or not (is_labelled or values.shape in ((), (len(known),))):
        raise BadAnswerError(
            f"returned a {type(given).__name__} that is not a {what}, or one per replicate"
        )
    if not is_labelled:
        if isinstance(given, list | tuple) and len(given) == len(known.labels["species"]) > 1:
            raise BadAnswerError("returned a list that could be by replicate or species; label it")
        return values.reshape(-1, *[1] * (len(dims) - 1))
    allowed = [dim for dim in dims if dim in known.labels]
    if extra := set(given.dims) - set(allowed):
        raise BadAnswerError(
            f"returned a {what} over {sorted(map(str, extra))}; only {allowed} may remain"
        )
    for dim in given.dims:
        labels, expected = given.indexes.get(dim), known.labels[str(dim)]
        if labels is not None and not np.array_equal(labels, expected):
            if set(labels) != set(expected) or not labels.is_unique:
                raise BadAnswerError(f"returned a {what} whose '{dim}' labels are not `seen`'s")
            given = given.sel({dim: expected})
        if given.sizes[dim] != len(expected):
            raise BadAnswerError(f"returned {given.sizes[dim]} values over '{dim}'")
    return np.asarray(given.variable.set_dims(dims).values)
