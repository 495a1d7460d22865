"""The tables of the report and the terminal, as plain text cells."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from hakesim.estimation.reference_set import compare
from hakesim.report.names import Wording
from hakesim.report.style import central, interval, species_styles
from hakesim.report.tables.cells import Cell, TextTable, mass, number, ranged
from hakesim.scenario.loading import load_inputs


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
    if fit.spawning_biomass_se.isnull().all():
        return "The best fit, which has no intervals."
    return "The best fit, with 95% intervals from the normal approximation."


def parameter_table(fit: xr.Dataset) -> TextTable:
    wording = Wording(fit)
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
                    Cell(wording.parameter(name), key=name),
                    ranged(own, ".4g"),
                    *map(Cell, map(number, rest, (".4g", ".3f", ".0f"))),
                ]
                for name, own, *rest in zip(*columns, strict=True)
            ],
        )
    rows = [
        [
            Cell(wording.parameter(str(name)), key=str(name)),
            Cell(number(row.estimate, ".4g")),
            Cell("on a bound" if row.at_bound else number(row.se, ".3g")),
        ]
        for name, row in fit[["estimate", "se", "at_bound"]].to_dataframe().iterrows()
    ]
    return TextTable(["Parameter", "Estimate", "Standard error"], rows)


def likelihood_table(fit: xr.Dataset) -> TextTable:
    terms = [*fit.nll.to_series().items(), ("total", fit.nll.sum())]
    wording = Wording(fit)
    rows = [[Cell(wording.series(name)), Cell(number(nll, "z.2f"))] for name, nll in terms]
    return TextTable(["Component", "−ln L"], rows)


def verdict_table(found: Mapping[str, tuple[str, str]], fit: xr.Dataset) -> TextTable:
    """From each check's status and message."""
    wording = Wording(fit)
    rows = [
        [Cell(check), Cell(status, mood=status), Cell(wording.sentence(message))]
        for check, (status, message) in found.items()
    ]
    return TextTable(["Check", "Verdict", "Finding"], rows)


def original_table(fit: xr.Dataset) -> TextTable | None:
    """The likelihood in the original, here at its estimates, and here refitted."""
    headers = {"original": "Original", "reproduced": "At its estimates", "refitted": "Refitted"}
    headers = {f"{name}_nll": text for name, text in headers.items() if f"{name}_nll" in fit}
    if len(headers) < 2:
        return None
    nll = fit[list(headers)].to_dataframe()
    nll.loc["total"] = nll.sum()
    wording = Wording(fit)
    rows = [
        [Cell(wording.series(n)), *(Cell(number(x, "z.3f")) for x in row)]
        for n, row in nll.iterrows()
    ]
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
