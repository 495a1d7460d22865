"""The commands. Each imports what it needs, so that `--help` stays quick."""

import gc
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hakesim as hs
from hakesim.cli import display, hauls, management
from hakesim.cli import options as o

if TYPE_CHECKING:
    import xarray as xr

    from hakesim.scenario.inputs import ScenarioInputs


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
    procedure: o.Procedures = None,
    trial: o.Trials = None,
    replicates: o.Replicates = None,
    years: o.Years = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    uncertainty: o.Uncertainty = None,
    details: o.Details = False,
) -> None:
    """Fit, project any procedures and report: DIR/fit.zarr, mse.zarr and report.html."""
    from hakesim.cli.summary import show_findings
    from hakesim.mse.cases import check_choices, check_size
    from hakesim.parallel import side_by_side
    from hakesim.report.findings.results import Findings
    from hakesim.report.pages.document import write_findings
    from hakesim.scenario.loading import LEADS, load_inputs, views, with_uncertainty

    loaded, choices = load_inputs(o.scenario(scenario), data=data), o.chosen(procedure, trial)
    asked = procedure, trial, years, replicates, loaded.settings.procedures
    if projects := any(asked):
        check_choices(loaded, **choices)
    check_size(years, replicates)
    others = {out / f"fit-{view.name}.zarr": view for view in views(loaded)}
    leading = {path: v for path, v in others.items() if loaded.settings.views[v.name].get(LEADS)}
    scenarios = leading | {out / "fit.zarr": loaded} | others
    scenarios = {path: with_uncertainty(each, uncertainty) for path, each in scenarios.items()}
    mse_path, report_path = out / "mse.zarr", out / "report.html"
    # An interrupted run goes on from the fits that it stored.
    resumes = mse_path.with_name("mse.zarr.unfinished").exists()
    stored = {path: _same_fit(path, each) for path, each in scenarios.items() if resumes}
    o.check_stores(overwrite, *(path for path in scenarios if stored.get(path) is None), mse_path)
    o.check_report(overwrite, report_path)
    with o.cluster(scheduler, workers), o.drawing(workers), display.progress_display() as progress:

        def fit_and_save(path: Path) -> "xr.Dataset":
            if (fitted := stored.get(path)) is None:
                shown = display.prefixed(progress, scenarios[path].name)
                fitted = hs.fit(scenarios[path], workers=workers, progress=shown)
                hs.save(fitted, path, overwrite=overwrite)
            return fitted

        fits = side_by_side(fit_and_save, [*scenarios], workers)
        runs = None
        if projects and (converged := [fitted for fitted in fits if fitted.converged.any()]):
            runs = hs.project(
                converged,
                **choices,
                years=years,
                replicates=replicates,
                seed=seed,
                out=mse_path,
                overwrite=overwrite,
                workers=workers,
                progress=progress,
            )
        progress("Writing the report", 0, 1)
        write_findings(report_path, found := Findings(fits, runs), overwrite)
        progress("Writing the report", 1, 1)
    show_findings(found, details)
    if not projects:
        display.say("Nothing was projected, since the scenario has no [procedures].")
    for fitted in (fitted for fitted in fits if projects and not fitted.converged.any()):
        display.say(f"{fitted.scenario} was not projected, since it did not converge.", "red")
    if runs is None and mse_path.exists():
        display.say(f"{mse_path} is from an earlier run.", "red")
    _finish([*scenarios, *([mse_path] if runs else []), report_path], bool(found.failures))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    source: Annotated[str, typer.Option("--from", metavar="SCENARIO")] = o.DEFAULT_SCENARIO,
) -> None:
    """Write a scenario, or an SS3 model as one, into a new folder with its tables, to edit."""
    from hakesim.scenario.copies import copy_scenario

    display.say(f"Wrote {', '.join(copy_scenario(o.scenario(source), folder))} in {folder}.")
    display.say(f"Edit them, then: hakesim run {folder / 'scenario.toml'}")


@app.command()
def check(scenario: o.ScenarioName, data: o.DataFolder = None) -> None:
    """Validate a scenario and its tables, and print what was read."""
    from hakesim.estimation.assessment import build_assessment
    from hakesim.scenario.factors import combinations
    from hakesim.scenario.labels import idle_labels
    from hakesim.scenario.loading import load_inputs, views
    from hakesim.scenario.overview import data_notes, series_overview

    loaded = load_inputs(o.scenario(scenario), data=data)
    assessment, _ = build_assessment(loaded)
    views(loaded)
    combinations(loaded)
    display.say(repr(hs.Scenario(loaded)))
    for kind, table in loaded.tables.items():
        display.say(f"  {kind} from {table.source}")
    overview = series_overview(loaded)
    overview["total"] = overview.total.map(display.figure, na_action="ignore").fillna("")
    display.show_rows(list(overview), overview.astype(str).to_numpy().tolist(), names=3)
    for note in [*data_notes(loaded), *idle_labels(loaded.settings)]:
        display.say(f"NOTE {note}", "yellow")
    display.say(f"No problems found. {len(assessment.start)} parameters will be estimated.")


@app.command()
def fit(
    scenario: o.ScenarioName,
    out: o.OutStore,
    data: o.DataFolder = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    uncertainty: o.Uncertainty = None,
    details: o.Details = False,
) -> None:
    """Fit a scenario to its data: every model of it, if it has factors."""
    loaded = hs.load_scenario(o.scenario(scenario), data=data)
    o.check_stores(overwrite, out)
    with o.cluster(scheduler, workers), display.progress_display() as progress:
        fitted = hs.fit(loaded, uncertainty=uncertainty, workers=workers, progress=progress)
    hs.save(fitted, out, overwrite=overwrite)
    _finish([out], _shown([fitted], details=details))


