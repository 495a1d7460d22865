"""Checks on the yearly series: catches, CPUE, survey biomass and other indices."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hakesim.errors import choices, refuse
from hakesim.io.tables.columns import as_label
from hakesim.io.tables.reader import Table, few
from hakesim.scenario.checks.spatial import occupied_regions
from hakesim.scenario.schema.settings import POOLED, Settings
from hakesim.scenario.schema.sources.fleets_and_surveys import Rows
from hakesim.scenario.tables.catches import CATCH_TABLES, by_species, recorded_catches
from hakesim.scenario.tables.occasions import timing_problems
from hakesim.scenario.tables.rows import (
    describe,
    first_row,
    jumps,
    out_of_reach,
    repeated,
    unknown_labels,
    unlikely_errors,
    years_outside,
)

# The column that each table's values are in.
MEASURES = {
    "catch": "catch",
    "catch_numbers": "catch",
    "cpue": "cpue",
    "survey": "biomass",
    "indices": "value",
    "combined_cpue": "cpue",
}
# The units that an index needs if its q is stated, and those that its header must not give then.
_Q_UNITS = {"numbers": "millions"}
_OTHER_UNITS = {"t", "kg", "g", "n", "thousands", "kt", "millions"}
_MOST_CV = 2  # as a fraction; a column of larger ones is in percent


def owner_column(kind: str) -> str:
    return {"survey": "survey", "indices": "series"}.get(kind, "fleet")


def owners(kind: str, settings: Settings) -> dict[str, dict[str, str]]:
    """For each fleet or survey in a table, the labels that mark its rows."""
    by_table: dict[str, Mapping[str, Rows | None]] = {
        "catch": settings.fleets,
        "catch_numbers": settings.fleets,
        "indices": settings.indices,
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
    labels = {
        "species": [*settings.species, *[POOLED] * (kind in CATCH_TABLES)],
        "sex": model.sexes,
        "region": model.places,
    }
    labels = {} if kind == "indices" else labels  # which has such columns only to match them
    for column, known in labels.items():
        problems += unknown_labels(rows, column, known)
        is_sound &= rows[column].isin([*known, ""]) if column in rows else True
    rows[owner] = hits.idxmax(axis=1) if marks else ""
    repeats = list(repeated(rows[is_sound], [owner, *labels, "year"]))
    # What a series lacks can be told only once all its rows are understood.
    refuse(table.source, problems and problems + repeats)
    problems, table, measure = repeats, replace(table, rows=rows), MEASURES[kind]
    doubts = [*jumps(rows, measure, owner, kind == "catch")]
    doubts += unlikely_errors(rows, measure) if "se" in rows else ()
    if kind in CATCH_TABLES:
        own = by_species(rows, settings)
        problems += out_of_reach(own[(own.catch > 0) & ~own.pooled], owner, settings)
        problems += out_of_reach(
            own[(own.catch > 0) & own.pooled].assign(species=""), owner, settings
        )
        if kind == "catch" and settings.data.catch_numbers:  # which may hold the rest
            marks = {}
        else:
            rows = recorded_catches(settings, {**earlier, kind: table})
            problems = problems or list(_recorded_twice(rows))
            problems += _catch_gaps(rows, settings)
    elif kind == "combined_cpue":
        problems += _without_catch(rows, recorded_catches(settings, earlier))
    elif kind == "indices":
        problems += [*_index_problems(table, settings), *timing_problems(rows)]
    else:
        problems += out_of_reach(rows, owner, settings)
        problems += _survey_problems(rows, settings) if kind == "survey" else ()
    problems += [
        f"no row with a value is from {owner} '{name}' ({describe(mark)}). "
        "Add its rows, or take it out of the scenario."
        for name, mark in marks.items()
        if name not in set(rows[owner]) and not _is_assumed(kind, name, settings)
    ]
    refuse(table.source, problems)
    return replace(table, doubts=(*table.doubts, *few(doubts)))


def with_standard_errors(table: Table, measure: str) -> Table:
    """A CV gives the standard error where there is none, and is compared with it elsewhere."""
    rows, doubts = table.rows.copy(), []
    if rows.cv.notna().any() and rows.cv.median() > _MOST_CV:
        rows["cv"] /= 100
        if "se" not in rows or (rows.se.isna() & rows.cv.notna()).any():
            doubts.append(
                "the CVs are too large for fractions, and are read as percent. If they "
                "are so, head them 'cv_percent'."
            )
    implied = rows.cv * rows[measure]
    if "se" not in rows:
        rows.insert(rows.columns.get_loc("cv"), "se", np.nan)
    rows["se"] = np.where(rows.se.isna(), implied, rows.se)
    if len(odd := rows[abs(rows.se - implied) > 0.01 * rows[measure] + 0.2 * implied]):
        doubts.append(f"{first_row(odd)}: the CV disagrees with the se, which is used. Check both.")
    rows = rows.drop(columns="cv")
    return replace(table, rows=rows, doubts=(*table.doubts, *doubts))


def _recorded_twice(rows: pd.DataFrame) -> Iterator[str]:
    keys = ["fleet", "species", "year", "sex", "region"]
    for (fleet, species, year, *_), same in rows[rows.duplicated(keys, keep=False)].groupby(keys):
        ways = "pooled and by species" if same.pooled.nunique() > 1 else "as a mass and in numbers"
        catch = f"the {year} {species} catch of '{fleet}'"
        yield f"{first_row(same)}: {catch} is given {ways}. Keep one."


def _index_problems(table: Table, settings: Settings) -> Iterator[str]:
    unit, se_unit = (table.headers[name].partition("_")[2] for name in ("value", "se"))
    if se_unit and se_unit != unit:
        yield f"the se is in '{se_unit}'. Give it in the unit of the values, or give a 'cv'."
    for name, rows in table.rows.groupby("series"):
        index, needed = settings.indices[name], _Q_UNITS.get(settings.indices[name].measures, "kt")
        lacking = rows[rows.se.isna()] if "se" in rows else rows
        if index.uses_table_errors and len(lacking):
            yield (
                f"{first_row(lacking)}: the {lacking.year.iloc[0]} value of '{name}' has no se or "
                f"CV. Add it, or give indices.{name} an 'sd' or a 'minimum_sd'."
            )
        if index.q and unit in _OTHER_UNITS - {needed}:
            yield f"'{name}' has a stated q, so its values must be in {needed}, not {unit}."


def _is_assumed(kind: str, name: str, settings: Settings) -> bool:
    if kind == "survey":
        return settings.surveys[name].assumed is not None
    return kind in CATCH_TABLES and bool(settings.fleets[name].assumed_catch)


def _without_catch(rows: pd.DataFrame, catch: pd.DataFrame) -> Iterator[str]:
    caught = catch[catch.catch > 0]
    fished = set(zip(caught.fleet, caught.year, strict=True))
    for row in rows.itertuples():
        if (row.fleet, row.year) not in fished:
            yield (
                f"row {row.Index}: '{row.fleet}' has no catch in {row.year}, which a combined "
                "CPUE needs to split effort between the zones. Correct either."
            )
    for fleet in {*rows.fleet} & {*catch.fleet[catch.pooled | catch.counted]}:
        yield (
            f"'{fleet}' has catches that are pooled or in numbers, and a combined CPUE needs each "
            "species' mass. Fit this series under [indices] instead."
        )


def _unowned(
    rows: pd.DataFrame, hits: pd.DataFrame, marks: dict[str, dict[str, str]], owner: str
) -> Iterator[str]:
    columns = list(dict.fromkeys(key for mark in marks.values() for key in mark))
    for line, own in hits[hits.sum(axis=1) > 1].iterrows():
        yield f"row {line}: matches both {' and '.join(own.index[own])}. Narrow their 'match'."
    known, strays = ["/".join(mark.values()) for mark in marks.values()], rows[~hits.any(axis=1)]
    for labels, same in (
        strays.groupby(columns, sort=False) if columns else [((), strays)][: len(strays)]
    ):
        named = describe(dict(zip(columns, labels, strict=True))) or "blank labels"
        yield (
            f"{first_row(same)}: no {owner} in the scenario has {named}. "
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
        if series.region.any():
            needed = settings.reach(fleet) & occupied_regions(settings.species[species], settings)
            for year, places in series.groupby("year").region:
                covered = [settings.reach(fleet, place) for place in places.unique()]
                if (wrong := needed & (np.sum(covered, axis=0) != 1)).any():
                    yield (
                        f"row {places.index[0]}: the {year} {species} catch of '{fleet}' must "
                        f"cover '{settings.model.regions[wrong.argmax()]}' exactly once. "
                        "Give 0 for no catch."
                    )
        if series.sex.any():
            for (year, _), sexes in series.groupby(["year", "region"]).sex:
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
    for line, row in rows[rows.se.isna()].iterrows():
        series = describe(row.filter(["survey", "species", "region"]).to_dict())
        yield f"row {line}: the {row.year} biomass of {series} needs its standard error or CV."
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
