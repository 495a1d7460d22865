"""The model of paired hauls: its covariances, and the estimation of their five parameters."""

from typing import NamedTuple

import numpy as np

from hakesim.estimation.optimisation.newton import Optimum, Problem, minimise_sparingly
from hakesim.surveys.intercalibration.kalman_filter import Station
from hakesim.surveys.intercalibration.laplace import Marginal, PairedCounts

# They are estimated as variances, so that zero is a plain bound; `phi` is a correlation.
PARAMETERS = ("spectrum", "phi", "white", "nugget", "selectivity")
COUNT = len(PARAMETERS)
PHI, WHITE, NUGGET, SELECTIVITY = 1, 2, 3, 4
_START = np.array([1.0, 0.85, 0.5, 0.8, 3.0])
# The small variances are counted in smaller units, so that one gradient tolerance suits all.
UNITS = np.array([1.0, 1.0, 1e-2, 1.0, 1e-3])
_LOWER, _UPPER = np.zeros(COUNT), np.array([np.inf, 0.999, np.inf, np.inf, np.inf])
# The prior variance of the first class, in each random walk.
_FIRST_CLASS_VARIANCE = 100.0
_DIFFERENCE_STEP = 0.002  # in standard errors


class PairedFit(NamedTuple):
    optimum: Optimum
    marginal: Marginal


def covariances(
    point: np.ndarray, classes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """C and K, and the derivatives of each along the five parameters."""
    spectrum, phi, white, nugget, selectivity = point * UNITS
    place = np.arange(classes)
    walk, lag = np.minimum.outer(place, place), abs(place[:, None] - place)
    both, each = np.ones((2, 2)), np.eye(2)
    station_slopes = np.array(
        [
            np.kron(both, walk),
            np.kron(each, nugget * lag * phi ** np.maximum(lag - 1, 0)),
            np.eye(2 * classes),
            np.kron(each, phi**lag),
            np.zeros((2 * classes, 2 * classes)),
        ]
    )
    station = _FIRST_CLASS_VARIANCE + np.tensordot(
        [spectrum, 0, white, nugget, 0], station_slopes, 1
    )
    # The gears get +S and -S, so their log ratio is 2S.
    ratio_slopes = np.multiply.outer(np.arange(COUNT) == SELECTIVITY, 4.0 * walk)
    ratio, units = 4 * (_FIRST_CLASS_VARIANCE + selectivity * walk), UNITS[:, None, None]
    return station, ratio, units * station_slopes, units * ratio_slopes


class PairedModel:
    def __init__(self, counts: np.ndarray, log_effort: np.ndarray) -> None:
        self._data, self._classes = PairedCounts(counts, log_effort), counts.shape[1] // 2
        self._last: tuple[bytes, Marginal] | None = None

    def marginal(self, point: np.ndarray) -> Marginal:
        if self._last is None or self._last[0] != point.tobytes():
            station = Station(_FIRST_CLASS_VARIANCE, *(point * UNITS)[:SELECTIVITY].tolist())
            found = self._data.marginal(station, *covariances(point, self._classes)[:2])
            self._last = point.tobytes(), found
        return self._last[1]

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            found = self.marginal(point)
        except FloatingPointError:
            return np.inf, np.full(len(point), np.nan)
        station, ratio = covariances(point, self._classes)[2:]
        by_station = np.tensordot(station, found.station_gradient)
        return found.nll, by_station + np.tensordot(ratio, found.ratio_gradient)

    def _expected_hessian(self, point: np.ndarray) -> np.ndarray:
        """Fisher's information, were all stations like their mean: enough to scale the steps."""
        found, (station, ratio) = self.marginal(point), covariances(point, self._classes)[2:]
        parts = (station @ found.station_information, ratio @ found.ratio_information)
        own, shared = (np.einsum("pij,qji->pq", part, part) for part in parts)
        return np.asarray(len(self._data.counts) * own + shared) / 2

    def fit(self, zero: list[int], start: np.ndarray = _START) -> PairedFit:
        """The optimum with the variances at the places `zero` held at zero."""
        problem = Problem(self.value_and_gradient, self._expected_hessian, _LOWER, _UPPER)
        optimum = minimise_sparingly(problem.holding(np.array(zero, dtype=int), 0.0), start)
        if optimum.point[NUGGET] == 0:  # its correlation then means nothing
            optimum.at_bound[PHI] = True
        return PairedFit(optimum, self.marginal(optimum.point))

    def sensitivities(self, fit: PairedFit) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian, and the slopes (class, parameter) of the log ratio, by differences."""
        optimum = fit.optimum
        hessian, slopes = np.zeros((COUNT, COUNT)), np.zeros((self._classes, COUNT))
        for place in np.flatnonzero(~optimum.at_bound):
            step = _DIFFERENCE_STEP / np.sqrt(optimum.hessian[place, place])
            moved = optimum.point + step * (np.arange(COUNT) == place)
            hessian[place] = (self.value_and_gradient(moved)[1] - optimum.gradient) / step
            slopes[:, place] = (self.marginal(moved).log_ratio - fit.marginal.log_ratio) / step
        return (hessian + hessian.T) / 2, slopes
