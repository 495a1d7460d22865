"""The mean mass or length of the fish in a sample, and their mean length at each age read."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.estimation.likelihoods.measurements.errors import MeasurementFit, Measurements
from hakesim.estimation.likelihoods.observations import sample_of
from hakesim.io.stores.results import variable
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Samples, caught_at_age, locate, mean_mass
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.ageing import ageing_matrix
from hakesim.scenario.tables.samples import with_gears

_SMALLEST = 1e-6  # a size that is drawn, in kg or cm


def _located(
    kind: str, scenario: ScenarioInputs, *words: pd.Series
) -> tuple[pd.DataFrame, Samples, np.ndarray]:
    """The rows with their series, the samples sorted by length key, and each row's sample."""
    settings, rows = scenario.settings, scenario.tables[kind].rows
    labels = zip(
        rows.source, rows.species, rows.get("catch_part", [""] * len(rows)), *words, strict=True
    )
    rows = with_gears(rows, settings, scenario.tables).assign(
        series=[" ".join(filter(None, [kind, *each])) for each in labels], errors="normal"
    )
    place, looks = pd.Series([sample_of(row, row.species) for row in rows.itertuples()]).factorize()
    samples = locate(looks, settings)
    order = np.lexsort([samples.species, samples.timing])
    return rows, samples.subset(order), order.argsort()[place]


def _length_moments(
    model: Model, history: Year, rates: Rates, samples: Samples, count: int
) -> list[Array]:
    """Σ length^n of the fish caught (..., sample, sex, age), for n from 0."""
    assert model.biology.growth
    lengths = model.biology.growth.lengths * np.ones((len(samples.year), 1))
    return [caught_at_age(model, history, rates, samples, lengths**n) for n in range(count)]


@dataclass(frozen=True)
class MeanSizes(Measurements):
    kind, what, units = "mean_sizes", "mean size", "kg or cm, as its series says"

    samples: Samples
    sample: np.ndarray  # row
    is_mass: np.ndarray
    sd: Array

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        if cls.kind not in scenario.tables:
            return {}
        sizes = scenario.tables[cls.kind].rows.reindex(columns=["mass", "length"])
        is_mass = sizes.mass.notna()
        rows, samples, sample = _located(
            cls.kind, scenario, is_mass.map({True: "mass", False: "length"})
        )
        own = [scenario.settings.sources[name].mean_sizes for name in rows.source]
        rows = rows.assign(
            observed=sizes.sum(axis=1),
            freedom=[each.degrees_of_freedom or 0.0 for each in own],
            weight=[each.weight for each in own],
        )
        found = cls(
            **cls.shared_fields(rows, scenario.settings),
            samples=samples,
            sample=sample,
            is_mass=is_mass.to_numpy(),
            sd=(rows.cv * rows.observed).to_numpy(float),
        )
        return {cls.kind: found}

    def predict(self, model: Model, history: Year, rates: Rates) -> tuple[Array, Array]:
        mean = mean_mass(model, history, rates, self.samples)[..., self.sample]
        if not self.is_mass.all():
            fish, total = (
                x.sum((-2, -1)) for x in _length_moments(model, history, rates, self.samples, 2)
            )
            length = (total / (fish + 1e-100))[..., self.sample]
            mean = namespace(mean).where(self.is_mass, mean, length)
        return mean, self.sd

    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        size = np.maximum(self.observed, _SMALLEST)
        rows = scenario.frames[self.kind].assign(
            mass_kg=np.where(self.is_mass, size, np.nan),
            length=np.where(self.is_mass, np.nan, size),
            cv=self.sd / size,
        )
        return {self.kind: rows}


@dataclass(frozen=True)
class LengthsAtAge(Measurements):
    """The error of a mean is the model's sd of one fish's length, over the root of their number."""

    kind, what, units = "length_at_age", "mean length at age", "cm"

    samples: Samples
    sample: np.ndarray  # row
    age: np.ndarray
    counted: Array  # row, sex, age: the chance that such a fish is among the row's
    fish: Array

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        if cls.kind not in scenario.tables:
            return {}
        settings, ages = scenario.settings, scenario.settings.model.ages
        rows, samples, sample = _located(cls.kind, scenario, scenario.tables[cls.kind].rows.sex)
        weights = [settings.sources[name].length_at_age_weight for name in rows.source]
        rows = rows.assign(observed=rows.length, freedom=0.0, weight=weights)
        rows["last_age"] = rows.get("last_age", rows.age).fillna(rows.age)
        readings = {
            each: ageing_matrix(settings, scenario.tables, *each)
            for each in set(zip(rows.species, rows.reader, strict=True))
        }
        counted = [
            np.outer(
                [row.sex in ("", sex) for sex in settings.model.sexes],
                readings[row.species, row.reader] @ ((ages >= row.age) & (ages <= row.last_age)),
            )
            for row in rows.itertuples()
        ]
        found = cls(
            **cls.shared_fields(rows, settings),
            samples=samples,
            sample=sample,
            age=rows.age.to_numpy(int),
            counted=np.array(counted),
            fish=rows.sample_size.to_numpy(float),
        )
        return {cls.kind: found}

    def predict(self, model: Model, history: Year, rates: Rates) -> tuple[Array, Array]:
        fish, total, squares = (
            (each[..., self.sample, :, :] * self.counted).sum((-2, -1))
            for each in _length_moments(model, history, rates, self.samples, 3)
        )
        xp, mean = namespace(fish), total / (fish + 1e-100)
        return mean, xp.sqrt(xp.maximum(squares / (fish + 1e-100) - mean**2, 1e-12) / self.fish)

    def results(self, fit: MeasurementFit, settings: Settings) -> xr.Dataset:
        row = f"{self.kind}_row"
        ages = {f"{row}_age": variable(row, self.age, "year", "first age read")}
        return super().results(fit, settings).assign_coords(ages)

    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        return {
            self.kind: scenario.frames[self.kind].assign(
                length=np.maximum(self.observed, _SMALLEST)
            )
        }
