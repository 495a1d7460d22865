"""Checks on the yearly series: catches, CPUE and survey biomass."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hakesim.errors import choices, refuse
from hakesim.io.columns import as_label
from hakesim.io.tables import Table
from hakesim.scenario.row_checks import (
    describe,
    out_of_reach,
    repeated,
    unknown_labels,
    years_outside,
)
from hakesim.scenario.sampling import Rows
from hakesim.scenario.settings import Settings
from hakesim.scenario.spatial_checks import occupied_regions

# The column that each table's values are in.
MEASURES = {"catch": "catch", "cpue": "cpue", "survey": "biomass", "combined_cpue": "cpue"}
_SUSPECT_RATIO = 500


def owner_column(kind: str) -> str:
    return "survey" if kind == "survey" else "fleet"


def owners(kind: str, settings: Settings) -> dict[str, dict[str, str]]:
    """For each fleet or survey in a table, the labels that mark its rows."""
    by_table: dict[str, Mapping[str, Rows | None]] = {
        "catch": settings.fleets,
        "cpue": {name: fleet.cpue for name, fleet in settings.fleets.items()},
        "survey": settings.surveys,
        "combined_cpue": settings.combined_cpue.fleets if settings.combined_cpue else {},
    }
    return {
        name: {k: as_label(v) for k, v in rows.match.items()} or {owner_column(kind): name}
        for name, rows in by_table[kind].items()
        if rows
    }


def check_series(
    kind: str, table: Table, settings: Settings, earlier: Mapping[str, Table]
) -> Table:
    """Name each row's fleet or survey, and check the rows against the model."""
    owner, marks = owner_column(kind), owners(kind, settings)
    rows = table.rows.dropna(subset=MEASURES[kind]).copy()
    hits = pd.DataFrame(
        {name: (rows[list(mark)] == pd.Series(mark)).all(axis=1) for name, mark in marks.items()},
        index=rows.index,
    )
    problems = [
        *table.problems,
        *_unowned(rows, hits, marks, owner),
        *years_outside(rows, settings),
    ]
    is_sound = (hits.sum(axis=1) == 1) & rows.year.isin(settings.model.years)
    model = settings.model
    for column, known in (
        ("species", settings.species),
        ("sex", model.sexes),
        ("region", model.places),
    ):
        problems += unknown_labels(rows, column, known)
        is_sound &= rows[column].isin([*known, ""]) if column in rows else True
    rows[owner] = hits.idxmax(axis=1) if marks else ""
    repeats = list(repeated(rows[is_sound], [owner, "species", "sex", "region", "year"]))
    # What a series lacks can be told only once all its rows are understood.
    refuse(table.source, problems and problems + repeats)
    problems = repeats
    problems += [
        f"no row with a value is from {owner} '{name}' ({describe(mark)}). "
        "Add its rows, or take it out of the scenario."
        for name, mark in marks.items()
        if not hits[name].any() and not _is_assumed(kind, name, settings)
    ]
    if kind == "combined_cpue":
        problems += _without_catch(rows, earlier["catch"].rows)
    else:
        problems += out_of_reach(rows[rows[MEASURES[kind]] > 0], owner, settings)
    if kind == "catch":
        problems += _catch_gaps(rows, settings)
    elif kind == "survey":
        problems += _survey_problems(rows, settings)
    refuse(table.source, problems)
    return replace(table, rows=rows, doubts=(*table.doubts, *_jumps(kind, rows)))


def _jumps(kind: str, rows: pd.DataFrame) -> Iterator[str]:
    """Values that are about a thousand times their neighbours, as a slip of the unit makes them."""
    measure, keys = MEASURES[kind], [owner_column(kind), "species", "sex", "region"]
    rows = rows[rows[measure] > 0].sort_values("year")
    before = rows.groupby([key for key in keys if key in rows])[["year", measure]].shift()
    ratio = rows[measure] / before[measure]
    for line in rows.index[(ratio > _SUSPECT_RATIO) | (ratio < 1 / _SUSPECT_RATIO)]:
        size = f"{ratio[line]:,.0f} times" if ratio[line] > 1 else f"1/{1 / ratio[line]:,.0f} of"
        yield (
            f"row {line}: the {measure} of {rows.year[line]} is {size} that of "
            f"{before.year[line]:.0f}. Check their units."
        )


