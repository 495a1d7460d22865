"""Spawning biomass by region, and what it is measured against. For NumPy and JAX alike."""

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Rates
from hakesim.scenario.tables.biology import UNFISHED


def _by_region(numbers: Array, spawning_mass: Array) -> Array:
    return namespace(numbers, spawning_mass).einsum("...gra,...gra->...r", numbers, spawning_mass)


def regional_spawners(rates: Rates, history: Year) -> Array:
    """Spawning biomass: ..., year, species, region."""
    mass = rates.biology.in_year(np.arange(history.numbers.shape[-5]))[1]
    if mass is None:
        mass = rates.biology.spawning_mass[..., None, :, :, :, :]
    return _by_region(history.numbers, mass)


def regional_unfished(rates: Rates) -> Array:
    """Each region's part of K (..., species, region), with no fishing anywhere."""
    biology = rates.living(*rates.biology.in_year(UNFISHED)).biology
    return _by_region(rates.unfished_numbers, biology.spawning_mass)


def regional_depletion(rates: Rates, history: Year) -> Array:
    """B/K (..., year, species, region). It is NaN in a region that has no spawners unfished."""
    spawners, unfished = regional_spawners(rates, history), regional_unfished(rates)
    xp, unfished = namespace(spawners, unfished), unfished[..., None, :, :]
    return spawners / xp.where(unfished > 0, unfished, np.nan)
