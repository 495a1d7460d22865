"""Controls other than a TAC: effort, F, size limits, and banking and borrowing."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.procedures.decision import NO_TAC, BuiltIn, Decision, Needs, describe
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.mse.procedures.wrappers import Wrapper
from hakesim.scenario.schema import rules

SIZE_LIMITS = ("minimum_length", "maximum_length", "discard_mortality")
# Of the longest length class. A limit in metres is at most a hundredth of that.
_LEAST_SIZE_LIMIT = 0.02


def is_in_metres(limit: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Where a size limit is too small to be in cm, for fish of these lengths. Zero is no limit."""
    return np.asarray((limit > 0) & (limit < _LEAST_SIZE_LIMIT * lengths[-1]))


def by_label(given: Any, known: ManagerData, dim: str, lacking: float = np.nan) -> np.ndarray:
    """A number, or a table of them by name, along a dimension."""
    values = np.full(len(known.labels[dim]), lacking if isinstance(given, dict) else given, float)
    for name, value in given.items() if isinstance(given, dict) else ():
        values[known.place(dim, name)] = value
    return values


def _effort(rule: rules.Effort, known: ManagerData, of_the_others: float) -> dict[str, np.ndarray]:
    found = {}
    if rule.effort is not None:
        found["effort"] = by_label(rule.effort, known, "fleet", of_the_others)
    if rule.fishing_mortality is not None:
        found["fishing_mortality"] = by_label(rule.fishing_mortality, known, "species")[:, None]
    return found


def amounts(given: Any, unit: str = "") -> str:
    """A number or a table of them, in words."""
    if isinstance(given, dict):
        return " and ".join(f"{value:g}{unit} for {name}" for name, value in given.items())
    return f"{given:g}{unit}"


def _effort_in_words(rule: rules.Effort) -> list[str]:
    words = {"effort": "{} times the recent effort", "fishing_mortality": "F = {}"}
    stated = {text: getattr(rule, key) for key, text in words.items()}
    return [text.format(amounts(value)) for text, value in stated.items() if value is not None]


@dataclass(frozen=True)
class ConstantEffort(BuiltIn):
    rule: rules.ConstantEffort

    def prepare(self, known: ManagerData) -> Needs:
        _effort(self.rule, known, 1.0)
        return Needs()

    def decide(self, known: ManagerData) -> Decision:
        controls = _effort(self.rule, known, 1.0) | {NO_TAC: np.array(1.0)}
        return Decision.whole(0.0, known).with_controls(known, **controls)

    def __str__(self) -> str:
        return f"No TAC, and {', within '.join(_effort_in_words(self.rule))}"


@dataclass(frozen=True)
class WithControls(Wrapper):
    """Where the procedure sets one of these itself, its own value holds."""

    controls: rules.Controls

    @property
    def alternates(self) -> bool:
        rule = self.controls
        return rule.carry == "alternate" and bool(rule.banking or rule.borrowing)

    def prepare(self, known: ManagerData) -> Needs:
        rule = self.controls
        _effort(rule, known, np.nan)
        stored = ["banked"] if rule.banking or rule.borrowing else []
        if rule.limits_size:
            self._check_sizes(known)
            stored.append("discards")
        return Needs.of_all([super().prepare(known), Needs(stored=tuple(stored))])

    def _check_sizes(self, known: ManagerData) -> None:
        assert known.monitoring
        limits = {key: x for key, x in self._sizes(known).items() if key != "discard_mortality"}
        is_limited = [~np.isnan(each).all(1) for each in limits.values()]
        species = known.labels["species"][np.any(is_limited, 0) if limits else slice(None)]
        if lacking := [s for s in species if s not in known.monitoring.species_with_lengths]:
            raise InputError(
                f"with_controls: {lacking[0]} has no lengths, so it can have no size limit. "
                "Give it growth, or give its operating model a `mean_length`."
            )
        lengths = known.monitoring.classes["length"]
        for key, limit in limits.items():
            if small := limit[is_in_metres(limit, lengths)].tolist():
                raise InputError(
                    f"with_controls: {key} is {small[0]:g} cm, but these fish grow to "
                    f"{lengths[-1]:.3g} cm. Give it in cm, not metres: {100 * small[0]:g}."
                )
            if (limit > lengths[-1] if key == "minimum_length" else limit < lengths[0]).any():
                raise InputError(
                    f"with_controls: this size limit keeps no fish, since they are from "
                    f"{lengths[0]:.3g} to {lengths[-1]:.3g} cm long. Give it in cm."
                )

    def _sizes(self, known: ManagerData) -> dict[str, np.ndarray]:
        rule = self.controls
        applies = by_label(dict.fromkeys(rule.fleets, 1.0) or 1.0, known, "fleet")
        stated = {key: getattr(rule, key) for key in SIZE_LIMITS if getattr(rule, key) is not None}
        found = {k: by_label(x, known, "species")[:, None] * applies for k, x in stated.items()}
        if (found.get("minimum_length", 0) >= found.get("maximum_length", np.array(np.inf))).any():
            raise InputError("with_controls: minimum_length must be below maximum_length.")
        return found | {"discard_mortality": np.array(rule.discard_mortality)}

    def decide(self, known: ManagerData) -> Decision:
        decision, rule = super().decide(known), self.controls
        found: dict[str, Any] = _effort(rule, known, np.nan)
        found |= self._sizes(known) if rule.limits_size else {}
        if not (rule.banking or rule.borrowing):
            return decision.with_controls(known, **found)
        years = known.year - known.attrs.get("first_managed_year", known.year)
        banks = rule.carry == "bank" or (rule.carry == "alternate" and years % 2 == 0)
        if "multi_year" in decision.bound and known.in_force:  # the TAC is held, but not the carry
            held = {name: x for name, x in decision.controls.items() if name != "carry"}
            decision = replace(decision, controls=held)
        found |= {"carry": rule.banking if banks else -rule.borrowing}
        found |= {"banking": rule.banking, "borrowing": rule.borrowing}
        return decision.require_tac("banking").with_controls(known, **found)

    def __str__(self) -> str:
        rule = self.controls
        words = [f"at most {each}" for each in _effort_in_words(rule)]
        ends = {"under": rule.minimum_length, "over": rule.maximum_length}
        sizes = [f"{side} {amounts(x, ' cm')}" for side, x in ends.items() if x is not None]
        if rule.limits_size:
            words.append(
                f"fish {' or '.join(sizes) or 'outside its size limits'} are discarded by "
                f"{', '.join(rule.fleets) or 'all fleets'}, and {rule.discard_mortality:.0%} die"
            )
        if rule.banking or rule.borrowing:
            words.append(
                f"up to {rule.banking:.0%} may be banked and {rule.borrowing:.0%} borrowed "
                f"({rule.carry})"
            )
        return "; ".join([describe(self.procedure), *words])
