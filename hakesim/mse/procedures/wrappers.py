"""Limits and other controls around any procedure. Each logs where it changed the TAC."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.procedures.calling import decide
from hakesim.mse.procedures.decision import (
    CONTROL_DIMS,
    NO_TAC,
    BadAnswerError,
    BuiltIn,
    Decision,
    Needs,
    Procedure,
    describe,
    like_tac,
    needs_of,
    parts_of,
)
from hakesim.mse.procedures.index_rules import level
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.scenario.schema import rules


@dataclass(frozen=True)
class Wrapper(BuiltIn):
    procedure: Procedure

    @property
    def inner(self) -> tuple[Procedure, ...]:
        return (self.procedure,)

    def decide(self, known: ManagerData) -> Decision:
        return decide(self.procedure, known)


@dataclass(frozen=True)
class WithLimits(Wrapper):
    limits: rules.TacLimits

    def decide(self, known: ManagerData) -> Decision:
        decision = super().decide(known).require_tac("with_limits").where_open(known)
        limits, last = self.limits, known.last_tac
        highest = last * (1 + (limits.max_increase or 0))  # but a closed fishery may reopen
        ends = {
            "max_increase": (np.minimum, np.where(last > 0, highest, np.inf)),
            "max_decrease": (
                np.maximum,
                decision.last_open_tac(known) * (1 - (limits.max_decrease or 0)),
            ),
            "floor": (np.maximum, limits.floor),
            "cap": (np.minimum, limits.cap),
        }
        for piece, (within, end) in ends.items():
            if getattr(limits, piece) is not None:
                decision = decision.changed_to(within(decision.total, end), piece, known)  # type: ignore[arg-type]
        return decision

    def __str__(self) -> str:
        words = {
            "max_increase": "up by at most {:.0%} a year",
            "max_decrease": "down by at most {:.0%}",
            "floor": "at least {:g} kt",
            "cap": "capped at {:g} kt",
        }
        stated = [(text, getattr(self.limits, piece)) for piece, text in words.items()]
        limits = [text.format(value) for text, value in stated if value is not None]
        return "; ".join([describe(self.procedure), *limits])


@dataclass(frozen=True)
class WithInterval(Wrapper):
    interval: rules.Interval

    def prepare(self, known: ManagerData) -> Needs:
        if any(getattr(part, "alternates", False) for part in parts_of(self.procedure)):
            raise InputError(
                "with_interval would hold the banking that is to alternate. Put with_controls "
                "around with_interval."
            )
        return super().prepare(known)

    def decide(self, known: ManagerData) -> Decision:
        first = self.interval.first_year or known.attrs.get("first_managed_year", known.year)
        years_held = (known.year - first) % self.interval.years
        if not years_held:
            return super().decide(known).where_open(known)
        if known.in_force:
            tac, closed, areas, controls = known.in_force
            bound = {"multi_year": np.ones(len(known), dtype=bool)}
            return Decision(tac, closed, bound, areas=areas, controls=controls)
        # Nothing records the decision, so it is made again from the data of its year.
        decided = known.year - years_held
        decision = replace(super().decide(known.as_in(decided)), bound={}).where_open(known)
        if NO_TAC in decision.controls:
            return decision
        held = decision.changed_to(known.last_tac, "multi_year", known)
        is_real = decided < known.attrs.get("first_managed_year", known.year)
        is_split = held.tac[0].size > 1 and held.tac.shape[3] == 1  # but not by region
        if is_real and is_split:  # the catches tell its split
            parts = like_tac(held.total) * held.usual_shares(known)
            return replace(held, tac=np.where(like_tac(held.is_valid), parts, held.tac))
        return held

    def __str__(self) -> str:
        return f"{describe(self.procedure)}; set every {self.interval.years} years"


@dataclass(frozen=True)
class WithEmergency(Wrapper):
    rule: rules.Emergency

    def decide(self, known: ManagerData) -> Decision:
        decision = super().decide(known).require_tac("with_emergency")
        rule, working = self.rule, dict[str, np.ndarray]()
        lowest, is_blind = np.full(len(known), np.inf), np.zeros(len(known), dtype=bool)
        for name, term in rule.species.items():
            index = level(known, rule, {name: term}, working)
            lowest, is_blind = np.fmin(lowest, index), is_blind | np.isnan(index)
        cut = known.last_tac * np.minimum(lowest / rule.threshold, 1) ** rule.power
        total = np.where(lowest < rule.threshold, np.minimum(decision.total, cut), decision.total)
        working = {**decision.working, **{f"emergency: {k}": v for k, v in working.items()}}
        bound = {**decision.bound, "emergency_without_data": is_blind}
        return replace(decision, bound=bound, working=working).changed_to(total, "emergency", known)

    def __str__(self) -> str:
        return (
            f"{describe(self.procedure)}; cut without limit if the indices of "
            f"{' or '.join(self.rule.species)} fall below {self.rule.threshold:g}"
        )


@dataclass(frozen=True)
class WithClosure(Wrapper):
    closure: rules.Closure

    def decide(self, known: ManagerData) -> Decision:
        sets = known.attrs.get("region_sets", {})
        regions = [region for place in self.closure.regions for region in sets.get(place, [place])]
        closed = np.zeros((1, len(known.labels["fleet"]), len(known.labels["region"])), dtype=bool)
        places = (
            [known.place(dim, name) for name in names or known.labels[dim]]
            for dim, names in (("fleet", self.closure.fleets), ("region", regions))
        )
        closed[0][np.ix_(*places)] = True
        outer = closed if known.closed is None else closed | known.closed
        decision = super().decide(replace(known, closed=outer))
        return replace(
            decision, closed=closed if decision.closed is None else closed | decision.closed
        )

    def __str__(self) -> str:
        where = ", ".join(self.closure.regions) or "all regions"
        whom = ", ".join(self.closure.fleets) or "all fleets"
        return f"{describe(self.procedure)}; {where} closed to {whom}"


@dataclass(frozen=True)
class WithCompositions(Wrapper):
    """Asks the loop for compositions."""

    sources: tuple[str, ...]
    by: str
    sample_size: int

    def __str__(self) -> str:
        return f"{describe(self.procedure)}; with {self.by}s from {', '.join(self.sources)}"


@dataclass(frozen=True)
class ByCountry(BuiltIn):
    procedures: Mapping[str, Procedure]

    @property
    def inner(self) -> tuple[Procedure, ...]:
        return tuple(self.procedures.values())

    def prepare(self, known: ManagerData) -> Needs:
        listed = [name for name in self.procedures if name in known.labels.get("country", ())]
        needs = Needs.of_all(needs_of(self.procedures[n], known.within(n)) for n in listed)
        return needs._replace(sees_truth=False)

    def decide(self, known: ManagerData) -> Decision:
        countries = list(known.labels.get("country", ()))
        if set(countries) != set(self.procedures):
            raise InputError(f"by_country needs a procedure for each of the countries {countries}")
        closed = np.zeros([len(known.labels[d]) for d in ("replicate", "fleet", "region")], bool)
        tacs, bound, working = [], dict[str, np.ndarray](), dict[str, np.ndarray]()
        areas, controls, memory = set(), dict[str, np.ndarray](), dict[str, Any]()
        shape = [len(known.labels[dim]) for dim in CONTROL_DIMS]
        for name in countries:
            own = decide(self.procedures[name], known.within(name))
            tacs.append(own.tac)
            areas.add(own.areas)
            fleets = np.isin(known.labels["fleet"], known.attrs["countries"][name]["fleets"])
            closed[:, fleets] = False if own.closed is None else own.closed
            if "fishing_mortality" in own.controls:
                raise BadAnswerError("gave a country a fishing_mortality; give it an effort")
            for control, values in own.controls.items():
                controls.setdefault(control, np.full(shape, np.nan))[..., fleets] = values
            memory |= {f"{key} in {name}": value for key, value in own.memory.items()}
            bound |= {piece: binds | bound.get(piece, False) for piece, binds in own.bound.items()}
            working |= {f"{name}: {step}": value for step, value in own.working.items()}
        if len({tac.shape for tac in tacs}) > 1 or len(areas) > 1 or tacs[0].shape[2] > 1:
            raise BadAnswerError("split the countries' TACs by fleet, or each in its own way")
        tac = np.concatenate(tacs, -1)
        found = Decision(tac, closed if closed.any() else None, bound, working, areas.pop())
        return replace(found, controls=controls, memory=memory)

    def __str__(self) -> str:
        return ". ".join(f"{name}: {describe(each)}" for name, each in self.procedures.items())
