"""From an assessment to its optimum, with whatever reweighting and integration it asks for."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.optimisation.collapse_starts import clear_of_collapse, starts_near_collapse
from hakesim.estimation.optimisation.laplace import Marginal
from hakesim.estimation.optimisation.multistart import minimise_with_restarts
from hakesim.estimation.optimisation.newton import NearOptimum, Optimum, approach, minimise
from hakesim.estimation.optimisation.objective import Objective
from hakesim.parallel import Progress, no_progress

_MOST_REWEIGHTINGS = 15
_WEIGHT_TOLERANCE = 0.01


class Solution(NamedTuple):
    assessment: Assessment  # with its final weights
    optimum: Optimum
    rivals: list[NearOptimum]
    objective: Objective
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
    start = clear_of_collapse(assessment, problem, start)
    marginal = Marginal(assessment, objective) if assessment.integrated.any() else None
    if marginal:
        joint = problem.holding(marginal.is_variance, start[marginal.is_variance])
    if restarts:
        for phase in np.unique(assessment.phases)[:-1]:
            held = (assessment.phases > phase) & (joint.lower < joint.upper)
            start = approach(joint.holding(held, start[held]), start).point
        species = range(len(assessment.species) if assessment.restarts else 0)
        more = [partial(starts_near_collapse, assessment, joint, each) for each in species]
        optimum, rivals = minimise_with_restarts(joint, start, more, partial(progress, "Fitting"))
    else:
        optimum, rivals = minimise(joint, start), []
    if marginal:
        progress("Integrating", 0, 1)
        optimum, rivals = marginal.minimise(problem, optimum.point), []
        progress("Integrating", 1, 1)
        if standard_errors:
            optimum = marginal.with_exact_hessian(optimum, progress)
    return Solution(assessment, optimum, rivals, objective)


def solve_and_reweight(
    assessment: Assessment, start: np.ndarray, progress: Progress = no_progress
) -> Solution:
    """The whole fit: weights that follow from it are updated and refitted until they settle."""
    settled = not any(data.is_reweighted for data in assessment.data.values())
    for number in range(0 if settled else _MOST_REWEIGHTINGS):
        progress("Reweighting", number, _MOST_REWEIGHTINGS)
        start = solve(assessment, start, restarts=number == 0).optimum.point
        fits = assessment.evaluate(start[None]).fits
        found = {name: data.reweighted(fits[name]) for name, data in assessment.data.items()}
        assessment = replace(assessment, data={name: data for name, (data, _) in found.items()})
        settled = max(change for _, change in found.values()) <= _WEIGHT_TOLERANCE
        if settled:
            progress("Reweighting", 1, 1)
            break
    solution = solve(assessment, start, standard_errors=True, progress=progress)
    return solution._replace(weights_settled=settled)
