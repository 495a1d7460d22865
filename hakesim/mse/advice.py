"""Calling a procedure: its answer checked, and its failures pinned to replicates."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

Procedure = Callable[[xr.Dataset], Any]
_TAC_DIMS = ("replicate", "species", "fleet", "region")
_CLOSURE_DIMS = ("replicate", "fleet", "region")
Answer = tuple[np.ndarray, np.ndarray, np.ndarray]  # the places asked, their TACs and closures


class Advice(NamedTuple):
    tac: np.ndarray  # replicate, s, fleet, r; of size 1 where the TAC is not split; 0 if failed
    closed: np.ndarray  # replicate, fleet, r
    failures: dict[int, str]  # the cause, by position among the replicates


def advise(procedure: Procedure, seen: xr.Dataset, running: np.ndarray) -> Advice:
    """The TACs of the `running` replicates."""
    places = np.flatnonzero(running)
    answers, failures = _ask(procedure, seen, places) if len(places) else ([], {})
    tac = np.zeros((len(running), *(answers[0][1].shape[1:] if answers else (1, 1, 1))))
    closed = np.zeros([seen.sizes[dim] for dim in _CLOSURE_DIMS], dtype=bool)
    for asked, amounts, closures in answers:
        if amounts.shape[1:] == tac.shape[1:]:
            tac[asked], closed[asked] = amounts, closures
        else:
            failures |= dict.fromkeys(asked, "split its TAC in other ways for other replicates")
    each = tac.reshape(len(tac), -1)
    is_bad = ~(np.isfinite(each) & (each >= 0))
    for place in np.flatnonzero(is_bad.any(1)).tolist():
        bad = each[place][is_bad[place]][0]
        failures[place] = f"returned a TAC of {bad}; it must be finite and not negative"
    tac[list(failures)] = 0.0
    return Advice(tac, closed, failures)


def _ask(
    procedure: Procedure, seen: xr.Dataset, places: np.ndarray
) -> tuple[list[Answer], dict[int, str]]:
    """Answers by group of places. A group that raises is halved, to find who is to blame."""
    part = seen if len(places) == seen.sizes["replicate"] else seen.isel(replicate=places)
    try:
        given = procedure(part.copy(deep=False))
        parts = dict(given.items()) if isinstance(given, xr.Dataset | dict) else {"tac": given}
        if not {"tac"} <= parts.keys() <= {"tac", "closed"}:
            raise _BadAnswerError(f"returned {list(parts)}, and not 'tac' with or without 'closed'")
        tac = _as_array(parts["tac"], "TAC", _TAC_DIMS, "fiu", part)
        closed = _as_array(parts.get("closed", False), "closure", _CLOSURE_DIMS, "b", part)
        return [(places, tac, closed)], {}
    except _BadAnswerError as error:
        return [], dict.fromkeys(places.tolist(), str(error))
    except Exception as error:
        cause = _describe(error)
    if len(places) == 1:
        return [], {int(places[0]): cause}
    first, second = (_ask(procedure, seen, half) for half in np.array_split(places, 2))
    return first[0] + second[0], first[1] | second[1]


class _BadAnswerError(Exception):
    """A procedure returned something that is not a TAC."""


def _describe(error: Exception) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
    where = f" in {frames[0].name}, line {frames[0].lineno}" if frames else ""
    return f"raised {type(error).__name__}{where}: {error}"


def _as_array(
    given: Any, what: str, dims: tuple[str, ...], kinds: str, seen: xr.Dataset
) -> np.ndarray:
    """`given` with an axis for each of `dims`, of size 1 where it lacks that dimension."""
    values = np.asarray(given)
    is_labelled = isinstance(given, xr.DataArray)
    if values.dtype.kind not in kinds or not (
        is_labelled or values.shape in ((), (seen.sizes["replicate"],))
    ):
        raise _BadAnswerError(
            f"returned a {type(given).__name__} that is not a {what}, or one per replicate"
        )
    if not is_labelled:
        if isinstance(given, list | tuple) and len(given) == seen.sizes["species"] > 1:
            raise _BadAnswerError("returned a list that could be by replicate or species; label it")
        return values.reshape(-1, *[1] * (len(dims) - 1))
    if extra := set(given.dims) - set(dims):
        raise _BadAnswerError(
            f"returned a {what} over {sorted(map(str, extra))}; only {dims} may remain"
        )
    for dim in given.dims:
        labels = given.indexes.get(dim)
        if labels is not None and not labels.equals(seen.indexes[dim]):
            if set(labels) != set(seen.indexes[dim]) or not labels.is_unique:
                raise _BadAnswerError(
                    f"returned a {what} whose '{dim}' labels are not those of `seen`"
                )
            given = given.sel({dim: seen.indexes[dim]})
        if given.sizes[dim] != seen.sizes[dim]:
            raise _BadAnswerError(f"returned {given.sizes[dim]} values over '{dim}'")
    return np.asarray(given.variable.set_dims(dims).values)
