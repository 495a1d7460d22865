"""Statements as the text of an LLVM module, with the memory that it needs."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from hakesim.estimation.lanes.elementary import SCIPY_DECLARATIONS, definition
from hakesim.estimation.lanes.kernels import Access, Kernel, element
from hakesim.estimation.lanes.memory import allocate, lifetimes
from hakesim.estimation.lanes.values import LANES, Buffer, Loop, Statement


class Module:
    """Its `prepare` and `run` take the addresses of the varying memory, the shared, and `tables`.

    The shared memory starts as a copy of `shared`.
    """

    def __init__(
        self, prepare: list[Statement], run: list[Statement], lasting: Collection[Buffer]
    ) -> None:
        # What `prepare` leaves for `run` must outlive every run.
        used = lifetimes(run)[0]
        kept = [*lasting, *(b for b in used if not b.varies and not b.loops)]
        kept += [b for b in lifetimes(prepare)[0] if b.constant is not None]
        self.varying_size = allocate(run, lasting, varies=True)
        self._shared_size = allocate([*prepare, *run], kept, varies=False)
        self._constants = {b: None for b in kept if b.constant is not None}
        self._placed = set(kept)
        self._tables: list[np.ndarray] = [np.zeros(1, int)]
        self._table_size = 1
        self._turns: dict[Loop, str] = {}
        self._kernels: dict[str, str] = {}
        entries = [self._entry("prepare", prepare), self._entry("run", run)]
        self.tables = np.concatenate(self._tables).astype(np.int32)
        self.shared = np.zeros(self._shared_size)
        for buffer in self._constants:
            self.shared[buffer.start :][: buffer.size] = buffer.constant
        kernels = [f"define internal void {name}{body}" for body, name in self._kernels.items()]
        text = "\n".join([*kernels, *entries])
        called = sorted(set(re.findall(r"@([\w.]+)\.(v\d+)?f64\(", text)))
        needed = [definition(name, LANES if vector else 1) for name, vector in called]
        self.text = "\n".join([SCIPY_DECLARATIONS, *needed, text])

    def _entry(self, name: str, statements: Sequence[Statement]) -> str:
        self._lines, self._block = ["entry:"], "entry"
        self._write(statements)
        lines = "\n".join(self._lines)
        header = f"define void @{name}(ptr %varying, ptr %shared, ptr %tables) nounwind"
        return f"{header} {{\n{lines}\nret void\n}}"

    def _add(self, instruction: str) -> str:
        self._lines.append(f"{(name := f'%x{len(self._lines)}')} = {instruction}")
        return name

    def _write(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, Loop):
                self._loop(statement)
                continue
            kernel = Kernel(statement)
            name = self._kernels.setdefault(kernel.body, f"@kernel{len(self._kernels)}")
            pointers = [self._pointer(access) for access in kernel.accesses]
            pointers += [self._table(x.table) for x in kernel.accesses if x.table is not None]
            self._lines.append(f"call void {name}({', '.join(f'ptr {p}' for p in pointers)})")

    def _loop(self, loop: Loop) -> None:
        own = f"loop{len(self._lines)}"
        first, step, end = (loop.turns - 1, -1, -1) if loop.reverse else (0, 1, loop.turns)
        self._lines += [
            f"br label %{own}",
            f"{own}:",
            f"%{own}.turn = phi i64 [{first}, %{self._block}], [%{own}.next, %{own}.end]",
        ]
        self._turns[loop], self._block = f"%{own}.turn", own
        self._write(loop.body)
        self._lines += [
            f"br label %{own}.end",
            f"{own}.end:",
            f"%{own}.next = add i64 %{own}.turn, {step}",
            f"%{own}.more = icmp ne i64 %{own}.next, {end}",
            f"br i1 %{own}.more, label %{own}, label %{own}.after",
            f"{own}.after:",
        ]
        self._block = f"{own}.after"

    def _pointer(self, access: Access) -> str:
        buffer, kind = access.read.buffer, element(access.read)
        if buffer.constant is not None and buffer not in self._placed:
            buffer.start, self._shared_size = self._shared_size, self._shared_size + buffer.size
            self._constants[buffer] = None
        memory = "%varying" if buffer.varies else "%shared"
        pointer = self._add(f"getelementptr {kind}, ptr {memory}, i64 {buffer.start + access.base}")
        for loop, stride in access.read.strides:
            distance = self._add(f"mul i64 {self._turns[loop]}, {stride}")
            pointer = self._add(f"getelementptr {kind}, ptr {pointer}, i64 {distance}")
        return pointer

    def _table(self, table: np.ndarray) -> str:
        self._tables.append(table)
        self._table_size += len(table)
        return self._add(f"getelementptr i32, ptr %tables, i64 {self._table_size - len(table)}")
