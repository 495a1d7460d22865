"""The fish that fleets catch and do not keep."""

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.selectivity.retention import Part
from hakesim.population.step.annual_step import Fishing


def exposed(
    numbers: Array,
    fished: Array,
    rate: Array,
    fishing: Fishing,
    mortality: Array,
    is_continuous: bool,
) -> Array:
    """The fish that each removal's F acts on, given the year's `Outcome` and M.

    Times a selectivity, and summed, they are the fish caught: ..., species, removal, sex, age.
    """
    xp, mortality = namespace(numbers, fished), mortality[..., None, :]
    effort = rate[..., None] * fishing.regions[..., None, :, :]  # ..., species, removal, region
    demand = xp.einsum("...kr,...kga->...gra", effort, fishing.selectivity)
    if is_continuous:
        fished = -xp.log1p(-fished)
        present = numbers * -xp.expm1(-mortality - fished) / (mortality + fished)
    else:
        present = numbers * xp.exp(-mortality / 2)
    open_share = (fished + 1e-9) / (demand + 1e-9)  # below 1 beyond the fishing limit
    return xp.einsum("...kr,...gra->...kga", effort, present * open_share)


def caught(model: Model, history: Year, rates: Rates, part: Part) -> tuple[Array, Array]:
    """A part of each fleet's catch (..., year, species, fleet), in millions and in kt."""
    years, removals = np.arange(len(model.removals.catch)), model.removals
    mortality = rates.biology.mortality_over(years)
    outcome = history.numbers, history.fished, history.fished_proportion
    met = exposed(*outcome, model.fishing(rates, years), mortality, model.is_continuous)
    belongs = 1.0 * (removals.fleet[:, None] == np.arange(model.selectivity.rows.shape[-1]))
    numbers, mass = ((met * x).sum((-2, -1)) @ belongs for x in model.selected(rates, years, part))
    return numbers, mass
