"""The best of several local optima."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hakesim.estimation.optimisation.newton import NearOptimum, Optimum, Problem, approach, settle

# Optima closer than this, in log-likelihood units, count as one.
SAME_OPTIMUM = 1e-3


def minimise_with_restarts(
    problem: Problem,
    start: np.ndarray,
    restarts: Sequence[Callable[[np.ndarray], Iterable[np.ndarray]]],
    progress: Callable[[int, int], None],
) -> tuple[Optimum, list[NearOptimum]]:
    """The best optimum found, and the other local optima met on the way, best first.

    Each of `restarts` in turn gives more starting points, from the best point so far.
    """
    progress(0, stages := len(restarts) + 2)
    found = [approach(problem, start)]
    for number, starts in enumerate(restarts, 1):
        progress(number, stages)
        best = min(found, key=lambda candidate: candidate.value)
        found += [approach(problem, point) for point in starts(best.point)]
    progress(stages - 1, stages)
    found.sort(key=lambda candidate: candidate.value)
    optimum = settle(problem, found[0])
    rivals: list[NearOptimum] = []
    for candidate in found[1:]:
        previous = rivals[-1].value if rivals else optimum.value
        if candidate.arrived and candidate.value > previous + SAME_OPTIMUM:
            rivals.append(candidate)
    progress(stages, stages)
    return optimum, rivals
