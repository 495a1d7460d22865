"""The look that all figures share. Colours are Okabe and Ito's, safe for colour-blind readers."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from hakesim.errors import InputError
from hakesim.scenario.loading import load_inputs

_SPECIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^vP*Xph<>"
LINES = ("-", "--", ":", "-.")
INK, GREY = "#222222", "#777777"
WIDTH = 10.0
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's label is a $
    "svg.hashsalt": "hakesim",
}


class _ShownFigure(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield


def panels(
    result: xr.Dataset,
    rows: int,
    columns: int,
    row_height: float,
    figure: Figure | None = None,
    **sharing: Any,
) -> tuple[Figure, np.ndarray]:
    """A grid of axes, headed by a notice if the data are simulated or assumed."""
    if figure is None:
        figure = _ShownFigure(figsize=(WIDTH, rows * row_height + 0.4))
    elif not isinstance(figure, FigureBase) or figure.axes:
        raise InputError("figure: must be an empty matplotlib figure or subfigure.")
    figure.figure.set_layout_engine("constrained")  # type: ignore[union-attr]
    if (origin := result.attrs.get("data_origin", "observed")) != "observed":
        figure.suptitle(f"{origin.capitalize()} data", x=0.99, ha="right", color=GREY, fontsize=9)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def panel_list(
    result: xr.Dataset, count: int, columns: int, row_height: float, figure: Figure | None = None
) -> tuple[Figure, list[Axes]]:
    """`count` axes, filling rows of at most `columns`."""
    columns = min(columns, count)
    figure, grid = panels(result, -(-count // columns), columns, row_height, figure)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def whole_years(axes: Axes, most: int = 7) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))


def shared_legend(figure: Figure, columns: int = 5) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=columns
        )


def species_styles(fit: xr.Dataset) -> dict[str, tuple[str, str]]:
    """Each species' display name and colour."""
    if "species_label" in fit.coords:
        names, labels = (np.atleast_1d(fit[key].values) for key in ("species", "species_label"))
        places = np.atleast_1d(fit.species_place.values)
    else:
        species = load_inputs(fit).settings.species
        names, places = np.array(list(species), dtype=object), np.arange(len(species))
        labels = np.array([spec.label or name for name, spec in species.items()], dtype=object)
    return {
        name: (label, _SPECIES_COLOURS[place % len(_SPECIES_COLOURS)])
        for name, label, place in zip(names, labels, places, strict=True)
    }


def biomass_label(result: xr.Dataset) -> str:
    unit = result.spawning_biomass.units
    return "Spawning biomass (kt)" if unit == "kt" else f"Spawning output\n({unit})"


def central(fit: xr.Dataset) -> xr.Dataset:
    """With any posterior medians in place of the best fit's values."""
    medians = {name: fit.variables.get(f"{name}_median") for name in fit}
    return fit.assign({name: median for name, median in medians.items() if median is not None})


def interval(fit: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The 95% interval of the draws. A fit of format 1 has only standard errors."""
    if f"{name}_lower" in fit:
        return fit[f"{name}_lower"], fit[f"{name}_upper"]
    return se_interval(fit, name)


def se_interval(fit: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The 95% interval of a positive quantity, from its standard error on the log scale."""
    spread = np.exp(1.96 * fit[f"{name}_se"] / fit[name])
    return fit[name] / spread, fit[name] * spread
