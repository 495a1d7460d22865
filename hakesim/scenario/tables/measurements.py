"""Checks on the tables of discards, mean sizes and mean lengths at age."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from hakesim.errors import refuse
from hakesim.io.tables.reader import Table
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.ageing import reader_problems
from hakesim.scenario.tables.occasions import growth_problems, occasion_problems, sampled_sources
from hakesim.scenario.tables.rows import (
    are_simulated,
    first_row,
    out_of_reach,
    repeated,
    unknown_labels,
    years_outside,
)

MEASUREMENTS = ("discards", "mean_sizes", "length_at_age")


def check_measurements(
    kind: str, table: Table, settings: Settings, earlier: Mapping[str, Table]
) -> Table:
    rows, owner = table.rows.copy(), "fleet" if kind == "discards" else "source"
    for column in ("sex", "reader") if kind == "length_at_age" else ():
        rows[column] = rows.get(column, "")
    known = settings.fleets if kind == "discards" else sampled_sources(settings)
    problems = [
        *table.problems,
        *years_outside(rows, settings),
        *unknown_labels(rows, owner, known),
        *unknown_labels(rows, "species", settings.species),
        *unknown_labels(rows, "sex", settings.model.sexes),
    ]
    refuse(table.source, problems)
    refuse(table.source, list(out_of_reach(rows, owner, settings)))
    if kind == "discards":
        problems += [
            *repeated(rows, ["fleet", "species", "year"]),
            *_discard_problems(rows, settings),
        ]
    elif kind == "mean_sizes":
        problems += [*occasion_problems(rows, settings), *_size_problems(rows, settings)]
    else:
        problems += [*occasion_problems(rows, settings), *growth_problems(rows, settings)]
        problems += [*reader_problems(rows, settings, earlier), *_age_problems(rows, settings)]
    refuse(table.source, problems)
    return replace(table, rows=rows)


def _discard_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    if len(lacking := rows[rows.se.isna() | (rows.se <= 0)] if "se" in rows else rows):
        yield f"{first_row(lacking)}: has no 'se', nor a 'cv' and a value above zero. Add one."
    for (name, species), own in rows.groupby(["fleet", "species"]):
        fleet, where = settings.fleets[name], first_row(own)
        if not fleet.discards or species not in fleet.retention:
            yield f"{where}: fleets.{name} needs a 'discards' table, and a retention of {species}."
            continue
        # A simulated normal error may cross the ends of the scale.
        is_drawn = fleet.discards.errors == "normal" and are_simulated(own)
        is_low = own.value <= 0 if fleet.discards.errors == "lognormal" else own.value < 0
        if not is_drawn and is_low.any():
            yield f"{first_row(own[is_low])}: is too low for {fleet.discards.errors} errors."
        if not is_drawn and "share" in fleet.discards.measures and len(high := own[own.value > 1]):
            yield f"{first_row(high)}: a share is above 1. Give it as a fraction."
    for name, fleet in settings.fleets.items():
        if fleet.discards and name not in set(rows.fleet):
            yield f"no row is from fleet '{name}'. Add its rows, or remove fleets.{name}.discards."


def _size_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    is_given = rows.reindex(columns=["mass", "length"]).notna()
    if len(odd := rows[is_given.sum(axis=1) != 1]):
        yield f"{first_row(odd)}: needs either a mean mass or a mean length. Give each its own row."
    yield from growth_problems(rows[is_given.length], settings)


def _age_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    last, ages = rows.get("last_age", rows.age).fillna(rows.age), settings.model.ages
    if len(odd := rows[~rows.age.isin(ages) | ~last.isin(ages) | (last < rows.age)]):
        yield (
            f"{first_row(odd)}: 'age' and any 'last_age' must be in order, and within the model's "
            f"{ages[0]}-{ages[-1]}."
        )
