"""MSY and its reference points, at the spatial equilibrium under recent fishing patterns."""

from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array
from hakesim.population.model import Model, Rates
from hakesim.population.rows import (
    add_moved,
    add_product,
    kernel,
    rate_rows,
    replicates_last,
)

_GRID_POINTS, _REFINEMENTS = 12, 12
_GOLDEN = (5**0.5 - 1) / 2


class FishingPattern(NamedTuple):
    """Selectivity over all removals (replicate, s, g, r, a), scaled to a maximum of 1."""

    selectivity: np.ndarray
    selected_mass: np.ndarray


class ReferencePoints(NamedTuple):
    fished_proportion: np.ndarray  # replicate, s
    catch: np.ndarray
    spawning_biomass: np.ndarray


def fishing_pattern(model: Model, rates: Rates, recent: np.ndarray) -> FishingPattern:
    """Selectivity weighted by `recent` (replicate, y, s, k), the last years' fished proportions."""
    fishing = model.fishing(rates, slice(-recent.shape[-3], None))
    count, years, species, removals = recent.shape
    weight = (recent[..., None] * fishing.regions[:, None]).transpose(0, 2, 4, 1, 3)
    weight = weight.reshape(count, species, 1, -1, years * removals)

    def combined(by_removal: np.ndarray) -> np.ndarray:
        by_sex = np.moveaxis(by_removal, (-5, -3), (-3, -2))  # ..., s, g, y, k, a
        return np.asarray(weight @ by_sex.reshape(*by_sex.shape[:-3], years * removals, -1))

    selectivity = combined(fishing.selectivity)
    peak = selectivity.max((-3, -2, -1), keepdims=True)
    peak = np.where(peak > 0, peak, np.nan)  # with no recent catch there is no pattern
    return FishingPattern(selectivity / peak, combined(fishing.selected_mass) / peak)


class Equilibrium:
    """Catch and spawning biomass after fishing at one proportion (replicate, s) for ever."""

    def __init__(self, rates: Rates, pattern: FishingPattern) -> None:
        count, movement = len(pattern.selectivity), rates.dynamics.movement
        half_survival = rates.dynamics.half_survival
        self._curve = rates.stock_recruit
        self._arrays = (
            rate_rows(np.nan_to_num(pattern.selectivity), 4),
            rate_rows(pattern.selected_mass * half_survival[..., None, :], 4),
            rate_rows(rates.biology.spawning_mass, 4),
            replicates_last(half_survival**2, 3, count),
            replicates_last(movement.recruit_shares, 2, count),
            replicates_last(movement.matrices, 4, count),
            movement.age_group,
        )

    def __call__(self, proportion: np.ndarray) -> ReferencePoints:
        exploitable, spawners = _per_recruit(rate_rows(proportion, 1), *self._arrays).swapaxes(1, 2)
        recruits = self._curve.equilibrium_recruitment(spawners)
        return ReferencePoints(proportion, recruits * proportion * exploitable, recruits * spawners)


@kernel
def _per_recruit(
    proportion: Array,
    selectivity: Array,
    mid_year_mass: Array,
    spawning_mass: Array,
    survival: Array,
    recruit_shares: Array,
    matrices: Array,
    age_group: Array,
) -> Array:
    """Exploitable and spawning biomass (2, s, replicate), following one cohort through its life."""
    species, sexes, areas, ages, replicates = selectivity.shape
    sums = np.zeros((2, species, replicates))
    numbers, living = np.empty((2, areas, replicates))
    for s, g in np.ndindex(species, sexes):
        numbers[:] = recruit_shares[s] / sexes
        for a in range(ages):
            for r in range(areas):
                selected, rate, natural, alive = (
                    selectivity[s, g, r, a],
                    proportion[s],
                    survival[s, g, a],
                    living[r],
                )
                for n in range(replicates):
                    alive[n] = natural[n] * (1 - selected[n] * rate[n])
            if a == ages - 1:
                _accumulate(numbers, living, matrices[s, age_group[s, a]])
            for r in range(areas):
                present, alive = numbers[r], living[r]
                add_product(sums[0, s], mid_year_mass[s, g, r, a], present)
                add_product(sums[1, s], spawning_mass[s, g, r, a], present)
                for n in range(replicates):
                    alive[n], present[n] = alive[n] * present[n], 0.0
            for to in range(areas):
                add_moved(numbers[to], matrices[s, age_group[s, a]], to, living)
    return sums


@kernel
def _accumulate(numbers: Array, survival: Array, matrix: Array) -> None:
    """Turn a year's entrants to the plus group into all who are in it: solve N = entrants + N S X.

    The system is diagonally dominant, so Gauss-Jordan elimination needs no pivoting.
    """
    areas, replicates = numbers.shape
    system, factor = np.empty((areas, areas, replicates)), np.empty(replicates)
    for to, r in np.ndindex(areas, areas):
        for n in range(replicates):
            system[to, r, n] = (to == r) - survival[r, n] * matrix[r, to, n]
    for pivot, other in np.ndindex(areas, areas):
        if other != pivot:
            for n in range(replicates):
                factor[n] = -system[other, pivot, n] / system[pivot, pivot, n]
            for r in range(pivot + 1, areas):
                add_product(system[other, r], factor, system[pivot, r])
            add_product(numbers[other], factor, numbers[pivot])
    for r in range(areas):
        for n in range(replicates):
            numbers[r, n] /= system[r, r, n]


def msy_reference_points(rates: Rates, pattern: FishingPattern) -> ReferencePoints:
    """The largest equilibrium catch up to the fishing limit: by grid, golden section, parabola."""
    equilibrium, shape = Equilibrium(rates, pattern), pattern.selectivity.shape[:2]

    def at(proportion: np.ndarray) -> np.ndarray:
        """The proportion over its catch."""
        return np.array([proportion, equilibrium(proportion).catch])

    limit = float(rates.dynamics.limit)
    grid = np.array([at(np.full(shape, limit * x**2)) for x in np.linspace(0, 1, _GRID_POINTS)])
    best = grid[:, 1].argmax(0)[None, None]
    low, high = (
        np.take_along_axis(grid, np.clip(best + n, 0, _GRID_POINTS - 1), 0)[0] for n in (-1, 1)
    )
    inner = at(low[0] + _GOLDEN * (high[0] - low[0]))
    for _ in range(_REFINEMENTS):
        # `inner` is the golden point nearer to `high`; the ends swap roles as needed.
        probe = at(high[0] + _GOLDEN * (low[0] - high[0]))
        better = (probe[1] > inner[1]) | ((probe[1] == inner[1]) & (probe[0] < inner[0]))
        low, high = np.where(better, low, high), np.where(better, inner, probe)
        inner = np.where(better, probe, inner)
    (left, rise), (right, fall) = low - inner, high - inner
    bend = (rise / left - fall / right) / (left - right)
    shift = np.where(bend < 0, left / 2 - rise / left / (2 * np.where(bend < 0, bend, -1)), 0)
    shift = np.where(rise > 0, left, np.where(fall > 0, right, shift))
    found = equilibrium(inner[0] + np.clip(shift, np.minimum(left, right), np.maximum(left, right)))
    return ReferencePoints(*(np.where(np.isnan(found.catch), np.nan, part) for part in found))
