"""What the controls beside a TAC do to a year's fishing."""

from collections.abc import Iterator

import numpy as np

from hakesim.mse.loop.allocation import Allocation
from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.operating_model.changes import with_size_limits
from hakesim.mse.procedures.controls import SIZE_LIMITS, is_in_metres
from hakesim.mse.procedures.decision import NO_TAC, Decision
from hakesim.population.reference_points.forecast import as_level, catch_over_rate, fishing_level
from hakesim.population.step.harvest import Cells

_UNLIMITED = 1e30  # an effort that any F cuts back
_MOST_STEPS, _TOLERANCE = 200, 1e-11
# What a function may set only inside `with_controls`, and the argument that it then needs.
_NEEDS = {"minimum_length": "discard_mortality", "maximum_length": "discard_mortality"}
_NEEDS |= {"carry": "banking"}


def _control(decision: Decision, name: str) -> np.ndarray:
    """Over replicate, species and fleet. NaN where it is not set."""
    return decision.controls.get(name, np.nan * next(iter(decision.controls.values())))


def unusable_controls(decision: Decision, lengths: np.ndarray | None) -> Iterator[tuple[int, str]]:
    """The places of the replicates whose controls cannot be applied, and why."""
    for name in (name for name in _NEEDS if name in decision.controls):
        lacks = ~np.isnan(decision.controls[name]) & np.isnan(_control(decision, _NEEDS[name]))
        cause = f"set '{name}', which needs with_controls({_NEEDS[name]}=...) around it"
        yield from ((place, cause) for place in np.flatnonzero(lacks.any((1, 2))).tolist())
        if name in SIZE_LIMITS and lengths is not None:
            is_small = is_in_metres(decision.controls[name], lengths).any((1, 2))
            cause = f"set a '{name}' that is too small to be in cm. Give it in cm, not metres"
            yield from ((place, cause) for place in np.flatnonzero(is_small).tolist())


class SizeLimits:
    """Keeps the conditions under the last limits, since they seldom change."""

    def __init__(self) -> None:
        self._last: tuple[Conditions, np.ndarray, Conditions] | None = None

    def applied(self, conditions: Conditions, decision: Decision) -> Conditions:
        if "discard_mortality" not in decision.controls:
            return conditions
        limits = np.array([_control(decision, name) for name in SIZE_LIMITS])
        if np.array_equal(limits, np.broadcast_to(limits[:, :1], limits.shape), equal_nan=True):
            limits = limits[:, 0]
        last = self._last
        if not (last and last[0] is conditions and np.array_equal(last[1], limits, equal_nan=True)):
            stock = with_size_limits(conditions.stock, conditions.design, *limits)
            last = conditions, limits, Conditions(conditions.design, stock, conditions.count)
        self._last = last
        return last[2]


class Bank:
    """Each fleet's quota that is banked, or if negative borrowed: species, fleet, replicate."""

    def __init__(self, allocation: Allocation) -> None:
        self._allocation = allocation
        self.balance = allocation.total(0 * allocation.recent, "species", "fleet")

    def drawn_on(self, tac: np.ndarray, decision: Decision) -> np.ndarray:
        """What each part may catch. A fleet with no TAC keeps its balance until it has one."""
        if "banking" not in decision.controls:
            return tac
        carry, most, owed = (
            np.moveaxis(np.nan_to_num(_control(decision, name)), 0, -1)
            for name in ("carry", "banking", "borrowing")
        )
        quota = self._allocation.total(tac, "species", "fleet")
        allowed = (quota * (1 - carry.clip(-owed, most)) + self.balance).clip(0) * (quota > 0)
        self.balance = self.balance + quota - allowed
        share = allowed / np.where(quota > 0, quota, 1)
        return np.asarray(tac * share[:, self._allocation.fleet_of_part])

    def hand_back(self, unused: np.ndarray) -> None:
        """Quota (species, part, replicate) that was borrowed and not caught is not owed."""
        if (self.balance < 0).any():
            spare = self._allocation.total(unused.clip(0), "species", "fleet")
            self.balance = self.balance + np.minimum(spare, (-self.balance).clip(0))


def within_effort(
    wanted: np.ndarray,
    error: np.ndarray,
    numbers: np.ndarray,
    decision: Decision,
    conditions: Conditions,
    allocation: Allocation,
) -> tuple[np.ndarray, np.ndarray]:
    """The catch (species, part, replicate) within any effort and F, and where it has no TAC.

    `error` is what fishing comes to, over what is allowed. It is in `wanted` already.
    """
    design, fleet = conditions.design, allocation.fleet_of_part
    pattern = allocation.open_to(decision, allocation.recent)
    wanted, error, recent, pattern, biomass = (
        np.ascontiguousarray(np.moveaxis(each, -1, 0))
        for each in (wanted, error, allocation.recent, pattern, conditions.exploitable(numbers))
    )
    effort, has_no_tac = _control(decision, "effort")[..., fleet], _control(decision, NO_TAC) == 1
    most = as_level(_control(decision, "fishing_mortality")[..., :1], design.is_continuous)
    has_no_tac, same_fleet = has_no_tac[..., fleet], 1.0 * (fleet[:, None] == fleet)
    free = (
        pattern
        * error
        * np.where(np.isnan(effort), np.where(np.isnan(most), 1, _UNLIMITED), effort)
    )
    most_effort = recent @ same_fleet * effort * error

    def cut_back(biomass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each part's F, and the share of that asked for which it is."""
        rate = np.where(has_no_tac, free, wanted / np.maximum(biomass, 1e-12))
        share = np.fmin(most_effort / np.maximum(rate @ same_fleet, 1e-300), 1)
        if "fishing_mortality" in decision.controls:
            level = fishing_level(rate * share, conditions.fishing, design.fishing_ages)
            share = share * np.fmin(most * error / np.maximum(level[..., None], 1e-300), 1)
        return rate * share, share

    rate, share = cut_back(biomass)
    if design.is_continuous:  # each F thins the fish that the others meet
        cells = Cells.of(np.moveaxis(numbers, -1, 0), conditions.fishing, conditions.dynamics)
        is_moving = np.ones((len(rate), 1, 1), dtype=bool)
        for _ in range(_MOST_STEPS):
            biomass = np.where(is_moving, catch_over_rate(cells, rate, True), biomass)
            before, (rate, share) = rate, cut_back(biomass)
            is_moving &= (abs(rate - before) > _TOLERANCE * rate).any((1, 2), keepdims=True)
            if not is_moving.any():
                break
    catch = np.where(has_no_tac | (share < 1), rate * biomass, wanted)
    return np.ascontiguousarray(np.moveaxis(catch, 0, -1)), np.moveaxis(has_no_tac, 0, -1)
