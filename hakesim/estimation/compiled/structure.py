"""An assessment split into its arrays of floats and all the rest.

Compiled code takes the first as arguments, and has the second compiled in. Other data, priors or
fixed values then need no new compilation.
"""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from hakesim.population.processes.biology import Biology
from hakesim.population.processes.selectivity.table import SelectivityTable


class Structure:
    """An object with its float arrays replaced by their positions in a list."""

    def __init__(self, whole: Any) -> None:
        self.arrays: list[np.ndarray] = []
        self._skeleton = _rebuild(whole, self._take)
        described = _fingerprint(self._skeleton), [each.shape for each in self.arrays]
        self.digest = hashlib.sha256(repr(described).encode()).hexdigest()

    def _take(self, leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f":
            self.arrays.append(leaf)
            return slice(len(self.arrays) - 1)
        return leaf

    def filled(self, arrays: list[Any]) -> Any:
        return _rebuild(self._skeleton, lambda x: arrays[x.stop] if isinstance(x, slice) else x)


def _fingerprint(node: Any) -> Any:
    """Plain values, whose `repr` leaves nothing out."""
    if isinstance(node, np.ndarray):
        return node.shape, node.dtype.str, hashlib.sha256(node.tobytes()).digest()
    if dataclasses.is_dataclass(node):
        return type(node).__name__, _fingerprint(vars(node))
    if isinstance(node, dict):
        return [(key, _fingerprint(value)) for key, value in node.items()]
    return [*map(_fingerprint, node)] if isinstance(node, list | tuple) else node


def _rebuild(node: Any, change: Callable[[Any], Any]) -> Any:
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        fields = {name: _rebuild(value, change) for name, value in vars(node).items()}
        return dataclasses.replace(node, **fields)
    if isinstance(node, Biology | SelectivityTable):
        return type(node)(*map(change, node))
    if isinstance(node, dict):
        return {key: _rebuild(value, change) for key, value in node.items()}
    if isinstance(node, list):
        return [_rebuild(value, change) for value in node]
    return change(node)


def call(
    function: Callable[..., Any],
    constants: Any,
    structure: Structure,
    arrays: list[Any],
    *rest: Any,
) -> Any:
    return function(*constants, structure.filled(arrays), *rest)
