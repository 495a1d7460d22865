"""Numba operations on *rows*: one value for each replicate, adjacent in memory, so loops vectorise.

A row of rates has length 1 when all the replicates share it.
"""

import numba
import numpy as np

from hakesim.population.arrays import Array

kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


def rate_rows(array: Array, core_ndim: int) -> np.ndarray:
    """Rates, with or without a leading replicate axis, as rows."""
    has_replicates = np.ndim(array) > core_ndim
    moved = np.moveaxis(array, 0, -1) if has_replicates else np.asarray(array)[..., None]
    return np.array(moved, dtype=float, order="C")


def replicates_last(array: Array, core_ndim: int, replicates: int) -> np.ndarray:
    """The same, with a value for every replicate."""
    rows = rate_rows(array, core_ndim)
    return rows if rows.shape[-1] == replicates else rows.repeat(replicates, -1)


@kernel
def clear(row: Array) -> None:
    for n in range(len(row)):
        row[n] = 0.0


@kernel
def add_product(total: Array, rate: Array, values: Array) -> None:
    if len(rate) > 1:
        for n in range(len(total)):
            total[n] += rate[n] * values[n]
    elif rate[0] != 0:
        shared = rate[0]
        for n in range(len(total)):
            total[n] += shared * values[n]


@kernel
def add_moved(total: Array, matrix: Array, to: int, leaving: Array) -> None:
    """Add what `matrix` (from, to, replicate) brings to one region from the rows `leaving`."""
    regions = len(leaving)
    # Three origins at a time take a third of the stores.
    for r in range(0, regions - 2, 3):
        a, b, c = leaving[r], leaving[r + 1], leaving[r + 2]
        x, y, z = matrix[r, to], matrix[r + 1, to], matrix[r + 2, to]
        for n in range(len(total)):
            total[n] += a[n] * x[n] + b[n] * y[n] + c[n] * z[n]
    for r in range(regions - regions % 3, regions):
        add_product(total, matrix[r, to], leaving[r])


@kernel
def sum_by_label(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The rows (row, replicate) summed by their labels."""
    totals = np.zeros((count, values.shape[1]))
    for i in range(len(labels)):
        total, each = totals[labels[i]], values[i]
        for n in range(len(each)):
            total[n] += each[n]
    return totals
