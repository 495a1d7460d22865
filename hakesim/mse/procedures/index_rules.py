"""Rules that follow indices of abundance. With no recent index, each keeps the last TAC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.procedures.decision import BuiltIn, Decision
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.population.rows import kernel
from hakesim.scenario.schema import rules


def indices_of(terms: Mapping[str, rules.Weights]) -> Iterator[tuple[str, str, str, float]]:
    """Each index's record, species, source and weight."""
    for species, term in terms.items():
        by_record = {"cpue": term.cpue_weights, "survey_biomass": term.survey_weights}
        for name, weights in (by_record | {"indices": term.index_weights}).items():
            for source, weight in weights.items():
                yield name, species, source, weight


def mean_of_present(
    rows: np.ndarray | list[np.ndarray], weights: list[float] | None = None
) -> np.ndarray:
    rows = rows if isinstance(rows, np.ndarray) else np.array(np.broadcast_arrays(*rows))
    return np.asarray(
        _weighted_mean(rows, np.ones(len(rows)) if weights is None else np.array(weights))
    )


@kernel
def _weighted_mean(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the rows' values that are not NaN, or else NaN."""
    total, used = np.zeros((2, rows.shape[1]))
    for i in range(len(rows)):
        each, weight = rows[i], weights[i]
        for n in range(len(each)):
            is_there = each[n] == each[n]
            total[n] += weight * each[n] if is_there else 0.0
            used[n] += weight if is_there else 0.0
    return total / used


def reference(
    known: ManagerData, years: tuple[int, int], name: str, species: str, source: str
) -> np.ndarray:
    """An index's mean in its reference years."""
    mean = mean_of_present(known.series(name, *years, species, source))
    if np.isnan(mean).any():
        raise InputError(f"{name} of {species} by {source} has no value in {years[0]}-{years[1]}")
    return mean


def level(
    known: ManagerData, rule: rules.Level, terms: Mapping[str, rules.Weights], working: dict
) -> np.ndarray:
    """J: the weighted mean of the recent indices, each relative to its reference years."""
    levels, weights = [], []
    for name, species, source, weight in indices_of(terms):
        latest = known.latest(name, species, source)
        recent = known.series(name, latest + 1 - rule.mean_years, latest, species, source)
        levels.append(
            mean_of_present(recent) / reference(known, rule.reference_years, name, species, source)
        )
        weights.append(weight)
        working[f"level of {name}, {species}, {source}"] = levels[-1]
    found = working[f"J of {' and '.join(terms)}"] = mean_of_present(levels, weights)
    return found


def or_last_tac(
    tac: np.ndarray, known: ManagerData, working: dict, why: str = "no_data"
) -> Decision:
    is_missing = np.broadcast_to(np.isnan(tac), len(known))
    tac = np.where(is_missing, known.last_tac, tac)
    return Decision.whole(tac, known, bound={why: is_missing}, working=working)


def _level_in_words(rule: rules.Level) -> str:
    first, last = rule.reference_years
    return (
        f"J is the {rule.mean_years}-year mean of the weighted indices relative to {first}-{last}"
    )


@dataclass(frozen=True)
class IndexRule(BuiltIn):
    rule: rules.IndexRule

    def decide(self, known: ManagerData) -> Decision:
        working: dict[str, np.ndarray] = {}
        tac = sum(
            term.slope
            * np.maximum(level(known, self.rule, {name: term}, working) - term.threshold, 0)
            for name, term in self.rule.species.items()
        )
        return or_last_tac(np.asarray(tac), known, working)

    def __str__(self) -> str:
        terms = " + ".join(
            f"{term.slope:g} × (J[{name}] − {term.threshold:g})"
            for name, term in self.rule.species.items()
        )
        return f"TAC = {terms} kt, where {_level_in_words(self.rule)}"


@dataclass(frozen=True)
class IndexSlope(BuiltIn):
    rule: rules.IndexSlope

    def decide(self, known: ManagerData) -> Decision:
        rule, working, weights = self.rule, {}, []
        years = np.arange(rule.slope_years)[:, None]
        for name, species, source, weight in indices_of(rule.species):
            latest = known.latest(name, species, source)
            values = known.series(name, latest + 1 - rule.slope_years, latest, species, source)
            logs = np.log(np.maximum(values, 1e-300))
            there = np.where(np.isnan(logs), np.nan, years)
            offsets = there - mean_of_present(there)
            spread = mean_of_present(offsets**2)
            slope = mean_of_present(offsets * logs) / np.where(spread > 0, spread, np.nan)
            working[f"slope of ln {name}, {species}, {source}"] = slope
            weights.append(weight)
        slope = working["mean slope"] = mean_of_present(list(working.values()), weights)
        factor = np.maximum(1 + rule.gain * (slope - rule.target_slope), 0)
        return or_last_tac(known.last_tac * factor, known, working)

    def __str__(self) -> str:
        rule = self.rule
        return (
            f"TAC = last TAC × (1 + {rule.gain:g} × (s − {rule.target_slope:g})), where s is the "
            f"weighted slope of the log indices of {' and '.join(rule.species)} over "
            f"{rule.slope_years} years"
        )


@dataclass(frozen=True)
class IndexTarget(BuiltIn):
    rule: rules.IndexTarget

    def decide(self, known: ManagerData) -> Decision:
        rule, working = self.rule, dict[str, np.ndarray]()
        index, share = level(known, rule, rule.species, working), rule.limit_fraction
        above = share + (1 - share) * (index - rule.limit) / (rule.target - rule.limit)
        below = share * (index / rule.limit) ** 2
        return or_last_tac(
            rule.target_tac * np.where(index < rule.limit, below, above), known, working
        )

    def __str__(self) -> str:
        rule = self.rule
        return (
            f"TAC = {rule.target_tac:g} kt at J = {rule.target:g}, along a line to "
            f"{rule.limit_fraction:.0%} of that at J = {rule.limit:g} and a parabola below, where "
            f"{_level_in_words(rule)}"
        )
