"""Checks on the tables of tagged fish: those released, and those recaptured.

A *cohort* is the fish of one species that were released in one region and year.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hakesim.errors import refuse
from hakesim.io.tables.reader import Table
from hakesim.scenario.checks.spatial import allowed_moves, occupied_regions
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.sources.tags import Tags
from hakesim.scenario.tables.catches import model_catches, recorded_catches
from hakesim.scenario.tables.length_distribution import length_classes
from hakesim.scenario.tables.occasions import growth_problems
from hakesim.scenario.tables.rows import (
    are_simulated,
    first_row,
    repeated,
    unknown_labels,
    years_outside,
)

TAG_TABLES = ("tag_releases", "tag_recaptures")
COHORT = ["species", "release_year", "release_region"]


def completed(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """With every column that either table may have. A recapture's `age` is that at recapture."""
    model = settings.model
    labels = {name: rows.get(name, "") for name in ("region", "release_region", "sex", "fleet")}
    sizes = ("age", "release_age", "length", "release_length")
    found = rows.assign(**labels, **{name: rows.get(name, np.nan) for name in sizes})
    if "release_year" in rows:
        found["liberty"] = found.year - found.release_year
        found["age"] = found.age.fillna(found.release_age + found.liberty)
    else:
        found = found.assign(
            release_year=found.year, release_region=found.region, release_length=found.length
        )
    for name in ("region", "release_region") if len(model.regions) == 1 else ():
        found[name] = found[name].replace("", model.regions[0])
    return found.assign(age=found.age.clip(upper=model.max_age))


def group_of(sizes: pd.Series | np.ndarray, starts: list | None) -> np.ndarray:
    """Which of the groups that begin at `starts` each size is in. The first is open below."""
    return np.searchsorted((starts or [])[1:], np.asarray(sizes, dtype=float) + 1e-9, "right")


def is_fitted(recaptures: pd.DataFrame, tags: Tags) -> pd.Series:
    return recaptures.liberty.between(tags.mixing_years, tags.max_years or np.inf)


def is_by_fleet(recaptures: pd.DataFrame, tags: Tags) -> bool:
    return bool((recaptures.fleet != "").any()) if tags.by_fleet is None else tags.by_fleet


def check_tags(kind: str, table: Table, settings: Settings, earlier: Mapping[str, Table]) -> Table:
    rows, model = completed(table.rows, settings), settings.model
    problems = [
        *table.problems,
        *years_outside(rows, settings),
        *unknown_labels(rows, "species", settings.species),
        *unknown_labels(rows, "sex", model.sexes),
        *unknown_labels(rows, "fleet", settings.fleets),
        *repeated(table.rows, [name for name in table.rows if name not in ("count", "origin")]),
        *_size_problems(table.rows, settings),
    ]
    for column in ("region", "release_region")[: 1 + (kind == "tag_recaptures")]:
        for label, same in rows[~rows[column].isin(model.regions)].groupby(column):
            fault = f"'{label}' is not one region" if label else "the region is missing"
            problems.append(
                f"{first_row(same)}, column '{column}': {fault}. Choose from: "
                f"{', '.join(model.regions)}."
            )
    refuse(table.source, problems)
    rows = rows[rows["count"] > 0]
    if kind == "tag_releases":
        refuse(table.source, list(_release_problems(rows, settings)))
        return table
    if "tag_releases" not in earlier:
        refuse(table.source, ["has recaptures, but there is no table of releases. Add it."])
    releases = completed(earlier["tag_releases"].rows, settings)
    refuse(table.source, list(_lacking_labels(rows, settings)))
    refuse(table.source, list(_unmatched(rows, releases[releases["count"] > 0], settings)))
    refuse(table.source, list(_impossible(rows, settings, earlier)))
    return replace(table, notes=(*table.notes, *_notes(rows, settings)))


def _size_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    model = settings.model
    for column in (name for name in ("age", "release_age") if name in rows):
        ages = rows[column].dropna()
        is_odd = (ages % 1 > 0) | ~ages.between(model.first_age, 4 * model.max_age)
        if is_odd.any():
            yield (
                f"{first_row(ages[is_odd])}, column '{column}': {ages[is_odd].iloc[0]:g} is not a "
                f"whole age from {model.first_age}, the model's first. Leave it blank if unknown."
            )
    for column in (name for name in ("length", "release_length") if name in rows and model.lengths):
        assert model.lengths
        if len(odd := rows[rows[column] > 2 * model.lengths.boundaries[-1]]):
            yield (
                f"{first_row(odd)}: the length is far beyond the model's. Give its unit in the "
                "header."
            )


