"""Selectivity at length and at age.

Every selectivity that the model uses is a *row* of one table per species: a weighted blend of
curves. A period with its own curve is a blend of one, and a linear change a blend of two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.processes.biology import Biology
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ONE

NOT_SELECTED = 0  # the row, all zeros, of a species that a source does not take


class SelectivityTable(NamedTuple):
    """A fish is selected by its length times its age. One of the two factors is 1."""

    at_length: Array | None  # ..., species, row, sex, length
    at_age: Array  # ..., timing, species, row, sex, age: over all its lengths
    selected_mass: Array | None  # the same, times the mass that growth gives those fish, in kg
    age_factor: Array | None  # ..., species, row, sex, age


def double_normal(size: Array, left_sd: Array, right_sd: Array, peak: Array) -> Array:
    xp = namespace(size, left_sd, right_sd, peak)
    curvature = xp.where(size <= peak, -0.5 / left_sd**2, -0.5 / right_sd**2)
    return xp.exp(curvature * (size - peak) ** 2)


def logistic(size: Array, midpoint: Array, width: Array) -> Array:
    score = (size - midpoint) / width
    return special(score).expit(score)


def piecewise_linear(low: Array, high: Array, position: Array) -> Array:
    """Selectivity at `position` along the segment from one knot (0) to the next (1).

    Beyond the outer knots, the end segment's change continues exponentially.
    """
    xp = namespace(low, high, position)
    inside = (position >= 0) & (position <= 1)
    return xp.where(inside, low + (high - low) * position, low * (high / low) ** position)


@dataclass(frozen=True)
class Walks:
    """Every yearly step of the random walks, as nodes. A deviation is a step from 1."""

    before: np.ndarray
    after: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class Curves:
    """The curves over one kind of size: lengths, or ages. Those of the other kind are 1 here."""

    sizes: Array
    shape: np.ndarray  # nodes: parameter of the form, species, curve, sex, 1
    scale: np.ndarray  # nodes: species, curve, sex, 1
    knots: np.ndarray  # nodes: (low, high), species, curve, sex, size
    position: Array  # species, curve, sex, size: between those knots
    form: np.ndarray  # names: species, curve, 1, 1
    normalised: np.ndarray  # species, curve, 1, 1

    def evaluate(self, values: Values) -> Array:
        xp = namespace(values.current, self.sizes)
        shape = [values[nodes] for nodes in self.shape]

        def knot(end: int, form: str) -> Array:
            return values[np.where(self.form == form, self.knots[end], ONE)]

        forms = {
            "double_normal": lambda: double_normal(self.sizes, *shape),
            "logistic": lambda: logistic(self.sizes, *shape[:2]),
            "piecewise_linear": lambda: piecewise_linear(
                knot(0, "piecewise_linear"), knot(1, "piecewise_linear"), self.position
            ),
            "free": lambda: knot(0, "free"),
        }
        curves = np.ones(self.position.shape)
        for name in sorted(forms.keys() & set(self.form.flat)):
            curves = xp.where(self.form == name, forms[name](), curves)
        if self.normalised.any():
            curves = curves / xp.where(self.normalised, curves.max(-1, keepdims=True) + 1e-100, 1.0)
        return curves * values[self.scale]


@dataclass(frozen=True)
class SelectivityPlan:
    by_length: Curves | None
    by_age: Curves | None
    smoothed: np.ndarray  # nodes: each three neighbouring knots
    walks: Walks
    blend: Array  # weights: species, row, curve
    rows: np.ndarray  # year, gear, species, source. After the history's years comes the future

    def evaluate(self, values: Values, biology: Biology) -> SelectivityTable:
        xp = namespace(values.current, self.blend)

        def blended(by_curve: Array) -> Array:
            flat = self.blend @ by_curve.reshape(*by_curve.shape[:-2], -1)
            return flat.reshape(*flat.shape[:-1], *by_curve.shape[-2:])

        by_age = self.by_age.evaluate(values) if self.by_age else None
        age_factor = None if by_age is None else blended(by_age)
        if not self.by_length:
            return SelectivityTable(None, xp.stack([age_factor] * 2, -5), None, age_factor)

        # Averaging over length comes before blending, since there are fewer curves than rows.
        def at_age(at_length: Array) -> Array:
            by_sex = xp.swapaxes(at_length, -3, -2)[..., None, :, :, :, :]
            mean = xp.swapaxes(by_sex @ xp.swapaxes(biology.length_key, -1, -2), -3, -2)
            return blended(mean if by_age is None else mean * by_age[..., None, :, :, :, :])

        curves = self.by_length.evaluate(values)
        mass = biology.mass_at_length[..., None, :, :]  # type: ignore[index]
        return SelectivityTable(blended(curves), at_age(curves), at_age(curves * mass), age_factor)
