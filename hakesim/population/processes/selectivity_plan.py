"""From a scenario's selectivities to the curves and rows of `selectivity.py`."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.processes.selectivity import NOT_SELECTED, Curves, SelectivityPlan, Walks
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.parameter import Positive
from hakesim.scenario.schema.selectivity import (
    ADJUSTMENTS,
    FORM_PARAMETERS,
    Period,
    Selectivity,
    parameter_of,
)
from hakesim.scenario.schema.settings import Settings, Structure

Blend = dict[int, float]  # weight by curve
Nodes = dict[str, Any]  # by parameter; for `knots`, by length or age
_MOST_PARAMETERS = max(map(len, FORM_PARAMETERS.values()))


class _Curve(NamedTuple):
    selectivity: Selectivity
    by_sex: list[Nodes]


class _SpeciesTable:
    """Collects one species' curves and the distinct blends of them."""

    def __init__(self, graph: ParameterGraph, model: Structure) -> None:
        self.graph, self.model = graph, model
        self.curves: list[_Curve] = []
        self._known: dict[tuple[str, str, str, int | None], int] = {}
        self.steps: dict[tuple[int, int, int], None] = {}
        self.rows: dict[tuple[tuple[int, float], ...], int] = {(): NOT_SELECTED}

    def row(self, blend: Blend) -> int:
        return self.rows.setdefault(tuple(sorted(blend.items())), len(self.rows))

    def curve(
        self,
        key: str,
        selectivity: Selectivity,
        gear: str,
        period: str = "",
        year: int | None = None,
    ) -> Blend:
        """Add the base curve, changed by each sex's variant, the gear's and the period's.

        In a random walk or deviations, `year` picks that year's values.
        """
        if (identity := (key, gear, period, year)) in self._known:  # another source shares it
            return {self._known[identity]: 1.0}
        self._known[identity] = len(self.curves)
        layers, by_sex = {"": selectivity, **selectivity.variants()}, []
        for sex in self.model.sexes:
            nodes: Nodes = {"scale": ONE}
            names = ["", f"sexes.{sex}", f"gears.{gear}", f"periods.{period}"]
            given = [(n, setting) for n in names if n in layers for setting in layers[n].stated()]
            # Adjustments come last, so that a period's own values keep the sexes' differences.
            for name, setting in sorted(given, key=lambda pair: pair[1] in ADJUSTMENTS):
                path = ".".join(filter(None, [key, name, setting]))
                self._apply(nodes, setting, path, getattr(layers[name], setting), year)
            if year is not None:
                self._change(nodes, f"{key}.periods.{period}", selectivity.periods[period], year)
            by_sex.append(nodes)
        self.curves.append(_Curve(selectivity, by_sex))
        return {len(self.curves) - 1: 1.0}

    def _apply(self, nodes: Nodes, setting: str, path: str, given: Any, year: int | None) -> None:
        """Replace or adjust one of a curve's parameters."""
        graph, parameter = self.graph, parameter_of(setting)
        operator = ADJUSTMENTS.get(setting, ("", ""))[1]
        if isinstance(given, list):
            nodes[parameter] = dict(
                zip(self.model.ages.tolist(), map(graph.number, given), strict=True)
            )
        elif parameter == "knots":
            knots = {at: graph.node(f"{path}.{at}") for at in given}
            base = {} if setting == "at_length" else nodes.get(parameter, {})
            if operator:
                knots = {at: graph.combine(operator, base[at], n) for at, n in knots.items()}
            nodes[parameter] = dict(sorted((base | knots).items()))
        else:
            node = graph.optional(f"{path}.{year}", graph.node(path))
            if setting == "width_95":
                node = graph.combine("/", node, graph.number(math.log(19)))
            nodes[parameter] = graph.combine(operator, nodes[parameter], node) if operator else node

    def _change(self, nodes: Nodes, key: str, period: Period, year: int) -> None:
        """Multiply the parameters that change yearly by this year's factors."""
        graph = self.graph
        for kind, change in period.changes().items():
            if kind == "random_walk" and year == period.within(self.model.years)[0]:
                continue
            places: dict[str, tuple[Any, Any]] = {}
            for name, _, at in (each.partition(".") for each in change.of):
                if (parameter := parameter_of(name)) != "knots":
                    places[name] = nodes, parameter
                    continue
                knots = [k for k, n in nodes["knots"].items() if graph.nodes[n].value]
                places |= {f"{name}.{k}": (nodes["knots"], k) for k in knots if at in ("", str(k))}
            for name, (holder, place) in places.items():
                path = f"{key}.{kind}.{name}"
                factor = graph.add(f"{path}.{year}", Positive(value=1.0, estimate=change.estimate))
                before = graph.optional(f"{path}.{year - 1}", ONE) if kind == "random_walk" else ONE
                self.steps[before, factor, graph.node(f"{key}.{kind}.sd")] = None
                holder[place] = graph.combine("*", holder[place], factor)

    def yearly_rows(self, key: str, selectivity: Selectivity, gear: str) -> list[int]:
        """For each year, and then the future: the last year's curve without any deviation."""
        years, periods = self.model.years, selectivity.periods
        blends, future = dict.fromkeys(years, self.curve(key, selectivity, gear)), None
        for name, period in periods.items():
            span, own = period.within(years), f"{key}.periods.{name}"
            if period.changes():
                blends |= {year: self.curve(key, selectivity, gear, name, year) for year in span}
            elif period.stated():
                blends.update(dict.fromkeys(span, self.curve(key, selectivity, gear, name)))
            if period.deviations and years[-1] in span:
                future = self.curve(key, selectivity, gear, name)
            for path in (f"{own}.{parameter}" for parameter in period.walking()):
                levels = map(self.graph.node, [path, *(f"{path}.{year}" for year in span[1:])])
                sd = self.graph.node(f"{own}.random_walk.sd")
                self.steps |= {(before, after, sd): None for before, after in pairwise(levels)}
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
        return [*(self.row(blends[year]) for year in years), self.row(future or blends[years[-1]])]


