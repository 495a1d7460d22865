"""The commands that work on hauls."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hakesim as hs
from hakesim.cli import display
from hakesim.cli import options as o

if TYPE_CHECKING:
    import xarray as xr

Effort = Annotated[
    str | None,
    typer.Option(
        metavar="swept_area | duration", help="Default: swept area; for DATRAS, duration."
    ),
]
Coastline = Annotated[
    str | None,
    typer.Option(metavar="LON,LAT;LON,LAT...", help="The alongshore axis of a field's report."),
]
_EXAMPLE_CLASSES = "5:55:2"


def intercalibrate(
    hauls: Annotated[Path, typer.Argument(metavar="HAULS")],
    lengths: Annotated[Path, typer.Argument(metavar="LENGTHS")],
    species: Annotated[str, typer.Option(metavar="S")],
    reference: Annotated[str, typer.Option(metavar="GEAR", help="The gear to convert to.")],
    gear: Annotated[str, typer.Option(metavar="GEAR", help="The gear to calibrate.")],
    classes: Annotated[str, typer.Option(metavar="FROM:TO:STEP", help="Class edges in cm.")],
    out: o.OutStore,
    white_noise: Annotated[
        bool, typer.Option("--white-noise", help="Add noise by haul and class.")
    ] = False,
    effort: Effort = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate the relative selectivity of two gears from paired hauls."""
    from hakesim.report.pages.hauls import intercalibration_table

    o.check_stores(overwrite, out)
    o.check_plot(plot)
    with warnings.catch_warnings(action="always", category=hs.ResultWarning):
        found = _read([hauls, lengths], species, effort, None)
        result = hs.intercalibrate(
            found, reference=reference, gear=gear, classes=_edges(classes), white_noise=white_noise
        )
    hs.save(result, out, overwrite=overwrite)
    if plot:
        hs.plot_intercalibration(result).savefig(plot, dpi=150)

    display.say(f"{gear} against {reference}: {result.sizes['pair']} pairs", "bold")
    if result.attrs["left_out"]:
        display.say(
            f"Pairs left out, with no {reference} haul: {result.attrs['left_out']}", "yellow"
        )
    display.show_table(intercalibration_table(result))
    display.say(f"Test of no size effect: p = {float(result.p_no_size_effect):.2g}")
    display.say(f"Wrote {' and '.join(map(str, filter(None, [out, plot])))}")
    if not result.converged:
        raise typer.Exit(o.UNTRUSTWORTHY)


