"""Length at age, and the mass and maturity that follow from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, normal_below, special
from hakesim.population.processes.parameters import Values, nodes_by_sex
from hakesim.population.processes.two_point_growth import TwoPointPlan, plan_two_point
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.biology import Growth
from hakesim.scenario.schema.structure import Lengths

BEGIN_YEAR, MID_YEAR = 0, 1
_KG_PER_GRAM = 1e-3
_SHORTEST_CM = 1e-3


class Size(NamedTuple):
    length_key: Array  # ..., timing, species, sex, age, length
    mass_at_length: Array  # ..., species, sex, length, in kg
    output: Array  # ..., species, sex, age: a mature fish's mass or eggs, at the start of the year
    maturity: Array
    lorenzen: Array | None  # the shape of that curve of mortality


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
    below = normal_below(score)
    if truncate:
        inside = xp.diff(below, axis=-1) + 1e-100
        return inside / inside.sum(-1, keepdims=True)
    place = np.arange(below.shape[-1])
    return xp.diff(xp.where(place == 0, 0.0, xp.where(place == place[-1], 1.0, below)), axis=-1)


@dataclass(frozen=True)
class Spawning:
    """Maturity and fecundity by length. Arrays are over species × 1 × 1, or × length or age."""

    maturity: np.ndarray  # nodes: length_50, width
    stated_maturity: Array | None  # by length; NaN for a logistic
    may_mature: np.ndarray  # by age
    fecundity: np.ndarray | None  # nodes: intercept, coefficient, exponent
    of_length: np.ndarray
    per_kg: np.ndarray

    def mature(self, values: Values, lengths: Array) -> Array:
        score = (lengths - values[self.maturity[0]]) / values[self.maturity[1]]
        found, stated = special(score).expit(score), self.stated_maturity
        xp = namespace(score, *([] if stated is None else [stated]))
        return found if stated is None else xp.where(xp.isnan(stated), found, stated)

    def output(self, values: Values, length: Array, mass: Array) -> Array:
        """What a mature fish adds to B."""
        if self.fecundity is None:
            return mass
        xp, (intercept, coefficient, exponent) = namespace(values.current, mass), self.fecundity
        size = xp.where(self.of_length, length, mass + 1e-100)
        eggs = values[intercept] + values[coefficient] * size ** values[exponent]
        return xp.maximum(eggs, 0.0) * xp.where(self.per_kg, mass, 1.0)


@dataclass(frozen=True)
class GrowthPlan:
    """Parameter nodes and constants. A species with no growth has unused placeholders."""

    curve: dict[str, np.ndarray]  # each species, sex, 1
    reference_age: Array  # species, sex, 1
    old_sd_weight: Array  # age
    two_point: TwoPointPlan | None  # which takes the place of those three where it applies
    spawning: Spawning
    ages: np.ndarray
    timings: tuple[float, ...]
    lengths: Array
    edges: Array
    lognormal: bool
    truncate: bool
    spawning_mass: str

    def length_at_age(self, values: Values) -> tuple[Array, Array]:
        """Its mean and its sd: ..., timing, species, sex, age."""
        xp = namespace(values.current, self.lengths)
        ages, timings, other = self.ages, np.array(self.timings), self.two_point
        if other and other.applies.all():
            return other.evaluate(values, ages, timings)
        timed = {name: values[nodes][..., None, :, :, :] for name, nodes in self.curve.items()}
        mean = mean_length(
            ages + timings[:, None, None, None],
            self.reference_age,
            timed["reference_length"],
            timed["rate"],
            timed["age_at_zero_length"],
        )
        sd = timed["sd_young"] + (timed["sd_old"] - timed["sd_young"]) * self.old_sd_weight
        sd = xp.where(ages == 0, timed["sd_age_0"], sd) + timed["cv"] * mean
        if not other:
            return mean, sd
        own_mean, own_sd = other.evaluate(values, ages, timings)
        return xp.where(other.applies, own_mean, mean), xp.where(other.applies, own_sd, sd)

    def evaluate(self, values: Values) -> Size:
        xp = namespace(values.current, self.lengths)
        mean, sd = self.length_at_age(values)
        centre = mean
        if self.two_point:
            centre = mean = xp.maximum(mean, _SHORTEST_CM)
        if self.two_point and self.lognormal:  # its lengths are means, and not medians
            shrunk = xp.exp(-((sd / mean) ** 2) / 2 * self.two_point.applies)
            centre, sd = mean * shrunk, sd * shrunk
        key = length_key(
            centre, xp.maximum(sd, _SHORTEST_CM), self.edges, self.lognormal, self.truncate
        )
        coefficient, exponent = (
            values[self.curve[f"mass_{k}"]] for k in ("coefficient", "exponent")
        )

        def mass(length: Array) -> Array:
            return _KG_PER_GRAM * coefficient * length**exponent

        def begin_year_mean(at_length: Array) -> Array:
            return (key[..., BEGIN_YEAR, :, :, :, :] * at_length[..., None, :]).sum(-1)

        mass_at_length, mature = mass(self.lengths), self.spawning.mature(values, self.lengths)
        at_length = self.spawning.output(values, self.lengths, mass_at_length)
        if self.spawning_mass == "mean_length":
            start = mean[..., BEGIN_YEAR, :, :, :]
            output = self.spawning.output(values, start, mass(start))
        else:
            output = begin_year_mean(at_length)
        if self.spawning_mass == "mature_lengths":
            maturity = begin_year_mean(mature * at_length) / xp.where(output == 0, 1.0, output)
        else:
            maturity = begin_year_mean(mature)
        if not self.spawning.may_mature.all():
            maturity = maturity * self.spawning.may_mature
        return Size(key, mass_at_length, output, maturity, self._lorenzen(values, mean))

    def _lorenzen(self, values: Values, mean: Array) -> Array | None:
        """M over a year's growth from the mid-year length, if M is inversely proportional to it."""
        if not (plan := self.two_point):
            return None
        xp, rate = namespace(values.current, mean), values[plan.curve["rate"]]
        limit = xp.maximum(plan.asymptote(values), 1e-12) ** (1 / values[plan.curve["richards"]])
        return xp.log1p(limit * xp.expm1(rate) / mean[..., MID_YEAR, :, :, :])


