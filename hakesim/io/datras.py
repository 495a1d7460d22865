"""ICES DATRAS exchange files."""

import io
import re
import sys
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.errors import InputError, ResultWarning, choices, refuse
from hakesim.io.hauls import check_effort, haul_dataset, usable
from hakesim.io.positions import position_problems
from hakesim.io.text import check_archive, decode, read_bytes, read_text

_HAUL = ["year", "quarter", "country", "ship", "gear", "stno", "haulno"]
_NEEDED = {
    "HH": [
        *_HAUL,
        "month",
        "day",
        "hauldur",
        "shootlat",
        "shootlong",
        "depth",
        "haulval",
        "datatype",
    ],
    "HL": [*_HAUL, "speccode", "subfactor", "lngtcode", "lngtclass", "hlnoatlngt"],
}
# Columns that have had other names.
_RENAMED = {"lngtclas": "lngtclass", "valid_aphia": "validaphiaid"}
_UNITS_PER_CM = {".": 10, "0": 10, "1": 1, "2": 1, "5": 1}
_MISSING = -9


def read_datras(
    path: str | PathLike[str],
    *,
    species: int | Sequence[int],
    effort: Literal["duration", "swept_area"] = "duration",
    durations: tuple[float, float] | None = None,
) -> xr.Dataset:
    """One species' `count` by haul and 1 cm class, in the same shape as `read_hauls` gives.

    Hauls that are left out are counted in a warning, and all named in the attribute `left_out`.

    Parameters
    ----------
    path
        An exchange file with HH and HL records, zipped or not.
    species
        The species' codes. One file can use both its TSN and its AphiaID, so give both.
    effort
        Haul duration, or the area swept: distance times wing spread.
    durations
        The shortest and longest hauls to keep, in minutes.
    """
    check_effort(effort)
    source, codes = str(path), [int(code) for code in np.atleast_1d(species)]
    stations, fish = _records(Path(path))
    hauls = pd.DataFrame(
        {
            "haul": stations.haul,
            "gear": stations.gear,
            "latitude": _numbers(stations, "shootlat", source),
            # 9°W is a real longitude, so only the latitude tells that a position is missing.
            "longitude": _numbers(stations, "shootlong", source, missing=np.nan),
            "depth": _numbers(stations, "depth", source),
            "duration": _numbers(stations, "hauldur", source),
            "swept_area": _numbers(stations, "distance", source)
            * _numbers(stations, "wingspread", source)
            / 1e6,
            "date": pd.to_datetime(stations[["year", "month", "day"]], errors="coerce"),
        }
    )
    repeats = hauls.haul[hauls.haul.duplicated()]
    refuse(
        source, [f"row {line}: repeats haul {name}. Keep one." for line, name in repeats.items()]
    )
    own = _counts(fish, codes, source)
    per_hour = own.haul.map(dict(zip(hauls.haul, stations.datatype == "C", strict=True)))
    minutes = own.haul.map(dict(zip(hauls.haul, hauls.duration, strict=True)))
    strays = own.haul[per_hour.isna()].drop_duplicates()
    refuse(
        source,
        [f"row {line}: haul {name} has no HH record. Add it." for line, name in strays.items()],
    )
    own["count"] *= np.where(per_hour, minutes / 60, 1.0)

    faults = {
        "invalid": stations.haulval != "V",
        "no position or date": hauls[["latitude", "longitude", "date"]].isna().any(axis=1),
    }
    kept, left_out = usable(hauls, effort, durations, source, faults)
    refuse(source, list(position_problems(kept)))
    own = own[own.haul.isin(kept.haul)].groupby(["haul", "length"], as_index=False)["count"].sum()
    return haul_dataset(kept, own, effort, "+".join(map(str, codes)), left_out)


