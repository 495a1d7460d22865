"""The mode of the random effects, and linear algebra with the curvature there.

With each haul's nugget eliminated, the hauls weigh on the fields by D = (Q⁻¹ + W⁻¹)⁻¹, and the
sources' Hessian is I + Bᵀ D B. It is never formed: conjugate gradients solve with it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, lapack
from scipy.special import gammaln, xlogy

from hakesim.surveys.geopop.laplace import nugget
from hakesim.surveys.geopop.model.prior import Prior

TIGHT = 1e-8
_MOST_NEWTON_STEPS, _MOST_ITERATIONS = 100, 5000


class Preconditioner(NamedTuple):
    """The Hessian's inverse, were all cells and years sampled alike."""

    contrasts: np.ndarray
    levels: np.ndarray

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        split = len(self.contrasts)
        return np.hstack([residual[:, :split] * self.contrasts, residual[:, split:] @ self.levels])


@dataclass(frozen=True)
class State:
    """The sources, with every haul's nugget at its mode given them."""

    prior: Prior
    sources: np.ndarray
    log_expected: np.ndarray
    expected: np.ndarray
    pivots: np.ndarray
    scores: np.ndarray  # counts less expected counts
    penalty: float  # half the deviance and the prior's quadratic form

    @classmethod
    def at(cls, prior: Prior, sources: np.ndarray, log_expected: np.ndarray) -> "State":
        counts, log_expected = prior.design.counts, log_expected.copy()
        centre = prior.at_hauls(*prior.fields(sources[None]))[0]
        centre += prior.mean + prior.design.log_effort[:, None]
        expected, pivots, scores = nugget.settle_hauls(
            prior.nugget_precision, counts, centre, log_expected
        )
        caught = counts > 0
        excess = log_expected[caught] - np.log(counts[caught])
        penalty = expected[~caught].sum() + counts[caught] @ (np.expm1(excess) - excess)
        penalty += (np.vdot(scores, log_expected - centre) + sources @ sources) / 2
        return cls(prior, sources, log_expected, expected, pivots, scores, float(penalty))

    @property
    def nll_without_determinant(self) -> float:
        counts = self.prior.design.counts
        return self.penalty + float((gammaln(counts + 1) + counts - xlogy(counts, counts)).sum())

    def weights(self, group: np.ndarray, groups: int) -> np.ndarray:
        """D summed over each group of hauls."""
        bands = self.prior.nugget_precision
        return np.asarray(nugget.summed_weights(bands, self.pivots, self.expected, group, groups))

    @cached_property
    def preconditioner(self) -> Preconditioner:
        prior, design = self.prior, self.prior.design
        cells, years, classes = prior.shape
        weights = self.weights(design.survey, len(design.survey_times))
        by_size = np.einsum("sk,sk->k", prior.size_root, weights.sum(0) @ prior.size_root)
        by_time = np.bincount(design.year, minlength=years) @ prior.time_root**2 / len(design.year)
        contrasts = 1 + np.kron(prior.mode_variances[1:] / cells, np.kron(by_time, by_size))
        root = prior.level_root
        hessian = root.T @ (weights @ root.reshape(-1, classes, len(root))).reshape(root.shape)
        inverse = np.triu(lapack.dpotri(cho_factor(hessian + np.eye(len(root)))[0])[0])
        return Preconditioner(1 / contrasts, inverse + np.triu(inverse, 1).T)

    def solve(
        self,
        right: np.ndarray,
        tolerance: float = TIGHT,
        preconditioner: Preconditioner | None = None,
        start: np.ndarray | None = None,
    ) -> np.ndarray:
        """The Hessian's inverse times each row of `right`."""
        precondition = preconditioner or self.preconditioner
        goal = tolerance**2 * np.vecdot(right, precondition(right))
        solution = np.zeros_like(right) if start is None else start.copy()
        residual = right.copy() if start is None else right - self._times_hessian(start)
        direction = precondition(residual)
        size = np.vecdot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if (size <= goal).all():
                return solution
            response = self._times_hessian(direction)
            length = (size / np.maximum(np.vecdot(direction, response), 1e-300))[:, None]
            solution += length * direction
            residual -= length * response
            suggested, previous = precondition(residual), size
            size = np.vecdot(residual, suggested)
            if not np.isfinite(size).all():
                break
            direction *= (size / np.maximum(previous, 1e-300))[:, None]
            direction += suggested
        raise FloatingPointError("conjugate gradients did not converge")

    def given_fields(self, by_haul: np.ndarray) -> np.ndarray:
        """(Q + W)⁻¹ times vectors (vector, haul, class)."""
        return np.asarray(nugget.solve_hauls(self.prior.nugget_precision, self.pivots, by_haul))

    def weigh(self, by_haul: np.ndarray) -> np.ndarray:
        """D times vectors (vector, haul, class)."""
        return self.times_nugget_precision(self.given_fields(self.expected * by_haul))

    def times_nugget_precision(self, by_haul: np.ndarray) -> np.ndarray:
        diagonal, beside = self.prior.nugget_precision
        product = diagonal * by_haul
        product[..., 1:] += beside[0] * by_haul[..., :-1]
        product[..., :-1] += beside[0] * by_haul[..., 1:]
        return np.asarray(product)

    def whiten(self, by_haul: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        """R = (Σ + W⁻¹)⁻¹ times vectors (vector, haul, class)."""
        prior = self.prior
        sources = self.solve(prior.pull_back(*prior.totals(self.weigh(by_haul))), tolerance)
        return self.weigh(by_haul - prior.at_hauls(*prior.fields(sources)))

    def _times_hessian(self, sources: np.ndarray) -> np.ndarray:
        prior, design = self.prior, self.prior.design
        totals = nugget.weigh_fields(
            prior.nugget_precision,
            self.pivots,
            self.expected,
            (design.cell, design.year, design.survey),
            *prior.fields(sources),
        )
        product = prior.pull_back(*totals)
        product += sources
        return product


def find_mode(prior: Prior, near: State | None = None, tolerance: float = 1e-6) -> State:
    """Newton's method, until a step is shorter than `tolerance` posterior sds."""
    if near is None:
        state = State.at(prior, np.zeros(prior.sources), np.log(prior.design.counts + 0.1))
    else:
        state = State.at(prior, prior.sources_like(near.prior, near.sources), near.log_expected)
    preconditioner, distance = None, np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        if not np.isfinite(state.penalty):
            break
        downhill = prior.pull_back(*prior.totals(state.scores[None])) - state.sources
        if preconditioner is None or distance > 20:
            preconditioner = state.preconditioner
        rough = np.sqrt(np.vdot(downhill, preconditioner(downhill)))
        accuracy = np.clip(max(rough / 100, tolerance / (2 * rough + 1e-300)), 1e-5, 0.1)
        step = state.solve(downhill, accuracy, preconditioner)[0]
        distance = np.sqrt(abs(downhill[0] @ step))
        for length in 0.5 ** np.arange(30):
            trial = State.at(prior, state.sources + length * step, state.log_expected)
            if distance < 0.1 or trial.penalty < state.penalty:
                break
        state = trial
        if distance * max(accuracy, distance) < tolerance:
            return state
    raise FloatingPointError("the random effects did not settle")
