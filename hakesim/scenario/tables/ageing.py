"""Ageing error: how each reader reads each true age."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hakesim.errors import refuse
from hakesim.io.tables.reader import Table
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.sources.likelihoods import Reader
from hakesim.scenario.tables.rows import first_row, repeated, unknown_labels


def normal_readings(reader: Reader, ages: np.ndarray) -> np.ndarray:
    """The probability (true age, age read). The first and last ages read are open classes."""
    mean = ages if reader.mean is None else np.array(reader.mean)
    sd = np.array(reader.sd) if reader.cv is None else reader.cv * ages
    below = ndtr((ages[:-1] + 0.5 - mean[:, None]) / np.maximum(sd, 1e-9)[:, None])
    return np.diff(below, axis=1, prepend=0, append=1)


def ageing_matrix(
    settings: Settings, tables: Mapping[str, Table], species: str, reader: str
) -> np.ndarray:
    """The probability (true age, age read) over the model's ages. No reader reads exactly."""
    ages = settings.model.ages
    if not reader:
        return np.eye(len(ages))
    if reader in settings.readers:
        return normal_readings(settings.readers[reader], ages)
    rows = tables["ageing_error"].rows
    rows = rows[(rows.reader == reader) & rows.true_age.isin(ages)]
    rows = rows[rows.species == (species if (rows.species == species).any() else "")]
    matrix, read = np.zeros((len(ages), len(ages))), rows.read_age.clip(ages[0], ages[-1])
    np.add.at(matrix, (rows.true_age - ages[0], read - ages[0]), rows.probability)
    return np.asarray(matrix / matrix.sum(1, keepdims=True))


def readers_of(rows: pd.DataFrame, settings: Settings) -> list[str]:
    """Who read each row of the table of ages: as it says, or else as `[ages]` does."""
    assert settings.ages
    own = rows.get("reader", [""] * len(rows))
    return [
        r or settings.ages.option(s, "reader") or "" for r, s in zip(own, rows.source, strict=True)
    ]


def latest_reader(
    settings: Settings, tables: Mapping[str, Table], source: str, species: str
) -> str:
    """Who read a source's last sample of ages, and so reads those of a projection."""
    rows = pd.DataFrame({"source": [source]})
    if "ages" in tables:
        own = tables["ages"].rows
        own = own[(own.source == source) & own.species.isin([species, ""])].nlargest(1, "year")
        rows = own if len(own) else rows
    return readers_of(rows, settings)[0] if settings.ages else ""


def reader_problems(
    rows: pd.DataFrame, settings: Settings, earlier: Mapping[str, Table]
) -> Iterator[str]:
    errors = earlier["ageing_error"].rows if "ageing_error" in earlier else None
    known = set() if errors is None else set(zip(errors.reader, errors.species, strict=True))
    known |= {(name, "") for name in settings.readers}
    for (reader, source, pool), read in rows[rows.reader != ""].groupby(
        ["reader", "source", "species"]
    ):
        for species in [pool] if pool else settings.selectivity(source):
            if not {(reader, species), (reader, "")} & known:
                yield (
                    f"{first_row(read)}: reader '{reader}' has no ageing-error matrix for "
                    f"{species}. Add one to the ageing_error table or to [readers], or leave "
                    "'reader' blank for exact ages."
                )


def check_ageing_error(table: Table, settings: Settings) -> Table:
    rows = table.rows.assign(species=table.rows.get("species", ""))
    problems = [
        *table.problems,
        *unknown_labels(rows, "species", settings.species),
        *repeated(rows, ["reader", "species", "true_age", "read_age"]),
        *(
            f"reader '{r}' is also in [readers]. Keep one."
            for r in settings.readers.keys() & {*rows.reader}
        ),
    ]
    for (reader, _), matrix in () if table.problems else rows.groupby(["reader", "species"]):
        totals = matrix.groupby("true_age").probability.sum()
        for age, total in totals.reindex(settings.model.ages, fill_value=0).items():
            if abs(total - 1) > 0.01:
                problems.append(
                    f"reader '{reader}': the probabilities of true age {age} sum to {total:.3g}. "
                    "They must sum to 1 for every age in the model."
                )
    refuse(table.source, problems)
    return replace(table, rows=rows)
