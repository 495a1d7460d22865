"""The paper's model's predictions of hauls that it was not fitted to."""

import numpy as np
import xarray as xr
from scipy.stats import poisson

from hakesim.parallel import no_progress
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.laplace.marginal import Marginal, posterior_draws
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design
from hakesim.surveys.geopop.paper_fit import is_large, suitable_threads
from hakesim.surveys.geopop.parameter_search import Refit, Search
from hakesim.surveys.geopop.result import held_parameters, restore

_DRAWS, _AT_ONCE = 48, 8


def paper_refits(result: xr.Dataset, near_enough: float, seed: int) -> Refit:
    """A function that fits again without some hauls, and predicts all of them."""
    fitted, held = restore(result).prior, held_parameters(result)
    design, (lower, _, upper) = fitted.design, p.limits(fitted.design)
    lower, upper = np.where(held, fitted.point, lower), np.where(held, fitted.point, upper)

    def refit(out: np.ndarray) -> tuple[np.ndarray, float]:
        with suitable_threads(design):
            marginal = Marginal(design.without(out), fitted.recruitment_sd)
            search = Search(marginal, Checkpoint(None, []), no_progress)
            near = search.approach(lower, fitted.point, upper, is_large(marginal), near_enough)
            return _by_model(marginal.mode(near.point), design, seed), near.distance

    return refit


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
