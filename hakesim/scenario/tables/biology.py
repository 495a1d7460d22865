"""Mass, maturity, fecundity and natural mortality that are stated by age, in lists or tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from hakesim.errors import refuse
from hakesim.io.tables.reader import Table, few
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.species import Species
from hakesim.scenario.tables.rows import describe, first_row, repeated, spans, unknown_labels

# Each table, and the key of a species that may give it as a list instead.
BIOLOGY = {
    "mass": "mass_kg",
    "mid_year_mass": "mid_year_mass_kg",
    "maturity": "maturity",
    "fecundity": "fecundity_kg",
    "mortality": "mortality",
}
# The two entries that follow the history's years on the year axis of yearly values.
UNFISHED, FUTURE = -2, -1
_HEAVY_KG, _HEAVIEST_KG, _LIGHT_KG, _MOST_MORTALITY = 100, 1000, 0.015, 10
_CELL_RATIO = 10  # between one value and the median of its age
_SERIES = ["species", "source", "sex"]


def listed(kind: str, species: Species) -> list[float] | dict[str, list[float]] | None:
    """The values at age that the scenario file gives, for all sexes or by sex."""
    given = getattr(species, BIOLOGY[kind])
    given = getattr(given, "at_age", given)
    return given if isinstance(given, list | dict) else None


def listed_values(kind: str, species: Species) -> np.ndarray:
    """Those of all sexes together. Empty if there are none."""
    given = listed(kind, species) or []
    return np.ravel([*given.values()] if isinstance(given, dict) else given)


def unit_problems(kind: str, values: np.ndarray) -> Iterator[str]:
    """Of all the values of one species."""
    most = values.max(initial=0)
    if kind == "maturity" and most > 1:
        yield f"a maturity of {most:g} is above 1. If it is in percent, head it 'maturity_%'."
    elif kind == "mortality" and most > _MOST_MORTALITY:
        yield f"a natural mortality of {most:g} is implausible. Give a yearly rate, not a percent."
    elif "mass" in kind and most > _HEAVIEST_KG:
        yield f"a fish of {most:,.0f} kg is implausible. If that is grams, say so or convert to kg."
    elif not most:
        yield f"the {kind.replace('_', ' ')} is zero at every age. Correct it."


def mass_doubts(values: np.ndarray) -> Iterator[str]:
    if (most := values.max()) > _HEAVY_KG:
        yield f"the heaviest fish is {most:,.0f} kg. Check that the masses are not in grams."
    elif most < _LIGHT_KG:
        yield f"the heaviest fish is {1000 * most:.3g} g. Check the unit of the masses."


def check_biology(kind: str, table: Table, settings: Settings) -> Table:
    """Every series needs each of the model's ages, and each of its years if it has years."""
    rows, model = table.rows.copy(), settings.model
    for column in _SERIES:
        rows[column] = rows.get(column, "")
    problems = [
        *table.problems,
        *unknown_labels(rows, "species", settings.species),
        *unknown_labels(rows, "sex", model.sexes),
        *unknown_labels(rows, "source", settings.sources),
        *repeated(rows, [*_SERIES, "year", "age"]),
    ]
    if len(older := rows[rows.age > model.max_age]):
        problems.append(
            f"{first_row(older)}: age {older.age.iloc[0]} is above the plus group, "
            f"{model.max_age}. Give one value for the whole group, or raise model.max_age."
        )
    refuse(table.source, problems)
    is_used = (rows.age >= model.first_age) & (
        rows.year.isin(model.years) if "year" in rows else True
    )
    used, doubts = rows[is_used], list(table.doubts)
    if used.empty:
        refuse(table.source, ["has no row in the model's years and ages. Correct either."])
    for labels, series in used.groupby(_SERIES):
        named = describe(dict(zip(_SERIES, labels, strict=True)))
        problems += (f"{named}: {gap}" for gap in _gaps(series, settings))
    for (species, source), own in used.groupby(["species", "source"]):
        where = f"row {own[kind].idxmax()}"
        problems += (f"{where}: {text}" for text in unit_problems(kind, own[kind].to_numpy()))
        doubts += mass_doubts(own[kind].to_numpy()) if "mass" in kind else ()
        wholes = [
            {""},
            set(model.sexes),
            *[{model.spawning_sex}] * (kind in ("maturity", "fecundity")),
        ]
        if set(own.sex) not in wholes:
            problems.append(f"{species}: give rows for each sex, or leave the sex blank in all.")
        if source and getattr(settings.sources[source], "fleet", None):
            problems.append(f"'{source}' has the masses of the fleet that it follows. Name that.")
    if "mass" in kind:
        problems += _unit_changes(used, kind)
    refuse(table.source, problems)
    doubts += _odd_cells(used, kind) if kind != "maturity" and "year" in used else ()
    note = f"{kind}: {(~is_used).sum()} rows outside the model's years or ages are left out."
    notes = (*table.notes, *[note] * (not is_used.all()))
    return replace(
        table,
        rows=used,
        set_aside=pd.concat([table.set_aside, rows[~is_used]]),
        notes=notes,
        doubts=few(doubts),
    )