def _release_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    tags = settings.tags
    assert tags
    if rows.empty:
        yield "has no fish. Add them, or leave the tags out."
    unaged = rows[rows.age.isna()]
    yield from growth_problems(unaged.dropna(subset="length").assign(source=""), settings, True)
    for species, own in unaged[unaged.length.isna()].groupby("species"):
        if not tags.source or species not in settings.selectivity(tags.source):
            yield (
                f"{first_row(own)}: has no age or length. Add either, or name in tags.source a "
                f"fleet or survey whose selectivity for {species} the tagged fish follow."
            )
    if tags.length_groups and len(odd := rows[rows.length.isna()]):
        yield f"{first_row(odd)}: has no length, which tags.length_groups needs. Add it."
    for (species, region), own in rows.groupby(["species", "region"]):
        occupied = occupied_regions(settings.species[species], settings)
        if not occupied[settings.model.regions.index(region)]:
            yield (
                f"{first_row(own)}: {species} is absent from '{region}'. Correct it, or the "
                "movement."
            )


def _lacking_labels(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    tags = settings.tags
    assert tags
    if len(early := rows[rows.liberty < 0]):
        yield f"{first_row(early)}: the fish were recaptured before their release. Correct a year."
    implied = (rows.release_age + rows.liberty).clip(upper=settings.model.max_age)
    if len(odd := rows[abs(rows.age - implied) > 0]):
        yield f"{first_row(odd)}: 'age' is not 'release_age' plus the years at liberty. Keep one."
    fitted = rows[is_fitted(rows, tags)]
    needs = {
        "'age' or 'release_age'": (tags.age_groups, fitted.age.isna(), "remove tags.age_groups"),
        "'release_length'": (
            tags.length_groups,
            fitted.release_length.isna(),
            "remove tags.length_groups",
        ),
        "'sex'": (tags.by_sex, fitted.sex == "", "set tags.by_sex = false"),
        "'fleet'": (is_by_fleet(rows, tags), fitted.fleet == "", "set tags.by_fleet = false"),
    }
    for column, (is_needed, is_blank, remedy) in needs.items():
        if is_needed and is_blank.any():
            yield f"{first_row(fitted[is_blank])}: has no {column}. Add it, or {remedy}."
    for fleet, own in fitted[~fitted.fleet.isin([*tags.reporting, ""])].groupby("fleet"):
        yield f"{first_row(own)}: '{fleet}' has no reporting rate. Add tags.reporting.{fleet}."


def _unmatched(rows: pd.DataFrame, releases: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """Recaptures with no release, or more than were released: in all, or by sex, length or age."""
    tags, model = settings.tags, settings.model
    assert tags
    zeros = np.zeros(len(releases)), *np.zeros((2, len(rows)))
    yield from (problems := list(_excess(rows, releases, "", *zeros)))
    if problems or rows.empty:
        return
    sexes = [x.sex.map({name: g for g, name in enumerate(model.sexes)}) for x in (releases, rows)]
    yield from _excess(rows, releases, " of that sex", sexes[0], sexes[1], sexes[1])
    lengths = [each.release_length for each in (releases, rows)]
    if model.lengths:
        lengths = [
            np.where(
                x.isna(),
                np.nan,
                group_of(x, tags.length_groups)
                if tags.length_groups
                else length_classes(x, settings),
            )
            for x in lengths
        ]
        yield from _excess(rows, releases, " of that length", lengths[0], lengths[1], lengths[1])
    starts = np.array(tags.age_groups or model.ages, dtype=float)
    ends = np.r_[0, starts[1:], np.inf]
    group = group_of(rows.age, [*starts])
    youngest, beyond = np.where(rows.age.isna(), np.nan, [ends[group], ends[group + 1]])
    yield from _excess(
        rows,
        releases,
        " that would be of that age",
        releases.age,
        youngest - rows.liberty,
        beyond - 1 - rows.liberty,
    )


def _excess(
    rows: pd.DataFrame, releases: pd.DataFrame, which: str, code: object, low: object, high: object
) -> Iterator[str]:
    """Each recapture comes from the releases of its cohort whose `code` is from `low` to `high`."""
    asked = rows.assign(low=np.asarray(low), high=np.asarray(high), line=rows.index).dropna(
        subset="low"
    )
    asked = asked.groupby([*COHORT, "low", "high"], as_index=False).agg(
        {"count": "sum", "line": "first"}
    )
    held = (
        releases.assign(code=np.asarray(code))
        .groupby([*COHORT, "code"], dropna=False)["count"]
        .sum()
    )
    pairs = asked.reset_index().merge(held.rename("held").reset_index(), on=COHORT)
    suits = ~((pairs.code < pairs.low) | (pairs.code > pairs.high))  # as does a blank
    asked["held"] = pairs[suits].groupby("index").held.sum().reindex(asked.index, fill_value=0)
    # Simulated counts are held within their cohort's release, and not within its every part.
    is_drawn = bool(which) and are_simulated(rows)
    is_over = asked["count"] > np.ceil(asked.held - 1e-9) + 1e-6
    is_odd = (asked.held == 0) | (is_over & (not is_drawn))
    for row in asked[is_odd].itertuples():
        cohort = f"{row.species}{which} in '{row.release_region}' in {row.release_year}"
        what = f"more than the {row.held:.6g} released" if row.held else "but there is no release"
        yield (
            f"row {row.line}: {row.count:.6g} recaptured, {what} of {cohort}. Correct the "
            "recaptures, or the releases."
        )


def _impossible(
    rows: pd.DataFrame, settings: Settings, earlier: Mapping[str, Table]
) -> Iterator[str]:
    """Recaptures to which the model would give no chance at all."""
    tags, model = settings.tags, settings.model
    assert tags
    rows = rows[is_fitted(rows, tags)]
    catches = model_catches(settings, recorded_catches(settings, earlier))
    fished = set()
    for row in catches[(catches.catch > 0) & catches.fleet.isin([*tags.reporting])].itertuples():
        reach = settings.reach(row.fleet, row.region) | model.is_pooled(row.year)
        fished |= {
            (row.species, row.year, r, f)
            for r in np.array(model.regions)[reach]
            for f in ("", row.fleet)
        }
    for key, own in rows.groupby(["species", "year", "region", "fleet"]):
        if key not in fished:
            species, year, region, fleet = key
            who = f"'{fleet}' has no" if fleet else "no fleet in tags.reporting has a"
            yield (
                f"{first_row(own)}: {who} catch of {species} in '{region}' in {year}. Correct "
                "either."
            )
    misses_fishing = tags.month > 6 if model.fishing == "pulse" else tags.month == 12
    if misses_fishing and len(odd := rows[rows.liberty == 0]):
        yield (
            f"{first_row(odd)}: tags.month is after the year's fishing. Set tags.mixing_years = 1."
        )
    for (species, years, start, end), own in rows.groupby(
        ["species", "liberty", "release_region", "region"]
    ):
        if movement := settings.species[species].movement:
            moves = np.any(
                [allowed_moves(movement, g, settings) for g in movement.groups.values()], 0
            )
            if not np.linalg.matrix_power(moves, years)[
                model.regions.index(start), model.regions.index(end)
            ]:
                yield (
                    f"{first_row(own)}: no {species} can go from '{start}' to '{end}' in {years} "
                    "year(s). Open that move, or raise tags.mixing_years."
                )


def _notes(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    tags = settings.tags
    assert tags
    left_out = {
        "during the mixing period": rows.liberty < tags.mixing_years,
        f"after more than {tags.max_years} years": rows.liberty > (tags.max_years or np.inf),
    }
    for when, is_so in left_out.items():
        if is_so.any():
            yield (
                f"tag_recaptures: {rows['count'][is_so].sum():,.0f} recaptures {when} are not "
                "fitted."
            )
    pooled = {
        "ages are pooled, since there are no tags.age_groups": not tags.age_groups
        and rows.age.notna().any(),
        "lengths are pooled, since there are no tags.length_groups": not tags.length_groups
        and rows.release_length.notna().any(),
        "sexes are pooled, since tags.by_sex is false": not tags.by_sex and rows.sex.nunique() > 1,
    }
    yield from (f"tag_recaptures: {text}." for text, is_so in pooled.items() if is_so)
