"""The commands. Each imports what it needs, so that `--help` stays quick."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hakesim as hs
from hakesim.cli import display, hauls
from hakesim.cli import options as o

if TYPE_CHECKING:
    import xarray as xr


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
    from hakesim.mse.project import chosen_procedures
    from hakesim.scenario.scenario import views

    loaded = hs.load_scenario(scenario, data=data)
    chosen_procedures(None, loaded)
    scenarios = {out / "fit.zarr": loaded} | {out / f"fit-{v.name}.zarr": v for v in views(loaded)}
    mse_path, report_path = out / "mse.zarr", out / "report.html"
    o.check_stores(overwrite, *scenarios, mse_path)
    o.check_report(overwrite, report_path)
    with o.cluster(scheduler, workers), display.progress_display() as progress:
        fits = []
        for path, each in scenarios.items():
            fits.append(hs.fit(each, progress=display.prefixed(progress, each.name)))
            hs.save(fits[-1], path, overwrite=overwrite)
        runs = None
        if converged := [fitted for fitted in fits if fitted.converged]:
            runs = hs.project(
                converged,
                years=years,
                replicates=replicates,
                seed=seed,
                out=mse_path,
                overwrite=overwrite,
                workers=workers,
                progress=progress,
            )
        progress("Writing the report", 0, 1)
        hs.write_report(report_path, fits, runs, overwrite=overwrite)
        progress("Writing the report", 1, 1)
    for fitted in fits:
        display.show_fit(fitted, brief=True)
        if not fitted.converged:
            display.say("It was not projected, since it did not converge.", "red")
    if runs is not None:
        display.show_runs(runs)
    elif mse_path.exists():
        display.say(f"{mse_path} is from an earlier run.", "red")
    _finish([*scenarios, *([mse_path] if runs else []), report_path], fits, runs)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    source: Annotated[str, typer.Option("--from", metavar="SCENARIO")] = o.DEFAULT_SCENARIO,
) -> None:
    """Copy a scenario and its tables into a new folder, to edit."""
    from hakesim.scenario.copies import copy_scenario

    display.say(f"Wrote {', '.join(copy_scenario(source, folder))} in {folder}.")
    display.say(f"Edit them, then: hakesim run {folder / 'scenario.toml'}")


@app.command()
def check(scenario: o.ScenarioName, data: o.DataFolder = None) -> None:
    """Validate a scenario and its tables, and print what was read."""
    from hakesim.estimation.assessment import build_assessment
    from hakesim.scenario.overview import data_notes, series_overview
    from hakesim.scenario.scenario import views

    loaded = hs.load_scenario(scenario, data=data)
    assessment, _ = build_assessment(loaded)
    views(loaded)
    display.say(repr(loaded))
    for kind, table in loaded._tables.items():
        display.say(f"  {kind} from {table.source}")
    overview = series_overview(loaded)
    overview["total"] = overview.total.map("{:.3f}".format)
    display.show_rows(list(overview), overview.astype(str).to_numpy().tolist(), names=3)
    for note in data_notes(loaded):
        display.say(f"NOTE {note}", "yellow")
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
    o.check_stores(overwrite, out)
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
    o.check_stores(overwrite, out)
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
def diagnose(
    store: o.FitStore,
    out: o.OutStore,
    jitters: Annotated[int, typer.Option(min=0, help="Fits from other starting values.")] = 20,
    peels: Annotated[int, typer.Option(min=0, help="Years for retrospective and hindcast.")] = 5,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A parameter, or 'none'. Repeatable. Default: depletion."
        ),
    ] = None,
    self_tests: Annotated[int, typer.Option(min=0, help="Fits to simulated data.")] = 20,
    draws: Annotated[int, typer.Option(min=0, help="MCMC draws per chain; 0 for no MCMC.")] = 0,
    warmup: Annotated[int, typer.Option(min=20, help="MCMC tuning steps per chain.")] = 500,
    chains: Annotated[int, typer.Option(min=2)] = 4,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a report.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Add diagnostics, and on request MCMC draws, to a stored fit."""

    fitted = _open(store, "fit")
    o.check_stores(overwrite, out)
    o.check_report(overwrite, report)
    with o.cluster(scheduler, workers), display.progress_display() as progress:
        shared: dict[str, Any] = {"seed": seed, "workers": workers, "progress": progress}
        profiles = [] if profile == ["none"] else profile or None
        fitted = hs.diagnose(
            fitted, jitters=jitters, peels=peels, profiles=profiles, self_tests=self_tests, **shared
        )
        if draws:
            fitted = hs.sample(fitted, draws=draws, warmup=warmup, chains=chains, **shared)
    hs.save(fitted, out, overwrite=overwrite)
    if report:
        hs.write_report(report, fitted, overwrite=overwrite)
    display.show_verdicts(hs.verdicts(fitted), passes=True)
    _finish([out, *filter(None, [report])], [fitted])


