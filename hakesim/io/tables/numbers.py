"""Numbers with either decimal mark, and with or without thousands separators."""

import math
import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def _plain(cell: str) -> str:
    text = cell.strip().casefold().replace("\N{MINUS SIGN}", "-")
    return _SPACES.sub("", text) if re.match(r"[+-]?\d{1,3}\D", text) else text


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    found = set()
    for text in (_plain(cell) for cell in cells if "." in cell or "," in cell):
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
        if len(marks) == 1 and "e" not in text:
            found.add(marks[0])
    return found


def read_number(cell: str, shown: set[str], delimiter: str, is_whole: bool = False) -> float:
    """A cell such as 2,400 takes the mark that the table's other cells have `shown`."""
    text = _plain(cell)
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
    if _EITHER.fullmatch(text):
        own = text[-4]
        if is_whole and not text.endswith("000"):
            marks.remove(own)
        elif len(shown) == 1:
            marks = list(shown)
        elif not shown and own == "." and delimiter != ";":
            marks = [own]
        else:
            raise ValueError(
                f"the '{own}' in '{cell.strip()}' could mark decimals or thousands. Use one "
                "decimal mark and no thousands separator, or add a 0 after the decimals."
            )
    if marks:
        value = float(text.replace("," if marks[0] == "." else ".", "").replace(",", "."))
        if math.isfinite(value):
            return value
    raise ValueError(f"'{cell.strip()}' is not a number. Correct it.")
