"""Fitting the GeoPop model to hauls."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, positive_number
from hakesim.estimation.optimisation.newton import Optimum
from hakesim.estimation.uncertainty.covariance import invert_hessian
from hakesim.io.fields.conventions import with_cf_attributes
from hakesim.io.hauls.reader import require_hauls
from hakesim.io.stores.results import coordinates, result_attributes, variable
from hakesim.parallel import Progress, no_progress
from hakesim.scenario.classes import is_multiple
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.laplace.marginal import Marginal
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design, arrange
from hakesim.surveys.geopop.parameter_search import CONVERGED_DISTANCE, Search, difference_steps
from hakesim.surveys.geopop.result import (
    field_dataset,
    haul_variables,
    log_density,
    parameter_variables,
)
from hakesim.surveys.grid import require_grid, sea_grid

# Operations per random effect and haul class, above which sampled gradients are the quicker.
SAMPLING_PAYS = 1.5e6
_THREADED_BLOCK = 300
_LEAST_HAULS = 10


def fit_geopop(
    hauls: xr.Dataset,
    *,
    classes: Sequence[float],
    grid: xr.Dataset | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    recruitment_sd: float = 1.0,
    exact_hessian: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    memory_gb: float | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Estimate abundance by year, length and cell with the GeoPop model of Jansen et al.

    Parameters
    ----------
    hauls
        From `read_hauls` or `read_datras`, converted to one gear.
    classes
        The edges of equal length classes in cm, such as ``range(5, 100, 2)``.
    grid
        From `sea_grid`. The default has cells of 50 km.
    fixed, start
        Values of parameters by name, to hold or to start from.
    recruitment_sd
        The assumed sd of log abundance in the smallest class, over time.
    exact_hessian
        Take the standard errors of a large fit from exact gradients, as a small fit always does.
    checkpoint
        A file that records the search. Given again, it resumes an interrupted fit.
    memory_gb
        Refuse a fit that needs more. The default is this machine's memory.
    progress
        Called with the stage, the parts done and their number.

    Notes
    -----
    A count is Poisson with mean effort × exp(η + η0 + φ) × sel: a field over size, cell and year,
    each haul's nugget, the size spectrum and the gear's selection. The first three are integrated
    out by Laplace's method.
    """
    require_hauls(hauls)
    grid = require_grid(sea_grid(hauls) if grid is None else grid)
    design = arrange(hauls, grid, classes)
    _check_nesting(hauls, design.width)
    if (design.counts.sum(1) > 0).sum() < _LEAST_HAULS or len(np.unique(design.cell)) < 3:
        raise InputError(
            f"hauls: GeoPop needs {_LEAST_HAULS} hauls or more with fish in these classes, in "
            "three cells or more. Check the classes and the size of the cells."
        )
    marginal = Marginal(design, positive_number("recruitment_sd", recruitment_sd))
    _check_memory(marginal, grid.cell_km, memory_gb)
    lower, first, upper = p.limits(design)
    first = p.with_values(first, start or {}, design, "start")
    first = p.with_values(first, fixed or {}, design, "fixed")
    held = np.isin(p.NAMES, list(fixed or {}))
    held[p.TIME] |= len(design.years) == 1
    lower, upper = np.where(held, first, lower), np.where(held, first, upper)
    for note in (notes := _notes(hauls, design)):
        warnings.warn(note, ResultWarning, stacklevel=2)

    inputs = design.counts, design.log_effort, design.cell, design.survey, design.survey_times
    settings = design.edges, design.space.links, recruitment_sd, lower, first, upper
    record = Checkpoint(None if checkpoint is None else Path(checkpoint), inputs + settings)
    is_sampled = is_large(marginal) and not exact_hessian
    with suitable_threads(design):
        optimum = Search(marginal, record, progress or no_progress).run(
            lower, first, upper, sampled_search=is_large(marginal), sampled_hessian=is_sampled
        )
        if not np.isfinite(optimum.value):
            raise InputError(
                "The likelihood cannot be computed at the starting values. Check the counts and "
                "efforts, and any `start` or `fixed`."
            )
        result = _result(hauls, grid, marginal, optimum, held, upper)
    for failure in failures(result):
        warnings.warn(failure, ResultWarning, stacklevel=2)
    return with_cf_attributes(result, "fit_geopop").assign_attrs(
        result_attributes("geopop"),
        recruitment_sd=recruitment_sd,
        hessian="sampled" if is_sampled else "exact",
        notes="\n".join(notes),
        left_out=", ".join(np.atleast_1d(hauls.attrs.get("left_out", []))),
    )


def is_large(marginal: Marginal) -> bool:
    design = marginal.design
    effects = design.counts.size + len(design.space) * len(design.years) * len(design.lengths)
    return marginal.layout.plan.flops > SAMPLING_PAYS * effects


def suitable_threads(design: Design) -> AbstractContextManager:
    """Small blocks are quicker on one thread."""
    is_small = len(design.years) * len(design.lengths) < _THREADED_BLOCK
    return threadpool_limits(1) if is_small else nullcontext()


