"""Summaries of a field of abundance: by size, along the coast, by depth, and by age."""

from collections.abc import Sequence

import numpy as np
import shapely
import xarray as xr

from hakesim.errors import InputError, number_pair, positive_number
from hakesim.io.fields.reader import FIELD_KINDS
from hakesim.io.geodata.longitudes import unbroken
from hakesim.io.hauls.dataset import has_lengths, require_lengths
from hakesim.io.stores.results import require_result, variable
from hakesim.surveys.grid import projection

Line = Sequence[tuple[float, float]]
# From the Kunene River by Cape Point to beyond Gqeberha, as in Jansen et al.
BENGUELA_COASTLINE = ((11.0, -17.0), (18.5, -34.0), (27.5, -34.0))


def midpoints(field: xr.Dataset) -> xr.DataArray:
    return (field.length + field.length_end) / 2


def has_growth_rate(field: xr.Dataset) -> bool:
    return "estimate" in field and "growth_rate" in field.parameter


def in_lengths(field: xr.Dataset, lengths: tuple[float, float] | None) -> xr.DataArray:
    """The share of each class that lies between two lengths."""
    if lengths is None and not has_lengths(field):
        return xr.ones_like(field.length)
    require_lengths(field, "`lengths`")
    low, high = (-np.inf, np.inf) if lengths is None else number_pair("lengths", lengths)
    inside = field.length_end.clip(max=high) - field.length.clip(min=low)
    share = inside.clip(min=0) / (field.length_end - field.length)
    if not share.any():
        raise InputError(
            f"lengths: {low:g} to {high:g} cm is outside the classes, which run from "
            f"{float(field.length[0]):g} to {float(field.length_end[-1]):g} cm."
        )
    return share


def mean_distribution(field: xr.Dataset, numbers: xr.DataArray | None = None) -> xr.DataArray:
    """Shares over cells, averaged over the years with equal weight."""
    require_result(field, *FIELD_KINDS)
    numbers = field.abundance if numbers is None else numbers
    total = numbers.sum("cell")
    shares = numbers / total.where(total > 0)
    return shares.mean("year") if "year" in shares.dims else shares


def length_to_age(
    field: xr.Dataset,
    *,
    von_bertalanffy: Sequence[tuple[float, float, float]] = (),
    known: tuple[float, float] = (0.0, 0.0),
) -> xr.Dataset:
    r"""Give each length class of a field an approximate age, which figures then show.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`.
    von_bertalanffy
        (L∞, κ, t0) of each sex, in cm, per year and years. The ages that they give are averaged,
        and a length beyond an L∞ has none. Without them, growth is linear at the `growth_rate` of
        the paper's model.
    known
        A length in cm and its age in years, through which linear growth passes.

    Returns
    -------
    xarray.Dataset
        The field, with the coordinate `age` over `length`.

    Notes
    -----
    A class with midpoint :math:`l` has the age

    .. math:: t_0 - \frac{1}{\kappa} \ln\left(1 - \frac{l}{L_\infty}\right)
    """
    require_result(field, *FIELD_KINDS)
    require_lengths(field, "length_to_age")
    lengths = midpoints(field).values
    if len(von_bertalanffy):
        curves = np.array(von_bertalanffy, dtype=float)
        if curves.ndim != 2 or curves.shape[1] != 3 or not (curves[:, :2] > 0).all():
            raise InputError(
                "von_bertalanffy: must be a list of (L∞, κ, t0), with L∞ and κ above 0."
            )
        longest, rate, start = curves.T[..., None]
        grown = np.where(lengths < longest, lengths / longest, np.nan)
        ages, basis = (start - np.log1p(-grown) / rate).mean(0), "the given von Bertalanffy curves"
    elif has_growth_rate(field):
        rate = float(field.estimate.sel(parameter="growth_rate"))
        ages = known[1] + (lengths - known[0]) / rate
        basis = (
            f"growth of {rate:.1f} cm a year, from an assumed {known[0]:g} cm at age {known[1]:g}"
        )
    else:
        raise InputError("This field has no growth rate of its own. Give von_bertalanffy.")
    return field.assign_coords(age=variable("length", ages, "year", f"age by {basis}"))


