"""Many like problems minimised side by side, each from near its optimum.

Every step is one call for all that are unfinished, and no problem's path depends on another's.
"""

from collections.abc import Callable

import numpy as np

from hakesim.estimation.optimisation.newton import is_flat, presses_on_bound

# From points, and the number of the problem that each belongs to, to values and gradients.
Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_ROUNDS, _STEPS = 4, 40
_DIFFERENCE = 1e-6  # between the gradients that give a Hessian
_LEAST_CURVATURE = 1e-4  # below which the data do not decide a direction
_NEAR = 1.0  # a move over which a positive Hessian is trusted to stay so
_SHORTEST = 1e-12  # of a step


def minimise_together(
    objective: Objective, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The optima (problem, parameter), and which have a small gradient and a positive Hessian.

    Each round takes a Hessian from differences of the gradient, and then BFGS steps within bounds.
    """
    points, converged = start.clip(lower, upper), np.zeros(len(start), dtype=bool)
    free = np.flatnonzero(lower < upper)

    def evaluate(own: np.ndarray, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = points[problems]
        whole[:, free] = own
        values, gradients = objective(whole, problems)
        is_finite = np.isfinite(values) & np.isfinite(gradients).all(1)
        gradients = np.nan_to_num(gradients[:, free], posinf=0, neginf=0)
        return np.where(is_finite, values, np.inf), gradients

    waiting = np.arange(len(start))
    for _ in range(_ROUNDS if len(free) else 0):
        search = _Search(evaluate, points[waiting][:, free], waiting, lower[free], upper[free])
        before, is_possible = search.points.copy(), np.isfinite(search.values)
        is_positive, is_level = search.curvature(), search.descend()
        moved = abs(search.points - before).max(1)
        points[np.ix_(waiting, free)] = search.points
        converged[waiting] = is_possible & is_level & is_positive & (moved < _NEAR)
        if not len(waiting := waiting[~converged[waiting] & is_possible & (moved > 0)]):
            break
    return points, converged | (not len(free))


class _Search:
    def __init__(
        self,
        evaluate: Objective,
        points: np.ndarray,
        problems: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> None:
        self._evaluate, self._problems, self._lower, self._upper = evaluate, problems, lower, upper
        self.points = points
        self.values, self._gradients = evaluate(points, problems)
        self._hessians = np.empty((*points.shape, points.shape[1]))

    def _pressing(self, own: np.ndarray | int) -> np.ndarray:
        return presses_on_bound(self.points[own], self._gradients[own], self._lower, self._upper)

    def curvature(self) -> np.ndarray:
        """Sets the Hessians, made positive, and tells which were so already."""
        size, is_positive = self.points.shape[1], np.ones(len(self.points), dtype=bool)
        for place, point in enumerate(self.points):
            steps = np.where(point + _DIFFERENCE > self._upper, -_DIFFERENCE, _DIFFERENCE)
            nearby = self._evaluate(point + np.diag(steps), np.full(size, self._problems[place]))[1]
            held = self._pressing(place)
            hessian = (nearby - self._gradients[place]) / steps[:, None]
            hessian = (hessian + hessian.T) / 2
            hessian = np.where(
                held | held[:, None], np.diag(np.maximum(abs(hessian.diagonal()), 1)), hessian
            )
            try:
                np.linalg.cholesky(hessian - _LEAST_CURVATURE * np.eye(size))
            except np.linalg.LinAlgError:
                sizes, axes = np.linalg.eigh(hessian)
                hessian = (axes * np.maximum(abs(sizes), _LEAST_CURVATURE)) @ axes.T
                is_positive[place] = False
            self._hessians[place] = hessian
        return is_positive

    def descend(self) -> np.ndarray:
        """Moves the points, and tells which have arrived."""
        count, size = self.points.shape
        is_level, lengths = np.zeros(count, dtype=bool), np.ones(count)
        steps, moving = np.zeros((count, size)), np.flatnonzero(np.isfinite(self.values))
        fresh = moving
        for _ in range(_STEPS):
            held = self._pressing(fresh)
            gradients, hessians = np.where(held, 0, self._gradients[fresh]), self._hessians[fresh]
            if held.any():
                hessians = np.where(held[:, None] | held[..., None], np.eye(size), hessians)
            steps[fresh] = found = -np.linalg.solve(hessians, gradients[..., None])[..., 0]
            distances = np.sqrt(abs((found * gradients).sum(1)))
            pairs = zip(abs(gradients).max(1, initial=0), distances, strict=True)
            is_level[fresh] = [is_flat(largest, lambda each=each: each) for largest, each in pairs]  # type: ignore[misc]
            lengths[fresh] = 1 / np.maximum(abs(found).max(1, initial=0), 1)
            if not len(moving := moving[~is_level[moving] & (lengths[moving] > _SHORTEST)]):
                break
            fresh = self._try(moving, lengths[moving, None] * steps[moving])
            lengths[moving] *= 0.3
        return is_level

    def _try(self, own: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Takes the steps that gain, and gives their places."""
        trials = (self.points[own] + steps).clip(self._lower, self._upper)
        values, gradients = self._evaluate(trials, self._problems[own])
        moved, turned = trials - self.points[own], gradients - self._gradients[own]
        promised = np.minimum((moved * self._gradients[own]).sum(1), 0)
        gains = values <= self.values[own] + 1e-4 * promised + 1e-10  # which is their rounding
        for place, step, turn in zip(own[gains], moved[gains], turned[gains], strict=True):
            expected = self._hessians[place] @ step
            if step @ turn > 0.1 * (step @ expected) > 0:
                gained = np.outer(turn, turn / (step @ turn))
                self._hessians[place] += gained - np.outer(expected, expected / (step @ expected))
        taken = own[gains]
        self.points[taken], self.values[taken] = trials[gains], values[gains]
        self._gradients[taken] = gradients[gains]
        return np.asarray(taken)
