"""A compiled function, called with NumPy arrays."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from hakesim.estimation.lanes.lowering import Lowering
from hakesim.estimation.lanes.machine import Loaded, object_code
from hakesim.estimation.lanes.module import Module
from hakesim.estimation.lanes.values import LANES, Read, empty

_ALIGNMENT = 8 * LANES


class Program:
    """`function(shared, *varying)` compiled for arguments of these shapes.

    `shared` is a list of arrays that are the same at every point.
    """

    def __init__(
        self, function: Callable[..., Any], shared: Sequence[Any], varying: Sequence[Any]
    ) -> None:
        given = [[jax.ShapeDtypeStruct(shape, float) for shape in x] for x in (shared, varying)]
        traced, returned = jax.make_jaxpr(function, return_shape=True)(given[0], *given[1])
        self.shared = [empty(shape, False) for shape in shared]
        self.varying = [empty(shape, True) for shape in varying]
        lowering = Lowering()
        found = lowering.evaluate(
            _pruned(traced), [*map(np.asarray, traced.consts), *self.shared, *self.varying]
        )
        self.results = [empty(value.shape, True) for value in found]
        for target, value in zip(self.results, found, strict=True):
            lowering.store(target, value)
        self.tree = jax.tree.structure(returned)
        lasting = [each.buffer for each in (*self.shared, *self.varying, *self.results)]
        module = Module(lowering.prepare, lowering.run, lasting)
        self.varying_size, self.tables, self.constants = (
            module.varying_size,
            module.tables,
            module.shared,
        )
        self.code = Loaded(object_code(module.text))


def _pruned(traced: Any) -> Any:
    """Without what no result needs, and with its constants as its first arguments."""
    jaxpr = traced.jaxpr
    jaxpr = jaxpr.replace(
        constvars=[],
        invars=[*jaxpr.constvars, *jaxpr.invars],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    return dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0]


class Batched:
    """A program with its shared arrays. Its arguments and results have a leading axis of points.

    A point's results do not depend on the others, and each thread has its own memory.
    """

    def __init__(self, program: Program, shared: Sequence[np.ndarray]) -> None:
        self._program, self._shared, self._own = program, shared, threading.local()

    def __call__(self, *varying: np.ndarray) -> Any:
        program, count = self._program, len(varying[0])
        inputs, outputs, addresses, _ = getattr(self._own, "memory", None) or self._memory()
        found = [np.empty((count, *each.shape)) for each in program.results]
        for first in range(0, count, LANES):
            used = min(LANES, count - first)
            for lanes, given in zip(inputs, varying, strict=True):
                lanes[:used] = given[first : first + used]
                if used < LANES:
                    lanes[used:] = given[first]
            program.code.run(*addresses)
            for whole, lanes in zip(found, outputs, strict=True):
                whole[first : first + used] = lanes[:used]
        return program.tree.unflatten(found)

    def _memory(self) -> Any:
        program = self._program
        raw = np.empty((program.varying_size + 1) * LANES)
        varying = raw[-raw.ctypes.data % _ALIGNMENT // 8 :][: program.varying_size * LANES]
        varying, shared = varying.reshape(-1, LANES), program.constants.copy()
        for read, values in zip(program.shared, self._shared, strict=True):
            shared[read.buffer.start :][: read.buffer.size] = np.ravel(values)

        def by_lane(read: Read) -> np.ndarray:
            own = varying[read.buffer.start :][: read.buffer.size]
            return np.moveaxis(own.reshape(*read.shape, LANES), -1, 0)

        addresses = [each.ctypes.data for each in (varying, shared, program.tables)]
        program.code.prepare(*addresses)
        views = ([*map(by_lane, each)] for each in (program.varying, program.results))
        self._own.memory = *views, addresses, (varying, shared)
        return self._own.memory
