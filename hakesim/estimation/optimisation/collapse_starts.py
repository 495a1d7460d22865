"""Starting values near a stock's collapse, which a local search would not find.

A little below the best K, the recorded catches empty the stock. Just above that K the objective
can have a narrow minimum, where the stock nearly collapses and recovers slowly, as well as a
broad one further off.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.optimisation.newton import Problem, approach
from hakesim.estimation.optimisation.objective import Objective
from hakesim.population.history import run_history

# Each restart: K over that at which the stock collapses, and where γ lies between its bounds.
_RESTARTS = ((1.03, 0.15), (1.03, 0.4), (1.15, 0.8))
# One more restart: its depletion over the current one, and the sd of the prior that leads there.
_DEEPER, _LEADING_SD = 0.4, 0.05
# The steps in ln K, around the current estimate, within which a collapse counts as near.
_NEAR_GRID = np.linspace(-0.4, 0.6, 101)
# The steps in ln K by which a start at which the stock collapses is brought back.
_FAR_GRID = np.linspace(0, 12, 41)
COLLAPSED = 0.9  # a stock that yields less than this share of a year's recorded catch


def clear_of_collapse(assessment: Assessment, problem: Problem, start: np.ndarray) -> np.ndarray:
    """`start`, with K raised for any species that falls well short of its catches there."""
    model = assessment.model
    history, _ = run_history(model, model.rates(start[None]))
    taken, recorded = history.catch.sum(-1), history.recorded_catch.sum(-1)
    for species in np.flatnonzero((taken < COLLAPSED * recorded).any((0, 1))).tolist():
        for grid in (_FAR_GRID, _NEAR_GRID):
            edge = _above_collapse(assessment, problem, start, species, grid, _RESTARTS[0][0])
            start = start if edge is None else edge
    return start


def starts_near_collapse(
    assessment: Assessment, problem: Problem, species: int, point: np.ndarray
) -> Iterator[np.ndarray]:
    is_shape = assessment.model.parameters.nodes == assessment.model.recruitment.shape[species]
    shape = is_shape & np.isfinite(problem.upper)
    for multiple, share in _RESTARTS if shape.any() else _RESTARTS[1:]:
        start = point.copy()
        start[shape] = (1 - share) * problem.lower[shape] + share * problem.upper[shape]
        edge = _above_collapse(assessment, problem, start, species, _NEAR_GRID, multiple)
        if edge is not None:
            yield edge
    # With no γ to vary, the valley beside a collapse can be too narrow for any start in K to
    # find. Depletion spans it widely, so a passing prior on that leads the way in.
    if not shape.any() and edge is not None:
        evaluation = assessment.evaluate(point[None])
        unfished = np.ravel(evaluation.rates.stock_recruit.unfished_spawning_biomass)[species]
        lower = _DEEPER * evaluation.history.spawning_biomass[0, -1, species] / unfished
        led = replace(assessment, priors=assessment.priors.holding(species, lower, _LEADING_SD))
        leading = replace(Objective(led).problem, lower=problem.lower, upper=problem.upper)
        yield approach(leading, point).point


def _above_collapse(
    assessment: Assessment,
    problem: Problem,
    point: np.ndarray,
    species: int,
    grid: np.ndarray,
    multiple: float,
) -> np.ndarray | None:
    """`point` with K at `multiple` times the highest on the grid that meets the fishing limit."""
    model = assessment.model
    is_unfished = model.parameters.nodes == model.recruitment.unfished_level[species]
    along = is_unfished & (problem.lower < problem.upper)
    if not along.any():
        return None
    history, _ = run_history(model, model.rates(point + np.outer(grid, along)))
    emptied = history.fished[:, :, species].max((1, 2, 3, 4)) > model.fishing_limit
    if not emptied.any():
        return None
    moved = point + along * (grid[emptied].max() + np.log(multiple))
    return np.asarray(np.clip(moved, problem.lower, problem.upper))
