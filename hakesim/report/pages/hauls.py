"""What the report of hauls holds: GeoPop fits, other fields and intercalibrations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hakesim.io.geodata.longitudes import unbroken
from hakesim.io.hauls.dataset import has_lengths, some_of
from hakesim.report.embedding import embedded
from hakesim.report.figures import fields as field_figures
from hakesim.report.figures.intercalibration import plot_intercalibration
from hakesim.report.names import words
from hakesim.report.tables.cells import Cell, TextTable, number
from hakesim.surveys.fields import products
from hakesim.surveys.fields.design_based import field_strata
from hakesim.surveys.fields.indices import abundance_index
from hakesim.surveys.geopop.fit import failures
from hakesim.surveys.geopop.model.parameters import TABLE_1
from hakesim.surveys.geopop.result import is_depth_model

_OF_PARAMETERS = ("estimate", "se", "parameter_status", "parameter_units")


def haul_content(results: Sequence[xr.Dataset], coastline: products.Line | None) -> dict[str, Any]:
    sections = [
        _intercalibration(each)
        if each.attrs["hakesim_result"] == "intercalibration"
        else _field(each, coastline)
        for each in results
    ]
    return {"title": "Abundance from trawl hauls", "sections": sections}


def geopop_table(result: xr.Dataset) -> TextTable:
    rows = []
    for name in result.parameter.values:
        own = result[[n for n in _OF_PARAMETERS if n in result]].sel(parameter=name)
        if is_depth_model(result) and own.estimate.isnull():
            continue
        symbol, unit = (
            f", {TABLE_1[name][0]}" if name in TABLE_1 else "",
            own.parameter_units.item(),
        )
        status = own.parameter_status.item() if "se" in own else "true value"
        error = number(own.se, ".2g" if own.se < 10 else ".0f") if status == "estimated" else status
        unit = "" if unit == "1" else f" ({unit})"
        cells = f"{words(name)}{symbol}{unit}", number(own.estimate, ".4g"), error
        rows.append([Cell(text) for text in cells])
    return TextTable(["Parameter", "Estimate", "Standard error"], rows)


def geopop_summary(result: xr.Dataset) -> str:
    sizes = result.sizes
    hauls = f"{sizes['haul']:,} hauls; " if "haul" in sizes else ""
    classes = f"{sizes['length']} classes × " * has_lengths(result)
    return f"{hauls}{classes}{sizes['year']} year(s) × {sizes['cell']:,} cells"


def index_table(index: xr.Dataset) -> TextTable:
    """A fit's yearly index beside the design-based estimate."""
    rows, units = [], "" if index.expected.units == "1" else f" ({index.expected.units})"
    for year, own in index.isel(region=0).to_dataframe().iterrows():
        limits = f"{number(own.expected_lower, '.3g')} to {number(own.expected_upper, '.3g')}"
        there = own.expected_where_sampled
        cells = [
            Cell(str(year)),
            Cell(number(own.expected, ".3g"), limits),
            Cell(f"{own.design_coverage:.0%}"),
            Cell(number(there, ".3g"), f"se {number(there * own.log_se_where_sampled, '.2g')}"),
            Cell(number(own.design, ".3g"), f"se {number(own.design_se, '.2g')}"),
        ]
        rows.append(cells)
    headers = ["Year", f"Model{units}", "Area sampled", "Model there", "Design-based there"]
    return TextTable(headers, rows)


def index_cautions(index: xr.Dataset) -> list[str]:
    own = index.isel(region=0)
    is_apart = abs(own.expected_where_sampled - own.design) > 2 * own.design_se
    years = ", ".join(map(str, own.year.values[is_apart.values]))
    return [
        f"The model's index is over two standard errors from the design-based estimate in {years}. "
        "That estimate and its error assume hauls at random within each stratum, so first check "
        "that the strata are the survey's own. Find the cause before you use either."
    ] * bool(years)


def intercalibration_table(result: xr.Dataset) -> TextTable:
    rows = result[["estimate", "se"]].to_dataframe().itertuples()
    return TextTable(
        ["Parameter", "Estimate", "Standard error"],
        [[Cell(name), Cell(f"{value:.3f}"), Cell(number(se, ".3f"))] for name, value, se in rows],
    )


