"""The linear map from the random effects to each haul's predictor η.

Each term is a matrix of standard normal effects, between a basis over places and one over sizes.
The first terms are shared by all surveys. Each survey has its own effects for the others.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hakesim.surveys.geopop.depth.model import Model


def spans(sizes: Sequence[int], start: int = 0) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(np.cumsum([start, *sizes]).tolist())]


class Effects:
    """A haul's *scores* are its places' bases times the effects: one for each column of `sizes`."""

    def __init__(self, model: Model) -> None:
        self.model, self.rows, shared = model, model.design.rows, model.shared_terms
        self.sizes = np.hstack(model.sizes)
        self.columns = spans([each.shape[1] for each in model.sizes])
        counts = [
            [p.shape[1] * s.shape[1] for p, s in zip(places, model.sizes, strict=True)]
            for places in model.places
        ]
        self.shared = slice(0, sum(counts[0][:shared]))
        self.own = spans([sum(each[shared:]) for each in counts], self.shared.stop)
        # By survey and term: where its effects are among all, and within the shared or own ones.
        self.terms = [
            spans(each[:shared]) + spans(each[shared:], own.start)
            for each, own in zip(counts, self.own, strict=True)
        ]
        self.within = [spans(each[:shared]) + spans(each[shared:]) for each in counts]
        self.count = self.own[-1].stop

    def matrices(self, effects: np.ndarray, survey: int) -> list[np.ndarray]:
        """Each term's effects (knot, column), as views."""
        pairs = zip(self.terms[survey], self.model.sizes, strict=True)
        return [effects[term].reshape(-1, sizes.shape[1]) for term, sizes in pairs]

    def scores_at(self, places: list[np.ndarray], effects: np.ndarray, survey: int) -> np.ndarray:
        pairs = zip(places, self.matrices(effects, survey), strict=True)
        return np.hstack([basis @ matrix for basis, matrix in pairs])

    def scores(self, effects: np.ndarray) -> np.ndarray:
        found = np.empty((len(self.model.design.catch), self.sizes.shape[1]))
        for survey, rows in enumerate(self.rows):
            found[rows] = self.scores_at(self.model.places[survey], effects, survey)
        return found

    def at_hauls(self, effects: np.ndarray) -> np.ndarray:
        return np.asarray(self.scores(effects) @ self.sizes.T)

    def add_back(
        self, total: np.ndarray, places: list[np.ndarray], weights: np.ndarray, survey: int
    ) -> None:
        """Add to `total` the gradient by the effects of a weighted sum (place, class)."""
        by_score = weights @ self.sizes
        each = zip(self.matrices(total, survey), places, self.columns, strict=True)
        for matrix, basis, columns in each:
            matrix += basis.T @ by_score[:, columns]

    def pull_back(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `at_hauls`."""
        total = np.zeros(self.count)
        for survey, rows in enumerate(self.rows):
            self.add_back(total, self.model.places[survey], weights[rows], survey)
        return total
