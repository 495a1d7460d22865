"""Selectivity at length and at age.

Every selectivity that the model uses is a *row* of one table per species: a weighted blend of
curves. A period with its own curve is a blend of one, and a linear change a blend of two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.biology import Biology
from hakesim.population.values import Values

NOT_SELECTED = 0  # the row, all zeros, of a species that a fleet or survey does not take


class SelectivityTable(NamedTuple):
    at_length: Array  # ..., s, row, g, l
    at_age: Array  # ..., timing, s, row, g, a
    selected_mass: Array  # the same axes: selectivity times the mass of the fish selected, in kg


def double_normal(length: Array, left_sd: Array, right_sd: Array, peak: Array) -> Array:
    xp = namespace(length, left_sd, right_sd, peak)
    curvature = xp.where(length <= peak, -0.5 / left_sd**2, -0.5 / right_sd**2)
    return xp.exp(curvature * (length - peak) ** 2)


def logistic(length: Array, length_50: Array, width: Array) -> Array:
    score = (length - length_50) / width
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
    """Every yearly step of the random walks, as nodes."""

    before: np.ndarray
    after: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class SelectivityPlan:
    shape: np.ndarray  # nodes: parameter of the form, s, curve, g, 1
    scale: np.ndarray  # nodes: s, curve, g, 1
    knots: np.ndarray  # nodes: (low, high), s, curve, g, l
    position: Array  # s, curve, g, l: between those knots
    smoothed: np.ndarray  # nodes: each three neighbouring knots
    walks: Walks
    form: np.ndarray  # names: s, curve, 1, 1
    blend: Array  # weights: s, row, curve
    fleet_row: np.ndarray  # y, s, fleet
    survey_row: np.ndarray  # gear, s, survey

    def evaluate(self, values: Values, lengths: Array, biology: Biology) -> SelectivityTable:
        xp = namespace(values.current, lengths)
        shape = [values[nodes] for nodes in self.shape]
        forms = {
            "double_normal": lambda: double_normal(lengths, *shape),
            "logistic": lambda: logistic(lengths, *shape[:2]),
            "piecewise_linear": lambda: piecewise_linear(
                values[self.knots[0]], values[self.knots[1]], self.position
            ),
        }
        curves = 0.0
        for name in sorted(forms.keys() & set(self.form.flat)):
            curves = xp.where(self.form == name, forms[name](), curves)
        curves = curves * values[self.scale]

        # Averaging over length comes before blending, since there are fewer curves than rows.
        def at_age(at_length: Array) -> Array:
            by_sex = xp.swapaxes(at_length, -3, -2)[..., None, :, :, :, :]
            return blended(xp.swapaxes(by_sex @ xp.swapaxes(biology.length_key, -1, -2), -3, -2))

        def blended(by_curve: Array) -> Array:
            flat = self.blend @ by_curve.reshape(*by_curve.shape[:-2], -1)
            return flat.reshape(*flat.shape[:-1], *by_curve.shape[-2:])

        mass = biology.mass_at_length[..., None, :, :]
        return SelectivityTable(blended(curves), at_age(curves), at_age(curves * mass))