@app.command()
def simulate(
    scenario: o.ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")],
    seed: Annotated[int, typer.Option(min=0)] = 1,
    stated: Annotated[
        bool, typer.Option("--stated", help="Take the stated values as the truth, without fitting.")
    ] = False,
    process_error: Annotated[
        bool, typer.Option(help="Draw new recruitment residuals and random walks.")
    ] = True,
    data: o.DataFolder = None,
) -> None:
    """Simulate every table of a scenario, with its fit (or a stored one) as the truth."""
    from hakesim.io.results import is_result
    from hakesim.scenario.copies import check_new_folder, write_new_folder
    from hakesim.scenario.scenario import scenario_texts

    check_new_folder(out)
    loaded = hs.load_scenario(scenario, data=data)
    fits = []
    if not stated:
        with display.progress_display() as progress:
            is_stored = data is None and is_result(Path(scenario))
            fits = [
                _open(Path(scenario), "fit") if is_stored else hs.fit(loaded, progress=progress)
            ]
        display.show_fit(fits[0], brief=True)
    simulated, truth = hs.simulate(
        fits[0] if fits else loaded, seed=seed, process_error=process_error
    )
    names = write_new_folder(out, scenario_texts(simulated))
    hs.save(truth, out / "truth.zarr")
    display.say(f"\n{simulated!r}")
    _finish([out / name for name in [*names, "truth.zarr"]], fits)


@app.command()
def report(
    stores: Annotated[
        list[Path],
        typer.Argument(metavar="STORE...", help="Fits and their runs, or results of hauls."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE")] = Path("report.html"),
    coastline: hauls.Coastline = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write the HTML report of stored results."""
    from hakesim.report.document import HAUL_KINDS

    results = [_open(store, "fit", "mse", *HAUL_KINDS) for store in stores]
    fits, runs = ([r for r in results if r.attrs["hakesim_result"] == k] for k in ("fit", "mse"))
    if not fits and not runs:
        fits = results
    elif not fits or len(runs) > 1 or len(fits + runs) < len(results):
        raise hs.InputError(
            "A report needs one fit or more, and at most one set of projections. Results of hauls "
            "go in a report of their own."
        )
    hs.write_report(
        out, fits, runs[0] if runs else None, coastline=hauls.points(coastline), overwrite=overwrite
    )
    display.say(f"Wrote {out}")


@app.command()
def scenarios() -> None:
    """List the shipped scenarios."""
    from hakesim.scenario.files import read_document, shipped_scenarios

    rows = [(name, read_document(path)[0]["title"]) for name, path in shipped_scenarios().items()]
    display.show_rows(["Name", "Title"], rows, names=2)


app.command()(hauls.intercalibrate)
app.command()(hauls.geopop)


def _open(store: Path, *kinds: str) -> "xr.Dataset":
    from hakesim.io.results import require_result

    result = hs.open(store)
    try:
        require_result(result, *kinds)
    except hs.InputError as error:
        raise hs.InputError(f"{store}: {error}") from None
    return result


def _finish(paths: list[Path], fits: list["xr.Dataset"], runs: "xr.Dataset | None" = None) -> None:
    from hakesim.report.document import failures

    display.say("\nWrote " + "\n      ".join(map(str, paths)))
    if failures(fits, runs):
        raise typer.Exit(o.UNTRUSTWORTHY)


def main() -> None:
    # The commands print these findings themselves, and set the exit code by them.
    warnings.simplefilter("ignore", hs.ResultWarning)
    warnings.showwarning = lambda message, *_, **__: display.complain(f"Warning: {message}")
    try:
        app(prog_name="hakesim")
    except (hs.InputError, OSError) as error:
        display.complain(f"Error: {error}")
        sys.exit(o.BAD_INPUT)
