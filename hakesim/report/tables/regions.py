"""Tables of status by region, and sentences on regions that fare worse than their stock shows."""

import xarray as xr

from hakesim.mse.evaluation.regional_statistics import has_regional_status
from hakesim.report.names import words
from hakesim.report.style import central, interval, species_styles
from hakesim.report.tables.cells import Cell, TextTable, mass, number, percent, ranged
from hakesim.report.tables.projections import RISK
from hakesim.scenario.loading import load_inputs

_SYMBOLS = {"unfished_spawning_biomass": "K", "spawning_biomass_msy": "B_MSY"}
_NOTABLE_RISK = 0.05


def limit_in_words(fraction: float, of: str, absolute: xr.DataArray | None = None) -> str:
    if absolute is None:
        return f"{fraction:g} {_SYMBOLS.get(of, 'dynamic B0')}"
    levels = dict.fromkeys(f"{each:g}" for each in absolute.to_series().dropna())
    return f"{' or '.join(levels)} {absolute.units}"


def regional_limit(fit: xr.Dataset) -> xr.DataArray | None:
    """The scenario's limit, if it is a fraction of K or B_MSY, in each region that has spawners."""
    projection = load_inputs(fit).settings.projection
    if projection is None or projection.limit.of not in _SYMBOLS:
        return None
    level = fit[f"regional_{projection.limit.of}"]
    return projection.limit.share_of[0] * level.where(level > 0)


def regional_status_table(fit: xr.Dataset, species: str) -> TextTable:
    """Each region in the last year, and then the whole stock."""
    year, limit = int(fit.year[-1]), regional_limit(fit := central(fit))
    last = fit.sel(species=species, year=year)
    fishing, symbol = "fished_proportion", "Fished"
    if "fishing_mortality" in fit:
        fishing, symbol = "fishing_mortality", "F"

    def row(name: Cell, own: xr.Dataset, prefix: str) -> list[Cell]:
        def estimated(quantity: str, pattern: str | None = None) -> Cell:
            low, high = interval(own, prefix + quantity)
            cell = ranged([low, own[prefix + quantity], high], pattern)
            return cell if own[prefix + quantity] > 0 else Cell(cell.text)

        unfished, at_msy = (own[prefix + each] for each in _SYMBOLS)
        return [
            name,
            Cell(mass(unfished), percent(unfished / last.unfished_spawning_biomass).text),
            estimated("spawning_biomass"),
            estimated("depletion", ".2f"),
            Cell(number(own[f"{prefix}spawning_biomass"] / at_msy.where(at_msy > 0), ".2f")),
            Cell(mass(own[f"{prefix}catch"].sum()), mass(own[f"{prefix}msy"])),
            Cell(*(number(own[prefix + fishing + when], ".3f") for when in ("", "_msy"))),
        ]

    rows = []
    for region in fit.region.values:
        own = last.sel(region=region)
        is_low = limit is not None and bool(
            own.regional_spawning_biomass < limit.sel(species=species, region=region)
        )
        rows.append(row(Cell(words(region, fit), "below the limit" * is_low), own, "regional_"))
    unit = fit.spawning_biomass.units
    headers = ["Region", f"K, {unit} (share)", f"B{year} ({unit})", "B/K", "B/B_MSY"]
    headers += ["Catch, kt (at MSY)", f"{symbol} (at MSY)"]
    return TextTable(headers, [*rows, row(Cell("All regions"), last, "")])


def local_depletion(fit: xr.Dataset) -> list[str]:
    """A sentence for each species that is above its limit in the last year, but not everywhere."""
    projection = load_inputs(fit).settings.projection
    if not projection or not has_regional_status(fit) or regional_limit(fit) is None:
        return []
    last, sentences = (fit := central(fit)).isel(year=-1), []
    fraction, of = projection.limit.share_of
    is_low = last.regional_spawning_biomass < regional_limit(fit)
    for name, (label, _) in species_styles(fit).items():
        own = last.sel(species=name)
        low = [own.sel(region=r) for r in own.region.values[is_low.sel(species=name).values]]
        if low and own.spawning_biomass >= fraction * own[of]:
            symbol, where = _SYMBOLS[of], []
            for each in low:
                level = each.regional_spawning_biomass / each[f"regional_{of}"]
                share = each.regional_unfished_spawning_biomass / own.unfished_spawning_biomass
                where.append(
                    f"{words(each.region.item(), fit)} ({number(level, '.2f')} of its own "
                    f"{symbol}; {percent(share).text} of the unfished stock)"
                )
            sentences.append(
                f"In {int(last.year)}, {label} is below the limit of "
                f"{limit_in_words(fraction, of)} in {' and '.join(where)}, while the "
                f"stock as a whole is not ({number(own.spawning_biomass / own[of], '.2f')} "
                f"{symbol})."
            )
    return sentences


def regions_present(scores: xr.Dataset) -> list[str]:
    """The regions of the models behind these scores, if they have statistics for several."""
    if "regional_mean_catch" not in scores:
        return []
    is_there = scores.regional_mean_catch.notnull().any(["procedure", "quantile"])
    return list(scores.region.values[is_there.values]) if is_there.sum() > 1 else []


def regional_performance(scores: xr.Dataset, species: str) -> TextTable:
    rows, whose = [], ", all species" * (scores.sizes["species"] > 1)
    for procedure in scores.procedure.values:
        for region in regions_present(scores):
            own = scores.sel(species=species, procedure=procedure, region=region)
            rows.append(
                [
                    Cell(words(procedure, scores)),
                    Cell(words(region, scores)),
                    ranged(own.regional_final_depletion.values, ".2f"),
                    ranged(own.regional_lowest_depletion.values, ".2f"),
                    percent(own[f"regional_{RISK}"], own[f"regional_{RISK}_mc_error"]),
                    percent(own[f"regional_hidden_{RISK}"]),
                    ranged(own.regional_mean_catch.values),
                    ranged(own.regional_catch_variation.values, ".0%"),
                ]
            )
    headers = ["Procedure", "Region", "Final B/K", "Lowest B/K", "Risk", "Hidden risk"]
    return TextTable([*headers, f"Mean catch{whose} (kt)", "Catch variation"], rows)


def hidden_risks(scores: xr.Dataset) -> list[str]:
    """A sentence for each procedure and species under which a region is often low unseen."""
    sentences = []
    for name, (label, _) in species_styles(scores).items() if regions_present(scores) else ():
        for procedure in scores.procedure.values:
            own = scores.sel(species=name, procedure=procedure)
            risks = (
                own[f"regional_hidden_{RISK}"]
                .to_series()
                .sort_values(ascending=False, kind="stable")
            )
            where = [
                f"{words(region, scores)} in {percent(risk).text}"
                for region, risk in risks[risks >= _NOTABLE_RISK].items()
            ]
            if where:
                sentences.append(
                    f"Under {words(procedure, scores)}, {label} falls below the limit in a region "
                    f"while the stock as a whole is above it: in {where[0]} of futures"
                    f"{''.join(f', in {each}' for each in where[1:])}. The stock's own risk is "
                    f"{percent(own[RISK]).text}."
                )
    return sentences
