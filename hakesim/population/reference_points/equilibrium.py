"""The stock after fishing for ever, for many replicates at once. They are on the last axis."""

from typing import NamedTuple, Self

import numpy as np

from hakesim.population.arrays import Array
from hakesim.population.processes.recruitment import StockRecruit
from hakesim.population.rows import (
    add_moved,
    add_product,
    clear,
    kernel,
    rate_rows,
    replicates_last,
    sum_by_label,
)
from hakesim.population.step.annual_step import LEAST_BIOMASS, Dynamics, Fishing


class CatchShares(NamedTuple):
    """Groups of parts that keep their shares of the catch. Within one, F keeps its ratios.

    With `splits_catch`, it is the catches over the biomasses before fishing that keep them, which
    differs only under continuous fishing.
    """

    group: np.ndarray  # species, part
    share: np.ndarray  # species, part: that of its group
    ratio: np.ndarray  # species, part, replicate
    splits_catch: bool = False


class Yield(NamedTuple):
    fished_proportion: np.ndarray  # species, replicate: of the most exploited age, sex and region
    catch: np.ndarray
    spawning_biomass: np.ndarray
    part_proportion: np.ndarray  # species, part, replicate: each part's F
    part_biomass: np.ndarray  # its exploitable biomass: its catch over its F
    part_unfished: np.ndarray  # and that at mid-year, without the year's fishing
    regional_fished_proportion: np.ndarray  # species, region, replicate
    regional_spawning_biomass: np.ndarray


