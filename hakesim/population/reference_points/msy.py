"""MSY and its reference points."""

import numpy as np

from hakesim.population.model import Model, Rates
from hakesim.population.reference_points.equilibrium import CatchShares, Equilibrium, Yield
from hakesim.population.step.annual_step import Fishing
from hakesim.scenario.tables.biology import FUTURE

_GRID_POINTS, _MOST_STEPS = 8, 2000
_FREE_STEPS = 15  # after these the total moves ever slower, or it can circle a flat peak
_LEAST_BEND = 0.03  # of the yield curve, so that a flat stretch gives no wild step
# In the logarithm of fishing: the gap between neighbouring points, and the longest step.
_GAP, _LONGEST_STEP = 1e-4, 0.4


def recent_fishing(
    model: Model, rates: Rates, recent: np.ndarray, end: int | None = None
) -> Fishing:
    """The papers' fishery for MSY, with a part in each region.

    Selectivity is weighted by the F (replicate, year, species, removal) of the years before `end`.
    """
    years = np.arange(len(model.removals.catch))[:end][-recent.shape[-3] :]
    fishing = model.fishing(rates, years, FUTURE)

    def by_region(by_removal: np.ndarray) -> np.ndarray:
        return np.einsum("...ysk,...yskga,ykr->...srga", recent, by_removal, fishing.regions)

    regions = np.eye(fishing.regions.shape[-1])
    return Fishing(by_region(fishing.selectivity), by_region(fishing.selected_mass), regions)


def under_one_pattern(rates: Rates, fishing: Fishing) -> Equilibrium:
    """The fishery whose parts all have the same F. Its selectivities have a replicate axis."""
    is_fished = 1.0 * fishing.selectivity.any((0, -2, -1))
    ratio = is_fished[..., None].repeat(len(fishing.selectivity), -1)
    shares = CatchShares(np.indices(is_fished.shape)[0], is_fished, ratio)
    spawning_mass = rates.biology.spawning_mass
    return Equilibrium.of(rates.dynamics, rates.stock_recruit, spawning_mass, fishing, shares)


def recent_fishery(model: Model, rates: Rates, recent: np.ndarray) -> Equilibrium:
    return under_one_pattern(rates, recent_fishing(model, rates, recent))


def maximum_yield(equilibrium: Equilibrium, tolerance: float = 1e-8) -> Yield:
    """Each species' largest catch up to the fishing limit, with the others at theirs.

    Newton's method climbs the highest peak of a grid, from three close points. Each step also
    brings their parts nearer to balance. A species that is not fished, or does not settle, is NaN.
    One that sustains no catch has no B_MSY or F_MSY.
    """
    total, pattern = _best_on_grid(equilibrium)
    patterns, places = np.array([pattern] * 3), np.arange(total.shape[-1])
    result = Yield(*(np.full_like(each, np.nan) for each in equilibrium(0 * pattern)))
    damping = np.ones((2, *total.shape))
    last_move = np.zeros((len(total), len(pattern[0]) + 1, len(places)))
    is_moving = np.ones(len(places), dtype=bool)
    for number in range(_MOST_STEPS):
        proportions = np.exp([-_GAP, 0, _GAP])[:, None, None, None] * total[:, None] * patterns
        below, found, above = points = [equilibrium(each) for each in proportions]
        balanced = equilibrium.balance(points, found)
        change, step = balanced - patterns, _newton_step(below, found, above, equilibrium.limit)
        is_fished = found.fished_proportion > 0
        move = np.concatenate([change[1], step[:, None]], 1) * (is_fished & (total > 1e-9))[:, None]
        has_settled = is_moving & (abs(move).max((0, 1)) < tolerance)
        for whole, each in zip(result, found, strict=True):
            each = np.where(is_fished if each.ndim == 2 else is_fished[:, None], each, np.nan)
            whole[..., places[has_settled]] = each[..., has_settled]
        if not (is_moving := is_moving & ~has_settled).any():
            break

        # The pattern and the total are each slowed while they overshoot.
        swing = (move + last_move / 2) * last_move
        overshoots = np.array([swing[:, :-1].sum(1), swing[:, -1]]) < 0
        damping, last_move = np.clip(damping * np.where(overshoots, 0.5, 1.2), 0.05, 1), move
        damping[1] = np.minimum(damping[1], _FREE_STEPS / (number + 1))
        patterns, step = patterns + damping[0, :, None] * change, damping[1] * move[:, -1]
        slope = (patterns[2] - patterns[0]) / (2 * _GAP)
        patterns = np.maximum(patterns + slope * step[:, None], patterns / 2)
        total = total * np.exp(step)
        if len(places) > 2 * (count := max(is_moving.sum(), 2)):  # a lone one sums in another order
            kept = np.argsort(~is_moving, kind="stable")[:count]
            equilibrium, state = equilibrium.subset(kept), (total, patterns, damping, last_move)
            total, patterns, damping, last_move = (each.take(kept, -1) for each in state)
            places, is_moving = places[kept], is_moving[kept]
    is_barren = result.catch == 0
    for whole in (result.spawning_biomass, result.fished_proportion):
        whole[is_barren] = np.nan
    for regional in (result.regional_spawning_biomass, result.regional_fished_proportion):
        np.copyto(regional, np.nan, where=is_barren[:, None])
    if equilibrium.is_continuous:
        return result._replace(
            fished_proportion=-np.expm1(-result.fished_proportion),
            regional_fished_proportion=-np.expm1(-result.regional_fished_proportion),
        )
    return result


def _best_on_grid(equilibrium: Equilibrium) -> tuple[np.ndarray, np.ndarray]:
    """Roughly, at the highest catch: each species' F summed over its parts, and their shares."""
    found = equilibrium(0 * equilibrium.shares.ratio)
    best = pattern = equilibrium.balance([found], found)[0]
    best_total = total = np.full(found.catch.shape, 1e-3)
    found = equilibrium(total[:, None] * pattern)
    is_fished, most = found.fished_proportion > 0, found.catch
    for level in equilibrium.limit * np.linspace(0, 1, _GRID_POINTS + 1)[1:] ** 2:
        total = total * level / np.where(is_fished, found.fished_proportion, level)
        found = equilibrium(total[:, None] * pattern)
        pattern = (pattern + equilibrium.balance([found], found)[0]) / 2
        best_total = np.where(found.catch > most, total, best_total)
        best = np.where((found.catch > most)[:, None], pattern, best)
        most = np.maximum(found.catch, most)
    return best_total, best


def _newton_step(below: Yield, middle: Yield, above: Yield, limit: float) -> np.ndarray:
    """The change in the logarithm of fishing towards the largest catch, within the limit."""
    slope = (above.catch - below.catch) / (2 * _GAP)
    bend = (2 * middle.catch - above.catch - below.catch) / _GAP**2
    bend = np.maximum(bend, _LEAST_BEND * middle.catch)
    step = slope / np.maximum(bend, abs(slope) / _LONGEST_STEP + 1e-300)
    room = np.log(limit / np.maximum(middle.fished_proportion, 1e-300))
    return np.asarray(np.minimum(np.where(above.catch > 0, step, -_LONGEST_STEP), room))
