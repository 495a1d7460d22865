"""The loop's own kernels. Their arrays have the replicates last, so that the loops vectorise."""

from typing import NamedTuple

import numpy as np

from hakesim.population.rows import add_product, kernel, sum_by_label


class BiomassIndex(NamedTuple):
    """Weighted sums Σ mass × N × (1 - u t), each over one species in some regions."""

    mass: np.ndarray  # row, sex, age, replicate
    row: np.ndarray  # of each sum, as are the rest
    species: np.ndarray
    regions: np.ndarray  # sum, region
    elapsed: np.ndarray

    def __call__(self, numbers: np.ndarray, fished: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(_measure(numbers, numbers if fished is None else fished, *self))


@kernel
def _measure(
    numbers: np.ndarray,
    fished: np.ndarray,
    mass: np.ndarray,
    row: np.ndarray,
    species: np.ndarray,
    regions: np.ndarray,
    elapsed: np.ndarray,
) -> np.ndarray:
    _, sexes, areas, ages, replicates = numbers.shape
    sums, left = np.zeros((len(row), replicates)), np.empty(replicates)
    for s, g, r, a in np.ndindex(len(numbers), sexes, areas, ages):
        present, taken, time = numbers[s, g, r, a], fished[s, g, r, a], 0.0
        for i in range(len(row)):
            if species[i] == s and regions[i, r]:
                if elapsed[i] and elapsed[i] != time:
                    time = elapsed[i]
                    for n in range(replicates):
                        left[n] = present[n] * (1 - time * taken[n])
                add_product(sums[i], mass[row[i], g, a], left if elapsed[i] else present)
    return sums


@kernel
def share_out(
    amounts: np.ndarray, weights: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each label's amount shared by weight; and the replicates with an amount that has none."""
    totals, shared = sum_by_label(weights, labels, len(amounts)), np.empty_like(weights)
    untaken = np.zeros(weights.shape[1], dtype=np.bool_)
    for label, n in np.ndindex(totals.shape):
        untaken[n] |= amounts[label, n] > 0 and totals[label, n] == 0
    for i in range(len(labels)):
        amount, total = amounts[labels[i]], totals[labels[i]]
        for n in range(len(total)):
            shared[i, n] = amount[n] * (weights[i, n] / max(total[n], 1e-300))
    return shared, untaken


@kernel
def highest(values: np.ndarray) -> np.ndarray:
    """The largest over the middle axis of (species, ·, replicate)."""
    found = np.zeros((len(values), values.shape[2]))
    for s, i in np.ndindex(values.shape[:2]):
        most, each = found[s], values[s, i]
        for n in range(len(each)):
            most[n] = each[n] if each[n] > most[n] else most[n]
    return found
