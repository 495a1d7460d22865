"""Kernels over single hauls, whose nugget has a tridiagonal precision Q over classes.

`bands` holds Q's diagonal and the constant beside it. W is the diagonal of expected counts, and
`pivots` are the reciprocals of D in Q + W = L D Lᵀ.
"""

import numpy as np

from hakesim.population.rows import kernel

_TOLERANCE = 1e-9
_MOST_STEPS = 500
_LEAST_LOG = -300.0


@kernel
def _factorise(bands: np.ndarray, expected: np.ndarray, pivots: np.ndarray) -> None:
    last = 0.0
    for size in range(len(pivots)):
        last = pivots[size] = 1 / (bands[0, size] + expected[size] - bands[1, 0] ** 2 * last)


@kernel
def _solve(beside: float, pivots: np.ndarray, vector: np.ndarray) -> None:
    """Replace `vector` by (Q + W)⁻¹ times it."""
    for size in range(1, len(vector)):
        vector[size] -= beside * pivots[size - 1] * vector[size - 1]
    last = 0.0
    for size in range(len(vector) - 1, -1, -1):
        last = vector[size] = pivots[size] * vector[size] - pivots[size] * beside * last


@kernel
def _times_precision(bands: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for size in range(len(vector)):
        out[size] = bands[0, size] * vector[size]
    for size in range(1, len(vector)):
        out[size] += bands[1, 0] * vector[size - 1]
    for size in range(1, len(vector)):
        out[size - 1] += bands[1, 0] * vector[size]


@kernel
def settle_hauls(
    bands: np.ndarray, counts: np.ndarray, centre: np.ndarray, log_expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move `log_expected` to its mode about `centre`. Gives W, the pivots, and Q × the nugget."""
    expected, pivots, scores = np.empty_like(counts), np.empty_like(counts), np.empty_like(counts)
    classes = counts.shape[1]
    step = np.empty(classes)
    for haul in range(len(counts)):
        is_settled = False
        for _ in range(_MOST_STEPS):
            for size in range(classes):
                step[size] = log_expected[haul, size] - centre[haul, size]
                expected[haul, size] = np.exp(max(log_expected[haul, size], _LEAST_LOG))
            _times_precision(bands, step, scores[haul])
            _factorise(bands, expected[haul], pivots[haul])
            if is_settled:
                break
            for size in range(classes):
                step[size] = counts[haul, size] - expected[haul, size] - scores[haul, size]
            _solve(bands[1, 0], pivots[haul], step)
            rise, fall = step.max(), -step.min()
            is_settled = max(rise, fall) ** 2 < _TOLERANCE / 1000
            # No exponential can overshoot on a step this long.
            damping = 1.0 if rise < 1 else np.log1p(rise) / rise
            for size in range(classes):
                log_expected[haul, size] += damping * step[size]
        else:
            scores[haul] = np.nan
    return expected, pivots, scores


@kernel
def solve_hauls(bands: np.ndarray, pivots: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(Q + W)⁻¹ times each of `vectors` (vector, haul, class)."""
    solved = vectors.copy()
    for each in solved:
        for haul in range(len(pivots)):
            _solve(bands[1, 0], pivots[haul], each[haul])
    return solved


@kernel
def weigh_fields(
    bands: np.ndarray,
    pivots: np.ndarray,
    expected: np.ndarray,
    places: tuple[np.ndarray, np.ndarray, np.ndarray],
    field: np.ndarray,
    levels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take fields to the hauls' cells, years and surveys, apply Q (Q + W)⁻¹ W, and sum back."""
    field_totals, level_totals = np.zeros_like(field), np.zeros_like(levels)
    classes = pivots.shape[1]
    vector, weighed = np.empty(classes), np.empty(classes)
    for k in range(len(field)):
        for haul in range(len(pivots)):
            cell, year, survey = places[0][haul], places[1][haul], places[2][haul]
            for size in range(classes):
                here = field[k, cell, year, size] + levels[k, survey, size]
                vector[size] = expected[haul, size] * here
            _solve(bands[1, 0], pivots[haul], vector)
            _times_precision(bands, vector, weighed)
            for size in range(classes):
                field_totals[k, cell, year, size] += weighed[size]
                level_totals[k, survey, size] += weighed[size]
    return field_totals, level_totals


@kernel
def variances(beside: float, pivots: np.ndarray) -> np.ndarray:
    """The diagonal of each (Q + W)⁻¹."""
    found = pivots.copy()
    for haul in range(len(pivots)):
        for size in range(pivots.shape[1] - 2, -1, -1):
            found[haul, size] += (beside * pivots[haul, size]) ** 2 * found[haul, size + 1]
    return found


@kernel
def summed_weights(
    bands: np.ndarray, pivots: np.ndarray, expected: np.ndarray, group: np.ndarray, groups: int
) -> np.ndarray:
    """The matrices Q (Q + W)⁻¹ W, summed over the hauls of each group."""
    classes = pivots.shape[1]
    sums = np.zeros((groups, classes, classes))
    vector = np.empty(classes)
    weighed = np.empty(classes)
    for haul in range(len(pivots)):
        for column in range(classes):
            vector[:] = 0
            vector[column] = expected[haul, column]
            _solve(bands[1, 0], pivots[haul], vector)
            _times_precision(bands, vector, weighed)
            for size in range(classes):
                sums[group[haul], column, size] += weighed[size]
    return sums
