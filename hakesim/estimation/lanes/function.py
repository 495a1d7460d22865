"""A compiled function, called with NumPy arrays."""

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
    """`function(shared, point)`, compiled for a list of arrays and an array of these shapes.

    Only `point` differs between lanes.
    """

    def __init__(self, function: Callable[..., Any], shared: Sequence[Any], point: Any) -> None:
        *given, last = (jax.ShapeDtypeStruct(shape, float) for shape in (*shared, point))
        traced, returned = jax.make_jaxpr(function, return_shape=True)(given, last)
        self.shared, self.point = [empty(shape, False) for shape in shared], empty(point, True)
        lowering, constants = Lowering(), map(np.asarray, traced.consts)
        found = lowering.evaluate(_pruned(traced), [*constants, *self.shared, self.point])
        self.results = [empty(value.shape, True) for value in found]
        for target, value in zip(self.results, found, strict=True):
            lowering.store(target, value)
        self.tree: Any = jax.tree.structure(returned)
        lasting = [each.buffer for each in (*self.shared, self.point, *self.results)]
        module = Module(lowering.prepare, lowering.run, lasting)
        self.varying_size, self.tables = module.varying_size, module.tables
        self.constants = module.shared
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

    A point's results do not depend on the others, and calls in several threads run side by side.
    """

    def __init__(self, program: Program, shared: Sequence[np.ndarray]) -> None:
        self._program, self._shared = program, shared
        self._idle: list[_Memory] = []

    def __call__(self, points: np.ndarray, *more_shared: np.ndarray) -> Any:
        """`more_shared` are the shared arrays after those that it was made with."""
        program, count = self._program, len(points)
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = _Memory(program)
        memory.prepare(self._shared, more_shared)
        found = [np.empty((count, *each.shape)) for each in program.results]
        for first in range(0, count, LANES):
            used = min(LANES, count - first)
            memory.points[:used], memory.points[used:] = points[first : first + used], points[first]
            program.code.run(*memory.addresses)
            for whole, lanes in zip(found, memory.results, strict=True):
                whole[first : first + used] = lanes[:used]
        self._idle.append(memory)
        return program.tree.unflatten(found)


class _Memory:
    def __init__(self, program: Program) -> None:
        raw = np.empty((program.varying_size + 1) * LANES)
        self._varying = raw[-raw.ctypes.data % _ALIGNMENT // 8 :][: program.varying_size * LANES]
        self._program, self._shared = program, program.constants.copy()
        self._prepared: list[bytes] | None = None
        self.points, *self.results = map(self._by_lane, (program.point, *program.results))
        self.addresses = [x.ctypes.data for x in (self._varying, self._shared, program.tables)]

    def _by_lane(self, read: Read) -> np.ndarray:
        own = self._varying[read.buffer.start * LANES :][: read.buffer.size * LANES]
        return np.moveaxis(own.reshape(*read.shape, LANES), -1, 0)

    def prepare(self, lasting: Sequence[np.ndarray], changing: Sequence[np.ndarray]) -> None:
        """Work out what the lanes share, unless it is as it was."""
        if self._prepared != (given := [each.tobytes() for each in changing]):
            for read, values in zip(self._program.shared, [*lasting, *changing], strict=True):
                self._shared[read.buffer.start :][: read.buffer.size] = np.ravel(values)
            self._program.code.prepare(*self.addresses)
            self._prepared = given
