"""The distribution of a catch about its mean, and the link that gives the mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logsumexp

_TERMS = np.arange(-18, 19)  # of the density's series, about its largest
_LOWEST_PREDICTOR = -300.0
_LOG_TIMES = np.arange(-40, 4, 0.25)


class Loss(NamedTuple):
    """A negative log density without its constant, and its first three derivatives."""

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    third: np.ndarray


@dataclass(frozen=True)
class Tweedie:
    """A Poisson number of gamma lumps, with mean μ and variance `dispersion` × μ^`power`."""

    dispersion: float
    power: float

    def loss(self, catch: np.ndarray, log_mean: np.ndarray) -> Loss:
        down, up = 1 - self.power, 2 - self.power
        seen = catch * np.exp(down * log_mean) / self.dispersion
        due = np.exp(up * log_mean) / self.dispersion
        return Loss(*(due * up**n - seen * down**n for n in range(-1, 3)))

    def constant(self, catch: np.ndarray) -> np.ndarray:
        """The rest of the negative log density of positive catches (Dunn and Smyth, 2005).

        The terms of the series lie on a smooth bell, so a wide one is summed in strides.
        """
        shape, up = self._lump_shape, 2 - self.power
        largest = catch**up / (self.dispersion * up)
        stride = np.maximum(np.floor(0.8 * np.sqrt(largest / (1 + shape))), 1)[:, None]
        lumps = np.maximum(np.rint(largest)[:, None], 1 - _TERMS[0] * stride) + stride * _TERMS
        each = shape * np.log(catch / (self.dispersion * (self.power - 1)))
        each -= np.log(self.dispersion * up)
        terms = lumps * each[:, None] - gammaln(lumps + 1) - gammaln(lumps * shape)
        return np.asarray(np.log(catch / stride[:, 0]) - logsumexp(terms, axis=1))

    def presence(self, log_mean: np.ndarray) -> np.ndarray:
        return np.asarray(-np.expm1(-self._lumps(log_mean)))

    def mean_log1p(self, log_mean: np.ndarray) -> np.ndarray:
        """E ln(1 + Y), as the integral of exp(-t) (1 - E exp(-tY)) over ln t."""
        times, lumps = np.exp(_LOG_TIMES), self._lumps(log_mean)[..., None]
        scale = np.exp(log_mean)[..., None] / (lumps * self._lump_shape)
        transform = np.expm1(lumps * np.expm1(-self._lump_shape * np.log1p(scale * times)))
        return np.asarray(-transform @ np.exp(-times) * (_LOG_TIMES[1] - _LOG_TIMES[0]))

    def draw(self, log_mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        lumps, shape = self._lumps(log_mean), self._lump_shape
        return random.gamma(random.poisson(lumps) * shape, np.exp(log_mean) / (lumps * shape))

    @property
    def _lump_shape(self) -> float:
        return (2 - self.power) / (self.power - 1)

    def _lumps(self, log_mean: np.ndarray) -> np.ndarray:
        return np.asarray(
            np.exp((2 - self.power) * log_mean) / (self.dispersion * (2 - self.power))
        )


@dataclass(frozen=True)
class Link:
    """The mean catch as a multiple of the usual one: ln(1 + exp(η / k))^k, for `exponent` k.

    That is exp(η) where fish are few, and a power of η where they are many. Log catches vary far
    more below their usual level than above it, so under exp(η) alone the variance that fits the
    empty places would give the full ones a mean far above any catch.
    """

    exponent: float

    def log_multiple(self, predictor: np.ndarray) -> np.ndarray:
        return np.asarray(self.exponent * np.log(np.logaddexp(0, self._scaled(predictor))))

    def slope(self, predictor: np.ndarray) -> np.ndarray:
        """Of `log_multiple`."""
        scaled = self._scaled(predictor)
        return np.asarray(expit(scaled) / np.logaddexp(0, scaled))

    def chain(self, by_log_mean: Loss, predictor: np.ndarray) -> Loss:
        """The same loss, with its derivatives by the predictor."""
        value, slope, curvature, third = by_log_mean
        rising, first = expit(self._scaled(predictor)), self.slope(predictor)
        second = first * (1 - rising - first) / self.exponent
        last = second * (1 - rising - 2 * first) - first * rising * (1 - rising) / self.exponent
        return Loss(
            value,
            slope * first,
            curvature * first**2 + slope * second,
            first * (third * first**2 + 3 * curvature * second) + slope * last / self.exponent,
        )

    def _scaled(self, predictor: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(predictor, _LOWEST_PREDICTOR) / self.exponent)
