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
    from hakesim.report.tables.fits import TextTable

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
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(
            _harmless(header), justify="left" if place < names else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_harmless, row))
    _console().print(table)


def show_table(table: "TextTable") -> None:
    rows = [[f"{c.text} ({c.detail})" if c.detail else c.text for c in row] for row in table.rows]
    show_rows(table.headers, rows)


@contextmanager
def progress_display() -> Iterator["parallel.Progress"]:
    """Bars on a terminal. In a log, a line per stage, and another for each minute that it takes."""
    console = _console(stderr=True)
    spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
    columns = spinner, TextColumn("{task.description}", markup=False), BarColumn()
    bars = Progress(*columns, TimeElapsedColumn(), console=console, disable=not console.is_terminal)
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


def show_verdicts(checks: "xr.Dataset", passes: bool = False) -> None:
    for check, status, message in checks[["status", "message"]].to_dataframe().itertuples():
        if passes or status != "pass":
            say(
                f"{status.upper()} {check}: {message}",
                {"fail": "red", "warn": "yellow"}.get(status),
            )


def show_fit(fit: "xr.Dataset", brief: bool = False) -> None:
    """The stock's status and the verdicts. `brief` only names the warnings, bar that on data."""
    from hakesim.estimation.verdicts.checks import verdicts
    from hakesim.estimation.verdicts.original import original_verdicts
    from hakesim.mse.evaluation.regional_statistics import has_regional_status
    from hakesim.report.pages.document import cautions
    from hakesim.report.style import species_styles
    from hakesim.report.tables.fits import interval_basis, status_table
    from hakesim.report.tables.regions import regional_status_table

    if "om" in fit.dims:
        _show_set(fit)
        return
    outcome = "converged" if fit.converged else "DID NOT CONVERGE"
    say(f"\n{fit.attrs['scenario']}: {outcome}, -ln L = {float(fit.nll.sum()):.2f}", "bold")
    show_table(status_table(fit))
    say(interval_basis(fit))
    for name, (label, _) in (
        species_styles(fit).items() if has_regional_status(fit) and not brief else ()
    ):
        say(f"{label}, by region", "bold")
        show_table(regional_status_table(fit, name))
    for caution in (noted := cautions([fit])):
        say(f"NOTE {caution}", "yellow")
    checks = verdicts(fit)
    for check, (status, message) in original_verdicts(fit):
        if status == "pass":
            say(f"PASS {check}: {message}", "green")
    checks = checks.isel(check=[text not in "".join(noted) for text in checks.message.values])
    named = (checks.status == "warn") & (checks.check != "data") & brief
    show_verdicts(checks.isel(check=~named.values))
    if named.any():
        say(f"WARN {', '.join(checks.check.values[named])}: see the report's verdicts.", "yellow")


def _show_set(stacked: "xr.Dataset") -> None:
    from hakesim.estimation.reference_set import members
    from hakesim.report.tables.projections import member_table

    found = members(stacked)
    say(
        f"\n{stacked.scenario}: {int(stacked.converged.sum())} of {len(found)} models converged",
        "bold",
    )
    show_table(member_table(found))
    show_origin(stacked)
    for member in found:
        if member.failure:
            say(f"FAIL {member.name}: {member.failure}", "red")


def show_origin(result: "xr.Dataset") -> None:
    if result.data_origin != "observed":
        say(f"NOTE These figures rest on {result.data_origin} data.", "yellow")


def show_runs(runs: "xr.Dataset") -> None:
    from hakesim.mse.project import procedure_failures
    from hakesim.mse.result import projection_notes
    from hakesim.report.pages.projections import ProjectionScores
    from hakesim.report.tables.projections import fishery_performance
    from hakesim.report.tables.regions import hidden_risks

    found = ProjectionScores(runs)
    for title, scores in found.parts().items():
        say(f"\n{title}: {runs.sizes['replicate']} futures to {int(runs.year[-1])}", "bold")
        show_table(fishery_performance(scores))
        for sentence in hidden_risks(scores):
            say(f"NOTE {sentence}", "yellow")
    say(f"Medians and 90% ranges. Risk is of falling below {found.limit} after the first year.")
    for title, table in found.trial_tables().items():
        say(f"\n{title}", "bold")
        show_table(table)
    if found.countries:
        say(f"\n{found.countries['answer']}", "bold")
        show_table(found.countries["table"])
    show_origin(runs)
    for note in projection_notes(runs):
        say(f"NOTE {note}", "yellow")
    for om in runs.om.values[~runs.fit_converged.values & found.base]:
        say(f"FAIL {om}: the fit behind these projections failed a check.", "red")
    for failure in procedure_failures(runs):
        say(f"FAIL {failure}", "red")
