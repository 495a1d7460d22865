"""The search for the best optimum.

A little below the best K, the recorded catches empty the stock. Just above that cliff the
objective can have a narrow minimum, where the stock nearly collapses and recovers slowly, as
well as a broad one further off. A local method finds either, so each is looked for in turn.
"""

from collections.abc import Iterator

import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.judgement import SAME_OPTIMUM
from hakesim.estimation.optimiser import Approach, Optimum, Problem, approach, settle
from hakesim.parallel import Progress, no_progress
from hakesim.population.history import run_history

# Each restart: K as a multiple of the cliff's, and where γ lies between its bounds.
_RESTARTS = ((1.03, 0.2), (1.15, 0.8))
# The steps in ln K, around the current estimate, within which a cliff counts as near.
_CLIFF_GRID = np.linspace(-0.4, 0.6, 101)


def search(
    assessment: Assessment, problem: Problem, start: np.ndarray, progress: Progress = no_progress
) -> tuple[Optimum, list[Approach]]:
    """The best optimum found, and the other local optima met on the way, best first."""
    stages = len(assessment.species) + 2
    progress("Fitting", 0, stages)
    found = [approach(problem, start)]
    for species in range(len(assessment.species)):
        progress("Fitting", species + 1, stages)
        best = min(found, key=lambda candidate: candidate.value)
        starts = _restarts(assessment, problem, best.point, species)
        found += [approach(problem, point) for point in starts]
    progress("Fitting", stages - 1, stages)
    found.sort(key=lambda candidate: candidate.value)
    optimum = settle(problem, found[0].point)
    rivals: list[Approach] = []
    for candidate in found[1:]:
        previous = rivals[-1].value if rivals else optimum.value
        if candidate.arrived and candidate.value > previous + SAME_OPTIMUM:
            rivals.append(candidate)
    progress("Fitting", stages, stages)
    return optimum, rivals


def _restarts(
    assessment: Assessment, problem: Problem, point: np.ndarray, species: int
) -> Iterator[np.ndarray]:
    model, plan = assessment.model, assessment.model.recruitment
    free = problem.lower < problem.upper
    unfished = free & (model.parameters.nodes == plan.unfished_spawning_biomass[species])
    shape = free & (model.parameters.nodes == plan.shape[species]) & np.isfinite(problem.upper)
    for multiple, share in _RESTARTS if unfished.any() else ():
        start = point.copy()
        start[shape] = (1 - share) * problem.lower[shape] + share * problem.upper[shape]
        history, _ = run_history(model, model.rates(start + np.outer(_CLIFF_GRID, unfished)))
        emptied = history.fished[:, :, species].max((1, 2, 3, 4)) > model.fishing_limit
        if emptied.any():
            start[unfished] += _CLIFF_GRID[emptied].max() + np.log(multiple)
            yield np.clip(start, problem.lower, problem.upper)
