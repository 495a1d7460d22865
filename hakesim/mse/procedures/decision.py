"""Calling a procedure: its answer checked, and its failures pinned to replicates."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.mse.procedures.areas import Areas, by_area, by_region, pooled
from hakesim.mse.procedures.manager_data import ManagerData

Procedure = Callable[[xr.Dataset], Any]
TAC_DIMS = ("replicate", "species", "fleet", "region", "country")
CLOSURE_DIMS = ("replicate", "fleet", "region")
# What can set a TAC in place of the rule's own figure.
PIECES = (
    *("multi_year", "max_increase", "max_decrease", "floor", "cap", "emergency"),
    *("no_data", "failed_fit", "emergency_without_data"),
)
_PACKAGE = Path(__file__).parents[2]


@dataclass(frozen=True)
class Decision:
    tac: np.ndarray  # over TAC_DIMS, of size 1 where it is not split
    closed: np.ndarray | None = None  # over CLOSURE_DIMS, likewise
    bound: Mapping[str, np.ndarray] = field(default_factory=dict)  # by piece: replicate
    working: Mapping[str, Any] = field(default_factory=dict)  # by step: replicate
    areas: Areas | None = None  # if some regions have one TAC together
    shares: np.ndarray | None = None  # like `tac`: how any total is to be shared among regions

    @classmethod
    def whole(cls, tac: Any, known: ManagerData, **log: Any) -> "Decision":
        """One TAC for each replicate."""
        return cls(np.broadcast_to(tac, len(known)).reshape(-1, 1, 1, 1, 1), **log)

    @property
    def total(self) -> np.ndarray:
        return np.asarray(sum(self.tac.reshape(len(self.tac), -1).T))

    @property
    def is_valid(self) -> np.ndarray:
        return np.asarray(((self.tac >= 0) & (self.tac < np.inf)).reshape(len(self.tac), -1).all(1))

    def over_all_regions(self) -> "Decision":
        return replace(self, tac=summed_over_regions(self.tac), areas=None, shares=None)

    def labelled_tac(self, seen: xr.Dataset) -> xr.DataArray:
        tac = labelled(self.tac, TAC_DIMS, seen)
        return by_area(tac, self.areas, seen.attrs.get("region_sets", {})) if self.areas else tac

    def usual_shares(self, known: ManagerData, of_closed_too: bool = False) -> np.ndarray:
        """The TAC's open parts as they last were: by the countries' TACs, and by the catches."""
        if self.shares is not None:
            return np.asarray(
                self.over_all_regions().usual_shares(known, of_closed_too) * self.shares
            )
        weights, (_, species, fleets, _, countries) = np.ones(self.tac.shape), self.tac.shape
        if countries > 1:
            last = known.series("country_tac", known.year - 1, known.year - 1)[0]
            weights = weights * last.T[:, None, None, None]
        if species * fleets > 1:
            catch = known.series("catch", known.latest("catch"), known.latest("catch"))[0]
            whole = tuple(axis for axis, size in enumerate((species, fleets)) if size == 1)
            weights = weights * np.moveaxis(catch.sum(whole, keepdims=True), -1, 0)[..., None, None]
        grounds = self._grounds(known, of_closed_too)
        weights = weights * (grounds > 0)
        weights = np.where(weights.any((1, 2, 3, 4), keepdims=True), weights, grounds)
        return np.asarray(weights / np.maximum(weights.sum((1, 2, 3, 4), keepdims=True), 1e-300))

    def _grounds(self, known: ManagerData, of_closed_too: bool = False) -> np.ndarray:
        """The recent catch on the open grounds of each part of the TAC."""
        grounds = known.grounds[None]
        for closed in () if of_closed_too else (self.closed, known.closed):
            grounds = grounds if closed is None else grounds * ~closed[:, None, :, :, None]
        whole = tuple(axis for axis in range(1, len(TAC_DIMS)) if self.tac.shape[axis] == 1)
        return pooled(grounds.sum(whole, keepdims=True), self.areas, 3)

    def _is_closed(self, known: ManagerData) -> np.ndarray:
        return np.asarray(
            (self._grounds(known, of_closed_too=True) > 0) & (self._grounds(known) == 0)
        )

    def where_open(self, known: ManagerData) -> "Decision":
        """Without the parts of the TAC whose grounds are all closed."""
        if self.closed is None and known.closed is None:
            return self
        lapses = self._is_closed(known) & self.is_valid.reshape(-1, 1, 1, 1, 1)
        return replace(self, tac=np.where(lapses, 0, self.tac))

    def last_open_tac(self, known: ManagerData) -> np.ndarray:
        """Last year's TAC in the parts that this decision leaves open."""
        if self.closed is None and known.closed is None:
            return known.last_tac
        if self.shares is not None:  # a closed region's TAC does not lapse, but goes to the others
            held = known.in_force and known.in_force._replace(
                tac=summed_over_regions(known.in_force.tac)
            )
            return self.over_all_regions().last_open_tac(replace(known, in_force=held))
        last, is_closed = known.in_force and known.in_force.tac, self._is_closed(known)
        if last is None or last.shape != self.tac.shape:
            last = known.last_tac.reshape(-1, 1, 1, 1, 1) * self.usual_shares(
                known, of_closed_too=True
            )
        return np.where(
            is_closed.any((1, 2, 3, 4)), Decision(last * ~is_closed).total, known.last_tac
        )

    def changed_to(self, total: np.ndarray, piece: str, known: ManagerData) -> "Decision":
        """Another total in the same proportions. A TAC that is not valid stays, to be reported."""
        before = self.total
        binds = self.is_valid & (abs(total - before) > 1e-12 * before)
        old, new, is_new = (each.reshape(-1, 1, 1, 1, 1) for each in (before, total, binds))
        shares = self.tac / np.where(old > 0, old, 1)
        if (binds & (before == 0)).any():
            shares = np.where(old > 0, shares, self.usual_shares(known))
        return replace(
            self,
            tac=np.where(is_new, shares * new, self.tac),
            bound={**self.bound, piece: binds | self.bound.get(piece, False)},
            working={**self.working, f"TAC before {piece}": before}
            if binds.any()
            else self.working,
        )


