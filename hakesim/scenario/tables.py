"""A scenario's tables: their columns, and the checks that tie their rows to the model."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from hakesim.errors import choices, refuse
from hakesim.io.tables import Column, Table, as_label, parse_table
from hakesim.scenario.references import occupied_regions
from hakesim.scenario.sampling import Fleet, Rows, Survey
from hakesim.scenario.settings import Settings

_MASS = {"kt": 1.0, "t": 1e-3, "kg": 1e-6}
YEAR = Column("year", "integer")
SPECIES = Column("species", "label")
SEX = Column("sex", "label", required=False, may_be_blank=True)


@dataclass(frozen=True)
class Layout:
    """A table's columns, and the column that says which fleet or survey each row is from."""

    owner: str
    columns: tuple[Column, ...]
    measure: str


LAYOUTS = {
    "catch": Layout(
        "fleet", (YEAR, SPECIES, SEX, Column("catch", "non_negative", units=_MASS)), "catch"
    ),
    "cpue": Layout(
        "fleet",
        (YEAR, SPECIES, Column("cpue", "positive", may_be_blank=True, any_unit=True)),
        "cpue",
    ),
    "survey": Layout(
        "survey",
        (
            YEAR,
            SPECIES,
            Column("gear", "label", required=False),
            Column("biomass", "positive", may_be_blank=True, units=_MASS),
            Column("se", "positive", may_be_blank=True, units=_MASS),
        ),
        "biomass",
    ),
}


def owners(kind: str, settings: Settings) -> dict[str, dict[str, str]]:
    """For each fleet or survey in a table, the labels that mark its rows."""
    by_table: dict[str, Mapping[str, Rows | None]] = {
        "catch": settings.fleets,
        "cpue": {name: fleet.cpue for name, fleet in settings.fleets.items()},
        "survey": settings.surveys,
    }
    return {
        name: {k: as_label(v) for k, v in rows.match.items()} or {LAYOUTS[kind].owner: name}
        for name, rows in by_table[kind].items()
        if rows
    }


def read_scenario_table(kind: str, text: str, source: str, settings: Settings) -> Table:
    """Read one table, name each row's fleet or survey, and check the rows against the model."""
    layout, marks = LAYOUTS[kind], owners(kind, settings)
    known = {column.name: column for column in layout.columns}
    for name in dict.fromkeys(key for mark in marks.values() for key in mark):
        known[name] = Column(name, "label")
    if kind == "survey" and settings.data.reference_gear:
        known["gear"] = Column("gear", "label")
    table = parse_table(text, source, list(known.values()))

    rows = table.rows.dropna(subset=layout.measure).copy()
    hits = pd.DataFrame(
        {name: (rows[list(mark)] == pd.Series(mark)).all(axis=1) for name, mark in marks.items()},
        index=rows.index,
    )
    problems = list(_unowned(rows, hits, marks, layout.owner))
    problems += years_outside(rows, settings)
    problems += unknown_labels(rows, "species", settings.species)
    problems += unknown_labels(rows, "sex", settings.model.sexes)
    refuse(source, problems)

    rows[layout.owner] = hits.idxmax(axis=1) if marks else ""
    problems += repeated(rows, [layout.owner, "species", "sex", "year"])
    problems += _not_selected(rows, layout.owner, settings)
    problems += [
        f"no row is from {layout.owner} '{name}' ({_describe(mark)}). "
        "Add its rows, or take it out of the scenario."
        for name, mark in marks.items()
        if not hits[name].any()
    ]
    if kind == "catch":
        problems += _catch_gaps(rows, settings)
    elif kind == "survey":
        problems += _survey_problems(rows, settings)
    refuse(source, problems)
    return replace(table, rows=rows)


def _describe(labels: Mapping[str, object]) -> str:
    return ", ".join(f"{column} '{label}'" for column, label in labels.items())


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
                f"row {line}: no {owner} in the scenario has {_describe(labels.to_dict())}. "
                f"{choices('/'.join(labels), known)}"
            )


def years_outside(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    model = settings.model
    for line, year in rows.year[~rows.year.isin(model.years)].items():
        yield (
            f"row {line}, column 'year': {year} is outside the model's years, "
            f"{model.first_year}-{model.last_year}. Correct it, or change them in [model]."
        )


def unknown_labels(rows: pd.DataFrame, column: str, known: Collection[str]) -> Iterator[str]:
    if column in rows:
        for line, label in rows[column][~rows[column].isin([*known, ""])].items():
            yield f"row {line}, column '{column}': '{label}' is unknown. {choices(label, known)}"


def repeated(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[str]:
    keys = [key for key in keys if key in rows]
    for labels, same in rows[rows.duplicated(keys, keep=False)].groupby(keys, sort=False):
        lines = " and ".join(map(str, same.index))
        yield f"rows {lines}: repeat {_describe(dict(zip(keys, labels, strict=True)))}. Keep one."


def _not_selected(rows: pd.DataFrame, owner: str, settings: Settings) -> Iterator[str]:
    sources: Mapping[str, Fleet | Survey] = getattr(settings, f"{owner}s")
    positive = rows[rows.catch > 0] if "catch" in rows else rows
    for (name, species), group in positive.groupby([owner, "species"]):
        source, where = sources[name], f"row {group.index[0]}: {owner} '{name}'"
        occupied = occupied_regions(settings.species[species], settings)
        if species not in source.selectivity:
            yield f"{where} has no selectivity for {species}. Add it to the scenario."
        elif not set(source.regions or occupied) & set(occupied):
            yield (
                f"{where} works in {', '.join(source.regions or [])}, which {species} never "
                "reaches. Correct its regions or the movement."
            )


def _catch_gaps(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """A series needs a row for every year after its first, so that none is quietly zero."""
    for (fleet, species), series in rows.groupby(["fleet", "species"]):
        expected = range(series.year.min(), settings.model.last_year + 1)
        gaps = set(expected) - set(series.year) - set(settings.fleets[fleet].idle_years)
        if gaps:
            yield (
                f"fleet '{fleet}' has no {species} catch for {', '.join(map(str, sorted(gaps)))}. "
                f"Add the rows, with 0 for no catch, or list them in fleets.{fleet}.idle_years."
            )
        if "sex" in series:
            for year, sexes in series.groupby("year").sex:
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
