"""What lets one formula serve both NumPy and JAX.

Comments name each array's axes. NumPy arrays may have a leading replicate axis, written `...`.
"""

from typing import Any

import numpy as np
import scipy.special

Array = Any
_WRITTEN_OUT_ROWS = 20


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, otherwise `numpy`."""
    for array in arrays:
        if not isinstance(array, np.ndarray | np.generic | float | int):
            return array.__array_namespace__()
    return np


def special(*arrays: Array) -> Any:
    """The special functions that go with `namespace`."""
    if namespace(*arrays) is np:
        return scipy.special
    from jax.scipy import special as traced

    return traced


def normal_below(score: Array) -> Array:
    """The standard normal's distribution function."""
    return special(score).erfc(-score / np.sqrt(2)) / 2


def solve_dominant(matrix: Array, given: Array) -> Array:
    """x such that `matrix @ x` is `given` (..., row). The matrix must need no pivoting.

    One whose diagonal dominates its rows, or its columns, needs none.
    """
    xp = namespace(matrix, given)
    if xp is np or matrix.shape[-1] > _WRITTEN_OUT_ROWS:
        return xp.linalg.solve(matrix, given[..., None])[..., 0]
    import jax

    return jax.lax.custom_linear_solve(
        lambda x: (matrix * x[..., None, :]).sum(-1),
        xp.broadcast_to(given, xp.broadcast_shapes(given.shape, matrix.shape[:-1])),
        lambda _, right: _eliminated(matrix, right),
        lambda _, right: _eliminated(xp.swapaxes(matrix, -1, -2), right),
    )


def _eliminated(matrix: Array, given: Array) -> Array:
    """By Gauss and Jordan's method, in plain arithmetic that compiles with what is around it."""
    xp, size = namespace(matrix, given), matrix.shape[-1]
    rest = xp.concatenate([xp.broadcast_to(matrix, (*given.shape, size)), given[..., None]], -1)
    for row in range(size):
        column, rest = rest[..., :1], rest[..., 1:]
        pivoted = rest[..., row : row + 1, :] / column[..., row : row + 1, :]
        rest = xp.where(np.c_[:size] == row, pivoted, rest - column * pivoted)
    return rest[..., 0]
