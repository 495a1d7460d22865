"""Gaussian fields in few dimensions: their values at knots, kriged to any other place."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_JITTER = 1e-6
_CENTRING_ROUNDS = 8
Correlation = Callable[[np.ndarray], np.ndarray]  # by distance in ranges; about 0.1 at one


def rough(distance: np.ndarray) -> np.ndarray:
    """Exponential."""
    return np.asarray(np.exp(-2.3 * distance))


def smooth(distance: np.ndarray) -> np.ndarray:
    """Matérn, of smoothness 3/2."""
    return np.asarray((1 + 3.9 * distance) * np.exp(-3.9 * distance))


def basis(
    places: np.ndarray, knots: np.ndarray, ranges: np.ndarray | float, correlation: Correlation
) -> np.ndarray:
    """The field at `places` is this (place, knot) times independent standard normals.

    A row's sum of squares is the share of the field's variance that the knots account for there.
    """
    knots = knots / ranges
    root = cholesky(correlation(cdist(knots, knots)) + _JITTER * np.eye(len(knots)), lower=True)
    across = correlation(cdist(places / ranges, knots)).T
    return np.asarray(solve_triangular(root, across, lower=True, check_finite=False).T)


def spread_knots(places: np.ndarray, most: int, gap: float) -> np.ndarray:
    """Up to `most` points that cover the places evenly, until none is further off than `gap`."""
    chosen = [int(((places - places.mean(0)) ** 2).sum(1).argmin())]
    squares = np.full(len(places), np.inf)
    while len(chosen) < most:
        squares = np.minimum(squares, ((places - places[chosen[-1]]) ** 2).sum(1))
        if squares.max() <= gap**2:
            break
        chosen.append(int(squares.argmax()))
    knots = places[chosen]
    for _ in range(_CENTRING_ROUNDS):
        nearest = KDTree(knots).query(places)[1]
        sums = np.array([np.bincount(nearest, axis, len(knots)) for axis in places.T]).T
        held = np.bincount(nearest, minlength=len(knots))[:, None]
        knots = np.where(held > 0, sums / np.maximum(held, 1), knots)
    return np.asarray(knots)