def _gaps(series: pd.DataFrame, settings: Settings) -> Iterator[str]:
    model = settings.model
    if ages := sorted(set(model.ages.tolist()) - set(series.age)):
        yield f"has no age {spans(ages)}. Add it, or change model.first_age or max_age."
    elif "year" in series:
        first = series.year.min()
        fills = model.unfished_biology and model.unfished_biology[0] >= first
        if years := [
            y for y in model.years if y not in {*series.year} and not (fills and y < first)
        ]:
            yield f"has no year {spans(years)}. Add it." + bool(years[0] < first) * (
                " Or set model.unfished_biology, whose mean the years before the table's then take."
            )
        if model.future_biology and model.future_biology[0] < first and fills:
            yield f"starts in {first}, after model.future_biology does. Correct either."
        for year, own in series.groupby("year").age:
            if ages := sorted(set(model.ages.tolist()) - set(own)):
                yield f"has no age {spans(ages)} in {year} (row {own.index[0]}). Add it."


def _unit_changes(rows: pd.DataFrame, kind: str) -> Iterator[str]:
    """Years whose masses are in another unit than the rest."""
    for _, series in rows.groupby(_SERIES) if "year" in rows else ():
        totals = series.groupby("year")[kind].sum()
        is_odd = (totals > 20 * totals.median()) | (20 * totals < totals.median())
        if is_odd.any():
            yield (
                f"{first_row(series[series.year.isin(totals.index[is_odd])])}: the masses of "
                f"{spans(totals.index[is_odd])} are far from the other years'. Check their unit."
            )


def _odd_cells(rows: pd.DataFrame, kind: str) -> Iterator[str]:
    """Such as a mass of 0 that stands for an age with no sample."""
    usual = rows.groupby([*_SERIES, "age"])[kind].transform("median").to_numpy()
    values = rows[kind].to_numpy()
    is_odd = values > _CELL_RATIO * usual
    if kind == "fecundity":  # that of the youngest spawners may rightly be near zero
        is_odd &= values > 2 * rows.groupby(_SERIES)[kind].transform("median").to_numpy()
    else:
        is_odd |= _CELL_RATIO * values < usual
    if is_odd.any():
        odd, place = rows[is_odd], is_odd.argmax()
        yield (
            f"{first_row(odd)}: the {kind.replace('_', ' ')} at age {odd.age.iloc[0]} in "
            f"{odd.year.iloc[0]} is {values[place]:.3g}, against {usual[place]:.3g} in most years. "
            "Check its unit. If it stands for a missing value, give your best estimate."
        )


def stated_biology(
    kind: str, settings: Settings, tables: Mapping[str, Table], source: str = ""
) -> np.ndarray:
    """Values over year × species × sex × age, NaN where none are stated.

    The history's years are followed by `UNFISHED` and `FUTURE`. With `source`, only its own rows.
    """
    model = settings.model
    shape = len(model.years) + 2, len(settings.species), len(model.sexes), len(model.ages)
    values = np.full(shape, np.nan)
    for (s, species), (g, sex) in product(
        enumerate(settings.species.values()), enumerate(model.sexes)
    ):
        if (given := listed(kind, species)) and not source:
            values[:, s, g] = given[sex] if isinstance(given, dict) else given
    if kind not in tables or source not in {*tables[kind].rows.source}:
        return values
    rows = tables[kind].rows
    for (name, sex), own in rows[rows.source == source].groupby(["species", "sex"]):
        own = own.assign(year=own.get("year", model.first_year))
        grid = own.pivot(index="year", columns="age", values=kind)
        if len(grid) > 1:
            unfished, future = (
                grid.loc[slice(*years)].mean()
                for years in (
                    model.unfished_biology or [model.first_year] * 2,
                    model.future_biology or [model.last_year] * 2,
                )
            )
            grid = np.vstack([grid.reindex(model.years).fillna(unfished), unfished, future])
        sexes = np.array([sex in ("", each) for each in model.sexes])
        values[:, list(settings.species).index(name), sexes] = np.asarray(grid)[:, None]
    return values


def varies_by_year(values: np.ndarray) -> bool:
    return bool((abs(values - values[0]) > 1e-12 * values).any())
