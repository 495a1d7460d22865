"""Age-length keys: the ages read in each length class, given the reader's errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.estimation.composition_data import sample_of
from hakesim.estimation.compositions import FLOOR
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Samples, locate, numbers_met
from hakesim.scenario.classes import classes_for
from hakesim.scenario.sample_tables import SAMPLE
from hakesim.scenario.scenario import Scenario

KIND = "age_length_keys"
_GROUP = ["species", "reader", "source", "year", "region", "sex", "gear", "length"]


class KeyFit(NamedTuple):
    predicted: Array  # ..., group, age read: shares
    nll: Array  # ..., s


@dataclass(frozen=True)
class AgeLengthKeys:
    """A *group* is the fish of one length class in one key, sorted by ageing-error matrix."""

    samples: Samples
    sample: np.ndarray  # group: position in `samples`
    length_class: np.ndarray  # group
    sexes: np.ndarray  # group, g
    classes: np.ndarray  # which class each of the model's lengths is in
    ageing_error: Array  # matrix, true age, age read
    ends: tuple[int, ...]  # where each matrix's groups start and end
    observed: Array  # group, age read: counts
    weight: Array
    used: Array  # group: 1, or 0 where a diagnostic holds it out

    @property
    def year(self) -> np.ndarray:
        return self.samples.year[self.sample]

    def evaluate(self, model: Model, history: Year, rates: Rates) -> KeyFit:
        """-w Σ (A ln Â - A ln A), for each species."""
        xp, classes = namespace(history.numbers), self.classes.astype(float)
        timing, species = self.samples.timing[self.sample], self.samples.species[self.sample]
        key = xp.moveaxis(rates.biology.length_key @ classes, -1, -3)
        caught = numbers_met(model, history, rates, self.samples)[..., self.sample, :, :]
        caught = caught * key[..., timing, species, self.length_class, :, :]
        share = self.sexes
        if (self.sexes.sum(-1) > 1).any():  # only between sexes does selectivity not cancel
            selectivity = xp.swapaxes(rates.selectivity.at_length @ classes, -1, -2)
            row = self.samples.row[self.sample]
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


def key_groups(scenario: Scenario) -> tuple[pd.DataFrame, np.ndarray]:
    """One row for each group with fish in it, and their counts by age read."""
    settings = scenario._settings
    assert settings.age_length_keys
    oldest = min(
        settings.age_length_keys.plus_age or settings.model.max_age, settings.model.max_age
    )
    classes, rows = classes_for(KIND, settings), scenario._tables[KIND].rows
    rows = rows[rows["count"] > 0]
    rows = rows.assign(length=classes.labels[classes.of(rows.length)], age=rows.age.clip(0, oldest))
    counts = rows.pivot_table("count", _GROUP, "age", "sum", fill_value=0)
    counts = counts.reindex(columns=range(oldest + 1), fill_value=0)
    return counts.index.to_frame(index=False), counts.to_numpy(float)


def collect_keys(scenario: Scenario, model: Model) -> AgeLengthKeys:
    settings = scenario._settings
    assert settings.age_length_keys
    classes, (groups, observed) = classes_for(KIND, settings), key_groups(scenario)
    sample, looks = (
        groups.groupby(SAMPLE, sort=False).ngroup().to_numpy(),
        groups.drop_duplicates(SAMPLE),
    )
    readers = groups[["species", "reader"]].drop_duplicates()
    return AgeLengthKeys(
        samples=locate(
            [sample_of(row, row.species, settings) for row in looks.itertuples()],
            model,
            settings,
        ),
        sample=sample,
        length_class=classes.of(groups.length),
        sexes=np.array(
            [[sex in ("", name) for name in settings.model.sexes] for sex in groups.sex]
        ),
        classes=classes.members,
        ageing_error=np.array(
            [_matrix(scenario, s, reader, observed.shape[1]) for s, reader in readers.to_numpy()]
        ),
        ends=(*readers.index.tolist(), len(groups)),
        observed=observed,
        weight=np.array(float(settings.age_length_keys.weight)),
        used=np.ones(len(groups)),
    )


def _matrix(scenario: Scenario, species: str, reader: str, read_ages: int) -> np.ndarray:
    """The probability of each age being read (columns) for each true age (rows)."""
    ages = np.arange(scenario._settings.model.max_age + 1)
    rows = pd.DataFrame({"true_age": ages, "read_age": ages, "probability": 1.0})
    if reader:
        rows = scenario._tables["ageing_error"].rows
        rows = rows[(rows.reader == reader) & rows.true_age.isin(ages)]
        rows = rows[rows.species == (species if (rows.species == species).any() else "")]
    matrix = np.zeros((len(ages), read_ages))
    np.add.at(matrix, (rows.true_age, rows.read_age.clip(0, read_ages - 1)), rows.probability)
    return np.asarray(matrix / matrix.sum(1, keepdims=True))
