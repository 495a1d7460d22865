"""Trawl hauls and the lengths of their fish."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, choices, refuse
from hakesim.io.geodata.positions import position_problems
from hakesim.io.stores.results import coordinates, variable
from hakesim.io.tables.columns import Column, as_label
from hakesim.io.tables.reader import Table, read_table
from hakesim.io.tables.sources import TableSource
from hakesim.io.tables.wide import Wide

_MOST_NAMED, _SUSPECT_RATIO = 5, 500
_EFFORT_UNITS = {"swept_area": "km2", "duration": "min"}
_HAULS = (
    Column("haul", "text"),
    Column("date", "date"),
    Column("latitude", "number", aliases=("latitude", "lat")),
    Column("longitude", "number", aliases=("longitude", "lon", "long")),
    Column("depth", "positive", units={"m": 1.0}),
    Column("gear", "text", required=False),
    Column("pair", "text", required=False, may_be_blank=True),
    Column("duration", "non_negative", False, True, units={"min": 1.0, "h": 60.0}),
    Column(
        "swept_area", "non_negative", False, True, units={"km2": 1.0, "nm2": 1.852**2, "m2": 1e-6}
    ),
)
_LENGTHS = (
    Column("haul", "text"),
    Column("species", "label"),
    Column("length", "non_negative", units={"cm": 1.0, "mm": 0.1}),
    Column("count", "non_negative"),
)
_DESCRIPTIONS = {
    "latitude": ("degrees_north", "latitude"),
    "longitude": ("degrees_east", "longitude"),
    "depth": ("m", "bottom depth"),
    "gear": ("1", "gear"),
    "survey": ("1", "survey"),
    "pair": ("1", "the pair of hauls that it belongs to"),
}


def read_hauls(
    hauls: TableSource,
    lengths: TableSource,
    *,
    species: str,
    effort: Literal["swept_area", "duration"] = "swept_area",
    durations: tuple[float, float] | None = None,
) -> xr.Dataset:
    """One species' `count` by haul and length, with each haul's `effort`, date and position.

    Hauls that are left out are counted in a warning, and all named in the attribute `left_out`.

    Parameters
    ----------
    hauls
        Columns ``haul``, ``date``, ``latitude``, ``longitude``, ``depth_m``, and
        ``swept_area_km2`` (or ``_nm2``, ``_m2``) or ``duration_min``; optionally ``gear`` and
        ``pair``.
    lengths
        Columns ``haul``, ``species``, ``length_cm`` and ``count``. No row means no fish.
        A table of one species needs no column for it.
    species
        The species to keep.
    effort
        Which measure of effort to use.
    durations
        The shortest and longest hauls to keep, in minutes.
    """
    check_effort(effort)
    columns = [
        replace(c, default=as_label(species)) if c.name == "species" else c for c in _LENGTHS
    ]
    stations = read_table(hauls, "hauls", _HAULS)
    fish = read_table(lengths, "lengths", columns, Wide("length", ("count",)))
    _check(stations, fish, as_label(species), {effort, *(["duration"] if durations else [])})
    faults = effort_faults(stations.rows, effort, durations)
    kept, left_out = usable(stations.rows, faults, stations.source, {})
    if "gear" in kept:  # each gear keeps its first spelling
        kept = kept.assign(gear=kept.gear.groupby(kept.gear.map(as_label)).transform("first"))
    ratio = kept[effort] / kept[effort].median()
    doubts = [
        f"row {line}: the {effort} is {ratio[line]:.3g} times the usual one. Check its unit."
        for line in kept.index[(ratio > _SUSPECT_RATIO) | (ratio < 1 / _SUSPECT_RATIO)][
            :_MOST_NAMED
        ]
    ]
    for table, own_doubts in ((stations, doubts), (fish, [])):
        for doubt in (*table.doubts, *own_doubts):
            warnings.warn(f"{table.source}: {doubt}", UserWarning, stacklevel=2)
    own = fish.rows[fish.rows.species == as_label(species)]
    return haul_dataset(kept, own, effort, as_label(species), left_out)


def effort_faults(
    hauls: pd.DataFrame, effort: str, durations: tuple[float, float] | None
) -> dict[str, pd.Series]:
    faults = {f"no {effort}": ~(hauls[effort] > 0)}
    if durations:
        faults["outside the durations"] = ~hauls.duration.between(*durations)
    return faults


def usable(
    hauls: pd.DataFrame, faults: dict[str, pd.Series], source: str, advice: dict[str, str]
) -> tuple[pd.DataFrame, list[str]]:
    """The hauls to keep, and the names of the others, with a warning for each reason."""
    reason = pd.Series(np.select(list(faults.values()), list(faults), ""), hauls.index)
    if (reason != "").all():
        remedies = "".join(f" {advice[why]}" for why in reason.unique() if why in advice)
        raise InputError(
            f"{source}: every haul is left out ({'; '.join(reason.unique())}).{remedies}"
        )
    for why, names in hauls.haul[reason != ""].groupby(reason):
        message = f"{len(names)} haul(s) are left out ({why}): {some_of(names)}"
        message += f". {advice[str(why)]}" if why in advice else ""
        warnings.warn(message, ResultWarning, stacklevel=3)
    return hauls[reason == ""], list(hauls.haul[reason != ""])


def some_of(names: Iterable[object]) -> str:
    listed = [str(name) for name in names]
    return ", ".join(listed[:_MOST_NAMED]) + " and others" * (len(listed) > _MOST_NAMED)


def check_effort(effort: str) -> None:
    if effort not in _EFFORT_UNITS:
        raise InputError(f"effort: '{effort}' is unknown. {choices(effort, _EFFORT_UNITS)}")


def haul_dataset(
    kept: pd.DataFrame, own: pd.DataFrame, effort: str, species: str, left_out: list[str]
) -> xr.Dataset:
    """The Dataset of the hauls kept, from one species' rows of haul, length and count."""
    size = len(kept) * own.length.nunique()
    limits.within("hauls", size, limits.ARRAY_VALUES, "hauls × lengths", "Round the lengths.")
    counts = own.pivot(index="haul", columns="length", values="count").reindex(kept.haul).fillna(0)
    return xr.Dataset(
        {
            "count": variable("haul length", counts.to_numpy(), "1", "fish caught"),
            "effort": variable(
                "haul", kept[effort], _EFFORT_UNITS[effort], effort.replace("_", " ")
            ),
        },
        coordinates(haul=kept.haul, length=counts.columns.to_numpy(float))
        | {"date": xr.Variable("haul", np.array(kept.date, "datetime64[s]"), {"long_name": "date"})}
        | {n: variable("haul", kept[n], *text) for n, text in _DESCRIPTIONS.items() if n in kept},
        {"species": species, "left_out": left_out},
    )


