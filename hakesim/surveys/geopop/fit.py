"""Fitting the GeoPop model to hauls."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, positive_number, refuse, unknown, whole_number
from hakesim.estimation.optimisation.newton import Optimum
from hakesim.estimation.uncertainty.covariance import invert_hessian
from hakesim.io.fields.conventions import with_cf_attributes
from hakesim.io.hauls.dataset import has_lengths, require_hauls, require_lengths
from hakesim.io.hauls.grid import read_grid
from hakesim.io.hauls.strata import Strata, read_strata, stratum_of
from hakesim.io.stores.results import result_attributes, variable
from hakesim.io.tables.sources import TableSource
from hakesim.parallel import Progress, no_progress
from hakesim.scenario.classes import is_multiple
from hakesim.surveys.geopop import notes
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.depth.design import arrange as arrange_by_place
from hakesim.surveys.geopop.depth.fit import fit_depth_model
from hakesim.surveys.geopop.laplace.marginal import Marginal
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design, arrange
from hakesim.surveys.geopop.parameter_search import Search, difference_steps, require_finite
from hakesim.surveys.geopop.result import (
    estimate_variables,
    field_dataset,
    haul_variables,
    log_density,
    mode_variables,
    parameter_variables,
)
from hakesim.surveys.grid import CELL_KM, require_grid, sea_grid
from hakesim.surveys.neighbours import with_depths

# Operations per random effect and haul class, above which sampled gradients are the quicker.
SAMPLING_PAYS = 1.5e6
_THREADED_BLOCK = 300
_LEAST_HAULS = 10


def fit_geopop(
    hauls: xr.Dataset,
    *,
    model: Literal["paper", "depth"] = "paper",
    classes: Sequence[float] | None = None,
    grid: TableSource | None = None,
    strata: Strata | None = None,
    knots: int | None = None,
    depth_terms: bool = True,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    recruitment_sd: float = 1.0,
    exact_hessian: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    memory_gb: float | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Estimate abundance by year, length and cell from trawl hauls.

    Parameters
    ----------
    hauls
        From `read_hauls` or `read_datras`, converted to one gear.
    model
        "depth" is the one to use for an index. "paper" is the model of Jansen et al.
    classes
        The edges of the length classes in cm, such as ``range(5, 100, 2)``. The paper's model needs
        equal ones. Hauls with no lengths need none.
    grid
        From `sea_grid`; or for the depth model from `read_grid`, or a table that it reads. The
        default has cells of 25 km, or of 50 km for the paper's model.
    strata
        Those of the design-based estimate that is shown beside the index; see `abundance_index`.
    knots
        For the depth model: how many the lasting field has. A survey's has four fifths as many. The
        default is 60, or 250 with no lengths.
    depth_terms
        For the depth model: False leaves depth out, so that its fields vary with position alone.
    fixed, start
        Values of parameters by name, to hold or to start from.
    recruitment_sd
        For the paper's model: the assumed sd of log abundance in the smallest class, over time.
    exact_hessian
        For the paper's model: take a large fit's standard errors from exact gradients.
    checkpoint
        A file that records the search. Given again, it resumes an interrupted fit.
    memory_gb
        Refuse a fit that needs more. The default is this machine's memory.
    progress
        Called with the stage, the parts done and their number.

    Notes
    -----
    In the depth model a catch is Tweedie. Its mean is a function of smooths of depth and length,
    a lasting field and the survey's own over position, depth and length, and effects of the vessel
    and the haul. `abundance` is the expected catch rate times the cell's area.

    In the paper's, a count is Poisson with mean effort × exp(η + η0 + φ) × sel: a field over size,
    cell and year, each haul's nugget, the size spectrum and the gear's selection.

    The random effects of both are integrated out by Laplace's method.
    """
    require_hauls(hauls)
    refuse("fit_geopop", list(unknown("model", "model", [model], CELL_KM)))
    _check_settings(hauls, model, classes, knots, depth_terms, recruitment_sd)
    stated = {} if strata is None else {"strata": _strata_text(strata, hauls)}
    allowed = limits.memory_gb() if memory_gb is None else positive_number("memory_gb", memory_gb)
    path, show = None if checkpoint is None else Path(checkpoint), progress or no_progress
    grid = sea_grid(hauls, cell_km=CELL_KM[model]) if grid is None else grid
    search = fixed or {}, start or {}, path, allowed, show
    if model == "depth":
        result, own = _fit_by_depth(hauls, grid, classes, knots, depth_terms, search)
    else:
        result, own = _fit_paper(
            hauls,
            require_grid(grid),
            () if classes is None else classes,
            recruitment_sd,
            exact_hessian,
            *search,
        )
    remarks = [*notes.survey_notes(hauls, result), *own]
    for message in (*remarks, *failures(result)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return with_cf_attributes(result, "fit_geopop").assign_attrs(
        result_attributes("geopop") | stated,
        model=model,
        notes="\n".join(remarks),
        left_out=", ".join(np.atleast_1d(hauls.attrs.get("left_out", []))),
    )


def _check_settings(
    hauls: xr.Dataset,
    model: str,
    classes: object,
    knots: int | None,
    depth_terms: bool,
    recruitment_sd: float,
) -> None:
    if model == "paper":
        require_lengths(hauls, """The paper's model, unlike model="depth",""")
    if has_lengths(hauls) == (classes is None):
        raise InputError(
            "classes: give the edges of the length classes, such as range(5, 90, 3)."
            if classes is None
            else "classes: these hauls have no lengths. Leave it out."
        )
    if knots is not None and model == "paper":
        raise InputError('knots: only model="depth" has them.')
    if not isinstance(depth_terms, bool):
        raise InputError(f"depth_terms: must be True or False, not {depth_terms!r}.")
    if not depth_terms and model == "paper":
        raise InputError('depth_terms: only model="depth" has them.')
    if recruitment_sd != 1 and model == "depth":
        raise InputError("recruitment_sd: only the paper's model has it.")


def _strata_text(strata: Strata, hauls: xr.Dataset) -> str:
    table = read_strata(strata)
    if (stratum_of(table, hauls.depth.values, hauls.latitude.values) < 0).all():
        raise InputError("strata: hold none of the hauls. Check their limits.")
    return str(table.to_csv(index=False, lineterminator="\n"))


def _require_catches(counts: np.ndarray, places: int) -> None:
    if (counts.sum(1) > 0).sum() < _LEAST_HAULS or places < 3:
        raise InputError(
            f"hauls: GeoPop needs {_LEAST_HAULS} hauls or more with fish in these classes, in "
            "three cells or more. Check the classes and the size of the cells."
        )


def _fit_by_depth(
    hauls: xr.Dataset,
    grid: TableSource,
    classes: Sequence[float] | None,
    knots: int | None,
    depth_terms: bool,
    search: tuple,
) -> tuple[xr.Dataset, list[str]]:
    given = grid if isinstance(grid, xr.Dataset) and "cell_km" in grid.attrs else read_grid(grid)
    design = arrange_by_place(hauls, classes, depth_terms)
    _require_catches(design.catch, len(np.unique(design.places[:, :2], axis=0)))
    design = design.with_knots(None if knots is None else whole_number("knots", knots, 3))
    with threadpool_limits(1):  # its blocks are too small to gain from more
        result = fit_depth_model(hauls, with_depths(given, hauls), design, *search)
    return result, [*notes.depth_notes(hauls, given, result), *notes.edge_notes(result)]


def _fit_paper(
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
    design = arrange(hauls, grid, classes)
    _check_nesting(hauls, design.width)
    _require_catches(design.counts, len(np.unique(design.cell)))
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
    """Those of the paper's model alone."""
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
    slopes = np.zeros((10, *density.shape), dtype=np.float32)
    for place, step in enumerate(difference_steps(optimum, upper)):
        if not optimum.at_bound[place]:
            moved = marginal.mode(optimum.point + step * (np.arange(10) == place), 1e-4)
            slopes[place] = (log_density(moved.prior, moved.sources) - density) / step
    slopes /= np.where(scales == 0, 1, scales)[:, None, None, None]
    unused = (np.arange(10) == p.TIME) & (len(design.years) == 1)
    about = "derivative of ln(abundance) by each parameter"
    return field_dataset(hauls, grid, design, density).assign(
        parameter_variables(p.NAMES, p.UNITS, np.where(unused, np.nan, estimates))
        | estimate_variables(p.NAMES, optimum, invert_hessian(optimum), scales, held, unused)
        | {"log_abundance_slope": variable("parameter year length cell", slopes, "1", about)}
        | haul_variables(hauls, design.counts, design.cell, design.survey_times[design.survey])
        | mode_variables(state)
    )
