"""The fishing that takes a catch which is continuous, pools species or is in numbers.

Continuous fishing follows Baranov: catch = F Σ w̃ S N (1 - exp(-Z)) / Z, with Z = M + Σ S F.
Newton's method solves that for every F. Beyond the fishing limit Σ S F bends towards a ceiling, as
u does in a pulse, and the catch falls short. A *cell* is one sex, region and age.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, solve_dominant
from hakesim.population.processes.removals import Removals
from hakesim.population.step.annual_step import LEAST_BIOMASS, Dynamics, Fishing

_ROOM = math.log(2)  # from the limit to the ceiling, at which half as many fish escape
_MOST_STEPS, _TOLERANCE = 30, 1e-13
_TRACED_STEPS = 8  # in JAX, where their number is fixed


class Cells(NamedTuple):
    numbers: Array  # ..., cell
    mortality: Array  # ..., cell
    selectivity: Array  # ..., removal, cell
    selected_mass: Array  # ..., removal, cell
    limit: Array  # as a rate

    @classmethod
    def of(cls, numbers: Array, fishing: Fishing, dynamics: Dynamics) -> "Cells":
        """The leading axes end in species."""
        xp, everywhere = namespace(numbers, dynamics.limit), np.ones((numbers.shape[-2], 1))

        def flat(array: Array) -> Array:
            whole = array.reshape(*array.shape[:-3], -1)
            return np.ascontiguousarray(whole) if xp is np else whole

        regions = fishing.regions[:, None, :, None]
        return cls(
            flat(numbers),
            flat(-2 * xp.log(dynamics.half_survival)[..., None, :] * everywhere),
            flat(fishing.selectivity[..., None, :] * regions),
            flat(fishing.selected_mass[..., None, :] * regions),
            -xp.log1p(-dynamics.limit),
        )

    def exploitable(self, numbers: Array) -> Array:
        return (self.selected_mass * numbers[..., None, :]).sum(-1)

    def under(self, rate: Array) -> tuple[Array, Array, Array, Array]:
        """By cell, at each removal's F: Σ S F, the same within its ceiling, the year's mean
        numbers, and their slope in Σ S F."""
        xp = namespace(rate, self.numbers)
        demand = (self.selectivity * rate[..., None]).sum(-2)
        excess = xp.maximum(demand - self.limit, 0.0)
        bend = 1 / xp.sqrt(1 + (excess / _ROOM) ** 2)
        fishing = xp.minimum(demand, self.limit) + excess * bend
        total = self.mortality + fishing
        dying = -xp.expm1(-total)
        slope = (1 - dying - dying / total) / total * bend**3
        return demand, fishing, self.numbers * dying / total, self.numbers * slope

    def taken(self, rate: Array) -> tuple[Array, Array]:
        """The fished proportion of each cell, and each removal's catch."""
        xp, (demand, fishing, mean, _) = namespace(rate, self.numbers), self.under(rate)
        open_share = xp.maximum(fishing, self.limit) / xp.maximum(demand, self.limit)
        return -xp.expm1(-fishing), rate * self.exploitable(mean * open_share)


def _error(cells: Cells, wanted: Array, log_share: Array) -> Array:
    """Zero where ln(F / catch) is -ln(mean exploitable biomass)."""
    xp = namespace(cells.numbers, log_share)
    mean = cells.under(wanted * xp.exp(log_share))[2]
    return log_share + xp.log(xp.maximum(cells.exploitable(mean), LEAST_BIOMASS))


def _correction(cells: Cells, wanted: Array, log_share: Array, error: Array = None) -> Array:
    """The change in ln(F / catch) that undoes a small `error`, by default its own."""
    xp = namespace(cells.numbers, log_share)
    rate = wanted * xp.exp(log_share)
    _, _, mean, slope = cells.under(rate)
    biomass = xp.maximum(cells.exploitable(mean), LEAST_BIOMASS)
    error = log_share + xp.log(biomass) if error is None else error
    weighted = cells.selected_mass * slope[..., None, :]
    if rate.shape[-1] == 1:
        return -error / (1 + (weighted * cells.selectivity).sum(-1) * rate / biomass)
    response = weighted @ xp.swapaxes(cells.selectivity, -1, -2)
    jacobian = np.eye(rate.shape[-1]) + response * rate[..., None, :] / biomass[..., None]
    return -solve_dominant(jacobian, error)


