"""Test management procedures against a fitted model."""

import warnings
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning
from hakesim.io.destination import staged
from hakesim.io.results import NETCDF_ENDINGS, is_result, open_result, require_result
from hakesim.mse import result as layouts
from hakesim.mse.advice import Procedure
from hakesim.mse.loop import Failure, Run, run_chunk
from hakesim.mse.operating_model import OperatingModel
from hakesim.mse.procedures import from_rule
from hakesim.parallel import Progress, run_tasks
from hakesim.scenario.scenario import Scenario, load_scenario

_STAGE = "Projecting"


def project(
    fit: xr.Dataset,
    procedures: Mapping[str, Procedure] | None = None,
    *,
    years: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    parameter_uncertainty: bool = True,
    keep_numbers: bool = False,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    chunk_size: int = 250,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run each procedure in closed loop, on the same replicates.

    Parameters
    ----------
    fit
        The result of `fit`.
    procedures
        Functions by name. Each takes what a manager would know, a Dataset over `replicate` and
        `year`, and returns the next TAC in kt by replicate, or by replicate and species.
        The default is the scenario's procedures.
    years, replicates, seed
        The defaults are in the scenario's ``[projection]`` table.
    parameter_uncertainty
        If false, every replicate starts from the estimates.
    keep_numbers
        Also store numbers at age, for `state`.
    out, overwrite
        Stream to this store, and return it opened lazily. Without it the result is in memory.
    workers
        Threads to use. The default is the active ``distributed.Client``, or else all cores.
    chunk_size
        Replicates in each task. Neither it nor `workers` changes the result.
    progress
        Called as ``progress(stage, done, total)`` as the work goes on.
    """
    require_result(fit, "fit")
    scenario = load_scenario(fit)
    om = OperatingModel(fit, scenario, parameter_uncertainty)
    run = Run(
        om,
        chosen_procedures(procedures, scenario),
        _whole("years", years, om.projection.years, 1),
        _whole("seed", seed, om.projection.seed, 0),
        keep_numbers,
    )
    count = _whole("replicates", replicates, om.projection.replicates, 1)
    # NumPy sums a lone replicate in another order, so no chunk is left with only one.
    size = min(max(_whole("chunk_size", chunk_size, chunk_size, 1), 2), count)
    chunks = [range(*ends) for ends in pairwise([*range(0, max(count - 1, 1), size), count])]
    layout = layouts.template(run, fit, count, size)
    layout.attrs["parameter_draws"] = "normal approximation" if parameter_uncertainty else "none"
    if not fit.converged:
        _warn(f"{scenario.name}: projecting from a fit that did not converge.")

    if out is None:
        result = _in_memory(run, layout, chunks, workers, progress)
    else:
        with staged(Path(out), overwrite, is_result) as scratch:
            as_netcdf = Path(out).suffix.lower() in NETCDF_ENDINGS
            store = scratch.with_name("chunks") if as_netcdf else scratch
            layouts.begin_store(layout, store)
            failures = run_tasks(
                partial(_run_to_store, run, store), chunks, _STAGE, workers, progress
            )
            layouts.finish_store(layout, layouts.failure_notes(failures), store)
            if as_netcdf:
                open_result(store).drop_encoding().to_netcdf(scratch, engine="netcdf4")
        result = open_result(out)
    for name, note in zip(run.procedures, result.failure.values[0], strict=True):
        if note:
            _warn(f"Procedure '{name}': {note}")
    return result


def chosen_procedures(
    given: Mapping[str, Procedure] | None, scenario: Scenario
) -> dict[str, Procedure]:
    if given is None:
        given = {name: from_rule(rule) for name, rule in scenario._settings.procedures.items()}
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "There is no procedure to test. Pass functions by name, such as "
            '{"steady": steady}, or add [procedures] to the scenario.'
        )
    for name, procedure in given.items():
        if not isinstance(name, str) or not callable(procedure):
            raise InputError(f"procedures: {name!r} must be a string that names a function.")
    return dict(given)


def _whole(name: str, given: int | None, default: int, least: int) -> int:
    value = default if given is None else given
    if not isinstance(value, int | np.integer) or not least <= value < 2**63:
        raise InputError(f"{name}: must be a whole number from {least} up, not {value!r}.")
    return int(value)


def _warn(message: str) -> None:
    warnings.warn(message, ResultWarning, stacklevel=3)


def _run_to_store(run: Run, store: Path, replicates: range) -> list[list[Failure]]:
    chunk = run_chunk(run, replicates)
    layouts.write_chunk(store, replicates, chunk)
    return chunk.failures


def _in_memory(
    run: Run,
    layout: xr.Dataset,
    chunks: list[range],
    workers: int | None,
    progress: Progress | None,
) -> xr.Dataset:
    results = run_tasks(partial(run_chunk, run), chunks, _STAGE, workers, progress)
    arrays = {str(n): np.empty(v.shape, v.dtype) for n, v in layout.data_vars.items() if v.chunks}
    for replicates, chunk in zip(chunks, results, strict=True):
        layouts.write_chunk(arrays, replicates, chunk)
    filled = {name: layout[name].copy(data=values) for name, values in arrays.items()}
    return layout.assign(filled).assign(
        failure=layouts.failure_notes([c.failures for c in results])
    )
