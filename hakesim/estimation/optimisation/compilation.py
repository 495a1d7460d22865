"""JAX compilation that assessments of the same structure share.

An assessment splits into its arrays of floats, which compiled code takes as arguments, and all
the rest, which is compiled in. Other data, priors or fixed values then need no new compilation.
"""

import dataclasses
import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

from hakesim.io.folders import cache_folder
from hakesim.population.processes.biology import Biology
from hakesim.population.processes.selectivity.table import SelectivityTable

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)  # every result is wanted at once
if not jax.config.values["jax_compilation_cache_dir"] and (_folder := cache_folder()):
    jax.config.update("jax_compilation_cache_dir", str(_folder / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.5)

# Compile each loop over years as one function, not as hundreds of small calls a year. XLA takes
# this from the environment alone, and only before its first compilation.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
if "xla_backend_extra_options" not in os.environ.get("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_WHOLE_LOOPS}".strip()

# These halve the time to compile, and the code runs no slower.
_QUICK_COMPILATION = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
_COMPILING: dict[Any, threading.Lock] = {}
_COMPILED: set[Any] = set()


class _Structure:
    """An object with its float arrays replaced by their positions in a list."""

    def __init__(self, whole: Any) -> None:
        self.arrays: list[np.ndarray] = []
        self._skeleton = _rebuild(whole, self._take)
        leaves: list[Any] = []
        _rebuild(self._skeleton, lambda leaf: leaves.append(_fingerprint(leaf)))
        self.digest = hashlib.sha256(repr(leaves).encode()).digest()

    def _take(self, leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f":
            self.arrays.append(leaf)
            return slice(len(self.arrays) - 1)
        return leaf

    def filled(self, arrays: list[Any]) -> Any:
        return _rebuild(self._skeleton, lambda x: arrays[x.stop] if isinstance(x, slice) else x)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self.digest == other.digest


def _fingerprint(leaf: Any) -> Any:
    return (leaf.shape, leaf.dtype.str, leaf.tobytes()) if isinstance(leaf, np.ndarray) else leaf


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


@cache
def _compiler() -> Callable[..., Any]:
    try:
        jax.jit(abs, compiler_options=_QUICK_COMPILATION)(1.0)
    except (RuntimeError, ValueError):  # this JAX does not know the options
        return jax.jit(_call, static_argnums=(0, 1, 2))
    return jax.jit(_call, static_argnums=(0, 1, 2), compiler_options=_QUICK_COMPILATION)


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

    def call(*rest: Any) -> Any:
        if (key := (function, constants, structure.digest)) in _COMPILED:
            return jax.device_get(_compiler()(function, constants, structure, arrays, *rest))
        # Threads that need the same code wait for the first to compile it.
        with _COMPILING.setdefault(key, threading.Lock()):
            found = jax.device_get(_compiler()(function, constants, structure, arrays, *rest))
        _COMPILED.add(key)
        return found

    return call
