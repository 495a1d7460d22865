"""MSY and its reference points, at the spatial equilibrium under recent fishing patterns."""

from typing import NamedTuple

import numpy as np

from hakesim.population.equilibrium import numbers_per_recruit, spawning_biomass
from hakesim.population.model import Model, Rates

_GRID_POINTS = 12
_REFINEMENTS = 32
_GOLDEN = (5**0.5 - 1) / 2


class FishingPattern(NamedTuple):
    """Selectivity over all removals (..., s, g, r, a), scaled to a maximum of 1."""

    selectivity: np.ndarray
    selected_mass: np.ndarray


class ReferencePoints(NamedTuple):
    fished_proportion: np.ndarray  # ..., s
    catch: np.ndarray
    spawning_biomass: np.ndarray


def fishing_pattern(model: Model, rates: Rates, recent: np.ndarray) -> FishingPattern:
    """Selectivity weighted by `recent` (..., y, s, k), the last years' fished proportions."""
    fishing = model.fishing(rates, slice(-recent.shape[-3], None))
    weight = recent[..., None] * fishing.regions[:, None]

    def combined(by_removal: np.ndarray) -> np.ndarray:
        return np.einsum("...yskr,...yskga->...sgra", weight, by_removal)

    selectivity = combined(fishing.selectivity)
    peak = selectivity.max((-3, -2, -1), keepdims=True)
    peak = np.where(peak > 0, peak, np.nan)  # with no recent catch there is no pattern
    return FishingPattern(selectivity / peak, combined(fishing.selected_mass) / peak)


def equilibrium(rates: Rates, pattern: FishingPattern, proportion: np.ndarray) -> ReferencePoints:
    """Catch and spawning biomass after fishing at `proportion` (..., s) for ever."""
    half_survival = rates.dynamics.half_survival[..., None, :]
    survival = half_survival**2 * (
        1 - np.nan_to_num(pattern.selectivity) * proportion[..., None, None, None]
    )
    numbers = numbers_per_recruit(survival, rates.dynamics.movement)
    spawners = spawning_biomass(numbers, rates.biology.spawning_mass)
    exploitable = np.einsum("...gra,...gra->...", numbers * half_survival, pattern.selected_mass)
    recruits = rates.stock_recruit.equilibrium_recruitment(spawners)
    return ReferencePoints(proportion, recruits * proportion * exploitable, recruits * spawners)


def msy_reference_points(rates: Rates, pattern: FishingPattern) -> ReferencePoints:
    """The largest equilibrium catch up to the fishing limit: a grid, then golden sections."""

    def catch(proportion: np.ndarray) -> np.ndarray:
        return equilibrium(rates, pattern, proportion).catch

    limit = float(rates.dynamics.limit)
    grid = limit * np.linspace(0, 1, _GRID_POINTS) ** 2
    best = np.argmax([catch(np.full(1, point)) for point in grid], axis=0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, _GRID_POINTS - 1)]
    inner = low + _GOLDEN * (high - low)
    inner_catch = catch(inner)
    for _ in range(_REFINEMENTS):
        # `inner` is the golden point nearer to `high`; the ends swap roles as needed.
        probe = high + _GOLDEN * (low - high)
        probe_catch = catch(probe)
        better = (probe_catch > inner_catch) | ((probe_catch == inner_catch) & (probe < inner))
        low, high = np.where(better, low, high), np.where(better, inner, probe)
        inner, inner_catch = np.where(better, probe, inner), np.fmax(probe_catch, inner_catch)
    found = equilibrium(rates, pattern, inner)
    return ReferencePoints(*(np.where(np.isnan(found.catch), np.nan, part) for part in found))