def size_spectrum(field: xr.Dataset) -> xr.Dataset:
    r"""Give a field's log abundance by length, and the mortality that its slope implies.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`; for a mortality, from `length_to_age`.

    Returns
    -------
    xarray.Dataset
        Over `length`: `log_abundance` per cm, as the mean over years, and any `mortality` per year.

    Notes
    -----
    In a steady state, with :math:`N` fish per cm at length :math:`l` and growth of :math:`g` cm a
    year, mortality is

    .. math:: z = -g \frac{d \ln(g N)}{d l}

    Where the gear's selection still rises, or fish leave the surveyed area, it is not a death rate.
    """
    require_result(field, *FIELD_KINDS)
    require_lengths(field, "size_spectrum")
    per_cm = field.abundance.sum("cell") / (field.length_end - field.length)
    by_year = np.log(per_cm.where(per_cm > 0))
    logs = (by_year.mean("year") if "year" in by_year.dims else by_year).values
    found = {"log_abundance": variable("length", logs, "1", "ln of abundance per cm")}
    if "age" in field.coords:
        lengths = midpoints(field).values
        growth = 1 / np.gradient(field.age.values, lengths)
        mortality = -growth * np.gradient(logs + np.log(growth), lengths)
        found["mortality"] = variable("length", mortality, "1/year", "apparent total mortality")
    return _over_length(field, found)


def cumulative_fraction(
    field: xr.Dataset, lengths: tuple[float, float] | None = None
) -> xr.DataArray:
    """Give, for each cell, the share of the fish that is in it and in all the denser cells.

    The cells up to 0.4 are thus the smallest area that holds 40% of them.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`. Its years count equally.
    lengths
        The smallest and largest lengths to count, in cm. The default is all the classes.

    Returns
    -------
    xarray.DataArray
        From 0 to 1, over `cell`.
    """
    require_result(field, *FIELD_KINDS)
    shares = mean_distribution(field, (field.abundance * in_lengths(field, lengths)).sum("length"))
    order = np.argsort(-(shares / field.coords.get("area", 1)).values)
    fraction = np.empty(len(order))
    fraction[order] = np.cumsum(shares.values[order])
    return shares.copy(data=fraction).assign_attrs(units="1", long_name="cumulative fraction")


def alongshore(field: xr.Dataset, coastline: Line, *, step_km: float = 100.0) -> xr.Dataset:
    """Give each length's distribution along a coastline.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`. Its years count equally.
    coastline
        Two or more (longitude, latitude) points. A cell counts at the nearest point of that line.
    step_km
        The length of each stretch of coast, in km.

    Returns
    -------
    xarray.Dataset
        `share` over `length` and `distance`, and each length's `mean_distance`. A distance is in km
        from the first point, and marks the start of a stretch.
    """
    shares, points = mean_distribution(field), np.asarray(coastline, dtype=float)
    if points.ndim != 2 or points.shape[1] != 2 or len(np.unique(points, axis=0)) < 2:
        raise InputError("coastline: must be two or more different (longitude, latitude) points.")
    to_km = projection(float(unbroken(field.longitude).mean()), float(field.latitude.mean()))
    line = shapely.LineString(np.c_[to_km(*points.T)])
    cells = shapely.points(*to_km(field.longitude.values, field.latitude.values))
    if not shapely.distance(line, cells).min() < 500:
        raise InputError("coastline: is over 500 km from the cells. Give (longitude, latitude).")
    along = shapely.line_locate_point(line, cells)
    found = _binned(field, shares, along, positive_number("step_km", step_km), "distance", "km")
    turns = np.r_[0, np.cumsum(np.hypot(*np.diff(line.coords, axis=0).T))]
    return found.assign_attrs(coastline=points.ravel(), coastline_km=turns)


def depth_by_length(field: xr.Dataset, *, step_m: float = 50.0) -> xr.Dataset:
    """Give each length's distribution over the mean depths of the cells.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`. Its years count equally.
    step_m
        The width of each band of depth, in metres.

    Returns
    -------
    xarray.Dataset
        `share` over `length` and `depth`, which marks the top of a band, and each length's
        `mean_depth`.
    """
    require_result(field, *FIELD_KINDS)
    if "depth" not in field.coords or field.depth.isnull().all():
        raise InputError("This field has no depths. Name them in read_field.")
    known = field.isel(cell=field.depth.notnull().values)
    step = positive_number("step_m", step_m)
    return _binned(known, mean_distribution(known), known.depth.values, step, "depth", "m")


def _binned(
    field: xr.Dataset, shares: xr.DataArray, at: np.ndarray, step: float, name: str, units: str
) -> xr.Dataset:
    by_cell, place = shares.transpose("length", "cell").values, (at // step).astype(int)
    bins = np.arange(place.min(), place.max() + 1)
    found = {
        "share": variable(
            ["length", name], by_cell @ (place[:, None] == bins), "1", "share of fish"
        ),
        f"mean_{name}": variable("length", by_cell @ at, units, f"mean {name} of the fish"),
        name: variable(name, bins * step, units, f"{name} at the start of the step"),
    }
    return _over_length(field, found).assign_attrs(step=step)


def _over_length(field: xr.Dataset, variables: dict[str, xr.Variable]) -> xr.Dataset:
    labels = {
        name: each.variable for name, each in field.coords.items() if each.dims == ("length",)
    }
    return xr.Dataset(variables, labels, {k: field.attrs[k] for k in ("species", "data_origin")})
