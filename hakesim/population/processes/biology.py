"""Growth, mass, maturity and natural mortality."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.species import Growth, Mortality

BEGIN_YEAR, MID_YEAR = 0, 1
_KG_PER_GRAM = 1e-3
_SHORTEST_CM = 1e-3


class Biology(NamedTuple):
    mortality: Array  # ..., species, sex, age
    length_key: Array  # ..., timing, species, sex, age, length
    mass_at_length: Array  # ..., species, sex, length, in kg
    spawning_mass: (
        Array  # ..., species, sex, region, age: what one fish adds to spawning biomass, in kg
    )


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


def old_age_weight(mortality: Mortality, ages: np.ndarray) -> np.ndarray:
    """How far each age's M lies from `young` towards `old`. Hyperbolic: M = α + β / (a + 1)."""
    first, last = mortality.ages
    position = np.array([first, last, *np.clip(ages, first, last)], dtype=float)
    if mortality.form == "hyperbolic":
        position = 1 / (position + 1)
    return (position[2:] - position[0]) / (position[1] - position[0])


@dataclass(frozen=True)
class BiologyPlan:
    """Parameter nodes and constants, from which `evaluate` works out the biology."""

    growth: dict[str, np.ndarray]  # each species, sex, 1
    reference_age: Array  # species, sex, 1
    old_sd_weight: Array  # age
    maturity: np.ndarray  # (length_50, width), species, 1, 1
    mortality: np.ndarray  # (young, old), species, 1, 1
    mortality_factor: np.ndarray  # species, sex, 1
    old_mortality_weight: Array  # species, 1, age
    lengths: Array
    edges: Array
    spawns: np.ndarray  # species, sex, region, age
    lognormal: bool
    truncate: bool
    mass_at_mean_length: bool

    def evaluate(self, values: Values) -> Biology:
        xp = namespace(values.current, self.lengths)
        growth = {name: values[nodes] for name, nodes in self.growth.items()}
        timed = {name: value[..., None, :, :, :] for name, value in growth.items()}
        ages = np.arange(self.spawns.shape[-1])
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

        young, old = values[self.mortality[0]], values[self.mortality[1]]
        mortality = young + (old - young) * self.old_mortality_weight
        return Biology(
            mortality * values[self.mortality_factor],
            key,
            mass_at_length,
            (maturity * mass_at_age)[..., None, :] * self.spawns,
        )


def plan_biology(settings: Settings, graph: ParameterGraph) -> BiologyPlan:
    model, species = settings.model, settings.species
    grid, ages = model.lengths, np.arange(model.max_age + 1)
    lengths = grid.midpoints
    young_age, old_age = grid.sd_ages or (0, 1)

    spawners = np.outer(np.array(model.sexes) == model.spawning_sex, ages > 0)
    grounds = [model.within(each.spawning_regions or model.regions) for each in species.values()]

    def by_sex(key: str, default: int) -> np.ndarray:
        names = [[f"species.{s}.{key.format(sex=g)}" for g in model.sexes] for s in species]
        return np.array([[[graph.optional(name, default)] for name in row] for row in names])

    def by_species(*keys: str) -> np.ndarray:
        return np.array([[[[graph.node(f"species.{s}.{key}")]] for s in species] for key in keys])

    return BiologyPlan(
        growth={
            key: by_sex(f"growth.{{sex}}.{key}", ZERO)
            for key in Growth.model_fields
            if key != "reference_age"
        },
        reference_age=np.array(
            [[[float(s.growth[g].reference_age)] for g in model.sexes] for s in species.values()]
        ),
        old_sd_weight=(ages - young_age) / (old_age - young_age),
        maturity=by_species("maturity.length_50", "maturity.width"),
        mortality=by_species("mortality.young", "mortality.old"),
        mortality_factor=by_sex("mortality.sex_factor.{sex}", ONE),
        old_mortality_weight=np.array(
            [[old_age_weight(s.mortality, ages)] for s in species.values()]
        ),
        lengths=lengths,
        edges=np.append(lengths, lengths[-1] + grid.step) - grid.step / 2,
        spawns=spawners[:, None] & np.array(grounds)[:, None, :, None],
        lognormal=grid.distribution == "lognormal",
        truncate=grid.tails == "truncate",
        mass_at_mean_length=model.spawning_mass == "mean_length",
    )
