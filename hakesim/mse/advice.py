"""Calling a procedure: its answer checked, and its failures pinned to replicates."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

Procedure = Callable[[xr.Dataset], Any]


class Advice(NamedTuple):
    tac: np.ndarray  # replicate, or replicate and species; zero where the procedure failed
    failures: dict[int, str]  # the cause, by position among the replicates


def advise(
    procedure: Procedure, seen: xr.Dataset, running: np.ndarray, fished_species: np.ndarray
) -> Advice:
    """The TACs of the `running` replicates."""
    places = np.flatnonzero(running)
    answers, failures = _ask(procedure, seen, places) if len(places) else ([], {})
    by_species = any(answer.ndim == 2 for _, answer in answers)
    tac = np.zeros((len(running), len(fished_species)) if by_species else len(running))
    for asked, answer in answers:
        if answer.ndim == tac.ndim:
            tac[asked] = answer
        else:
            failures |= dict.fromkeys(asked, "gave a total TAC here but one by species elsewhere")
    each = tac.reshape(len(tac), -1)
    for place in np.flatnonzero(~(np.isfinite(each) & (each >= 0)).all(1)):
        failures[int(place)] = f"returned a TAC of {tac[place]}; it must be finite and not negative"
    for place in np.flatnonzero(each[:, ~fished_species].any(1)) if by_species else ():
        failures[int(place)] = "gave a TAC to a species that no fleet has caught recently"
    tac[list(failures)] = 0.0
    return Advice(tac, failures)


def _ask(
    procedure: Procedure, seen: xr.Dataset, places: np.ndarray
) -> tuple[list[tuple[np.ndarray, np.ndarray]], dict[int, str]]:
    """Answers by group of places. A group that raises is halved, to find who is to blame."""
    part = seen if len(places) == seen.sizes["replicate"] else seen.isel(replicate=places)
    try:
        return [(places, _as_array(procedure(part.copy(deep=False)), part))], {}
    except Exception as error:
        cause = _describe(error)
    if len(places) == 1:
        return [], {int(places[0]): cause}
    first, second = (_ask(procedure, seen, half) for half in np.array_split(places, 2))
    return first[0] + second[0], first[1] | second[1]


class _BadAnswerError(Exception):
    """A procedure returned something that is not a TAC."""


def _describe(error: Exception) -> str:
    if isinstance(error, _BadAnswerError):
        return str(error)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
    where = f" in {frames[0].name}, line {frames[0].lineno}" if frames else ""
    return f"raised {type(error).__name__}{where}: {error}"


def _as_array(answer: Any, seen: xr.Dataset) -> np.ndarray:
    count = seen.sizes["replicate"]
    if not isinstance(answer, xr.DataArray):
        values = np.asarray(answer)
        if values.dtype.kind not in "fiu" or values.shape not in ((), (count,)):
            raise _BadAnswerError(
                f"returned a {type(answer).__name__} that is not one number, or one per replicate"
            )
        return np.broadcast_to(values, count)
    if extra := set(answer.dims) - {"replicate", "species"}:
        raise _BadAnswerError(
            f"returned a TAC over {sorted(map(str, extra))}; only replicate and species may remain"
        )
    for dim in answer.dims:
        labels = answer.indexes.get(dim)
        if labels is not None and not labels.equals(seen.indexes[dim]):
            if set(labels) != set(seen.indexes[dim]) or not labels.is_unique:
                raise _BadAnswerError(
                    f"returned a TAC whose '{dim}' labels are not those of `seen`"
                )
            answer = answer.sel({dim: seen.indexes[dim]})
        if answer.sizes[dim] != seen.sizes[dim]:
            raise _BadAnswerError(f"returned {answer.sizes[dim]} values over '{dim}'")
    sizes = {
        dim: seen.sizes[dim]
        for dim in ("replicate", "species")
        if dim in ("replicate", *answer.dims)
    }
    return np.asarray(answer.variable.set_dims(sizes).values, dtype=float)
