"""What the terminal shows. Users' text is never read as markup."""

import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import TextIOWrapper
from time import monotonic
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from hakesim import parallel
    from hakesim.report.tables.cells import TextTable

_PLAIN_WIDTH = 140
_ASCII_SIGNS = dict.fromkeys("–—−", "-") | {
    "±": "+/-",
    "×": "x",
    "≥": ">=",
    "≤": "<=",
    "→": "->",
    "°": " deg",
    "’": "'",
}


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _PLAIN_WIDTH
    return console


def _in_ascii(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower()
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", character))
    return _ASCII_SIGNS.get(character, unaccented.encode("ascii", "backslashreplace").decode())


def _harmless(text: str, stderr: bool = False) -> str:
    """With control characters written out, and those that the console lacks spelled in ASCII."""
    encoding = getattr(sys.stderr if stderr else sys.stdout, "encoding", None) or "utf-8"
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
    return "".join(each if each.encode(encoding, "ignore") else _in_ascii(each) for each in text)


def tolerate_any_encoding() -> None:
    """For what others print: the help, usage errors, and users' procedures."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def figure(value: float) -> str:
    """Three decimals, or as many as three significant digits need."""
    decimals = 2 - math.floor(math.log10(abs(value))) if 0 < abs(value) < 1 else 3
    return f"{value:.{decimals}f}"


def say(text: str = "", style: str | None = None) -> None:
    _console().print(_harmless(text), style=style, soft_wrap=True)


def complain(text: str) -> None:
    _console(stderr=True).print(_harmless(text, stderr=True), style="red", soft_wrap=True)


def show_rows(headers: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> None:
    """A table whose first `names` columns are words, and the rest figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(
            _harmless(header), justify="left" if place < names else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_harmless, row))
    _console().print(table)


def show_table(table: "TextTable", names: int = 1) -> None:
    rows = [[f"{c.text} ({c.detail})" if c.detail else c.text for c in row] for row in table.rows]
    above = [each for title, span in table.groups for each in [title, *[""] * (span - 1)]]
    headers = [f"{a}\n{b}" for a, b in zip(above, table.headers, strict=False)] or table.headers
    show_rows(headers, rows, names)


@contextmanager
def progress_display() -> Iterator["parallel.Progress"]:
    """Bars on a terminal. In a log, a line per stage, and another for each minute that it takes."""
    console = _console(stderr=True)
    spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
    columns = spinner, TextColumn("{task.description}", markup=False), BarColumn()
    bars = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    stages, last_line = {}, [monotonic()]

    def update(stage: str, done: int, total: int) -> None:
        if (stage := _harmless(stage, stderr=True)) not in stages:
            stages[stage] = bars.add_task(stage)
            if not console.is_terminal:
                console.print(f"{stage} ...")
                last_line[0] = monotonic()
        elif not console.is_terminal and monotonic() > last_line[0] + 60:
            console.print(f"{stage}: {done} of {total}")
            last_line[0] = monotonic()
        bars.update(stages[stage], completed=done, total=total)

    with bars:
        yield update


def prefixed(progress: "parallel.Progress", name: str) -> "parallel.Progress":
    return lambda stage, done, total: progress(f"{name}: {stage.lower()}", done, total)


def show_verdicts(checks: "xr.Dataset") -> None:
    for check, status, message in checks[["status", "message"]].to_dataframe().itertuples():
        say(f"{status.upper()} {check}: {message}", {"fail": "red", "warn": "yellow"}.get(status))


def show_origin(result: "xr.Dataset") -> None:
    if result.data_origin != "observed":
        say(f"NOTE These figures rest on {result.data_origin} data.", "yellow")
