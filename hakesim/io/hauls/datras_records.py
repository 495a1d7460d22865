"""The HH and HL records of ICES DATRAS exchange files, as tables of text."""

import csv
import io
import re
import sys
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hakesim.errors import InputError, refuse
from hakesim.io.text import check_archive, decode, read_bytes

_HAUL = ["year", "quarter", "country", "ship", "gear", "stno", "haulno"]
_NEEDED = {
    "HH": ["month", "day", "hauldur", "shootlat", "shootlong", "depth", "haulval", "datatype"],
    "HL": ["speccode", "subfactor", "lngtcode", "lngtclass", "hlnoatlngt"],
}
_OTHER_NAMES = {
    "recordheader": "recordtype",
    "platform": "ship",
    "stationname": "stno",
    "haulnumber": "haulno",
    "haulduration": "hauldur",
    "shootlatitude": "shootlat",
    "shootlongitude": "shootlong",
    "haullongitude": "haullong",
    "bottomdepth": "depth",
    "haulvalidity": "haulval",
    "standardspeciescode": "stdspecreccode",
    "bycatchspeciescode": "byspecreccode",
    "bycspecreccode": "byspecreccode",
    "speciescodetype": "speccodetype",
    "speciescode": "speccode",
    "speciesvalidity": "specval",
    "speciessex": "sex",
    "totalnumber": "totalno",
    "speciescategory": "catidentifier",
    "subsamplingfactor": "subfactor",
    "lengthcode": "lngtcode",
    "lengthclass": "lngtclass",
    "lngtclas": "lngtclass",
    "numberatlength": "hlnoatlngt",
    "lengthtype": "lenmeastype",
    "validaphia": "validaphiaid",
    "aphiaid": "validaphiaid",
}
_HEADER = re.compile(r"RECORD[ _.]?(TYPE|HEADER)")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_THOUSANDS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d{3}(?![\w.])")
_BLANKS = ["", "NA", "N/A", "#N/A", "NAN", "NULL"]
MISSING = -9


