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
        found = _read([hauls, lengths], species, effort, None, {})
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
            metavar="[HAULS [LENGTHS] | DATRAS]", help="With none, a small simulated example."
        ),
    ] = None,
    species: Annotated[
        str | None, typer.Option(metavar="S", help="A name, or DATRAS codes with commas.")
    ] = None,
    classes: Annotated[
        str | None, typer.Option(metavar="FROM:TO:STEP", help="Class edges in cm.")
    ] = None,
    out: o.OutStore = Path("geopop.zarr"),
    model: Annotated[
        str, typer.Option(metavar="depth | paper", help="Use depth for an index.")
    ] = "paper",
    cell_km: Annotated[
        float | None, typer.Option(help="The side of a cell. Default: 25, or 50 for paper.")
    ] = None,
    grid: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of the survey's own cells.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(metavar="EPSG:N", help="The projection of x and y.")
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=HEADER", help="Your header for a column. Repeatable."),
    ] = None,
    grid_name: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=HEADER", help="The same for the grid.")
    ] = None,
    strata: Annotated[
        str | None,
        typer.Option(metavar="DEPTHS | FILE", help="For the design-based estimate: 100,200,300."),
    ] = None,
    knots: Annotated[
        int | None, typer.Option(metavar="N", help="More give the depth model finer fields.")
    ] = None,
    no_depth_terms: Annotated[
        bool, typer.Option("--no-depth-terms", help="Fit the depth model by position alone.")
    ] = False,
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
    from hakesim.report.pages.hauls import geopop_summary, geopop_table, index_cautions, index_table
    from hakesim.surveys.geopop.fit import failures
    from hakesim.surveys.grid import CELL_KM

    o.check_stores(overwrite, out)
    o.check_report(overwrite, report)
    line, fixed = points(coastline), _values(fix or [])
    curves: list[Any] = [o.numbers(each, ",", "--growth", "120,0.1,-0.5") for each in growth or ()]
    checkpoint = out.with_name(f"{out.name}.checkpoint")
    if model not in CELL_KM:
        raise hs.InputError(f"--model {model}: choose depth or paper.")
    if files and not (species and (classes or (len(files) == 1 and model == "depth"))):
        raise hs.InputError(
            "Hauls of your own need --species and --classes. Those with no lengths need "
            "--species and --model depth."
        )
    if grid and (bathymetry or model == "paper"):
        raise hs.InputError("--grid needs --model depth, and takes no --bathymetry.")
    edges = None if files and not classes else _edges(classes or _EXAMPLE_CLASSES)
    chosen: Any = model
    with warnings.catch_warnings(action="always", category=hs.ResultWarning):
        if files:
            codes = haul_validity.replace(",", "").replace(" ", "")
            found = _read(
                files,
                str(species),
                effort,
                durations,
                {"names": _headers(name), "crs": crs},
                haul_validity=codes,
                always_recorded=always_recorded,
            )
        else:
            display.say("No hauls were given, so these are simulated.", "yellow")
            stations = hs.benguela_stations(600, range(2007, 2012), latitudes=(-37, -28))
            found = hs.simulate_hauls(stations, model=chosen, classes=edges)[0]
    for store in calibration or ():
        found = hs.convert_gear(found, hs.open(store))
    if grid:
        cells = hs.read_grid(grid, names=_headers(grid_name), crs=crs, cell_km=cell_km)
    else:
        side = CELL_KM[model] if cell_km is None else cell_km
        cells = hs.sea_grid(found, cell_km=side, bathymetry=bathymetry)
    if curves and not edges:
        raise hs.InputError("--growth needs lengths.")
    if any(min(curve[:2]) <= 0 for curve in curves):
        raise hs.InputError("--growth: LINF and K must be above 0.")
    with display.progress_display() as progress:
        result = hs.fit_geopop(
            found,
            model=chosen,
            classes=edges,
            grid=cells,
            strata=_strata(strata),
            knots=knots,
            depth_terms=not no_depth_terms,
            fixed=fixed,
            checkpoint=checkpoint,
            progress=progress,
        )
    result = hs.length_to_age(result, von_bertalanffy=curves) if curves else result
    hs.save(result, out, overwrite=overwrite)
    with suppress(OSError):
        require_local(checkpoint).unlink()
    label = " (simulated data)" * (result.data_origin == "simulated")
    display.say(f"\n{result.species}{label}: {geopop_summary(result)}", "bold")
    display.show_table(geopop_table(result))
    display.show_table(index_table(index := hs.abundance_index(result)))
    for note in (*result.notes.splitlines(), *index_cautions(index)):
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


def _headers(settings: list[str] | None) -> dict[str, str]:
    pairs = [setting.partition("=") for setting in settings or ()]
    if not all(key and header for key, _, header in pairs):
        raise hs.InputError("--name, --grid-name: give COLUMN=HEADER, such as depth_m=Depth.")
    return {key.strip(): header.strip() for key, _, header in pairs}


def _strata(given: str | None) -> list[float] | str | None:
    """Depths with commas, or else the path of a table."""
    try:
        return None if given is None else [float(depth) for depth in given.split(",")]
    except ValueError:
        return given


def _read(
    files: list[Path],
    species: str,
    effort: Any,
    durations: str | None,
    layout: dict[str, Any],
    **datras: Any,
) -> "xr.Dataset":
    kept = None if durations is None else o.numbers(durations, ":", "--durations", "25:35")
    codes = [code.strip() for code in species.split(",")]
    are_codes = all(code.isdecimal() for code in codes)
    if len(files) == 2 or (len(files) == 1 and not are_codes and files[0].suffix.lower() != ".zip"):
        return hs.read_hauls(
            *files, species=species, effort=effort or "swept_area", durations=kept, **layout
        )
    if len(files) > 2 or not are_codes:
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
