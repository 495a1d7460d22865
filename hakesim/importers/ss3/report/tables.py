"""The sections of Report.sso, and the tables in them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hakesim.errors import InputError
from hakesim.importers.ss3.files.output import report_text
from hakesim.importers.ss3.files.tokens import as_number, version_in

# A heading may have a number, a setting or a remark after it.
_HEADING = re.compile(
    r"(DEFINITIONS|PARAMETERS|MOVEMENT|TIME_SERIES|SPAWN_RECRUIT|INDEX_2|AGE_SELEX|NUMBERS_AT_AGE"
    r"|NUMBERS_AT_AGE_Annual_1|Biology_at_age_in_endyr(?=_with|\b))(?:_with\S*)?(?:\s.*)?"
)


class Report:
    def __init__(self, path: Path) -> None:
        self.path, content = path, report_text(path)
        if (version := version_in(content)) is None or version[:2] != (3, 30):
            raise InputError(f"{path}: is not the Report.sso of Stock Synthesis 3.30.")
        self._lines = [line.split() for line in content.splitlines()]
        headings = (
            (_HEADING.fullmatch(" ".join(words[:3])), n) for n, words in enumerate(self._lines)
        )
        self._starts = {found[1]: number for found, number in headings if found}

    def __contains__(self, section: str) -> bool:
        return section in self._starts

    def refuse(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def lines(self, section: str) -> list[list[str]]:
        """From its heading on."""
        if section not in self:
            raise self.refuse(f"has no {section}. Run SS3 with its detailed report switched on.")
        return self._lines[self._starts[section] :]

    def definition(self, key: str) -> int:
        found = next((words for words in self.lines("DEFINITIONS") if words[:1] == [f"{key}:"]), [])
        if len(found) < 2 or np.isnan(value := as_number(found[1])):
            raise self.refuse(f"its DEFINITIONS lack {key}.")
        return int(value) if value % 1 == 0 else -1

    def table(self, section: str, *columns: str) -> pd.DataFrame:
        """The first table that has these columns. It ends at the first line of another kind."""
        lines = self.lines(section)
        first = next((n for n, words in enumerate(lines[:200]) if {*columns} <= {*words}), None)
        if first is None:
            raise self.refuse(f"its {section} has no table with {', '.join(columns)}.")
        header, rows = lines[first], []
        for words in lines[first + 1 :]:
            if (
                len(words) < min(len(header), 4)
                or "report:" in words[1]
                or words[0].startswith("#")
            ):
                break
            rows.append([*words, *[""] * len(header)][: len(header)])
        return pd.DataFrame(rows, columns=header).loc[:, ~pd.Index(header).duplicated()]

    def numbers(self, rows: pd.DataFrame | pd.Series, section: str) -> np.ndarray:
        values = np.vectorize(as_number, otypes=[float])(rows.to_numpy())
        if np.isnan(values).any() or not values.size:
            raise self.refuse(f"its {section} is cut short, or has a value that is not a number.")
        return values
