"""Local minimisation within bounds, with exact derivatives.

Quasi-Newton steps, started from the exact curvature, cover the distance cheaply. Trust-region
Newton steps then settle in the narrow valleys, and plain Newton steps finish where the
objective's own rounding would hide further progress.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

GRADIENT_TOLERANCE = 1e-4
_ROUNDED_GRADIENT, _NEGLIGIBLE_DISTANCE = 1e-2, 1e-5
_ROUNDS = 10
_TRUST_REGION = {"maxiter": 60, "gtol": 1e-3}
_FRESH_STARTS = 3  # of `approach`, if it has not arrived
_FIRST_STEPS = (1.0, 0.1, 0.01)
_OUT_OF_STEPS, _LINE_SEARCH_FAILED = 1, 2
_ARRIVED = 0.1  # a gradient from which Newton steps will finish
_MANY_PARAMETERS, _CHEAP_STEPS = 200, 50
_JUMP = 0.01
_NEAR_BOUND = 0.1
_UNREACHABLE = 1e30


@dataclass(frozen=True)
class Problem:
    """A function to minimise. A parameter whose bounds are equal is held there."""

    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]]
    hessian: Callable[[np.ndarray], np.ndarray]
    lower: np.ndarray
    upper: np.ndarray

    def holding(self, held: np.ndarray | int, values: np.ndarray | float) -> "Problem":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[held] = upper[held] = values
        return replace(self, lower=lower, upper=upper)


def is_flat(largest_gradient: float, distance: Callable[[], float]) -> bool:
    """In a narrow valley the curvature is so great that rounding alone can exceed the tolerance."""
    return largest_gradient < GRADIENT_TOLERANCE or (
        largest_gradient < _ROUNDED_GRADIENT and distance() < _NEGLIGIBLE_DISTANCE
    )


class NearOptimum(NamedTuple):
    point: np.ndarray
    value: float
    arrived: bool


class Optimum(NamedTuple):
    point: np.ndarray
    value: float
    gradient: np.ndarray
    at_bound: np.ndarray
    hessian: np.ndarray

    @property
    def max_gradient(self) -> float:
        """The largest gradient off the bounds."""
        return float(np.abs(self.gradient[~self.at_bound]).max(initial=0.0))

    @property
    def distance(self) -> float:
        """The length of the Newton step that remains, in standard errors."""
        free = ~self.at_bound
        inverse = _inverse_curvature(self.hessian[np.ix_(free, free)], 1e-6)
        return float(np.sqrt(self.gradient[free] @ inverse @ self.gradient[free]))

    @property
    def is_stationary(self) -> bool:
        return bool(np.isfinite(self.value) and is_flat(self.max_gradient, lambda: self.distance))


class _Unbounded:
    """The problem in coordinates z without bounds.

    A sine folds z between two bounds, and a hyperbola beside one. A bound is then an ordinary
    turning point: Newton's method reaches it quickly, and leaves it if it is not the minimum.
    A logistic transform would flatten out there and do neither.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.free = problem.lower < problem.upper
        lower, upper = problem.lower[self.free], problem.upper[self.free]
        self.side = np.isfinite(lower).astype(float) - np.isfinite(upper)
        self.boxed = np.isfinite(lower) & np.isfinite(upper)
        lower, upper = (np.where(np.isfinite(bound), bound, 0.0) for bound in (lower, upper))
        self.half = np.where(self.boxed, (upper - lower) / 2, 1.0)
        self.anchor = np.where(self.boxed, (lower + upper) / 2, lower + upper)

    def coordinates(self, point: np.ndarray) -> np.ndarray:
        """z for a point, moved just inside any bound that it is on."""
        offset = point[self.free] - self.anchor
        folded = self.half * np.arcsin(np.clip(offset / self.half, -0.9999, 0.9999))
        one_sided = np.sqrt((np.maximum(offset * self.side, 1e-4) + 1) ** 2 - 1)
        return np.where(self.boxed, folded, np.where(self.side, one_sided, offset))

    def point(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point at z, and its first and second derivatives."""
        angle, root = z / self.half, np.hypot(z, 1)
        folded = self.half * np.sin(angle), np.cos(angle), -np.sin(angle) / self.half
        one_sided = self.side * np.array([root - 1, z / root, root**-3])
        plain = z, np.ones_like(z), np.zeros_like(z)
        offset, slope, bend = np.where(self.boxed, folded, np.where(self.side, one_sided, plain))
        point = self.problem.lower.copy()
        point[self.free] = self.anchor + offset
        return np.clip(point, self.problem.lower, self.problem.upper), slope, bend

    def value_and_gradient(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        point, slope, _ = self.point(z)
        value, gradient = self.problem.value_and_gradient(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _UNREACHABLE, np.zeros_like(z)
        return float(value), gradient[self.free] * slope

    def hessian(self, z: np.ndarray) -> np.ndarray:
        point, slope, bend = self.point(z)
        gradient = self.problem.value_and_gradient(point)[1][self.free]
        inner = self.problem.hessian(point)[np.ix_(self.free, self.free)]
        hessian = inner * np.outer(slope, slope) + np.diag(gradient * bend)
        return hessian if np.isfinite(hessian).all() else np.eye(len(z))


def _inverse_curvature(hessian: np.ndarray, floor: float) -> np.ndarray:
    """A positive definite inverse, from the sizes of the eigenvalues."""
    curvature, axes = np.linalg.eigh(hessian)
    inverse = (axes / np.maximum(np.abs(curvature), floor)) @ axes.T
    return (inverse + inverse.T) / 2


def approach(problem: Problem, start: np.ndarray) -> NearOptimum:
    """A point near a local minimum, by rounds of BFGS that each start from the exact curvature."""
    space = _Unbounded(problem)
    z = space.coordinates(start)
    value, gradient = space.value_and_gradient(z)
    # A round costs about twice as much as its Hessian.
    options, reaches = {"maxiter": 40 + len(z) // 3, "gtol": 1e-3}, [*_FIRST_STEPS]
    for _ in range(_ROUNDS if len(z) else 0):
        floor, hessian = 1.0, space.hessian(z)
        while np.abs((inverse := _inverse_curvature(hessian, floor)) @ gradient).max() > reaches[0]:
            floor *= 4
        with np.errstate(all="ignore"):
            found = scipy.optimize.minimize(
                space.value_and_gradient,
                z,
                jac=True,
                method="BFGS",
                options={**options, "hess_inv0": inverse},
            )
        z, value, gradient = found.x, found.fun, found.jac
        if found.status == _OUT_OF_STEPS:
            continue
        # A line search that runs up a steep wall gives up. Each new try starts with shorter steps.
        reaches.pop(0)
        if found.status != _LINE_SEARCH_FAILED or np.abs(gradient).max() < _ARRIVED or not reaches:
            break
    arrived = value < _UNREACHABLE and np.abs(gradient).max(initial=0.0) < _ARRIVED
    return NearOptimum(space.point(z)[0], value, bool(arrived))


def settle(problem: Problem, near: NearOptimum) -> Optimum:
    """The minimum beyond `near`, to the gradient tolerance if it can be reached."""
    for _ in range(_FRESH_STARTS):
        if not near.arrived:
            near = approach(problem, near.point)
    optimum = _polish(problem, near.point)
    if not optimum.is_stationary:
        space = _Unbounded(problem)
        found = scipy.optimize.minimize(
            space.value_and_gradient,
            space.coordinates(optimum.point),
            jac=True,
            hess=space.hessian,
            method="trust-exact",
            options=_TRUST_REGION,
        )
        optimum = _polish(problem, space.point(found.x)[0])
    return optimum


def minimise(problem: Problem, start: np.ndarray) -> Optimum:
    return settle(problem, approach(problem, start))


def minimise_sparingly(
    problem: Problem,
    start: np.ndarray,
    is_done: Callable[[Optimum], bool] = lambda at: at.is_stationary,
    most_steps: int = 200,
) -> Optimum:
    """For a slow gradient and a rough Hessian: Newton steps, with BFGS updates of that Hessian.

    A Laplace approximation can have small jumps, so a step that shrinks the gradient may raise
    the value slightly.
    """
    start = np.clip(start, problem.lower, problem.upper)
    positive = np.linalg.inv(_inverse_curvature(problem.hessian(start), 1e-2))
    best = _assess(problem, start, positive)
    for _ in range(most_steps):
        if not np.isfinite(best.value) or is_done(best):
            break
        step = _newton_step(best, problem.lower, problem.upper) - best.point
        # A parameter goes at most part of the way to a bound that is still far off.
        room = np.where(step > 0, problem.upper - best.point, best.point - problem.lower)
        reach = np.where(room > _NEAR_BOUND, np.minimum(0.6 * room, 1.0), 1.0)
        for length in 0.3 ** np.arange(8) / max((np.abs(step) / reach).max(), 1.0):
            point = np.clip(best.point + length * step, problem.lower, problem.upper)
            trial = _assess(problem, point, best.hessian)
            if trial.value < best.value + _JUMP * (trial.max_gradient < best.max_gradient):
                break
        else:
            break
        best = _with_updated_hessian(trial, best)
    return best


def _with_updated_hessian(after: Optimum, before: Optimum) -> Optimum:
    """By BFGS, from the step between the two."""
    moved, turned = after.point - before.point, after.gradient - before.gradient
    expected = before.hessian @ moved
    if moved @ turned <= 0 or moved @ expected <= 0:
        return after
    gained = np.outer(turned, turned) / (moved @ turned)
    return after._replace(
        hessian=before.hessian + gained - np.outer(expected, expected) / (moved @ expected)
    )


def presses_on_bound(
    point: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Which parameters are on a bound, with no descent away from it."""
    return ((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0))


def _assess(problem: Problem, point: np.ndarray, hessian: np.ndarray) -> Optimum:
    value, gradient = problem.value_and_gradient(point)
    at_bound = presses_on_bound(point, gradient, problem.lower, problem.upper)
    return Optimum(point, float(value), gradient, at_bound, hessian)


def _polish(problem: Problem, point: np.ndarray) -> Optimum:
    """Put parameters on the bounds that they press against, and take Newton steps in the rest."""
    lower, upper = problem.lower, problem.upper

    best = _assess(problem, point, problem.hessian(point))
    for _ in range(6):
        if not np.isfinite(best.hessian).all() or not np.isfinite(best.gradient).all():
            break
        point = _newton_step(best, lower, upper)
        if np.abs(point - best.point).max(initial=0.0) < 1e-7 and best.is_stationary:
            break
        if len(point) > _MANY_PARAMETERS:
            if best.is_stationary or (trial := _without_new_hessians(problem, best)) is best:
                break
        else:
            trial = _assess(problem, point, best.hessian)
            if not (trial.value < best.value + 1e-9 and trial.max_gradient < best.max_gradient):
                break
        best = trial._replace(hessian=problem.hessian(trial.point))
    return best


def _without_new_hessians(problem: Problem, best: Optimum) -> Optimum:
    """Further steps, for as long as they gain. Hundreds of gradients cost less than one Hessian."""
    for _ in range(_CHEAP_STEPS):
        point = _newton_step(best, problem.lower, problem.upper)
        trial = _assess(problem, point, best.hessian)
        allowance = 1e-9 if trial.max_gradient < best.max_gradient else -1e-9
        if not trial.value < best.value + allowance:
            break
        best = _with_updated_hessian(trial, best)
    return best


def _newton_step(at: Optimum, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The Newton point, with any parameter that would cross a bound stopped on it."""
    point, held = at.point.copy(), at.at_bound.copy()
    while (free := ~held).any():
        gradient = at.gradient + at.hessian[:, held] @ (point - at.point)[held]
        step = _inverse_curvature(at.hessian[np.ix_(free, free)], 1e-6) @ gradient[free]
        point[free] = at.point[free] - step
        crossed = (point < lower) | (point > upper)
        if not crossed.any():
            break
        # Hold the one that reaches its bound first, and solve again for the rest.
        clipped = np.clip(point, lower, upper)
        reach = np.where(crossed, (clipped - at.point) / np.where(crossed, point - at.point, 1), 2)
        first = reach.argmin()
        point[first], held[first] = clipped[first], True
    return point
