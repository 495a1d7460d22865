"""Which cells (sex × class) of each sample are compared with the model, and which are pooled."""

from dataclasses import dataclass, replace

import numpy as np

from hakesim.population.arrays import Array, namespace


def _within(amounts: Array, first: np.ndarray, last: np.ndarray) -> Array:
    """With the classes below `first` and above `last` added to those two."""
    place = np.arange(amounts.shape[-1])
    below = (amounts * (place < first)).sum(-1, keepdims=True)
    above = (amounts * (place > last)).sum(-1, keepdims=True)
    inside = (place >= first) & (place <= last)
    return amounts * inside + below * (place == first) + above * (place == last)


@dataclass(frozen=True)
class CellLayout:
    sexes: np.ndarray  # sample, sex: those that were sampled
    ends: np.ndarray  # sample, (minus group, plus group)
    unsexed: np.ndarray  # sample, class: such fish are held in the first sex's cells
    tails: np.ndarray | None = None  # (first, last), sample, sex, 1: within those groups

    def pooled(self, amounts: Array) -> Array:
        """Gather the minus and plus groups, the sexes that are not told apart, and thin tails."""
        amounts = amounts if self.sexes.all() else amounts * self.sexes[..., None]
        amounts = _within(amounts, *self.ends.T[:, :, None, None])
        is_first = (np.arange(amounts.shape[-2]) == 0)[:, None]
        together = amounts.sum(-2, keepdims=True) * is_first
        amounts = namespace(amounts).where(self.unsexed[:, None], together, amounts)
        return amounts if self.tails is None else _within(amounts, *self.tails)

    @property
    def cells(self) -> np.ndarray:
        """Which (sample, sex, class) exist."""
        return np.asarray(self.pooled(np.ones((*self.sexes.shape, self.unsexed.shape[1]))) > 0)

    @property
    def padded(self) -> np.ndarray:
        """Those that take an added constant: also the empty cells of a sex's unsexed juveniles."""
        is_unsexed = self.unsexed.all(1, keepdims=True) & self.unsexed
        return replace(self, unsexed=is_unsexed).cells

    def with_tails(
        self, counted: np.ndarray, share: np.ndarray, classes: np.ndarray
    ) -> "CellLayout":
        """Each sex's tails that hold up to `share` of a sample, and its last `classes`, are pooled.

        A sex with fish in one class or none keeps its cells. A negative share pools nothing.
        """
        if (share < 0).all() and not classes.any():
            return self
        shares, count = self.pooled(counted), counted.shape[-1]
        shares /= shares.sum((1, 2), keepdims=True)
        first, dropped = (
            (each.cumsum(-1) <= share[:, None, None]).sum(-1)
            for each in (shares, shares[..., ::-1])
        )
        first = np.minimum(first, count - 1)
        last = np.maximum(count - 1 - np.maximum(dropped, classes[:, None]), 0)
        is_spread = (shares > 0).sum(-1) > 1
        tails = (
            np.where(is_spread, np.minimum(first, last), 0),
            np.where(is_spread, last, count - 1),
        )
        return replace(self, tails=np.array(tails)[..., None])
