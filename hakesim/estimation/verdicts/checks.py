"""Plain verdicts on a fit, with advice."""

import warnings

import numpy as np
import xarray as xr

from hakesim.errors import ResultWarning
from hakesim.estimation.optimisation.newton import is_flat
from hakesim.estimation.verdicts.diagnostics import diagnostic_verdicts
from hakesim.estimation.verdicts.original import original_verdicts
from hakesim.estimation.verdicts.status import FAIL, PASS, WARN, Verdict, listed
from hakesim.estimation.verdicts.structure import structure_verdicts
from hakesim.estimation.verdicts.uncertainty import has_posterior
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import data_notes

_HIGH_CORRELATION = 0.95
_RIVAL_WITHIN = 3.0
_VAGUE_SD = 3.0
_LEAST_MSY_DEPLETION = 0.1
_NO_FISH = 1e-25  # kt or millions


def verdicts(fit: xr.Dataset) -> xr.Dataset:
    """Judge whether a fit can be trusted, check by check.

    Parameters
    ----------
    fit
        The result of `fit`, for one model. Whatever `diagnose` and `sample` added is judged too.

    Returns
    -------
    xarray.Dataset
        Over the dimension `check`: a `status` of ``"pass"``, ``"warn"`` or ``"fail"``, and a
        `message` with the finding and any advice.
    """
    require_result(fit, "fit")
    found = _checks(fit) | structure_verdicts(fit) | dict(original_verdicts(fit))
    found |= dict(diagnostic_verdicts(fit))
    status, message = zip(*found.values(), strict=True)
    return xr.Dataset(
        {
            "status": variable("check", status, "1", "pass, warn or fail"),
            "message": variable("check", message, "1", "finding and advice"),
        },
        coordinates(check=list(found)),
    )


def _checks(fit: xr.Dataset) -> dict[str, Verdict]:
    found = {
        "gradient": _gradient(fit),
        "hessian": _hessian(fit),
        "bounds": _bounds(fit),
        "correlation": _correlation(fit),
        "other optima": _other_optima(fit),
        "catches": _catches(fit),
        "reference points": _reference_points(fit),
        "data": _data(fit),
    }
    if not fit.weights_settled:
        advice = "Look for a series with few samples, and give it a fixed weight."
        found["reweighting"] = FAIL, f"The Francis weights did not settle. {advice}"
    return found


def failed_checks(fit: xr.Dataset) -> list[str]:
    require_result(fit, "fit")
    found = (_checks(fit) | dict(diagnostic_verdicts(fit))).values()
    return [f"{fit.attrs['scenario']}: {text}" for status, text in found if status == FAIL]


def warn_of_failures(fit: xr.Dataset) -> None:
    for message in failed_checks(fit):
        warnings.warn(message, ResultWarning, stacklevel=3)


def _gradient(fit: xr.Dataset) -> Verdict:
    largest = float(fit.max_gradient)
    gradient = fit.gradient.values
    if is_flat(largest, lambda: np.sqrt(abs(gradient @ fit.covariance.values @ gradient))):
        return PASS, f"The largest gradient off the bounds is {largest:.0e}."
    steepest = abs(fit.gradient).where(~fit.at_bound, 0).fillna(np.inf).idxmax().item()
    return FAIL, (
        f"Not at a minimum: the gradient of {steepest} is {largest:.1e}. Do not use this fit. "
        "Try other starting values, a higher starting K, or fewer estimated parameters."
    )


def vague_parameters(fit: xr.Dataset, sd: float = _VAGUE_SD) -> list[str]:
    """Those on the log scale whose standard error there is above `sd`."""
    is_vague = (fit.scale.values == "log") & (np.diag(fit.covariance.values) > sd**2)
    return list(fit.parameter.values[is_vague])


def _hessian(fit: xr.Dataset) -> Verdict:
    if (vague := vague_parameters(fit)) and not has_posterior(fit):
        return WARN, (
            f"The data hardly determine {listed(vague)}: one standard error is a factor of over "
            f"{np.exp(_VAGUE_SD):.0f}. Replicates drawn from the normal approximation then have "
            "absurd values. Fix it, or give it a prior."
        )
    if not fit.undetermined.any():
        return PASS, "The Hessian is positive definite."
    return FAIL, (
        f"The data do not determine {listed(fit.parameter.values[fit.undetermined])}, so there "
        "are no standard errors. Fix one of them, or give it a prior."
    )


def _bounds(fit: xr.Dataset) -> Verdict:
    held = fit.estimate[fit.at_bound].to_series()
    if held.empty:
        return PASS, "No estimate is on a bound."
    effect = "Intervals and projections treat these as known"
    return WARN, (
        f"On a bound: {listed(f'{name} = {value:.4g}' for name, value in held.items())}. "
        f"{'The posterior is cut off there' if has_posterior(fit) else effect}. "
        "Check that the bounds are meant."
    )


