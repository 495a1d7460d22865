"""The relative selectivity of two gears, from pairs of hauls."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from hakesim.errors import InputError, ResultWarning, refuse, unknown
from hakesim.estimation.uncertainty.covariance import delta_sd, invert_hessian
from hakesim.io.hauls.columns import AREA_UNITS
from hakesim.io.hauls.dataset import class_edges, count_in_classes, require_hauls, require_lengths
from hakesim.io.stores.results import coordinates, require_result, result_attributes, variable
from hakesim.io.tables.columns import as_label
from hakesim.surveys.intercalibration.model import (
    COUNT,
    PARAMETERS,
    PHI,
    SELECTIVITY,
    UNITS,
    WHITE,
    PairedModel,
)

# The prior on the first class is of fish per square nautical mile, or per hour.
_EFFORT_UNIT = {"km2": AREA_UNITS["nm2"], "min": 60.0}


def intercalibrate(
    hauls: xr.Dataset,
    *,
    reference: str,
    gear: str,
    classes: Sequence[float],
    white_noise: bool = False,
) -> xr.Dataset:
    r"""Estimate the selectivity of one gear relative to another, by length, from paired hauls.

    Parameters
    ----------
    hauls
        From `read_hauls`, with `gear` and `pair` columns.
    reference, gear
        The two gears. Pairs that lack a haul of either are left out; those that have `gear`
        alone are named in the attribute `left_out`.
    classes
        The edges of the length classes in cm, such as `range(13, 86, 2)`. A class includes its
        lower edge.
    white_noise
        Add independent noise to each haul and class, beside the correlated nugget.

    Returns
    -------
    xarray.Dataset
        `log_relative_selectivity` over `length`, which is ln(`gear` / `reference`), with its `_se`.
        `p_no_size_effect` tests whether it is constant. Also the parameters' `estimate` and `se`,
        `nll`, `converged`, and the paired counts and efforts.

    Notes
    -----
    A count is Poisson. For effort :math:`e`, its mean is

    .. math:: e \exp(\Phi + R + W \pm S)

    with :math:`+S` for `gear` and :math:`-S` for `reference`. The station's size spectrum
    :math:`\Phi` and the selectivity :math:`S` are random walks over classes, each haul's nugget
    :math:`R` is autoregressive, and :math:`W` is any white noise. All are integrated out by
    Laplace's method. The test is by likelihood ratio, allowing for a variance on its bound.
    """
    require_hauls(hauls)
    require_lengths(hauls, "intercalibrate")
    edges = class_edges(classes)
    data, left_out = _pairs(hauls, reference, gear, edges)
    counts, effort = data["count"].values, data.effort.values / _EFFORT_UNIT[data.effort.units]
    model = PairedModel(
        counts.reshape(len(counts), -1), np.log(effort).repeat(len(edges) - 1, axis=1)
    )
    absent = [] if white_noise else [WHITE]
    with threadpool_limits(1):
        fit = model.fit(absent)
        hessian, slopes = model.sensitivities(fit)
        flat = model.fit([*absent, SELECTIVITY], fit.optimum.point).optimum
    optimum, marginal = fit
    covariance, undetermined = invert_hessian(optimum._replace(hessian=hessian))
    converged = optimum.is_stationary and flat.is_stationary and not undetermined.any()
    if not converged:
        warnings.warn(
            f"The intercalibration of {gear} did not converge.", ResultWarning, stacklevel=2
        )

    curve_se = np.sqrt(np.diag(marginal.log_ratio_covariance) + delta_sd(slopes, covariance) ** 2)
    is_phi = np.arange(COUNT) == PHI
    sd = np.where(optimum.at_bound, np.nan, np.sqrt(np.diag(covariance)))
    with np.errstate(divide="ignore"):  # a variance of zero has a log sd of minus infinity
        estimate = np.where(is_phi, optimum.point, np.log(optimum.point * UNITS) / 2)
    se = np.where(is_phi, sd, sd / (2 * optimum.point))
    shown = [place for place in range(COUNT) if place not in absent]
    names = [name if name == "phi" else f"log_sigma_{name}" for name in PARAMETERS]
    deviance = max(2 * (flat.value - optimum.value), 0.0)
    about = f"ln of the selectivity of {gear} over that of {reference}"
    result = data.assign(
        log_relative_selectivity=variable("length", marginal.log_ratio, "1", about),
        log_relative_selectivity_se=variable("length", curve_se, "1", "its standard error"),
        estimate=variable("parameter", estimate[shown], "1", "estimate"),
        se=variable("parameter", se[shown], "1", "standard error; none on a bound"),
        nll=variable((), optimum.value, "1", "negative log marginal likelihood"),
        p_no_size_effect=variable(
            (),
            1.0 if optimum.at_bound[SELECTIVITY] else ndtr(-np.sqrt(deviance)),
            "1",
            "p-value of a constant ratio",
        ),
        max_gradient=variable((), optimum.max_gradient, "1", "largest gradient off the bounds"),
        converged=variable((), converged, "1", "small gradient and positive definite Hessian"),
    ).assign_coords(coordinates(parameter=[names[place] for place in shown]))
    described = {"species": hauls.attrs["species"], "reference": reference, "calibrated_gear": gear}
    described["data_origin"] = hauls.attrs.get("data_origin", "observed")
    return result.assign_attrs(
        result_attributes("intercalibration") | described, left_out=", ".join(left_out)
    )


def _pairs(
    hauls: xr.Dataset, reference: str, gear: str, edges: np.ndarray
) -> tuple[xr.Dataset, list[str]]:
    """Counts and effort over pair and gear, and the pairs that have no reference haul."""
    if not {"gear", "pair"} <= set(hauls.coords) or gear == reference:
        raise InputError(
            "Intercalibration needs hauls with 'gear' and 'pair' columns, and two gears."
        )
    refuse(
        "hauls", list(unknown("gear", "gear", [reference, gear], np.unique(hauls.gear).tolist()))
    )
    table = hauls.effort.to_dataframe().reset_index().reset_index(names="place")
    table = table[table.gear.isin([gear, reference]) & (table.pair != "")]
    table = table[table.gear == table.get("original_gear", table.gear)]  # not converted ones
    repeats = table[table.duplicated(["pair", "gear"])]
    refuse(
        "hauls",
        [f"pair '{r.pair}' has two hauls of {r.gear}. Keep one." for r in repeats.itertuples()],
    )
    places = table.pivot(index="pair", columns="gear", values="place").reindex(
        columns=[gear, reference]
    )
    left_out = list(places.index[places[gear].notna() & places[reference].isna()])
    places = places.dropna().astype(int)
    counts = count_in_classes(hauls, edges)[places.to_numpy()]
    if len(places) < 2 or not counts.any((0, 2)).all():
        raise InputError(
            f"hauls: {gear} and {reference} need two pairs or more, and fish in these classes."
        )
    data = xr.Dataset(
        {
            "count": variable("pair gear length", counts, "1", "fish caught"),
            "effort": variable(
                "pair gear", hauls.effort.values[places.to_numpy()], **hauls.effort.attrs
            ),
        },
        coordinates(pair=places.index, gear=[gear, reference], length=edges[:-1])
        | {"length_end": variable("length", edges[1:], "cm", "upper edge of the class")},
    )
    return data, left_out


def convert_gear(hauls: xr.Dataset, calibration: xr.Dataset) -> xr.Dataset:
    """Convert the calibrated gear's catches to those that the reference gear would have made.

    Lengths beyond the calibration's classes take the ratio of the nearest class. The ratio's
    uncertainty is not carried over.

    Parameters
    ----------
    hauls
        From `read_hauls`, with a `gear` column. Hauls of other gears are left as they are.
    calibration
        From `intercalibrate`, for the same species.

    Returns
    -------
    xarray.Dataset
        The hauls, with their new `count` and `gear`. `original_gear` keeps what each was made with.
    """
    require_result(calibration, "intercalibration")
    require_lengths(hauls, "convert_gear")
    if hauls.attrs.get("species") != calibration.attrs["species"] or "gear" not in hauls.coords:
        raise InputError(
            f"This calibration needs hauls of {calibration.attrs['species']}, with their gear."
        )
    if not calibration.converged:
        raise InputError("This intercalibration did not converge, so it cannot convert catches.")
    place = np.maximum(np.searchsorted(calibration.length, hauls.length, side="right") - 1, 0)
    ratio = xr.DataArray(np.exp(calibration.log_relative_selectivity.values[place]), dims="length")
    gear = calibration.attrs["calibrated_gear"]
    kept = hauls.gear.copy(data=[as_label(each) != as_label(gear) for each in hauls.gear.values])
    if kept.all():
        warnings.warn(f"No haul is of {gear}, so none is converted.", ResultWarning, stacklevel=2)
    counts = hauls["count"].where(kept, hauls["count"] / ratio)
    return hauls.assign(count=counts.variable).assign_coords(
        original_gear=hauls.coords.get("original_gear", hauls.gear).variable,
        gear=hauls.gear.where(kept, calibration.attrs["reference"]).variable,
    )
