"""A stated distribution of length at each age, for a model that has no growth curve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hakesim.errors import refuse
from hakesim.io.tables.reader import Table
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.rows import describe, first_row, repeated, unknown_labels

_ROUNDING = 0.01


def length_classes(lengths: pd.Series, settings: Settings) -> np.ndarray:
    """The model's class that holds each length. The end classes are open."""
    assert settings.model.lengths
    return np.searchsorted(settings.model.lengths.boundaries[1:-1], lengths + 1e-9, "right")


def stated_keys(table: Table, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """P[a, l] over key × sex × age × length, and which key holds in each year × species."""
    model = settings.model
    assert model.lengths
    keys: list[np.ndarray] = []
    which = np.zeros((len(model.years), len(settings.species)), dtype=int)
    for (species, year), rows in table.rows.groupby(["species", "first_year"]):
        key = np.zeros((len(model.sexes), len(model.ages), len(model.lengths.midpoints)))
        for g, sex in enumerate(model.sexes):
            own = rows[rows.sex.isin([sex, ""])]
            at = own.age - model.first_age, length_classes(own.length, settings)
            np.add.at(key[g], at, own.probability)
        which[np.array(model.years) >= year, [*settings.species].index(species)] = len(keys)
        keys.append(key / key.sum(-1, keepdims=True))
    return np.array(keys), which


def check_length_distribution(table: Table, settings: Settings) -> Table:
    model, rows = settings.model, table.rows
    rows = rows.assign(sex=rows.get("sex", ""), first_year=rows.get("first_year", model.first_year))
    problems = [
        *table.problems,
        *unknown_labels(rows, "species", settings.species),
        *unknown_labels(rows, "sex", model.sexes),
        *repeated(rows, ["species", "first_year", "sex", "age", "length"]),
    ]
    if len(odd := rows[~rows.age.isin(model.ages)]):
        problems.append(
            f"{first_row(odd)}: the model has no age {odd.age.iloc[0]}. Correct either."
        )
    if not model.lengths or any(species.growth for species in settings.species.values()):
        problems.append("needs model.lengths, and stands in place of growth. Give one of the two.")
    refuse(table.source, problems)
    refuse(table.source, list(_gaps(rows, settings)))
    return replace(table, rows=rows)


def _gaps(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    model = settings.model
    assert model.lengths
    if len(odd := rows[rows.length > 2 * model.lengths.boundaries[-1]]):
        yield (
            f"{first_row(odd)}: the length is far beyond the model's. Give its unit in the header."
        )
    for species in settings.species:
        if not rows.first_year[rows.species == species].min() <= model.first_year:
            yield f"has no rows for {species} from {model.first_year}. Add them."
    for (species, year), own in rows.groupby(["species", "first_year"]):
        for sex in model.sexes:
            totals = own[own.sex.isin([sex, ""])].groupby("age").probability.sum()
            totals = totals.reindex(model.ages, fill_value=0)
            for age, total in totals[abs(totals - 1) > _ROUNDING][:1].items():
                labels = describe({"species": species, "first_year": year, "sex": sex, "age": age})
                yield f"the probabilities of {labels} sum to {total:.3g}. They must sum to 1."
