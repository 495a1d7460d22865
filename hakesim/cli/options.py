"""Options that several commands share."""

import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hakesim.errors import InputError, choices

if TYPE_CHECKING:
    import xarray as xr

MODELS = ("fit", "reference_set", "operating_model")  # the kinds of result that are projected
UNTRUSTWORTHY, BAD_INPUT = 1, 2  # exit codes
DEFAULT_SCENARIO = "reference-2016"

ScenarioName = Annotated[
    str,
    Argument(
        metavar="SCENARIO",
        help="A shipped name, a TOML file, a folder, an SS3 model's folder or a result.",
    ),
]
FitStore = Annotated[Path, Argument(metavar="STORE", help="A stored fit or reference set.")]
OutStore = Annotated[
    Path, Option(metavar="STORE", help="A zarr store, or netCDF if it ends in .nc.")
]
DataFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Tables that replace those of the same names.")
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="A new PNG, SVG or PDF file.")]
Procedures = Annotated[
    list[str] | None,
    Option(metavar="NAME | FILE.py:NAME", help="Repeatable. Default: all the scenario's."),
]
Trials = Annotated[
    list[str] | None, Option(metavar="NAME", help="A robustness trial, or 'all'. Repeatable.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier hakesim results.")]
Details = Annotated[bool, Option("--details", help="Print every table and warning in full.")]
Replicates = Annotated[int | None, Option(min=1, help="Default: the scenario's.")]
Years = Annotated[int | None, Option(min=1, help="Years to project. Default: the scenario's.")]
Seed = Annotated[int | None, Option(min=0, help="Default: the scenario's.")]
Uncertainty = Annotated[
    str | None, Option(metavar="posterior | normal", help="Default: the scenario's.")
]
Workers = Annotated[int | None, Option(min=1, help="Threads on this machine. Default: all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


@contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator[None]:
    """Make `scheduler`, if one is given, the active Dask client."""
    if scheduler is None:
        yield
        return
    if workers is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster. Give one.")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}. Check that it is running.") from None
    with client:
        yield


def drawing(workers: int | None = None) -> AbstractContextManager[None]:
    """Share the report's figures with a second process, if a second core may be used."""
    from dask.system import CPU_COUNT

    from hakesim.report.embedding import second_process

    return second_process() if (workers or CPU_COUNT) > 1 else nullcontext()


def check_stores(overwrite: bool, *paths: Path) -> None:
    from hakesim.io.stores.destination import check_destination
    from hakesim.io.stores.results import is_result

    for path in paths:
        check_destination(path, overwrite, is_result)


def check_report(overwrite: bool, path: Path | None) -> None:
    from hakesim.io.stores.destination import check_destination
    from hakesim.report.pages.document import is_report

    if path:
        check_destination(path, overwrite, is_report)


def check_plot(path: Path | None) -> None:
    if path and (path.exists() or path.suffix.lower() not in (".png", ".svg", ".pdf")):
        raise InputError(f"--plot {path}: must be a new file that ends in .png, .svg or .pdf.")


def numbers(text: str, separator: str, option: str, example: str) -> Any:
    """A tuple of as many numbers as the example has."""
    with suppress(ValueError):
        if text.count(separator) == example.count(separator):
            return tuple(map(float, text.split(separator)))
    raise InputError(f"{option}: '{text}' is not understood. Write it as {example}.")


def scenario(name: str) -> Any:
    """What `load_scenario` takes: the name, or the scenario of the SS3 model that it names."""
    from hakesim.importers.ss3.files import is_ss3_folder
    from hakesim.importers.ss3.reader import read_ss3
    from hakesim.scenario.files import SCENARIO_FILE

    path = Path(name).expanduser()
    return read_ss3(path) if is_ss3_folder(path) and not (path / SCENARIO_FILE).exists() else name


def open_store(store: Path | str, *kinds: str) -> "xr.Dataset":
    from hakesim.io.stores.results import open_result, require_result

    result = open_result(store)
    try:
        require_result(result, *kinds)
    except InputError as error:
        raise InputError(f"{store}: {error}") from None
    return result


def named_procedure(text: str) -> tuple[str, Any]:
    """A name, and the function that FILE.py:NAME stands for or else the name again."""
    file, _, name = text.rpartition(":")
    if not file:
        if text.endswith(".py"):
            raise InputError(f"--procedure {text}: name the function too, as {text}:NAME.")
        return name, name
    from hakesim.io.text import read_text

    # Run outside any module, the functions travel to remote workers whole.
    source, names = read_text(Path(file)), {"__name__": "__main__.procedures", "__file__": file}
    try:
        exec(compile(source, file, "exec"), names)
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{file}{where}: raised {type(error).__name__}: {error}") from None
    functions = [key for key, value in names.items() if callable(value)]
    if name not in functions:
        raise InputError(f"{file}: has no function '{name}'. {choices(name, functions)}")
    return name, names[name]


def chosen(procedures: list[str] | None, trials: list[str] | None) -> dict[str, Any]:
    """The arguments of `project` for --procedure and --trial."""
    named = [named_procedure(text) for text in procedures or ()]
    if len(dict(named)) < len(named):
        raise InputError("--procedure: two have the same name. Rename one.")
    return {
        "procedures": dict(named) or None,
        "trials": True if trials == ["all"] else trials or False,
    }