def failures(result: xr.Dataset) -> list[str]:
    """Why a fit did not converge."""
    if result.converged:
        return []
    vague = result.parameter.values[result.parameter_status.values == "undetermined"]
    why = (
        f"the hauls do not determine {', '.join(vague)}. Hold one of them with `fixed`"
        if len(vague)
        else f"it stopped {float(result.distance):.2g} standard errors from the optimum"
    )
    return [f"The GeoPop fit of {result.attrs['species']} did not converge: {why}."]


def _check_nesting(hauls: xr.Dataset, width: float) -> None:
    """Classes that held unequal numbers of the measured lengths would make a saw-tooth."""
    steps = np.diff(np.unique(hauls.length.values))
    if len(steps) > 2 and (unit := np.median(steps)) > width / 10 and not is_multiple(width, unit):
        raise InputError(
            f"classes: are {width:g} cm wide, but the fish were measured in steps of {unit:g} cm. "
            "Use a multiple of that."
        )


def _check_memory(marginal: Marginal, cell_km: float, memory_gb: float | None) -> None:
    design = marginal.design
    allowed = limits.memory_gb() if memory_gb is None else positive_number("memory_gb", memory_gb)
    if (needed := marginal.layout.memory / 1e9) > allowed:
        raise InputError(
            f"{len(design.lengths)} classes × {len(design.years)} years × {len(design.space)} "
            f"cells of {cell_km:g} km need about {needed:.3g} GB, and there are {allowed:.3g}. "
            f"Classes twice as wide, or half the years, need a quarter of that. So, or less, do "
            f"cells of {2 * cell_km:g} km."
        )


def _notes(hauls: xr.Dataset, design: Design) -> list[str]:
    notes = []
    if "gear" in hauls.coords and len(gears := np.unique(hauls.gear)) > 1:
        notes.append(
            f"The hauls mix the gears {', '.join(gears)}, which GeoPop takes to catch alike. "
            "If they do not, use convert_gear first."
        )
    if (parts := int((design.space.modes[0] < 1e-9).sum())) > 1:
        notes.append(
            f"Land cuts the grid into {parts} parts, which tell nothing about each other. A small "
            "part is poorly determined and distorts σ² and H. Try other cells, or drop its hauls."
        )
    if late := int((hauls.date.dt.year.values != design.years[design.year]).sum()):
        notes.append(
            f"{late} hauls are of surveys across New Year, and count in the year of their survey's "
            "mean date. If that merges two seasons, shift all the dates by the same few months."
        )
    if (outside := 1 - design.counts.sum() / float(hauls["count"].sum())) > 0.01:
        notes.append(f"{outside:.0%} of the fish lie outside the classes, and are left out.")
    return notes


def _result(
    hauls: xr.Dataset,
    grid: xr.Dataset,
    marginal: Marginal,
    optimum: Optimum,
    held: np.ndarray,
    upper: np.ndarray,
) -> xr.Dataset:
    design, state = marginal.design, marginal.mode(optimum.point)
    density = log_density(state.prior, state.sources)
    covariance, undetermined = invert_hessian(optimum)
    estimates, scales = p.reported(optimum.point, design)
    slopes = np.zeros((10, *density.shape), dtype=np.float32)
    for place, step in enumerate(difference_steps(optimum, upper)):
        if not optimum.at_bound[place]:
            moved = marginal.mode(optimum.point + step * (np.arange(10) == place), 1e-4)
            slopes[place] = (log_density(moved.prior, moved.sources) - density) / step
    slopes /= np.where(scales == 0, 1, scales)[:, None, None, None]
    covariance = covariance * np.outer(scales, scales)
    se = np.where(optimum.at_bound, np.nan, np.sqrt(np.diag(covariance)))
    status = np.select(
        [held, optimum.at_bound, undetermined], ["fixed", "on a bound", "undetermined"], "estimated"
    )
    if len(design.years) == 1:
        estimates[p.TIME], status[p.TIME] = np.nan, "not used"
    converged = optimum.distance < CONVERGED_DISTANCE and not undetermined.any()
    found = {
        "se": ("parameter", se, "standard error, in parameter_units"),
        "parameter_status": ("parameter", status, "whether it is estimated, fixed or on a bound"),
        "covariance": ("parameter other_parameter", covariance, "covariance of the estimates"),
        "log_abundance_slope": (
            "parameter year length cell",
            slopes,
            "derivative of ln(abundance) by each parameter",
        ),
        "nll": ((), optimum.value, "negative log marginal likelihood"),
        "max_gradient": ((), optimum.max_gradient, "largest gradient off the bounds"),
        "distance": ((), optimum.distance, "the Newton step that remains, in standard errors"),
        "converged": ((), converged, "distance below 0.01, and a positive definite Hessian"),
    }
    return field_dataset(hauls, grid, design, density).assign(
        parameter_variables(estimates)
        | coordinates(other_parameter=p.NAMES)
        | {name: variable(dims, data, "1", about) for name, (dims, data, about) in found.items()}
        | haul_variables(hauls, state)
    )