def _first_guess(cells: Cells, wanted: Array) -> Array:
    return -_error(cells, 0 * wanted, 0 * cells.exploitable(cells.numbers))


@cache
def _traced_root() -> Callable[[Cells, Array], Array]:
    """Its derivatives come from the equation that it solves, and not from the steps to it."""
    import jax

    @jax.custom_jvp
    def root(cells: Cells, wanted: Array) -> Array:
        def step(_: int, at: Array) -> Array:
            return at + _correction(cells, wanted, at).clip(-1, 1)

        return jax.lax.fori_loop(0, _TRACED_STEPS, step, _first_guess(cells, wanted))

    @root.defjvp
    def _(given: Any, changes: Any) -> tuple[Array, Array]:
        found = root(*given)
        error = jax.jvp(partial(_error, log_share=found), given, changes)[1]
        return found, _correction(given[0], given[1], found, error)

    return root


def fishing_mortality(cells: Cells, wanted: Array) -> Array:
    """Each removal's F (..., removal)."""
    if (xp := namespace(cells.numbers, wanted)) is not np:
        return wanted * xp.exp(_traced_root()(cells, wanted))
    log_share = _first_guess(cells, wanted)
    # Each stops on its own, so that a replicate does not depend on those beside it.
    is_moving = np.ones((*log_share.shape[:-1], 1), dtype=bool)
    for _ in range(_MOST_STEPS):
        step = _correction(cells, wanted, log_share).clip(-1, 1) * is_moving
        log_share, is_moving = log_share + step, (step**2 > _TOLERANCE).any(-1, keepdims=True)
        if not is_moving.any():
            break
    return wanted * np.exp(log_share)


def fish_continuously(
    numbers: Array, wanted: Array, fishing: Fishing, dynamics: Dynamics
) -> tuple[Array, Array, Array]:
    """The fished proportions, each removal's F and its catch, as in `Outcome`."""
    cells = Cells.of(numbers, fishing, dynamics)
    rate = fishing_mortality(cells, wanted)
    fished, catch = cells.taken(rate)
    return fished.reshape(*fished.shape[:-1], *numbers.shape[-3:]), rate, catch


def catch_in_mass(
    numbers: Array, recorded: Array, fishing: Fishing, dynamics: Dynamics, removals: Removals
) -> Array:
    """Each species' catch in kt (..., species, removal). Those in one pool share its F."""
    xp, by_species = namespace(numbers, recorded), Cells.of(numbers, fishing, dynamics)
    # Each species' removal is in one group, and the cells of all species lie side by side.
    species, removal = np.indices(recorded.shape[-2:])
    labels = np.where(removals.pooled, 0, species) * removal.shape[1] + removal
    member = 1.0 * (np.unique(labels)[:, None, None] == labels)

    def joined(by_cell: Array) -> Array:
        return by_cell.reshape(*by_cell.shape[:-2], -1)

    def grouped(by_removal: Array) -> Array:
        return joined((member[..., None] * by_removal[..., None, :, :, :]).sum(-2))

    kept = by_species.selectivity
    if fishing.retained is not None:
        kept = Cells.of(
            numbers, fishing._replace(selectivity=fishing.retained), dynamics
        ).selectivity
    measured = xp.where(removals.counted[:, None], kept, by_species.selected_mass)
    cells = Cells(
        joined(by_species.numbers),
        joined(by_species.mortality),
        grouped(by_species.selectivity),
        grouped(measured),
        by_species.limit,
    )
    wanted = (member * recorded).max((-2, -1))
    if dynamics.is_continuous:
        rate = fishing_mortality(cells, wanted)
        present = cells.under(rate)[2]
    else:
        present = cells.numbers * xp.exp(-cells.mortality / 2)
        rate = wanted / xp.maximum(cells.exploitable(present), LEAST_BIOMASS)
    biomass = by_species.exploitable(present.reshape(*present.shape[:-1], len(species), -1))
    biomass = xp.maximum(biomass, LEAST_BIOMASS * (recorded > 0))
    converted = (member * rate[..., None, None]).sum(-3) * biomass
    return xp.where(removals.pooled | removals.counted, converted, recorded)