def _correlation(fit: xr.Dataset) -> Verdict:
    covariance = fit.covariance.values
    if np.isnan(covariance).any():
        return WARN, "Not checked, since there is no covariance."
    sd = np.sqrt(np.diag(covariance))
    correlation = np.triu(covariance / np.maximum(np.outer(sd, sd), 1e-300), 1)
    pairs = sorted(
        np.argwhere(abs(correlation) > _HIGH_CORRELATION), key=lambda at: -abs(correlation[*at])
    )
    if not pairs:
        return PASS, f"No two estimates correlate beyond ±{_HIGH_CORRELATION}."
    names = fit.parameter.values
    described = (f"{names[i]} with {names[j]} ({correlation[i, j]:+.2f})" for i, j in pairs)
    return WARN, (
        f"Strongly correlated: {listed(described)}. The data inform their combination, so do not "
        "interpret them singly."
    )


def _other_optima(fit: xr.Dataset) -> Verdict:
    excess, biomass = fit.optimum_nll - fit.optimum_nll[0], fit.optimum_spawning_biomass
    matters = (abs(biomass / biomass.isel(optimum=0) - 1) > 0.01) & (excess < _RIVAL_WITHIN)
    effect = "The standard errors describe the best fit alone, so they understate the uncertainty."
    if is_sampled := "posterior_spawning_biomass" in fit:
        drawn, over = fit.posterior_spawning_biomass.isel(year=-1), ["chain", "draw"]
        is_beyond = (biomass < 0.99 * drawn.min(over)) | (biomass > 1.01 * drawn.max(over))
        matters = is_beyond & (excess < _RIVAL_WITHIN)
        effect = (
            "No draw reaches there. An optimum that is narrow has little of the posterior, but "
            "one that is broad would be missing from it. Check with a profile."
        )
    if not matters.any():
        beyond = "that lies beyond the posterior's draws" if is_sampled else "that matters"
        return PASS, f"The search met no other optimum within {_RIVAL_WITHIN:g} units {beyond}."
    rivals = (
        f"{fit.species.values[s]} {float(biomass.isel(optimum=o, species=s)):.3g} {biomass.units} "
        f"({f'{float(excess[o]):.1f} units worse' if o else 'the best fit'})"
        for o, s in np.argwhere(matters.transpose("optimum", "species").values)
    )
    return WARN, (
        f"Optima that fit about as well have {int(fit.year[-1])} spawning biomass of "
        f"{listed(rivals)}. {effect}"
    )


def _catches(fit: xr.Dataset) -> Verdict:
    limit = load_inputs(fit).settings.model.max_fished_proportion
    strained = []
    for name in fit.species.values[(fit.fished_proportion > limit).any("year")]:
        own = fit.sel(species=name)
        strained.append(
            f"{name} in {listed(fit.year.values[own.fished_proportion > limit])} "
            f"({float(own.catch_shortfall.sum()):.2g} kt not taken)"
        )
    if not strained:
        return PASS, "The stock yields every recorded catch."
    recorded = fit.catch.sum("fleet") + fit.catch_shortfall
    serious = bool((fit.catch_shortfall > 0.02 * recorded).any())
    return FAIL if serious else WARN, (
        f"Fishing reaches the limit of {limit:.0%} of an age class for {'; '.join(strained)}. "
        "The fit implies a near collapse then. Check those catches, and how K is bounded."
    )


def _reference_points(fit: xr.Dataset) -> Verdict:
    limit = load_inputs(fit).settings.model.max_fished_proportion
    undefined = fit.species.values[~(fit.fished_proportion_msy < limit * 0.999) | ~(fit.msy > 0)]
    if len(undefined):
        return WARN, (
            f"The yield curve of {listed(undefined)} has no maximum below the fishing limit, or "
            "there is no recent catch to define it. Do not rely on MSY or B_MSY."
        )
    level = fit.spawning_biomass_msy / fit.unfished_spawning_biomass
    if len(low := fit.species.values[level < _LEAST_MSY_DEPLETION]):
        return WARN, (
            f"B_MSY of {listed(low)} is below {_LEAST_MSY_DEPLETION} K, since recruitment is taken "
            "to hold up there. Judge the stock by B/K, and not by B/B_MSY."
        )
    return PASS, "Each yield curve has a maximum below the fishing limit."


def _data(fit: xr.Dataset) -> Verdict:
    notes = data_notes(load_inputs(fit))
    meets_nothing = (fit.index_predicted / fit.catchability).max("year") < _NO_FISH
    notes += [
        f"The {name} meets no fish, so it shows nothing. Check its ages and selectivity."
        for name in fit.series.values[meets_nothing.values]
    ]
    return (WARN, " ".join(notes)) if notes else (PASS, "Every table and row is used.")
