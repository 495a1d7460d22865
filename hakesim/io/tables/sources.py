"""Whatever holds a table, as delimited text: a file, a workbook, or data in memory."""

import math
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError
from hakesim.io.tables.workbooks import WORKBOOK_ENDINGS, is_workbook, sheet_text
from hakesim.io.text import read_text

InMemory: TypeAlias = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
TableSource: TypeAlias = str | PathLike[str] | InMemory
TABLE_ENDINGS = (".csv", ".tsv", ".txt", *WORKBOOK_ENDINGS)
_WITH_UNITS = (
    "catch",
    "biomass",
    "se",
    "mass",
    "mid_year_mass",
    "fecundity",
    "length",
    "depth",
    "swept_area",
    "duration",
)


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """book.xlsx#catch names a sheet."""
    name, _, sheet = path.name.rpartition("#")
    return (
        (path.with_name(name), sheet) if name.lower().endswith(WORKBOOK_ENDINGS) else (path, None)
    )


def table_text(source: TableSource, kind: str) -> tuple[str, str]:
    """The text, and what messages call it."""
    if isinstance(source, InMemory):
        name = f"the {kind} {type(source).__name__}"
        frame = (
            source if isinstance(source, pd.DataFrame | pd.Series) else _frame(source, kind, name)
        )
        return _frame_text(pd.DataFrame(frame)), name
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"{kind}: must be a path, a DataFrame or a Dataset, not {type(source).__name__}."
        )
    path, sheet = file_and_sheet(Path(source).expanduser())
    if not is_workbook(path):
        return read_text(path), str(source)
    text, sheet = sheet_text(path, sheet, kind)
    return text, f"{path}, sheet '{sheet}'"


def _frame_text(frame: pd.DataFrame) -> str:
    """With the index if it may hold labels or years, and a pivot's levels of headers joined."""
    index = frame.index
    is_counter = pd.api.types.is_integer_dtype(index) and not (len(index) and index.min() > 1800)
    joined = [" ".join(map(str, h)) if isinstance(h, tuple) else h for h in frame.columns]
    return frame.set_axis(joined, axis=1).to_csv(
        index=any(index.names) or not is_counter, lineterminator="\n"
    )


def _frame(source: xr.Dataset | xr.DataArray, kind: str, name: str) -> pd.DataFrame:
    """A row for each place that has a value, with `units` attributes moved into the headers."""
    whole = (
        source.to_dataset(name=source.name or kind) if isinstance(source, xr.DataArray) else source
    )
    size = math.prod(whole.sizes.values())
    limits.within(name, size, limits.ARRAY_VALUES, "rows", "Select the variables of one table.")
    if not whole.dims:
        raise InputError(f"{name}: has no dimension to make rows of.")
    rows = whole.to_dataframe().dropna(subset=list(whole.data_vars), how="all").reset_index()
    units = {
        key: f"{key}_{whole[key].units}"
        for key in _WITH_UNITS
        if key in whole.variables and whole[key].attrs.get("units")
    }
    return rows.rename(columns=units).rename_axis(None)
