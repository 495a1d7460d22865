"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hakesim.errors import InputError

UNTRUSTWORTHY, BAD_INPUT = 1, 2  # exit codes
DEFAULT_SCENARIO = "reference-2016"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A shipped name, a TOML file, a folder or a result.")
]
FitStore = Annotated[Path, Argument(metavar="STORE", help="A stored fit.")]
OutStore = Annotated[
    Path, Option(metavar="STORE", help="A zarr store, or netCDF if it ends in .nc.")
]
DataFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Tables that replace those of the same names.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier hakesim results.")]
Replicates = Annotated[int | None, Option(min=1, help="Default: the scenario's.")]
Years = Annotated[int | None, Option(min=1, help="Years to project. Default: the scenario's.")]
Seed = Annotated[int | None, Option(min=0, help="Default: the scenario's.")]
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


def check_stores(overwrite: bool, *paths: Path) -> None:
    from hakesim.io.destination import check_destination
    from hakesim.io.results import is_result

    for path in paths:
        check_destination(path, overwrite, is_result)


def check_report(overwrite: bool, path: Path | None) -> None:
    from hakesim.io.destination import check_destination
    from hakesim.report.document import is_report

    if path:
        check_destination(path, overwrite, is_report)