def _counts(fish: pd.DataFrame, codes: list[int], source: str) -> pd.DataFrame:
    """The species' raised counts, by haul and whole centimetre."""
    named = [_numbers(fish, column, source) for column in ("speccode", "validaphiaid")]
    fish = fish[named[0].isin(codes) | named[1].isin(codes)]
    if fish.empty:
        known = named[0].dropna().astype(int).unique()
        raise InputError(f"{source}: has no fish of species {codes}. {choices(codes[0], known)}")
    length, count = (_numbers(fish, column, source) for column in ("lngtclass", "hlnoatlngt"))
    factor, units = _numbers(fish, "subfactor", source), fish.lngtcode.map(_UNITS_PER_CM)
    measured = length.notna() & count.notna()
    refuse(
        source,
        [
            f"row {line}: needs a LngtCode of {', '.join(_UNITS_PER_CM)}, a SubFactor above 0, and "
            "no negative length or count. Correct it."
            for line in fish.index[
                measured & ~(units.notna() & (factor > 0) & (count >= 0) & (length >= 0))
            ]
        ],
    )
    if unmeasured := fish.haul[~measured & (_numbers(fish, "totalno", source) > 0)].nunique():
        message = f"In {unmeasured} haul(s) fish counted but not measured are left out."
        warnings.warn(message, ResultWarning, stacklevel=3)
    return pd.DataFrame({"haul": fish.haul, "length": length // units, "count": count * factor})[
        measured
    ]


def _numbers(
    records: pd.DataFrame, column: str, source: str, missing: float = _MISSING
) -> pd.Series:
    """A column as numbers, with NaN where it is blank, absent or holds the code for missing."""
    cells = records[column].fillna("") if column in records else pd.Series("", records.index)
    values = pd.to_numeric(cells, errors="coerce").replace([np.inf, -np.inf], np.nan)
    bad = cells[values.isna() & ~cells.isin(["", "NA"])]
    refuse(
        source,
        [f"row {n}, column '{column}': '{cell}' is not a number." for n, cell in bad.items()],
    )
    return values.where(values != missing).astype(float)


def _records(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The HH and HL records, each read under the header above it, and indexed by line."""
    found: dict[str, dict[tuple[str, ...], dict[int, list[str]]]] = {kind: {} for kind in _NEEDED}
    header: tuple[str, ...] = ()
    text = _text(path)
    delimiter = match[1] if (match := re.search(r"(?i)recordtype[\" ]*([,;\t])", text)) else ","
    for line, whole in enumerate(text.split("\n"), 1):
        row = (whole.replace(",", ".") if delimiter != "," else whole).split(delimiter)
        cells = [sys.intern(cell.strip(' "').upper()) for cell in row]
        if cells and cells[0] == "RECORDTYPE":
            header = tuple(_RENAMED.get(cell.lower(), cell.lower()) for cell in cells)
        elif cells and cells[0] in found:
            if len(cells) != len(header):
                raise InputError(
                    f"{path}: row {line} does not have the {len(header)} cells of its header."
                )
            found[cells[0]].setdefault(header, {})[line] = cells
        elif header and any(cells) and cells[0] != "CA":
            raise InputError(f"{path}: row {line} is not an HH, HL or CA record. Correct it.")
    frames = []
    for kind, blocks in found.items():
        if not blocks:
            raise InputError(
                f"{path}: has no {kind} records. It must be exchange data, with its headers."
            )
        absent = [column for names in blocks for column in _NEEDED[kind] if column not in names]
        refuse(str(path), [f"the {kind} records have no column '{column}'." for column in absent])
        frame = pd.concat(
            pd.DataFrame(rows.values(), rows, list(names)) for names, rows in blocks.items()
        )
        frames.append(frame.assign(haul=frame[_HAUL[0]].str.cat(frame[_HAUL[1:]], sep=":")))
    return frames[0], frames[1]


def _text(path: Path) -> str:
    if not zipfile.is_zipfile(path):
        return read_text(path)
    content = io.BytesIO(read_bytes(path))
    check_archive(content, path)
    with zipfile.ZipFile(content) as archive:
        names = [
            n for n in archive.namelist() if n.lower().endswith(".csv") and "__MACOSX" not in n
        ]
        if len(names) != 1:
            raise InputError(
                f"{path}: holds {len(names)} CSV files. Unpack it, and read the exchange file."
            )
        try:
            return decode(archive.read(names[0]), str(path))
        except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
            raise InputError(f"{path}: is damaged ({error}). Download it again.") from None
