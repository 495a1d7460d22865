"""Selectivity at length and at age.

Every selectivity that the model uses is a *row* of one table per species: a weighted blend of
curves. A period with its own curve is a blend of one, and a linear change a blend of two.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.processes.biology import Biology
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.fleets_and_surveys import (
    ADJUSTMENTS,
    FORM_PARAMETERS,
    FleetSelectivity,
    Selectivity,
)
from hakesim.scenario.schema.settings import Settings

NOT_SELECTED = 0  # the row, all zeros, of a species that a fleet or survey does not take
Blend = dict[int, float]  # weight by curve
Nodes = dict[str, Any]  # by parameter; for `at_length`, by knot
_MOST_PARAMETERS = max(map(len, FORM_PARAMETERS.values()))


class SelectivityTable(NamedTuple):
    at_length: Array  # ..., species, row, sex, length
    at_age: Array  # ..., timing, species, row, sex, age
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
    shape: np.ndarray  # nodes: parameter of the form, species, curve, sex, 1
    scale: np.ndarray  # nodes: species, curve, sex, 1
    knots: np.ndarray  # nodes: (low, high), species, curve, sex, length
    position: Array  # species, curve, sex, length: between those knots
    smoothed: np.ndarray  # nodes: each three neighbouring knots
    walks: Walks
    form: np.ndarray  # names: species, curve, 1, 1
    blend: Array  # weights: species, row, curve
    fleet_row: np.ndarray  # year, species, fleet
    survey_row: np.ndarray  # gear, species, survey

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


class _SpeciesTable:
    """Collects one species' curves and the distinct blends of them."""

    def __init__(self, graph: ParameterGraph, sexes: list[str]) -> None:
        self.graph, self.sexes = graph, sexes
        self.curves: list[tuple[str, list[Nodes]]] = []
        self._known: dict[tuple[str, str | None, int | None], int] = {}
        self.steps: list[tuple[int, int, int]] = []
        self.rows: dict[tuple[tuple[int, float], ...], int] = {(): NOT_SELECTED}

    def row(self, blend: Blend) -> int:
        return self.rows.setdefault(tuple(sorted(blend.items())), len(self.rows))

    def curve(
        self,
        key: str,
        selectivity: Selectivity,
        variant: str | None = None,
        year: int | None = None,
    ) -> Blend:
        """Add the base curve, changed by each sex's variant and then by `variant`.

        In a random walk, `year` picks that year's values.
        """
        if (key, variant, year) in self._known:  # another source shares this selectivity
            return {self._known[key, variant, year]: 1.0}
        self._known[key, variant, year] = len(self.curves)
        layers = {"": selectivity, **selectivity.variants()}
        by_sex = []
        for sex in self.sexes:
            nodes: Nodes = {"scale": ONE}
            names = [
                name
                for name in ("", f"sexes.{sex}", variant)
                if name is not None and name in layers
            ]
            given = [(name, setting) for name in names for setting in layers[name].stated()]
            # Adjustments come last, so that a period's own values keep the sexes' differences.
            for name, setting in sorted(given, key=lambda pair: pair[1] in ADJUSTMENTS):
                path = ".".join(filter(None, [key, name, setting]))
                self._apply(nodes, setting, path, getattr(layers[name], setting), year)
            by_sex.append(nodes)
        self.curves.append((selectivity.form, by_sex))
        return {len(self.curves) - 1: 1.0}

    def _apply(self, nodes: Nodes, setting: str, path: str, given: Any, year: int | None) -> None:
        """Replace or adjust one of a curve's parameters."""
        graph, (parameter, operator) = self.graph, ADJUSTMENTS.get(setting, (setting, ""))
        if parameter == "at_length":
            knots = {at: graph.node(f"{path}.{at}") for at in sorted(given)}
            if operator:
                base = nodes[parameter]
                knots = base | {at: graph.combine(operator, base[at], n) for at, n in knots.items()}
            nodes[parameter] = knots
        else:
            node = graph.optional(f"{path}.{year}", graph.node(path))
            nodes[parameter] = graph.combine(operator, nodes[parameter], node) if operator else node

    def yearly_rows(self, key: str, selectivity: FleetSelectivity, years: range) -> list[int]:
        blends = dict.fromkeys(years, self.curve(key, selectivity))
        periods = selectivity.periods
        for name, period in periods.items():
            if period.random_walk:
                span, variant = period.within(years), f"periods.{name}"
                blends |= {year: self.curve(key, selectivity, variant, year) for year in span}
                sd = self.graph.node(f"{key}.{variant}.random_walk.sd")
                for path in (f"{key}.{variant}.{parameter}" for parameter in period.walking()):
                    levels = map(self.graph.node, [path, *(f"{path}.{year}" for year in span[1:])])
                    self.steps += [(before, after, sd) for before, after in pairwise(levels)]
            elif period.stated():
                own = self.curve(key, selectivity, f"periods.{name}")
                blends.update(dict.fromkeys(period.within(years), own))
        for period in periods.values():
            span = period.within(years)
            for year in span if period.linear_change else ():
                progress = (year - span.start + 1) / (len(span) + 1)
                ends = [blends[span.start - 1], blends[span.stop]]
                blends[year] = _mix(ends, [1 - progress, progress])
        for period in periods.values():
            if period.average_of:
                parts = [blends[y] for y in range(period.average_of[0], period.average_of[1] + 1)]
                average = _mix(parts, [1 / len(parts)] * len(parts))
                blends.update(dict.fromkeys(period.within(years), average))
        return [self.row(blends[year]) for year in years]


