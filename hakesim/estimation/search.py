"""The search for the best optimum.

A little below the best K, the recorded catches empty the stock. Just above that cliff the
objective can have a narrow minimum, where the stock nearly collapses and recovers slowly, as
well as a broad one further off. A local method finds either, so each is looked for in turn.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.judgement import SAME_OPTIMUM
from hakesim.estimation.objective import Objective
from hakesim.estimation.optimiser import Approach, Optimum, Problem, approach, settle
from hakesim.parallel import Progress, no_progress
from hakesim.population.history import run_history

# Each restart: K as a multiple of the cliff's, and where γ lies between its bounds.
_RESTARTS = ((1.03, 0.15), (1.03, 0.4), (1.15, 0.8))
_DEEPER, _LEADING_SD = 0.4, 0.05
# The steps in ln K, around the current estimate, within which a cliff counts as near.
_CLIFF_GRID = np.linspace(-0.4, 0.6, 101)
# The steps in ln K by which a start that has fallen over the cliff is brought back near it.
_FAR_GRID = np.linspace(0, 12, 41)
_COLLAPSED = 0.9  # of a year's recorded catch


def search(
    assessment: Assessment, problem: Problem, start: np.ndarray, progress: Progress = no_progress
) -> tuple[Optimum, list[Approach]]:
    """The best optimum found, and the other local optima met on the way, best first."""
    stages = len(assessment.species) + 2
    progress("Fitting", 0, stages)
    found = [approach(problem, start)]
    # One Hessian serves all the restarts: they differ from this optimum in K and γ alone.
    curvature = cache(lambda: problem.hessian(found[0].point))
    restarted = replace(problem, hessian=lambda _: curvature())
    for species in range(len(assessment.species)):
        progress("Fitting", species + 1, stages)
        best = min(found, key=lambda candidate: candidate.value)
        starts = _restarts(assessment, problem, best.point, species)
        found += [approach(restarted, point) for point in starts]
    progress("Fitting", stages - 1, stages)
    found.sort(key=lambda candidate: candidate.value)
    optimum = settle(problem, found[0])
    rivals: list[Approach] = []
    for candidate in found[1:]:
        previous = rivals[-1].value if rivals else optimum.value
        if candidate.arrived and candidate.value > previous + SAME_OPTIMUM:
            rivals.append(candidate)
    progress("Fitting", stages, stages)
    return optimum, rivals


def above_the_cliff(assessment: Assessment, problem: Problem, start: np.ndarray) -> np.ndarray:
    """`start`, with K raised for any species that falls well short of its catches there."""
    model = assessment.model
    history, _ = run_history(model, model.rates(start[None]))
    taken, recorded = history.catch[0].sum(-1), model.removals.catch.sum(-1)
    for species in np.flatnonzero((taken < _COLLAPSED * recorded).any(0)).tolist():
        for grid in (_FAR_GRID, _CLIFF_GRID):
            edge = _cliff(assessment, problem, start, species, grid, _RESTARTS[0][0])
            start = start if edge is None else edge
    return start


def _restarts(
    assessment: Assessment, problem: Problem, point: np.ndarray, species: int
) -> Iterator[np.ndarray]:
    is_shape = assessment.model.parameters.nodes == assessment.model.recruitment.shape[species]
    shape = is_shape & np.isfinite(problem.upper)
    for multiple, share in _RESTARTS if shape.any() else _RESTARTS[1:]:
        start = point.copy()
        start[shape] = (1 - share) * problem.lower[shape] + share * problem.upper[shape]
        if (edge := _cliff(assessment, problem, start, species, _CLIFF_GRID, multiple)) is not None:
            yield edge
    # With no γ to move along the cliff, the valley beside it can be too narrow for any start in
    # K to find. Depletion spans it widely, so a passing prior on that leads the way in.
    if not shape.any() and edge is not None:
        evaluation = assessment.evaluate(point[None])
        unfished = np.ravel(evaluation.rates.stock_recruit.unfished_spawning_biomass)[species]
        lower = _DEEPER * evaluation.history.spawning_biomass[0, -1, species] / unfished
        led = replace(assessment, priors=assessment.priors.holding(species, lower, _LEADING_SD))
        leading = replace(Objective(led).problem, lower=problem.lower, upper=problem.upper)
        yield approach(leading, point).point


def _cliff(
    assessment: Assessment,
    problem: Problem,
    point: np.ndarray,
    species: int,
    grid: np.ndarray,
    multiple: float,
) -> np.ndarray | None:
    """`point` with K at `multiple` times the highest on the grid that meets the fishing limit."""
    model = assessment.model
    is_unfished = model.parameters.nodes == model.recruitment.unfished_spawning_biomass[species]
    along = is_unfished & (problem.lower < problem.upper)
    if not along.any():
        return None
    history, _ = run_history(model, model.rates(point + np.outer(grid, along)))
    emptied = history.fished[:, :, species].max((1, 2, 3, 4)) > model.fishing_limit
    if not emptied.any():
        return None
    moved = point + along * (grid[emptied].max() + np.log(multiple))
    return np.asarray(np.clip(moved, problem.lower, problem.upper))
