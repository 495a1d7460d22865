"""An optimum as the labelled Dataset that `fit` returns."""

from typing import Any

import numpy as np
import xarray as xr

from hakesim.estimation.assessment import DEPLETION_PRIOR, Assessment, merged
from hakesim.estimation.optimisation.best_fit import Solution
from hakesim.estimation.optimisation.newton import NearOptimum, Optimum
from hakesim.estimation.original import beside_original
from hakesim.estimation.uncertainty.covariance import delta_sd, invert_hessian
from hakesim.estimation.uncertainty.importance import importance_check
from hakesim.estimation.uncertainty.intervals import normal_intervals
from hakesim.estimation.uncertainty.normal import TruncatedNormal
from hakesim.io.stores.results import coordinates, result_attributes, variable
from hakesim.population.model import build_model
from hakesim.population.spatial_summary import by_age_group, spatial_summary
from hakesim.population.summary import in_spawning_unit, summarise
from hakesim.scenario.inputs import ScenarioInputs, stored_inputs


def fit_result(scenario: ScenarioInputs, solution: Solution) -> xr.Dataset:
    assessment, optimum, rivals, objective, weights_settled = solution
    sensitivities = objective.sensitivities(optimum.point)
    evaluation = assessment.evaluate(optimum.point[None])
    result = summarise(assessment.model, scenario.settings, evaluation.rates, evaluation.history)
    covariance, undetermined = invert_hessian(optimum)
    sd = {name: delta_sd(jacobian, covariance) for name, jacobian in sensitivities.items()}

    for name in ("spawning_biomass", "depletion", "recruitment"):
        units, long_name = result[name].units, f"standard error of {result[name].long_name}"
        result[f"{name}_se"] = variable(
            "species year", result[name].values * sd[name].T, units, long_name
        )

    parameters = assessment.model.parameters
    priors = list(map(build_model(scenario)[1].prior, parameters.names))
    centres = np.array([p.centre if p else np.nan for p in priors])
    if len(scenario.settings.model.regions) > 1:
        at_prior = np.where(np.isnan(centres), parameters.natural(optimum.point), centres)
        before = assessment.model.rates(parameters.working(at_prior)[None])
        by_region = spatial_summary(scenario, evaluation.rates, evaluation.history, before)
        result = result.merge(by_region)
        result = result.assign(_spatial_errors(scenario, result, sd))
    if len(optimum.point) and not undetermined.any():
        room = (bound - optimum.point for bound in (assessment.lower, assessment.upper))
        normal = TruncatedNormal(covariance, *room)
        result = result.assign(normal_intervals(result, sensitivities, normal))
        result = result.assign(importance_check(assessment, optimum.point, normal))
    by_parameter: dict[str, tuple[Any, str]] = {
        "estimate": (parameters.natural(optimum.point), "estimate, in the scenario's units"),
        "se": (
            np.where(optimum.at_bound, np.nan, sd["estimate"]),
            "standard error; none on a bound",
        ),
        "at_bound": (optimum.at_bound, "whether the estimate is on a bound"),
        "undetermined": (undetermined, "whether the Hessian is singular or negative here"),
        "integrated": (assessment.integrated, "whether it is a random effect, integrated out"),
        "prior_centre": (centres, "mean or median of the prior"),
        "prior_sd": (
            [p.sd * (p.median or 1) if p else np.nan for p in priors],
            "sd of the prior; if log-normal, at its median",
        ),
        "scale": (np.array(parameters.scales, str), "scale of estimation"),
        "gradient": (optimum.gradient, "gradient of the objective on the scale of estimation"),
    }
    components = evaluation.nll_by_component
    if not assessment.priors.depletion_precision.any():
        del components[DEPLETION_PRIOR]
    if assessment.integrated.any():
        components["laplace"] = optimum.value - sum(components.values())
    converged = optimum.is_stationary and weights_settled and not undetermined.any()
    result = result.assign(
        {name: variable("parameter", x, "1", text) for name, (x, text) in by_parameter.items()},
    ).assign(
        covariance=variable(
            "parameter other_parameter", covariance, "1", "covariance on the scales of estimation"
        ),
        nll=variable("component", list(components.values()), "1", "negative log-likelihood"),
        max_gradient=variable((), optimum.max_gradient, "1", "largest gradient off the bounds"),
        weights_settled=variable((), weights_settled, "1", "whether any reweighting has settled"),
        converged=variable((), converged, "1", "small gradient, positive Hessian, settled weights"),
    )
    names = np.array(parameters.names, str)
    fits = [x.results(evaluation.fits[n], scenario.settings) for n, x in assessment.data.items()]
    inputs = stored_inputs(scenario)
    labels = coordinates(parameter=names, other_parameter=names, component=list(components))
    result = result.assign_coords(labels).merge(merged(fits))
    result = result.merge(_optima(assessment, optimum, rivals)).merge(inputs)
    result = result.merge(beside_original(scenario, assessment, evaluation))
    result = in_spawning_unit(result, scenario.settings.model.spawning_unit)
    return result.assign_attrs(result_attributes("fit") | inputs.attrs)


def _spatial_errors(
    scenario: ScenarioInputs, result: xr.Dataset, sd: dict[str, np.ndarray]
) -> dict[str, xr.Variable]:
    moves, about = by_age_group(scenario.settings, sd["movement"]), "standard error of each share"
    found = {"movement_se": variable(result.movement.dims, moves, "1", f"{about} in `movement`")}
    for name in ("regional_spawning_biomass", "regional_depletion"):
        own = result[name]
        errors = np.where(own.isnull(), np.nan, np.moveaxis(sd[name], 0, -1))
        found[f"{name}_se"] = variable(
            "species region year", errors, own.units, f"standard error of {own.long_name}"
        )
    return found


def _optima(assessment: Assessment, optimum: Optimum, rivals: list[NearOptimum]) -> xr.Dataset:
    """The optimum reported (0) beside the other local optima that the search met."""
    found: list[Optimum | NearOptimum] = [optimum, *rivals]
    history = assessment.evaluate(np.array([each.point for each in found])).history
    nll, biomass = [each.value for each in found], history.spawning_biomass[:, -1]
    about = "spawning biomass in the last year at each local optimum"
    variables = {
        "optimum_nll": variable("optimum", nll, "1", "objective at each local optimum"),
        "optimum_spawning_biomass": variable("optimum species", biomass, "kt", about),
    }
    return xr.Dataset(variables, coordinates(optimum=np.arange(len(found))))