def _intercalibration(result: xr.Dataset) -> dict[str, Any]:
    caption = "Relative selectivity by length. Above 1, the first gear catches more."
    return {
        "title": f"{result.species}: {result.calibrated_gear} against {result.reference}",
        "summary": f"{result.sizes['pair']} pairs of hauls",
        "failures": [] if result.converged else ["This intercalibration did not converge."],
        "cautions": _cautions(result),
        "index": None,
        "table": intercalibration_table(result),
        "figures": [(embedded(plot_intercalibration(result)), caption)],
    }


def _cautions(result: xr.Dataset) -> list[str]:
    found = ["These are simulated data."] * (result.attrs.get("data_origin") == "simulated")
    found += result.attrs.get("notes", "").splitlines()
    if left_out := result.attrs.get("left_out"):
        names = left_out.split(", ")
        found.append(f"{len(names)} left out: {', '.join(names[:8])}{' ...' * (len(names) > 8)}")
    return found


def _field(field: xr.Dataset, coastline: products.Line | None) -> dict[str, Any]:
    is_fit, index = field.attrs["hakesim_result"] == "geopop", abundance_index(field)
    cautions, about = _cautions(field), "The index of all sizes over all the cells."
    if is_fit:
        cautions += index_cautions(index)
        about += (
            " The design-based estimate is each stratum's mean catch rate times its area in the "
            f"cells. The strata are {some_of(field_strata(field).stratum.unique())}."
        )
    if is_fit and not is_depth_model(field):
        cautions.append(
            "Abundance is a relative index: the catch rate of the median haul, without the nugget. "
            f"The sd of log recruitment, {field.recruitment_sd:g}, is assumed. Growth and "
            "mortality rest on faint signals of cohorts, so check them, and any ages that follow "
            "from them, against age readings."
        )
    where = (
        f"Where {'each size is' if has_lengths(field) else 'the fish are'} found, averaged over "
        "the years. The cells up to 40% are the smallest area that holds 40% of the fish."
    )
    figures = [
        (field_figures.plot_index(index), about),
        (field_figures.map_abundance(field), where),
    ]
    figures += _by_length(field, coastline) if has_lengths(field) else []
    return {
        "title": words(field.species) or "A field of abundance",
        "summary": geopop_summary(field),
        "failures": failures(field) if is_fit else [],
        "cautions": cautions,
        "index": index_table(index) if is_fit else None,
        "table": geopop_table(field) if "estimate" in field else None,
        "figures": [(embedded(figure), caption) for figure, caption in figures],
    }


def _by_length(field: xr.Dataset, coastline: products.Line | None) -> list[tuple[Figure, str]]:
    has_growth, figures = "age" in field.coords, []
    if not has_growth and products.has_growth_rate(field):
        field = products.length_to_age(field)
    ages = (
        f" Ages are by {field.age.long_name.removeprefix('age by ')}."
        if "age" in field.coords
        else ""
    )
    if has_growth and (whole := [a for a in range(1, 9) if field.age.min() < a < field.age.max()]):
        caption = f"The same for the fish near the length of each age.{ages}"
        figures.append((field_figures.map_abundance(field, ages=whole), caption))
    line, whose = (coastline, "the given coastline") if coastline else _default_coastline(field)
    along = field_figures.plot_alongshore(field, line, step_km=2 * field.attrs.get("cell_km", 50))
    figures.append((along, f"Each length class's distribution along {whose}.{ages}"))
    if "depth" in field.coords and field.depth.notnull().any():
        step = 50 if field.depth.max() > 300 else 10
        caption = "Each length class's distribution by depth. A cell counts at its mean depth."
        figures.append((field_figures.plot_depths(field, step_m=step), caption))
    caption = (
        "Abundance by length over all the cells. Its slope is a death rate only where the gear "
        f"selects fully and the fish stay in the surveyed area.{ages}"
    )
    return [*figures, (field_figures.plot_spectrum(field), caption)]


def _default_coastline(field: xr.Dataset) -> tuple[products.Line, str]:
    if field.latitude.max() < -15 and 8 < field.longitude.min() < field.longitude.max() < 30:
        return products.BENGUELA_COASTLINE, "the coast, from the Kunene River by Cape Point"
    places = np.c_[unbroken(field.longitude), field.latitude]
    offsets = (places - places.mean(0)) * [np.cos(np.radians(places[:, 1].mean())), 1]
    along = offsets @ np.linalg.svd(offsets, full_matrices=False)[2][0]
    ends = sorted((x, y) for x, y in places[[along.argmin(), along.argmax()]].round(1).tolist())
    return ends, "the line between the grid's two ends, since no coastline was given"
