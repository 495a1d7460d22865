"""The commands. Each imports what it needs, so that `--help` stays quick."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import hakesim as hs
from hakesim.cli import display
from hakesim.cli import options as o

if TYPE_CHECKING:
    import xarray as xr

UNTRUSTWORTHY, BAD_INPUT = 1, 2

app = typer.Typer(
    help="Fit fish-stock assessments and test catch rules against them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def run(
    scenario: o.ScenarioName = o.DEFAULT_SCENARIO,
    out: Annotated[Path, typer.Option(metavar="DIR")] = Path("hakesim-results"),
    data: o.DataFolder = None,
    replicates: o.Replicates = None,
    years: o.Years = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Fit, project and report: DIR/fit.zarr, mse.zarr and report.html."""
    from hakesim.io.destination import check_destination
    from hakesim.mse.project import chosen_procedures
    from hakesim.report.document import is_report

    loaded = hs.load_scenario(scenario, data=data)
    chosen_procedures(None, loaded)
    fit_path, mse_path, report_path = out / "fit.zarr", out / "mse.zarr", out / "report.html"
    _check_stores(overwrite, fit_path, mse_path)
    check_destination(report_path, overwrite, is_report)
    with o.cluster(scheduler, workers), display.progress_display() as progress:
        fitted = hs.fit(loaded, progress=progress)
        hs.save(fitted, fit_path, overwrite=overwrite)
        runs = None
        if fitted.converged:
            runs = hs.project(
                fitted,
                years=years,
                replicates=replicates,
                seed=seed,
                out=mse_path,
                overwrite=overwrite,
                workers=workers,
                progress=progress,
            )
        progress("Writing the report", 0, 1)
        hs.write_report(report_path, fitted, runs, overwrite=overwrite)
        progress("Writing the report", 1, 1)
    display.show_fit(fitted)
    if runs is None:
        stale = f" {mse_path} is from an earlier run." if mse_path.exists() else ""
        display.say(f"Nothing was projected, since the fit did not converge.{stale}", "red")
    else:
        display.show_runs(runs)
    _finish([fit_path, *([mse_path] if runs else []), report_path], [fitted], runs)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    source: Annotated[str, typer.Option("--from", metavar="SCENARIO")] = o.DEFAULT_SCENARIO,
) -> None:
    """Copy a scenario and its tables into a new folder, to edit."""
    from hakesim.scenario.copies import copy_scenario

    display.say(f"Wrote {', '.join(copy_scenario(source, folder))} in {folder}.")
    display.say(f"Edit them, then: hakesim run {folder}")


@app.command()
def check(scenario: o.ScenarioName, data: o.DataFolder = None) -> None:
    """Validate a scenario and its tables, and print what was read."""
    from hakesim.estimation.assessment import build_assessment
    from hakesim.scenario.overview import series_overview

    loaded = hs.load_scenario(scenario, data=data)
    assessment, _ = build_assessment(loaded)
    display.say(repr(loaded))
    for kind, table in loaded._tables.items():
        display.say(f"  {kind} from {table.source}")
    overview = series_overview(loaded)
    overview["total"] = overview.total.map("{:.3f}".format)
    display.show_rows(list(overview), overview.astype(str).to_numpy().tolist(), names=3)
    display.say(f"No problems found. {len(assessment.start)} parameters will be estimated.")


@app.command()
def fit(
    scenario: o.ScenarioName,
    out: o.OutStore,
    data: o.DataFolder = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Fit a scenario to its data."""
    loaded = hs.load_scenario(scenario, data=data)
    _check_stores(overwrite, out)
    with display.progress_display() as progress:
        fitted = hs.fit(loaded, progress=progress)
    hs.save(fitted, out, overwrite=overwrite)
    display.show_fit(fitted)
    _finish([out], [fitted])


@app.command()
def project(
    store: o.FitStore,
    out: o.OutStore,
    replicates: o.Replicates = None,
    years: o.Years = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Test the scenario's procedures against a stored fit."""
    fitted = _open(store, "fit")
    _check_stores(overwrite, out)
    if out.resolve() == store.resolve():
        raise hs.InputError(f"{out}: is the fit itself. Choose another path for --out.")
    with o.cluster(scheduler, workers), display.progress_display() as progress:
        runs = hs.project(
            fitted,
            years=years,
            replicates=replicates,
            seed=seed,
            out=out,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    display.show_runs(runs)
    _finish([out], [fitted], runs)


@app.command()
def report(
    stores: Annotated[list[Path], typer.Argument(metavar="STORE...", help="Fits, and their runs.")],
    out: Annotated[Path, typer.Option(metavar="FILE")] = Path("report.html"),
    overwrite: o.Overwrite = False,
) -> None:
    """Write the HTML report of stored results."""
    results = [_open(store, "fit", "mse") for store in stores]
    fits, runs = ([r for r in results if r.attrs["hakesim_result"] == k] for k in ("fit", "mse"))
    if not fits or len(runs) > 1:
        raise hs.InputError("A report needs one fit or more, and at most one set of projections.")
    hs.write_report(out, fits, runs[0] if runs else None, overwrite=overwrite)
    display.say(f"Wrote {out}")


@app.command()
def scenarios() -> None:
    """List the shipped scenarios."""
    from hakesim.scenario.files import read_document, shipped_scenarios

    rows = [(name, read_document(path)[0]["title"]) for name, path in shipped_scenarios().items()]
    display.show_rows(["Name", "Title"], rows, names=2)


def _open(store: Path, *kinds: str) -> "xr.Dataset":
    from hakesim.io.results import require_result

    result = hs.open(store)
    try:
        require_result(result, *kinds)
    except hs.InputError as error:
        raise hs.InputError(f"{store}: {error}") from None
    return result


def _check_stores(overwrite: bool, *paths: Path) -> None:
    from hakesim.io.destination import check_destination
    from hakesim.io.results import is_result

    for path in paths:
        check_destination(path, overwrite, is_result)


def _finish(paths: list[Path], fits: list["xr.Dataset"], runs: "xr.Dataset | None" = None) -> None:
    from hakesim.report.document import failures

    display.say("\nWrote " + "\n      ".join(map(str, paths)))
    if failures(fits, runs):
        raise typer.Exit(UNTRUSTWORTHY)


def main() -> None:
    # The commands print these findings themselves, and set the exit code by them.
    warnings.simplefilter("ignore", hs.ResultWarning)
    try:
        app(prog_name="hakesim")
    except (hs.InputError, OSError) as error:
        display.complain(f"Error: {error}")
        sys.exit(BAD_INPUT)
