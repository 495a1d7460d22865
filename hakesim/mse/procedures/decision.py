"""What a procedure decides, and what the built-in ones have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.mse.procedures.areas import Areas, by_area, pooled
from hakesim.mse.procedures.manager_data import ManagerData

Procedure = Callable[[xr.Dataset], Any]
TAC_DIMS = ("replicate", "species", "fleet", "region", "country")
CLOSURE_DIMS = ("replicate", "fleet", "region")
# What can set a TAC in place of the rule's own figure.
PIECES = (
    *("multi_year", "max_increase", "max_decrease", "floor", "cap", "emergency"),
    *("no_data", "failed_fit", "emergency_without_data", "effort"),
)
CONTROL_DIMS = ("replicate", "species", "fleet")
# What a function may set beside a TAC, and each one's least value. NaN sets nothing.
CONTROLS = {"effort": 0, "fishing_mortality": 0, "minimum_length": 0, "maximum_length": 0}
CONTROLS |= {"carry": -1}
NO_TAC = "no_tac"  # among a decision's controls: 1 where effort alone limits the catch


@dataclass(frozen=True)
class Decision:
    tac: np.ndarray  # over TAC_DIMS, of size 1 where it is not split
    closed: np.ndarray | None = None  # over CLOSURE_DIMS, likewise
    bound: Mapping[str, np.ndarray] = field(default_factory=dict)  # by piece: replicate
    working: Mapping[str, Any] = field(default_factory=dict)  # by step: replicate
    areas: Areas | None = None  # if some regions have one TAC together
    shares: np.ndarray | None = None  # like `tac`: how any total is to be shared among regions
    controls: Mapping[str, np.ndarray] = field(default_factory=dict)  # each over all CONTROL_DIMS
    memory: Mapping[str, xr.Variable] = field(default_factory=dict)  # each with `replicate` first
    estimates: Mapping[str, np.ndarray] = field(default_factory=dict)  # each: replicate, species

    @classmethod
    def whole(cls, tac: Any, known: ManagerData, **log: Any) -> "Decision":
        """One TAC for each replicate."""
        return cls(like_tac(np.broadcast_to(tac, len(known))), **log)

    def with_controls(self, known: ManagerData, **given: Any) -> "Decision":
        """With values that broadcast to `CONTROL_DIMS`, wherever it does not set its own."""
        shape, controls = [len(known.labels[dim]) for dim in CONTROL_DIMS], dict(self.controls)
        for name, values in given.items():
            own = controls.get(name, np.full(shape, np.nan))
            controls[name] = np.where(np.isnan(own), values, own)
        return replace(self, controls=controls)

    def require_tac(self, control: str) -> "Decision":
        if NO_TAC in self.controls:
            raise BadAnswerError(f"sets no TAC, so {control} has nothing to act on")
        return self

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
        lapses = self._is_closed(known) & like_tac(self.is_valid)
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
            last = like_tac(known.last_tac) * self.usual_shares(known, of_closed_too=True)
        return np.where(
            is_closed.any((1, 2, 3, 4)), Decision(last * ~is_closed).total, known.last_tac
        )

    def changed_to(self, total: np.ndarray, piece: str, known: ManagerData) -> "Decision":
        """Another total in the same proportions. A TAC that is not valid stays, to be reported."""
        before = self.total
        binds = self.is_valid & (abs(total - before) > 1e-12 * before)
        old, new, is_new = map(like_tac, (before, total, binds))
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


def like_tac(by_replicate: np.ndarray) -> np.ndarray:
    """One value for each replicate, with an axis for each of the other `TAC_DIMS`."""
    return by_replicate.reshape(-1, 1, 1, 1, 1)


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

    def prepare(self, known: ManagerData) -> "Needs":
        """What it needs of a projection that starts from `known`. It refuses one that cannot do."""
        return Needs.of_all(needs_of(each, known) for each in self.inner)

    def __call__(self, seen: xr.Dataset) -> Any:
        decision = self.decide(ManagerData.of(seen))
        if not decision.controls.keys() <= {"effort", "fishing_mortality", NO_TAC}:
            raise InputError("Put with_controls around your function, and not inside it.")
        found = {n: labelled(x, CONTROL_DIMS, seen) for n, x in decision.controls.items()}
        if found.pop(NO_TAC, None) is None:
            found["tac"] = decision.labelled_tac(seen)
        if decision.closed is not None:
            found["closed"] = labelled(decision.closed, CLOSURE_DIMS, seen)
        return found["tac"] if list(found) == ["tac"] else found


class Needs(NamedTuple):
    """What a procedure asks of the loop."""

    notes: tuple[str, ...] = ()  # for the reader of its projections
    requests: tuple[Any, ...] = ()  # for data, which it then finds in `known.requested`
    stored: tuple[str, ...] = ()  # the optional variables that its projections have
    sees_truth: bool = False

    @classmethod
    def of_all(cls, parts: Iterable["Needs"]) -> "Needs":
        *listed, sees_truth = zip(cls(), *parts, strict=True)
        notes, requests, stored = (tuple(dict.fromkeys(chain(*each))) for each in listed)
        return cls(notes, requests, stored, any(sees_truth))


def needs_of(procedure: Procedure, known: ManagerData) -> Needs:
    return procedure.prepare(known) if isinstance(procedure, BuiltIn) else Needs()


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


class BadAnswerError(Exception):
    """A procedure returned something that is not a TAC."""


def labelled(values: np.ndarray, dims: tuple[str, ...], seen: xr.Dataset) -> xr.DataArray:
    whole = [dim for dim, size in zip(dims, values.shape, strict=True) if size == 1]
    whole = [dim for dim in whole if dim != "replicate" or seen.sizes[dim] > 1]
    found = xr.DataArray(values.copy(), dims=dims).squeeze(whole)
    return found.assign_coords({dim: seen[dim] for dim in found.dims if dim in seen.coords})
