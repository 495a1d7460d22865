"""What lets one formula serve both NumPy and JAX.

Comments name each array's axes. NumPy arrays may have a leading replicate axis, written `...`.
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
