"""Maps of a spatial fit. They use the shapes stored with it, and download nothing."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cartopy.crs as ccrs
import numpy as np
import shapely
import shapely.affinity
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.geodata.longitudes import near
from hakesim.io.geodata.reader import LAND, parse_shapes
from hakesim.io.stores.results import require_result
from hakesim.report.names import words
from hakesim.report.style import GREY, INK, house_style, panels, species_styles
from hakesim.report.tables.cells import mass
from hakesim.scenario.loading import load_inputs

_MARGIN_DEGREES = 0.3
_LEAST_FLOW = 0.01
_DENSITY_RANGE = 300


class Chart(NamedTuple):
    """The shapes of a model's regions, in its order, and the land around them."""

    regions: dict[str, shapely.Geometry]
    land: shapely.Geometry

    @property
    def sea(self) -> shapely.Geometry:
        return shapely.union_all(list(self.regions.values()))

    @property
    def has_room_for_names(self) -> bool:
        """Whether every region is broad, unlike a band of depths."""
        west, south, east, north = self.sea.bounds
        breadths = [2 * shape.area / shape.length for shape in self.regions.values()]
        return bool(min(breadths) > np.hypot(east - west, north - south) / 50)

    def on_map(self) -> list[shapely.Geometry]:
        """The regions, in the degrees of the axes."""
        meridian = central_meridian(self.sea)
        return [shapely.affinity.translate(each, -meridian) for each in self.regions.values()]

    def anchors(self) -> np.ndarray:
        return _anchors(self.on_map())

    def columns_for(self, panels: int) -> int:
        """Wide maps go fewer to a row."""
        west, south, east, north = self.sea.bounds
        is_wide = (east - west) * np.cos(np.radians((south + north) / 2)) > 1.4 * (north - south)
        return min(panels, 2 if is_wide or panels == 4 else 3)

    def axes(
        self, result: xr.Dataset, rows: int, columns: int, figure: Figure | None
    ) -> tuple[Figure, np.ndarray]:
        return map_axes(result, rows, columns, self.sea, self.land, figure=figure)


def chart_of(result: xr.Dataset) -> Chart:
    """That of a fit, or of one model's projections."""
    scenario = load_inputs(result)
    if scenario.shapes is None or len(regions := scenario.settings.model.regions) == 1:
        raise InputError("A map needs a scenario with several regions and a [geography] table.")
    shapes = parse_shapes(scenario.shapes, "the stored shapes")
    return Chart({region: shapes[region] for region in regions}, shapes[LAND])


def central_meridian(sea: shapely.Geometry) -> float:
    """0, unless the map would cross 180°. The axes count their degrees from it."""
    west, _, east, _ = sea.buffer(_MARGIN_DEGREES).bounds
    return 0.0 if max(-west, east) <= 180 else float(round((west + east) / 2))


def map_axes(
    result: xr.Dataset,
    rows: int,
    columns: int,
    sea: shapely.Geometry,
    land: shapely.Geometry,
    *,
    figure: Figure | None = None,
) -> tuple[Figure, np.ndarray]:
    """Axes around `sea` with the land drawn, true to scale at their middle latitude."""
    west, south, east, north = sea.buffer(_MARGIN_DEGREES).bounds
    meridian = central_meridian(sea)
    west, east = max(west - meridian, -180), min(east - meridian, 180)
    projection = ccrs.PlateCarree(central_longitude=meridian)
    stretch = 1 / np.cos(np.radians((south + north) / 2))
    height = 9.2 / columns * stretch * (north - south) / (east - west) + 0.35
    height += 0.2 / rows  # for a legend, which would crowd a single row of flat maps
    figure, grid = panels(
        result,
        rows,
        columns,
        min(height, 5.0),
        subplot_kw={"projection": projection},
        figure=figure,
    )
    land = shapely.affinity.translate(land, -meridian)
    for (row, column), axes in np.ndenumerate(grid):
        axes.set_extent([west, east, south, north], projection)
        fill_shape(axes, land, facecolor="#e8e4da", edgecolor="#999999", lw=0.4, zorder=2)
        for shown, axis, (low, high), origin, sides in (
            (row == rows - 1, axes.xaxis, (west, east), meridian, "EW"),
            (column == 0, axes.yaxis, (south, north), 0, "NS"),
        ):
            ticks = MaxNLocator(4, integer=True).tick_values(low + origin, high + origin)
            ticks = [t for t in ticks if low < t - origin < high]
            axis.set_visible(shown)
            labels = [degrees_label(t, sides) for t in ticks]
            axis.set_ticks([t - origin for t in ticks], labels, fontsize=8)
        axes.set_aspect(stretch)
        axes.grid(False)
    return figure, grid


def fill_shape(axes: Axes, shape: shapely.Geometry, **look: Any) -> None:
    """Draws the polygons of a shape that is already in the degrees of the axes."""
    parts = shapely.get_parts(shapely.get_parts(shapely.normalize(shape)))
    if rings := [Path(ring.coords, closed=True) for ring in shapely.get_rings(parts)]:
        axes.add_artist(PathPatch(Path.make_compound_path(*rings), snap=False, **look))


def degrees_label(degrees: float, sides: str) -> str:
    degrees = float(near(degrees, 0))
    return f"{abs(degrees):g}°{sides[int(degrees < 0)] * (degrees != -180)}"


def _first_ages(fit: xr.Dataset) -> list[int]:
    return [int(label.replace("+", "-").split("-")[0]) for label in fit.age_group.values]


