"""Fitting the depth model."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError
from hakesim.estimation.uncertainty.covariance import invert_hessian
from hakesim.io.stores.results import variable
from hakesim.parallel import Progress
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.depth import parameters as p
from hakesim.surveys.geopop.depth.design import Design
from hakesim.surveys.geopop.depth.laplace.effects import Effects
from hakesim.surveys.geopop.depth.laplace.marginal import Marginal
from hakesim.surveys.geopop.depth.model import Model
from hakesim.surveys.geopop.depth.prediction import Prediction
from hakesim.surveys.geopop.depth.result import field_dataset, grid_places, mode_variables
from hakesim.surveys.geopop.parameter_search import Search, require_finite
from hakesim.surveys.geopop.result import estimate_variables, haul_variables, parameter_variables
from hakesim.surveys.neighbours import haul_cells


def fit_depth_model(
    hauls: xr.Dataset,
    grid: xr.Dataset,
    design: Design,
    fixed: Mapping[str, float],
    start: Mapping[str, float],
    checkpoint: Path | None,
    memory_gb: float,
    progress: Progress,
) -> xr.Dataset:
    lower, first, upper = p.limits(design)
    first = p.with_values(first, start, design, "start").clip(lower, upper)
    first = p.with_values(first, fixed, design, "fixed")
    names, unused = p.names(design), p.unused(design)
    held = np.isin(names, list(fixed)) | unused
    lower, upper = np.where(held, first, lower), np.where(held, first, upper)
    _check_size(Effects(Model(first, design)), grid.sizes["cell"], memory_gb)

    inputs = design.catch, design.log_effort, design.places, design.survey, design.vessel
    record = Checkpoint(checkpoint, (*inputs, *design.knots, design.edges, lower, first, upper))
    marginal = Marginal(design, ~held)
    optimum = require_finite(Search(marginal, record, progress).run(lower, first, upper))
    state = marginal.mode(optimum.point)
    prediction, estimates = Prediction(state), np.exp(optimum.point)
    field = field_dataset(
        hauls, grid, design, prediction.over_grid(grid_places(design, grid), progress)
    )
    with np.errstate(divide="ignore"):
        log_expected = np.log(prediction.expected_catches())
    about = "ln of the expected catch, without the haul's own effects"
    return field.assign(
        parameter_variables(names, p.units(design), np.where(unused, np.nan, estimates))
        | estimate_variables(names, optimum, invert_hessian(optimum), estimates, held, unused)
        | haul_variables(
            hauls, design.catch, haul_cells(hauls, grid), design.survey_times[design.survey]
        )
        | mode_variables(state)
        | {"log_expected": variable("haul length", log_expected, "1", about)}
    ).assign_attrs(classes=len(design.sizes), hauls=len(design.catch), hessian="exact")


def _check_size(effects: Effects, cells: int, allowed: float) -> None:
    design, shared = effects.model.design, effects.shared.stop
    values = len(design.years) * len(design.sizes) * cells
    remedy = "Use wider classes or larger cells."
    limits.within("grid", values, limits.ARRAY_VALUES, "years × classes × cells", remedy)
    own = np.array([each.stop - each.start for each in effects.own])
    factors = 4 * shared**2 + own @ (own + shared)
    by_haul = 8 * sum(map(len, design.knots[:2])) + 100 * len(design.sizes)
    if (needed := 8e-9 * (3 * factors + len(design.catch) * by_haul + 2 * values)) > allowed:
        raise InputError(
            f"{len(design.knots[0])} knots, {len(design.rows)} surveys and {cells} cells need "
            f"about {needed:.3g} GB, and there are {allowed:.3g}. Use fewer `knots`, or cells."
        )
