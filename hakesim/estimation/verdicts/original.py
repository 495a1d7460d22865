"""Verdicts on how closely a fit agrees with the assessment that it was imported from."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hakesim.estimation.verdicts.status import PASS, WARN, Verdict
from hakesim.scenario.loading import load_inputs

_SAME_SERIES, _SAME_NLL = 0.001, 0.05
_CLOSE_BIOMASS, _CLOSE_SE = 0.01, 0.05


def largest_difference(fit: xr.Dataset, ours: str, name: str) -> float:
    """Relative to the original's `name`, over the years. NaN if either is missing."""
    if ours not in fit or f"original_{name}" not in fit:
        return np.nan
    theirs = fit[f"original_{name}"]
    differences = abs(fit[ours] / theirs.where(theirs > 0) - 1).values
    return float(np.nanmax(differences)) if np.isfinite(differences).any() else np.nan


def original_verdicts(fit: xr.Dataset) -> Iterator[tuple[str, Verdict]]:
    original = load_inputs(fit).settings.original
    if original and "original_spawning_biomass" in fit:
        if "reproduced_spawning_biomass" in fit:
            yield "original's estimates", _reproduced(fit, original.program)
        yield "original's fit", _refitted(fit, original.program)


def _reproduced(fit: xr.Dataset, program: str) -> Verdict:
    biomass, recruits = (
        largest_difference(fit, f"reproduced_{n}", n) for n in ("spawning_biomass", "recruitment")
    )
    text = f"At the estimates of {program}, spawning biomass is within {biomass:.4%} of its own"
    text += "" if np.isnan(recruits) else f" and recruitment within {recruits:.4%}"
    agrees = not np.nanmax([biomass, recruits]) > _SAME_SERIES
    if "original_nll" in fit:
        gaps = abs(fit.reproduced_nll - fit.original_nll).fillna(np.inf)
        worst = str(gaps.idxmax().item()).replace("_", " ")
        text += (
            f" in every year, and each likelihood component within {float(gaps.max()):.2g} "
            f"({worst})"
        )
        agrees &= bool(gaps.max() <= _SAME_NLL)
    if agrees:
        return PASS, f"{text}. It is the same model."
    return WARN, (
        f"{text}. That is beyond {_SAME_SERIES:.1%} or {_SAME_NLL}, so this is not the same model. "
        "Either the scenario was edited, or that output came from other input files, or the import "
        "is at fault."
    )


def _refitted(fit: xr.Dataset, program: str) -> Verdict:
    biomass, se = (
        largest_difference(fit, n, n) for n in ("spawning_biomass", "spawning_biomass_se")
    )
    text = f"Refitted, spawning biomass is within {biomass:.3%} of that of {program} in every year"
    text += "." if np.isnan(se) else f", and its standard errors within {se:.2%}."
    gain = float((fit.reproduced_nll - fit.refitted_nll).sum()) if "reproduced_nll" in fit else 0.0
    if gain > _SAME_NLL:
        text += (
            f" This optimum is {gain:.3g} units better than the original's estimates; both are "
            "shown."
        )
    elif gain < -_SAME_NLL:
        return WARN, (
            f"{text} The original's estimates fit {-gain:.3g} units better than this optimum. "
            'Start from them, with read_ss3(..., start="estimates").'
        )
    return WARN if biomass > _CLOSE_BIOMASS or se > _CLOSE_SE else PASS, text