def map_biomass(
    fit: xr.Dataset,
    species: str,
    *,
    years: Sequence[int] | None = None,
    ages: Mapping[str, Sequence[int]] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Maps of biomass per km² at the start of the year: a row per year, a column per age group.

    Parameters
    ----------
    fit
        A fit of a scenario with a ``[geography]``.
    species
        The species to map.
    years
        The default is the first and the last.
    ages
        The ages in each column, by its title. The default is the groups that move alike.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    require_result(fit, "fit", "truth")
    chart, styles = chart_of(fit), species_styles(fit)
    regions = chart.on_map()
    years = list(fit.year.values[[0, -1]] if years is None else years)
    ages = ages or dict(
        zip(
            fit.age_group.values,
            map(list, np.split(fit.age.values, np.subtract(_first_ages(fit), int(fit.age[0]))[1:])),
            strict=True,
        )
    )
    problems = [
        *unknown("species", "species", [species], styles),
        *unknown("years", "year", map(str, years), fit.year.astype(str).values.tolist()),
        *unknown(
            "ages",
            "age",
            (str(a) for each in ages.values() for a in each),
            fit.age.astype(str).values.tolist(),
        ),
    ]
    refuse("map_biomass", problems)
    own = fit.sel(species=species, year=years)
    each = (
        own.mass_at_age
        if "mass_at_age" in own
        else (own.length_key * own.mass_at_length).sum("length")
    )
    at_age = (own.numbers * each).sum("sex")
    biomass = xr.concat([at_age.sel(age=list(each)).sum("age") for each in ages.values()], "column")
    density = (1000 * biomass / own.region_area).transpose("year", "column", "region").values
    colours = ScalarMappable(LogNorm(density.max() / _DENSITY_RANGE, density.max()), "viridis_r")
    with house_style():
        figure, grid = chart.axes(fit, len(years), len(ages), figure)
        for (row, column), axes in np.ndenumerate(grid):
            total = biomass.isel(year=row, column=column).sum()
            axes.set_title(f"{years[row]}, ages {list(ages)[column]}: {mass(total)} kt")
            for region, value in zip(regions, density[row, column], strict=True):
                fill: Any = colours.to_rgba(value) if value > 0 else "white"
                fill_shape(axes, region, facecolor=fill, edgecolor="#666666", lw=0.2)
        label = f"{styles[species][0]}\n(t per km²)"
        figure.colorbar(
            colours, ax=grid, shrink=0.8, extend="min", format="%g", label=label, pad=0.01
        )
    return figure


def _anchors(shapes: list[shapely.Geometry]) -> np.ndarray:
    """A point inside each region, kept apart from the others' so that arrows can be told apart."""
    chosen: list[np.ndarray] = []
    for shape in shapes:
        west, south, east, north = shape.bounds
        x, y = np.meshgrid(np.linspace(west, east, 60), np.linspace(south, north, 60))
        inside = np.c_[x.ravel(), y.ravel()][shapely.contains_xy(shape, x, y).ravel()]
        points = np.vstack([inside, shape.representative_point().coords])
        room = np.min(
            [np.hypot(*(points - other).T) for other in chosen] or [np.zeros(len(points))], axis=0
        )
        off_centre = np.hypot(*(points - shape.centroid.coords[0]).T)
        chosen.append(
            points[
                np.argmax(
                    np.minimum(room, np.hypot(east - west, north - south) / 6) - 0.2 * off_centre
                )
            ]
        )
    return np.array(chosen)


def map_movement(fit: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Net yearly movement between regions in the last year: a row per species.

    An arrow's width is the net flow as a share of its age group's fish. Flows under 1% are not
    drawn. A dot's area is the region's share of those fish.

    Parameters
    ----------
    fit
        A fit of a scenario with a ``[geography]``.
    figure
        An empty figure or subfigure to draw in. The default is a new one.
    """
    require_result(fit, "fit", "truth")
    chart, styles = chart_of(fit), species_styles(fit)
    regions = chart.on_map()
    anchors, has_room = chart.anchors(), chart.has_room_for_names
    names = [words(name, fit) * has_room for name in chart.regions]
    with house_style():
        figure, grid = chart.axes(fit, len(styles), fit.sizes["age_group"], figure)
        for (row, column), axes in np.ndenumerate(grid):
            own = fit.isel(species=row, age_group=column, year=-1)
            (label, colour) = list(styles.values())[row]
            axes.set_title(f"{label}, ages {own.age_group.item()}")
            for name, region, anchor in zip(names, regions, anchors, strict=True):
                fill_shape(axes, region, facecolor="#f3f7fa", edgecolor="#999999", lw=0.3)
                axes.annotate(
                    name, anchor, (0, -12), textcoords="offset points", ha="center", size=7, c=GREY
                )
            axes.scatter(
                *anchors.T, 250 * own.region_share.values, colour, alpha=0.45, lw=0, zorder=3
            )
            flow = (own.region_share * own.movement).transpose("region", "to_region").values
            for start, end in np.argwhere(flow - flow.T > _LEAST_FLOW):
                width = 0.4 + 12 * (flow - flow.T)[start, end]
                arrow = {
                    "arrowstyle": "-|>",
                    "lw": width,
                    "color": INK,
                    "mutation_scale": 7,
                    "connectionstyle": "arc3,rad=0.2",
                }
                axes.annotate("", anchors[end], anchors[start], arrowprops=arrow, zorder=4)
        for share in (0.02, 0.1, 0.25):
            axes.plot(
                [], [], color=INK, lw=0.4 + 12 * share, label=f"net flow of {share:.0%} a year"
            )
        axes.plot([], [], " ", label=f"under {_LEAST_FLOW:.0%}: not drawn")
        figure.legend(loc="outside lower center", ncols=4)
    return figure
