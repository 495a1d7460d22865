"""Selectivity at length and at age.

Every selectivity that the model uses is a *row* of one table per species: a weighted blend of
curves. A period with its own curve is a blend of one, and a linear change a blend of two. Where a
source also has a curve by age or a retention, it is their *products* that are blended.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.biology import Biology
from hakesim.population.processes.parameters import Values, Walks
from hakesim.population.processes.selectivity.forms import Curves
from hakesim.population.processes.selectivity.retention import ABSENT, Retentions

NOT_SELECTED = 0  # the row, all zeros, of a species that a source does not take


class SelectivityTable(NamedTuple):
    """A fish is selected by its length times its age."""

    at_length: Array | None  # ..., species, row, sex, length
    at_age: Array  # ..., timing, species, row, sex, age: over all its lengths
    selected_mass: Array | None  # the same, times the mass that growth gives those fish, in kg
    age_factor: Array | None  # ..., species, row, sex, age


@dataclass(frozen=True)
class Products:
    """Arrays are over species × product, and `ABSENT` where there is no such factor."""

    first: np.ndarray  # a curve
    second: np.ndarray  # a curve by age
    share: np.ndarray  # a place in `Retentions.shares`
    is_by_age: np.ndarray  # whether that retention is
    retentions: Retentions | None

    def of(self, curves: Curves, values: Values, by_age: bool) -> Array:
        """Their factors over one kind of size: ..., species, product, sex, size."""
        found, species = curves.evaluate(values), np.arange(len(self.first))[:, None]
        xp, product = namespace(found, curves.sizes), found[..., species, self.first, :, :]
        if by_age and (has := self.second != ABSENT).any():
            second = found[..., species, np.maximum(self.second, 0), :, :]
            product = product * xp.where(has[..., None, None], second, 1.0)
        if self.retentions and (has := (self.share != ABSENT) & (self.is_by_age == by_age)).any():
            share = self.retentions.shares(values, curves.sizes)[
                ..., np.maximum(self.share, 0), :, :
            ]
            product = product * xp.where(has[..., None, None], share, 1.0)
        return product


@dataclass(frozen=True)
class SelectivityPlan:
    by_length: Curves | None
    by_age: Curves | None
    smoothed: np.ndarray  # nodes: each three neighbouring knots
    walks: Walks
    products: Products | None
    blend: Array  # weights: species, row, curve or product
    blended: np.ndarray  # species, row, ·: the curves that have weight, and others to fill it up
    rows: np.ndarray  # part, year, gear, species, source. The future follows the history's years

    @property
    def has_discards(self) -> bool:
        return bool(self.products and self.products.retentions)

    def evaluate(self, values: Values, biology: Biology) -> SelectivityTable:
        xp = namespace(values.current, self.blend)

        def blended(by_curve: Array) -> Array:
            flat = by_curve.reshape(*by_curve.shape[:-2], -1)
            if xp is np or 4 * self.blended.shape[-1] > self.blend.shape[-1]:
                flat = self.blend @ flat
            else:  # few weights are not zero, as where a random walk has a curve for each year
                species, row = np.indices(self.blended.shape)[:2]
                weights = self.blend[species, row, self.blended]
                flat = (flat[..., species, self.blended, :] * weights[..., None]).sum(-2)
            return flat.reshape(*flat.shape[:-1], *by_curve.shape[-2:])

        def factors(curves: Curves, by_age: bool) -> Array:
            products = self.products
            return products.of(curves, values, by_age) if products else curves.evaluate(values)

        by_age = factors(self.by_age, True) if self.by_age else None
        age_factor = None if by_age is None else blended(by_age)
        if not self.by_length:
            return SelectivityTable(None, xp.stack([age_factor] * 2, -5), None, age_factor)

        # Averaging over length comes before blending, since there are fewer curves than rows.
        def at_age(at_length: Array) -> Array:
            by_sex = xp.swapaxes(at_length, -3, -2)[..., None, :, :, :, :]
            mean = xp.swapaxes(by_sex @ xp.swapaxes(biology.length_key, -1, -2), -3, -2)
            return blended(mean if by_age is None else mean * by_age[..., None, :, :, :, :])

        curves = factors(self.by_length, False)
        mass = biology.mass_at_length[..., None, :, :]  # type: ignore[index]
        return SelectivityTable(blended(curves), at_age(curves), at_age(curves * mass), age_factor)
