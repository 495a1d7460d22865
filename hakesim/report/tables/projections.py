"""The tables of projections."""

from collections.abc import Callable, Sequence

import xarray as xr

from hakesim.estimation.reference_set import Member
from hakesim.report.names import words
from hakesim.report.style import central, species_styles
from hakesim.report.tables.cells import MISSING, Cell, TextTable, mass, number, percent, ranged

RISK = "ices_risk_2"  # of the years that a procedure can affect


def _by_procedure(
    scores: xr.Dataset, headers: list[str], cells: Callable[[xr.Dataset], list[Cell]]
) -> TextTable:
    rows = []
    for name in scores.procedure.values:
        own = scores.sel(procedure=name)
        failed = int(own.failed_replicates.max())
        rows.append(
            [Cell(words(name, scores), f"{failed} replicates failed" * bool(failed)), *cells(own)]
        )
    return TextTable(["Procedure", *headers], rows)


def stock_performance(scores: xr.Dataset, species: str) -> TextTable:
    own, is_assessed = scores.sel(species=species), "assessment_error" in scores
    fleets = own.fleet.values[own.relative_cpue.notnull().any(["procedure", "quantile"])]
    return _by_procedure(
        own,
        [
            "Final B/K",
            "Final B/B_MSY",
            f"Lowest B ({own.lowest_spawning_biomass.units})",
            "Risk",
            "Worst year",
            "Kobe green",
        ]
        + ["Assessment error"] * is_assessed
        + [f"CPUE, {words(fleet, scores)}" for fleet in fleets],
        lambda row: [
            ranged(row.final_depletion.values, ".2f"),
            ranged(row.final_relative_to_msy.values, ".2f"),
            ranged(row.lowest_spawning_biomass.values),
            percent(row[RISK], row[f"{RISK}_mc_error"]),
            percent(row.ices_risk_3),
            percent(row.kobe_green),
            *([ranged(row.assessment_error.values, "+.0%")] if is_assessed else []),
            *(ranged(row.relative_cpue.sel(fleet=fleet).values, ".2f") for fleet in fleets),
        ],
    )


def fishery_performance(scores: xr.Dataset) -> TextTable:
    discards = "mean_discards" in scores
    return _by_procedure(
        scores,
        ["Mean catch (kt)", *["Discards (kt)"] * discards, "TAC variation", "TAC not caught"]
        + [f"Risk, {label}" for label, _ in species_styles(scores).values()],
        lambda row: [
            ranged(row.mean_catch.values),
            *([ranged(row.mean_discards.values)] if discards else []),
            ranged(row.tac_variation.values, ".0%"),
            percent(row.shortfall_probability),
            *map(percent, row[RISK], row[f"{RISK}_mc_error"]),
        ],
    )


def piece_table(scores: xr.Dataset) -> TextTable | None:
    """The share of years in which each piece set the TAC, if any did."""
    used = scores.isel(piece=(scores.bound_share > 0).any("procedure").values)
    headers = [words(piece).capitalize() for piece in used.piece.values]
    return (
        _by_procedure(used, headers, lambda row: [*map(percent, row.bound_share)])
        if headers
        else None
    )


def trial_table(pooled: xr.Dataset, titles: dict[str, str], species: str) -> TextTable:
    """Risk, and the median catch, under each trial."""
    own = pooled.sel(species=species, quantile=0.5).transpose("trial", "procedure", ...)
    rows = [
        [
            Cell(titles[trial.trial.item()]),
            *(
                Cell(percent(r).text, f"{mass(c)} kt")
                for r, c in zip(trial[RISK], trial.mean_catch, strict=True)
            ),
        ]
        for trial in (own.isel(trial=place) for place in range(own.sizes["trial"]))
    ]
    return TextTable(["Trial", *(words(name, own) for name in own.procedure.values)], rows)


def country_table(
    scores: xr.Dataset, difference: xr.Dataset, joint: str, separate: str
) -> TextTable:
    """Joint and separate management side by side, and their paired difference."""

    def row(title: str, name: str, **at: object) -> list[Cell]:
        error = f"{name}_mc_error"
        own, gap = (
            each[[name, error]].sel(at) for each in (scores, difference.sel(procedure=separate))
        )
        both = [own[name].sel(procedure=each) for each in (joint, separate)]
        if "quantile" not in own[name].dims:
            change = (
                f"{number(100 * gap[name], '+z.1f')} points",
                f"±{number(100 * gap[error], '.1f')}",
            )
            return [Cell(title), *map(percent, both), Cell(*change)]
        pattern, gap = (None if own[name].units == "kt" else ".2f"), gap.sel(quantile=0.5)
        change = mass(gap[name], "+"), f"±{mass(gap[error])}"
        if pattern:
            change = number(gap[name], "+z.3f"), f"±{number(gap[error], '.3f')}"
        return [Cell(title), *(ranged(each.values, pattern) for each in both), Cell(*change)]

    rows = []
    for name, (label, _) in species_styles(scores).items():
        rows.append(row(f"Risk to {label}, which all share", RISK, species=name))
        rows.append(row(f"Final B/K of {label}", "final_depletion", species=name))
    for name, label in scores.country_label.to_series().items():
        rows.append(row(f"{label}: mean catch (kt)", "mean_country_catch", country=name))
        rows.append(row(f"{label}: risk that its catch halves", "country_catch_risk", country=name))
    rows.append(row("All: mean catch (kt)", "mean_catch"))
    return TextTable(["", words(joint, scores), words(separate, scores), "Difference"], rows)


def member_table(found: Sequence[Member]) -> TextTable:
    """Every model of a set: its weight, whether it converged, and its status."""
    styles = {k: v for m in found if m.fit is not None for k, v in species_styles(m.fit).items()}
    rows = []
    for name, fit, weight, _, failure in found:
        figures = [MISSING] * (2 + 2 * len(styles))
        if fit is not None:
            last = central(fit)[["depletion", "msy"]].isel(year=-1).reindex(species=list(styles))
            figures = [number(fit.max_gradient, ".0e"), number(fit.nll.sum(), ".1f")]
            figures += [*(number(x, ".2f") for x in last.depletion), *map(mass, last.msy)]
        converged = "yes" if fit is not None and fit.converged else "NO"
        state = Cell(
            converged,
            "failed a check" * bool(failure and converged == "yes"),
            "fail" * bool(failure),
        )
        rows.append(
            [Cell(words(name, fit), key=name), Cell(f"{weight:.3f}"), state, *map(Cell, figures)]
        )
    by_species = [
        f"{what}\n{label}" for what in ("B/K", "MSY (kt)") for label, _ in styles.values()
    ]
    return TextTable(["Model", "Weight", "Converged", "Gradient", "−ln L", *by_species], rows)
