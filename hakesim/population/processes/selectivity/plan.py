"""From a scenario's selectivities to the curves and rows of the selectivity table."""

import math
from itertools import pairwise, product
from typing import Any

import numpy as np

from hakesim.population.processes.parameters import Walks
from hakesim.population.processes.selectivity.curve_arrays import Curve, Nodes, as_arrays
from hakesim.population.processes.selectivity.retention import (
    ABSENT,
    Part,
    RetentionNodes,
    Retentions,
    retention_nodes,
)
from hakesim.population.processes.selectivity.table import NOT_SELECTED, Products, SelectivityPlan
from hakesim.scenario.parameter_graph import ONE, ParameterGraph
from hakesim.scenario.schema.parameter import Positive
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.sources.selectivity import (
    ADJUSTMENTS,
    Period,
    Selectivity,
    parameter_of,
)
from hakesim.scenario.schema.structure import Structure

Blend = dict[int, float]  # weight by curve
Product = tuple[int, int, int, bool]  # as the arrays of `Products`


class _SpeciesTable:
    """Collects one species' curves and the distinct blends of them."""

    def __init__(self, graph: ParameterGraph, model: Structure) -> None:
        self.graph, self.model = graph, model
        self.curves: list[Curve] = []
        self._known: dict[tuple[Any, ...], int] = {}
        self._changing: dict[str, list[str]] = {}
        self.steps: dict[tuple[int, int, int], None] = {}
        self.rows: dict[tuple[tuple[Product, float], ...], int] = {(): NOT_SELECTED}

    def row(self, first: Blend, second: Blend, share: int, is_by_age: bool) -> int:
        pairs = product(first.items(), second.items())
        weights = sorted(((a, b, share, is_by_age), x * y) for (a, x), (b, y) in pairs)
        return self.rows.setdefault(tuple(weights), len(self.rows))

    def curve(
        self,
        key: str,
        selectivity: Selectivity,
        gear: str,
        when: int,
        period: str = "",
        year: int | None = None,
    ) -> Blend:
        """Add the base curve, changed by each sex's variant, the gear's and the period's.

        Its parameters are those of the year `when`. In a period's random walk or deviations,
        `year` picks their values.
        """
        graph = self.graph
        if key not in self._changing:
            own = [name for name in graph.stated if name.startswith(f"{key}.")]
            self._changing[key] = [name for name in own if graph.changes_by_year(name)]
        identity = key, gear, period, year, *(graph.in_year(n, when) for n in self._changing[key])
        if identity in self._known:  # another year or source shares it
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
                self._apply(nodes, setting, path, getattr(layers[name], setting), when, year)
            if year is not None:
                self._change(nodes, f"{key}.periods.{period}", selectivity.periods[period], year)
            if selectivity.dogleg and selectivity.dogleg.sex == sex:
                places = ("first", "middle", "last")
                nodes["dogleg"] = [graph.in_year(f"{key}.dogleg.{at}", when) for at in places]
            by_sex.append(nodes)
        self.curves.append(Curve(selectivity, by_sex))
        return {len(self.curves) - 1: 1.0}

    def _apply(
        self, nodes: Nodes, setting: str, path: str, given: Any, when: int, year: int | None
    ) -> None:
        """Replace or adjust one of a curve's parameters."""
        graph, parameter = self.graph, parameter_of(setting)
        operator = ADJUSTMENTS.get(setting, ("", ""))[1]
        if isinstance(given, list):
            nodes[parameter] = dict(
                zip(self.model.ages.tolist(), map(graph.number, given), strict=True)
            )
        elif isinstance(given, dict):
            knots = {at: graph.in_year(f"{path}.{at}", when) for at in given}
            base = {} if setting == "at_length" else nodes.get(parameter, {})
            if operator:
                knots = {at: graph.combine(operator, base[at], n) for at, n in knots.items()}
            nodes[parameter] = dict(sorted((base | knots).items()))
        else:
            node = graph.optional(f"{path}.{year}", graph.in_year(path, when))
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

    def yearly_blends(self, key: str, selectivity: Selectivity, gear: str) -> list[Blend]:
        """For each year, and then the future: the last year's curve without any deviation."""
        years, periods = self.model.years, selectivity.periods
        blends = {year: self.curve(key, selectivity, gear, year) for year in years}
        future: Blend | None = self.curve(key, selectivity, gear, years.stop)
        for name, period in periods.items():
            span, own = period.within(years), f"{key}.periods.{name}"
            if has_curve := bool(period.changes() or period.stated()):
                for year in span:
                    step = year if period.changes() else None
                    blends[year] = self.curve(key, selectivity, gear, year, name, step)
            if years[-1] in span:
                last = years[-1] if period.random_walk else None
                future = (
                    self.curve(key, selectivity, gear, years.stop, name, last)
                    if has_curve
                    else None
                )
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
        return [*(blends[year] for year in years), future or blends[years[-1]]]


