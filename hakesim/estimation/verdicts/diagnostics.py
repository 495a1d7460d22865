"""Verdicts on the diagnostics and posterior draws that a fit holds."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hakesim.estimation.optimisation.multistart import SAME_OPTIMUM
from hakesim.estimation.verdicts.status import FAIL, PASS, WARN, Verdict, listed
from hakesim.estimation.verdicts.tags import tag_residuals
from hakesim.estimation.verdicts.uncertainty import mcmc, normal_approximation

# Hurtado-Ferro and others' (2015) rule of thumb for longer-lived species.
_RHO_RANGE = (-0.15, 0.2)
_RUNS_LEVEL = 0.05
_SELF_TEST_BIAS, _SELF_TEST_COVERAGE = 0.1, 0.8


def diagnostic_verdicts(fit: xr.Dataset) -> Iterator[tuple[str, Verdict]]:
    checks = {
        "jitter": ("jitter_nll", _jitter),
        "retrospective": ("retrospective_converged", _retrospective),
        "hindcast": ("hindcast_mase", _hindcast),
        "profiles": ("profile_nll", _profiles),
        "runs": ("residual_runs_index", _runs),
        "composition residuals": ("residual_runs_composition", _composition_residuals),
        "tag residuals": ("residual_tags", tag_residuals),
        "self-test": ("self_test_error", _self_test),
        "normal approximation": ("importance_pareto_k", normal_approximation),
        "mcmc": ("mcmc_r_hat", mcmc),
    }
    for name, (needed, check) in checks.items():
        if needed in fit:
            yield name, check(fit)


def _unconverged(converged: np.ndarray) -> str:
    failed = np.count_nonzero(~converged)
    return f" {failed} of the {converged.size} refits did not converge." if failed else ""


def _by_species(values: xr.DataArray, pattern: str) -> str:
    return listed(f"{name} {value:{pattern}}" for name, value in values.to_series().items())


def _jitter(fit: xr.Dataset) -> Verdict:
    excess, converged = fit.jitter_nll.values - float(fit.nll.sum()), fit.jitter_converged.values
    if excess.min() < -SAME_OPTIMUM:
        biomass = fit.jitter_spawning_biomass.isel(jitter=excess.argmin(), year=-1)
        return FAIL, (
            f"A jittered start found an optimum {-excess.min():.3g} units better, with final "
            f"spawning biomass ({biomass.units}) of {_by_species(biomass, '.3g')}. Refit from "
            "other starting values, or rule it out with a stated prior."
        )
    same = (excess < SAME_OPTIMUM) & converged
    text = f"{same.sum()} of {len(same)} jittered starts reach this optimum, and none a better one."
    return PASS if same.mean() >= 0.5 else WARN, text + _unconverged(converged)


def _retrospective(fit: xr.Dataset) -> Verdict:
    rho = fit.retrospective_rho_spawning_biomass
    failed = _unconverged(fit.retrospective_converged.values)
    text = f"Mohn's ρ of spawning biomass: {_by_species(rho, '+.2f')}.{failed}"
    if ((rho < _RHO_RANGE[0]) | (rho > _RHO_RANGE[1])).any():
        return WARN, (
            f"{text} That is outside {_RHO_RANGE[0]} to {_RHO_RANGE[1]}. Look for a change in "
            "catchability, selectivity or mortality that the model lacks."
        )
    return WARN if failed else PASS, text


def _hindcast(fit: xr.Dataset) -> Verdict:
    scores = fit.hindcast_mase.to_series().dropna()
    if scores.empty:
        return WARN, "No index was observed in the years removed, so there is no score."
    text = f"{(scores < 1).sum()} of {len(scores)} indices are forecast better than naively."
    if (scores < 1).all():
        return PASS, text
    worse = listed(f"{name} ({mase:.2f})" for name, mase in scores[scores >= 1].items())
    return WARN, f"{text} MASE is 1 or more for {worse}: lean less on those in a catch rule."


def _profiles(fit: xr.Dataset) -> Verdict:
    excess = fit.profile_nll.sum("component", skipna=False) - fit.nll.sum()
    # A profile over a fixed parameter may rightly go below the fit.
    is_free = fit.profile.isin(fit.parameter.values) | fit.profile.str.endswith(".depletion")
    failed = _unconverged(fit.profile_converged.values[fit.profile_value.notnull()])
    better = fit.profile.values[is_free & (excess.min("profile_point") < -SAME_OPTIMUM)]
    if len(better):
        return FAIL, f"The profile of {listed(better)} goes below the fit. Refit from there."
    ranges = []
    for name in fit.profile.values:
        value, rise = fit.profile_value.sel(profile=name), excess.sel(profile=name)
        near = value.values[(rise - min(float(rise.min()), 0) < 1.92).values]
        ranges.append(
            f"{name} {near.min():.3g} to {near.max():.3g}" if len(near) else f"{name} none"
        )
    return (
        WARN if failed else PASS,
        f"Values tried that fit within 1.92 units: {listed(ranges)}.{failed}",
    )


def _runs(fit: xr.Dataset) -> Verdict:
    tests = [
        fit[name].to_series() for name in fit.data_vars if str(name).startswith("residual_runs")
    ]
    chance = {name: p for series in tests for name, p in series.dropna().items()}
    streaky = [name for name, p in chance.items() if p < _RUNS_LEVEL]
    if not streaky:
        return PASS, f"None of {len(chance)} series has too few runs of one sign."
    return WARN, (
        f"{len(streaky)} of {len(chance)} series have too few runs of one sign: {listed(streaky)}. "
        "Their errors are not independent, so the intervals may be too narrow."
    )


def _composition_residuals(fit: xr.Dataset) -> Verdict:
    parts = [
        fit[name].values.ravel() for name in ("residual_length", "residual_age") if name in fit
    ]
    residuals = np.concatenate(parts)
    residuals = residuals[~np.isnan(residuals)]
    if len(residuals) < 2:
        return WARN, "The samples are too small to give one-step-ahead residuals."
    text = (
        f"One-step-ahead residuals have mean {residuals.mean():z.2f} and sd {residuals.std():.2f}."
    )
    if abs(residuals.mean()) < 0.2 and 0.75 < residuals.std() < 1.25:
        return PASS, text
    return WARN, f"{text} They should be near 0 and 1. Review the selectivity and the weights."


def _self_test(fit: xr.Dataset) -> Verdict:
    last, failed = fit.isel(year=-1), _unconverged(fit.self_test_converged.values)
    bias = last.self_test_error.median("self_test")
    coverage = last.self_test_covered.mean("self_test")
    text = (
        f"On {fit.sizes['self_test']} simulated sets, the median error of final spawning biomass "
        f"is {_by_species(bias, '+.0%')}, and its 95% interval covers "
        f"{_by_species(coverage, '.0%')}.{failed}"
    )
    if (abs(bias) > _SELF_TEST_BIAS).any() or (coverage < _SELF_TEST_COVERAGE).any():
        return WARN, f"{text} Prefer profiles or MCMC to this fit's intervals."
    return WARN if failed else PASS, text
