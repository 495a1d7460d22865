"""The posterior in the coordinates that the sampler moves in."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.compiled.functions import compiled_over_points
from hakesim.estimation.uncertainty.bounds import Bounds
from hakesim.estimation.uncertainty.collapse_edge import Edges, collapses
from hakesim.estimation.uncertainty.density import Anchored
from hakesim.estimation.uncertainty.hamiltonian import Density, whitening
from hakesim.population.arrays import Array

_MARGIN = 1e-3  # inside a bound that the estimate is on
_DIFFERENCE_STEPS = 1e-6, 1e-4


@dataclass(frozen=True)
class Target:
    """In *standard* coordinates it is roughly standard normal.

    They pass through a linear map, `edges` and `bounds`, and become a point of `posterior`.
    """

    posterior: Anchored
    bounds: Bounds
    edges: Edges
    centre: Array
    root: Array

    @classmethod
    def near(cls, assessment: Assessment, point: np.ndarray) -> Self:
        """From the curvature at an optimum."""
        assessment = replace(assessment, model=assessment.model.precomputed())
        posterior, count = Anchored.at(assessment, point), len(point)
        lower, upper = posterior.limits
        bounds, margin = Bounds.of(lower, upper), np.minimum(upper - lower, 1) * _MARGIN
        centre = bounds.free(np.clip(point, lower + margin, upper - margin))
        target = cls(posterior, bounds, Edges.unused(assessment.model), centre, np.eye(count))
        for step in _DIFFERENCE_STEPS:  # the second pass sees what stiffer directions hid
            density, steps = target.density(), step * np.eye(count)
            hessian = np.nan_to_num(density(-steps)[1] - density(steps)[1]) / (2 * step)
            # Beside a bound the logistic is flat, though the posterior's bulk is not far inside.
            floor = (target.root * (bounds.is_boxed | (bounds.side != 0))) @ target.root.T / 2
            curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2 + floor)
            root = (axes / np.sqrt(np.maximum(abs(curvature), 0.1))).T @ target.root
            target = replace(target, root=root)
        return target

    def free(self, standard: Array) -> tuple[Array, Array]:
        """The coordinates that `bounds` takes, and the log Jacobian."""
        return self.edges.free(self.bounds, self.centre + standard @ self.root)

    def standard(self, free: np.ndarray) -> np.ndarray:
        position = self.edges.position(self.bounds, free)
        return np.asarray(np.linalg.solve(self.root.T, (position - self.centre).T).T)

    def density(self) -> Density:
        return compiled_over_points(_log_density_and_gradient, self, self.centre.shape)

    def along_edges(self, standard: np.ndarray) -> Self:
        """With the edges fitted below these points. At the centre, nothing else changes."""
        count = len(self.centre)
        test = compiled_over_points(collapses, self.posterior, (count,))
        edges = self.edges.fitted(self.bounds, self.free(standard)[0], test)
        centre, *others = edges.position(
            self.bounds, self.free(1e-5 * np.eye(count + 1, count, -1))[0]
        )
        return replace(self, edges=edges, centre=centre, root=(np.array(others) - centre) / 1e-5)

    def whitened(self, free: np.ndarray) -> Self:
        """With the linear map that suits these draws."""
        standard = self.standard(free)
        root = whitening(standard, self.density()(standard)[1]) @ self.root
        return replace(self, centre=self.centre + standard.mean(0) @ self.root, root=root)


def _log_density_and_gradient(target: Target, standard: Array) -> tuple[Array, Array]:
    def log_density(at: Array) -> Array:
        free, log_jacobian = target.free(at)
        log_jacobian = log_jacobian + target.bounds.log_slope(free).sum()
        return log_jacobian + target.posterior.log_density(target.bounds.within(free))

    return jax.value_and_grad(log_density)(standard)
