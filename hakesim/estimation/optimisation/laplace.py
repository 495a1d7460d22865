"""Random effects integrated out by Laplace's method.

With u the random effects and θ the rest, the marginal objective is f(θ, û) + ½ ln |H / 2π|,
where û minimises f and H is f's Hessian in u. The 2π cancels those left out of f.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.compiled.functions import compiled_over_points
from hakesim.estimation.optimisation.newton import Optimum, Problem, minimise, minimise_sparingly
from hakesim.estimation.optimisation.objective import Objective, along, value_and_gradient
from hakesim.parallel import Progress, no_progress
from hakesim.population.arrays import Array

_INNER_TOLERANCE = 1e-8
_INNER_STEPS = 30
_DIFFERENCE_STEP = 1e-6
_PROBES = 24


def _curvature_gradient(assessment: Assessment, direction: Array, working: Array) -> Array:
    """The gradient of vᵀ H v for a fixed direction v."""

    def slope(at: Array) -> Array:
        return jax.jvp(lambda x: value_and_gradient(assessment, x)[1], (at,), (direction,))[1]

    return jax.jvp(slope, (working,), (direction,))[1]


def _probes(count: int) -> np.ndarray:
    """A few rows z with Σ zᵀ A z near the trace of A, and equal to it if there are as few effects.

    Each sums effects that are far apart in years, and so nearly independent, with random signs.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return np.asarray(signs * (np.arange(count) % _PROBES == np.c_[: min(count, _PROBES)]))


class _Mode(NamedTuple):
    """The random effects' mode at one θ."""

    point: np.ndarray  # θ and û together
    value: float  # of the marginal objective
    gradient: np.ndarray  # in θ
    factor: np.ndarray  # the lower Cholesky factor of H
    drift: np.ndarray  # dû/dθ


