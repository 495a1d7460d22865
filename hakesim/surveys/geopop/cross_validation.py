"""GeoPop against stratum means, on hauls that neither has seen."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.errors import InputError, ResultWarning, positive_number, whole_number
from hakesim.io.geodata.longitudes import middle
from hakesim.io.hauls.strata import Strata, read_strata, stratum_of
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.parallel import Progress, no_progress
from hakesim.surveys.geopop.depth.held_out import depth_refits
from hakesim.surveys.geopop.paper_held_out import paper_refits
from hakesim.surveys.geopop.result import is_depth_model, stations
from hakesim.surveys.grid import projection

_NEAR_ENOUGH = 0.3  # standard errors
SCORES = {
    "log_catch": "root mean square error of ln(1 + count)",
    "presence": "Brier score of catching any",
    "catch": "root mean square error of the count",
    "absolute": "mean absolute error of the count",
}
_ROOTS = np.array([0.5, 1, 0.5, 1])  # the power of its mean loss that each score is


def cross_validate(
    result: xr.Dataset,
    *,
    strata: Strata,
    folds: int = 5,
    block_km: float | None = None,
    seed: int = 1,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Compare GeoPop with stratum means, in predicting hauls that neither was given.

    Parameters
    ----------
    result
        From `fit_geopop`. Each fold is left out in turn, and the parameters are estimated again.
    strata
        The depths between strata, in metres, or a table as for `stratify`. The means are of the
        same survey's hauls, or of all its strata if this one has none.
    folds, seed
        The hauls are dealt into folds at random. The hauls of a pair stay together.
    block_km
        Deal out squares of this side in km instead, each with its hauls of all years. That tests
        prediction away from the hauls.
    progress
        Called with the stage, the parts done and their number.

    Returns
    -------
    xarray.Dataset
        `error` by `method` and `score`, of which less is better, and `ratio` of GeoPop's to the
        strata's with its `ratio_se` over stations or blocks. `description` says what each score is.
        Both methods predict the mean of the quantity that is scored. `total` is each one's
        predicted catch over that observed.
    """
    require_result(result, "geopop")
    show, table = progress or no_progress, read_strata(strata)
    if is_depth_model(result):
        refit = depth_refits(result, _NEAR_ENOUGH)
    else:
        refit = paper_refits(result, _NEAR_ENOUGH, seed)
    group = stations(result) if block_km is None else _blocks(result, block_km)
    if whole_number("folds", folds, 2) > group.max() + 1:
        what = "stations" if block_km is None else f"blocks of {block_km:g} km"
        raise InputError(f"folds: there are only {group.max() + 1} {what}.")
    fold = (np.random.default_rng(seed).permutation(group.max() + 1) % folds)[group]
    stratum = stratum_of(table, result.haul_depth.values, result.haul_latitude.values)
    counts = result["count"].transpose("haul", "length").values
    if not all(counts[fold != number].any() for number in range(folds)):
        raise InputError("One fold holds the whole catch. Use smaller blocks, or another seed.")

    predicted = np.empty((2, 3, *counts.shape))
    for number in range(folds):
        show("Cross-validating", number, folds)
        out = fold == number
        by_model, distance = refit(out)
        if not distance < _NEAR_ENOUGH:
            warnings.warn(f"Fold {number + 1} did not converge.", ResultWarning, stacklevel=2)
        predicted[0][:, out] = by_model[:, out]
        predicted[1][:, out] = _by_strata(result, counts, stratum, out)
    show("Cross-validating", folds, folds)

    misses = predicted - _scored(counts)
    losses = np.concatenate([misses**2, abs(misses[:, 2:])], 1).mean(-1)
    by_group = np.apply_along_axis(lambda each: np.bincount(group, each), -1, losses)
    error = losses.mean(-1) ** _ROOTS
    relative = by_group / by_group.mean(-1, keepdims=True)
    log_se = (relative[0] - relative[1]).std(-1, ddof=1) / np.sqrt(by_group.shape[-1])
    ratio, total = error[0] / error[1], predicted[:, 2].sum((1, 2)) / counts.sum()
    return xr.Dataset(
        {
            "error": variable("method score", error, "1", "error on hauls left out"),
            "ratio": variable("score", ratio, "1", "GeoPop's error over that of the strata"),
            "ratio_se": variable("score", ratio * log_se * _ROOTS, "1", "its standard error"),
            "total": variable("method", total, "1", "total catch predicted over that observed"),
            "description": variable("score", list(SCORES.values()), "1", "what is scored"),
        },
        coordinates(method=["geopop", "strata"], score=list(SCORES)),
        {"species": result.species, "data_origin": result.data_origin, "folds": folds, "seed": seed}
        | ({} if block_km is None else {"block_km": block_km}),
    )


def _blocks(result: xr.Dataset, block_km: float) -> np.ndarray:
    """Each haul's square, which is that of the first haul of its station."""
    east, north = result.haul_longitude.values, result.haul_latitude.values
    km = np.array(projection(middle(east), north.mean())(east, north))
    squares, station = np.floor(km / positive_number("block_km", block_km)), stations(result)
    first = np.unique(station, return_index=True)[1][station]
    return np.asarray(pd.factorize((squares[0] + 1j * squares[1])[first])[0])


def _scored(counts: np.ndarray) -> np.ndarray:
    return np.array([np.log1p(counts), counts > 0, counts])


def _by_strata(
    result: xr.Dataset, counts: np.ndarray, stratum: np.ndarray, out: np.ndarray
) -> np.ndarray:
    predicted, survey, effort = [], result.haul_time.values, result.effort.values
    for haul in np.flatnonzero(out):
        same_survey = ~out & (survey == survey[haul])
        like = next(
            m for m in (same_survey & (stratum == stratum[haul]), same_survey, ~out) if m.any()
        )
        predicted.append(_scored(counts[like] * (effort[haul] / effort[like])[:, None]).mean(1))
    return np.stack(predicted, 1)
