"""A fit of the depth model as a Dataset, and the model back from one."""

from dataclasses import replace

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.io.hauls.dataset import KT_PER_KG, is_weighed
from hakesim.io.stores.results import variable
from hakesim.surveys.geopop.depth.design import Design, arrange
from hakesim.surveys.geopop.depth.laplace.effects import Effects
from hakesim.surveys.geopop.depth.laplace.mode import State
from hakesim.surveys.geopop.depth.model import Model
from hakesim.surveys.geopop.depth.parameters import NAMES
from hakesim.surveys.geopop.result import stored_hauls, with_grid
from hakesim.surveys.grid import soundings


def grid_places(design: Design, grid: xr.Dataset) -> np.ndarray:
    """The places (cell, sounding, 3) at which the cells are predicted."""
    depths = soundings(grid)
    east, north = (
        np.repeat(each.values, depths.shape[1]) for each in (grid.longitude, grid.latitude)
    )
    return design.place(east, north, depths.ravel()).reshape(*depths.shape, 3)


def field_dataset(
    hauls: xr.Dataset, grid: xr.Dataset, design: Design, rates: np.ndarray
) -> xr.Dataset:
    """From the catch per effort (year, class, cell)."""
    is_mass = is_weighed(hauls)
    units = "" if hauls.effort.units == "km2" else f"km2/{hauls.effort.units}"
    abundance = variable(
        "year length cell",
        rates * (grid.area.values * (KT_PER_KG if is_mass else 1)),
        f"{'kt' * is_mass} {units}".strip() or "1",
        "abundance index: the expected catch rate times the cell's area",
    )
    times = design.survey_times[design.survey]
    times = np.array([times[np.floor(times) == year].mean() for year in design.years])
    return with_grid(abundance, hauls, grid, design.edges, times).assign_attrs(model="depth")


def mode_variables(state: State) -> dict[str, xr.Variable]:
    """Enough of the mode to rebuild its curvature."""
    knots = state.model.design.knots
    surveys = np.repeat(np.arange(len(knots), dtype=np.int32) - 1, [len(each) for each in knots])
    modes = np.r_[state.values, state.haul_values.ravel()]
    return {
        "source_mode": variable("source", modes, "1", "whitened random effects at the mode"),
        "point": variable("parameter", state.model.point, "1", "estimate, on the search's scale"),
        "knot_place": variable("knot axis", np.vstack(knots), "1", "km east, km north, ln(depth)"),
        "knot_survey": variable("knot", surveys, "1", "its survey, or -1 in the lasting field"),
    }


def vessel_covariance(result: xr.Dataset) -> np.ndarray:
    """Of the logarithms of their catching powers."""
    own = slice(len(NAMES), None)
    powers = result.estimate.values[own]
    return np.asarray(result.covariance.values[own, own] / np.outer(powers, powers))


def restore(result: xr.Dataset) -> State:
    """The model at its mode."""
    whole = InputError("This needs the whole GeoPop result. Select from what it returns instead.")
    if "length" not in result.dims or result.sizes["length"] != result.attrs["classes"]:
        raise whole
    edges = [*result.length.values, result.length_end.values[-1]]
    places, owner = result.knot_place.transpose("knot", "axis").values, result.knot_survey.values
    design = arrange(stored_hauls(result), edges, depth_terms=bool(places[:, 2].any()))
    knots = tuple(places[owner == each] for each in range(-1, len(design.rows)))
    effects = Effects(Model(result.point.values, replace(design, knots=knots)))
    values, own = np.split(result.source_mode.values, [effects.count])
    shape = len(design.catch), effects.model.haul_sizes.shape[1]
    if own.size != np.prod(shape) or shape[0] != result.attrs["hauls"]:
        raise whole
    return State(effects, values, own.reshape(shape))