@app.command()
def project(
    stores: Annotated[
        list[Path], typer.Argument(metavar="STORE...", help="Fits, sets or operating models.")
    ],
    out: Annotated[str, typer.Option(metavar="STORE", help="A zarr store or URL, or a .nc file.")],
    procedure: o.Procedures = None,
    trial: o.Trials = None,
    keep_numbers: Annotated[
        bool, typer.Option("--keep-numbers", help="Store numbers at age.")
    ] = False,
    replicates: o.Replicates = None,
    years: o.Years = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    details: o.Details = False,
) -> None:
    """Test procedures against stored fits. Run again, an interrupted projection resumes."""
    fits = [o.open_store(store, *o.MODELS) for store in stores]
    if Path(out).resolve() in [store.resolve() for store in stores]:
        raise hs.InputError(f"{out}: is the fit itself. Choose another path for --out.")
    with o.cluster(scheduler, workers), display.progress_display() as progress:
        runs = hs.project(
            fits,
            **o.chosen(procedure, trial),
            keep_numbers=keep_numbers,
            years=years,
            replicates=replicates,
            seed=seed,
            out=out,
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    _finish([out], _shown(fits, runs, details))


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
    fitted = o.open_store(store, "fit")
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
    display.show_verdicts(checks := hs.verdicts(fitted))
    _finish([out, *filter(None, [report])], bool((checks.status == "fail").any()))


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
    from hakesim.io.stores.destination import check_new_folder, write_new_folder
    from hakesim.io.stores.results import is_result
    from hakesim.scenario.inputs import scenario_texts
    from hakesim.scenario.loading import load_inputs

    check_new_folder(out)
    source: Any = load_inputs(o.scenario(scenario), data=data)
    if source.settings.factors:
        raise hs.InputError(f"{scenario}: has factors, and a simulation needs none. Remove them.")
    has_failed = False
    if not stated:
        is_stored = data is None and is_result(path := Path(scenario))
        with display.progress_display() as progress:
            best_fit = partial(hs.fit, source, uncertainty="normal", progress=progress)
            source = o.open_store(path, "fit") if is_stored else best_fit()
        has_failed = _shown([source])
    simulated, truth = hs.simulate(source, seed=seed, process_error=process_error)
    names = write_new_folder(out, scenario_texts(load_inputs(simulated)))
    hs.save(truth, out / "truth.zarr")
    display.say(f"\n{simulated!r}")
    _finish([out / name for name in [*names, "truth.zarr"]], has_failed)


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
    from hakesim.report.pages.document import HAUL_KINDS

    results = [o.open_store(store, *o.MODELS, "mse", *HAUL_KINDS) for store in stores]
    fits = [each for each in results if each.hakesim_result in o.MODELS]
    runs = [each for each in results if each.hakesim_result == "mse"]
    if not fits and not runs:
        fits = results
    elif not fits or len(runs) > 1 or len(fits + runs) < len(results):
        raise hs.InputError(
            "A report needs one fit or more, and at most one set of projections. Results of hauls "
            "go in a report of their own."
        )
    projected, coast = runs[0] if runs else None, hauls.points(coastline)
    with o.drawing():
        hs.write_report(out, fits, projected, coastline=coast, overwrite=overwrite)
    display.say(f"Wrote {out}")


@app.command()
def scenarios() -> None:
    """List the shipped scenarios."""
    from hakesim.scenario.files import read_document, shipped_scenarios

    rows = [(name, read_document(path)[0]["title"]) for name, path in shipped_scenarios().items()]
    display.show_rows(["Name", "Title"], rows, names=2)


for command in (management.tune, management.advise, management.monitor):
    app.command()(command)  # type: ignore[type-var]
app.command()(hauls.intercalibrate)
app.command()(hauls.geopop)


def _same_fit(path: Path, scenario: "ScenarioInputs") -> "xr.Dataset | None":
    """The stored fit, if it is that of this scenario."""
    from hakesim.io.stores.results import is_result
    from hakesim.scenario.factors import combinations
    from hakesim.scenario.inputs import scenario_texts

    if not is_result(path):
        return None
    stored = o.open_store(path, "fit", "reference_set")
    texts = {fit.scenario: fit.inputs.to_series().to_dict() for fit in hs.models(stored).values()}
    own = [c.scenario for c in combinations(scenario)] if scenario.settings.factors else [scenario]
    return stored if texts == {each.name: scenario_texts(each) for each in own} else None


def _shown(
    fits: list["xr.Dataset"], runs: "xr.Dataset | None" = None, details: bool = False
) -> bool:
    """Prints what was found, and says whether anything failed."""
    from hakesim.cli.summary import show_findings
    from hakesim.report.findings.results import Findings

    show_findings(found := Findings(fits, runs), details)
    return bool(found.failures)


def _finish(paths: list[Any], has_failed: bool) -> None:
    folders = {Path(path).parent for path in paths}
    if len(paths) > 1 and len(folders) == 1:
        display.say(f"Wrote {', '.join(path.name for path in paths)} in {folders.pop()}")
    else:
        display.say(f"Wrote {', '.join(map(str, paths))}")
    if has_failed:
        raise typer.Exit(o.UNTRUSTWORTHY)


def main() -> None:
    display.tolerate_any_encoding()
    gc.set_threshold(50_000, 20, 20)  # or the collector keeps going through the libraries' objects
    # The commands print these findings themselves, and set the exit code by them.
    warnings.simplefilter("ignore", hs.ResultWarning)
    warnings.showwarning = lambda message, *_, **__: display.complain(f"Warning: {message}")
    try:
        app(prog_name="hakesim")
    except (hs.InputError, OSError) as error:
        display.complain(f"Error: {error}")
        sys.exit(o.BAD_INPUT)
