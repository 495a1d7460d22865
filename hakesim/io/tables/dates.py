"""Dates in their common spellings. The order of day and month is never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"[t,\s]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*(z|utc|[+-]\d\d:?\d\d)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. ](\d{1,2})[-/. ](\d{1,2})|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4})")


def _day_part(cell: str) -> str:
    return _TIME.sub("", cell.strip().casefold())


def orders_shown(cells: Iterable[str]) -> set[str]:
    """ "day" or "month", for each that some cell can only have first."""
    matches = filter(None, (_YEAR_LAST.fullmatch(_day_part(cell)) for cell in cells))
    pairs = [(int(match[1]), int(match[2])) for match in matches]
    return {
        "day" if first > 12 else "month" for first, second in pairs if (first > 12) != (second > 12)
    }


def read_date(cell: str, shown: set[str]) -> str:
    """As ISO 8601. A time of day is kept as written, without its zone."""
    text, parts = _day_part(cell), None
    if match := _YEAR_FIRST.fullmatch(text):
        parts = [int(each) for each in match.groups() if each]
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, match.groups())
        if len(shown) != 1 and first != second:
            cause = (
                "others have them the other way" if shown else "the day and month could be either"
            )
            raise ValueError(f"in '{cell.strip()}' {cause}. Write the dates as year-month-day.")
        parts = [year, second, first] if shown == {"day"} else [year, first, second]
    else:
        words = re.findall(r"[a-z]{3,}", text)
        months = [
            n for n, name in enumerate(_MONTHS.split(), 1) for w in words if name.startswith(w)
        ]
        numbers = sorted(re.findall(r"\d+", text), key=len)
        if len(months) == 1 and len(numbers) == 2 and len(numbers[1]) == 4:
            parts = [int(numbers[1]), months[0], int(numbers[0])]
    with suppress(ValueError, OverflowError):
        if parts and 1800 <= parts[0] < 2200:
            return datetime(parts[0], parts[1], parts[2], *_time(cell)).isoformat()
    raise ValueError(
        f"'{cell.strip()}' is not a date with a full year. Write it as year-month-day."
    )


def _time(cell: str) -> tuple[int, int, int]:
    if not (match := _TIME.search(cell.strip().casefold())):
        return 0, 0, 0
    hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
    return hour, int(match[2]), int(match[3] or 0)
