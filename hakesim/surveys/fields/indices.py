"""Abundance indices over any area, with their uncertainty."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, number_pair
from hakesim.io.fields.reader import FIELD_KINDS
from hakesim.io.hauls.dataset import KT_PER_GRAM, require_lengths
from hakesim.io.hauls.strata import Strata
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.surveys.fields.design_based import design_based, field_strata
from hakesim.surveys.fields.products import in_lengths, midpoints
from hakesim.surveys.fields.shapes import cell_shares
from hakesim.surveys.geopop.depth.uncertainty import DepthIndex
from hakesim.surveys.geopop.laplace.marginal import posterior_draws
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.paper_fit import suitable_threads
from hakesim.surveys.geopop.result import is_depth_model, log_density, restore

_DRAWS = 16


def abundance_index(
    field: xr.Dataset,
    areas: Mapping[str, Any] | None = None,
    *,
    lengths: tuple[float, float] | None = None,
    mass: tuple[float, float] | None = None,
    strata: Strata | None = None,
) -> xr.Dataset:
    r"""Sum a field into a yearly index, with its interval and a design-based estimate beside it.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`.
    areas
        By name: a polygon, as shapely or as (longitude, latitude) points; or a DataArray over
        `cell` of booleans or shares, such as `field.depth < 200`. The default is every cell, as
        the one area "all".
    lengths
        The smallest and largest lengths to count, in cm. The default is all the classes.
    mass
        The a and b of mass in grams, a × length^b, for an index of biomass in kt. Each class
        is weighed at its midpoint.
    strata
        For the design-based estimate: the depths between strata, or any form that `stratify` takes.
        The default is the fit's, or else up to five bands of depth with equal numbers of hauls.
        Their areas are those of the cells.

    Returns
    -------
    xarray.Dataset
        Over `region` and `year`. `index` sums the field. A GeoPop fit adds `expected`, the mean
        catch rate times the area, with `log_se` and the 95% interval from `expected_lower` to
        `expected_upper`; and the `median` of the index, from `lower` to `upper`. `design` and
        `design_se` are the design-based estimate over the area that was sampled that year. That is
        the share `design_coverage` of the whole, and the model gives `expected_where_sampled` for
        it, with `log_se_where_sampled`.

    Notes
    -----
    For abundance :math:`N` in year :math:`y`, class :math:`l` and cell :math:`c`, the index is

    .. math:: I_y = \sum_c a_c \sum_l w_l N_{y,l,c}

    where :math:`a_c` is the cell's share in the area, and :math:`w_l` the class's share within
    `lengths`, times any mass.

    In the depth model, `index` is `expected`. In the paper's it is the median haul's catch rate at
    the mode, and `expected` is `median` times the log-normal mean of the nugget, which can be
    many times too high.
    """
    require_result(field, *FIELD_KINDS)
    if "year" not in field.dims or not isinstance(areas or {}, Mapping):
        raise InputError("This needs a field over `year`, and any `areas` in a dict by name.")
    areas = areas or {"all": xr.ones_like(field.latitude)}
    weights = np.array([cell_shares(field, name, area) for name, area in areas.items()])
    by_length = in_lengths(field, lengths)
    if mass is not None:
        require_lengths(field, "`mass`")
        coefficient, exponent = number_pair("mass", mass)
        by_length = by_length * KT_PER_GRAM * coefficient * midpoints(field) ** exponent
    index, median, log_se = weighted_index(field, weights, by_length.values)
    units = field.abundance.units if mass is None else mass_units(field)
    found = {"index": variable("region year", index, units, "abundance index")}
    if log_se is not None:
        found["log_se"] = variable("region year", log_se, "1", "standard error of ln(index)")
        found["median"] = variable("region year", median, units, "posterior median of the index")
        expected = index
        if not is_depth_model(field):
            expected = median * np.exp(float(field.estimate.sel(parameter="nugget_variance")) / 2)
        about = "expected catch rate times the area"
        found["expected"] = variable("region year", expected, units, about)
        for prefix, centre in (("", median), ("expected_", expected)):
            for name, sign in (("lower", -1), ("upper", 1)):
                limit = centre * np.exp(sign * 1.96 * log_se)
                found[prefix + name] = variable("region year", limit, units, f"{name} 95% limit")
        table = field_strata(field, strata)
        found |= design_based(field, weights, by_length.values, expected, log_se, table, units)
    elif strata is not None:
        raise InputError("strata: only a GeoPop fit has hauls for a design-based estimate.")
    labels = coordinates(region=list(areas), year=field.year.values)
    kept = {k: field.attrs[k] for k in ("species", "data_origin", "model") if k in field.attrs}
    return xr.Dataset(found, labels, kept)


def mass_units(field: xr.Dataset) -> str:
    """With effort in minutes, an index is no mass."""
    return f"kt {field.abundance.units}".removesuffix(" 1")


def weighted_index(
    field: xr.Dataset, by_cell: np.ndarray, by_length: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Indices (region, year) from weights (region, cell), their medians, and any log sds."""
    weighted = field.abundance.transpose("year", "length", "cell").values * by_length[:, None]
    index = by_cell @ weighted.sum(1).T
    if field.attrs["hakesim_result"] != "geopop":
        return index, index, None
    if is_depth_model(field):
        parts, years = DepthIndex(field, by_length), range(field.sizes["year"])
        log_se = np.array([[parts.log_se(y, each[:, None]) for y in years] for each in by_cell])
        return index, index * np.exp(-(np.nan_to_num(log_se) ** 2) / 2), log_se
    state, variance = restore(field), np.full(index.shape, np.nan)
    prior, design = state.prior, state.prior.design
    slopes = field.log_abundance_slope.transpose("parameter", "year", "length", "cell").values
    covariance = field.covariance.values
    with suitable_threads(design):
        for region, year in np.argwhere(index > 0):
            shares = weighted[year] * by_cell[region] / index[region, year]
            in_cells = np.zeros((1, *prior.shape))
            in_cells[0, :, year] = shares.T
            in_surveys = np.outer(design.survey_weights[year], shares.sum(1))
            gradient = prior.pull_back(in_cells, in_surveys[None])
            moved = np.tensordot(slopes[:, year], shares)
            variance[region, year] = np.vdot(gradient, state.solve(gradient, 1e-3))
            variance[region, year] += moved @ covariance @ moved
        ratio = _median_over_mode(state, by_cell * field.area.values, by_length)
    return index, np.where(index > 0, index * ratio, 0), np.sqrt(variance)


def _median_over_mode(state: State, by_cell: np.ndarray, by_length: np.ndarray) -> np.ndarray:
    """From draws of the random effects, in opposite pairs, so that few are needed."""

    def index(sources: np.ndarray) -> np.ndarray:
        return np.asarray(by_cell @ (by_length @ np.exp(log_density(state.prior, sources))).T)

    deviations = posterior_draws(state, np.random.default_rng(0), _DRAWS)[0]
    pairs = [index(state.sources + each) * index(state.sources - each) for each in deviations]
    return np.asarray(np.sqrt(np.median(pairs, 0)) / np.maximum(index(state.sources), 1e-300))
