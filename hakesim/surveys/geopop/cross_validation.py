"""GeoPop against depth-stratum means, on hauls that neither has seen."""

import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import poisson

from hakesim.errors import InputError, ResultWarning, whole_number
from hakesim.io.stores.results import coordinates, variable
from hakesim.parallel import Progress, no_progress
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.fit import is_large, suitable_threads
from hakesim.surveys.geopop.laplace.marginal import Marginal, posterior_draws
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design
from hakesim.surveys.geopop.parameter_search import Search
from hakesim.surveys.geopop.result import restore

_DRAWS, _AT_ONCE = 48, 8
_NEAR_ENOUGH = 0.3  # standard errors
SCORES = {
    "log_catch": "root mean square error of ln(1 + count)",
    "presence": "Brier score of catching any",
    "catch": "root mean square error of the count",
}


def cross_validate(
    result: xr.Dataset,
    *,
    strata: Sequence[float],
    folds: int = 5,
    seed: int = 1,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The errors of GeoPop and of depth-stratum means in predicting each haul and class.

    Parameters
    ----------
    result
        From `fit_geopop`. Each fold is left out in turn, and the parameters are estimated again.
    strata
        The depths between strata, in metres. The means are of the same survey's hauls, or of all
        its strata if this one has none.
    folds, seed
        The hauls are dealt into folds at random. The hauls of a pair stay together.
    progress
        Called with the stage, the parts done and their number.

    Returns
    -------
    xarray.Dataset
        `error` by `score` and `method`, of which less is better, and `ratio` of GeoPop's to the
        strata's with its `ratio_se` over stations. For each score, both methods predict the
        quantity that is scored.
    """
    fitted = restore(result).prior
    design, show = fitted.design, progress or no_progress
    names = result.haul.values
    pairs = result.haul_pair.values if "haul_pair" in result else np.full(len(names), "")
    station = pd.factorize(np.where(pairs == "", "haul " + names.astype(object), pairs))[0]
    if whole_number("folds", folds, 2) > station.max() + 1:
        raise InputError(f"folds: there are only {station.max() + 1} stations.")
    if any(a >= b for a, b in pairwise(strata)):
        raise InputError("strata: must be rising depths in metres, such as [100, 200, 300].")
    fold = (np.random.default_rng(seed).permutation(station.max() + 1) % folds)[station]
    depth = result.haul_depth.values
    stratum = np.where(np.isnan(depth), -1, np.searchsorted(strata, depth))
    lower, _, upper = p.limits(design)
    held = np.isin(result.parameter_status.values, ["fixed", "not used"])
    lower, upper = np.where(held, fitted.point, lower), np.where(held, fitted.point, upper)

    predicted = np.empty((2, len(SCORES), *design.counts.shape))
    with suitable_threads(design):
        for number in range(folds):
            show("Cross-validating", number, folds)
            out = fold == number
            marginal = Marginal(design.without(out), fitted.recruitment_sd)
            search = Search(marginal, Checkpoint(None, []), no_progress)
            near = search.approach(lower, fitted.point, upper, is_large(marginal), _NEAR_ENOUGH)
            if not near.distance < _NEAR_ENOUGH:
                warnings.warn(f"Fold {number + 1} did not converge.", ResultWarning, stacklevel=2)
            predicted[0][:, out] = _by_model(marginal.mode(near.point), design, seed)[:, out]
            predicted[1][:, out] = _by_strata(design, stratum, out)
    show("Cross-validating", folds, folds)

    squares = ((predicted - _scored(design.counts)) ** 2).mean(-1)
    by_station = squares @ (station[:, None] == np.arange(station.max() + 1))
    error = squares.mean(-1) ** np.array([0.5, 1, 0.5])
    relative = by_station / by_station.mean(-1, keepdims=True)
    log_se = (relative[0] - relative[1]).std(-1, ddof=1) / np.sqrt(by_station.shape[-1])
    ratio = error[0] / error[1]
    return xr.Dataset(
        {
            "error": variable("method score", error, "1", "error on hauls left out"),
            "ratio": variable("score", ratio, "1", "GeoPop's error over that of the strata"),
            "ratio_se": variable(
                "score", ratio * log_se * [0.5, 1, 0.5], "1", "its standard error"
            ),
            "description": variable("score", list(SCORES.values()), "1", "what is scored"),
        },
        coordinates(method=["geopop", "strata"], score=list(SCORES)),
        {
            "species": result.species,
            "data_origin": result.data_origin,
            "folds": folds,
            "seed": seed,
        },
    )


def _scored(counts: np.ndarray) -> np.ndarray:
    return np.array([np.log1p(counts), counts > 0, counts])


def _by_strata(design: Design, stratum: np.ndarray, out: np.ndarray) -> np.ndarray:
    predicted = []
    for haul in np.flatnonzero(out):
        same_survey = ~out & (design.survey == design.survey[haul])
        like = next(
            m for m in (same_survey & (stratum == stratum[haul]), same_survey, ~out) if m.any()
        )
        scale = np.exp(design.log_effort[haul] - design.log_effort[like])
        predicted.append(_scored(design.counts[like] * scale[:, None]).mean(1))
    return np.stack(predicted, 1)


def _by_model(state: State, design: Design, seed: int) -> np.ndarray:
    """The predictive mean of each score, for new hauls of these efforts."""
    prior, random = state.prior, np.random.default_rng(seed)
    centre = prior.at_hauls(*prior.fields(state.sources[None]))[0] + prior.mean
    centre += design.log_effort[:, None]
    variance = np.full(centre.shape, prior.values[p.NUGGET])
    for _ in range(_DRAWS // _AT_ONCE):
        deviations = posterior_draws(state, random, _AT_ONCE)[0]
        variance += (prior.at_hauls(*prior.fields(deviations)) ** 2).sum(0) / _DRAWS
    # E ln(1 + N) for a Poisson count N, against its log mean.
    logs, counts = np.linspace(-12, 6, 181), np.arange(600)[:, None]
    excess = np.log1p(counts.T[0]) @ poisson.pmf(counts, np.exp(logs)) - np.logaddexp(0, logs)
    log_catch, presence = np.zeros((2, *centre.shape))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        log_mean = centre + node * np.sqrt(variance)
        log_catch += weight * (np.logaddexp(0, log_mean) + np.interp(log_mean, logs, excess))
        presence -= weight * np.expm1(-np.exp(np.minimum(log_mean, 10)))
    return np.array([log_catch, presence, np.exp(centre + variance / 2)])
