"""The determinant and selected inverse of a matrix of large blocks on a sparse graph.

The matrix has a block for each cell, and a few border nodes that are eliminated last. Linked cells
start out coupled by a multiple of the identity, which stays a number until fill makes it dense.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.linalg import blas, lapack

Block = np.ndarray | float
Blocks = dict[tuple[int, int], np.ndarray]


@dataclass(frozen=True)
class Plan:
    """The order of elimination, and each cell's neighbours at its turn."""

    order: list[int]
    neighbours: dict[int, list[int]]
    flops: float
    stored: float  # numbers held at once


def plan_elimination(links: np.ndarray, borders: list[set[int]], sizes: Sequence[int]) -> Plan:
    """Order the cells by least fill and dense work. `borders` are each cell's border nodes."""
    cells = len(borders)
    graph: list[set[int]] = [set() for _ in range(cells)]
    for first, second in links.tolist():
        graph[first].add(second)
        graph[second].add(first)
    dense = [set(each) for each in borders]

    def fill(cell: int) -> tuple[int, int]:
        new = sum(b not in graph[a] for a, b in combinations(graph[cell], 2))
        return new + 2 * len(dense[cell]), len(graph[cell])

    waiting, order, neighbours = {cell: fill(cell) for cell in range(cells)}, [], {}
    flops = stored = widest = 0.0
    while waiting:
        order.append(cell := min(waiting, key=waiting.__getitem__))
        del waiting[cell]
        near = neighbours[cell] = sorted(graph[cell] | dense[cell])
        own, filled, front = (sum(sizes[n] for n in ns) for ns in ([cell], dense[cell], near))
        flops += own * (own**2 + 3 * own * filled + filled**2 + 2 * (own + filled) * (own + front))
        stored, widest = stored + own * (own + filled), max(widest, own + front)
        for other in graph[cell]:
            graph[other] = (graph[other] | graph[cell]) - {cell, other}
            dense[other] = (dense[other] | set(near)) - {cell, other}
        for other in graph[cell].union(*(graph[n] for n in graph[cell])):
            waiting[other] = fill(other)
    return Plan(_depth_first(order, neighbours), neighbours, flops, stored + 2 * widest**2)


def _depth_first(order: list[int], neighbours: dict[int, list[int]]) -> list[int]:
    """An equivalent order that finishes each branch before the next, so blocks are short-lived."""
    turn = {cell: place for place, cell in enumerate(order)}
    children: dict[int, list[int]] = {cell: [] for cell in (*order, -1)}
    for cell in order:
        later = [other for other in neighbours[cell] if other in turn]
        children[min(later, key=turn.__getitem__, default=-1)].append(cell)
    visited, waiting = [], children[-1]
    while waiting:
        visited.append(waiting.pop())
        waiting += children[visited[-1]]
    return visited[::-1]


def add_product(total: np.ndarray | None, sign: float, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """total + sign a b, in place if there is a total. NumPy's BLAS would compete with LAPACK's."""
    (a, flip_a), (b, flip_b) = ((m, 0) if m.flags.f_contiguous else (m.T, 1) for m in (a, b))
    kept = 0.0 if total is None else 1.0
    return np.asarray(blas.dgemm(sign, a, b, kept, total, flip_a, flip_b, overwrite_c=True))


def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and log determinant of a positive definite matrix, which is overwritten."""
    factor, failed = lapack.dpotrf(matrix, overwrite_a=True)
    if failed:
        raise FloatingPointError("the curvature is not positive definite")
    log_determinant = 2 * np.log(np.diag(factor)).sum()
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = np.add(upper, upper.T, order="F")
    np.fill_diagonal(inverse, np.diag(upper))
    return inverse, float(log_determinant)


class Elimination:
    """Eliminates the cells. `border` is then what they add to the border nodes' blocks.

    `own_blocks(cell)` gives the cell's row of dense blocks by node, and `coupling` is the number
    between linked cells.
    """

    def __init__(
        self,
        plan: Plan,
        links: np.ndarray,
        coupling: float,
        own_blocks: Callable[[int], dict[int, np.ndarray]],
    ) -> None:
        self._plan, self.log_determinant = plan, 0.0
        self._turn = {cell: place for place, cell in enumerate(plan.order)}
        self._rows: dict[int, tuple[np.ndarray, dict[int, Block]]] = {}
        linked = {self._pair(*link) for link in links.tolist()}
        blocks: Blocks = {}
        for cell in plan.order:
            row: dict[int, Block] = {}
            own = own_blocks(cell)
            for node in (cell, *plan.neighbours[cell]):
                block = blocks.pop((cell, node), None)
                if node in own:
                    block = own[node] if block is None else np.add(block, own[node], out=block)
                if block is not None and (cell, node) in linked:
                    np.fill_diagonal(block, np.diag(block) + coupling)
                row[node] = coupling if block is None else block
            self._eliminate(cell, row, blocks)
        self.border = blocks

    def _pair(self, *nodes: int) -> tuple[int, int]:
        first, second = sorted(nodes, key=lambda node: self._turn.get(node, node))
        return first, second

    def _eliminate(self, cell: int, row: dict[int, Block], blocks: Blocks) -> None:
        inverse, log_determinant = invert(np.asarray(row.pop(cell)))
        self.log_determinant += log_determinant
        solved = {
            node: block if isinstance(block, float) else add_product(None, 1, inverse, block)
            for node, block in row.items()
        }
        for pair in combinations_with_replacement(row, 2):
            first, second = key = self._pair(*pair)
            left, right = row[first], solved[second]
            if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
                blocks[key] = add_product(blocks.get(key), -1, left.T, right)
                continue
            if isinstance(left, float):
                change = -left * (right * inverse if isinstance(right, float) else right)
            else:
                change = np.asfortranarray(-right * np.transpose(solved[first]))
            blocks[key] = np.add(change, blocks.get(key, 0.0), out=change)
        self._rows[cell] = inverse, solved

    def selected_inverse(self, border: Blocks) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        """Each cell's row of the inverse, given the border's part. This uses the factor up."""
        known = dict(border)
        last_use = {node: cell for cell in self._plan.order[::-1] for node in self._rows[cell][1]}

        def between(first: int, second: int) -> np.ndarray:
            return known[first, second] if (first, second) in known else known[second, first].T

        for cell in self._plan.order[::-1]:
            inverse, solved = self._rows.pop(cell)
            for node in (*solved, cell):
                block = inverse.copy("F") if node == cell else None
                plain = [b * between(n, node) for n, b in solved.items() if isinstance(b, float)]
                if plain:
                    block = add_product(block, -1, inverse, sum(plain[1:], plain[0]))
                for other, factor in solved.items():
                    if isinstance(factor, np.ndarray):
                        block = add_product(block, -1, factor, between(other, node))
                known[cell, node] = np.asarray(block)
            yield cell, {node: known[cell, node] for node in (cell, *solved)}
            for key in [key for key in known if last_use.get(key[0], key[0]) == cell]:
                if key[0] in self._turn:
                    del known[key]
