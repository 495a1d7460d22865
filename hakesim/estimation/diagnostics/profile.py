"""Likelihood profiles, by component, over a parameter or a species' final depletion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from hakesim.errors import InputError, choices
from hakesim.estimation.assessment import Assessment, Fitted, build_assessment
from hakesim.estimation.diagnostics.refits import Study, refit
from hakesim.io.stores.results import coordinates, variable
from hakesim.scenario.loading import load_inputs

Profiles = Sequence[str] | Mapping[str, Sequence[float] | None]
_GRID = np.linspace(-2.5, 2.5, 9)  # in standard errors
_FIXED_GRID = np.linspace(0.7, 1.3, 7)  # as multiples of a fixed parameter
# Log depletion is held by a penalty with this sd. The profile shows the value that results.
_HOLDING_SD = 0.02


class _Point(NamedTuple):
    value: float
    converged: bool
    components: dict[str, float]
    spawning_biomass: np.ndarray


def depletion_names(assessment: Assessment) -> list[str]:
    return [f"species.{species}.depletion" for species in assessment.species]


def default_profiles(assessment: Assessment) -> list[str]:
    """Each species' depletion; or K, if random effects leave depletion without a profile."""
    if not assessment.integrated.any():
        return depletion_names(assessment)
    parameters = assessment.model.parameters
    is_level = parameters.behind(assessment.model.recruitment.unfished_level)
    return [name for name, is_so in zip(parameters.names, is_level, strict=True) if is_so]


def _held(fitted: Fitted, name: str, value: float) -> tuple[Assessment, Assessment]:
    """The assessment to minimise with `name` at `value`, and the one to score the result by."""
    assessment = fitted.assessment
    parameters = assessment.model.parameters
    if name in depletion_names(assessment):
        holding = assessment.priors.holding(
            depletion_names(assessment).index(name), value, _HOLDING_SD
        )
        return replace(assessment, priors=holding), assessment
    if name in parameters.names:
        held = np.array(parameters.names) == name
        at = parameters.working(np.where(held, value, parameters.natural(fitted.point)))
        lower, upper = (np.where(held, at, bound) for bound in (assessment.lower, assessment.upper))
        return replace(assessment, lower=lower, upper=upper), assessment
    changed, _ = build_assessment(load_inputs(fitted.scenario, changes={f"{name}.value": value}))
    changed = changed.with_data(lambda data: data.with_weights_of(fitted.weights))
    return changed, changed


def _walk(fitted: Fitted, name: str, values: Sequence[float]) -> list[_Point]:
    """Refit at each value in turn, starting from the fit at the one before."""
    points, start = [], fitted.point
    for value in values:
        holding, scoring = _held(fitted, name, value)
        found = refit(holding, np.clip(start, holding.lower, holding.upper), restarts=False)
        start, evaluation = found.point, scoring.evaluate(found.point[None])
        components = evaluation.nll_by_component
        components["laplace"] = found.nll - holding.evaluate(start[None]).nll[0]
        biomass = evaluation.history.spawning_biomass[0, -1]
        if name in depletion_names(scoring):
            depletion = biomass / np.ravel(evaluation.rates.stock_recruit.unfished_spawning_biomass)
            value = depletion[depletion_names(scoring).index(name)]
        points.append(_Point(value, found.converged, components, biomass))
    return points


def _centre_and_grid(fit: xr.Dataset, fitted: Fitted, name: str) -> tuple[float, np.ndarray]:
    """The value in the fit, and the default values to profile over."""
    assessment, stated = fitted.assessment, fitted.graph.stated
    if name in depletion_names(assessment):
        if assessment.integrated.any():
            raise InputError(
                f"profiles: '{name}' depends on random effects that are integrated out, so it has "
                "no profile. Profile K, or use `sample`."
            )
        last = fit.isel(year=-1, species=depletion_names(assessment).index(name))
        spread = np.clip(
            np.nan_to_num(float(last.depletion_se / last.depletion), nan=0.2), 0.02, 0.3
        )
        return float(last.depletion), float(last.depletion) * np.exp(spread * _GRID)
    if name not in stated:
        known = [*depletion_names(assessment), *stated]
        raise InputError(f"profiles: '{name}' is not a parameter. {choices(name, known)}")
    spec = stated[name]
    if spec.value is None:
        raise InputError(f"profiles: '{name}' is a formula. Profile a parameter that it names.")
    if name not in assessment.model.parameters.names:
        if any(name in fitted.graph.behind(sd) for sd in fitted.scenario.settings.process_sds()):
            raise InputError(
                f"profiles: fits with different fixed values of '{name}' cannot be compared. "
                "Estimate it, with integrate = true, and profile that fit."
            )
        return spec.value, np.unique(np.clip(spec.value * _FIXED_GRID, *spec.limits))
    if fit.integrated.sel(parameter=name):
        raise InputError(f"profiles: '{name}' is integrated out, so it has no profile.")
    estimate, se = (float(fit[column].sel(parameter=name)) for column in ("estimate", "se"))
    se = se if se > 0 else 0.1 * (abs(estimate) or 1)
    if spec.scale == "linear":
        ends = np.clip(estimate + se * _GRID[[0, -1]], *spec.limits)
        return estimate, np.linspace(ends[0], ends[1], len(_GRID))
    ends = np.clip(estimate * np.exp(min(se / estimate, 1) * _GRID[[0, -1]]), *spec.limits)
    return estimate, np.geomspace(ends[0], ends[1], len(_GRID))


def profile_study(fit: xr.Dataset, fitted: Fitted, profiles: Profiles) -> Study:
    profiles = [profiles] if isinstance(profiles, str) else profiles
    wanted = profiles if isinstance(profiles, Mapping) else dict.fromkeys(profiles)
    tasks = []
    for name, given in wanted.items():
        centre, default = _centre_and_grid(fit, fitted, name)
        values = default if given is None else np.unique(np.asarray(given, dtype=float))
        spec = fitted.graph.stated.get(name)
        lower, upper = spec.limits if spec else (0.0, np.inf)
        allowed = [lower <= v <= upper and (spec.allows(v) if spec else v > 0) for v in values]
        if not allowed or not all(allowed):
            raise InputError(f"profiles: '{name}' needs values within {lower:g} to {upper:g}.")
        sides = values[values < centre][::-1], values[values >= centre]
        tasks += [partial(_walk, fitted, name, side.tolist()) for side in sides]

    def gather(sides: list[list[_Point]]) -> xr.Dataset:
        curves = [below[::-1] + above for below, above in zip(sides[::2], sides[1::2], strict=True)]
        shape = len(curves), max(map(len, curves))
        value, converged = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        nll = np.full((*shape, fit.sizes["component"]), np.nan)
        biomass = np.full((*shape, fit.sizes["species"]), np.nan)
        for row, curve in enumerate(curves):
            for column, point in enumerate(curve):
                value[row, column], converged[row, column] = point.value, point.converged
                nll[row, column] = [point.components[label] for label in fit.component.values]
                biomass[row, column] = point.spawning_biomass
        dims = "profile profile_point"
        return xr.Dataset(
            {
                "profile_value": variable(dims, value, "1", "value held, in the scenario's units"),
                "profile_converged": variable(
                    dims, converged, "1", "whether the gradient is small"
                ),
                "profile_nll": variable(f"{dims} component", nll, "1", "negative log-likelihood"),
                "profile_spawning_biomass": variable(
                    f"{dims} species", biomass, "kt", "spawning biomass in the last year"
                ),
            },
            coordinates(profile=list(wanted)),
        )

    return Study(tasks, gather)
