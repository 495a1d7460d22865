"""A GeoPop result as a Dataset, and the model back from one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.optimisation.newton import Optimum
from hakesim.estimation.uncertainty.covariance import Curvature
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.model.design import Design, arrange
from hakesim.surveys.geopop.model.prior import Prior
from hakesim.surveys.grid import GRID_ATTRIBUTES

CONVERGED_DISTANCE = 0.01  # standard errors from the optimum
_OF_HAULS = ("date", "latitude", "longitude", "depth", "gear", "vessel", "pair")


def log_density(prior: Prior, sources: np.ndarray) -> np.ndarray:
    """Log catch per effort (year, class, cell) without the nugget, at each year's surveys."""
    field, levels = prior.fields(sources[None])
    by_cell = field[0] + prior.design.survey_weights @ levels[0] + prior.mean
    return np.asarray(by_cell).transpose(1, 2, 0)


def field_dataset(
    hauls: xr.Dataset, grid: xr.Dataset, design: Design, log_densities: np.ndarray
) -> xr.Dataset:
    units = "1" if hauls.effort.units == "km2" else f"km2/{hauls.effort.units}"
    about = "abundance index: the median haul's catch rate times the cell's area"
    abundance = variable("year length cell", np.exp(log_densities) * grid.area.values, units, about)
    times = design.survey_weights @ design.survey_times
    return with_grid(abundance, hauls, grid, design.edges, times)


def with_grid(
    abundance: xr.Variable,
    hauls: xr.Dataset,
    grid: xr.Dataset,
    edges: np.ndarray,
    times: np.ndarray,
) -> xr.Dataset:
    """A field of either model. `times` are the mean times of each year's hauls."""
    return xr.Dataset(
        {"abundance": abundance},
        coordinates(year=np.floor(times).astype(np.int32), length=edges[:-1])
        | {"length_end": variable("length", edges[1:], "cm", "upper edge of the class")}
        | {"time_of_year": variable("year", times % 1, "year", "mean time of the year's surveys")}
        | {
            name: each.variable
            for name, each in grid.coords.items()
            if {"cell", "link"} & {*each.dims}
        },
        {name: grid.attrs[name] for name in GRID_ATTRIBUTES if name in grid.attrs}
        | {"species": hauls.attrs.get("species", "")}
        | {"data_origin": hauls.attrs.get("data_origin", "observed")},
    )


def parameter_variables(
    names: Sequence[str], units: Sequence[str], estimates: np.ndarray
) -> dict[str, xr.Variable]:
    return coordinates(parameter=names) | {
        "estimate": variable("parameter", estimates, "1", "value, in parameter_units"),
        "parameter_units": variable("parameter", units, "1", "unit of each parameter"),
    }


def estimate_variables(
    names: Sequence[str],
    optimum: Optimum,
    curvature: Curvature,
    scales: np.ndarray,
    held: np.ndarray,
    unused: np.ndarray,
) -> dict[str, xr.Variable]:
    """How the search ended. `scales` are the slopes of the parameters along its coordinates."""
    covariance = curvature.covariance * np.outer(scales, scales)
    se = np.where(optimum.at_bound, np.nan, np.sqrt(np.diag(covariance)))
    status = np.select(
        [unused, held, optimum.at_bound, curvature.undetermined],
        ["not used", "fixed", "on a bound", "undetermined"],
        "estimated",
    )
    converged = optimum.distance < CONVERGED_DISTANCE and not curvature.undetermined.any()
    found = {
        "se": ("parameter", se, "standard error, in parameter_units"),
        "parameter_status": ("parameter", status, "whether it is estimated, fixed or on a bound"),
        "covariance": ("parameter other_parameter", covariance, "covariance of the estimates"),
        "nll": ((), optimum.value, "negative log marginal likelihood"),
        "max_gradient": ((), optimum.max_gradient, "largest gradient off the bounds"),
        "distance": ((), optimum.distance, "the Newton step that remains, in standard errors"),
        "converged": ((), converged, "distance below 0.01, and a positive definite Hessian"),
    }
    return coordinates(other_parameter=names) | {
        name: variable(dims, data, "1", about) for name, (dims, data, about) in found.items()
    }


def haul_variables(
    hauls: xr.Dataset, counts: np.ndarray, cells: np.ndarray, times: np.ndarray
) -> dict[str, xr.Variable]:
    """The data, with the catches in their classes."""
    described = {"units": "1", "long_name": "fish caught"} | hauls["count"].attrs
    known = [name for name in _OF_HAULS if name in hauls.variables]
    return {f"haul_{name}": hauls[name].variable for name in known} | {
        "haul": hauls.haul.variable,
        "count": xr.Variable(("haul", "length"), counts, described),
        "effort": hauls.effort.variable,
        "haul_cell": variable("haul", cells.astype(np.int32), "1", "the haul's cell"),
        "haul_time": variable("haul", times, "year", "survey's time"),
    }


def mode_variables(state: State) -> dict[str, xr.Variable]:
    """Enough of the paper's model's mode to rebuild its curvature."""
    about = "ln of the expected catch at the mode, nugget included"
    return {
        "log_expected": variable("haul length", state.log_expected, "1", about),
        "source_mode": variable(
            "source", state.sources, "1", "whitened random effects at the mode"
        ),
        "point": variable("parameter", state.prior.point, "1", "estimate, on the search's scale"),
    }


def is_depth_model(result: xr.Dataset) -> bool:
    return result.attrs.get("model") == "depth"


def held_parameters(result: xr.Dataset) -> np.ndarray:
    return np.isin(result.parameter_status.values, ["fixed", "not used"])


def stations(result: xr.Dataset) -> np.ndarray:
    """A number for each haul, which those of a pair share."""
    names = result.haul.values.astype(str).astype(object)
    pairs = result.haul_pair.values if "haul_pair" in result else np.full(len(names), "")
    return np.asarray(pd.factorize(np.where(pairs == "", "haul " + names, pairs))[0])


def stored_hauls(result: xr.Dataset) -> xr.Dataset:
    known = {n: result[f"haul_{n}"].variable for n in _OF_HAULS if f"haul_{n}" in result}
    return result[["count", "effort"]].drop_vars("length_end").assign_coords(known)


def restore(result: xr.Dataset) -> State:
    """The paper's model at its mode."""
    require_result(result, "geopop")
    edges = [*result.length.values, result.length_end.values[-1]]
    design = arrange(stored_hauls(result), result, edges)
    prior = Prior(result.point.values, design, result.attrs["recruitment_sd"])
    is_in_order = np.array_equal(result.cell, np.arange(result.sizes["cell"]))
    is_in_order &= np.array_equal(design.years, result.year)
    if prior.sources != result.sizes["source"] or not is_in_order:
        raise InputError("This needs the whole GeoPop result. Select from what it returns instead.")
    log_expected = result.log_expected.transpose("haul", "length").values
    return State.at(prior, result.source_mode.values, log_expected)
