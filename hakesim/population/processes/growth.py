"""Length at age, and the mass and maturity that follow from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Lengths, Settings
from hakesim.scenario.schema.species import Growth

BEGIN_YEAR, MID_YEAR = 0, 1
_KG_PER_GRAM = 1e-3
_SHORTEST_CM = 1e-3


class Size(NamedTuple):
    length_key: Array  # ..., timing, species, sex, age, length
    mass_at_length: Array  # ..., species, sex, length, in kg
    mass: Array  # ..., species, sex, age: at the start of the year, as is maturity
    maturity: Array


def mean_length(
    age: Array, reference_age: Array, reference_length: Array, rate: Array, age_at_zero: Array
) -> Array:
    """Von Bertalanffy length, from the length at a reference age (L5), κ and t0."""
    xp = namespace(rate, age_at_zero, reference_age)
    rate = xp.maximum(rate, 1e-12)  # the limit at zero is linear growth
    grown = xp.expm1(-rate * (age - age_at_zero)) / xp.expm1(-rate * (reference_age - age_at_zero))
    return xp.maximum(reference_length * grown, _SHORTEST_CM)


def length_key(mean: Array, sd: Array, edges: Array, lognormal: bool, truncate: bool) -> Array:
    """The share of fish in each length class, P[a, l].

    Fish beyond the outer edges join the end classes, or with `truncate` are left out and the
    rest scaled up.
    """
    xp = namespace(mean, sd, edges)
    mean, sd = mean[..., None], sd[..., None]
    if lognormal:
        score = (xp.log(xp.maximum(edges, _SHORTEST_CM / 2)) - xp.log(mean)) * (mean / sd)
    else:
        score = (edges - mean) / sd
    below = special(score).ndtr(score)
    if truncate:
        inside = xp.diff(below, axis=-1) + 1e-100
        return inside / inside.sum(-1, keepdims=True)
    place = np.arange(below.shape[-1])
    return xp.diff(xp.where(place == 0, 0.0, xp.where(place == place[-1], 1.0, below)), axis=-1)


@dataclass(frozen=True)
class GrowthPlan:
    """Parameter nodes and constants. A species with no growth has unused placeholders."""

    curve: dict[str, np.ndarray]  # each species, sex, 1
    reference_age: Array  # species, sex, 1
    old_sd_weight: Array  # age
    maturity: np.ndarray  # (length_50, width), species, 1, 1
    ages: np.ndarray
    lengths: Array
    edges: Array
    lognormal: bool
    truncate: bool
    mass_at_mean_length: bool

    def evaluate(self, values: Values) -> Size:
        xp = namespace(values.current, self.lengths)
        growth = {name: values[nodes] for name, nodes in self.curve.items()}
        timed = {name: value[..., None, :, :, :] for name, value in growth.items()}
        ages = self.ages
        mean = mean_length(
            ages + np.array([0.0, 0.5])[:, None, None, None],
            self.reference_age,
            timed["reference_length"],
            timed["rate"],
            timed["age_at_zero_length"],
        )
        sd = timed["sd_young"] + (timed["sd_old"] - timed["sd_young"]) * self.old_sd_weight
        sd = xp.where(ages == 0, timed["sd_age_0"], sd) + timed["cv"] * mean
        key = length_key(
            mean, xp.maximum(sd, _SHORTEST_CM), self.edges, self.lognormal, self.truncate
        )

        def mass(length: Array) -> Array:
            return _KG_PER_GRAM * growth["mass_coefficient"] * length ** growth["mass_exponent"]

        def begin_year_mean(at_length: Array) -> Array:
            return (key[..., BEGIN_YEAR, :, :, :, :] * at_length[..., None, :]).sum(-1)

        mass_at_length = mass(self.lengths)
        if self.mass_at_mean_length:
            mass_at_age = mass(mean[..., BEGIN_YEAR, :, :, :])
        else:
            mass_at_age = begin_year_mean(mass_at_length)
        score = (self.lengths - values[self.maturity[0]]) / values[self.maturity[1]]
        maturity = begin_year_mean(special(score).expit(score))
        return Size(key, mass_at_length, mass_at_age, maturity)


def nodes_by_sex(settings: Settings, graph: ParameterGraph, key: str, default: int) -> np.ndarray:
    """The nodes (species, sex, 1) of a species' key, in which `{sex}` may stand."""
    sexes = settings.model.sexes
    names = [[f"species.{s}.{key.format(sex=g)}" for g in sexes] for s in settings.species]
    return np.array([[[graph.optional(name, default)] for name in row] for row in names])


def plan_growth(settings: Settings, graph: ParameterGraph, grid: Lengths) -> GrowthPlan:
    model, lengths = settings.model, grid.midpoints
    young_age, old_age = grid.sd_ages or (0, 1)
    return GrowthPlan(
        curve={
            key: nodes_by_sex(settings, graph, f"growth.{{sex}}.{key}", ZERO)
            for key in Growth.model_fields
            if key != "reference_age"
        },
        reference_age=np.array(
            [
                [[float(s.growth[g].reference_age if s.growth else 1)] for g in model.sexes]
                for s in settings.species.values()
            ]
        ),
        old_sd_weight=(model.ages - young_age) / (old_age - young_age),
        maturity=np.array(
            [
                nodes_by_sex(settings, graph, f"maturity.{k}", ONE)[:, :1]
                for k in ("length_50", "width")
            ]
        ),
        ages=model.ages,
        lengths=lengths,
        edges=np.append(lengths, lengths[-1] + grid.step) - grid.step / 2,
        lognormal=grid.distribution == "lognormal",
        truncate=grid.tails == "truncate",
        mass_at_mean_length=model.spawning_mass == "mean_length",
    )
