"""Fit a scenario to its data."""

from concurrent.futures import ThreadPoolExecutor
from os import PathLike

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim.errors import InputError, refuse
from hakesim.estimation.assessment import Assessment, build_assessment
from hakesim.estimation.objective import Objective
from hakesim.estimation.optimiser import Problem
from hakesim.estimation.result import fit_result
from hakesim.estimation.solver import solve_and_reweight
from hakesim.estimation.verdicts import warn_of_failures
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
    show("Compiling", 0, 1)
    _check_start(scenario.name, assessment, Objective(assessment).problem)
    show("Compiling", 1, 1)
    # The optimiser's matrices are small enough for BLAS threads to cost more than they save.
    with threadpool_limits(1):
        solution = solve_and_reweight(assessment, assessment.start, show)
    result = fit_result(scenario, solution)
    warn_of_failures(result)
    return result


def _check_start(source: str, assessment: Assessment, problem: Problem) -> None:
    with ThreadPoolExecutor(1) as pool:  # the two compile side by side
        hessian = pool.submit(problem.hessian, assessment.start)
        value, gradient = problem.value_and_gradient(assessment.start)
    if not np.isfinite(value):
        components = assessment.evaluate(assessment.start[None]).components
        broken = [name for name, nll in components.items() if not np.isfinite(nll).all()]
        raise InputError(
            f"{source}: the objective is not finite at the starting values "
            f"({', '.join(broken)}). Check the parameters that enter there."
        )
    idle = (gradient == 0) & (hessian.result() == 0).all(0)
    refuse(
        source,
        [
            f"{name}: is estimated, but no data or prior inform it. Fix it, or give it a prior."
            for name in np.array(assessment.model.parameters.names)[idle]
        ],
    )