def _mix(blends: list[Blend], weights: list[float]) -> Blend:
    mixed: Blend = {}
    for blend, weight in zip(blends, weights, strict=True):
        for curve, share in blend.items():
            mixed[curve] = mixed.get(curve, 0.0) + weight * share
    return mixed


def plan_selectivity(settings: Settings, graph: ParameterGraph) -> SelectivityPlan:
    model, gears = settings.model, settings.gears
    tables = [_SpeciesTable(graph, model) for _ in settings.species]
    shape = len(model.years) + 1, len(gears), len(tables), len(settings.sources)
    rows = np.full(shape, NOT_SELECTED)
    for s, (species, table) in enumerate(zip(settings.species, tables, strict=True)):
        for v, source in enumerate(settings.sources):
            if found := settings.selectivity(source).get(species):
                rows[:, :, s, v] = np.array(table.yearly_rows(*found, ""))[:, None]
                for gear in getattr(found[1], "gears", ()):
                    rows[:, gears.index(gear), s, v] = table.yearly_rows(*found, gear)
    count = max(len(table.curves) for table in tables)
    blend = np.zeros((len(tables), max(len(table.rows) for table in tables), count))
    for s, table in enumerate(tables):
        for weights, row in table.rows.items():
            for c, weight in weights:
                blend[s, row, c] = weight
    curves = [curve for table in tables for curve in table.curves]
    knots = [
        list(nodes["knots"].values())
        for curve in curves
        for nodes in curve.by_sex
        if curve.selectivity.form == "piecewise_linear"
    ]
    smoothed = {three for own in knots for three in zip(own, own[1:], own[2:], strict=False)}
    steps = np.array([step for table in tables for step in table.steps], dtype=int).reshape(-1, 3)
    lengths = model.lengths if any(each.growth for each in settings.species.values()) else None
    has_ages = any(curve.selectivity.is_by_age for curve in curves)
    return SelectivityPlan(
        by_length=_as_arrays(tables, lengths.midpoints, by_age=False) if lengths else None,
        by_age=_as_arrays(tables, 1.0 * model.ages, by_age=True) if has_ages else None,
        smoothed=np.array(sorted(smoothed), dtype=int).reshape(-1, 3),
        walks=Walks(*steps.T),
        blend=blend,
        rows=rows,
    )


def _as_arrays(tables: list[_SpeciesTable], sizes: np.ndarray, by_age: bool) -> Curves:
    each = len(tables), max(len(table.curves) for table in tables), len(tables[0].model.sexes)
    found = Curves(
        sizes=sizes,
        shape=np.full((_MOST_PARAMETERS, *each, 1), ONE),
        scale=np.full((*each, 1), ONE),
        knots=np.full((2, *each, len(sizes)), ONE),
        position=np.zeros((*each, len(sizes))),
        form=np.full((*each[:2], 1, 1), "", dtype="U20"),
        normalised=np.zeros((*each[:2], 1, 1), dtype=bool),
    )
    for s, table in enumerate(tables):
        for c, (selectivity, by_sex) in enumerate(table.curves):
            if selectivity.is_by_age != by_age:
                continue
            found.form[s, c], found.normalised[s, c] = selectivity.form, selectivity.normalise
            for g, nodes in enumerate(by_sex):
                found.scale[s, c, g] = nodes["scale"]
                if "knots" not in nodes:
                    for p, parameter in enumerate(FORM_PARAMETERS[selectivity.form]):
                        found.shape[p, s, c, g] = nodes[parameter]
                    continue
                at, node = np.array(list(nodes["knots"].items())).T
                if selectivity.form == "free":
                    found.knots[0, s, c, g] = np.r_[ZERO, node][np.searchsorted(at, sizes, "right")]
                    continue
                low = np.clip(np.searchsorted(at, sizes) - 1, 0, len(at) - 2)
                found.knots[:, s, c, g] = node[low], node[low + 1]
                found.position[s, c, g] = (sizes - at[low]) / (at[low + 1] - at[low])
    return found
