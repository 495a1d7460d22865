"""The Hessian by the random effects: its factors, and the parts of its inverse that are needed.

A haul's own effects are eliminated first, then each survey's, which leaves the shared ones. The
work thus grows in step with the hauls and the surveys.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack, solve_triangular

from hakesim.surveys.geopop.depth.laplace.effects import Effects

_AT_ONCE = 256  # hauls
Blocks = tuple[np.ndarray, np.ndarray, np.ndarray]  # shared × shared, own × shared, own × own


def batches(count: int, size: int = _AT_ONCE) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


class HaulWeights:
    """The curvature by each haul's predictors (haul, class), its own effects integrated out."""

    def __init__(self, by_class: np.ndarray, sizes: np.ndarray) -> None:
        self.by_class, self.sizes = by_class, sizes
        self._across = sizes.T * by_class[:, None]
        inner = self._across @ sizes + np.eye(sizes.shape[1])
        self.log_determinant = float(np.linalg.slogdet(inner)[1].sum())
        self.inverse = np.linalg.inv(inner)
        self.gain = self.inverse @ self._across  # how far the effects undo a change

    def times(self, changes: np.ndarray) -> np.ndarray:
        undone = np.einsum("hkl,hl->hk", self.gain, changes) @ self.sizes.T
        return np.asarray(self.by_class * (changes - undone))

    def kept(self, hauls: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The change of the predictors (haul, class, score) by each score."""
        return np.asarray(sizes - self.sizes @ (self.gain[hauls] @ sizes))

    def of_scores(self, hauls: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The curvature (haul, score, score)."""
        return np.asarray(sizes.T @ (self.by_class[hauls, :, None] * self.kept(hauls, sizes)))


def _pairs(effects: Effects) -> Iterator[tuple[int, int]]:
    """Each pair of terms once, the later one first."""
    return ((b, a) for a, b in combinations_with_replacement(range(len(effects.columns)), 2))


def _block(effects: Effects, blocks: Blocks, survey: int, a: int, b: int) -> np.ndarray:
    within, shared = effects.within[survey], effects.model.shared_terms
    return blocks[(a >= shared) + (b >= shared)][within[a], within[b]]


def _summed(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over hauls of first[m] second[n] weights[j, k], as (m j, n k)."""
    if first.shape[1] < second.shape[1]:
        return _summed(second, first, weights.transpose(0, 2, 1)).T
    hauls, rows = len(first), first.shape[1] * weights.shape[1]
    if second.shape[1] < weights[0].size and first.shape[1] < weights[0].size:
        both = (first[:, :, None] * second[:, None]).reshape(hauls, -1)
        found = (both.T @ weights.reshape(hauls, -1)).reshape(
            first.shape[1], second.shape[1], *weights.shape[1:]
        )
        return found.transpose(0, 2, 1, 3).reshape(rows, -1)
    spread = np.einsum("hjk,hn->hjkn", weights, second).reshape(hauls, -1)
    found = (first.T @ spread).reshape(rows, weights.shape[2], -1)
    return found.transpose(0, 2, 1).reshape(rows, -1)


def _inverse(root: np.ndarray) -> np.ndarray:
    lower = lapack.dpotri(root, lower=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)


class Factors:
    """The Cholesky factors of the Hessian by the shared effects and those of the surveys."""

    def __init__(self, effects: Effects, weights: HaulWeights) -> None:
        self.effects, self._surveys = effects, list[tuple[np.ndarray, np.ndarray]]()
        shared, columns = np.eye(effects.shared.stop), effects.columns
        for survey, (rows, own) in enumerate(zip(effects.rows, effects.own, strict=True)):
            size = own.stop - own.start
            blocks = shared, np.zeros((size, len(shared))), np.eye(size)
            for some in batches(len(rows)):
                places = [each[some] for each in effects.model.places[survey]]
                by_score = weights.of_scores(rows[some], effects.sizes)
                for a, b in _pairs(effects):
                    block = _block(effects, blocks, survey, a, b)
                    block += _summed(places[a], places[b], by_score[:, columns[a], columns[b]])
            root = cholesky(blocks[2], lower=True, check_finite=False)
            # Transposed, these arrays are in the order that BLAS overwrites.
            across = blas.dtrsm(1, root, blocks[1].T, side=1, lower=1, trans_a=1, overwrite_b=1)
            shared = blas.dsyrk(-1, across, 1, shared.T, overwrite_c=1).T
            self._surveys.append((root, across.T))
        self._root = cholesky(shared, lower=True, check_finite=False)
        roots = self._root, *(root for root, _ in self._surveys)
        self.log_determinant = 2 * sum(float(np.log(np.diag(root)).sum()) for root in roots)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        found, shared = vector.copy(), self.effects.shared
        for own, (root, across) in zip(self.effects.own, self._surveys, strict=True):
            found[own] = solve_triangular(root, vector[own], lower=True, check_finite=False)
            found[shared] -= across.T @ found[own]
        found[shared] = cho_solve((self._root, True), found[shared], check_finite=False)
        for own, (root, across) in zip(self.effects.own, self._surveys, strict=True):
            rest = found[own] - across @ found[shared]
            found[own] = solve_triangular(root, rest, lower=True, trans=1, check_finite=False)
        return found

    @cached_property
    def _shared_covariance(self) -> np.ndarray:
        return _inverse(self._root)

    def covariance(self, survey: int) -> "Covariance":
        root, across = self._surveys[survey]
        regression = blas.dtrsm(-1, root, across.T, side=1, lower=1).T
        between = regression @ self._shared_covariance
        blocks = self._shared_covariance, between, _inverse(root) + between @ regression.T
        return Covariance(self.effects, blocks, survey)


class Covariance:
    """The covariance of the effects that one survey's hauls depend on."""

    def __init__(self, effects: Effects, blocks: Blocks, survey: int) -> None:
        self._columns, self._count = effects.columns, effects.sizes.shape[1]
        knots = [each.shape[1] for each in effects.model.places[survey]]
        self._parts = {}  # each as (knot, knot, score, score)
        for a, b in _pairs(effects):
            block = _block(effects, blocks, survey, a, b)
            part = block.reshape(knots[a], len(block) // knots[a], knots[b], -1)
            if knots[a] < knots[b]:
                a, b, part = b, a, part.transpose(2, 3, 0, 1)
            self._parts[a, b] = np.ascontiguousarray(part.transpose(0, 2, 1, 3))

    def of_scores(
        self, places: list[np.ndarray], weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The scores' covariance V (place, score, score) at these bases.

        With `weights` W of that shape, also the gradient of ½ tr(W V) by each basis.
        """
        count, columns = len(places[0]), self._columns
        found = np.empty((count, self._count, self._count))
        gradients = [np.zeros_like(each) for each in places]
        for (a, b), part in self._parts.items():
            flat = part.reshape(len(part), -1)
            half = (places[a] @ flat).reshape(count, part.shape[1], -1)
            whole = (places[b][:, None] @ half).reshape(count, *part.shape[2:])
            found[:, columns[a], columns[b]] = whole
            found[:, columns[b], columns[a]] = whole.transpose(0, 2, 1)
            if weights is not None:
                own = weights[:, columns[a], columns[b]].reshape(count, -1)
                gradients[b] += (half @ own[..., None])[..., 0]
                if a != b:
                    gradients[a] += (
                        np.einsum("hn,hj->hnj", places[b], own).reshape(count, -1) @ flat.T
                    )
        return found, gradients
