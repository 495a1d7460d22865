"""What a table's columns hold, and the conversion of their cells."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from hakesim.io.tables.dates import read_date
from hakesim.io.tables.numbers import read_number

MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "null", "-", "–", "—"}
MISSING |= {"n.a.", ".", "..", "--", "no survey"}
PERCENT = {"": 1.0, "%": 0.01}
_UNIT = re.compile(r"per|/|(^|_)(k?g|k?t|n|thousands|millions)(_|$)")
STATISTIC = re.compile(r"(^|_)(se|sd|cv|var|error|lower|upper|ci|log|ln)(_|$)")
_WORDS = ("label", "text", "date")
FORMULA_STARTS = ("=", "+", "-", "@")

Cell = str | int | float
_NINES = re.compile(r"-?(9{2,})(\.9+)?")
_CODE_RATIO, _SIZE_RATIO, _SIZES_TO_TELL = 5, 4, 8


def as_label(text: object) -> str:
    """A header or label without its case, spaces and brackets."""
    folded = unicodedata.normalize("NFC", str(text).casefold())
    return re.sub(r"[\s()\[\]_\u200b]+", "_", folded).strip("_")


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


@dataclass(frozen=True)
class Column:
    """What one column holds.

    A column with `units` is headed `name_unit` and multiplied by that unit's factor; the unit ""
    makes it optional. With `any_unit` the values are relative, so the unit is only remembered.
    """

    name: str
    kind: Literal["label", "text", "date", "number", "integer", "non_negative", "positive"]
    required: bool = True
    may_be_blank: bool = False
    units: Mapping[str, float] = field(default_factory=dict)
    any_unit: bool = False
    aliases: tuple[str, ...] = ()  # if given, the headers that it may have
    synonyms: Mapping[str, str] = field(default_factory=dict)  # every known label, and its meaning
    default: str | None = None  # the label of every row, if the column is absent
    alternative: str = ""  # a column that may be given in its place
    takes_plus: bool = False  # whether "10+" is read as 10, since its caller checks the last class

    @property
    def header(self) -> str:
        return self.headers[0]

    @property
    def headers(self) -> list[str]:
        return [
            f"{n}_{unit}".rstrip("_")
            for n in self.aliases or [self.name]
            for unit in self.units or [""]
        ]

    @property
    def is_numeric(self) -> bool:
        return self.kind not in _WORDS

    def unit_in(self, header: str) -> str | None:
        """The unit that `header` names ("" for none), or None if it is another column."""
        for name in self.aliases or [self.name]:
            if header == name or header.startswith(f"{name}_"):
                unit = header.removeprefix(name).removeprefix("_")
                is_relative = self.any_unit and _UNIT.search(unit) and not STATISTIC.search(unit)
                if is_relative or unit in (self.units or [""]):
                    return unit
        return None

    def convert(self, cell: str, shown: set[str], delimiter: str, unit: str = "") -> Cell:
        """`shown` is what other cells reveal: the decimal mark, or whether the day comes first."""
        given = cell.strip()
        if is_missing(given):
            if self.may_be_blank:
                return math.nan if self.is_numeric else ""
            raise ValueError("the value is missing. Fill it in.")
        if given.startswith("'") and given[1:].startswith(FORMULA_STARTS):
            given = given[1:]
        if self.kind == "label":
            return self.synonyms.get(as_label(given), as_label(given))
        if self.kind == "text":
            return re.sub(r"^(\d+)\.0$", r"\1", given)
        if self.kind == "date":
            return read_date(given, shown)
        if self.name == "length" and (span := re.fullmatch(r"(\d+) ?[-–] ?(\d+)", given)):
            given = span[1] if int(span[1]) < int(span[2]) else given
        if self.takes_plus:
            given = re.sub(r"(?<=\d) ?\+$", "", given)
        if self.name in ("length", "age") and re.fullmatch(r"\d+ ?\+", given):
            raise ValueError(
                f"'{given}' is a plus group. Leave out the '+', and see that the classes that are "
                "fitted end there."
            )
        if given.endswith("%") and ("%" in self.units or not self.units):
            value = read_number(given[:-1], shown, delimiter) / (1 if unit == "%" else 100)
        else:
            value = read_number(given, shown, delimiter, self.kind == "integer")
        if value < 0 and self.kind != "number":
            raise ValueError(f"{given} is negative. {self._remedy(given)}")
        if self.kind == "integer":
            if not value.is_integer() or value > 1e9:
                raise ValueError(f"'{given}' is not a plausible whole number. Correct it.")
            return int(value)
        if value == 0 and self.kind == "positive":
            raise ValueError(f"must be above zero. {self._remedy(given)}")
        return value

    @property
    def if_missing(self) -> str:
        """What to do where a value is not known."""
        if self.name in ("se", "cv"):
            return "give your best estimate, or leave the biomass blank too"
        is_optional = self.may_be_blank and self.name not in ("catch", "count")
        return "leave the cell blank" if is_optional else "give your best estimate"

    def _remedy(self, given: str) -> str:
        if self.name == "depth" and not re.fullmatch(r"[-−]9+|[0.,]+", given):
            return "Give depths as positive numbers."
        return f"Correct it, or if it stands for a missing value, {self.if_missing}."


def suspect_values(typed: pd.DataFrame, column: Column, headers: list[str]) -> Iterator[str]:
    """Codes for a missing value, and a length or depth far beyond all others."""
    values = abs(typed.to_numpy(float))
    sizes = np.unique(values[~np.isnan(values)])
    for place in np.flatnonzero((sizes % 100 >= 99) | (sizes == sizes.max(initial=0))):
        size, below = sizes[place], sizes[place - 1] if place else np.inf
        is_last = place == len(sizes) - 1
        nines = _NINES.fullmatch(f"{size:.12g}")
        if nines and (len(nines[1]) > 3 or (is_last and size > _CODE_RATIO * below > 0)):
            cause = f"looks like a code for a missing value. If it is one, {column.if_missing}."
        elif (
            column.name in ("length", "depth")
            and is_last
            and len(sizes) >= _SIZES_TO_TELL
            and size > _SIZE_RATIO * below
        ):
            cause = f"is {size / below:.0f} times the next largest. Check its unit."
        else:
            continue
        rows, places = np.nonzero(values == size)
        more = f" and {len(rows) - 1} more" * (len(rows) > 1)
        header = as_label(headers[places[0]])
        yield f"row {typed.index[rows[0]]}{more}, column '{header}': {size:.12g} {cause}"
