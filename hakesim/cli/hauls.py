"""The commands that work on hauls."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import hakesim as hs
from hakesim.cli import display
from hakesim.cli import options as o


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
    by_duration: Annotated[
        bool, typer.Option("--by-duration", help="Effort is duration, not swept area.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new PNG, SVG or PDF file.")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate the relative selectivity of two gears from paired hauls."""
    o.check_stores(overwrite, out)
    if plot and (plot.exists() or plot.suffix.lower() not in (".png", ".svg", ".pdf")):
        raise hs.InputError(f"--plot {plot}: must be a new file that ends in .png, .svg or .pdf.")
    with warnings.catch_warnings(action="always", category=hs.ResultWarning):
        found = hs.read_hauls(
            hauls, lengths, species=species, effort="duration" if by_duration else "swept_area"
        )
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
    rows = result[["estimate", "se"]].to_dataframe().itertuples()
    display.show_rows(
        ["Parameter", "Estimate", "Standard error"],
        [(n, f"{e:.3f}", f"{s:.3f}") for n, e, s in rows],
    )
    display.say(f"Test of no size effect: p = {float(result.p_no_size_effect):.2g}")
    display.say(f"Wrote {' and '.join(map(str, filter(None, [out, plot])))}")
    if not result.converged:
        raise typer.Exit(o.UNTRUSTWORTHY)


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
