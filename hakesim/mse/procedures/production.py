"""A state-space Schaefer model, fitted to many replicates' catches and indices at once.

With x = ln(B/K), x[t+1] = x[t] + r (1 - B/K) - C/B plus process error. The log index, which is zero
in its reference years, is x less the log depletion d of those years, plus observation error. A
Kalman filter gives the innovations, and Gauss-Newton steps estimate ln K, ln r and d. The process
error lets biomass follow the index, so that a long catch history cannot empty the stock.
"""

from typing import NamedTuple

import numpy as np

from hakesim.population.rows import kernel

_CAPACITY_SD = 1.0  # a loose prior, about the K whose MSY is the mean catch
_HIGHEST_FISHING, _LOWEST_INDEX = 2.0, np.log(1e-3)
_MOST_STEPS, _TOLERANCE = 50, 1e-4


class Assumptions(NamedTuple):
    growth: float  # the median of r's log-normal prior
    growth_sd: float
    depletion: float
    depletion_sd: float
    process_sd: float
    index_sd: float  # when every index is there


@kernel
def _filter(
    point: np.ndarray,
    catch: np.ndarray,
    index: np.ndarray,
    coverage: np.ndarray,
    assumed: Assumptions,
    sums: np.ndarray,
) -> float:
    """The last x. `sums` (4, 4) gets the cross-products of the innovations' slopes and values."""
    capacity, growth, row = np.exp(point[0]), np.exp(point[1]), np.empty(4)
    x = by_capacity = by_growth = by_depletion = 0.0
    variance = np.inf
    sums[:] = 0
    for year in range(len(catch)):
        if coverage[year] > 0:
            surprise = max(index[year], _LOWEST_INDEX) + point[2] - x
            row[0], row[1], row[2], row[3] = -by_capacity, -by_growth, 1 - by_depletion, surprise
            noise = assumed.index_sd**2 / coverage[year]
            precision = 1 / (variance + noise)
            for i in range(4):
                for j in range(i + 1):
                    sums[i, j] += precision * row[i] * row[j]
            gain = 1 - noise * precision
            x, by_capacity = x + gain * surprise, by_capacity + gain * row[0]
            by_growth, by_depletion = by_growth + gain * row[1], by_depletion + gain * row[2]
            variance = gain * noise
        if variance < np.inf:
            share = np.exp(x)
            demand = catch[year] / (capacity * share)
            fishing = demand / np.sqrt(1 + (demand / _HIGHEST_FISHING) ** 2)
            eased = fishing * (1 - (fishing / _HIGHEST_FISHING) ** 2)
            kept, production = 1 - growth * share + eased, growth * (1 - share)
            x, by_capacity = x + production - fishing, kept * by_capacity + eased
            by_growth, by_depletion = kept * by_growth + production, kept * by_depletion
            variance += assumed.process_sd**2
    return float(x)


@kernel
def _newton_step(sums: np.ndarray, damping: float, step: np.ndarray) -> float:
    """Solve the three normal equations into `step`. Gives the fall that they predict."""
    a, b, c = sums[0, 0] * (1 + damping), sums[1, 1] * (1 + damping), sums[2, 2] * (1 + damping)
    first, second = sums[1, 0] / a, sums[2, 0] / a
    b, between = b - first * sums[1, 0], sums[2, 1] - first * sums[2, 0]
    c -= second * sums[2, 0] + between**2 / b
    left = sums[3, 1] - first * sums[3, 0]
    step[2] = -(sums[3, 2] - second * sums[3, 0] - between / b * left) / c
    step[1] = -(left + between * step[2]) / b
    step[0] = -sums[3, 0] / a - first * step[1] - second * step[2]
    return float(-(step[0] * sums[3, 0] + step[1] * sums[3, 1] + step[2] * sums[3, 2]))


@kernel
def fit_production(
    catches: np.ndarray, indices: np.ndarray, coverage: np.ndarray, assumed: Assumptions
) -> np.ndarray:
    """K, r and B after the last catch (3, replicate), or NaN where the fit fails.

    The arrays are over replicate and year. `coverage` is the share of the weights that is there.
    """
    found = np.full((3, len(catches)), np.nan)
    sums, tried, step, trial = np.empty((4, 4)), np.empty((4, 4)), np.empty(3), np.empty(3)
    sds = np.array([_CAPACITY_SD, assumed.growth_sd, assumed.depletion_sd])
    for n in range(len(catches)):
        if not catches[n].sum() > 0 or np.count_nonzero(coverage[n]) < 4:
            continue
        medians = 4 * catches[n].mean() / assumed.growth, assumed.growth, assumed.depletion
        centre = np.log(np.array(medians))
        point, last, damping = centre.copy(), np.nan, 0.0
        sums[3, 3], step[:] = np.inf, 0
        for _ in range(_MOST_STEPS):
            longest = max(1.0, 2 * abs(step[0]), 2 * abs(step[1]), 2 * abs(step[2]))
            for i in range(3):
                trial[i] = point[i] + step[i] / longest
            x = _filter(trial, catches[n], indices[n], coverage[n], assumed, tried)
            for i in range(3):
                tried[i, i] += sds[i] ** -2
                tried[3, i] += (trial[i] - centre[i]) / sds[i] ** 2
                tried[3, 3] += ((trial[i] - centre[i]) / sds[i]) ** 2
            if tried[3, 3] < sums[3, 3]:
                point[:], sums[:], last, damping = trial, tried, x, damping / 5
            elif np.isnan(last):
                break
            else:
                damping = max(4 * damping, 0.1)
            if _newton_step(sums, 0.0, step) < _TOLERANCE:
                found[0, n], found[1, n] = np.exp(point[0]), np.exp(point[1])
                found[2, n] = np.exp(point[0] + last)
                break
            _newton_step(sums, damping, step)
    return found
