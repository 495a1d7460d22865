"""What the annual step takes and gives. `step_numba` and `step_jax` each implement it.

In a year: half of natural mortality, the catch as a pulse, the other half, movement, ageing.
Each removal's fished proportion is F = catch / Σ w̃ S N exp(-M/2), and u = Σ S F. Above
`limit`, u bends smoothly towards a ceiling halfway between the limit and 1, and the catch falls
short by the fish that this spares. Below the limit the catch is taken exactly.
"""

from typing import NamedTuple

from hakesim.population.arrays import Array
from hakesim.population.movement import Movement

# Keeps F finite when there is nothing to catch, in kt.
LEAST_BIOMASS = 1e-12


class Fishing(NamedTuple):
    selectivity: Array  # ..., s, k, g, a
    selected_mass: Array  # ..., s, k, g, a
    regions: Array  # k, r: 1 where the removal is taken


class Dynamics(NamedTuple):
    half_survival: Array  # ..., s, g, a: exp(-M/2)
    movement: Movement
    limit: Array

    def deviated(self, deviations: Array | None) -> "Dynamics":
        return (
            self
            if deviations is None
            else self._replace(movement=self.movement.deviated(deviations))
        )


class Outcome(NamedTuple):
    survivors: Array  # ..., s, g, r, a: next year's numbers, without recruits
    fished: Array  # ..., s, g, r, a: u
    fished_proportion: Array  # ..., s, k: F
    catch: Array  # ..., s, k: what was taken
