"""One `Store` as the text of an LLVM function: a nest of loops around one element's arithmetic."""

import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hakesim.estimation.lanes.operations import ELEMENTWISE, NEUTRAL, cost
from hakesim.estimation.lanes.values import (
    LANES,
    Operation,
    Read,
    Store,
    Value,
    in_memory,
    literal,
    unrepeated,
)

# Sums kept side by side, so that none waits for its own last addition and they share loads.
_SIDE_BY_SIDE, _CHEAP = (4, 3, 5, 2), 8
Pointers = list[tuple[str, str]]  # for each access: where it has got to, and where its table has


def number(value: float, width: int) -> str:
    bits = f"0x{struct.pack('>d', value).hex().upper()}"
    return f"splat (double {bits})" if width > 1 else bits


def types(width: int) -> dict[str, str]:
    if width == 1:
        return {"t": "double", "b": "i1", "i": "i64", "v": "f64"}
    vectors = {key: f"<{width} x {kind}>" for key, kind in types(1).items()}
    return vectors | {"v": f"v{width}f64"}


@dataclass
class Access:
    """A `Read`'s offsets as base + Σ stride × index + table[Σ table stride × index]."""

    read: Read
    base: int
    strides: list[int]
    table: np.ndarray | None
    table_strides: list[int]

    @classmethod
    def of(cls, read: Read, axes: int) -> "Access":
        rest, strides = unrepeated(read.offsets), [0] * axes
        for axis in range(rest.ndim):
            if rest.shape[axis] > 1:
                steps = np.diff(rest, axis=axis)
                if (steps == steps.flat[0]).all():
                    rest, strides[axis] = rest.take([0], axis), int(steps.flat[0])
        if rest.size == 1:
            return cls(read, rest.item(), strides, None, [0] * axes)
        places = [
            int(np.prod(rest.shape[n + 1 :])) * (size > 1) for n, size in enumerate(rest.shape)
        ]
        return cls(read, 0, strides, rest.ravel(), places + [0] * (axes - rest.ndim))


