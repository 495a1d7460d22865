"""The annual step as a Numba gufunc over species. Its arrays have the replicates last."""

import numba
import numpy as np

from hakesim.population.arrays import Array
from hakesim.population.rows import (
    add_moved,
    add_product,
    clear,
    kernel,
    rate_rows,
    replicates_last,
)
from hakesim.population.step.annual_step import LEAST_BIOMASS, Dynamics, Fishing, Outcome
from hakesim.population.step.harvest import fish_continuously


@kernel
def _survive(alive: Array, numbers: Array, fished: Array, survival: Array, limit: float) -> bool:
    """Fill `alive`, and tell whether any replicate is fished beyond the limit."""
    is_beyond = False
    for n in range(len(alive)):
        alive[n] = numbers[n] * (1 - fished[n]) * survival[n]
        is_beyond |= fished[n] > limit
    return is_beyond


@kernel
def _cap(fished: Array, numbers: Array, limit: float, spared: Array) -> None:
    """Bend `fished` below its ceiling. `spared` gets the fish that this closes to fishing."""
    room = (1 - limit) / 2
    for n in range(len(fished)):
        demand, excess = fished[n], max(fished[n] - limit, 0.0)
        fished[n] = min(demand, limit) + excess / np.sqrt(1 + (excess / room) ** 2)
        spared[n] = numbers[n] * (demand - fished[n]) / max(demand, limit)


@numba.guvectorize(
    [
        "void(f8[:,:,:,::1], f8[:,::1], f8[:,:,:,::1], f8[:,:,:,::1], b1[:,:], f8[:,:,::1],"
        " f8[:,:,:,::1], i8[:], f8, f8[:,:,:,::1], f8[:,:,:,::1], f8[:,::1], f8[:,::1])"
    ],
    "(sex,region,age,n),(part,n),(part,sex,age,n_or_1),(part,sex,age,also_n_or_1),(part,region),"
    "(sex,age,n),(group,region,region,n),(age),()"
    "->(sex,region,age,n),(sex,region,age,n),(part,n),(part,n)",
    cache=True,
    fastmath={"contract"},
)
def _advance(
    numbers: Array,
    wanted: Array,
    selectivity: Array,
    mid_year_mass: Array,
    regions: Array,
    survival: Array,
    matrices: Array,
    age_group: Array,
    limit: float,
    survivors: Array,
    fished: Array,
    proportion: Array,
    catch: Array,
) -> None:
    sexes, areas, ages, replicates = numbers.shape
    biomass, lost = np.zeros_like(wanted), np.zeros_like(wanted)
    for k, r in np.ndindex(regions.shape):
        if regions[k, r]:
            for g, a in np.ndindex(sexes, ages):
                add_product(biomass[k], mid_year_mass[k, g, a], numbers[g, r, a])
    for k in range(len(wanted)):
        for n in range(replicates):
            proportion[k, n] = wanted[k, n] / max(biomass[k, n], LEAST_BIOMASS)

    alive, spared = np.empty((areas, replicates)), np.empty(replicates)
    for g, a in np.ndindex(sexes, ages):
        for r in range(areas):
            present, taken = numbers[g, r, a], fished[g, r, a]
            clear(taken)
            for k in range(len(wanted)):
                if regions[k, r]:
                    add_product(taken, selectivity[k, g, a], proportion[k])
            if _survive(alive[r], present, taken, survival[g, a], limit):
                _cap(taken, present, limit, spared)
                _survive(alive[r], present, taken, survival[g, a], limit)
                for k in range(len(wanted)):
                    if regions[k, r]:
                        add_product(lost[k], mid_year_mass[k, g, a], spared)
        for to in range(areas):
            if a == 0:
                clear(survivors[g, to, 0])
            older = survivors[g, to, min(a + 1, ages - 1)]
            if a < ages - 1:  # the plus group's survivors join those who have just reached it
                clear(older)
            add_moved(older, matrices[age_group[a]], to, alive)

    for k in range(len(wanted)):
        for n in range(replicates):
            available = max(biomass[k, n] - lost[k, n], 0.0)
            catch[k, n] = wanted[k, n] * (available / max(biomass[k, n], LEAST_BIOMASS))


class Stepper:
    """The step under one fishing pattern, for arrays that have the replicates last."""

    def __init__(self, fishing: Fishing, dynamics: Dynamics, replicates: int) -> None:
        self._fishing, self._dynamics, self._replicates = fishing, dynamics, replicates
        self._rates = (
            rate_rows(fishing.selectivity, 4),
            rate_rows(fishing.selected_mass * dynamics.half_survival[..., None, :, :], 4),
            np.asarray(fishing.regions, dtype=bool),
            replicates_last(dynamics.half_survival**2, 3, replicates),
        )
        self._matrices = replicates_last(dynamics.movement.matrices, 4, replicates)

    def __call__(self, numbers: Array, wanted: Array, deviations: Array | None = None) -> Outcome:
        movement, matrices = self._dynamics.movement, self._matrices
        if deviations is not None:
            matrices = replicates_last(movement.deviated(deviations).matrices, 4, self._replicates)
        settings = matrices, movement.age_group, self._dynamics.limit
        if not self._dynamics.is_continuous:
            return Outcome(*_advance(numbers, wanted, *self._rates, *settings, order="C"))
        fished, rate, catch = self._fish_continuously(numbers, wanted)
        escaped = _advance(numbers * (1 - fished), 0 * wanted, *self._rates, *settings, order="C")
        return Outcome(escaped[0], fished, rate, catch)

    def _fish_continuously(self, numbers: Array, wanted: Array) -> tuple[Array, Array, Array]:
        """Region by region if no removal spans two, which is much quicker."""
        results = np.zeros_like(numbers), np.zeros_like(wanted), np.zeros_like(wanted)
        present, wanted, fished, rate, catch = (
            np.moveaxis(each, -1, 0) for each in (numbers, wanted, *results)
        )
        selectivity, mass, regions, _ = self._fishing
        are_apart = (regions.sum(1) == 1).all()
        for area in (
            (slice(r, r + 1) for r in range(regions.shape[1])) if are_apart else [slice(None)]
        ):
            if len(own := np.flatnonzero(regions[:, area].any(1))):
                fishing = Fishing(
                    selectivity[..., own, :, :], mass[..., own, :, :], regions[own, area]
                )
                fished[..., area, :], rate[..., own], catch[..., own] = fish_continuously(
                    present[..., area, :], wanted[..., own], fishing, self._dynamics
                )
        return results


def advance(numbers: Array, wanted: Array, fishing: Fishing, dynamics: Dynamics) -> Outcome:
    """One year. `numbers` has a leading replicate axis; the other arrays may."""
    count = len(numbers)
    step = Stepper(fishing, dynamics, count)
    outcome = step(replicates_last(numbers, 4, count), replicates_last(wanted, 2, count))
    return Outcome(*(np.moveaxis(result, -1, 0) for result in outcome))
