"""A Schaefer production model, fitted to many replicates' catches and indices at once.

B[t+1] = B[t] + r B[t] (1 - B[t]/K) - C[t], from B = K. Each index is log-normal about q B[t], with
q and a common variance in closed form. The estimates are ln MSY and ln r, with MSY = r K / 4.
"""

import numba
import numpy as np

_MOST_HARVESTED = 0.9
_SHORTFALL_WEIGHT = 100.0
_CAPACITY_IN_CATCHES, _CAPACITY_SD = 10.0, 1.5  # a loose prior on K, from the largest catch
_LEAST_VARIANCE = 0.05**2
_MOST_STEPS, _TOLERANCE = 60, 1e-4
_kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


@_kernel
def _add(sums: np.ndarray, weight: float, residual: float, by_msy: float, by_growth: float) -> None:
    """One residual and its slopes, into the squares, gradient and Gauss-Newton Hessian."""
    sums[0] += weight * residual**2
    sums[1] += weight * residual * by_msy
    sums[2] += weight * residual * by_growth
    sums[3] += weight * by_msy**2
    sums[4] += weight * by_msy * by_growth
    sums[5] += weight * by_growth**2


@_kernel
def _run(msy: float, growth: float, catch: np.ndarray, path: np.ndarray, sums: np.ndarray) -> None:
    """Fills `path` (3, year) with B and the slopes of ln B, and adds any catch not taken."""
    capacity = 4 * msy / growth
    biomass, by_msy, by_growth = capacity, capacity, -capacity
    for year in range(path.shape[1]):
        path[0, year], path[1, year], path[2, year] = biomass, by_msy / biomass, by_growth / biomass
        if year == len(catch):
            break
        crowding = growth * biomass**2 / capacity
        kept, taken = 1 + growth - 2 * crowding / biomass, catch[year]
        if taken > _MOST_HARVESTED * biomass:
            short = np.log(_MOST_HARVESTED * biomass / taken)
            _add(sums, _SHORTFALL_WEIGHT, short, path[1, year], path[2, year])
            kept, taken = kept - _MOST_HARVESTED, _MOST_HARVESTED * biomass
        by_msy = kept * by_msy + crowding
        by_growth = kept * by_growth + growth * biomass - 2 * crowding
        biomass = max(biomass * (1 + growth) - crowding - taken, 1e-12 * capacity)


@_kernel
def _objective(
    point: np.ndarray,
    catch: np.ndarray,
    logs: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    path: np.ndarray,
    sums: np.ndarray,
) -> float:
    sums[:] = 0
    _run(np.exp(point[0]), np.exp(point[1]), catch, path, sums)
    _add(sums, prior[1] ** -2, point[1] - prior[0], 0, 1)
    _add(sums, _CAPACITY_SD**-2, np.log(4) + point[0] - point[1] - prior[2], 1, -1)
    first, fitted, count = len(catch) - logs.shape[1], np.zeros(6), 0
    predicted = np.log(path[0, first : len(catch)])
    for index in range(len(logs)):
        seen, residual, by_msy, by_growth = 0, 0.0, 0.0, 0.0
        for year in range(logs.shape[1]):
            if not np.isnan(logs[index, year]):
                error = predicted[year] - logs[index, year]
                _add(fitted, weights[index], error, path[1, first + year], path[2, first + year])
                seen, residual = seen + 1, residual + error
                by_msy, by_growth = (
                    by_msy + path[1, first + year],
                    by_growth + path[2, first + year],
                )
        if seen:  # taking out the means estimates q
            _add(fitted, -weights[index] / seen, residual, by_msy, by_growth)
            count += seen
    variance = fitted[0] / count + _LEAST_VARIANCE
    value = (sums[0] + count * np.log(variance)) / 2
    for place in range(6):
        sums[place] += fitted[place] / variance
    return float(value)


@_kernel
def fit_production(
    catches: np.ndarray,
    logs: np.ndarray,
    weights: np.ndarray,
    growth_median: float,
    growth_sd: float,
) -> np.ndarray:
    """K, r and B after the last catch (3, replicate), or NaN where the fit fails.

    `catches` is (replicate, year), and `logs` (replicate, index, year) ends in the same year.
    """
    found = np.full((3, len(catches)), np.nan)
    path, sums, tried = np.empty((3, catches.shape[1] + 1)), np.empty(6), np.empty(6)
    for replicate in range(len(catches)):
        catch, own = catches[replicate], logs[replicate]
        if not catch.max() > 0 or (~np.isnan(own)).sum() < len(own) + 3:
            continue
        centre = np.log(_CAPACITY_IN_CATCHES * catch.max())
        prior = np.array([np.log(growth_median), growth_sd, centre])
        point, damping = np.array([np.log(catch.max()), prior[0]]), 0.0
        value = _objective(point, catch, own, weights, prior, path, sums)
        last = path[0, -1]
        for _ in range(_MOST_STEPS):
            a, b, c = sums[3] * (1 + damping), sums[4], sums[5] * (1 + damping)
            step = np.array([b * sums[2] - c * sums[1], b * sums[1] - a * sums[2]]) / (a * c - b**2)
            if -(step[0] * sums[1] + step[1] * sums[2]) * (1 + damping) < _TOLERANCE:
                found[0, replicate] = 4 * np.exp(point[0] - point[1])
                found[1, replicate], found[2, replicate] = np.exp(point[1]), last
                break
            trial = point + step / max(1.0, 2 * np.abs(step).max())
            trial_value = _objective(trial, catch, own, weights, prior, path, tried)
            if trial_value < value:
                point, value, last, damping = trial, trial_value, path[0, -1], damping / 5
                sums[:] = tried
            else:
                damping = max(4 * damping, 0.05)
    return found