def _mix(blends: list[Blend], weights: list[float]) -> Blend:
    mixed: Blend = {}
    for blend, weight in zip(blends, weights, strict=True):
        for curve, share in blend.items():
            mixed[curve] = mixed.get(curve, 0.0) + weight * share
    return mixed


def _rows(
    settings: Settings, tables: list[_SpeciesTable], retentions: dict[RetentionNodes, int]
) -> np.ndarray:
    """As `SelectivityPlan.rows`. The curves and retentions that they need are added."""
    model, gears = settings.model, settings.gears
    years = [*model.years, model.last_year + 1]
    shape = len(Part), len(years), len(gears), len(tables), len(settings.sources)
    rows = np.full(shape, NOT_SELECTED)
    for (s, species), (v, source) in product(
        enumerate(settings.species), enumerate(settings.sources)
    ):
        if not (found := settings.selectivity(source).get(species)):
            continue
        table, by_age = tables[s], settings.age_selectivity(source).get(species)
        own_gears = {"": slice(None)} | {g: gears.index(g) for g in getattr(found[1], "gears", ())}
        retention = getattr(settings.sources[source], "retention", {}).get(species)
        seconds = table.yearly_blends(*by_age, "") if by_age else [{ABSENT: 1.0}] * len(years)
        for gear, at in own_gears.items():
            for y, first in enumerate(table.yearly_blends(*found, gear)):
                rows[:, y, at, s, v] = table.row(first, seconds[y], ABSENT, False)
                rows[Part.DISCARDED, y, at, s, v] = NOT_SELECTED
                if not retention:
                    continue
                key = f"fleets.{source}.retention.{species}"
                nodes = retention_nodes(table.graph, key, model.sexes, years[y])
                start = len(Part) * retentions.setdefault(nodes, len(retentions))
                for part in (Part.RETAINED, Part.DISCARDED, Part.DEAD):
                    row = table.row(first, seconds[y], start + part, retention.by == "age")
                    rows[part, y, at, s, v] = row
    return rows


def _blends(
    tables: list[_SpeciesTable], retentions: dict[RetentionNodes, int]
) -> tuple[np.ndarray, Products | None]:
    """The weights of each row: over the curves, unless some are multiplied by others."""
    used = [sorted({each for row in table.rows for each, _ in row}) for table in tables]
    are_plain = all(each[1:3] == (ABSENT, ABSENT) for own in used for each in own)
    if are_plain:
        used = [[(c, ABSENT, ABSENT, False) for c in range(len(table.curves))] for table in tables]
    count = max(map(len, used))
    blend = np.zeros((len(tables), max(len(table.rows) for table in tables), count))
    for s, table in enumerate(tables):
        places = {each: place for place, each in enumerate(used[s])}
        for weights, row in table.rows.items():
            for each, weight in weights:
                blend[s, row, places[each]] = weight
    if are_plain:
        return blend, None
    padded = np.array([own + [(0, ABSENT, ABSENT, False)] * (count - len(own)) for own in used])
    first, second, share, is_by_age = np.moveaxis(padded, -1, 0)
    kept = (
        Retentions(np.moveaxis(np.array([*retentions]), -1, 0)[..., None]) if retentions else None
    )
    return blend, Products(first, second, share, is_by_age > 0, kept)


def plan_selectivity(settings: Settings, graph: ParameterGraph) -> SelectivityPlan:
    model, retentions = settings.model, dict[RetentionNodes, int]()
    tables = [_SpeciesTable(graph, model) for _ in settings.species]
    rows = _rows(settings, tables, retentions)
    blend, products = _blends(tables, retentions)
    curves = [table.curves for table in tables]
    knots = [
        list(nodes["knots"].values())
        for own in curves
        for curve in own
        for nodes in curve.by_sex
        if curve.selectivity.form == "piecewise_linear"
    ]
    smoothed = {three for own in knots for three in zip(own, own[1:], own[2:], strict=False)}
    grid = model.lengths if any(each.growth for each in settings.species.values()) else None
    has_ages = any(curve.selectivity.is_by_age for own in curves for curve in own)
    has_ages |= bool(products and products.is_by_age.any())
    ages = 1.0 * model.ages
    return SelectivityPlan(
        by_length=as_arrays(curves, grid.midpoints, np.diff(grid.boundaries), False)
        if grid
        else None,
        by_age=as_arrays(curves, ages, np.ones(len(ages)), True) if has_ages else None,
        smoothed=np.array(sorted(smoothed), dtype=int).reshape(-1, 3),
        walks=Walks.of(step for table in tables for step in table.steps),
        products=products,
        blend=blend,
        blended=np.argsort(blend == 0, kind="stable")[..., : (blend != 0).sum(-1).max(initial=1)],
        rows=rows,
    )
