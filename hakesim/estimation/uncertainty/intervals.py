"""A fit's 95% intervals, from the distribution that its replicates are drawn from."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
import xarray as xr

from hakesim.estimation.assessment import Assessment, Fitted
from hakesim.estimation.compiled.functions import compiled_over_points
from hakesim.estimation.uncertainty.covariance import delta_sd
from hakesim.estimation.uncertainty.density import Anchored
from hakesim.estimation.uncertainty.normal import TruncatedNormal
from hakesim.estimation.uncertainty.target import Target
from hakesim.io.stores.results import variable
from hakesim.population.arrays import Array
from hakesim.population.reference_points.regional import (
    regional_depletion,
    regional_spawners,
    regional_unfished,
)
from hakesim.population.reference_points.traced_msy import traced_msy
from hakesim.population.spatial_summary import by_age_group
from hakesim.scenario.schema.settings import Settings

_LEVELS = {"lower": 0.025, "median": 0.5, "upper": 0.975}
_NORMAL_DRAWS, _CHECKED = 4000, 4
_SERIES = "spawning_biomass", "depletion", "recruitment", "fished_proportion", "fishing_mortality"
_KEPT = "spawning_biomass", "depletion", "unfished_spawning_biomass", "msy", "spawning_biomass_msy"


def _dims(name: str) -> list[str]:
    if name == "movement":
        return ["species", "age_group", "region", "to_region"]
    whole = name.removeprefix("regional_")
    return ["year"] * (whole in _SERIES) + ["species"] + ["region"] * (whole != name)


def _described(
    fit: xr.Dataset, name: str, ends: Mapping[str, np.ndarray]
) -> dict[str, xr.Variable]:
    own, about = fit[name], {"lower": "2.5% point", "median": "median", "upper": "97.5% point"}
    return {
        f"{name}_{end}": variable(
            _dims(name), values, own.units, f"{about[end]} of {own.long_name}"
        ).transpose(*own.dims)
        for end, values in ends.items()
    }


def normal_intervals(
    fit: xr.Dataset, sensitivities: Mapping[str, np.ndarray], normal: TruncatedNormal
) -> dict[str, xr.Variable]:
    """Each quantity follows the parameters log-linearly, as the state of a replicate does."""
    noise = np.random.default_rng(0).standard_normal((normal.noise_size, _NORMAL_DRAWS))
    shifts, found = normal.standard(noise).T @ normal.factor, dict[str, xr.Variable]()
    for name in (name for name in sensitivities if name.removeprefix("regional_") in _SERIES):
        best, slopes = fit[name].transpose(*_dims(name)).values, sensitivities[name]
        if name.startswith("regional"):  # these are not of logarithms
            slopes = slopes / np.where(best > 0, best, np.inf)[..., None]
        if len(normal.constrained):
            ends = np.quantile(slopes @ shifts.T, [0.025, 0.975], axis=-1)
        else:
            ends = np.multiply.outer([-1.96, 1.96], delta_sd(slopes, normal.covariance))
        with np.errstate(over="ignore"):
            lower, upper = best * np.exp(ends)
        found |= _described(fit, name, {"lower": lower, "upper": upper})
    return found


def _quantities(msy_years: int, posterior: Anchored, point: Array) -> dict[str, Array]:
    working, rates, history, survivors = posterior.run(point)
    model, unfished = posterior.assessment.model, rates.stock_recruit.unfished_spawning_biomass
    msy = traced_msy(model, rates, history.fished_proportion[-msy_years:])
    adding = {
        "spawning_biomass": regional_spawners(rates, history),
        "unfished_spawning_biomass": regional_unfished(rates),
        "msy": msy.catch,
        "spawning_biomass_msy": msy.spawning_biomass,
    }
    highest = {
        "fished_proportion": history.fished.max((-3, -1)),
        "fished_proportion_msy": msy.fished_proportion,
    }
    for name in [*highest] if model.is_continuous else ():
        highest[name.replace("fished_proportion", "fishing_mortality")] = -jnp.log1p(-highest[name])
    found = {name: x.sum(-1) for name, x in adding.items()}
    found |= {name: x.max(-1) for name, x in highest.items()}
    found |= {
        "value": model.parameters.natural(working),
        "spawning_biomass": history.spawning_biomass,
        "depletion": history.spawning_biomass / unfished,
        "recruitment": history.recruitment,
        "nll": posterior.assessment.scored(rates, history, survivors).nll,
    }
    if history.numbers.shape[-2] > 1:
        regional = adding | highest | {"depletion": regional_depletion(rates, history)}
        found |= {f"regional_{name}": values for name, values in regional.items()}
        found["movement"] = rates.dynamics.movement.matrices
    return found


def drawn_quantities(fitted: Fitted, target: Target, free: np.ndarray) -> dict[str, np.ndarray]:
    """From draws (chain, draw, parameter): each one's `value`, history and reference points."""
    years, points = fitted.scenario.settings.model.msy_years, target.bounds.within(free)
    run = compiled_over_points(_quantities, target.posterior, points.shape[-1:], years)
    drawn = run(points.reshape(-1, points.shape[-1]))
    _check_against_numba(fitted.assessment, drawn)
    return {name: x.reshape(*points.shape[:2], *x.shape[1:]) for name, x in drawn.items()}


def _check_against_numba(assessment: Assessment, drawn: dict[str, np.ndarray]) -> None:
    """A few draws' objective, by code that shares neither the lanes nor the anchors."""
    nll, values = drawn.pop("nll")[:_CHECKED], drawn["value"][:_CHECKED]
    again = assessment.evaluate(assessment.model.parameters.working(values)).nll
    if not np.allclose(nll, again, rtol=1e-6, atol=1e-2):
        raise ArithmeticError(
            f"The sampler's objective ({nll}) is not the model's ({again}). This is a fault in "
            'hakesim: please report it, and meanwhile fit with uncertainty = "normal".'
        )


def posterior_summary(
    fit: xr.Dataset, settings: Settings, drawn: dict[str, np.ndarray]
) -> xr.Dataset:
    found = {
        "posterior_value": variable(
            "chain draw parameter", drawn["value"], "1", "draw of each parameter"
        )
    }
    for name, values in drawn.items():
        if name not in fit:  # `value`; and in format 1, the status by region
            continue
        ends = np.quantile(values, [*_LEVELS.values()], axis=(0, 1))
        if name == "movement":
            ends = np.array([by_age_group(settings, each) for each in ends])
        # Such as the MSY of a species that is not fished.
        is_undefined = fit[name].transpose(*_dims(name)).isnull().values
        ends = np.where(is_undefined, np.nan, ends)
        found |= _described(fit, name, dict(zip(_LEVELS, ends, strict=True)))
        if name in _KEPT:
            own, dims = fit[name], ["chain", "draw", *_dims(name)]
            found[f"posterior_{name}"] = variable(
                dims, np.where(is_undefined, np.nan, values), own.units, own.long_name
            )
    return xr.Dataset(found)
