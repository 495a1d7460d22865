"""The log size spectrum φ at the surveys' times.

Each of 32 steps a year moves φ up the classes by ∂φ/∂t = -g ∂φ/∂s - z (upwind differences), and
adds noise to each class. The smallest class is the recruits, which vary by themselves. The process
is taken to be stationary, so φ's mean falls by z/g per cm.
"""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from hakesim.geopop.design import STEPS_PER_YEAR

_RECRUITMENT_MEMORY_YEARS = 0.5


def spectrum_covariances(classes_per_year: float, classes: int, times: np.ndarray) -> np.ndarray:
    """φ's covariance over survey × class: from recruits of unit variance, and from unit noise."""
    moved = classes_per_year / STEPS_PER_YEAR
    step = (1 - moved) * np.eye(classes) + moved * np.eye(classes, k=-1)
    step[0, 0] = np.exp(-1 / (STEPS_PER_YEAR * _RECRUITMENT_MEMORY_YEARS))
    is_first = np.arange(classes) == 0
    sources = is_first * (1 - step[0, 0] ** 2), 1.0 * ~is_first
    settled = np.array([solve_discrete_lyapunov(step, np.diag(source)) for source in sources])
    settled = (settled + settled.swapaxes(1, 2)) / 2

    covariance = np.empty((2, len(times), classes, len(times), classes))
    earlier = np.empty((2, classes, 0))  # between this survey and all before it
    gaps = np.rint(np.diff(times, prepend=times[0]) * STEPS_PER_YEAR).astype(int)
    for survey, gap in enumerate(gaps):
        earlier = np.concatenate([np.linalg.matrix_power(step, gap) @ earlier, settled], axis=2)
        row = earlier.reshape(2, classes, survey + 1, classes)
        covariance[:, survey, :, : survey + 1] = row
        covariance[:, : survey + 1, :, survey] = row.transpose(0, 2, 3, 1)
    return covariance.reshape(2, len(times) * classes, -1)
