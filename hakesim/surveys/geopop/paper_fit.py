"""Fitting the model of Jansen et al."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim.errors import InputError, positive_number
from hakesim.estimation.optimisation.newton import Optimum
from hakesim.estimation.uncertainty.covariance import invert_hessian
from hakesim.io.stores.results import variable
from hakesim.parallel import Progress
from hakesim.scenario.classes import is_multiple
from hakesim.surveys.geopop import notes
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.laplace.marginal import Marginal
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design, arrange
from hakesim.surveys.geopop.parameter_search import (
    Search,
    difference_steps,
    require_catches,
    require_finite,
)
from hakesim.surveys.geopop.result import (
    estimate_variables,
    field_dataset,
    haul_variables,
    log_density,
    mode_variables,
    parameter_variables,
)

# Operations per random effect and haul class, above which sampled gradients are the quicker.
SAMPLING_PAYS = 1.5e6
_THREADED_BLOCK = 300


def fit_paper_model(
    hauls: xr.Dataset,
    grid: xr.Dataset,
    classes: Sequence[float],
    recruitment_sd: float,
    exact_hessian: bool,
    fixed: Mapping[str, float],
    start: Mapping[str, float],
    checkpoint: Path | None,
    memory_gb: float,
    progress: Progress,
) -> tuple[xr.Dataset, list[str]]:
    """The result, and the notes that concern this model alone."""
    design = arrange(hauls, grid, classes)
    _check_nesting(hauls, design.width)
    require_catches(design.counts, len(np.unique(design.cell)))
    marginal = Marginal(design, positive_number("recruitment_sd", recruitment_sd))
    _check_memory(marginal, grid.cell_km, memory_gb)
    lower, first, upper = p.limits(design)
    first = p.with_values(p.with_values(first, start, design, "start"), fixed, design, "fixed")
    held = np.isin(p.NAMES, list(fixed))
    held[p.TIME] |= len(design.years) == 1
    lower, upper = np.where(held, first, lower), np.where(held, first, upper)

    inputs = design.counts, design.log_effort, design.cell, design.survey, design.survey_times
    settings = design.edges, design.space.links, recruitment_sd, lower, first, upper
    record = Checkpoint(checkpoint, inputs + settings)
    is_sampled = is_large(marginal) and not exact_hessian
    with suitable_threads(design):
        optimum = Search(marginal, record, progress).run(
            lower, first, upper, sampled_search=is_large(marginal), sampled_hessian=is_sampled
        )
        state = marginal.mode(require_finite(optimum).point)
        result = _result(hauls, grid, marginal, state, optimum, held, upper)
    hessian = "sampled" if is_sampled else "exact"
    result = result.assign_attrs(recruitment_sd=recruitment_sd, hessian=hessian)
    return result, _notes(hauls, state, held)


def is_large(marginal: Marginal) -> bool:
    """Whether sampled gradients are quicker than exact ones."""
    design = marginal.design
    effects = design.counts.size + len(design.space) * len(design.years) * len(design.lengths)
    return marginal.layout.plan.flops > SAMPLING_PAYS * effects


def suitable_threads(design: Design) -> AbstractContextManager:
    """Small blocks are quicker on one thread."""
    is_small = len(design.years) * len(design.lengths) < _THREADED_BLOCK
    return threadpool_limits(1) if is_small else nullcontext()


def _check_nesting(hauls: xr.Dataset, width: float) -> None:
    """Classes that held unequal numbers of the measured lengths would make a saw-tooth."""
    steps = np.diff(np.unique(hauls.length.values))
    if len(steps) > 2 and (unit := np.median(steps)) > width / 10 and not is_multiple(width, unit):
        raise InputError(
            f"classes: are {width:g} cm wide, but the fish were measured in steps of {unit:g} cm. "
            "Use a multiple of that."
        )


def _check_memory(marginal: Marginal, cell_km: float, allowed: float) -> None:
    design = marginal.design
    if (needed := marginal.layout.memory / 1e9) > allowed:
        raise InputError(
            f"{len(design.lengths)} classes × {len(design.years)} years × {len(design.space)} "
            f"cells of {cell_km:g} km need about {needed:.3g} GB, and there are {allowed:.3g}. "
            f"Classes twice as wide, or half the years, need a quarter of that. So, or less, do "
            f"cells of {2 * cell_km:g} km."
        )


def _notes(hauls: xr.Dataset, state: State, held: np.ndarray) -> list[str]:
    prior, design, found = state.prior, state.prior.design, []
    if (parts := int((design.space.modes[0] < 1e-9).sum())) > 1:
        found.append(
            f"Land cuts the grid into {parts} parts, which tell nothing about each other. A small "
            "part is poorly determined and distorts σ² and H. Try other cells, or drop its hauls."
        )
    if "vessel" in hauls.variables and len(set(hauls.vessel.values)) > 1:
        found.append(
            """The paper's model takes the vessels to catch alike; model="depth" does not."""
        )
    logs = prior.at_hauls(*prior.fields(state.sources[None]))[0] + prior.mean
    medians = np.exp(logs + design.log_effort[:, None]).sum()
    found += notes.nugget_notes(prior.values[p.NUGGET], design.counts.sum(), medians)
    return found + [notes.GROWTH] * (not held[[p.GROWTH, p.MORTALITY]].any())


def _result(
    hauls: xr.Dataset,
    grid: xr.Dataset,
    marginal: Marginal,
    state: State,
    optimum: Optimum,
    held: np.ndarray,
    upper: np.ndarray,
) -> xr.Dataset:
    design, density = marginal.design, log_density(state.prior, state.sources)
    estimates, scales = p.reported(optimum.point, design)
    slopes = np.zeros((p.COUNT, *density.shape), dtype=np.float32)
    for place, step in enumerate(difference_steps(optimum, upper)):
        if not optimum.at_bound[place]:
            moved = marginal.mode(optimum.point + step * (np.arange(p.COUNT) == place), 1e-4)
            slopes[place] = (log_density(moved.prior, moved.sources) - density) / step
    slopes /= np.where(scales == 0, 1, scales)[:, None, None, None]
    unused = (np.arange(p.COUNT) == p.TIME) & (len(design.years) == 1)
    about = "derivative of ln(abundance) by each parameter"
    return field_dataset(hauls, grid, design, density).assign(
        parameter_variables(p.NAMES, p.UNITS, np.where(unused, np.nan, estimates))
        | estimate_variables(p.NAMES, optimum, invert_hessian(optimum), scales, held, unused)
        | {"log_abundance_slope": variable("parameter year length cell", slopes, "1", about)}
        | haul_variables(hauls, design.counts, design.cell, design.survey_times[design.survey])
        | mode_variables(state)
    )
