"""A function of an assessment, compiled by JAX for one point or in lanes for many."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from hakesim.estimation.compiled.store import kept
from hakesim.estimation.compiled.structure import Structure, call
from hakesim.estimation.lanes.function import Batched, Program
from hakesim.estimation.lanes.values import Unsupported

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)  # every result is wanted at once

# Compile each loop over years as one function, not as hundreds of small calls a year. XLA takes
# this from the environment alone, and only before its first compilation.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
if "xla_backend_extra_options" not in os.environ.get("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_WHOLE_LOOPS}".strip()

# These halve the time to compile, and the code runs no slower.
_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


def _options(structure: Structure) -> dict[str, Any]:
    """The tests replace this, to compile small models sooner."""
    return _OPTIONS


def _executable(function: Callable[..., Any], options: dict[str, Any], *arguments: Any) -> Any:
    lowered = jax.jit(function).lower(*arguments)
    try:
        return lowered.compile(options)
    except (RuntimeError, ValueError):  # this JAX does not know the options
        return lowered.compile()


def _unpacked(packed: Any) -> Any:
    # JAX finds LAPACK only when it lowers a call to it. Code that calls it before then crashes.
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
    return serialize_executable.deserialize_and_load(*packed)


def compiled(function: Callable[..., Any], whole: Any, *constants: int) -> Callable[..., Any]:
    """`function(*constants, whole, *arrays)`, compiled as a function of the arrays to NumPy."""
    structure = Structure(whole)
    arrays, options, by_shapes = jax.device_put(structure.arrays), _options(structure), {}

    def run(*rest: np.ndarray) -> Any:
        if (shapes := tuple(each.shape for each in rest)) not in by_shapes:
            traced = partial(call, function, constants, structure)
            make = partial(_executable, traced, options, arrays, *rest)
            details = constants, structure.digest, shapes, *options.items()
            pack = serialize_executable.serialize
            by_shapes[shapes] = kept(function, details, make, pack, _unpacked)
        return jax.device_get(by_shapes[shapes](arrays, *rest))

    return run


def compiled_over_points(
    function: Callable[..., Any],
    whole: Any,
    shape: tuple[int, ...],
    *constants: int,
    shared: int = 0,
) -> Callable[..., Any]:
    """`function(*constants, whole, *arrays)` at many points: arrays of `shape` along a first axis.

    The points are followed by `shared` arrays of that shape, which are the same for them all. A
    function that cannot run in lanes is left to JAX, one point at a time.
    """
    structure = Structure(whole)

    def traced(arrays: list[Any], point: Any) -> Any:
        own = len(structure.arrays)
        return call(function, constants, structure, arrays[:own], point, *arrays[own:])

    def in_lanes() -> Program | None:
        try:
            return Program(traced, [x.shape for x in structure.arrays] + [shape] * shared, shape)
        except Unsupported:
            return None

    if program := kept(function, (constants, structure.digest, shape, shared), in_lanes):
        return Batched(program, structure.arrays)
    at_one = compiled(function, whole, *constants)
    return lambda points, *rest: jax.tree.map(
        lambda *each: np.stack(each), *(at_one(point, *rest) for point in points)
    )
