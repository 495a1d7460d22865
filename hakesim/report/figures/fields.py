"""Figures of a field of abundance, after those of Jansen et al."""

from collections.abc import Sequence
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, PowerNorm
from matplotlib.figure import Figure

from hakesim.errors import InputError
from hakesim.io.fields.reader import FIELD_KINDS
from hakesim.io.geodata.longitudes import middle
from hakesim.io.geodata.reader import read_land
from hakesim.io.hauls.dataset import has_lengths, require_lengths
from hakesim.io.stores.results import require_result
from hakesim.report.figures.maps import central_meridian, degrees_label, map_axes
from hakesim.report.style import GREY, INK, house_style, panel_list, shared_legend, whole_years
from hakesim.surveys.fields import products
from hakesim.surveys.fields.shapes import cell_shapes

_HALF_GROUP_CM = 1.5  # about the length of an age
_ORANGE = "#D55E00"
_MOST_DRAWN_SINGLY = 1000  # cells; more would swell a report
_FRACTIONS = np.linspace(0, 1, 11)


def map_abundance(
    field: xr.Dataset,
    *,
    lengths: Sequence[tuple[float, float]] | None = None,
    ages: Sequence[float] | None = None,
    land: str | PathLike[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Map where the fish of each size are. The darkest cells are the least area with 10% of them.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`. Its years are averaged; select some to map those.
    lengths, ages
        A panel for each range of lengths in cm, or for the lengths within 1.5 cm of each age. Ages
        need `length_to_age`. The default is eight equal ranges.
    land
        A GeoJSON file. The default is the shipped coast of the Benguela.
    figure
        An empty matplotlib figure or subfigure to draw in. The default is a new one.

    Returns
    -------
    matplotlib.figure.Figure
        A map of `cumulative_fraction` for each size.
    """
    require_result(field, *FIELD_KINDS)
    groups = _groups(field, lengths, ages)
    coast = read_land(None if land is None else Path(land), middle(field.longitude))
    cells = cell_shapes(field)
    west, south, east, north = shapely.total_bounds(cells)
    sea = shapely.box(west, south, east, north)
    cells = shapely.transform(cells, lambda at: at - [central_meridian(sea), 0])
    columns = min(len(groups), 4 if east - west < 2 * (north - south) else 2)
    look: dict[str, Any] = {"cmap": "YlGnBu_r", "norm": BoundaryNorm(_FRACTIONS, 256, clip=True)}
    with house_style():
        figure, grid = map_axes(
            field, -(-len(groups) // columns), columns, sea, coast, figure=figure
        )
        for axes, (title, limits) in zip(grid.flat, groups.items(), strict=False):
            fraction = products.cumulative_fraction(field, limits).values - 1e-9
            if shapely.area(cells).any():
                corners = shapely.get_coordinates(cells).reshape(len(cells), -1, 2)
                shapes = PolyCollection(corners, array=fraction, lw=0, antialiased=False, **look)
                shapes.set_rasterized(len(cells) > _MOST_DRAWN_SINGLY)
                drawn = axes.add_collection(shapes)
            else:
                drawn = axes.scatter(*shapely.get_coordinates(cells).T, 12, fraction, lw=0, **look)
            axes.set_title(title)
        for spare in grid.flat[len(groups) :]:
            spare.set_visible(False)
        label = "Share of the fish in this and all denser cells"
        figure.colorbar(drawn, ax=grid, shrink=0.7, label=label, pad=0.01, format="{x:.0%}")
    return figure


def plot_alongshore(
    field: xr.Dataset,
    coastline: products.Line,
    *,
    step_km: float = 100.0,
    figure: Figure | None = None,
) -> Figure:
    """Plot where along a coastline each length is found.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`.
    coastline
        Two or more (longitude, latitude) points. A cell counts at the nearest point of that line.
    step_km
        The length of each stretch of coast, in km.
    figure
        An empty matplotlib figure or subfigure to draw in. The default is a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The shares and mean distances of `alongshore`.
    """
    require_lengths(field, "plot_alongshore")
    found = products.alongshore(field, coastline, step_km=step_km)
    with house_style():
        figure, axes = _shares_by_length(
            found, "distance", "Distance along the coast (km)", figure=figure
        )
        low, high = sorted(axes.get_ylim())
        for km, (east, north) in zip(
            found.coastline_km, found.coastline.reshape(-1, 2), strict=True
        ):
            if low <= km <= high:
                place = f" {degrees_label(north, 'NS')} {degrees_label(east, 'EW')}"
                axes.axhline(km, color=GREY, lw=0.6, ls=":")
                axes.text(
                    axes.get_xlim()[0],
                    km,
                    place,
                    color=INK,
                    va="top" if km < high - step_km else "bottom",
                    fontsize=8,
                    bbox={"facecolor": "white", "alpha": 0.7, "pad": 1, "lw": 0},
                )
    return figure


def plot_depths(field: xr.Dataset, *, step_m: float = 50.0, figure: Figure | None = None) -> Figure:
    """Plot the depths at which each length is found.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`.
    step_m
        The width of each band of depth, in metres.
    figure
        An empty matplotlib figure or subfigure to draw in. The default is a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The shares and mean depths of `depth_by_length`.
    """
    require_lengths(field, "plot_depths")
    found = products.depth_by_length(field, step_m=step_m)
    with house_style():
        return _shares_by_length(found, "depth", "Mean depth of the cell (m)", figure=figure)[0]


def plot_spectrum(field: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot the size spectrum: log abundance against length.

    Parameters
    ----------
    field
        From `fit_geopop`, `read_field` or `length_to_age`.
    figure
        An empty matplotlib figure or subfigure to draw in. The default is a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The `size_spectrum`. If the field has ages, also its mortality and the ages themselves.
    """
    spectrum, lengths = products.size_spectrum(field), products.midpoints(field)
    with house_style():
        figure, panels = panel_list(
            field, 3 if "mortality" in spectrum else 1, 3, 3.0, figure=figure
        )
        for place in range(field.sizes.get("year", 0)):
            single = products.size_spectrum(field.isel(year=place)).log_abundance
            panels[0].plot(lengths, single, color=GREY, lw=0.4, alpha=0.6, label="Single years")
        panels[0].plot(lengths, spectrum.log_abundance, color=INK, label="Mean over years")
        panels[0].set(ylabel="ln(abundance index per cm)", title="Size spectrum")
        if "mortality" in spectrum:
            panels[1].plot(lengths, spectrum.mortality, color=INK)
            panels[1].axhline(0, color=GREY, lw=0.6)
            if products.has_growth_rate(field):
                constant = float(field.estimate.sel(parameter="mortality"))
                panels[1].axhline(
                    constant, color=INK, ls="--", lw=1, label="The model's constant z"
                )
            panels[1].set(ylabel="Per year", title="Mortality, from the spectrum's slope")
            panels[2].plot(lengths, field.age, color=INK)
            panels[2].set(ylabel="Approximate age (years)", title="Length to age")
        for axes in panels:
            axes.set_xlabel("Length (cm)")
        shared_legend(figure)
    return figure


def plot_index(index: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot an abundance index by year, with any 95% intervals.

    Parameters
    ----------
    index
        From `abundance_index`.
    figure
        An empty matplotlib figure or subfigure to draw in. The default is a new one.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each area. A GeoPop fit's index is shown beside the design-based estimate, with
        two standard errors about that.
    """
    if not isinstance(index, xr.Dataset) or not {"index", "region"} <= {*index.variables}:
        raise InputError("index: must be what `abundance_index` returns.")
    if "region" not in index.dims:
        index = index.expand_dims("region")
    with house_style():
        figure, panels = panel_list(index, index.sizes["region"], 3, 2.8, figure=figure)
        for axes, region in zip(panels, index.region.values, strict=True):
            own = index.sel(region=region)
            if index.attrs.get("model") == "depth" and "expected" in own:
                axes.vlines(own.year, own.expected_lower, own.expected_upper, color=GREY)
                axes.plot(own.year, own.expected, "o-", color=INK, label="Model, 95% interval")
            elif "lower" in own:
                axes.vlines(own.year, own.lower, own.upper, color=GREY)
                axes.plot(own.year, own["median"], "o-", color=INK, label="Median, 95% interval")
                label = "Sum over the smoothed map, which runs low"
                axes.plot(own.year, own["index"], "x", color=GREY, label=label)
            else:
                axes.plot(own.year, own["index"], "o-", color=INK, ms=4)
            if "design" in own:
                _draw_design_based(axes, own)
            unit = " (kt)" * (own["index"].units == "kt")
            axes.set(
                title=f"Area: {region}",
                xlabel="Year",
                ylabel=f"Abundance index{unit}",
                ylim=(0, None),
            )
            axes.set_xlim(int(own.year[0]) - 1, int(own.year[-1]) + 1)
            whole_years(axes)
        shared_legend(figure, 3)
    return figure


def _draw_design_based(axes: Axes, own: xr.Dataset) -> None:
    beside, label = own.year + 0.15, "Design-based, ± 2 se"
    axes.errorbar(
        beside, own.design, 2 * own.design_se, fmt="s", ms=4, lw=1, c=_ORANGE, label=label
    )
    if own.attrs.get("model") == "depth" and (part := own.design_coverage.values < 0.99).any():
        label, same = "Model, over the part that was sampled", own.expected_where_sampled[part]
        axes.plot(beside[part], same, "o", color=INK, mfc="none", label=label, zorder=3)


def _groups(
    field: xr.Dataset, lengths: Sequence[tuple[float, float]] | None, ages: Sequence[float] | None
) -> dict[str, tuple[float, float] | None]:
    if lengths is None and ages is None and not has_lengths(field):
        return {"All sizes": None}
    if ages is None:
        edges = np.r_[field.length, field.length_end[-1]]
        cuts = np.unique(edges[np.linspace(0, len(edges) - 1, 9).round().astype(int)])
        ranges = lengths or pairwise(cuts)
        return {f"{low:g}–{high:g} cm": (low, high) for low, high in ranges}
    if lengths is not None or "age" not in field.coords:
        raise InputError("ages: need a field from length_to_age, and no `lengths` beside them.")
    known = field.age.dropna("length")
    at = np.interp(ages, known, products.midpoints(known.coords.to_dataset()), np.nan, np.nan)
    if not len(at) or np.isnan(at).any():
        raise InputError(f"ages: must be from {float(known[0]):.2f} to {float(known[-1]):.2f}.")
    return {
        f"Age {age:g} ({cm:.0f} cm)": (cm - _HALF_GROUP_CM, cm + _HALF_GROUP_CM)
        for age, cm in zip(ages, at, strict=True)
    }


def _shares_by_length(
    found: xr.Dataset, name: str, label: str, *, figure: Figure | None = None
) -> tuple[Figure, Axes]:
    figure, (axes,) = panel_list(found, 1, 1, 4.0, figure=figure)
    lengths, steps = np.r_[found.length, found.length_end[-1]], found[name].values
    mesh = axes.pcolormesh(
        lengths,
        np.r_[steps, steps[-1] + found.step],
        found.share.transpose(name, "length"),
        cmap="Blues",
        norm=PowerNorm(0.5, 0),
        rasterized=True,
    )
    midpoints = products.midpoints(found)
    axes.plot(midpoints, found[f"mean_{name}"], color=_ORANGE, ls="--", label="Mean")
    axes.set(xlabel="Length (cm)", ylabel=label)
    axes.invert_yaxis()
    axes.grid(False)
    if "age" in found.coords and (known := found.age.notnull()).any():
        ages = np.arange(np.ceil(found.age.min()), found.age.max(), dtype=int)
        ages = ages[:: 1 + len(ages) // 15]
        top = axes.secondary_xaxis("top")
        top.set_xticks(np.interp(ages, found.age[known], midpoints[known]), list(map(str, ages)))
        top.set_xlabel("Approximate age (years)")
    figure.colorbar(mesh, label="Share of the length class", pad=0.01, format="{x:.0%}")
    shared_legend(figure)
    return figure, axes