class Marginal:
    def __init__(self, assessment: Assessment, objective: Objective) -> None:
        self._objective, self._random = objective, assessment.integrated
        self._fixed = ~self._random
        self._third_order = compiled_over_points(
            _curvature_gradient, objective.assessment, assessment.start.shape, shared=1
        )
        model = assessment.model
        variances = np.r_[
            model.recruitment.sd_by_year.ravel(),
            model.recruitment.early_sd.ravel(),
            model.selectivity.walks.sd,
            model.deviations.sd,
            model.movement.deviation_sd.ravel(),
        ]
        self.is_variance = model.parameters.behind(variances)

    def minimise(self, problem: Problem, start: np.ndarray) -> Optimum:
        """The marginal optimum, over all parameters, with an approximate Hessian."""
        self._best = self._last = self._mode(start)
        outer = Problem(
            self._value_and_gradient,
            lambda theta: self._hessian(self._at(theta), self.is_variance[self._fixed]),
            problem.lower[self._fixed],
            problem.upper[self._fixed],
        )
        found = minimise_sparingly(outer, start[self._fixed])
        return self._whole(self._at(found.point), found.at_bound, found.hessian)

    def with_exact_hessian(self, optimum: Optimum, progress: Progress = no_progress) -> Optimum:
        mode, at_bound = self._at(optimum.point[self._fixed]), optimum.at_bound[self._fixed]
        return self._whole(mode, at_bound, self._hessian(mode, ~at_bound, progress))

    def _value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._at(theta)
        return mode.value, mode.gradient

    def _at(self, theta: np.ndarray) -> _Mode:
        for known in (self._last, self._best):
            if np.array_equal(known.point[self._fixed], theta):
                return known
        best, start = self._best, self._best.point.copy()
        start[self._fixed] = theta
        start[self._random] += best.drift @ (theta - best.point[self._fixed])
        self._last = self._mode(start, best.factor)
        if self._last.value < best.value:
            self._best = self._last
        return self._last

    def _mode(
        self, point: np.ndarray, factor: np.ndarray | None = None, probes: np.ndarray | None = None
    ) -> _Mode:
        """With `probes`, the gradient of ln |H| is only an estimate."""
        random, fixed = self._random, self._fixed
        point = self._inner_minimum(point, factor)
        value, gradient = self._objective.problem.value_and_gradient(point)
        rows = self._objective.hessian(point, random)
        try:
            factor = scipy.linalg.cholesky(rows[:, random], lower=True)
        except (np.linalg.LinAlgError, ValueError):
            nowhere = np.full(fixed.sum(), np.nan)
            return _Mode(point, np.inf, nowhere, np.eye(len(rows)), np.zeros_like(rows[:, fixed]))
        # d ln|H| = Σ vᵀ dH v, over the rows v of the inverse factor.
        directions = np.zeros_like(rows)
        directions[:, random] = scipy.linalg.solve_triangular(factor, np.eye(len(rows)), lower=True)
        directions = directions if probes is None else probes @ directions
        gradient = gradient + along(self._third_order, directions, point).sum(0) / 2
        drift = -scipy.linalg.cho_solve((factor, True), rows[:, fixed])
        total = gradient[fixed] + gradient[random] @ drift
        return _Mode(point, float(value + np.log(np.diag(factor)).sum()), total, factor, drift)

    def _inner_minimum(self, point: np.ndarray, factor: np.ndarray | None) -> np.ndarray:
        """Newton steps on an earlier Hessian while they work, or else the full optimiser."""
        problem, random = self._objective.problem, self._random
        trial, previous = point.copy(), np.inf
        for _ in range(_INNER_STEPS if factor is not None else 0):
            gradient = problem.value_and_gradient(trial)[1][random]
            size = np.abs(gradient).max()
            if size < _INNER_TOLERANCE:
                return trial
            if not size < previous:
                break
            point, previous = trial.copy(), size
            trial[random] -= scipy.linalg.cho_solve((factor, True), gradient)

        def random_block(at: np.ndarray) -> np.ndarray:
            hessian = np.zeros((len(at), len(at)))
            hessian[random] = self._objective.hessian(at, random)
            return hessian

        inner = replace(problem, hessian=random_block).holding(self._fixed, point[self._fixed])
        return minimise(inner, point).point

    def _hessian(
        self, mode: _Mode, exact: np.ndarray, progress: Progress = no_progress
    ) -> np.ndarray:
        """The marginal Hessian. Only the `exact` rows and columns have the curvature of ln |H|.

        Those are differences of its gradient: the exact one for a variance, and for the others,
        where it is a small correction, one from `_probes`.
        """
        fixed, random = self._fixed, self._random
        rows = self._objective.hessian(mode.point, fixed)
        hessian = rows[:, fixed] + rows[:, random] @ mode.drift
        places = np.flatnonzero(exact)
        differences = np.zeros((len(places), len(hessian)))
        probes, is_variance = _probes(int(random.sum())), self.is_variance[fixed]
        probed = mode if is_variance[places].all() else self._mode(mode.point, mode.factor, probes)
        for number, place in enumerate(places):
            progress("Standard errors", number, len(places))
            moved = mode.point.copy()
            moved[np.flatnonzero(fixed)[place]] += _DIFFERENCE_STEP
            moved[random] += _DIFFERENCE_STEP * mode.drift[:, place]
            before, own = (mode, None) if is_variance[place] else (probed, probes)
            change = self._mode(moved, mode.factor, own).gradient - before.gradient
            differences[number] = change / _DIFFERENCE_STEP
        progress("Standard errors", len(places), len(places))
        for chosen in (exact[places], is_variance[places]):  # the exact ones last
            hessian[:, places[chosen]] = differences[chosen].T
            hessian[places[chosen]] = differences[chosen]
        return np.asarray(hessian + hessian.T) / 2

    def _whole(self, mode: _Mode, at_bound: np.ndarray, marginal: np.ndarray) -> Optimum:
        """An optimum over θ and u, whose Hessian inverts to their joint covariance."""
        fixed, random, count = self._fixed, self._random, len(self._random)
        from_mode = np.zeros((random.sum(), count))  # u - û(θ), to first order
        from_mode[:, random], from_mode[:, fixed] = np.eye(len(from_mode)), -mode.drift
        root = mode.factor.T @ from_mode
        hessian = root.T @ root
        hessian[np.ix_(fixed, fixed)] += marginal
        gradient = np.array(self._objective.problem.value_and_gradient(mode.point)[1])
        held = np.zeros(count, dtype=bool)
        gradient[fixed], held[fixed] = mode.gradient, at_bound
        return Optimum(mode.point, mode.value, gradient, held, hessian)
