"""From an assessment to its optimum, with whatever reweighting and integration it asks for."""

from typing import NamedTuple

import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.compositions import francis_weights
from hakesim.estimation.laplace import Marginal
from hakesim.estimation.objective import Objective
from hakesim.estimation.optimiser import Approach, Optimum, minimise
from hakesim.estimation.search import above_the_cliff, search
from hakesim.parallel import Progress, no_progress

_MOST_REWEIGHTINGS = 15
_WEIGHT_TOLERANCE = 0.01


class Solution(NamedTuple):
    assessment: Assessment  # with its final weights
    optimum: Optimum
    rivals: list[Approach]
    weights_settled: bool = True


def solve(
    assessment: Assessment,
    start: np.ndarray,
    *,
    restarts: bool = True,
    standard_errors: bool = False,
    progress: Progress = no_progress,
) -> Solution:
    """The optimum under the weights given. Without `restarts`, the nearest one."""
    objective = Objective(assessment)
    problem = joint = objective.problem
    start = above_the_cliff(assessment, problem, start)
    marginal = Marginal(assessment, objective) if assessment.integrated.any() else None
    if marginal:
        joint = problem.holding(marginal.is_variance, start[marginal.is_variance])
    if restarts:
        optimum, rivals = search(assessment, joint, start, progress)
    else:
        optimum, rivals = minimise(joint, start), []
    if marginal:
        progress("Integrating", 0, 1)
        optimum, rivals = marginal.minimise(problem, optimum.point), []
        progress("Integrating", 1, 1)
        if standard_errors:
            optimum = marginal.with_exact_hessian(optimum, progress)
    return Solution(assessment, optimum, rivals)


def solve_and_reweight(
    assessment: Assessment, start: np.ndarray, progress: Progress = no_progress
) -> Solution:
    """The whole fit: Francis weights, if any, are updated and refitted until they settle."""
    settled = not any(data.francis.any() for data in assessment.compositions.values())
    for number in range(0 if settled else _MOST_REWEIGHTINGS):
        progress("Reweighting", number, _MOST_REWEIGHTINGS)
        start = solve(assessment, start, restarts=number == 0).optimum.point
        fits = assessment.evaluate(start[None]).compositions
        tables = assessment.compositions
        weights = {k: francis_weights(data, fits[k].predicted[0]) for k, data in tables.items()}
        settled = all(
            np.allclose(weights[k], tables[k].weight, _WEIGHT_TOLERANCE, 0) for k in tables
        )
        assessment = assessment.with_weights(weights)
        if settled:
            progress("Reweighting", 1, 1)
            break
    solution = solve(assessment, start, standard_errors=True, progress=progress)
    return solution._replace(weights_settled=settled)
