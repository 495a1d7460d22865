"""Length and age compositions: prediction, likelihoods, residuals and simulation.

A *sample* is one source's fish in one year, of one species or pooled. Its cells are sex × class,
and sum to 1. Unsexed fish are held in the first sex's cells.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.estimation.likelihoods.composition_cells import CellLayout
from hakesim.estimation.likelihoods.composition_tables import (
    planned_samples,
    sample_rows,
    table_arrays,
)
from hakesim.estimation.likelihoods.observations import FLOOR, Observations, Rows
from hakesim.estimation.likelihoods.residual_statistics import RUNS_TEST, one_step_ahead, runs_test
from hakesim.io.stores.results import coordinates, variable
from hakesim.population.arrays import Array, namespace, special
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Samples, caught_at_age, caught_at_length
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.occasions import sample_keys
from hakesim.scenario.tables.samples import JUVENILE, ONLY

UNSEXED = "unsexed"
_TABLES = ("lengths", "ages")


class CompositionFit(NamedTuple):
    predicted: Array  # ..., sample, sex, class
    theta: Array  # ..., sample: the Dirichlet-multinomial's θ
    nll: Array  # ..., series


@dataclass(frozen=True)
class Compositions(Observations):
    """All the samples of one table. A series is those of one source, species and sexing."""

    kind: str  # "lengths" or "ages"
    member: np.ndarray  # sample: its series
    samples: Samples  # one for each species in each sample
    parts: np.ndarray  # sample, species: positions in `samples`, or -1
    classes: np.ndarray  # which class each of the model's lengths or ages is in
    ageing_error: Array | None  # for each of `samples`: true age, class read
    lengths: np.ndarray | None  # and the lengths that its fish were chosen from
    stated_keys: Array | None  # for each of `samples`, if there is no growth: sex, age, length
    labels: Array  # class
    layout: CellLayout
    added: Array  # sample, sex, class: the constant added to both sets of proportions
    likelihood: np.ndarray  # sample: names
    francis: np.ndarray  # series
    theta: np.ndarray  # nodes, sample
    saturates: np.ndarray  # sample: whether that is θ n, and not θ
    observed: Array  # sample, sex, class
    sample_size: Array  # sample; 0 if unknown
    weight: Array  # series

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Any]:
        kinds = (kind for kind in _TABLES if kind in scenario.tables)
        return {kind: cls(**table_arrays(kind, scenario, graph)) for kind in kinds}

    @property
    def size(self) -> str:
        return self.kind.removesuffix("s")

    @property
    def cells(self) -> np.ndarray:
        return self.layout.cells

    @property
    def unsexed(self) -> np.ndarray:
        return self.layout.unsexed

    def _padded(self, shares: Array) -> Array:
        """With any constant added, and scaled to 1 again."""
        return (shares + self.added) / (1 + self.added.sum((-2, -1), keepdims=True))

    def evaluate(self, model: Model, history: Year, rates: Rates) -> CompositionFit:
        xp = namespace(history.numbers)
        if self.stated_keys is not None:
            by_age = caught_at_age(model, history, rates, self.samples)
            by_part = (by_age[..., None] * self.stated_keys).sum(-2)
        elif self.kind == "lengths":
            by_part = caught_at_length(model, history, rates, self.samples)
        else:
            by_part = caught_at_age(model, history, rates, self.samples, self.lengths)
        classes = self.classes.astype(float)
        by_part = by_part @ (classes if self.ageing_error is None else self.ageing_error)
        amounts = self.layout.pooled(
            sum(by_part[..., part, :, :] * (part >= 0)[:, None, None] for part in self.parts.T)
        )
        total = xp.maximum(amounts.sum((-2, -1), keepdims=True), 1e-100)
        predicted = self._padded(amounts / total) + FLOOR * (self.added == 0)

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
        return CompositionFit(
            predicted, self._theta(rates), self._by_series(by_sample) * self.weight
        )

    def _theta(self, rates: Rates) -> Array:
        xp = namespace(self.sample_size)
        return rates.values[self.theta] / xp.where(
            self.saturates & (self.sample_size > 0), self.sample_size, 1.0
        )

    def _by_series(self, by_sample: Array) -> Array:
        belongs = self.member[:, None] == np.arange(len(self.components))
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
        xp, observed = namespace(predicted), self._padded(self.observed)
        log_ratio = xp.log(observed + FLOOR * (self.added == 0)) - xp.log(predicted)
        return self.sample_size * (observed * log_ratio).sum((-2, -1))

    def _dirichlet_multinomial(self, predicted: Array, rates: Rates) -> Array:
        """With α = θ n p̂, so that the effective sample size is (1 + θ n) / (1 + θ)."""
        xp, log_gamma = namespace(predicted), special(predicted).gammaln
        size = xp.where(self.sample_size > 0, self.sample_size, 1.0)
        total, observed = self._theta(rates) * size, self._padded(self.observed)
        counts, alpha = observed * size[:, None, None], predicted * total[..., None, None]
        by_cell = log_gamma(counts + alpha) - log_gamma(alpha) - log_gamma(counts + 1)
        constant = log_gamma(size + 1) + log_gamma(total) - log_gamma(size + total)
        return -constant - by_cell.sum((-2, -1))

    @property
    def is_reweighted(self) -> bool:
        return bool(self.francis.any())

    def reweighted(self, fit: CompositionFit) -> tuple[Self, float]:
        """Series weights that give the mean-size residuals unit variance (Francis 2011, TA1.8).

        A series of one sample has no variance to go by, and keeps its weight.
        """
        standard = self._mean_size_residuals(fit) * np.sqrt(self.sample_size)
        weights = np.array(self.weight)
        for series in np.flatnonzero(self.francis):
            own = standard[(self.member == series) & (self.used > 0)]
            if len(own) > 1 and own.var() > 0:
                weights[series] = 1 / own.var(ddof=1)
        return replace(self, weight=weights), float(abs(weights / self.weight - 1).max())

    def with_weights_of(self, result: xr.Dataset) -> Self:
        return replace(
            self, weight=result.composition_weight.sel(composition=[*self.components]).values
        )

    def results(self, fit: CompositionFit, settings: Settings) -> xr.Dataset:
        size, sample, series = self.size, f"{self.size}_sample", np.array(self.components)
        units, years = "cm" if size == "length" else "year", self.year + settings.model.first_year
        variables = {
            f"{size}_observed": self._by_cell(
                self._padded(self.observed), f"observed proportion at {size}"
            ),
            f"{size}_predicted": self._by_cell(fit.predicted[0], f"predicted proportion at {size}"),
            "composition_weight": variable(
                "composition", self.weight, "1", "weight in the objective"
            ),
        }
        labels = coordinates(sex_group=[*settings.model.sexes, UNSEXED], composition=series) | {
            f"{size}_class": variable(
                f"{size}_class", self.labels, units, f"lowest {size} in the class"
            ),
            f"{sample}_series": variable(sample, series[self.member], "1", "series"),
            f"{sample}_year": variable(sample, years, "year", "year"),
        }
        return xr.Dataset(variables, labels)

    def _by_cell(self, values: np.ndarray, long_name: str) -> xr.Variable:
        """Values over sample × sex group × class, with NaN where there is no such cell."""
        values, unsexed = np.where(self.cells, values, np.nan), self.unsexed[:, None]
        groups = [np.where(unsexed, np.nan, values), np.where(unsexed, values[:, :1], np.nan)]
        dims = f"{self.size}_sample sex_group {self.size}_class"
        return variable(dims, np.concatenate(groups, 1), "1", long_name)

    def residuals(
        self, fit: CompositionFit, settings: Settings, rng: np.random.Generator
    ) -> xr.Dataset:
        size, effective = self.size, self.effective_sizes(fit)
        means = self._mean_size_residuals(fit) * np.sqrt(effective)
        runs = [runs_test(means[self.member == series]) for series in range(len(self.components))]
        counts = np.ceil(np.where(self.sample_size > 0, self.sample_size, self._implied_sizes(fit)))
        ahead, predicted = np.full(self.observed.shape, np.nan), self._unpadded(fit)
        for number, cells in enumerate(self.cells):
            shares = self.observed[number][cells], predicted[number][cells]
            ahead[number][cells] = one_step_ahead(
                *shares, int(counts[number]), effective[number], rng
            )
        about = f"standardised residual of the mean {size}"
        variables = {
            f"residual_mean_{size}": variable(f"{size}_sample", means, "1", about),
            f"residual_{size}": self._by_cell(ahead, "one-step-ahead residual"),
            "residual_runs_composition": variable("composition", runs, "1", RUNS_TEST),
        }
        return xr.Dataset(variables, coordinates(composition=self.components))

    def _unpadded(self, fit: CompositionFit) -> np.ndarray:
        """The predicted shares of the fish, without any added constant."""
        shares = fit.predicted[0] * (1 + self.added.sum((1, 2), keepdims=True)) - self.added
        return np.asarray(np.maximum(shares, FLOOR))

    def _mean_size_residuals(self, fit: CompositionFit) -> np.ndarray:
        """Observed less predicted mean length or age, over the predicted sd of one fish."""
        by_class = self._unpadded(fit).sum(-2)
        mean = by_class @ self.labels
        variance = (by_class * (self.labels - mean[:, None]) ** 2).sum(-1)
        return np.asarray((self.observed.sum(-2) @ self.labels - mean) / np.sqrt(variance))

    def _implied_sizes(self, fit: CompositionFit) -> np.ndarray:
        """For each sample, the size of a multinomial as variable as its series' residuals."""
        predicted = self._unpadded(fit)
        expected = np.bincount(self.member, (predicted * (1 - predicted)).sum((1, 2)))
        found = np.bincount(self.member, ((self.observed - predicted) ** 2).sum((1, 2)))
        return np.asarray(np.clip(expected / np.maximum(found, 1e-30), 1, 1e6)[self.member])

    def effective_sizes(self, fit: CompositionFit) -> np.ndarray:
        """The size of a multinomial as variable as each sample's likelihood takes it to be."""
        size, theta = self.sample_size, np.ravel(fit.theta)
        return np.select(
            [self.likelihood == "multinomial", self.likelihood == "dirichlet_multinomial"],
            [size * self.weight[self.member], (1 + theta * size) / (1 + theta)],
            self._implied_sizes(fit),
        )

    @classmethod
    def planned_rows(cls, scenario: ScenarioInputs, wanted: Collection[str]) -> dict[str, Rows]:
        return {kind: planned_samples(kind, scenario) for kind in _TABLES if kind in wanted}

    def redrawn(
        self,
        fit: CompositionFit,
        truth: CompositionFit,
        rng: np.random.Generator,
        planned: Collection[str] = (),
    ) -> Self:
        is_dirichlet = self.likelihood == "dirichlet_multinomial"
        observed, predicted = np.zeros_like(self.observed), self._unpadded(truth)
        sizes = np.where(
            is_dirichlet | (self.kind in planned), self.sample_size, self.effective_sizes(fit)
        )
        for number, (cells, size) in enumerate(
            zip(self.cells, np.ceil(sizes).astype(int), strict=True)
        ):
            shares = predicted[number][cells] / predicted[number][cells].sum()
            if is_dirichlet[number]:
                shares = rng.dirichlet(shares * np.ravel(truth.theta)[number] * size)
            observed[number][cells] = rng.multinomial(size, shares) / size
        return replace(self, observed=observed)

    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        number, sex, place = np.nonzero(self.cells)
        samples, shares = sample_rows(self.kind, scenario).iloc[number], self.observed[self.cells]
        if not self.sample_size.all():
            amounts = {"proportion": shares.round(9)}
        elif (samples["size"] == self.sample_size[number]).all():
            amounts = {"count": (shares * self.sample_size[number]).round(9)}
        else:  # the scenario will adjust these sizes again
            amounts = {"proportion": shares.round(9), "sample_size": samples["size"]}
        names = np.array(scenario.settings.model.sexes)[sex]
        names = np.where(samples.only != "", ONLY + samples.only, names)
        labels = ["year", "source", "species", "region", "gear", *["reader"] * any(samples.reader)]
        table = samples[list(dict.fromkeys([*labels, *sample_keys(samples)]))].assign(
            sex=np.where(samples.sexed, np.where(self.unsexed[number, place], JUVENILE, names), ""),
            **{self.size: self.labels[place]} | amounts,
        )
        return {self.kind: table}
