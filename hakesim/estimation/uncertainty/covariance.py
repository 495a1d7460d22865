"""The covariance at an optimum."""

from typing import NamedTuple

import numpy as np

from hakesim.estimation.optimisation.newton import Optimum

# An eigenvalue of the Hessian, scaled to a unit diagonal, below which it counts as singular.
_FLAT = 1e-11


class Curvature(NamedTuple):
    """The covariance (zero for parameters on a bound), or NaN and the parameters to blame."""

    covariance: np.ndarray
    undetermined: np.ndarray


def invert_hessian(optimum: Optimum) -> Curvature:
    count, free = len(optimum.point), ~optimum.at_bound
    covariance, undetermined = np.zeros((count, count)), np.zeros(count, dtype=bool)
    hessian = optimum.hessian[np.ix_(free, free)]
    diagonal = np.diag(hessian)
    undetermined[free] = ~(np.isfinite(hessian).all(0) & (diagonal > 0))
    if free.any() and not undetermined.any():
        scale = np.sqrt(np.outer(diagonal, diagonal))
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / (2 * scale))
        loading = np.abs(axes[:, curvature < _FLAT])
        undetermined[free] = (loading > 0.5 * loading.max(0)).any(1)
        covariance[np.ix_(free, free)] = (axes / np.maximum(curvature, _FLAT)) @ axes.T / scale
    if undetermined.any():
        covariance[:] = np.nan
    return Curvature(covariance, undetermined)


def delta_sd(jacobian: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The standard deviation of quantities whose gradients lie along the last axis."""
    return np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(-1), 0))
