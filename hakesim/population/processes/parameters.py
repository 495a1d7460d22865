"""From the vector of estimated parameters to the value of every parameter."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.parameter import Parameter, Scale
from hakesim.scenario.schema.settings import Settings

# The width at which the inverse-square scale is 1; it keeps that scale near the others' size.
_UNIT_WIDTH = 10.0


def to_working(value: Array, scale: Scale) -> Array:
    """A value on the scale on which it is estimated. Larger values stay larger."""
    value = np.asarray(value, dtype=float)
    with np.errstate(divide="ignore"):
        if scale == "log":
            return np.log(value)
        return -((_UNIT_WIDTH / value) ** 2) if scale == "inverse_square" else value


@dataclass(frozen=True)
class Values:
    """Every node's value. Indexing gives plain constants where nothing estimated is involved."""

    current: Array
    stated: Array
    varies: np.ndarray

    def __getitem__(self, nodes: np.ndarray) -> Array:
        return self.current[..., nodes] if self.varies[nodes].any() else self.stated[nodes]


@dataclass(frozen=True)
class ParameterMap:
    """The parameter graph as arrays.

    Each pass of `operands` sets every node to (a b + sign c) / d, which covers + - * / and,
    for the nodes that the pass leaves alone, the identity. Some then take their exponential.
    """

    names: tuple[str, ...]
    scales: tuple[Scale, ...]
    nodes: np.ndarray
    stated: Array
    varies: np.ndarray
    operands: np.ndarray
    is_exponential: np.ndarray  # pass, node

    def natural(self, working: Array) -> Array:
        """The estimated parameters in their own units."""
        xp = namespace(working)
        is_log, is_width = (
            np.array(self.scales, dtype=str) == s for s in ("log", "inverse_square")
        )
        width = _UNIT_WIDTH / xp.sqrt(xp.maximum(-xp.where(is_width, working, -1.0), 1e-20))
        positive = xp.exp(xp.where(is_log, working, 0.0))
        return xp.where(is_log, positive, xp.where(is_width, width, working))

    def working(self, natural: Array) -> np.ndarray:
        """The inverse of `natural`."""
        result = np.array(natural, dtype=float)
        for place, scale in enumerate(self.scales):
            result[..., place] = to_working(result[..., place], scale)
        return result

    def behind(self, nodes: np.ndarray) -> np.ndarray:
        """Which estimated parameters these nodes depend on."""
        for inputs in self.operands[::-1, :4]:
            nodes = np.unique(inputs[:, nodes])
        return np.isin(self.nodes, nodes)

    def values(self, working: Array) -> Values:
        if not self.names:
            return Values(self.stated, self.stated, self.varies)
        xp = namespace(working, self.stated)
        place = np.full(len(self.varies), -1)
        place[self.nodes] = np.arange(len(self.nodes))
        current = xp.where(place >= 0, self.natural(working)[..., place], self.stated)
        for (a, b, c, d, sign), raised in zip(self.operands, self.is_exponential, strict=True):
            current = (current[..., a] * current[..., b] + sign * current[..., c]) / current[..., d]
            if raised.any():
                current = xp.where(raised, xp.exp(xp.where(raised, current, 0.0)), current)
        return Values(current, self.stated, self.varies)


@dataclass(frozen=True)
class Walks:
    """Every yearly step of some random walks, as nodes. A deviation is a step from no change."""

    before: np.ndarray
    after: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, steps: Iterable[tuple[int, int, int]]) -> "Walks":
        return cls(*np.array(list(steps), dtype=int).reshape(-1, 3).T)


def map_parameters(graph: ParameterGraph) -> ParameterMap:
    names = graph.estimated()
    estimated = np.array([graph.named[name] for name in names], dtype=int)
    count = len(graph.nodes)
    # 0 for a constant, 1 for an estimated value, and one more for each operation after it.
    depth = np.zeros(count, dtype=int)
    depth[estimated] = 1
    for number, node in enumerate(graph.nodes):
        if node.operator and (deepest := depth[list(node.operands)].max()):
            depth[number] = deepest + 1

    operands = np.empty((max(depth.max() - 1, 0), 5, count), dtype=int)
    operands[:, 0] = np.arange(count)
    operands[:, 1:] = np.array([ONE, ZERO, ONE, 1])[:, None]
    for number in np.flatnonzero(depth > 1).tolist():
        left, right = graph.nodes[number].operands
        operands[depth[number] - 2, :, number] = {
            "+": (left, ONE, right, ONE, 1),
            "-": (left, ONE, right, ONE, -1),
            "*": (left, right, ZERO, ONE, 1),
            "/": (left, ONE, ZERO, right, 1),
            "exp": (left, ONE, ZERO, ONE, 1),
        }[graph.nodes[number].operator]
    passes = 2 + np.arange(len(operands))[:, None]
    return ParameterMap(
        names=tuple(names),
        scales=tuple(graph.stated[name].scale for name in names),
        nodes=estimated,
        stated=np.array([node.value for node in graph.nodes]),
        varies=depth > 0,
        operands=operands,
        is_exponential=(depth == passes) & [node.operator == "exp" for node in graph.nodes],
    )


def working_limits(specs: list[Parameter]) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds on the working scale."""
    limits = np.array([to_working(spec.limits, spec.scale) for spec in specs]).reshape(-1, 2)
    return limits[:, 0], limits[:, 1]


def nodes_by_sex(
    settings: Settings, graph: ParameterGraph, key: str, default: int, year: int | None = None
) -> np.ndarray:
    """The nodes (species, sex, 1) of a species' key, in which `{sex}` may stand."""

    def node(name: str) -> int:
        is_yearly = year is not None and name in graph.stated
        return graph.in_year(name, year) if is_yearly else graph.optional(name, default)  # type: ignore[arg-type]

    sexes = settings.model.sexes
    return np.array(
        [[[node(f"species.{s}.{key.format(sex=g)}")] for g in sexes] for s in settings.species]
    )
