"""Tables of a fit's movement."""

import math
import re

import xarray as xr

from hakesim.population.model import build_model
from hakesim.report.names import Wording, words
from hakesim.report.style import interval, species_styles
from hakesim.report.tables.cells import MISSING, Cell, TextTable, number, ranged
from hakesim.scenario.loading import load_inputs


def matrix_tables(fit: xr.Dataset) -> dict[str, TextTable]:
    """Each age group's yearly movement in percent, with any interval or standard error."""
    regions = [words(region, fit) for region in fit.region.values]
    parts = [fit.movement, fit.get("movement_se", 0 * fit.movement)]
    if "movement_median" in fit:
        parts = [fit.movement_median, *interval(fit, "movement")]

    def cell(share: float, *spread: float) -> Cell:
        if len(spread) == 2:
            return ranged([spread[0], share, spread[1]], ".0%")
        return Cell(number(share, ".0%"), f"se {spread[0]:.1%}" if spread[0] > 0 else "")

    return {
        f"{label}, ages {group}": TextTable(
            ["From \\ to", *regions],
            [[Cell(r), *map(cell, *rows)] for r, *rows in zip(regions, *matrices, strict=True)],
        )
        for name, (label, _) in species_styles(fit).items()
        for group, *matrices in zip(
            fit.age_group.values,
            *(x.sel(species=name).values for x in parts),
            strict=True,
        )
    }


def movement_table(fit: xr.Dataset) -> TextTable:
    """Each movement parameter before and after the data, and which of the two decides it."""
    found = fit[["estimate", "se", "at_bound", "prior_centre", "prior_sd"]].to_dataframe()
    if "posterior_value" in fit:
        drawn, over = fit.posterior_value, ["chain", "draw"]
        found = found.assign(estimate=drawn.median(over), se=drawn.std(over), at_bound=False)
    graph, wording, rows = build_model(load_inputs(fit))[1], Wording(fit), []
    for name, spec in graph.stated.items():
        if ".movement." not in name or spec.value is None or re.search(r"deviations\.\d", name):
            continue
        label = Cell(wording.parameter(name.replace(".movement.", ".")), key=name)
        if name not in found.index:
            rows.append([label, Cell(f"{spec.value:.3g}"), Cell(MISSING), Cell("fixed")])
            continue
        row, prior = found.loc[name], graph.prior(name)
        basis = "the data"
        if prior:
            on_log = prior.median is not None
            shift = abs(
                math.log(row.estimate / prior.centre) if on_log else row.estimate - prior.centre
            )
            narrowed = row.se / (row.estimate if on_log else 1) / prior.sd
            if not (narrowed < 0.5 or row.at_bound):
                basis = "both" if narrowed < 0.9 or shift > prior.sd else "the prior"
        before = Cell(number(row.prior_centre, ".3g"), f"sd {row.prior_sd:.3g}" if prior else "")
        after = Cell(
            number(row.estimate, ".3g"), "on a bound" if row.at_bound else f"se {row.se:.3g}"
        )
        rows.append([label, before, after, Cell(basis)])
    return TextTable(["Parameter", "Before the data", "Fitted", "Rests on"], rows)