class Equilibrium(NamedTuple):
    """A stock, and a fishery of *parts* that each work in one region."""

    shares: CatchShares
    curve: StockRecruit
    rows: tuple[np.ndarray, ...]
    region: np.ndarray  # species, part: -1 where the part does not take the species
    age_group: np.ndarray
    limit: float  # of u; or of Σ S F if fishing is continuous, which `Yield` then has too
    is_continuous: bool

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        curve: StockRecruit,
        spawning_mass: np.ndarray,
        fishing: Fishing,
        shares: CatchShares,
    ) -> Self:
        movement, half_survival = dynamics.movement, dynamics.half_survival
        is_ricker, *parameters = curve
        count, limit = shares.ratio.shape[-1], float(dynamics.limit)
        rows = (
            rate_rows(fishing.selectivity, 4),
            rate_rows(fishing.selected_mass * half_survival[..., None, :, :], 4),
            rate_rows(spawning_mass, 4),
            replicates_last(half_survival**2, 3, count),
            replicates_last(movement.recruit_shares, 2, count),
            replicates_last(movement.matrices, 4, count),
        )
        return cls(
            shares,
            StockRecruit(is_ricker[:, None], *(replicates_last(p, 1, count) for p in parameters)),
            rows,
            np.where(shares.ratio.any(-1), fishing.regions.argmax(1), -1),
            movement.age_group,
            -np.log1p(-limit) if dynamics.is_continuous else limit,
            dynamics.is_continuous,
        )

    def subset(self, replicates: np.ndarray) -> Self:
        def taken(rows: np.ndarray) -> np.ndarray:
            return rows if rows.shape[-1] == 1 else rows.take(replicates, -1)

        return self._replace(
            shares=self.shares._replace(ratio=taken(self.shares.ratio)),
            curve=StockRecruit(*map(taken, self.curve)),
            rows=tuple(map(taken, self.rows)),
        )

    def __call__(self, proportion: np.ndarray) -> Yield:
        """At each part's fished proportion (species, part, replicate)."""
        exploitable, unfished, by_region, peaks = _per_recruit(
            proportion, self.region, self.age_group, self.is_continuous, *self.rows
        )
        spawners = sum(by_region.swapaxes(0, 1))
        recruits = self.curve.equilibrium_recruitment(spawners)
        catch = recruits * (proportion * exploitable).sum(1)
        # A trace of a stock that is gone keeps the balance between its parts defined.
        present = np.maximum(recruits, 1e-6 * self.curve.unfished_recruitment)
        biomass = present[:, None] * exploitable
        unfished = present[:, None] * unfished if self.is_continuous else biomass
        whole = peaks.max(1), catch, recruits * spawners
        return Yield(*whole, proportion, biomass, unfished, peaks, recruits[:, None] * by_region)

    def per_recruit(self, proportion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The catch and the spawning biomass (species, replicate), in kg."""
        exploitable, _, by_region, _ = _per_recruit(
            proportion, self.region, self.age_group, self.is_continuous, *self.rows
        )
        return (proportion * exploitable).sum(1), by_region.sum(1)

    def regional_catch(self, found: Yield) -> np.ndarray:
        """The catch of each region: species, region, replicate."""
        catch = np.zeros_like(found.regional_spawning_biomass)
        for s, k in np.argwhere(self.region >= 0):
            catch[s, self.region[s, k]] += found.part_proportion[s, k] * found.part_biomass[s, k]
        # The parts' biomasses keep a trace of a stock that is gone, and its catch does not.
        scale = found.catch / np.maximum(sum(catch.swapaxes(0, 1)), 1e-300)
        return np.asarray(catch * scale[:, None])

    def balance(self, points: list[Yield], middle: Yield) -> np.ndarray:
        """Each part's share of its species' F, if the groups are to keep their shares of catch.

        A species is at each of the `points` in turn, and the rest are at `middle`.
        """
        group, share, ratio, splits_catch = self.shares
        basis = "part_unfished" if splits_catch else "part_biomass"
        others, biomasses = getattr(middle, basis), [getattr(each, basis) for each in points]
        own_part = group * len(group) + np.arange(len(group))[:, None]

        def summed(biomass: np.ndarray, labels: np.ndarray) -> np.ndarray:
            caught = (ratio * biomass).reshape(labels.size, -1)
            return np.asarray(sum_by_label(caught, labels.ravel(), labels.max() + 1)[labels])

        rest = summed(others, group) - summed(others, own_part) + 1e-100
        # As in the annual step, a region without fish is not fished.
        weight = share[..., None] * ratio * np.minimum(others / LEAST_BIOMASS, 1)
        relative = np.array([weight / (summed(each, own_part) + rest) for each in biomasses])
        if splits_catch and self.is_continuous:
            relative *= [each.part_unfished / (each.part_biomass + 1e-300) for each in points]
        return np.asarray(relative / np.maximum(relative.sum(2, keepdims=True), 1e-300))


@kernel
def _per_recruit(
    proportion: Array,
    region: Array,
    age_group: Array,
    is_continuous: bool,
    selectivity: Array,
    mid_year_mass: Array,
    spawning_mass: Array,
    survival: Array,
    recruit_shares: Array,
    matrices: Array,
) -> tuple[Array, Array, Array, Array]:
    """Each part's two biomasses of `Yield`, and each region's spawners and highest Σ S F."""
    (species, parts, replicates), (sexes, areas, ages) = proportion.shape, spawning_mass.shape[1:4]
    unfished = np.zeros_like(proportion)
    exploitable = np.zeros_like(proportion) if is_continuous else unfished
    spawners, peak = np.zeros((2, species, areas, replicates))
    numbers, living, mean = np.empty((3, areas, replicates))
    for s, g in np.ndindex(species, sexes):
        numbers[:] = recruit_shares[s] / sexes
        for a in range(ages):
            for r in range(areas):
                natural, alive, most = survival[s, g, a], living[r], peak[s, r]
                clear(alive)
                for k in range(parts):
                    if region[s, k] == r:
                        add_product(alive, selectivity[s, k, g, a], proportion[s, k])
                if is_continuous:
                    _survive_continuously(alive, natural, most, mean[r])
                    continue
                for n in range(replicates):
                    most[n] = alive[n] if alive[n] > most[n] else most[n]
                    alive[n] = natural[n] * (1 - alive[n] if alive[n] < 0.999 else 0.001)
            if a == ages - 1:
                _accumulate(numbers, living, matrices[s, age_group[s, a]])
            if is_continuous:
                mean *= numbers
            for k in range(parts):
                if region[s, k] >= 0:
                    add_product(unfished[s, k], mid_year_mass[s, k, g, a], numbers[region[s, k]])
                    if is_continuous:
                        add_product(
                            exploitable[s, k], mid_year_mass[s, k, g, a], mean[region[s, k]]
                        )
            for r in range(areas):
                present, alive = numbers[r], living[r]
                add_product(spawners[s, r], spawning_mass[s, g, r, a], present)
                for n in range(replicates):
                    alive[n], present[n] = alive[n] * present[n], 0.0
            for to in range(areas):
                add_moved(numbers[to], matrices[s, age_group[s, a]], to, living)
    return exploitable, unfished, spawners, peak


@kernel
def _survive_continuously(alive: Array, natural: Array, most: Array, mean: Array) -> None:
    """Turn Σ S F in `alive` into survival. `mean` gets the year's mean survival over exp(-M/2)."""
    for n in range(len(alive)):
        most[n] = max(most[n], alive[n])
        total = alive[n] - np.log(natural[n])
        alive[n], mean[n] = np.exp(-total), -np.expm1(-total) / total / np.sqrt(natural[n])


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
