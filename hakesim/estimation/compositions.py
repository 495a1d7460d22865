"""Length and age compositions: their predictions and likelihoods.

A *sample* is one source's fish in one year, of one species or pooled. Its cells are sex × class,
and sum to 1. Unsexed fish are held in the first sex's cells.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Samples, caught_at_age, caught_at_length

# Added to predicted proportions, so that a fish in an unexpected class has a finite cost.
FLOOR = 1e-10


class CompositionFit(NamedTuple):
    predicted: Array  # ..., sample, g, class
    nll: Array  # ..., series


@dataclass(frozen=True)
class Compositions:
    """All the samples of one table. A series is those of one source, species and sexing."""

    kind: str  # "lengths" or "ages"
    series: tuple[str, ...]
    member: np.ndarray  # sample: its series
    year: np.ndarray  # sample
    samples: Samples  # one for each species in each sample
    parts: np.ndarray  # sample, s: positions in `samples`, or -1
    classes: np.ndarray  # which class each of the model's lengths or ages is in
    labels: Array  # class
    ends: np.ndarray  # sample, (minus group, plus group)
    unsexed: np.ndarray  # sample, class
    likelihood: np.ndarray  # sample: names
    francis: np.ndarray  # series
    theta: np.ndarray  # nodes, sample
    observed: Array  # sample, g, class
    sample_size: Array  # sample; 0 if unknown
    weight: Array  # series
    used: Array  # sample: 1, or 0 where a diagnostic holds it out

    @property
    def cells(self) -> np.ndarray:
        """Which cells (sample, g, class) exist."""
        return np.asarray(self.pooled(np.ones(self.observed.shape)) > 0)

    def pooled(self, amounts: Array) -> Array:
        """Gather the minus and plus groups, and the sexes where they are not told apart."""
        xp = namespace(amounts)
        place = np.arange(self.unsexed.shape[1])
        minus, plus = self.ends.T[:, :, None, None]
        below = (amounts * (place < minus)).sum(-1, keepdims=True)
        above = (amounts * (place > plus)).sum(-1, keepdims=True)
        inside = (place >= minus) & (place <= plus)
        amounts = amounts * inside + below * (place == minus) + above * (place == plus)
        is_first = (np.arange(amounts.shape[-2]) == 0)[:, None]
        return xp.where(self.unsexed[:, None], amounts.sum(-2, keepdims=True) * is_first, amounts)

    def evaluate(self, model: Model, history: Year, rates: Rates) -> CompositionFit:
        xp = namespace(history.numbers)
        caught = caught_at_length if self.kind == "lengths" else caught_at_age
        by_part = caught(model, history, rates, self.samples) @ self.classes.astype(float)
        amounts = self.pooled(
            sum(by_part[..., part, :, :] * (part >= 0)[:, None, None] for part in self.parts.T)
        )
        total = xp.maximum(amounts.sum((-2, -1), keepdims=True), 1e-100)
        predicted = amounts / total + FLOOR

        forms = {
            "sqrt": self._sqrt,
            "punt_kennedy": self._punt_kennedy,
            "multinomial": self._multinomial,
            "dirichlet_multinomial": self._dirichlet_multinomial,
        }
        by_sample = sum(
            forms[name](predicted, rates) * (self.likelihood == name)
            for name in sorted(set(self.likelihood))
        )
        return CompositionFit(predicted, self._by_series(by_sample) * self.weight)

    def _by_series(self, by_sample: Array) -> Array:
        belongs = self.member[:, None] == np.arange(len(self.series))
        return (by_sample * self.used) @ belongs.astype(float)

    def _concentrated(self, squares: Array, counted: Array) -> Array:
        """Σ ln σ + ε² / 2σ² by sample, with σ in closed form for each series and sex."""
        xp = namespace(squares, counted)

        def by_group(cells: Array) -> Array:
            """Sums (..., group, sample) over each sex's cells, and then the unsexed ones."""
            sexed = (cells * ~self.unsexed[:, None]).sum(-1)
            unsexed = (cells[..., :1, :] * self.unsexed[:, None]).sum(-1)
            return xp.swapaxes(xp.concatenate([sexed, unsexed], axis=-1), -1, -2)

        total, count = by_group(squares * counted), by_group(counted * 1.0)
        variance = self._by_series(total) / xp.maximum(self._by_series(count), 1) + FLOOR
        variance = variance[..., self.member]
        return (count * xp.log(variance) + total / variance).sum(-2) / 2

    def _sqrt(self, predicted: Array, rates: Rates) -> Array:
        xp = namespace(predicted)
        squares = (xp.sqrt(self.observed + FLOOR) - xp.sqrt(predicted)) ** 2
        return self._concentrated(squares, self.cells)

    def _punt_kennedy(self, predicted: Array, rates: Rates) -> Array:
        """Cells with no fish have no weight in this form, and are left out."""
        xp = namespace(predicted)
        seen = self.observed > 0
        log_observed = xp.log(xp.where(seen, self.observed, 1.0))
        squares = self.observed * (log_observed - xp.log(predicted)) ** 2
        return self._concentrated(squares, seen) - log_observed.sum((-2, -1)) / 2

    def _multinomial(self, predicted: Array, rates: Rates) -> Array:
        """Half the deviance, which is zero for a perfect fit."""
        xp = namespace(predicted)
        log_ratio = xp.log(self.observed + FLOOR) - xp.log(predicted)
        return self.sample_size * (self.observed * log_ratio).sum((-2, -1))

    def _dirichlet_multinomial(self, predicted: Array, rates: Rates) -> Array:
        """With α = θ n p̂, so that the effective sample size is (1 + θ n) / (1 + θ)."""
        xp, log_gamma = namespace(predicted), special(predicted).gammaln
        size = xp.where(self.sample_size > 0, self.sample_size, 1.0)
        total = rates.values[self.theta] * size
        counts, alpha = self.observed * size[:, None, None], predicted * total[..., None, None]
        by_cell = log_gamma(counts + alpha) - log_gamma(alpha) - log_gamma(counts + 1)
        constant = log_gamma(size + 1) + log_gamma(total) - log_gamma(size + total)
        return -constant - by_cell.sum((-2, -1))


def mean_size_residuals(data: Compositions, predicted: np.ndarray) -> np.ndarray:
    """Observed less predicted mean length or age, over the predicted sd of one fish."""
    by_class = predicted.sum(-2)
    mean = by_class @ data.labels
    variance = (by_class * (data.labels - mean[:, None]) ** 2).sum(-1)
    return np.asarray((data.observed.sum(-2) @ data.labels - mean) / np.sqrt(variance))


def francis_weights(data: Compositions, predicted: np.ndarray) -> np.ndarray:
    """Series weights that give the mean-size residuals unit variance (Francis 2011, TA1.8).

    A series of one sample has no variance to go by, and keeps its weight.
    """
    standard = mean_size_residuals(data, predicted) * np.sqrt(data.sample_size)
    weights = np.array(data.weight)
    for series in np.flatnonzero(data.francis):
        own = standard[(data.member == series) & (data.used > 0)]
        if len(own) > 1 and own.var() > 0:
            weights[series] = 1 / own.var(ddof=1)
    return weights
