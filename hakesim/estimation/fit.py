"""Fit a scenario to its data."""

import warnings
from os import PathLike

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim.errors import InputError, ResultWarning, refuse
from hakesim.estimation.assessment import Assessment, build_assessment
from hakesim.estimation.objective import Objective
from hakesim.estimation.optimiser import Problem
from hakesim.estimation.result import fit_result
from hakesim.estimation.search import search
from hakesim.estimation.verdicts import FAIL, verdicts
from hakesim.parallel import Progress, no_progress
from hakesim.scenario.scenario import Scenario, load_scenario


def fit(
    scenario: Scenario | str | PathLike[str], *, progress: Progress | None = None
) -> xr.Dataset:
    """Estimate a scenario's parameters by penalised maximum likelihood.

    Parameters
    ----------
    scenario
        A scenario, or a name or path for `load_scenario`.
    progress
        Called as ``progress(stage, done, total)`` as the work goes on.

    Returns
    -------
    xarray.Dataset
        The history, reference points, estimates and standard errors. A fit that fails a check
        of `verdicts` is still returned, with a `ResultWarning`.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    show = progress or no_progress
    assessment, _ = build_assessment(scenario)
    objective = Objective(assessment)
    show("Compiling", 0, 1)
    _check_start(scenario.name, assessment, objective.problem)
    show("Compiling", 1, 1)
    # The optimiser's matrices are small enough for BLAS threads to cost more than they save.
    with threadpool_limits(1):
        optimum, rivals = search(assessment, objective.problem, assessment.start, show)
    result = fit_result(
        scenario, assessment, optimum, rivals, objective.sensitivities(optimum.point)
    )
    checks = verdicts(result)
    for message in checks.message.values[checks.status == FAIL]:
        warnings.warn(f"{scenario.name}: {message}", ResultWarning, stacklevel=2)
    return result


def _check_start(source: str, assessment: Assessment, problem: Problem) -> None:
    value, gradient = problem.value_and_gradient(assessment.start)
    if not np.isfinite(value):
        components = assessment.evaluate(assessment.start[None]).components
        broken = [name for name, nll in components.items() if not np.isfinite(nll).all()]
        raise InputError(
            f"{source}: the objective is not finite at the starting values "
            f"({', '.join(broken)}). Check the parameters that enter there."
        )
    idle = (gradient == 0) & (problem.hessian(assessment.start) == 0).all(0)
    refuse(
        source,
        [
            f"{name}: is estimated, but no data or prior inform it. Fix it, or give it a prior."
            for name in np.array(assessment.model.parameters.names)[idle]
        ],
    )