def read_records(paths: Sequence[Path]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The HH and HL records by row, with their `haul`, and any `problem` with their cells."""
    source, texts = " and ".join(map(str, paths)), [t for path in paths for t in _texts(path)]
    found: dict[str, list[pd.DataFrame]] = {kind: [] for kind in _NEEDED}
    for name, text in texts:
        for (kind, header), rows in _blocks(name, text).items():
            frame = _table(header, rows)
            absent = [column for column in (*_HAUL, *_NEEDED[kind]) if column not in frame]
            refuse(name, [f"the {kind} records have no column '{column}'." for column in absent])
            found[kind].append(
                frame.rename(index=f"{{}} of {Path(name).name}".format) if texts[1:] else frame
            )
    if lacking := [kind for kind, frames in found.items() if not frames]:
        raise InputError(
            f"{source}: has no {lacking[0]} records. It must be exchange data, with its headers. "
            "If HH and HL are in two files, give both in a list, or zip them together."
        )
    stations, fish = (pd.concat(frames).fillna("") for frames in found.values())
    if not (stations.index.is_unique and fish.index.is_unique):
        raise InputError(f"{source}: two files have the same name. Drop or rename one.")
    surveys = {*codes(stations, "survey"), *codes(fish, "survey")} - {""}
    key = ["survey"] * (len(surveys) > 1 and "survey" in stations and "survey" in fish) + _HAUL
    for frame in (stations, fish):
        names = frame[key[0]].str.cat(frame[key[1:]], sep=":")
        frame["haul"] = names.str.replace(r"\.0+(:|$)", r"\1", regex=True)
    return stations, fish


def codes(records: pd.DataFrame, column: str) -> pd.Series:
    """A column of codes, which are empty where they are blank, absent or missing."""
    cells = _cells(records, column).str.replace(r"^(-?\d+)\.0*$", r"\1", regex=True)
    return cells.mask(cells.isin([*_BLANKS, str(MISSING)]), "")


def numbers(records: pd.DataFrame, column: str, source: str, missing: float = MISSING) -> pd.Series:
    """A column as numbers, with NaN where it is blank, absent or holds the code for missing."""
    cells = _cells(records, column)
    values = pd.to_numeric(cells, errors="coerce").astype(float).replace([np.inf, -np.inf], np.nan)
    bad = cells[values.isna() & ~cells.isin(_BLANKS)]
    refuse(
        source,
        [f"row {n}, column '{column}': '{c}' is not a number. Correct it." for n, c in bad.items()],
    )
    return values.where(values != missing)


def _cells(records: pd.DataFrame, column: str) -> pd.Series:
    return records[column] if column in records else pd.Series("", records.index, dtype=str)


def _blocks(source: str, text: str) -> dict[tuple[str, tuple[str, ...]], dict[int, list[str]]]:
    """The rows of each kind of record under each header, by line."""
    blocks: dict[tuple[str, tuple[str, ...]], dict[int, list[str]]] = {}
    header: tuple[str, ...] = ()
    delimiter, place = ",", 0
    for line, whole in enumerate(text.upper().replace("\N{MINUS SIGN}", "-").split("\n"), 1):
        if _HEADER.search(whole):
            mark = max(",;\t|", key=whole.count)
            names = [re.sub(r"[ _.]", "", cell.lower()) for cell in _split(whole, mark)]
            names = [_OTHER_NAMES.get(name, name) for name in names]
            if "recordtype" in names:
                header, delimiter, place = tuple(names), mark, names.index("recordtype")
                continue
        cells = _split(whole, delimiter)
        kind = "".join(cells[place : place + 1])
        if kind in _NEEDED:
            if delimiter != "," and _DECIMAL_COMMA.search(whole) and _THOUSANDS.search(whole):
                raise InputError(
                    f"{source}: row {line} has both commas and points in its numbers. Save it "
                    "without thousands separators."
                )
            if not header:
                raise InputError(f"{source}: row {line} has no header above it. Add ICES's own.")
            blocks.setdefault((kind, header), {})[line] = cells
        elif header and any(cells) and kind != "CA":
            raise InputError(
                f"{source}: row {line} is not an HH, HL or CA record. Correct or delete it."
            )
    return blocks


def _split(line: str, delimiter: str) -> list[str]:
    line = line if delimiter == "," else line.replace(",", ".")
    is_quoted = '"' in line and len(line) < csv.field_size_limit()
    row = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if is_quoted
        else line.split(delimiter)
    )
    return [sys.intern(cell.strip()) for cell in row]


def _table(header: tuple[str, ...], rows: dict[int, list[str]]) -> pd.DataFrame:
    """A header may name more columns than its rows have, if they all stop at the same one."""
    usual = min(Counter(map(len, rows.values())).most_common(1)[0][0], len(header))
    problems = [
        f"has {len(cells)} cells, not {usual}. Correct it."
        * (len(cells) < usual or any(cells[len(header) :]) or usual < len(cells) <= len(header))
        for cells in rows.values()
    ]
    frame = pd.DataFrame(
        [(cells + [""] * usual)[:usual] for cells in rows.values()], rows, list(header[:usual])
    )
    # R and pandas write row numbers in a column without a name.
    return frame.loc[:, ~frame.columns.duplicated() & (frame.columns != "")].assign(
        problem=problems
    )


def _texts(path: Path) -> Iterator[tuple[str, str]]:
    """The name and text of a file, or of each CSV file in a zip."""
    raw = read_bytes(path)
    if not zipfile.is_zipfile(content := io.BytesIO(raw)):
        if raw.startswith(b"PK\x03\x04"):
            raise InputError(f"{path}: is a zip file that is cut short. Download it again.")
        yield str(path), decode(raw, str(path))
        return
    try:
        check_archive(content, path)
        with zipfile.ZipFile(content) as archive:
            names = [
                n for n in archive.namelist() if n.lower().endswith(".csv") and "__MACOSX" not in n
            ]
            if not names:
                raise InputError(f"{path}: holds no CSV file. Give the exchange data as CSV.")
            for name in names:
                source = str(path / name if names[1:] else path)
                yield source, decode(archive.read(name), source)
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{path}: is damaged ({error}). Download it again.") from None