def geopop(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[HAULS LENGTHS | DATRAS]", help="With none, a small simulated example."
        ),
    ] = None,
    species: Annotated[
        str | None, typer.Option(metavar="S", help="A name, or DATRAS codes with commas.")
    ] = None,
    classes: Annotated[
        str | None, typer.Option(metavar="FROM:TO:STEP", help="Class edges in cm.")
    ] = None,
    out: o.OutStore = Path("geopop.zarr"),
    cell_km: Annotated[float, typer.Option(help="The side of a cell.")] = 50.0,
    bathymetry: Annotated[Path | None, typer.Option(metavar="FILE", help="A netCDF grid.")] = None,
    calibration: Annotated[
        list[Path] | None,
        typer.Option(metavar="STORE", help="An intercalibration to convert by. Repeatable."),
    ] = None,
    effort: Effort = None,
    durations: Annotated[
        str | None, typer.Option(metavar="FROM:TO", help="The hauls to keep, in minutes.")
    ] = None,
    haul_validity: Annotated[
        str, typer.Option(metavar="CODES", help="DATRAS: the HaulVal codes to keep, such as V,N.")
    ] = "V",
    always_recorded: Annotated[
        bool, typer.Option("--always-recorded", help="DATRAS: no row always means none caught.")
    ] = False,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter. Repeatable.")
    ] = None,
    growth: Annotated[
        list[str] | None,
        typer.Option(metavar="LINF,K,T0", help="Von Bertalanffy growth, for ages. Repeatable."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a report.")
    ] = None,
    coastline: Coastline = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Map abundance by year and length from hauls. Run again, an interrupted fit resumes."""
    from hakesim.io.stores.locations import require_local
    from hakesim.report.pages.hauls import geopop_summary, geopop_table
    from hakesim.surveys.geopop.fit import failures

    o.check_stores(overwrite, out)
    o.check_report(overwrite, report)
    line, fixed = points(coastline), _values(fix or [])
    curves: list[Any] = [o.numbers(each, ",", "--growth", "120,0.1,-0.5") for each in growth or ()]
    checkpoint = out.with_name(f"{out.name}.checkpoint")
    if files and not (species and classes):
        raise hs.InputError("Hauls of your own need --species and --classes.")
    edges = _edges(classes or _EXAMPLE_CLASSES)
    with warnings.catch_warnings(action="always", category=hs.ResultWarning):
        if files:
            codes = haul_validity.replace(",", "").replace(" ", "")
            found = _read(
                files,
                str(species),
                effort,
                durations,
                haul_validity=codes,
                always_recorded=always_recorded,
            )
        else:
            display.say("No hauls were given, so these are simulated.", "yellow")
            stations = hs.benguela_stations(600, range(2007, 2012), latitudes=(-37, -28))
            found = hs.simulate_hauls(stations, classes=edges)[0]
    for store in calibration or ():
        found = hs.convert_gear(found, hs.open(store))
    grid = hs.sea_grid(found, cell_km=cell_km, bathymetry=bathymetry)
    if any(min(curve[:2]) <= 0 for curve in curves):
        raise hs.InputError("--growth: LINF and K must be above 0.")
    with display.progress_display() as progress:
        result = hs.fit_geopop(
            found, classes=edges, grid=grid, fixed=fixed, checkpoint=checkpoint, progress=progress
        )
    result = hs.length_to_age(result, von_bertalanffy=curves) if curves else result
    hs.save(result, out, overwrite=overwrite)
    with suppress(OSError):
        require_local(checkpoint).unlink()
    label = " (simulated data)" * (result.data_origin == "simulated")
    display.say(f"\n{result.species}{label}: {geopop_summary(result)}", "bold")
    display.show_table(geopop_table(result))
    for note in result.notes.splitlines():
        display.say(f"NOTE {note}", "yellow")
    for failure in failures(result):
        display.say(f"FAIL {failure}", "red")
    if report:
        hs.write_report(report, result, coastline=line, overwrite=overwrite)
    display.say(f"Wrote {' and '.join(map(str, filter(None, [out, report])))}")
    if not result.converged:
        raise typer.Exit(o.UNTRUSTWORTHY)


def points(coastline: str | None) -> list[tuple[float, float]] | None:
    if coastline is None:
        return None
    return [o.numbers(point, ",", "--coastline", "11,-17") for point in coastline.split(";")]


def _values(settings: list[str]) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (s.split("=") for s in settings)}
    except ValueError:
        raise hs.InputError("--fix: give NAME=VALUE, such as growth_rate=8.3.") from None


def _read(
    files: list[Path], species: str, effort: Any, durations: str | None, **datras: Any
) -> "xr.Dataset":
    kept = None if durations is None else o.numbers(durations, ":", "--durations", "25:35")
    if len(files) == 2:
        return hs.read_hauls(
            files[0], files[1], species=species, effort=effort or "swept_area", durations=kept
        )
    codes = [code.strip() for code in species.split(",")]
    if len(files) > 2 or not all(code.isdecimal() for code in codes):
        raise hs.InputError(
            "Give a hauls and a lengths table, or one DATRAS file with --species as its codes."
        )
    return hs.read_datras(
        files[0],
        species=list(map(int, codes)),
        effort=effort or "duration",
        durations=kept,
        **datras,
    )


def _edges(classes: str) -> list[float]:
    try:
        first, last, step = map(float, classes.split(":"))
        count = round((last - first) / step)
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count < 1e4 or abs(first + count * step - last) > 1e-9:
        raise hs.InputError(
            f"--classes {classes}: give FROM:TO:STEP in whole steps, such as 13:85:2."
        )
    return [first + step * number for number in range(count + 1)]
