"""Age-length keys: the ages read in each length class, given the reader's errors."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.estimation.likelihoods.observations import (
    FLOOR,
    Observations,
    Rows,
    sample_of,
    sampled_years,
)
from hakesim.io.stores.results import variable
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Samples, locate, selected_by_age
from hakesim.scenario.classes import classes_for
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.simulation import Ageing
from hakesim.scenario.tables.ageing import ageing_matrix, normal_readings
from hakesim.scenario.tables.occasions import SAMPLE

KIND = "age_length_keys"
_GROUP = ["species", "reader", "source", "year", "region", "sex", "gear", "length"]


class KeyFit(NamedTuple):
    predicted: Array  # ..., group, age read: shares
    nll: Array  # ..., species


@dataclass(frozen=True)
class AgeLengthKeys(Observations):
    """A *group* is the fish of one length class in one key, sorted by ageing-error matrix."""

    samples: Samples
    sample: np.ndarray  # group: position in `samples`
    length_class: np.ndarray  # group
    sexes: np.ndarray  # group, sex
    classes: np.ndarray  # which class each of the model's lengths is in
    ageing_error: Array  # matrix, true age, age read
    ends: tuple[int, ...]  # where each matrix's groups start and end
    observed: Array  # group, age read: counts
    weight: Array

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        settings = scenario.settings
        if KIND not in scenario.tables or not settings.age_length_keys:
            return {}
        classes, (groups, observed) = classes_for(KIND, settings), key_groups(scenario)
        sample = groups.groupby(SAMPLE, sort=False).ngroup().to_numpy()
        looks = groups.drop_duplicates(SAMPLE)
        readers = groups[["species", "reader"]].drop_duplicates()
        samples = locate([sample_of(row, row.species) for row in looks.itertuples()], settings)
        keys = cls(
            components=tuple(f"{KIND} {name}" for name in settings.species),
            year=samples.year[sample],
            samples=samples,
            sample=sample,
            length_class=classes.of(groups.length),
            sexes=np.array(
                [[sex in ("", name) for name in settings.model.sexes] for sex in groups.sex]
            ),
            classes=classes.members,
            ageing_error=np.array(
                [
                    _matrix(scenario, s, reader, observed.shape[1])
                    for s, reader in readers.to_numpy()
                ]
            ),
            ends=(*readers.index.tolist(), len(groups)),
            observed=observed,
            weight=np.array(float(settings.age_length_keys.weight)),
            used=np.ones(len(groups)),
        )
        return {KIND: keys}

    def evaluate(self, model: Model, history: Year, rates: Rates) -> KeyFit:
        """-w Σ (A ln Â - A ln A), for each species."""
        xp, classes = namespace(history.numbers), self.classes.astype(float)
        timing, species = self.samples.timing[self.sample], self.samples.species[self.sample]
        key = xp.moveaxis(rates.biology.length_key @ classes, -1, -3)
        caught = selected_by_age(model, history, rates, self.samples)[..., self.sample, :, :]
        caught = caught * key[..., timing, species, self.length_class, :, :]
        share = self.sexes
        if (self.sexes.sum(-1) > 1).any():  # only between sexes does selectivity not cancel
            selectivity = xp.swapaxes(rates.selectivity.at_length @ classes, -1, -2)
            row = self.samples.rows(model)[self.sample]
            selected = selectivity[..., species, row, self.length_class, :] + 1e-30
            share = xp.where(self.sexes.all(-1, keepdims=True), selected, self.sexes)
            share = share / share.sum(-1, keepdims=True)
        true_ages = (caught * share[..., None]).sum(-2) + 1e-30
        spans = zip(self.ageing_error, self.ends, self.ends[1:], strict=False)
        read = xp.concatenate([true_ages[..., a:b, :] @ error for error, a, b in spans], axis=-2)
        predicted = read / read.sum(-1, keepdims=True) + FLOOR

        observed = self.observed / self.observed.sum(-1, keepdims=True) + FLOOR
        deviance = (self.observed * (xp.log(observed) - xp.log(predicted))).sum(-1)
        belongs = species[:, None] == np.arange(history.numbers.shape[-4])
        return KeyFit(predicted, self.weight * (deviance * self.used) @ belongs.astype(float))

    def results(self, fit: KeyFit, settings: Settings) -> xr.Dataset:
        """The mean age read at each length, over all the keys of a species."""
        fish, ages = self.observed.sum(-1), settings.model.ages[: self.observed.shape[1]]
        totals = np.zeros((3, len(settings.species), self.classes.shape[1]))
        sums = fish, self.observed @ ages, fish * (fit.predicted[0] @ ages)
        for total, each in zip(totals, sums, strict=True):
            np.add.at(total, (self.samples.species[self.sample], self.length_class), each)
        observed, predicted = totals[1:] / np.where(totals[0], totals[0], np.nan)
        lengths = classes_for(KIND, settings).grid[self.classes.argmax(0)]
        dims = "species key_class"
        return xr.Dataset(
            {
                "mean_age_observed": variable(dims, observed, "year", "mean age read"),
                "mean_age_predicted": variable(dims, predicted, "year", "its prediction"),
            },
            {"key_class": variable("key_class", lengths, "cm", "lowest length in the class")},
        )

    def residuals(self, fit: KeyFit, settings: Settings, rng: np.random.Generator) -> xr.Dataset:
        """None beyond the mean ages in `results`."""
        return xr.Dataset()

    @classmethod
    def planned_rows(cls, scenario: ScenarioInputs, wanted: Collection[str]) -> dict[str, Rows]:
        rows = {KIND: _planned(scenario)} if KIND in wanted else {}
        has_errors = rows or ("ages" in wanted and "ageing_error" in wanted)
        return rows | ({"ageing_error": _planned_errors(scenario)} if has_errors else {})

    def redrawn(
        self, fit: KeyFit, truth: KeyFit, rng: np.random.Generator, planned: Collection[str] = ()
    ) -> Self:
        shares = truth.predicted[0] / truth.predicted[0].sum(-1, keepdims=True)
        counts = rng.multinomial(np.ceil(self.observed.sum(-1)).astype(int), shares)
        return replace(self, observed=counts.astype(float))

    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        group, age = np.nonzero(self.observed)
        counts = self.observed[group, age].astype(int)
        return {
            KIND: key_groups(scenario)[0]
            .iloc[group]
            .assign(age=scenario.settings.model.ages[age], count=counts)
        }


def key_groups(scenario: ScenarioInputs) -> tuple[pd.DataFrame, np.ndarray]:
    """One row for each group with fish in it, and their counts by age read."""
    settings = scenario.settings
    assert settings.age_length_keys
    oldest = min(
        settings.age_length_keys.plus_age or settings.model.max_age, settings.model.max_age
    )
    classes, rows = classes_for(KIND, settings), scenario.tables[KIND].rows
    rows = rows[rows["count"] > 0]
    rows = rows.assign(
        length=classes.labels[classes.of(rows.length)],
        age=rows.age.clip(settings.model.first_age, oldest),
    )
    counts = rows.pivot_table("count", _GROUP, "age", "sum", fill_value=0)
    counts = counts.reindex(columns=range(settings.model.first_age, oldest + 1), fill_value=0)
    return counts.index.to_frame(index=False), counts.to_numpy(float)


def _matrix(scenario: ScenarioInputs, species: str, reader: str, read_ages: int) -> np.ndarray:
    """The probability of each age being read (columns) for each true age (rows)."""
    matrix = ageing_matrix(scenario.settings, scenario.tables, species, reader)
    return np.asarray(np.add.reduceat(matrix, np.arange(read_ages), axis=1))


def _planned(scenario: ScenarioInputs) -> Rows:
    settings = scenario.settings
    labels = classes_for(KIND, settings).labels
    middle = tuple(np.quantile(labels, [0.15, 0.7]))
    default = [Ageing(source=s, lengths=middle) for s in settings.surveys or settings.fleets]
    for plan in settings.simulation.age_length_keys or default:
        lengths = labels[(labels >= plan.lengths[0]) & (labels <= plan.lengths[1])]
        sexes = settings.model.sexes if plan.by_sex else [""]
        for species in settings.selectivity(plan.source):
            years = sampled_years(scenario, plan.source, species, plan.years)
            for year, sex, length in product(years, sexes, lengths):
                yield {
                    "year": year,
                    "source": plan.source,
                    "species": species,
                    "sex": sex,
                    "reader": plan.reader or "",
                    "length": length,
                    "age": 0,
                    "count": plan.per_class,
                }


def _planned_errors(scenario: ScenarioInputs) -> Rows:
    ages = scenario.settings.model.ages
    for name, reader in scenario.settings.simulation.readers.items():
        matrix = normal_readings(reader, ages).round(8)
        for true, read in np.argwhere(matrix):
            labels = {"reader": name, "true_age": ages[true], "read_age": ages[read]}
            yield labels | {"probability": matrix[true, read]}
