"""(C + W⁻¹)⁻¹ at paired stations, by a Kalman filter along the length classes.

C is the covariance of a station's log intensities, and W its expected counts. The state is the
spectrum and the two nuggets, so the work grows with the classes and not with their cube.
"""

from typing import NamedTuple

import numpy as np

from hakesim.population.rows import kernel


class Station(NamedTuple):
    """The variances that make up C, and the nugget's correlation between classes."""

    first_class: float
    spectrum: float
    phi: float
    white: float
    nugget: float


@kernel
def filter_gains(station: Station, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gains (station, gear × class, state) and the precisions of the innovations."""
    gains, precisions = np.empty((*expected.shape, 3)), np.empty(expected.shape)
    classes, variance, shared = expected.shape[1] // 2, np.empty((3, 3)), np.empty(3)
    kept, renewed = np.array([1, station.phi, station.phi]), station.nugget * (1 - station.phi**2)
    added = np.array([station.spectrum, renewed, renewed])
    for n in range(len(expected)):
        variance[:] = 0
        variance[0, 0] = station.first_class
        variance[1, 1] = variance[2, 2] = station.nugget
        for size in range(classes):
            for own in (1, 2):
                at = (own - 1) * classes + size
                for i in range(3):
                    shared[i] = variance[i, 0] + variance[i, own]
                noise = station.white + 1 / expected[n, at]
                precisions[n, at] = 1 / (shared[0] + shared[own] + noise)
                for i in range(3):
                    gains[n, at, i] = shared[i] * precisions[n, at]
                    for j in range(3):
                        variance[i, j] -= gains[n, at, i] * shared[j]
            for i in range(3):
                for j in range(3):
                    variance[i, j] *= kept[i] * kept[j]
                variance[i, i] += added[i]
    return gains, precisions


@kernel
def solve(phi: float, gains: np.ndarray, precisions: np.ndarray, given: np.ndarray) -> np.ndarray:
    """(C + W⁻¹)⁻¹ times the columns (station or 1, gear × class, column) that are given."""
    classes, columns = gains.shape[1] // 2, given.shape[2]
    found = np.empty((len(gains), 2 * classes, columns))
    spectrum, first, second = np.empty(columns), np.empty(columns), np.empty(columns)
    for n in range(len(gains)):
        spectrum[:], first[:], second[:] = 0, 0, 0
        for size in range(classes):
            other, source = size + classes, n % len(given)
            a0, a1, a2 = gains[n, size, 0], gains[n, size, 1], gains[n, size, 2]
            b0, b1, b2 = gains[n, other, 0], gains[n, other, 1], gains[n, other, 2]
            for k in range(columns):
                a = given[source, size, k] - spectrum[k] - first[k]
                b = given[source, other, k] - spectrum[k] - second[k] - (a0 + a2) * a
                spectrum[k] += a0 * a + b0 * b
                first[k] = phi * (first[k] + a1 * a + b1 * b)
                second[k] = phi * (second[k] + a2 * a + b2 * b)
                found[n, size, k] = a * precisions[n, size]
                found[n, other, k] = b * precisions[n, other]
        # The same steps, transposed.
        spectrum[:], first[:], second[:] = 0, 0, 0
        for size in range(classes - 1, -1, -1):
            other = size + classes
            a0, a1, a2 = gains[n, size, 0], gains[n, size, 1], gains[n, size, 2]
            b0, b1, b2 = gains[n, other, 0], gains[n, other, 1], gains[n, other, 2]
            for k in range(columns):
                x, y, z = spectrum[k], phi * first[k], phi * second[k]
                b = found[n, other, k] + b0 * x + b1 * y + b2 * z
                a = found[n, size, k] + a0 * x + a1 * y + a2 * z - (a0 + a2) * b
                spectrum[k], first[k], second[k] = x - a - b, y - a, z - b
                found[n, size, k], found[n, other, k] = a, b
    return found
