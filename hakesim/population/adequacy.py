"""Whether a model can hold its fish: its length grid, its plus group and its first year."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hakesim import limits
from hakesim.population.history import run_history
from hakesim.population.model import Model, Rates, build_model
from hakesim.population.processes.growth import MID_YEAR
from hakesim.population.reference_points.msy import maximum_yield, recent_fishery
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.tables.biology import BIOLOGY

_NOTABLE = 0.05  # a change in a reference point
_LAST_SURVIVORS = 1e-3  # of those that reach the plus group


def truncation_notes(scenario: ScenarioInputs, point: np.ndarray) -> dict[str, tuple[float, str]]:
    """What a wider length grid, and then more ages, would change: at most, and in words."""
    model, structure = build_model(scenario)[0], scenario.settings.model
    rates, grid, growth = model.rates(point[None]), structure.lengths, model.biology.growth
    species = scenario.settings.species
    if not grid or not growth or any(getattr(s.maturity, "at_length", 0) for s in species.values()):
        return {}  # a list by length says nothing of longer fish
    recent = run_history(model, rates)[0].fished_proportion[:, -structure.msy_years :]
    lasting = np.log(_LAST_SURVIVORS) / -rates.biology.mortality[..., -1].min()
    max_age = min(structure.max_age + int(np.ceil(lasting)), limits.AGES)
    if _has_values_by_age(scenario):  # which say nothing of older fish
        max_age = structure.max_age

    edges, (shortest, longest) = grid.boundaries, grid.midpoints[[0, -1]]
    low_step, high_step = np.diff(edges)[[0, -1]]

    def figures(max_age: int, below: int, above: int) -> np.ndarray:
        """With that many more classes at each end of the grid."""
        more = edges[0] - low_step * np.r_[below:0:-1], edges[-1] + high_step * np.r_[1 : above + 1]
        wider = {"edges": np.r_[more[0], edges, more[1]].tolist(), "first": None, "last": None}
        changed = _with_structure(scenario, max_age=max_age, lengths=grid.model_copy(update=wider))
        own = build_model(changed)[0]
        rates = own.rates(point[None])
        history = run_history(own, rates)[0]
        holds = history.fished.max() <= own.fishing_limit  # or else its fishing is no guide
        fishing = history.fished_proportion[:, -structure.msy_years :] if holds else recent
        msy = maximum_yield(recent_fishery(own, rates, fishing), tolerance=1e-4)
        per_recruit = (
            rates.stock_recruit.unfished_spawning_biomass / rates.stock_recruit.unfished_recruitment
        )
        return np.array([np.ravel(per_recruit), msy.catch[:, 0], msy.spawning_biomass[:, 0]])

    def classes_above(age: int) -> int:
        steps = np.ceil((_largest_length(scenario, point, age) - longest) / high_step)
        return int(np.clip(steps, 0, limits.LENGTHS))

    # Where the grid starts is part of two-point growth.
    below = 0 if growth.two_point else int(np.ceil(shortest / low_step) - 1)
    stated = figures(structure.max_age, 0, 0)
    wide = figures(structure.max_age, below, above := classes_above(structure.max_age))
    old = figures(max_age, below, classes_above(max_age))
    first, last = shortest - below * low_step, longest + above * high_step
    (by_length, lengths) = _changes([*species], stated, wide)
    (by_age, ages) = _changes([*species], wide, old)
    notes = {
        "length grid": (
            by_length,
            f"Fish lie beyond the length grid of {shortest:g}-{longest:g} cm. At the same "
            f"parameters, one of {first:g}-{last:g} cm changes {lengths}. Widen model.lengths and "
            "refit, unless you are reproducing an assessment with this grid.",
        ),
        "plus group": (
            by_age,
            f"Fish still grow in the plus group, at age {structure.max_age}. At the same "
            f"parameters, letting them grow to age {max_age} changes {ages}. Raise model.max_age "
            "and refit, unless they do stop growing.",
        ),
    }
    return {check: note for check, note in notes.items() if note[0] > _NOTABLE}


def _has_values_by_age(scenario: ScenarioInputs) -> bool:
    def has_lists(node: object) -> bool:
        if isinstance(node, list):
            return len(node) == len(scenario.settings.model.ages)
        return isinstance(node, dict) and any(map(has_lists, node.values()))

    tables = [scenario.document.get(key) for key in ("species", "fleets", "surveys", "indices")]
    return bool(BIOLOGY.keys() & scenario.tables.keys()) or any(map(has_lists, tables))


def _largest_length(scenario: ScenarioInputs, point: np.ndarray, age: int) -> float:
    """Four standard deviations above the longest mean length in the middle of that age."""
    model = build_model(_with_structure(scenario, max_age=age))[0]
    assert model.biology.growth
    found = model.biology.growth.length_at_age(model.parameters.values(point))
    mean, sd = (each[MID_YEAR, ..., -1] for each in found)
    spread = 4 * np.maximum(sd / mean, 0)
    return float((mean * (np.exp(spread) if model.biology.growth.lognormal else 1 + spread)).max())


def _with_structure(scenario: ScenarioInputs, **changes: object) -> ScenarioInputs:
    changed = scenario.settings.model.model_copy(update=changes)
    return replace(scenario, settings=scenario.settings.model_copy(update={"model": changed}))


def _changes(species: list[str], before: np.ndarray, after: np.ndarray) -> tuple[float, str]:
    change = np.nan_to_num(after / np.where(before > 0, before, np.nan) - 1)
    measures, parts = ("spawning biomass per recruit", "MSY", "B_MSY"), []
    for name, own in zip(species, change.T, strict=True):
        if abs(own).max() > _NOTABLE:
            each = (
                f"{what} by {x:+.0%}"
                for what, x in zip(measures, own, strict=True)
                if abs(x) > 0.01
            )
            parts.append(f"{', '.join(each)} for {name}")
    return float(abs(change).max()), ", and ".join(parts)


def empty_start_problems(scenario: ScenarioInputs, model: Model, rates: Rates) -> Iterator[str]:
    """A problem for each species whose initial fishing leaves it no equilibrium."""
    curve, unfished = rates.stock_recruit, rates.stock_recruit.unfished_spawning_biomass
    start = model.initial_state(rates)[1] / unfished
    for s, name in enumerate(scenario.settings.species):
        if model.initial and np.ravel(start)[s] < 1e-6:
            steepness = np.ravel(curve.steepness)
            fished = np.ravel(model.initial.fished_proportion(rates.values))
            yield (
                f"species.{name}: at a steepness of {steepness[s]:.3g}, an initial "
                f"fished_proportion of {fished[s]:.3g} leaves no stock: the history would start at "
                "0 K. Raise recruitment.steepness, or lower initial.fished_proportion."
            )
