"""Fit a scenario to its data."""

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim.errors import InputError, ResultWarning, refuse
from hakesim.estimation.assessment import Assessment, build_assessment
from hakesim.estimation.optimisation.best_fit import solve_and_reweight
from hakesim.estimation.optimisation.objective import Objective
from hakesim.estimation.reference_set import Member, reweighted, set_result
from hakesim.estimation.result import fit_result
from hakesim.estimation.uncertainty.mcmc import Effort, with_posterior
from hakesim.estimation.verdicts.checks import failed_checks, warn_of_failures
from hakesim.estimation.verdicts.structure import structure_cautions
from hakesim.parallel import Progress, no_progress, run_tasks
from hakesim.population.adequacy import empty_start_problems
from hakesim.scenario.factors import combinations
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import AnyScenario, load_inputs, with_uncertainty

Source = AnyScenario | ScenarioInputs


def fit(
    scenario: Source | list[Source],
    *,
    uncertainty: str | None = None,
    weights: Mapping[str, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    r"""Estimate a scenario's parameters and their uncertainty.

    Parameters
    ----------
    scenario
        A scenario, or a name or path for `load_scenario`. One with ``[factors]``, or a list, is a
        reference set: its models are fitted in parallel, into one result over `om`.
    uncertainty
        Where intervals and replicates come from: the ``"posterior"``, by MCMC, or the quicker
        ``"normal"`` approximation at the best fit. The default is the scenario's
        ``fitting.uncertainty``.
    weights
        For a set: each model's weight, by name. By default the scenarios of a list count equally,
        and a model's weight is the product of those of its levels.
    workers
        Threads for a set, or for the chains. The default is the active ``distributed.Client``, or
        else all cores.
    progress
        Called as ``progress(stage, done, total)`` as the work goes on. The default shows nothing.

    Returns
    -------
    xarray.Dataset
        The best fit's `spawning_biomass`, `depletion` and `recruitment` (species, year), its
        reference points (species), `estimate` and `se` (parameter), and `nll` (component). The 95%
        intervals have names such as `depletion_lower` and `depletion_upper`. A posterior adds its
        draws, and medians such as `depletion_median`.

    Warns
    -----
    ResultWarning
        If the fit fails a check of `verdicts`. It is still returned. In a set, `failure` says why.

    Notes
    -----
    The best fit minimises, within the bounds of the parameters :math:`\theta`,

    .. math:: f(\theta) = -\sum_k w_k \ln L_k(\theta) - \ln p(\theta) + P(\theta)

    where :math:`L_k` and :math:`w_k` are the likelihood and weight of each series of data,
    :math:`p` is the density of the priors and process errors, and :math:`P` the penalties.
    """
    is_list = isinstance(scenario, list | tuple)
    given: Any = scenario if is_list else [scenario]
    loaded = [with_uncertainty(load_inputs(each), uncertainty) for each in given]
    if is_list or loaded[0].settings.factors:
        return _fit_set(loaded, weights, workers, progress)
    result = _fit_one(loaded[0], workers, progress or no_progress)
    warn_of_failures(result)
    for message in structure_cautions(result):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result


def _fit_set(
    loaded: list[ScenarioInputs],
    weights: Mapping[str, float] | None,
    workers: int | None,
    progress: Progress | None,
) -> xr.Dataset:
    scenarios, planned = [], []
    for scenario in loaded:
        own = combinations(scenario)
        total = sum(each.weight for each in own)
        scenarios += [each.scenario for each in own]
        planned += [Member(e.scenario.name, None, e.weight / total, e.levels) for e in own]
    planned = reweighted(planned, weights)
    # The first factor varies fastest, so that models which compile apart do so side by side.
    order = sorted(range(len(planned)), key=lambda n: list(planned[n].levels.values())[::-1])
    outcomes = run_tasks(_attempt, [scenarios[n] for n in order], "Fitting", workers, progress)
    for place, (result, failure) in zip(order, outcomes, strict=True):
        planned[place] = planned[place]._replace(fit=result, failure=failure)
    for member in planned:
        if member.failure:
            warnings.warn(f"{member.name}: {member.failure}", ResultWarning, stacklevel=3)
    cautions = (structure_cautions(member.fit) for member in planned if member.fit is not None)
    for message in next(filter(None, cautions), []):
        warnings.warn(
            f"{message} See `verdicts` for the other models.", ResultWarning, stacklevel=3
        )
    if len(loaded) > 1:
        return set_result(planned, "reference set", "A reference set")
    return set_result(planned, loaded[0].name, loaded[0].title)


def _attempt(scenario: ScenarioInputs) -> tuple[xr.Dataset | None, str]:
    try:
        result = _fit_one(scenario, 1, no_progress)
    except (ValueError, ArithmeticError) as error:
        return None, f"Fitting stopped with {type(error).__name__}: {error}"
    prefix = f"{scenario.name}: "
    return result, " ".join(text.removeprefix(prefix) for text in failed_checks(result))


def _fit_one(scenario: ScenarioInputs, workers: int | None, show: Progress) -> xr.Dataset:
    assessment, _ = build_assessment(scenario)
    rates = assessment.model.rates(assessment.start[None])
    refuse(scenario.name, list(empty_start_problems(scenario, assessment.model, rates)))
    show("Compiling", 0, 1)
    _check_start(scenario.name, assessment, Objective(assessment))
    show("Compiling", 1, 1)
    # The optimiser's matrices are small enough for BLAS threads to cost more than they save.
    with threadpool_limits(1):
        solution = solve_and_reweight(assessment, assessment.start, show)
        result, given = fit_result(scenario, solution), scenario.settings.fitting
    if given.uncertainty == "normal" or not len(assessment.start) or not result.converged:
        return result
    effort = Effort(given.draws, given.warmup, given.chains, given.seed)
    return with_posterior(result, effort, workers, show)


def _check_start(source: str, assessment: Assessment, objective: Objective) -> None:
    with ThreadPoolExecutor(1) as pool:  # the two compile side by side
        compiling = pool.submit(objective.hessian, assessment.start, slice(1))
        value, gradient = objective.problem.value_and_gradient(assessment.start)
    compiling.result()
    if not np.isfinite(value):
        components = assessment.evaluate(assessment.start[None]).components
        broken = [name for name, nll in components.items() if not np.isfinite(nll).all()]
        raise InputError(
            f"{source}: the objective is not finite at the starting values "
            f"({', '.join(broken)}). Check the parameters that enter there."
        )
    flat = np.flatnonzero(gradient == 0)
    idle = flat[(objective.hessian(assessment.start, flat) == 0).all(1)] if len(flat) else flat
    advice = "is estimated, but no data or prior inform it. Fix it, or give it a prior."
    refuse(source, [f"{n}: {advice}" for n in np.array(assessment.model.parameters.names)[idle]])
