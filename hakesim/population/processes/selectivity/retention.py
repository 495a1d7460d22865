"""The fate of a fleet's catch: which fish are kept, which are discarded, and which die."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.parameters import Values
from hakesim.population.processes.selectivity.forms import logistic
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph

_OGIVES = ("rising", "falling", "survival")
# By sex: the asymptote, the discard mortality, and each ogive's midpoint, sex shift and width.
RetentionNodes = tuple[tuple[int, ...], ...]
ABSENT = -1


class Part(IntEnum):
    """Of all the fish that a source selects. Without a retention, none are discarded."""

    ALL = 0
    RETAINED = 1
    DISCARDED = 2
    DEAD = 3


def retention_nodes(graph: ParameterGraph, key: str, sexes: list[str], year: int) -> RetentionNodes:
    def node(name: str, default: int) -> int:
        return graph.in_year(f"{key}.{name}", year) if f"{key}.{name}" in graph.stated else default

    def of(sex: str) -> tuple[int, ...]:
        defaults = {"midpoint": ZERO, f"sex_shift.{sex}": ZERO, "width": ABSENT}
        ogives = (node(f"{o}.{name}", other) for o in _OGIVES for name, other in defaults.items())
        return node("asymptote", ONE), node("discard_mortality", ONE), *ogives

    return tuple(map(of, sexes))


@dataclass(frozen=True)
class Retentions:
    nodes: np.ndarray  # parameter, retention, sex, 1

    def shares(self, values: Values, sizes: Array) -> Array:
        """Of each retention's `Part`s, one after the other: ..., retention × part, sex, size."""
        xp = namespace(values.current, sizes)

        def ogive(place: int, otherwise: float) -> Array:
            midpoint, shift, width = self.nodes[2 + 3 * place :][:3]
            if (is_absent := width == ABSENT).all():
                return otherwise + 0 * sizes
            width = values[np.where(is_absent, ONE, width)]
            return xp.where(
                is_absent, otherwise, logistic(sizes, values[midpoint] + values[shift], width)
            )

        kept = values[self.nodes[0]] * ogive(0, 1.0) * (1 - ogive(1, 0.0))
        released = (1 - kept) * (1 - values[self.nodes[1]]) * ogive(2, 1.0)
        parts = xp.stack(xp.broadcast_arrays(1 + 0 * kept, kept, 1 - kept, 1 - released), -3)
        return parts.reshape(*parts.shape[:-4], -1, *parts.shape[-2:])