def _plan_spawning(settings: Settings, graph: ParameterGraph, lengths: int) -> Spawning:
    species, ages = settings.species.values(), settings.model.ages
    stated = [getattr(each.maturity, "at_length", None) for each in species]
    fecundities = [each.fecundity for each in species]

    def nodes(table: str, **defaults: int) -> np.ndarray:
        return np.array(
            [nodes_by_sex(settings, graph, f"{table}.{k}", x)[:, :1] for k, x in defaults.items()]
        )

    return Spawning(
        maturity=nodes("maturity", length_50=ONE, width=ONE),
        stated_maturity=np.array([[x or [np.nan] * lengths] for x in stated], dtype=float)
        if any(stated)
        else None,
        may_mature=np.array([[ages >= getattr(each.maturity, "first_age", 0)] for each in species]),
        fecundity=nodes("fecundity", intercept=ZERO, coefficient=ONE, exponent=ONE)
        if any(fecundities)
        else None,
        of_length=np.array([[[bool(each and each.of == "length")]] for each in fecundities]),
        per_kg=np.array([[[bool(each and each.per_kg)]] for each in fecundities]),
    )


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
                [[float(getattr(s.growth.get(g), "reference_age", 1))] for g in model.sexes]
                for s in settings.species.values()
            ]
        ),
        old_sd_weight=(model.ages - young_age) / (old_age - young_age),
        two_point=plan_two_point(settings, graph, grid),
        spawning=_plan_spawning(settings, graph, len(lengths)),
        ages=model.ages,
        timings=tuple(grid.timings.tolist()),
        lengths=lengths,
        edges=grid.boundaries,
        lognormal=grid.distribution == "lognormal",
        truncate=grid.tails == "truncate",
        spawning_mass=model.spawning_mass,
    )