def _mix(blends: list[Blend], weights: list[float]) -> Blend:
    mixed: Blend = {}
    for blend, weight in zip(blends, weights, strict=True):
        for curve, share in blend.items():
            mixed[curve] = mixed.get(curve, 0.0) + weight * share
    return mixed


def plan_selectivity(settings: Settings, graph: ParameterGraph) -> SelectivityPlan:
    years, sexes, gears = settings.model.years, settings.model.sexes, settings.gears
    tables = [_SpeciesTable(graph, sexes) for _ in settings.species]
    fleet_row = np.full((len(years), len(tables), len(settings.fleets)), NOT_SELECTED)
    survey_row = np.full((len(gears), len(tables), len(settings.surveys)), NOT_SELECTED)
    for s, (species, table) in enumerate(zip(settings.species, tables, strict=True)):
        for f, (name, fleet) in enumerate(settings.fleets.items()):
            if species in fleet.selectivity:
                key = f"fleets.{fleet.selectivity_of or name}.selectivity.{species}"
                fleet_row[:, s, f] = table.yearly_rows(key, fleet.selectivity[species], years)
        for v, (name, survey) in enumerate(settings.surveys.items()):
            if selectivity := survey.selectivity.get(species):
                key = f"surveys.{survey.selectivity_of or name}.selectivity.{species}"
                survey_row[:, s, v] = table.row(table.curve(key, selectivity))
                for gear in selectivity.gears:
                    curve = table.curve(key, selectivity, f"gears.{gear}")
                    survey_row[gears.index(gear), s, v] = table.row(curve)
    return _as_arrays(tables, settings, fleet_row, survey_row)


def _as_arrays(
    tables: list[_SpeciesTable], settings: Settings, fleet_row: np.ndarray, survey_row: np.ndarray
) -> SelectivityPlan:
    sexes, lengths = settings.model.sexes, settings.model.lengths.midpoints
    size = (len(tables), max(len(table.curves) for table in tables))
    shape = np.full((_MOST_PARAMETERS, *size, len(sexes), 1), ONE)
    scale = np.full((*size, len(sexes), 1), ZERO)
    knots = np.full((2, *size, len(sexes), len(lengths)), ONE)
    position = np.zeros(knots.shape[1:])
    smoothed: set[tuple[int, ...]] = set()
    form = np.full((*size, 1, 1), "", dtype="U20")
    blend = np.zeros((len(tables), max(len(table.rows) for table in tables), size[1]))
    for s, table in enumerate(tables):
        for c, (name, by_sex) in enumerate(table.curves):
            form[s, c] = name
            for g, nodes in enumerate(by_sex):
                scale[s, c, g] = nodes["scale"]
                if name == "piecewise_linear":
                    at, node = np.array(list(nodes["at_length"].items())).T
                    low = np.clip(np.searchsorted(at, lengths) - 1, 0, len(at) - 2)
                    knots[:, s, c, g] = node[low], node[low + 1]
                    position[s, c, g] = (lengths - at[low]) / (at[low + 1] - at[low])
                    smoothed.update(zip(node, node[1:], node[2:], strict=False))
                else:
                    for p, parameter in enumerate(FORM_PARAMETERS[name]):
                        shape[p, s, c, g] = nodes[parameter]
        for weights, row in table.rows.items():
            for c, weight in weights:
                blend[s, row, c] = weight
    steps = np.array(
        list(dict.fromkeys(s for table in tables for s in table.steps)), dtype=int
    ).reshape(-1, 3)
    return SelectivityPlan(
        shape=shape,
        scale=scale,
        knots=knots,
        position=position,
        smoothed=np.array(sorted(smoothed), dtype=int).reshape(-1, 3),
        walks=Walks(*steps.T),
        form=form,
        blend=blend,
        fleet_row=fleet_row,
        survey_row=survey_row,
    )
