"""The Laplace approximation for Poisson counts at paired stations, with its exact gradient.

A station's log intensities, both gears' classes in a row, are η = f + X d. Here f ~ N(0, C) is the
station's own, d ~ N(0, K) is the log ratio of the gears, and X gives them +d/2 and -d/2. Stations
are independent given d, so all the algebra is on one station's matrix at a time. Only covariances
appear, never their inverses, so a variance of zero is an ordinary value.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from hakesim.surveys.intercalibration.kalman_filter import Station, filter_gains, solve

_TOLERANCE = 1e-9
_ROUNDING = 1e-6  # below this, a Newton step that does not shrink is rounding error
_NEARBY = 0.3  # a change in η within which the last mode and curvature are a good start
_MOST_STEPS = 300


class Marginal(NamedTuple):
    nll: float
    station_gradient: np.ndarray  # with respect to C
    ratio_gradient: np.ndarray  # with respect to K
    station_information: np.ndarray  # the mean block of (Σ + W⁻¹)⁻¹
    ratio_information: np.ndarray  # Xᵀ (Σ + W⁻¹)⁻¹ X
    log_ratio: np.ndarray  # the mode of d
    log_ratio_covariance: np.ndarray


class _Curvature:
    """R = (Σ + W⁻¹)⁻¹ at one set of expected counts W, where Σ is the covariance of all η."""

    def __init__(
        self, station: Station, ratio: np.ndarray, design: np.ndarray, mean: np.ndarray
    ) -> None:
        gains, precisions = filter_gains(station, mean)
        self.within = partial(solve, station.phi, gains, precisions)  # R, were d known
        self.coupling = self.within(design[None])
        self.information = design.T @ self.coupling.sum(0)
        widened = np.eye(len(ratio)) + ratio @ self.information
        self.posterior = np.linalg.solve(widened, ratio)
        self.log_determinant = np.linalg.slogdet(widened)[1] + np.log(mean / precisions).sum()
        self._design = design

    def times(self, vector: np.ndarray) -> np.ndarray:
        own = self.within(vector[..., None])[..., 0]
        return np.asarray(own - self.coupling @ (self.posterior @ (own.sum(0) @ self._design)))


class PairedCounts:
    """Counts and log efforts (station, gear × class). Each call starts from the last one's mode."""

    def __init__(self, counts: np.ndarray, log_effort: np.ndarray) -> None:
        self.counts, self.log_effort = counts, log_effort
        self.design = np.kron([[0.5], [-0.5]], np.eye(counts.shape[1] // 2))
        self._constant = gammaln(counts + 1).sum()
        self._last: tuple[np.ndarray, np.ndarray, _Curvature | None] = (
            counts + 0.1,
            0 * counts,
            None,
        )

    def marginal(self, station: Station, covariance: np.ndarray, ratio: np.ndarray) -> Marginal:
        """`covariance` is the station's C, written out, and `ratio` is K."""
        design, size = self.design, len(covariance)

        def spread(vector: np.ndarray) -> np.ndarray:
            """Σ times a vector."""
            return np.asarray(vector @ covariance + design @ (ratio @ (vector.sum(0) @ design)))

        # The mode is η = Σ a, where a = counts - expected counts.
        mean, a, curvature = self._last
        eta = np.log(mean) - self.log_effort
        if curvature is None or np.abs(spread(a) - eta).max() > _NEARBY:
            curvature = _Curvature(station, ratio, design, mean)
            a = curvature.times(eta + self.counts / mean - 1)
        eta, previous, is_fresh = spread(a), np.inf, False
        for _ in range(_MOST_STEPS):
            mean = np.exp(np.clip(eta + self.log_effort, -200, 50))
            residual = self.counts - mean - a
            step = residual - curvature.times(spread(residual))
            change = spread(step)
            largest = np.abs(change).max()
            if largest < _TOLERANCE or (is_fresh and 0.7 * previous < largest < _ROUNDING):
                break
            # An earlier curvature serves for as long as the steps are small and shrink quickly.
            if largest > min(0.7 * previous, 1.0) and not is_fresh:
                curvature, is_fresh = _Curvature(station, ratio, design, mean), True
                continue
            damping = min(1.0, 2 / largest)
            a, eta, previous, is_fresh = a + damping * step, eta + damping * change, largest, False
        else:
            raise FloatingPointError("the random effects did not settle")
        curvature = _Curvature(station, ratio, design, mean)
        self._last = mean, a, curvature

        fit = (mean - self.counts * (eta + self.log_effort)).sum() + self._constant
        nll = fit + ((a * eta).sum() + curvature.log_determinant) / 2

        # How the determinant changes with the mode: half of W times the posterior variance of η.
        within, shared = curvature.within(np.eye(size)[None]), curvature.coupling
        weighted = shared @ curvature.posterior
        diagonal = np.einsum("nii->ni", within) - np.einsum("nik,nik->ni", shared, weighted)
        pull = (1 - diagonal / mean) / 2
        lever = pull - curvature.times(spread(pull)) - a / 2

        blocks = within.sum(0) - (weighted @ shared.swapaxes(1, 2)).sum(0)
        information = curvature.information
        information = np.linalg.solve(np.eye(len(ratio)) + information @ ratio, information)
        total = a.sum(0) @ design
        return Marginal(
            float(nll),
            blocks / 2 + lever.T @ a,
            information / 2 + np.outer(lever.sum(0) @ design, total),
            blocks / len(a),
            information,
            ratio @ total,
            curvature.posterior,
        )
