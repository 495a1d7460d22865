"""JAX's ways of moving elements about, as functions of a NumPy array."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from hakesim.estimation.lanes.values import Operation, Unsupported, Value, rearranged, unrepeated


def _broadcast(x: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    new = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(x, new), shape)


def _reshape(x: np.ndarray, new_sizes: Any, dimensions: Any, **_: Any) -> np.ndarray:
    return (x.transpose(dimensions) if dimensions else x).reshape(new_sizes)


def _slice(x: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


# Each takes the array and the settings of JAX's operation.
REARRANGEMENTS: dict[str, Callable[..., np.ndarray]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "slice": _slice,
    "squeeze": lambda x, dimensions: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, tuple(dimensions)),
    "tile": lambda x, reps: np.tile(x, reps),
}


def known(indices: Value) -> np.ndarray:
    if not isinstance(indices, np.ndarray):
        raise Unsupported("an index that is not known beforehand")
    return indices.astype(int)


def places(
    shape: tuple[int, ...], indices: Value, moved: tuple[int, ...], layout: Sequence[Any]
) -> tuple[np.ndarray, ...]:
    """Where, in an array of `shape`, the elements of a gather or scatter of shape `moved` lie.

    `layout` is XLA's dimension numbers, which have the same order for both.
    """
    window_axes, collapsed, indexed, batched, batched_indices = layout
    grid, starts = np.indices(moved, sparse=True), known(indices)
    batch_axes = [axis for axis in range(len(moved)) if axis not in window_axes]
    found = [np.zeros([1] * len(moved), int) for _ in shape]
    spanned = [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]
    for axis, window in zip(spanned, window_axes, strict=True):
        found[axis] = grid[window]
    for axis, of_indices in zip(batched, batched_indices, strict=True):
        found[axis] = grid[batch_axes[of_indices]]
    for column, axis in enumerate(indexed):
        found[axis] = found[axis] + np.expand_dims(starts[..., column], tuple(window_axes))
    if any(((each < 0) | (each >= size)).any() for each, size in zip(found, shape, strict=True)):
        raise Unsupported("an index beyond its array")
    return tuple(np.broadcast_to(each, moved) for each in found)


def without_zero_terms(terms: Value) -> Value:
    """Fewer terms with the same sum over the last axis, if a constant factor is mostly zero."""
    factors = terms.operands if isinstance(terms, Operation) and terms.name == "mul" else ()
    for factor in factors:
        if isinstance(factor, np.ndarray) and factor.size:
            is_zero = unrepeated(factor) == 0
            most = (~is_zero).sum(-1).max()
            if 2 * most < is_zero.shape[-1]:
                chosen = np.argsort(is_zero, kind="stable")[..., : max(most, 1)]
                return rearranged(terms, partial(np.take_along_axis, indices=chosen, axis=-1))
    return terms