def require_hauls(hauls: object) -> None:
    """Refuse anything but hauls with a catch, an effort, a date and a position each."""
    needed = ("count", "effort", "date", "latitude", "longitude", "depth", "haul", "length")
    if not isinstance(hauls, xr.Dataset) or not set(needed) <= set(hauls.variables):
        raise InputError("hauls: must be a Dataset from read_hauls or read_datras.")
    if not hauls.sizes.get("haul"):
        raise InputError("hauls: there are none. Check the selection.")
    faults = {
        "a count that is missing or negative": ~(
            (hauls["count"] >= 0) & (hauls["count"] < np.inf)
        ).all("length"),
        "no effort": ~((hauls.effort > 0) & (hauls.effort < np.inf)),
        "no date or position": hauls.date.isnull() | (hauls.latitude + hauls.longitude).isnull(),
    }
    refuse(
        "hauls",
        [
            f"{int(bad.sum())} have {fault}, such as '{hauls.haul.values[bad.values][0]}'."
            for fault, bad in faults.items()
            if bad.any()
        ],
    )


def class_edges(classes: Sequence[float]) -> np.ndarray:
    edges = np.asarray(classes, dtype=float)
    if (
        edges.ndim != 1
        or not 3 < len(edges) <= limits.HAUL_CLASSES
        or not (np.diff(edges) > 0).all()
    ):
        raise InputError(
            f"classes: must be between 4 and {limits.HAUL_CLASSES} rising edges, in cm."
        )
    return edges


def count_in_classes(hauls: xr.Dataset, edges: np.ndarray) -> np.ndarray:
    """Counts by haul and class. A class includes its lower edge."""
    lengths = hauls.length.values[:, None]
    inside = (lengths >= edges[:-1]) & (lengths < edges[1:])
    return np.asarray(hauls["count"].transpose("haul", "length").values @ inside, dtype=float)


def _check(stations: Table, fish: Table, species: str, needed: set[str]) -> None:
    hauls, rows = stations.rows, fish.rows
    refuse(
        stations.source,
        [*stations.problems, *position_problems(hauls)]
        + [f"has no column for {column}. Add one." for column in needed - set(hauls)]
        + [
            f"row {n}: repeats haul '{h}'. Keep one."
            for n, h in hauls.haul[hauls.haul.duplicated()].items()
        ],
    )
    strays = rows.haul[~rows.haul.isin(hauls.haul)].drop_duplicates()
    repeats = rows.index[rows.duplicated(["haul", "species", "length"])]
    known = list(rows.species.unique())
    refuse(
        fish.source,
        [*fish.problems]
        + [f"has no species '{species}'. {choices(species, known)}"] * (species not in known)
        + [
            f"row {n}: haul '{h}' is not in {stations.source}. Correct either."
            for n, h in strays.items()
        ]
        + [f"row {line}: repeats a haul, species and length. Add them up." for line in repeats],
    )
