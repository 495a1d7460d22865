"""Verdicts on the distribution that a fit's intervals and replicates come from."""

import numpy as np
import xarray as xr

from hakesim.estimation.verdicts.status import FAIL, PASS, WARN, Verdict, listed

R_HAT_GOOD, _R_HAT_BAD, LEAST_ESS = 1.01, 1.05, 400
_MOST_DIVERGENT = 0.01
_HIGHEST_K, _LEAST_SHARE = 0.7, 0.05  # the first is that of Vehtari and others (2024)
_AMPLE_SHARE = 0.5  # weights so alike have no tail for k to describe
_LARGEST_SHIFT = 0.5  # in standard errors


def has_posterior(fit: xr.Dataset) -> bool:
    return "posterior_value" in fit


def normal_approximation(fit: xr.Dataset) -> Verdict:
    k, share = float(fit.importance_pareto_k), float(fit.importance_effective_share)
    last, shift = fit.isel(year=-1), fit.importance_shift
    error = last.spawning_biomass_se / last.spawning_biomass
    is_off = abs(np.log1p(shift)) > np.maximum(_LARGEST_SHIFT * error, 0.005)
    text = f"Weighted by the posterior, {share:.0%} of its draws count (Pareto k {k:.2f})"
    if share >= _AMPLE_SHARE or (k <= _HIGHEST_K and share >= _LEAST_SHARE):
        if not is_off.any():
            return PASS, f"The normal approximation holds. {text}."
        moved = listed(f"{name} by {x:+.0%}" for name, x in shift[is_off].to_series().items())
        text += f", and the last spawning biomass moves: {moved}"
    if has_posterior(fit):
        return PASS, f"The normal approximation fails, and is not used. {text}. Ignore `se`."
    return WARN, (
        f"The normal approximation fails its check. {text}. The intervals and replicates rest on "
        'it, and may mislead. Fit with uncertainty = "posterior".'
    )


def mcmc(fit: xr.Dataset) -> Verdict:
    r_hat, ess = fit.mcmc_r_hat.fillna(np.inf), float(fit.mcmc_ess.fillna(0).min())
    # In format 1 every trajectory was kept.
    diverged = int(fit.get("mcmc_divergences", fit.sample_stats_diverging.sum()))
    trajectories = int(fit.get("mcmc_trajectories", fit.sample_stats_lp.size))
    text = (
        f"The largest R-hat is {float(r_hat.max()):.3f} ({r_hat.idxmax().item()}), the least "
        f"effective sample size {ess:.0f}, and {diverged} of {trajectories} trajectories diverged."
    )
    if r_hat.max() > _R_HAT_BAD:
        return FAIL, (
            f"{text} The chains disagree. Give them a longer warm-up, or give that parameter a "
            "prior."
        )
    if r_hat.max() > R_HAT_GOOD or ess < LEAST_ESS or diverged > _MOST_DIVERGENT * trajectories:
        return WARN, f"{text} The tails of the posterior may be missed; more draws may help."
    return PASS, text
