"""Arrays that are not worked out until they must be, and the statements that work them out.

An array is a NumPy constant, a `Read` from memory, or an `Operation` on each element of others.
Reshaping or indexing one only changes where it reads. Booleans and integers are held as floats.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

LANES = 8


class Unsupported(Exception):
    """The function uses something that has no version over lanes."""


@dataclass(eq=False)
class Buffer:
    size: int
    varies: bool  # between lanes. Otherwise it holds one number for them all
    loops: tuple["Loop", ...] = ()  # those in each turn of which it is made afresh
    constant: np.ndarray | None = None
    start: int = 0  # its place in memory, in elements


@dataclass(eq=False)
class Loop:
    turns: int
    reverse: bool
    body: list["Statement"] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Read:
    buffer: Buffer
    offsets: np.ndarray  # of each element
    strides: tuple[tuple[Loop, int], ...] = ()  # how far they move in each turn of a loop

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offsets.shape


@dataclass(frozen=True, eq=False)
class Operation:
    name: str
    operands: tuple["Value", ...]  # all of one shape

    @property
    def shape(self) -> tuple[int, ...]:
        return self.operands[0].shape


@dataclass(frozen=True, eq=False)
class Store:
    """Element by element, in order. Axes that only `value` has come last, and are combined."""

    target: Read
    value: "Value"
    combine: str = ""


Value = np.ndarray | Read | Operation
Statement = Store | Loop


def empty(shape: tuple[int, ...], varies: bool, loops: tuple[Loop, ...] = ()) -> Read:
    size = int(np.prod(shape))
    return Read(Buffer(size, varies, loops), np.arange(size).reshape(shape))


def reads(value: Value) -> Iterator[Read]:
    if isinstance(value, Read):
        yield value
    elif isinstance(value, Operation):
        for operand in value.operands:
            yield from reads(operand)


def varies(value: Value) -> bool:
    return any(read.buffer.varies for read in reads(value))


def rearranged(value: Value, change: Callable[[np.ndarray], np.ndarray]) -> Value:
    """`change` may move, drop or repeat elements."""
    if isinstance(value, Operation):
        return Operation(value.name, tuple(rearranged(each, change) for each in value.operands))
    if isinstance(value, Read):
        return replace(value, offsets=np.asarray(change(value.offsets)))
    return np.asarray(change(value))


def unrepeated(array: np.ndarray) -> np.ndarray:
    """With length 1 along each axis over which it was broadcast."""
    return array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]


def literal(value: Value) -> float | None:
    """The one number that a constant holds throughout, if it does."""
    if not isinstance(value, np.ndarray):
        return None
    distinct = unrepeated(value)
    if not distinct.size:
        return 0.0
    return float(distinct.flat[0]) if (distinct == distinct.flat[0]).all() else None


def in_memory(constant: np.ndarray) -> Read:
    distinct = unrepeated(constant)
    buffer = Buffer(distinct.size, False, constant=distinct.astype(float).ravel())
    offsets = np.arange(distinct.size).reshape(distinct.shape)
    return Read(buffer, np.broadcast_to(offsets, constant.shape))
