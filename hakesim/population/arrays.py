"""What lets one formula serve both NumPy and JAX.

Arrays are documented by their last axes: s species, g sex, r region, a age, l length, y year,
k removal. NumPy arrays may have a leading replicate axis, written `...`.
"""

from typing import Any

import numpy as np
import scipy.special

Array = Any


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


def replicates_last(array: Array, core_ndim: int, replicates: int) -> np.ndarray:
    """A copy of an array, with or without a leading replicate axis, as the kernels take it."""
    moved = (
        np.moveaxis(array, 0, -1) if np.ndim(array) > core_ndim else np.asarray(array)[..., None]
    )
    laid_out = np.empty((*moved.shape[:-1], replicates))
    laid_out[...] = moved
    return laid_out
