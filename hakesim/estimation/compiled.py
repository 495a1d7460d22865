"""JAX compilation that assessments of the same structure share.

An assessment splits into its arrays of floats, which compiled code takes as arguments, and all
the rest, which is compiled in. Other data, priors or fixed values then need no new compilation.
"""

import dataclasses
import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)


class _Structure:
    """An object with its float arrays replaced by their positions in a list."""

    def __init__(self, whole: Any) -> None:
        self.arrays: list[np.ndarray] = []
        self._skeleton = _rebuild(whole, self._take)
        leaves: list[Any] = []
        _rebuild(self._skeleton, lambda leaf: leaves.append(_fingerprint(leaf)))
        self._digest = hashlib.sha256(repr(leaves).encode()).digest()

    def _take(self, leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f":
            self.arrays.append(leaf)
            return slice(len(self.arrays) - 1)
        return leaf

    def filled(self, arrays: list[Any]) -> Any:
        return _rebuild(self._skeleton, lambda x: arrays[x.stop] if isinstance(x, slice) else x)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self._digest == other._digest


def _fingerprint(leaf: Any) -> Any:
    return (leaf.shape, leaf.dtype.str, leaf.tobytes()) if isinstance(leaf, np.ndarray) else leaf


def _rebuild(node: Any, change: Callable[[Any], Any]) -> Any:
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        fields = {name: _rebuild(value, change) for name, value in vars(node).items()}
        return dataclasses.replace(node, **fields)
    if isinstance(node, dict):
        return {key: _rebuild(value, change) for key, value in node.items()}
    if isinstance(node, list):
        return [_rebuild(value, change) for value in node]
    return change(node)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _call(
    function: Callable[..., Any],
    constants: Any,
    structure: _Structure,
    arrays: list[Any],
    *rest: Any,
) -> Any:
    return function(*constants, structure.filled(arrays), *rest)


def compiled(function: Callable[..., Any], whole: Any, *constants: int) -> Callable[..., Any]:
    """`function(*constants, whole, *arrays)`, compiled as a function of the arrays to NumPy."""
    structure = _Structure(whole)
    arrays = jax.device_put(structure.arrays)
    return lambda *rest: jax.device_get(_call(function, constants, structure, arrays, *rest))
