"""The search for GeoPop's parameters.

Where a factorisation is slow, sampled gradients cover the distance and give the Hessian. The last
steps always use the exact gradient, so the estimate is that of the exact approximation.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Protocol

import numpy as np

from hakesim.errors import InputError
from hakesim.estimation.optimisation.newton import Optimum, Problem, minimise_sparingly
from hakesim.parallel import Progress
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.result import CONVERGED_DISTANCE

_SEARCH_DRAWS, _HESSIAN_DRAWS, _CLOSING_DRAWS = 4, 12, 48
_STEPS_PER_INFORMATION, _MOST_ROUNDS = 6, 15
_DIFFERENCE_STEP, _LONGEST_DIFFERENCE = 0.01, 1e-3
_LEAST_HAULS = 10
# From the hauls to leave out: the means (score, haul, class) of ln(1 + catch), presence and catch,
# and the Newton step that remains.
Refit = Callable[[np.ndarray], tuple[np.ndarray, float]]


class Marginal(Protocol):
    """A likelihood. One that is searched by sampling also has `sampled_gradient(point, draws)`."""

    def exact(self, point: np.ndarray) -> tuple[float, np.ndarray]: ...

    def information(self, point: np.ndarray) -> np.ndarray: ...


class Search:
    def __init__(self, marginal: Marginal, checkpoint: Checkpoint, progress: Progress) -> None:
        self._marginal, self._checkpoint, self._progress = marginal, checkpoint, progress
        self._evaluations = count(1)
        self._visited: list[tuple[np.ndarray, float, np.ndarray]] = []

    def run(
        self,
        lower: np.ndarray,
        start: np.ndarray,
        upper: np.ndarray,
        *,
        sampled_search: bool = False,
        sampled_hessian: bool = False,
    ) -> Optimum:
        exact = Problem(self._exact, self._information, lower, upper)
        near = self.approach(lower, start, upper, sampled_search, 0.3 if sampled_search else 0.02)
        if sampled_search and np.isfinite(near.value):
            self._visited.clear()
            closer = partial(self._sampled, draws=_CLOSING_DRAWS)
            problem = replace(exact, value_and_gradient=closer)
            near = minimise_sparingly(problem, near.point, lambda at: at.distance < 0.2, 3)
        for _ in range(3):
            if not np.isfinite(near.value):
                break
            hessian = self._hessian(near, exact, sampled_hessian)
            found = minimise_sparingly(
                replace(exact, hessian=lambda _, known=hessian: known),  # type: ignore[misc]
                near.point,
                lambda at, known=hessian: at._replace(hessian=known).distance < CONVERGED_DISTANCE,  # type: ignore[misc]
                30,
            )
            moved, near = found.point - near.point, found._replace(hessian=hessian)
            # The Hessian is that of a point nearby. After a long move it is taken again.
            if abs(moved @ hessian @ moved) < (9 if sampled_hessian else 0.01):
                break
        return near

    def approach(
        self,
        lower: np.ndarray,
        point: np.ndarray,
        upper: np.ndarray,
        is_sampled: bool,
        distance: float,
    ) -> Optimum:
        """Quasi-Newton steps, from a fresh information matrix for as long as they go far."""
        evaluate = self._sampled if is_sampled else self._exact
        problem, steps = Problem(evaluate, self._information, lower, upper), _STEPS_PER_INFORMATION
        for _ in range(_MOST_ROUNDS):
            found = minimise_sparingly(problem, point, lambda at: at.distance < distance, steps)
            if not np.isfinite(found.value) or found.distance < distance:
                break
            if np.array_equal(found.point, point):
                break
            point, steps = found.point, _STEPS_PER_INFORMATION * (1 if found.distance > 5 else 5)
        return found

    def _hessian(self, at: Optimum, problem: Problem, is_sampled: bool) -> np.ndarray:
        def gradient(point: np.ndarray) -> np.ndarray:
            return self._drawn(point, _HESSIAN_DRAWS) if is_sampled else self._exact(point)[1]

        hessian, free = np.eye(len(at.point)), np.flatnonzero(problem.lower < problem.upper)
        base = gradient(at.point)
        steps = difference_steps(at, problem.upper) * (10 if is_sampled else 1)
        for done, place in enumerate(free):
            self._progress("Standard errors", done, len(free))
            moved = at.point + steps[place] * (np.arange(len(hessian)) == place)
            hessian[place, free] = (gradient(moved) - base)[free] / steps[place]
        self._progress("Standard errors", len(free), len(free))
        return np.nan_to_num(hessian + hessian.T) / 2

    def _exact(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        size = 1 + len(point)
        found = self._recall("exact", point, lambda: np.r_[self._marginal.exact(point)], size)
        return float(np.nan_to_num(found[0], nan=np.inf)), found[1:]

    def _drawn(self, point: np.ndarray, draws: int) -> np.ndarray:
        sampled = self._marginal.sampled_gradient  # type: ignore[attr-defined]
        return self._recall(f"{draws} draws", point, lambda: sampled(point, draws), len(point))

    def _sampled(self, point: np.ndarray, draws: int = _SEARCH_DRAWS) -> tuple[float, np.ndarray]:
        """The value is the gradient's integral from the best point so far, by the trapezoid."""
        gradient = self._drawn(point, draws)
        if not np.isfinite(gradient).all():
            return np.inf, gradient
        start, value, slope = min(self._visited, key=lambda v: v[1], default=(point, 0.0, gradient))
        value += float((point - start) @ (gradient + slope)) / 2
        self._visited.append((point, value, gradient))
        return value, gradient

    def _information(self, point: np.ndarray) -> np.ndarray:
        size, information = len(point), self._marginal.information
        found = self._recall("information", point, lambda: information(point), size**2)
        return np.nan_to_num(found).reshape(size, size) + np.eye(size) / 2

    def _recall(
        self, kind: str, point: np.ndarray, compute: Callable[[], np.ndarray], size: int
    ) -> np.ndarray:
        def guarded() -> np.ndarray:
            try:
                return compute()
            except (FloatingPointError, np.linalg.LinAlgError):
                return np.full(size, np.nan)

        found = self._checkpoint.recall(kind, point, guarded)
        done = next(self._evaluations)
        self._progress("Evaluating the likelihood", done, max(60, done + 5))
        return found


def require_catches(counts: np.ndarray, places: int) -> None:
    if (counts.sum(1) > 0).sum() < _LEAST_HAULS or places < 3:
        raise InputError(
            f"hauls: GeoPop needs {_LEAST_HAULS} hauls or more with fish in these classes, in "
            "three cells or more. Check the classes and the size of the cells."
        )


def require_finite(optimum: Optimum) -> Optimum:
    if not np.isfinite(optimum.value):
        raise InputError(
            "The likelihood cannot be computed at the starting values. Check the counts and "
            "efforts, and any `start` or `fixed`."
        )
    return optimum


def difference_steps(at: Optimum, upper: np.ndarray) -> np.ndarray:
    """A small step for each parameter, away from its upper bound."""
    scale = np.sqrt(np.maximum(np.diag(at.hessian), 1e-12))
    steps = np.minimum(_DIFFERENCE_STEP / scale, _LONGEST_DIFFERENCE)
    return np.where(at.point + 10 * steps > upper, -steps, steps)
