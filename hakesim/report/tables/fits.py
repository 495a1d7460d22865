"""The tables of the report and the terminal, as plain text cells."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from hakesim.estimation.reference_set import compare
from hakesim.population.model import build_model
from hakesim.report.style import central, interval, species_styles, words
from hakesim.scenario.loading import load_inputs

MISSING = "–"


class Cell(NamedTuple):
    """A figure, and beside it in smaller type its range."""

    text: str
    detail: str = ""


class TextTable(NamedTuple):
    headers: list[str]
    rows: list[list[Cell]]


def number(value: object, pattern: str = ".0f") -> str:
    figure = math.nan if value is None else float(np.asarray(value))
    return format(figure, pattern) if math.isfinite(figure) else MISSING


def mass(value: object, sign: str = "") -> str:
    """A mass in kt, with three significant digits at least. A `sign` of "+" shows it."""
    figure = math.nan if value is None else float(np.asarray(value))
    if not 1e-12 < abs(figure) < 99.95:
        return number(figure, f"{sign}z.0f")
    return number(figure, f"{sign}.{2 - int(f'{figure:.2e}'.partition('e')[2])}f")


def ranged(values: Iterable[object], pattern: str | None = None) -> Cell:
    """A cell from the low end, the centre and the high end."""
    first, centre, last = (number(v, pattern) if pattern else mass(v) for v in values)
    return Cell(centre, "" if first == last else f"{first}–{last}")


def _status_cells(own: xr.Dataset, has_ranges: bool = True) -> list[Cell]:
    """Of one species in one year."""

    def cell(name: str, pattern: str | None = None) -> Cell:
        has_range = has_ranges and (f"{name}_lower" in own or f"{name}_se" in own)
        low, high = interval(own, name) if has_range else (None, None)
        return ranged([low, own[name], high], pattern)

    relative = [None, own.spawning_biomass / own.spawning_biomass_msy, None]
    if has_ranges and "posterior_spawning_biomass_msy" in own:
        drawn = own.posterior_spawning_biomass / own.posterior_spawning_biomass_msy
        relative = list(np.quantile(drawn, [0.025, 0.5, 0.975]))
    return [
        cell("unfished_spawning_biomass"),
        cell("spawning_biomass"),
        cell("depletion", ".2f"),
        cell("spawning_biomass_msy"),
        ranged(relative, ".2f"),
        cell("msy"),
    ]


def status_table(fit: xr.Dataset) -> TextTable:
    """Each species' estimates. Below them are a posterior's best fit, and any published figures."""
    species, year = load_inputs(fit).settings.species, int(fit.year[-1])
    rows = []
    for name, (label, _) in species_styles(fit).items():
        last, published = fit.sel(species=name, year=year), species[name].published
        rows.append([Cell(label), *_status_cells(central(last))])
        if "depletion_median" in fit:
            rows.append([Cell("", "best fit"), *_status_cells(last, has_ranges=False)])
        if published:
            biomass, at_msy = published.spawning_biomass, published.spawning_biomass_msy
            when = f" for {published.year}" if published.year != year else ""
            rows.append(
                [
                    Cell("", f"published{when}{': priors' if published.prior_sd else ''}"),
                    Cell(mass(published.unfished_spawning_biomass)),
                    Cell(mass(biomass)),
                    Cell(number(biomass / published.unfished_spawning_biomass, ".2f")),
                    Cell(mass(at_msy)),
                    Cell(number(at_msy and biomass / at_msy, ".2f")),
                    Cell(mass(published.msy)),
                ]
            )
    unit = f"({fit.spawning_biomass.units})"
    headers = [
        "Species",
        f"K {unit}",
        f"B{year} {unit}",
        "B/K",
        f"B_MSY {unit}",
        "B/B_MSY",
        "MSY (kt)",
    ]
    return TextTable(headers, rows)


def interval_basis(fit: xr.Dataset) -> str:
    if "depletion_median" in fit:
        return f"Posterior medians and 95% intervals, from {fit.sample_stats_lp.size} draws."
    return "The best fit, with 95% intervals from the normal approximation."


def departures_from_published(fit: xr.Dataset) -> list[str]:
    """A sentence for each species whose spawning biomass is over 25% from the published one."""
    sentences, unit = [], fit.spawning_biomass.units
    for name, species in load_inputs(fit).settings.species.items():
        if published := species.published:
            own = central(fit).sel(species=name, year=published.year)
            if abs(own.spawning_biomass / published.spawning_biomass - 1) > 0.25:
                theirs = published.spawning_biomass / published.unfished_spawning_biomass
                side = "more" if own.depletion > theirs else "less"
                meaning = f"Its projections start from the {side} hopeful of the two."
                if species.depletion_prior:
                    meaning = "A prior holds its depletion, but not its biomass."
                sentences.append(
                    f"{fit.attrs['scenario']} puts {species.label or name} at "
                    f"{mass(own.spawning_biomass)} {unit} ({number(own.depletion, '.2f')} K) in "
                    f"{published.year}; the {published.source} found "
                    f"{mass(published.spawning_biomass)} {unit} ({theirs:.2f} K). {meaning}"
                )
    return sentences


def conditioning_on_published(fit: xr.Dataset) -> list[str]:
    """A sentence for each assessment whose figures are priors."""
    published = (species.published for species in load_inputs(fit).settings.species.values())
    return [
        f"{fit.attrs['scenario']} takes the figures of the {source} as priors. It is conditioned "
        "on them, and does not reproduce them."
        for source in dict.fromkeys(each.source for each in published if each and each.prior_sd)
    ]


def parameter_table(fit: xr.Dataset) -> TextTable:
    if "posterior_value" in fit:
        ends = fit.posterior_value.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).values.T
        columns = (
            fit.parameter.values,
            ends,
            fit.estimate.values,
            fit.mcmc_r_hat.values,
            fit.mcmc_ess.values,
        )
        return TextTable(
            ["Parameter", "Posterior", "Best fit", "R-hat", "Effective size"],
            [
                [
                    Cell(name),
                    ranged(own, ".4g"),
                    *map(Cell, map(number, rest, (".4g", ".3f", ".0f"))),
                ]
                for name, own, *rest in zip(*columns, strict=True)
            ],
        )
    rows = [
        [
            Cell(str(name)),
            Cell(number(row.estimate, ".4g")),
            Cell("on a bound" if row.at_bound else number(row.se, ".3g")),
        ]
        for name, row in fit[["estimate", "se", "at_bound"]].to_dataframe().iterrows()
    ]
    return TextTable(["Parameter", "Estimate", "Standard error"], rows)


def likelihood_table(fit: xr.Dataset) -> TextTable:
    terms = [*fit.nll.to_series().items(), ("total", fit.nll.sum())]
    rows = [[Cell(words(name)), Cell(number(nll, "z.2f"))] for name, nll in terms]
    return TextTable(["Component", "−ln L"], rows)


def original_table(fit: xr.Dataset) -> TextTable | None:
    """The likelihood in the original, here at its estimates, and here refitted."""
    headers = {"original": "Original", "reproduced": "At its estimates", "refitted": "Refitted"}
    headers = {f"{name}_nll": text for name, text in headers.items() if f"{name}_nll" in fit}
    if len(headers) < 2:
        return None
    nll = fit[list(headers)].to_dataframe()
    nll.loc["total"] = nll.sum()
    rows = [[Cell(words(n)), *(Cell(number(x, "z.3f")) for x in row)] for n, row in nll.iterrows()]
    return TextTable(["−ln L", *headers.values()], rows)


def comparison_table(fits: dict[str, xr.Dataset]) -> TextTable:
    side_by_side = compare({name: central(fit) for name, fit in fits.items()})
    labels = {
        name: label for fit in fits.values() for name, (label, _) in species_styles(fit).items()
    }
    rows = []
    for name, fit in fits.items():
        own = side_by_side.sel(om=name, year=fit.year[-1])
        rows.append(
            [
                Cell(name, "" if fit.converged else "did not converge"),
                Cell(str(fit.sizes["parameter"])),
                Cell(number(own.nll.sum(), ".1f")),
                Cell(str(int(own.year))),
                *(Cell(number(own.depletion.sel(species=species), ".2f")) for species in labels),
            ]
        )
    headers = [
        "Fit",
        "Parameters",
        "−ln L",
        "Last year",
        *(f"B/K, {label}" for label in labels.values()),
    ]
    return TextTable(headers, rows)


def matrix_tables(fit: xr.Dataset) -> dict[str, TextTable]:
    """Each age group's yearly movement in percent, with any interval or standard error."""
    regions = list(map(words, fit.region.values))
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
    graph, rows = build_model(load_inputs(fit))[1], []
    for name, spec in graph.stated.items():
        if ".movement." not in name or spec.value is None or re.search(r"deviations\.\d", name):
            continue
        label = Cell(name.removeprefix("species.").replace(".movement.", ": "))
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
