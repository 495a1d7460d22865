"""Numbers per recruit at the spatial equilibrium."""

import numpy as np

from hakesim.population.arrays import Array, namespace, solve_dominant
from hakesim.population.processes.movement import Movement


def numbers_per_recruit(survival: Array, movement: Movement) -> Array:
    """Begin-year numbers (..., species, sex, region, age) from one recruit a year, of all sexes.

    `survival` (..., species, sex, region, age) is the share that lives through each age.
    """
    xp = namespace(survival, movement.matrices, movement.recruit_shares)
    sexes, regions, ages = survival.shape[-3:]
    recruits = movement.recruit_shares[..., None, :] / sexes
    if regions == 1:
        lived = xp.cumprod(survival[..., 0, :], axis=-1)[..., :-1]
        numbers = xp.concatenate([xp.ones_like(lived[..., :1]), lived], axis=-1)
        leaving = 1 - survival[..., 0, -1:] * (np.arange(ages) == ages - 1)
        return (recruits * numbers / leaving)[..., None, :]

    matrices = movement.by_age()
    by_age = [recruits + xp.zeros_like(survival[..., 0] * matrices[..., :1, 0, :])]
    for age in range(ages - 1):
        by_age.append((by_age[-1] * survival[..., age]) @ matrices[..., age, :, :])
    staying = np.eye(regions) - xp.swapaxes(survival[..., -1:] * matrices[..., -1:, :, :], -1, -2)
    by_age[-1] = solve_dominant(staying, by_age[-1])
    return xp.stack(by_age, axis=-1)


def spawning_biomass(numbers: Array, spawning_mass: Array) -> Array:
    """Spawning biomass (..., species) of numbers (..., species, sex, region, age)."""
    return namespace(numbers, spawning_mass).einsum("...gra,...gra->...", numbers, spawning_mass)
