"""Laplace's approximation to GeoPop's marginal likelihood, and its derivatives."""

from functools import cached_property

import numpy as np

from hakesim.surveys.geopop.laplace import nugget
from hakesim.surveys.geopop.laplace.determinant import Layout, exact_determinant
from hakesim.surveys.geopop.laplace.mode import TIGHT, State, find_mode
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design
from hakesim.surveys.geopop.model.prior import Prior

_SAMPLED_TOLERANCE = 1e-4
_AT_ONCE = 4


class Marginal:
    """Each evaluation starts from the mode of the one before."""

    def __init__(self, design: Design, recruitment_sd: float, seed: int = 0) -> None:
        self.design, self.recruitment_sd = design, recruitment_sd
        self._seed = seed
        self._last: State | None = None
        self._tolerance = np.inf
        self._deviations: dict[int, np.ndarray] = {}

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.design)

    def mode(self, point: np.ndarray, tolerance: float = 1e-6) -> State:
        last = self._last
        is_same = last is not None and np.array_equal(last.prior.point, point)
        if last is None or not is_same or tolerance < self._tolerance:
            prior = (
                last.prior if last and is_same else Prior(point, self.design, self.recruitment_sd)
            )
            last = self._last = find_mode(prior, last, tolerance)
            self._tolerance = tolerance
        return last

    def exact(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log likelihood and its gradient."""
        state = self.mode(point)
        determinant = exact_determinant(state, self.layout)
        gradient = _gradient(state, determinant.gradient, determinant.variances, TIGHT)
        return state.nll_without_determinant + determinant.value / 2, gradient

    def sampled_gradient(self, point: np.ndarray, draws: int) -> np.ndarray:
        """An unbiased estimate of the gradient, with no factorisation. Its draws never change.

        With n draws, its root is about 1/√n standard errors from the optimum.
        """
        state = self.mode(point, 1e-3)
        prior, traces = state.prior, np.zeros(p.COUNT)
        variances = nugget.variances(prior.nugget_precision[1, 0], state.pivots)
        for first in range(0, draws, _AT_ONCE):
            deviations, noise = posterior_draws(
                state,
                np.random.default_rng([self._seed, first]),
                _AT_ONCE,
                self._deviations.get(first),
            )
            self._deviations[first] = deviations
            at_hauls = prior.at_hauls(*prior.fields(deviations))
            followed = state.given_fields(state.times_nugget_precision(at_hauls))
            variances += (followed**2).sum(0) / draws
            for residual in state.weigh(at_hauls + noise):  # its covariance is (Σ + W⁻¹)⁻¹
                traces += prior.covariance_gradient(residual, residual) / draws
        return _gradient(state, traces, variances, _SAMPLED_TOLERANCE)

    def information(self, point: np.ndarray) -> np.ndarray:
        """The average of observed and expected information, were the log counts normal."""
        state = self.mode(point, 1e-3)
        prior, moved = state.prior, [p.L50, p.SR, p.GROWTH, p.MORTALITY]
        slopes = dict(prior.covariance_slopes(state.scores))
        shifts = np.broadcast_to(prior.mean_slopes[moved, None], (4, *state.scores.shape))
        information = np.zeros((p.COUNT, p.COUNT))
        for places, vectors, weight in (
            (list(slopes), np.array(list(slopes.values())), 0.5),
            (moved, shifts, 1.0),
        ):
            products = np.tensordot(vectors, state.whiten(vectors, 1e-3), axes=([1, 2], [1, 2]))
            information[np.ix_(places, places)] += weight * (products + products.T) / 2
        return information


def posterior_draws(
    state: State, random: np.random.Generator, count: int, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Deviations of the sources from their mode, and the hauls' noise that goes with them."""
    prior, shape = state.prior, (count, *state.scores.shape)
    noise = np.sqrt(prior.values[p.NUGGET]) * random.standard_normal(shape) @ prior.size_root.T
    noise += random.standard_normal(shape) / np.sqrt(state.expected)
    right = random.standard_normal((count, prior.sources))
    right -= prior.pull_back(*prior.totals(state.weigh(noise)))
    return state.solve(right, _SAMPLED_TOLERANCE, start=start), noise


def _gradient(
    state: State, traces: np.ndarray, variances: np.ndarray, tolerance: float
) -> np.ndarray:
    # The determinant changes with the mode too, through W.
    through_mode = state.whiten(variances[None] / 2, tolerance)[0]
    gradient = state.prior.covariance_gradient(through_mode - state.scores / 2, state.scores)
    gradient += state.prior.mean_slopes @ (through_mode - state.scores).sum(0)
    return np.asarray(gradient + traces / 2)
