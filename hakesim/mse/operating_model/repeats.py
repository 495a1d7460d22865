"""What follows from a replicate's parameters alone is worked out once.

Trials, the steps of a tuning, and the replicates beyond the last posterior draw all repeat them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hakesim.mse.operating_model.randomness import Draws

_MOST_KEPT = 8_000


class Repeats:
    """Replicates have the same parameters every `period`, or else never."""

    def __init__(self, period: int | None) -> None:
        self._period, self._size = period, min(period or _MOST_KEPT, _MOST_KEPT)
        self._kept: dict[tuple[str, int], tuple[np.ndarray, list[np.ndarray]]] = {}

    def once(
        self, name: str, draws: Draws, work: Callable[[np.ndarray], Sequence[np.ndarray]]
    ) -> Sequence[np.ndarray]:
        """Arrays with the replicates first. `work` gives them for some places in `draws`."""
        rows, key = np.array(draws.replicates), (name, draws.seed)
        rows = rows % self._period if self._period else rows
        if rows.max() >= self._size:
            return work(np.arange(len(rows)))
        places = np.unique(rows, return_index=True)[1]
        if key in self._kept:
            places = places[~self._kept[key][0][rows[places]]]
        if len(places):
            places = np.resize(places, max(len(places), 2))  # a lone one sums in another order
            found = work(places)
            empty = [np.empty((self._size, *x.shape[1:]), x.dtype) for x in found]
            # Threads share these. Two that fill one row give it the same values.
            is_known, arrays = self._kept.setdefault(key, (np.zeros(self._size, bool), empty))
            for whole, part in zip(arrays, found, strict=True):
                whole[rows[places]] = part
            is_known[rows[places]] = True
        return [whole[rows] for whole in self._kept[key][1]]
