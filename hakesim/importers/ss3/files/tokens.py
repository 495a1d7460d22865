"""A file as SS3 reads it: one stream of values, in which lines and comments count for nothing.

Lines and comments still show where a file has slipped. A row that does not fill its line, or a
value beside another setting's comment, is kept as a doubt until reading is seen to be in step
again. A doubt refuses nothing, but an error that follows it names the doubted line first.
"""

import re
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from math import isfinite, nan
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from hakesim.errors import InputError
from hakesim.importers.ss3.files.settings import Place, Rule, Setting, Unsupported, code, number
from hakesim.io import text

END_OF_TABLE = -9999
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?)[,;]?", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"(?:^|\s)[-+.\deE]*(#)")  # a name may hold the sign: Trawl#2
_VERSION = re.compile(r"^#_?(?:SS-)?V(3\.\d\d(?:\.\d+)*)", re.MULTILINE)
_LABEL_LENGTH = 60  # further on, a comment often mentions other settings


def read_text(path: Path) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a code page alters comments and names, never a number
        return text.read_text(path)


def version_in(content: str) -> tuple[int, ...] | None:
    """The version of SS3 that wrote a file, such as (3, 30, 21, 0)."""
    found = _VERSION.search(content[:5000])
    return tuple(map(int, found[1].split("."))) if found else None


@lru_cache(maxsize=4096)
def as_number(word: str) -> float:
    """NaN for a word that is no number."""
    found = _NUMBER.fullmatch(word)
    value = float(found[1].lower().replace("d", "e")) if found else nan
    return value if isfinite(value) else nan


class Tokens:
    def __init__(self, path: Path) -> None:
        content = read_text(path)
        self.path, self.version = path, version_in(content)
        self.unsupported: list[Unsupported] = []
        self.notes: list[str] = []
        self.in_step = True  # whether the last row filled its lines
        self._words: list[str] = []
        self._lines: list[int] = []
        self._comments: dict[int, str] = {}
        self._last_line = self._at = self._slips = 0
        self._doubt: tuple[int, str] | None = None
        self._unlabelled = ""  # the last setting, if its comment did not name it
        self._noted: set[str] = set()
        for self._last_line, line in enumerate(content.removesuffix("\n").split("\n"), 1):
            if "#" in line and (found := _COMMENT.search(line)):
                self._comments[self._last_line] = line[found.end(1) :].lstrip()[:_LABEL_LENGTH]
                line = line[: found.start(1)]
            words = line.split()
            self._words += words
            self._lines += [self._last_line] * len(words)

    def one(self, rule: Rule, label: str = "") -> Setting:
        """`label` is a pattern for the comment that usually stands beside this setting."""
        if label and self._at < len(self._words):
            self._compare_comment(rule.what, label)
        return self.row(rule.what, [rule])[0]

    def row(self, what: str, rules: Sequence[Rule]) -> tuple[Setting, ...]:
        start = self._take(what, len(rules))
        values = self._numbers(what, start, rules)
        self._check(what, start, values, rules)
        return tuple(Setting(value, self._place(start + n)) for n, value in enumerate(values))

    def vector(self, rule: Rule, count: int) -> tuple[Setting, ...]:
        return self.row(rule.what, [rule] * count)

    def word(self, what: str) -> str:
        at = self._take(what, 1)
        if isfinite(as_number(self._words[at])):
            self.fail(self._place(at), f"expected {what}, but found '{self._words[at]}'")
        return self._words[at]

    def named_row(self, what: str, rules: Sequence[Rule]) -> tuple[tuple[Setting, ...], str]:
        """Numbers and then a name."""
        start = self._take(what, len(rules) + 1)
        values = self._numbers(what, start, rules)
        self._check(what, start, values, rules)
        name, place = self._words[self._at - 1], self._place(start)
        if not self.in_step and isfinite(as_number(name)):
            self.fail(self._place(self._at - 1), f"expected a name to end {what}, not {name}")
        return tuple(Setting(value, place) for value in values), name

    def table(
        self,
        what: str,
        columns: Mapping[str, Rule],
        values: int = 0,
        *,
        rows: int | None = None,
        ends: Callable[[float], bool] = lambda first: first == END_OF_TABLE,
        ignored: Callable[[float], bool] = lambda first: False,
        last_in_file: bool = False,
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Rows of `columns` and then `values` numbers: `rows` of them, or up to a closing row.

        A row that SS3 has `ignored`, by its first number, may hold anything if it fills its line.
        """
        rules, found = list(columns.values()), []
        lines: list[int] = []
        every = rules + [number("a value")] * values
        while rows is None or len(lines) < rows:
            closing = rows is None and ends(self.peek())
            if closing and last_in_file:
                break
            name = f"the closing row of {what}" if closing else f"a row of {what}"
            if rows is None and self._at == len(self._words):
                name += f", or the closing row that starts with {END_OF_TABLE}"
            start = self._take(name, len(every))
            row = self._numbers(name, start, every)
            if closing:
                break
            if not (self.in_step and ignored(row[0])):
                self._check(name, start, row, rules)
            found.append(row)
            lines.append(self._lines[start])
        array = np.array(found, dtype=float).reshape(len(found), len(every))
        frame = {
            name: array[:, n].clip(-(2**31), 2**31).astype(int) if rule.is_whole else array[:, n]
            for n, (name, rule) in enumerate(columns.items())
        }
        return pd.DataFrame(frame | {"line": np.array(lines, dtype=int)}), array[:, len(rules) :]

    def peek(self, ahead: int = 0) -> float:
        at = self._at + ahead
        return as_number(self._words[at]) if at < len(self._words) else nan

    def line_width(self, ahead: int = 0) -> int:
        """The number of values on the line of a coming value."""
        if self._at + ahead >= len(self._words):
            return 0
        line = self._lines[self._at + ahead]
        return bisect_right(self._lines, line) - bisect_left(self._lines, line)

    def skip(self, rule: Rule) -> None:
        """Pass a number whose place on its line says nothing."""
        doubt = self._doubt
        self.one(rule)
        self._doubt = doubt

    def is_within_line(self) -> bool:
        """Whether a number follows on the line last read."""
        return isfinite(self.peek()) and self._lines[self._at] == self._lines[self._at - 1]

    def close(self) -> None:
        self.one(code("the mark that ends the file", 999))

    def refuse(self, what: str, where: Setting) -> None:
        self.unsupported.append(Unsupported(what, where.place))

    def fail(self, place: Place, problem: str) -> NoReturn:
        line, doubt = self._doubt or (place.line, "")
        if doubt:
            later = "So" if line == place.line else f"Reading then fails at line {place.line}:"
            problem = f"{doubt}. {later} {problem}"
        raise InputError(
            f"{self.path}, line {line}: {problem}. "
            "Look for a value that is missing, extra or mistyped on this line or just above it."
        )

    def _place(self, at: int) -> Place:
        return Place(self.path.name, self._lines[at])

    def _take(self, what: str, count: int) -> int:
        start, end, lines = self._at, self._at + count, self._lines
        if end > len(lines):
            place = Place(self.path.name, self._last_line)
            if not self._doubt:
                raise InputError(
                    f"{self.path}, line {place.line}: the file ends where {what} was expected. "
                    "It may have been cut short: restore the rest."
                )
            self.fail(place, f"the file ends where {what} was expected")
        if count:
            self._compare_lines(what, start, end)
        self._at = end
        return start

    def _compare_lines(self, what: str, start: int, end: int) -> None:
        lines, count, width = self._lines, end - start, self.line_width()
        begins = start == 0 or lines[start - 1] != lines[start]
        ends = end == len(lines) or lines[end] != lines[end - 1]
        one_short = count > 2 and width == count - 1
        gathers = count > 2 and width == 1 and lines[end - 2] == lines[end - 1]
        self.in_step = begins and ends and not (one_short or gathers)
        if self.in_step:
            if count > 3 and width == count:
                self._doubt, self._slips = None, 0
        elif begins:
            held = f"holds {width} value{'s' * (width != 1)} where {what} takes {count}"
            self._doubt = self._doubt or (lines[start], held)
        if count > 3 and lines[start] != lines[end - 1] and not self.in_step:
            self._note(
                "layout",
                f"{self._place(start)}: {what} runs on into a later line. "
                "It is read as SS3 reads it; check that no value is missing or extra.",
            )

    def _compare_comment(self, what: str, label: str) -> None:
        def names_it(line: int) -> bool:
            return bool(re.search(label, self._comments.get(line, ""), re.IGNORECASE))

        here = self._lines[self._at]
        before = self._lines[self._at - 1] if self._at else 0
        after = self._lines[min(self._at + 1, len(self._lines) - 1)]
        skipped, self._unlabelled = self._unlabelled, "" if names_it(here) else what
        if names_it(here):
            if not skipped and here != before:  # one comment may fit by chance
                self._doubt, self._slips = None, 0
            return
        bare = [line for line in range(before + 1, here) if names_it(line)]
        if skipped and names_it(before):
            doubt = (before, f"{skipped} seems to be missing above this line")
        elif names_it(after) and after != here:
            doubt = (here, f"there seems to be a value too many before {what}")
        elif bare and here in self._comments:
            self._doubt = self._doubt or (bare[0], f"{what} seems to be missing")
            return
        else:
            return
        self._doubt, self._slips = self._doubt or doubt, self._slips + 1
        if self._slips == 2:  # the file may yet fall back into step, and be read to its end
            line, why = self._doubt
            self._note("slip", f"{self.path.name}, line {line}: {why}. It is read as SS3 reads it.")

    def _numbers(self, what: str, start: int, rules: Sequence[Rule]) -> list[float]:
        words = self._words[start : start + len(rules)]
        values = list(map(as_number, words))
        if not isfinite(sum(values)):
            for n, value in enumerate(values):
                if not isfinite(value):
                    self._unexpected(what, start + n, rules[n])
        if "d" in "".join(words).lower():
            self._note(
                "exponent",
                f"{self._place(start)}: D is read as an exponent, as in Fortran. "
                "SS3 may read only the digits before it, so write E instead.",
            )
        return values

    def _check(self, what: str, start: int, values: list[float], rules: Sequence[Rule]) -> None:
        for n, rule in enumerate(rules):
            if not rule.allows(values[n]):
                self._unexpected(what, start + n, rule)

    def _unexpected(self, what: str, at: int, rule: Rule) -> NoReturn:
        within = "" if what == rule.what else f" in {what}"
        self.fail(self._place(at), f"expected {rule}{within}, but found '{self._words[at][:40]}'")

    def _note(self, kind: str, note: str) -> None:
        if kind not in self._noted:
            self._noted.add(kind)
            self.notes.append(note)