@dataclass
class _Text:
    """Instructions. One that repeats an earlier one is left out."""

    lines: list[str] = field(default_factory=list)
    named: dict[str, str] = field(default_factory=dict)
    block: str = "entry"

    def add(self, instruction: str) -> str:
        if instruction not in self.named:
            self.named[instruction] = f"%x{len(self.lines)}"
            self.lines.append(f"{self.named[instruction]} = {instruction}")
        return self.named[instruction]

    def start(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block


class Kernel:
    """`body` takes a pointer for each of `accesses`, and then one for each of their tables."""

    def __init__(self, store: Store) -> None:
        self.width = LANES if store.target.buffer.varies else 1
        self._types, self._text, self._combine = types(self.width), _Text(), store.combine
        self.accesses: list[Access] = []
        self._sizes = list(store.value.shape)
        self._kept = len(store.target.shape)
        self._access(store.target)
        self._tree = self._resolved(store.value)
        self._merge_axes()
        self._abreast = 1
        if self._combine and self._kept and cost(store.value) <= _CHEAP:
            size = self._sizes[self._kept - 1]
            self._abreast = next((n for n in _SIDE_BY_SIDE if size % n == 0), 1)
        start = [[(f"%p{n}", f"%t{n}") for n in range(len(self.accesses))]]
        self._outer(0, start)
        pointers = [f"ptr %p{n}" for n in range(len(self.accesses))]
        pointers += [f"ptr %t{n}" for n, x in enumerate(self.accesses) if x.table is not None]
        lines = "\n".join(self._text.lines)
        self.body = f"({', '.join(pointers)}) nounwind {{\nentry:\n{lines}\nret void\n}}"

    def _access(self, read: Read) -> int:
        new = Access.of(read, len(self._sizes))
        for place, old in enumerate(self.accesses):
            if (
                (old.read.buffer, old.read.strides) == (read.buffer, read.strides)
                and (old.base, old.strides) == (new.base, new.strides)
                and old.table_strides == new.table_strides
                and np.array_equal(old.table, new.table)  # type: ignore[arg-type]
            ):
                return place
        self.accesses.append(new)
        return len(self.accesses) - 1

    def _resolved(self, value: Value) -> Any:
        """A number, the place of an access, or an operation's name with its operands."""
        if isinstance(value, Operation):
            return value.name, *map(self._resolved, value.operands)
        if (only := literal(value)) is not None:
            return only
        return self._access(value if isinstance(value, Read) else in_memory(value))

    def _merge_axes(self) -> None:
        """Drop the axes of length 1, and join those that every access runs through evenly."""
        sizes, rows = self._sizes, [x for a in self.accesses for x in (a.strides, a.table_strides)]
        for axis in reversed(range(len(sizes))):
            is_joined = axis + 1 not in (len(sizes), self._kept) and all(
                row[axis] == row[axis + 1] * sizes[axis + 1] for row in rows
            )
            if is_joined:
                sizes[axis + 1] *= sizes[axis]
            if is_joined or sizes[axis] == 1:
                self._kept -= axis < self._kept
                for row in (sizes, *rows):
                    del row[axis]

    def _open(self, axis: int) -> str:
        text, before = self._text, self._text.block
        text.lines.append(f"br label %loop{axis}")
        text.start(f"loop{axis}")
        text.lines.append(f"%i{axis} = phi i64 [0, %{before}], [%next{axis}, %end{axis}]")
        return before

    def _close(self, axis: int, step: int = 1) -> None:
        text = self._text
        text.lines.append(f"br label %end{axis}")
        text.start(f"end{axis}")
        text.lines += [
            f"%next{axis} = add nsw i64 %i{axis}, {step}",
            f"%more{axis} = icmp slt i64 %next{axis}, {self._sizes[axis]}",
            f"br i1 %more{axis}, label %loop{axis}, label %after{axis}",
        ]
        text.start(f"after{axis}")

    def _moved(self, at: Pointers, axis: int, index: str) -> Pointers:
        """Each access's pointer and table pointer, `index` places along an axis."""

        def along(pointer: str, kind: str, stride: int) -> str:
            if not stride or index == "0":
                return pointer
            distance = self._text.add(f"mul nsw i64 {index}, {stride}")
            return self._text.add(f"getelementptr inbounds {kind}, ptr {pointer}, i64 {distance}")

        moved = []
        for access, (pointer, table) in zip(self.accesses, at, strict=True):
            kind = element(access.read)
            pointer = along(pointer, kind, access.strides[axis])
            moved.append((pointer, along(table, "i32", access.table_strides[axis])))
        return moved

    def _outer(self, axis: int, copies: list[Pointers]) -> None:
        if axis == self._kept:
            if axis < len(self._sizes):
                start = [number(NEUTRAL[self._combine], self.width)] * len(copies)
                found = self._inner(axis, copies, start)
            else:
                found = [self._as("f", *self._value(self._tree, at)) for at in copies]
            for value, at in zip(found, copies, strict=True):
                self._text.lines.append(f"store {self._types['t']} {value}, ptr {self._at(0, at)}")
            return
        self._open(axis)
        abreast = self._abreast if axis == self._kept - 1 else 1
        first = self._moved(copies[0], axis, f"%i{axis}")
        self._outer(axis + 1, [self._moved(first, axis, str(n)) for n in range(abreast)])
        self._close(axis, abreast)

    def _inner(self, axis: int, copies: list[Pointers], totals: list[str]) -> list[str]:
        text, kind = self._text, self._types["t"]
        if axis == len(self._sizes):
            terms = [self._as("f", *self._value(self._tree, at)) for at in copies]
            combine = ELEMENTWISE[self._combine].llvm
            return [
                text.add(combine.format(*pair, **self._types))
                for pair in zip(totals, terms, strict=True)
            ]
        before, place = self._open(axis), len(text.lines)
        text.lines += [""] * len(copies)
        running = [f"%total{axis}.{n}" for n in range(len(copies))]
        found = self._inner(
            axis + 1, [self._moved(at, axis, f"%i{axis}") for at in copies], running
        )
        text.lines[place : place + len(copies)] = [
            f"{name} = phi {kind} [{first}, %{before}], [{last}, %end{axis}]"
            for name, first, last in zip(running, totals, found, strict=True)
        ]
        self._close(axis)
        return found

    def _at(self, place: int, at: Pointers) -> str:
        (pointer, table), access = at[place], self.accesses[place]
        if access.table is None:
            return pointer
        offset = self._text.add(f"load i32, ptr {table}")
        return self._text.add(f"getelementptr {element(access.read)}, ptr {pointer}, i32 {offset}")

    def _value(self, tree: Any, at: Pointers) -> tuple[str, str]:
        """Its register, and whether that holds floats or booleans."""
        add, kind = self._text.add, self._types["t"]
        if isinstance(tree, float):
            return number(tree, self.width), "f"
        if isinstance(tree, int):
            own = element(self.accesses[tree].read)
            loaded = add(f"load {own}, ptr {self._at(tree, at)}")
            if own != kind:
                loaded = add(f"insertelement {kind} poison, double {loaded}, i64 0")
                everywhere = f"<{LANES} x i32> zeroinitializer"
                loaded = add(f"shufflevector {kind} {loaded}, {kind} poison, {everywhere}")
            return loaded, "f"
        name, *operands = tree
        operation = ELEMENTWISE[name]
        pairs = zip(operation.takes, operands, strict=True)
        given = [self._as(wanted, *self._value(each, at)) for wanted, each in pairs]
        return add(operation.llvm.format(*given, **self._types)), operation.gives

    def _as(self, wanted: str, register: str, held: str) -> str:
        if wanted == held:
            return register
        kind, one, zero = self._types["t"], number(1, self.width), number(0, self.width)
        if wanted == "b":
            return self._text.add(f"fcmp une {kind} {register}, {zero}")
        return self._text.add(f"select {self._types['b']} {register}, {kind} {one}, {kind} {zero}")


def element(read: Read) -> str:
    return types(LANES if read.buffer.varies else 1)["t"]