def _is_assumed(kind: str, name: str, settings: Settings) -> bool:
    if kind == "survey":
        return settings.surveys[name].assumed is not None
    return kind == "catch" and bool(settings.fleets[name].assumed_catch)


def _without_catch(rows: pd.DataFrame, catch: pd.DataFrame) -> Iterator[str]:
    caught = catch[catch.catch > 0]
    fished = set(zip(caught.fleet, caught.year, strict=True))
    for row in rows.itertuples():
        if (row.fleet, row.year) not in fished:
            yield (
                f"row {row.Index}: '{row.fleet}' has no catch in {row.year}, which a combined "
                "CPUE needs to split effort between the zones. Correct either."
            )


def _unowned(
    rows: pd.DataFrame, hits: pd.DataFrame, marks: dict[str, dict[str, str]], owner: str
) -> Iterator[str]:
    columns = list(dict.fromkeys(key for mark in marks.values() for key in mark))
    for line in rows.index[hits.sum(axis=1) != 1]:
        if claimed := list(hits.columns[hits.loc[line].astype(bool)]):
            yield f"row {line}: matches both {' and '.join(claimed)}. Narrow their 'match'."
        else:
            labels = rows.loc[line, columns]
            known = ["/".join(mark.values()) for mark in marks.values()]
            yield (
                f"row {line}: no {owner} in the scenario has {describe(labels.to_dict())}. "
                f"{choices('/'.join(labels), known)}"
            )


def _catch_gaps(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """A series needs a row for every year after its first, so that none is quietly zero."""
    for (fleet, species), series in rows.groupby(["fleet", "species"]):
        assumed = settings.fleets[fleet].assumed_catch.get(species, {})
        first = min([series.year.min(), *(year for year, catch in assumed.items() if catch)])
        expected = range(max(first, settings.model.first_year), settings.model.last_year + 1)
        gaps = set(expected) - set(series.year) - set(settings.fleets[fleet].idle_years)
        if gaps:
            yield (
                f"fleet '{fleet}' has no {species} catch for {', '.join(map(str, sorted(gaps)))}. "
                f"Add the rows, with 0 for no catch, or list them in fleets.{fleet}.idle_years."
            )
        if "region" in series:
            needed = settings.reach(fleet) & occupied_regions(settings.species[species], settings)
            for year, places in series.groupby("year").region:
                covered = [settings.reach(fleet, place) for place in places.unique()]
                if (wrong := needed & (np.sum(covered, axis=0) != 1)).any():
                    yield (
                        f"row {places.index[0]}: the {year} {species} catch of '{fleet}' must "
                        f"cover '{settings.model.regions[wrong.argmax()]}' exactly once. "
                        "Give 0 for no catch."
                    )
        if "sex" in series:
            for (year, *_), sexes in series.groupby(
                [c for c in ("year", "region") if c in series]
            ).sex:
                if set(sexes) not in ({""}, set(settings.model.sexes)):
                    yield (
                        f"row {sexes.index[0]}: the {year} {species} catch of '{fleet}' needs "
                        "one row for each sex, or a single row with no sex."
                    )
    for name, fleet in settings.fleets.items():
        present = set(rows.species[rows.fleet == name])
        for species in fleet.selectivity.keys() - present if present else ():
            yield (
                f"fleet '{name}' has a selectivity for {species} but no rows for it. "
                "Add the rows, or remove the selectivity."
            )


def _survey_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    for line in rows.index[rows.se.isna()]:
        yield f"row {line}, column 'se': a biomass needs its standard error. Fill it in."
    reference = settings.data.reference_gear
    if reference is None and "gear" in rows and rows.gear.nunique() > 1:
        yield (
            f"column 'gear' has {', '.join(rows.gear.unique())}. Name one in "
            "data.reference_gear, and give each species a 'gear_ratio' for the others."
        )
    for name, group in rows.groupby("species") if reference else ():
        errors = settings.species[name].surveys
        yield from unknown_labels(
            group, "gear", [str(reference), *(errors.gear_ratio if errors else ())]
        )
