"""Checks that the rows of any table may need."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import pandas as pd

from hakesim.errors import choices
from hakesim.scenario.settings import Settings


def describe(labels: Mapping[str, object]) -> str:
    return ", ".join(f"{column} '{label}'" for column, label in labels.items() if label != "")


def years_outside(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    model = settings.model
    for year, same in rows[~rows.year.isin(model.years)].groupby("year"):
        yield (
            f"{first_row(same)}, column 'year': {year} is outside the model's years, "
            f"{model.first_year}-{model.last_year}. Correct it, or change them in [model]."
        )


def unknown_labels(rows: pd.DataFrame, column: str, known: Collection[str]) -> Iterator[str]:
    if column in rows:
        for label, same in rows[~rows[column].isin([*known, ""])].groupby(column):
            where = f"{first_row(same)}, column '{column}'"
            yield f"{where}: '{label}' is unknown. {choices(label, known)}"


def repeated(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[str]:
    keys = [key for key in keys if key in rows]
    for labels, same in rows[rows.duplicated(keys, keep=False)].groupby(keys, sort=False):
        lines = " and ".join(map(str, same.index))
        yield f"rows {lines}: repeat {describe(dict(zip(keys, labels, strict=True)))}. Keep one."


def first_row(rows: pd.DataFrame) -> str:
    return f"row {rows.index[0]}" + (f" and {len(rows) - 1} more" if len(rows) > 1 else "")
