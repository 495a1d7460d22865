"""The annual step as a Numba gufunc. Replicates are innermost, so that its loops vectorise."""

import numba
import numpy as np

from hakesim.population.arrays import Array, replicates_last
from hakesim.population.step import LEAST_BIOMASS, Dynamics, Fishing, Outcome

_inlined = numba.njit(inline="always", error_model="numpy")


@_inlined
def _capped(demand: float, limit: float) -> float:
    room = (1 - limit) / 2
    excess = max(demand - limit, 0.0)
    return min(demand, limit) + excess / np.sqrt(1 + (excess / room) ** 2)


@_inlined
def _exploitable(available: Array, selected_mass: Array, regions: Array, biomass: Array) -> None:
    sexes, _, ages, replicates = available.shape
    biomass[:] = 0.0
    for k, r in np.ndindex(regions.shape):
        if regions[k, r]:
            for g, a in np.ndindex(sexes, ages):
                for n in range(replicates):
                    biomass[k, n] += selected_mass[k, g, a, n] * available[g, r, a, n]


@numba.guvectorize(
    [
        "void(f8[:,:,:,::1], f8[:,::1], f8[:,:,:,::1], f8[:,:,:,::1], f8[:,:], f8[:,:,::1],"
        " f8[:,:,:,::1], i8[:], f8, f8[:,:,:,::1], f8[:,:,:,::1], f8[:,::1], f8[:,::1])"
    ],
    "(g,r,a,n),(k,n),(k,g,a,n),(k,g,a,n),(k,r),(g,a,n),(m,r,r,n),(a),()"
    "->(g,r,a,n),(g,r,a,n),(k,n),(k,n)",
    cache=True,
)
def _advance(
    numbers: Array,
    wanted: Array,
    selectivity: Array,
    selected_mass: Array,
    regions: Array,
    half_survival: Array,
    matrices: Array,
    age_group: Array,
    limit: float,
    survivors: Array,
    fished: Array,
    proportion: Array,
    catch: Array,
) -> None:
    sexes, areas, ages, replicates = numbers.shape
    removals = len(wanted)
    mid_year = np.empty_like(numbers)
    for g, r, a in np.ndindex(sexes, areas, ages):
        for n in range(replicates):
            mid_year[g, r, a, n] = numbers[g, r, a, n] * half_survival[g, a, n]
    biomass = np.empty_like(wanted)
    _exploitable(mid_year, selected_mass, regions, biomass)
    for k in range(removals):
        for n in range(replicates):
            biomass[k, n] = max(biomass[k, n], LEAST_BIOMASS)
            proportion[k, n] = wanted[k, n] / biomass[k, n]

    survivors[:] = 0.0
    demand, alive = np.empty(replicates), np.empty(replicates)
    for g, r, a in np.ndindex(sexes, areas, ages):
        demand[:] = 0.0
        for k in range(removals):
            if regions[k, r]:
                for n in range(replicates):
                    demand[n] += selectivity[k, g, a, n] * proportion[k, n]
        for n in range(replicates):
            u = _capped(demand[n], limit)
            fished[g, r, a, n] = u
            alive[n] = mid_year[g, r, a, n] * (1 - u) * half_survival[g, a, n]
            # From here on, `mid_year` counts only the fish that the cap leaves open to fishing.
            mid_year[g, r, a, n] *= max(u, limit) / max(demand[n], limit)
        older, group = min(a + 1, ages - 1), age_group[a]
        for to in range(areas):
            for n in range(replicates):
                survivors[g, to, older, n] += alive[n] * matrices[group, r, to, n]

    _exploitable(mid_year, selected_mass, regions, catch)
    for k in range(removals):
        for n in range(replicates):
            catch[k, n] = wanted[k, n] * (catch[k, n] / biomass[k, n])


class Stepper:
    """The step under one fishing pattern, for arrays that have the replicates last."""

    def __init__(self, fishing: Fishing, dynamics: Dynamics, replicates: int) -> None:
        self._dynamics, self._replicates = dynamics, replicates
        self._rates = (
            replicates_last(fishing.selectivity, 4, replicates),
            replicates_last(fishing.selected_mass, 4, replicates),
            np.asarray(fishing.regions, dtype=float),
            replicates_last(dynamics.half_survival, 3, replicates),
        )
        self._matrices = replicates_last(dynamics.movement.matrices, 4, replicates)

    def __call__(self, numbers: Array, wanted: Array, deviations: Array | None = None) -> Outcome:
        movement, matrices = self._dynamics.movement, self._matrices
        if deviations is not None:
            matrices = replicates_last(movement.deviated(deviations).matrices, 4, self._replicates)
        settings = matrices, movement.age_group, self._dynamics.limit
        return Outcome(*_advance(numbers, wanted, *self._rates, *settings, order="C"))


def advance(numbers: Array, wanted: Array, fishing: Fishing, dynamics: Dynamics) -> Outcome:
    """One year. `numbers` has a leading replicate axis; the other arrays may."""
    count = len(numbers)
    step = Stepper(fishing, dynamics, count)
    outcome = step(replicates_last(numbers, 4, count), replicates_last(wanted, 2, count))
    return Outcome(*(np.moveaxis(result, -1, 0) for result in outcome))
