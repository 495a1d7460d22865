"""Fitting either GeoPop model to hauls."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, positive_number, refuse, unknown, whole_number
from hakesim.io.fields.conventions import with_cf_attributes
from hakesim.io.hauls.dataset import has_lengths, require_hauls, require_lengths
from hakesim.io.hauls.grid import read_grid
from hakesim.io.hauls.strata import Strata, read_strata, stratum_of
from hakesim.io.stores.results import result_attributes
from hakesim.io.tables.sources import TableSource
from hakesim.parallel import Progress, no_progress
from hakesim.surveys.geopop import notes
from hakesim.surveys.geopop.depth.design import arrange as arrange_by_place
from hakesim.surveys.geopop.depth.fit import fit_depth_model
from hakesim.surveys.geopop.paper_fit import fit_paper_model
from hakesim.surveys.geopop.parameter_search import require_catches
from hakesim.surveys.grid import CELL_KM, require_grid, sea_grid
from hakesim.surveys.neighbours import with_depths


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
    r"""Estimate abundance by year, length and cell from trawl hauls.

    Parameters
    ----------
    hauls
        From `read_hauls` or `read_datras`, converted to one gear.
    model
        "depth" is the one to use for an index. "paper" is the model of Jansen et al.
    classes
        The edges of the length classes in cm, such as `range(5, 100, 2)`. The paper's model needs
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

    Returns
    -------
    xarray.Dataset
        A field: `abundance` over `year`, `length` and `cell`. Also the parameters' `estimate` and
        `se`, `converged`, the hauls, and the fit's warnings in the attribute `notes`.

    Notes
    -----
    In the depth model, the catch in a haul and class is Tweedie, with power :math:`p` and mean

    .. math:: \mu = e v r \left[\ln\left(1 + \exp(\eta / k)\right)\right]^k, \quad k = 1.2 / (2 - p)

    for effort :math:`e`, the vessel's catching power :math:`v`, and the usual catch rate :math:`r`
    of the class and survey. :math:`\eta` sums smooths of depth and length, a lasting field and the
    survey's own over position, depth and length, and the haul's own effects. `abundance` is the
    expected catch rate times the cell's area.

    In the paper's model, a count is Poisson with mean

    .. math:: \mu = e S \exp(\eta + \eta_0 + \varphi)

    for the gear's selection :math:`S`, a field :math:`\eta` over size, cell and year, the haul's
    own noise or nugget :math:`\eta_0`, and the size spectrum :math:`\varphi`.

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
        result, own = fit_paper_model(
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


def _fit_by_depth(
    hauls: xr.Dataset,
    grid: TableSource,
    classes: Sequence[float] | None,
    knots: int | None,
    depth_terms: bool,
    search: tuple[Mapping[str, float], Mapping[str, float], Path | None, float, Progress],
) -> tuple[xr.Dataset, list[str]]:
    given = grid if isinstance(grid, xr.Dataset) and "cell_km" in grid.attrs else read_grid(grid)
    design = arrange_by_place(hauls, classes, depth_terms)
    require_catches(design.catch, len(np.unique(design.places[:, :2], axis=0)))
    design = design.with_knots(None if knots is None else whole_number("knots", knots, 3))
    with threadpool_limits(1):  # its blocks are too small to gain from more
        result = fit_depth_model(hauls, with_depths(given, hauls), design, *search)
    return result, [*notes.depth_notes(hauls, given, result), *notes.edge_notes(result)]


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
