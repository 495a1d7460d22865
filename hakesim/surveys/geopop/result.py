"""A GeoPop result as a Dataset, and the model back from one."""

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design, arrange
from hakesim.surveys.geopop.model.prior import Prior
from hakesim.surveys.grid import GRID_ATTRIBUTES

_OF_HAULS = ("date", "latitude", "longitude", "depth", "gear", "pair")


def log_density(prior: Prior, sources: np.ndarray) -> np.ndarray:
    """Log catch per effort (year, class, cell) without the nugget, at each year's surveys."""
    field, levels = prior.fields(sources[None])
    return np.asarray(field[0] + prior.design.survey_weights @ levels[0] + prior.mean).transpose(
        1, 2, 0
    )


def field_dataset(
    hauls: xr.Dataset, grid: xr.Dataset, design: Design, log_densities: np.ndarray
) -> xr.Dataset:
    units = "1" if hauls.effort.units == "km2" else f"km2/{hauls.effort.units}"
    about = "abundance index: the median haul's catch rate times the cell's area"
    abundance = np.exp(log_densities) * grid.area.values
    times = design.survey_weights @ design.survey_times
    return xr.Dataset(
        {"abundance": variable("year length cell", abundance, units, about)},
        coordinates(year=design.years, length=design.edges[:-1])
        | {"length_end": variable("length", design.edges[1:], "cm", "upper edge of the class")}
        | {"time_of_year": variable("year", times % 1, "year", "mean time of the year's surveys")}
        | {
            name: each.variable
            for name, each in grid.coords.items()
            if {"cell", "link"} & {*each.dims}
        },
        {name: grid.attrs[name] for name in GRID_ATTRIBUTES}
        | {"species": hauls.attrs.get("species", "")}
        | {"data_origin": hauls.attrs.get("data_origin", "observed")},
    )


def parameter_variables(estimates: np.ndarray) -> dict[str, xr.Variable]:
    units = [unit for _, unit, _ in p.TABLE_1.values()]
    return coordinates(parameter=p.NAMES) | {
        "estimate": variable("parameter", estimates, "1", "value, in parameter_units"),
        "parameter_units": variable("parameter", units, "1", "unit of each parameter"),
    }


def haul_variables(hauls: xr.Dataset, state: State) -> dict[str, xr.Variable]:
    """The data, and enough of the mode to rebuild its curvature."""
    design, about = state.prior.design, "ln of the expected catch at the mode, nugget included"
    return {f"haul_{name}": hauls[name].variable for name in _OF_HAULS if name in hauls.coords} | {
        "haul": hauls.haul.variable,
        "count": variable("haul length", design.counts, "1", "fish caught"),
        "effort": hauls.effort.variable,
        "haul_cell": variable("haul", design.cell.astype(np.int32), "1", "the haul's cell"),
        "haul_time": variable("haul", design.survey_times[design.survey], "year", "survey's time"),
        "log_expected": variable("haul length", state.log_expected, "1", about),
        "source_mode": variable(
            "source", state.sources, "1", "whitened random effects at the mode"
        ),
        "point": variable("parameter", state.prior.point, "1", "estimate, on the search's scale"),
    }


def stored_hauls(result: xr.Dataset) -> xr.Dataset:
    known = {n: result[f"haul_{n}"].variable for n in _OF_HAULS if f"haul_{n}" in result}
    return result[["count", "effort"]].drop_vars("length_end").assign_coords(known)


def restore(result: xr.Dataset) -> State:
    """The model at its mode."""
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
