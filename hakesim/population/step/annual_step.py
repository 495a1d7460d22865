"""What the annual step takes and gives. `step_numba` and `step_jax` each implement it.

In a year: half of natural mortality, the catch as a pulse, the other half, movement, ageing.
Each removal's fished proportion is F = catch / Σ w̃ S N exp(-M/2), and u = Σ S F. Above
`limit`, u bends smoothly towards a ceiling halfway between the limit and 1, and the catch falls
short by the fish that this spares. Below the limit the catch is taken exactly.

Continuous fishing takes the pulse's place: see `harvest.py`. There u = 1 - exp(-Σ S F).
"""

from typing import NamedTuple

from hakesim.population.arrays import Array
from hakesim.population.processes.movement import Movement

# Keeps F finite when there is nothing to catch, in kt.
LEAST_BIOMASS = 1e-12


class Fishing(NamedTuple):
    selectivity: Array  # ..., species, removal, sex, age: of the fish that die
    selected_mass: Array  # the same axes: of those that are kept, which are the catch
    regions: Array  # removal, region: 1 where the removal is taken
    retained: Array | None = None  # the selectivity of those kept, if some are discarded


class Dynamics(NamedTuple):
    half_survival: Array  # ..., species, sex, age: exp(-M/2)
    movement: Movement
    limit: Array
    is_continuous: bool = False

    def deviated(self, deviations: Array | None) -> "Dynamics":
        return (
            self
            if deviations is None
            else self._replace(movement=self.movement.deviated(deviations))
        )


class Outcome(NamedTuple):
    survivors: Array  # ..., species, sex, region, age: next year's numbers, without recruits
    fished: Array  # ..., species, sex, region, age: u
    fished_proportion: Array  # ..., species, removal: F, a rate if fishing is continuous
    catch: Array  # ..., species, removal: what was taken
