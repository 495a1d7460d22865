"""The commands that tune a procedure and put it to use."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import hakesim as hs
from hakesim.cli import display
from hakesim.cli import options as o

OneProcedure = Annotated[
    str, typer.Option(metavar="NAME | FILE.py:NAME", help="The scenario's, or a Python function.")
]


def tune(
    store: o.FitStore,
    procedure: Annotated[
        str,
        typer.Option(
            metavar="NAME | FILE.py:NAME",
            help="The scenario's, or a function that makes a procedure from a value.",
        ),
    ],
    between: Annotated[str, typer.Option(metavar="LOW:HIGH", help="The values to try.")],
    target: Annotated[float, typer.Option(help="What the statistic is to be.")],
    parameter: Annotated[
        str | None, typer.Option(metavar="KEY", help="The procedure's key to vary.")
    ] = None,
    statistic: Annotated[str, typer.Option(help="Or risk, or another.")] = "final_relative_to_msy",
    species: Annotated[str | None, typer.Option(metavar="S")] = None,
    year: Annotated[int | None, typer.Option(help="The projection's last year.")] = None,
    quantile: Annotated[float, typer.Option(min=0, max=1)] = 0.5,
    out: Annotated[Path | None, typer.Option(metavar="STORE", help="Also store it.")] = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Find the control parameter at which a procedure meets a target, across the models."""
    fitted = o.open_store(store, *o.MODELS)
    o.check_stores(overwrite, *filter(None, [out]))
    with o.cluster(scheduler, workers), display.progress_display() as progress:
        found = hs.tune(
            fitted,
            o.named_procedure(procedure)[1],
            between=o.numbers(between, ":", "--between", "50:200"),
            target=target,
            parameter=parameter,
            statistic=statistic,
            species=species,
            year=year,
            quantile=quantile,
            replicates=replicates,
            seed=seed,
            workers=workers,
            progress=progress,
        )
    rows = found[["curve", "curve_mc_error"]].to_dataframe().itertuples()
    headers = [found.parameter, f"{statistic} to {found.year}", "Monte Carlo error"]
    display.show_rows(headers, [(f"{x:.5g}", f"{y:.4g}", f"{e:.2g}") for x, y, e in rows], 0)
    display.show_origin(found)
    for note in found.notes.splitlines():
        display.say(note, "yellow" if found.reached else "red")
    if found.reached:
        value, error = float(found.value), float(found.value_mc_error)
        outcome = f"gives {statistic} = {float(found.achieved):.4g}"
        display.say(
            f"{found.parameter} = {value:.5g} (Monte Carlo error {error:.2g}) {outcome}", "bold"
        )
    if out:
        hs.save(found, out, overwrite=overwrite)
        display.say(f"Wrote {out}")
    if not found.reached:
        raise typer.Exit(o.UNTRUSTWORTHY)


def advise(
    scenario: o.ScenarioName,
    procedure: OneProcedure,
    last_tac: Annotated[float | None, typer.Option(min=0, help="The TAC in force, in kt.")] = None,
    data: o.DataFolder = None,
) -> None:
    """Give the TAC that a procedure sets from the real data, with its working."""
    with warnings.catch_warnings(action="always", category=hs.ResultWarning):
        chosen = o.named_procedure(procedure)[1]
        advice = hs.advise(_data(scenario, data), chosen, last_tac=last_tac)
    display.say(f"{advice.procedure}\nData: {advice.data_used}.")
    display.show_origin(advice)
    display.show_rows(
        ["Step", "Value"], [(s, f"{x:.6g}") for s, x in advice.working.to_series().items()]
    )
    if advice.bound_by:
        display.say(f"Set by: {advice.bound_by}", "yellow")
    parts: Any = advice.tac.to_series().items() if advice.tac.dims else ()
    for label, amount in parts:
        display.say(f"  {label}: {display.figure(amount)} kt")
    for name in (
        str(name) for name in advice.data_vars if name not in ("tac", "working", "closed")
    ):
        values = (
            advice[name].to_series().dropna().items() if advice[name].dims else [("", advice[name])]
        )
        for label, amount in values:
            display.say(f"  {advice[name].long_name} {label}".rstrip() + f": {float(amount):g}")
    total = f"{display.figure(float(advice.tac.sum()))} kt" if advice.tac.count() else "none"
    display.say(f"TAC for {advice.year}: {total}", "bold")
    if any(word in advice.bound_by for word in ("_data", "failed_fit")):
        raise typer.Exit(o.UNTRUSTWORTHY)


def monitor(
    store: Annotated[str, typer.Argument(metavar="STORE", help="The stored projections.")],
    scenario: o.ScenarioName,
    procedure: Annotated[str, typer.Option(metavar="NAME", help="The one in force.")],
    level: Annotated[float, typer.Option(help="The envelope's probability.")] = 0.95,
    plot: o.Plot = None,
    data: o.DataFolder = None,
) -> None:
    """Check a scenario's new CPUE and surveys against the projected envelopes."""
    o.check_plot(plot)
    runs, loaded = o.open_store(store, "mse"), _data(scenario, data)
    check = hs.monitor(runs, loaded, procedure, level=level)
    rows = check.to_dataframe().dropna(subset="observed").reset_index().itertuples()
    display.show_rows(
        ["Series", "Year", "Observed", "Envelope", "Percentile", ""],
        [
            (
                r.series,
                str(r.year),
                f"{r.observed:.4g}",
                f"{r.lower:.4g}-{r.upper:.4g}",
                f"{r.percentile:.1f}",
                "OUTSIDE" * r.outside,
            )
            for r in rows
        ],
    )
    display.show_origin(check)
    for series, scale in check.scale.to_series().items():
        if abs(scale - 1) > 1e-6:
            display.say(
                f"NOTE {series} is multiplied by {scale:.4g}, to match the old series.", "yellow"
            )
    outside, total = int(check.outside.sum()), int(check.observed.count())
    summary = f"{outside} of {total} lie outside. By chance, about {total * (1 - level):.1f} would."
    display.say(summary, "red" if outside else "bold")
    if plot:
        hs.plot_envelopes(check).savefig(plot, dpi=150)
    if outside:
        raise typer.Exit(o.UNTRUSTWORTHY)


def _data(scenario: str, data: Path | None) -> Any:
    """A stored fit stays one, since its estimates may be needed to convert the surveys."""
    from hakesim.io.stores.results import is_result

    is_stored = data is None and is_result(Path(scenario))
    return hs.open(scenario) if is_stored else hs.load_scenario(o.scenario(scenario), data=data)