def summed_over_regions(tac: np.ndarray) -> np.ndarray:
    return np.asarray(sum(np.moveaxis(tac, 3, 0)))[:, :, :, None]


class BuiltIn(ABC):
    """A procedure that works on arrays in the loop, and can be called with `seen` like any."""

    @abstractmethod
    def decide(self, known: ManagerData) -> Decision: ...

    @property
    def inner(self) -> tuple[Procedure, ...]:
        """The procedures that it wraps."""
        return ()

    def __call__(self, seen: xr.Dataset) -> Any:
        decision = self.decide(ManagerData.of(seen))
        tac = decision.labelled_tac(seen)
        if decision.closed is None:
            return tac
        return {"tac": tac, "closed": labelled(decision.closed, CLOSURE_DIMS, seen)}


def parts_of(procedure: Procedure) -> Iterator[Procedure]:
    """A procedure and all those inside it."""
    yield procedure
    for each in procedure.inner if isinstance(procedure, BuiltIn) else ():
        yield from parts_of(each)


def describe(procedure: Procedure) -> str:
    """A line about a procedure, for results and reports."""
    if isinstance(procedure, BuiltIn):
        return str(procedure)
    name = getattr(procedure, "__name__", type(procedure).__name__)
    summary = (getattr(procedure, "__doc__", None) or "").strip().partition("\n")[0]
    return f"Python function {name}" + (f": {summary}" if summary else "")


def decide(procedure: Procedure, known: ManagerData) -> Decision:
    if isinstance(procedure, BuiltIn):
        return procedure.decide(known)
    given = procedure(known.dataset())
    parts = dict(given.items()) if isinstance(given, xr.Dataset | dict) else {"tac": given}
    if not {"tac"} <= parts.keys() <= {"tac", "closed", "working"}:
        raise BadAnswerError(
            f"returned {list(parts)}, and not 'tac' with any 'closed' or 'working'"
        )
    regions, sets = list(known.labels.get("region", ())), known.attrs.get("region_sets", {})
    tac, areas = by_region(parts["tac"], regions, sets)
    tac = _as_array(tac, "TAC", TAC_DIMS, "fiu", known).astype(float)
    closed = parts.get("closed")
    return Decision(
        np.broadcast_to(tac, (len(known), *tac.shape[1:])),
        None if closed is None else _as_array(closed, "closure", CLOSURE_DIMS, "b", known),
        working=dict(parts.get("working", {})),
        areas=areas,
    )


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
        decision = replace(
            decision, tac=np.where(is_valid.reshape(-1, 1, 1, 1, 1), decision.tac, 0)
        )
    return decision, failures


class BadAnswerError(Exception):
    """A procedure returned something that is not a TAC."""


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
    return Decision(tac, closed if closed.any() else None, bound, areas=areas)


def labelled(values: np.ndarray, dims: tuple[str, ...], seen: xr.Dataset) -> xr.DataArray:
    whole = [dim for dim, size in zip(dims, values.shape, strict=True) if size == 1]
    whole = [dim for dim in whole if dim != "replicate" or seen.sizes[dim] > 1]
    found = xr.DataArray(values.copy(), dims=dims).squeeze(whole)
    return found.assign_coords({dim: seen[dim] for dim in found.dims if dim in seen.coords})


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
