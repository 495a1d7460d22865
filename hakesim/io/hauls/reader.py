"""Trawl hauls and the lengths of their fish."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import pandas as pd
import xarray as xr

from hakesim.errors import InputError, choices, refuse
from hakesim.io.geodata.positions import position_problems
from hakesim.io.hauls.columns import AREA_UNITS, in_degrees, named, position_columns
from hakesim.io.hauls.dataset import check_effort, effort_faults, haul_dataset, usable
from hakesim.io.hauls.raising import counted_fish, raised
from hakesim.io.tables.columns import Column, as_label
from hakesim.io.tables.reader import Table, read_table
from hakesim.io.tables.sources import TableSource
from hakesim.io.tables.wide import Wide

_MOST_DOUBTS, _SUSPECT_RATIO = 5, 500
_ORIGIN = Column("origin", "label", required=False, may_be_blank=True)
_HAULS = (
    Column("date", "date", alternative="year"),
    Column("year", "text", required=False, may_be_blank=True),
    Column("depth", "positive", units={"m": 1.0}),
    Column("gear", "text", required=False),
    Column("vessel", "text", required=False, may_be_blank=True),
    Column("pair", "text", required=False, may_be_blank=True),
    Column("duration", "non_negative", False, True, units={"min": 1.0, "h": 60.0}),
    Column("swept_area", "non_negative", False, True, units=AREA_UNITS),
    _ORIGIN,
)
_DENSITY_UNITS = {"kg_km2": 1.0, "t_km2": 1e3, "kg_ha": 100.0, "kg_nm2": 1.852**-2}
# A haul's whole catch. Of several, the first is used.
_WHOLE = (
    Column("mass", "non_negative", False, True, {"kg": 1.0, "t": 1e3}, aliases=("catch", "weight")),
    Column("density", "non_negative", False, True, _DENSITY_UNITS, aliases=("density", "cpue")),
    Column("total_count", "non_negative", False, True),
)
_LENGTHS = (
    Column("haul", "text"),
    Column("species", "label"),
    Column("length", "non_negative", may_be_blank=True, units={"cm": 1.0, "mm": 0.1}),
    Column("count", "non_negative", required=False),
    _ORIGIN,
)


def read_hauls(
    hauls: TableSource,
    lengths: TableSource | None = None,
    *,
    species: str,
    effort: Literal["swept_area", "duration"] = "swept_area",
    durations: tuple[float, float] | None = None,
    names: Mapping[str, str] | None = None,
    crs: str | int | None = None,
) -> xr.Dataset:
    """Read one species' catches from a table of hauls and a table of lengths.

    Hauls that are left out are counted in a warning, and all named in the attribute `left_out`.

    Parameters
    ----------
    hauls
        Columns `haul`, `date` or `year`, `latitude`, `longitude`, `depth_m`, and `swept_area_km2`
        (or `_nm2`, `_m2`, `_ha`) or `duration_min`; optionally `gear`, `vessel` and `pair`. The
        lengths are raised to any `total_count`. An `origin` of "simulated" labels every result.
    lengths
        Columns `haul`, `species`, `length_cm` and `count`. No row means no fish.
        A table of one species needs no column for it, and one with a row for each fish no count.
        Without this table, `hauls` has `catch_kg`, `density_kg_km2` or `total_count`, and
        `count` is that whole catch, at the one length 0.
    species
        The species to keep. If the tables name none, it is only a label.
    effort
        Which measure of effort to use: swept area in km², or duration in minutes.
    durations
        The shortest and longest hauls to keep, in minutes. The default keeps all.
    names
        The tables' own header for any of these columns, such as `{"swept_area_ha": "Area"}`.
    crs
        The projection of columns `x_km` and `y_km` (or `_m`), such as `"EPSG:32609"`.

    Returns
    -------
    xarray.Dataset
        `count` over `haul` and `length` (cm), and each haul's `effort`, `date`, `latitude`,
        `longitude` and `depth` (m).
    """
    check_effort(effort)
    label, is_whole = as_label(species), lengths is None
    of_hauls = [Column("haul", "text", not is_whole), *position_columns(crs), *_HAULS]
    of_hauls += [Column("species", "label", False, True), *_WHOLE] if is_whole else _WHOLE[-1:]
    of_fish = [replace(c, default=label) if c.name == "species" else c for c in _LENGTHS]
    of_hauls, of_fish = named(names, of_hauls, of_fish)
    stations = _with_dates(in_degrees(read_table(hauls, "hauls", of_hauls), crs))
    rows, whole = stations.rows, _whole_catch(stations, of_hauls) if is_whole else "total_count"
    if "haul" not in rows:
        rows = rows.assign(haul=[f"row {line}" for line in rows.index])
    if whole == "density":
        rows, effort = rows.assign(swept_area=1.0), "swept_area"
    _check_hauls(replace(stations, rows=rows), {effort, *(["duration"] if durations else [])})
    is_simulated = _is_simulated(stations)
    if lengths is None:
        own = pd.DataFrame({"haul": rows.haul, "length": 0.0, "count": rows[whole]})
    else:
        fish = read_table(lengths, "lengths", of_fish, Wide("length", ("count",)))
        _check_fish(stations, fish, label)
        is_simulated |= _is_simulated(fish)
        own = counted_fish(fish, label, is_raised=whole in rows)
    faults = effort_faults(rows, effort, durations)
    faults |= {"the catch is blank": rows[whole].isna()} if whole in rows else {}
    kept, left_out = usable(rows, faults, stations.source, {})
    for name in {"gear", "vessel"} & {*kept}:  # each keeps its first spelling
        kept[name] = kept[name].groupby(kept[name].map(as_label)).transform("first")
    for doubt in (*stations.doubts, *_effort_doubts(kept[effort], effort)):
        warnings.warn(f"{stations.source}: {doubt}", UserWarning, stacklevel=2)
    if not is_whole and whole in kept:
        own = raised(own, kept, stations.source)
    found = haul_dataset(kept, own, effort, label, left_out)
    if whole != "total_count":
        found["count"].attrs.update(units="kg", long_name="mass caught")
    return found.assign_attrs(data_origin="simulated" if is_simulated else "observed")


def _is_simulated(table: Table) -> bool:
    return "simulated" in set(table.rows.get("origin", ()))


def _whole_catch(stations: Table, columns: list[Column]) -> str:
    """The column of the catch: the one in `names`, if any is."""
    if "species" in stations.rows and len({*stations.rows.species} - {""}) > 1:
        raise InputError(
            f"{stations.source}: has several species. Keep one, with a row for every haul."
        )
    given = [c for c in columns[-len(_WHOLE) :] if c.name in stations.rows]
    if not given:
        raise InputError(
            f"{stations.source}: has no catch. Give a table of lengths, or a column 'catch_kg', "
            "'density_kg_km2' or 'total_count'. `names` can say which column that is."
        )
    return max(given, key=lambda column: column.required).name


def _with_dates(stations: Table) -> Table:
    """A year with no date is taken as its middle day."""
    rows = stations.rows
    if "date" in rows:
        return stations
    is_year = rows.year.str.fullmatch(r"(1[89]|2[01])\d\d")
    problems = [
        f"row {line}, column 'year': '{year}' is not a year such as 2009. Correct it."
        for line, year in rows.year[~is_year].items()
    ]
    rows = rows.assign(date=rows.year.where(is_year, "2000") + "-07-02")
    return replace(stations, rows=rows, problems=(*stations.problems, *problems))


def _effort_doubts(efforts: pd.Series, effort: str) -> list[str]:
    ratio = efforts / efforts.median()
    odd = ratio[(ratio > _SUSPECT_RATIO) | (ratio < 1 / _SUSPECT_RATIO)]
    return [
        f"row {line}: the {effort} is {times:.3g} times the usual one. Check its unit."
        for line, times in odd.iloc[:_MOST_DOUBTS].items()
    ]


def _check_hauls(stations: Table, needed: set[str]) -> None:
    hauls = stations.rows
    refuse(
        stations.source,
        [*stations.problems, *position_problems(hauls)]
        + [f"has no column for {column}. Add one." for column in needed - set(hauls)]
        + [
            f"row {n}: repeats haul '{h}'. Keep one."
            for n, h in hauls.haul[hauls.haul.duplicated()].items()
        ],
    )


def _check_fish(stations: Table, fish: Table, species: str) -> None:
    rows = fish.rows
    strays = rows.haul[~rows.haul.isin(stations.rows.haul)].drop_duplicates()
    known = list(rows.species.unique())
    refuse(
        fish.source,
        [*fish.problems]
        + [f"has no species '{species}'. {choices(species, known)}"] * (species not in known)
        + [
            f"row {n}: haul '{h}' is not in {stations.source}. Correct either."
            for n, h in strays.items()
        ],
    )
    for doubt in fish.doubts:
        warnings.warn(f"{fish.source}: {doubt}", UserWarning, stacklevel=3)
