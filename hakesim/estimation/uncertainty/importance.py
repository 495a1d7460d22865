"""A check of the normal approximation: its draws, weighted by the posterior's own density."""

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.uncertainty.density import log_rescaling
from hakesim.estimation.uncertainty.normal import TruncatedNormal
from hakesim.io.stores.results import variable

_DRAWS, _BATCH = 600, 100
_HOPELESS = 5.0  # an interquartile range of log weights at which more draws would show no more
_BATCH_VALUES = 2e6  # numbers at age in the histories that are run together


def importance_check(
    assessment: Assessment, point: np.ndarray, normal: TruncatedNormal
) -> dict[str, xr.Variable]:
    best = assessment.evaluate(point[None]).history
    together = int(np.clip(_BATCH_VALUES / best.numbers.size, 1, _BATCH))
    rng, log_weights, biomass = np.random.default_rng(0), np.empty(0), []
    while len(log_weights) < _DRAWS:
        standard = normal.standard(rng.standard_normal((normal.noise_size, _BATCH))).T
        for part in np.array_split(standard, -(-_BATCH // together)):
            working = np.clip(point + part @ normal.factor, assessment.lower, assessment.upper)
            density, spawners = _at(assessment, working)
            log_weights = np.r_[log_weights, density + (part**2).sum(1) / 2]
            biomass.append(spawners / best.spawning_biomass[:, -1])
        if not np.subtract(*np.quantile(log_weights, [0.75, 0.25])) < _HOPELESS:
            break
    weights = np.exp(log_weights - log_weights.max())
    shift = np.quantile(np.concatenate(biomass), 0.5, 0, weights=weights, method="inverted_cdf") - 1
    found = {
        "pareto_k": (_pareto_k(log_weights), "Pareto shape of the importance weights' tail"),
        "effective_share": (weights.mean() ** 2 / (weights**2).mean(), "share of draws that count"),
    }
    about = "weighted median of the last spawning biomass over the best fit's, less 1"
    return {
        f"importance_{name}": variable((), value, "1", text)
        for name, (value, text) in found.items()
    } | {"importance_shift": variable("species", shift, "1", about)}


def _at(assessment: Assessment, working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log density and the last spawning biomass. An impossible draw has no weight."""
    with np.errstate(all="ignore"):
        try:
            found = assessment.evaluate(working)
        except np.linalg.LinAlgError:
            return np.full(len(working), -1e100), np.ones((len(working), len(assessment.species)))
        density = log_rescaling(assessment, working) - found.nll
    biomass = np.nan_to_num(found.history.spawning_biomass[:, -1])
    return np.where(np.isfinite(density), density, -1e100), biomass


def _pareto_k(log_weights: np.ndarray) -> float:
    """Infinite if the tail is too uneven to fit, and minus that if the weights are all alike."""
    if (spread := np.ptp(np.sort(log_weights)[-20:])) < 1e-6 or spread > 500:
        return -np.inf if np.ptp(log_weights) < 1e-3 else np.inf
    with np.errstate(all="ignore"):
        weights = np.exp(log_weights - log_weights.max())[None]
        k = float(array_stats.pareto_khat(weights, r_eff=1.0, tail="right"))
    return np.inf if np.isnan(k) else k
