"""Test management procedures against a fitted model."""

import warnings
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, whole_number
from hakesim.estimation.compare import Fits, named_fits
from hakesim.io.destination import staged
from hakesim.io.results import NETCDF_ENDINGS, is_result, open_result
from hakesim.mse import result as layouts
from hakesim.mse.advice import Procedure
from hakesim.mse.loop import ChunkResult, Failure, Run, run_chunk
from hakesim.mse.operating_model import OperatingModel
from hakesim.mse.procedures import from_rule
from hakesim.mse.result import Part
from hakesim.parallel import Progress, run_tasks
from hakesim.scenario.scenario import Scenario, load_scenario

_STAGE = "Projecting"


def project(
    fit: Fits,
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
        The result of `fit`, or a list or dict of them, which become the dimension `om`. A fit
        with posterior draws (see `sample`) supplies its replicates from those.
    procedures
        Functions by name. Each takes what a manager would know, a Dataset over `replicate` and
        `year`, and returns the next TAC in kt by replicate, or by replicate and species.
        The default is the (first) scenario's procedures.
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
    fits = list(named_fits(fit).values())
    models = [OperatingModel(each, parameter_uncertainty) for each in fits]
    stated = models[0].projection
    procedures = chosen_procedures(procedures, load_scenario(fits[0]))
    years = whole_number("years", stated.years if years is None else years, 1)
    seed = whole_number("seed", stated.seed if seed is None else seed, 0)
    count = whole_number("replicates", stated.replicates if replicates is None else replicates, 1)
    runs = [Run(om, procedures, years, seed, keep_numbers) for om in models]

    # NumPy sums a lone replicate in another order, so no chunk is left with only one.
    size = min(max(whole_number("chunk_size", chunk_size, 1), 2), count)
    chunks = [range(*ends) for ends in pairwise([*range(0, max(count - 1, 1), size), count])]
    parts = [Part(run, model, chunk) for model, run in enumerate(runs) for chunk in chunks]
    layout = layouts.template(runs, fits, count, size)
    for name in layout.om.values[~layout.fit_converged.values]:
        _warn(f"{name}: projecting from a fit that did not converge, or failed another check.")

    if out is None:
        chunk_results = run_tasks(_run, parts, _STAGE, workers, progress)
        result = _in_memory(layout, parts, chunk_results)
    else:
        with staged(Path(out), overwrite, is_result) as scratch:
            as_netcdf = Path(out).suffix.lower() in NETCDF_ENDINGS
            store = scratch.with_name("chunks") if as_netcdf else scratch
            layouts.begin_store(layout, store)
            failures = run_tasks(partial(_run_to_store, store), parts, _STAGE, workers, progress)
            layouts.finish_store(layout, layouts.failure_notes(parts, failures), store)
            if as_netcdf:
                open_result(store).drop_encoding().to_netcdf(scratch, engine="netcdf4")
        result = open_result(out)
    for message in procedure_failures(result):
        _warn(message)
    return result


def procedure_failures(runs: xr.Dataset) -> list[str]:
    notes = runs.failure.transpose("om", "procedure").to_series()
    return [f"Procedure '{name}' on {om}: {note}" for (om, name), note in notes.items() if note]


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


def _warn(message: str) -> None:
    warnings.warn(message, ResultWarning, stacklevel=3)


def _run(part: Part) -> ChunkResult:
    return run_chunk(part.run, part.replicates)


def _run_to_store(store: Path, part: Part) -> list[list[Failure]]:
    chunk = _run(part)
    layouts.write_chunk(store, part, chunk)
    return chunk.failures


def _in_memory(layout: xr.Dataset, parts: list[Part], chunks: list[ChunkResult]) -> xr.Dataset:
    arrays = {str(n): np.empty(v.shape, v.dtype) for n, v in layout.data_vars.items() if v.chunks}
    for part, chunk in zip(parts, chunks, strict=True):
        layouts.write_chunk(arrays, part, chunk)
    filled = {name: layout[name].copy(data=values) for name, values in arrays.items()}
    failure = layouts.failure_notes(parts, [chunk.failures for chunk in chunks])
    return layout.assign(filled).assign(failure=failure)
