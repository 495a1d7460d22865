"""Test management procedures against fitted models."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, ResultWarning
from hakesim.estimation.reference_set import Fits
from hakesim.io.stores.growing_store import VERSION, GrowingStore, growing
from hakesim.io.stores.locations import writable_url
from hakesim.io.stores.results import open_result
from hakesim.io.stores.zarr_stores import Checksums
from hakesim.mse.building import Procedures
from hakesim.mse.cases import Case, Trials, make_plan, prepare_cases
from hakesim.mse.fingerprint import fingerprint
from hakesim.mse.loop.plan import FailureSummary, Plan, Task
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.result import failure_notes, projection_notes, template
from hakesim.mse.tallies import (
    count_at_limit,
    count_failed_fits,
    with_failed_fit_notes,
    with_limit_notes,
    with_limit_notes_counted,
)
from hakesim.parallel import Progress, run_tasks

_STAGE = "Projecting"
_Written = list[tuple[str, tuple[int, ...], int, np.ndarray]]


def project(
    fit: Fits,
    procedures: Procedures | None = None,
    *,
    years: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    trials: Trials = False,
    weights: Mapping[str, float] | None = None,
    parameter_uncertainty: bool = True,
    keep_numbers: bool = False,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run each procedure in closed loop, on the same replicates.

    Parameters
    ----------
    fit
        A fit, a reference set or an `operating_model`, or a list or dict of them. Their models
        become the dimension `om`. A fit with posterior draws supplies its replicates from those.
    procedures
        Functions by name. Each takes what a manager would know, a Dataset over `replicate` and
        `year`, and returns the next TAC in kt. Or the names of the (first) scenario's
        procedures, which are all run by default.
    years, replicates, seed
        The years to project, the number of simulated futures, and the seed of their random numbers.
        The defaults are in the scenario's ``[projection]`` table, or an operating model's own.
    trials
        Robustness trials to run on every model, beside the model itself: ``True`` for all the
        scenario's, a list of their names, or a dict of names and settings.
    weights
        Each model's weight by name, in place of those of the fits.
    parameter_uncertainty
        If false, every replicate starts from the estimates.
    keep_numbers
        Also store numbers at age, for `state`.
    out
        Stream to this store (a path or an fsspec URL), and return it opened lazily. The same call
        resumes a run that was interrupted. Without `out` the result is in memory.
    overwrite
        Replace a store that is already at `out`.
    workers
        Threads to use. The default is the active ``distributed.Client``, or else all cores.
    chunk_size
        Replicates in each task: by default 250 to 2,000, as the run's size suits. Neither it nor
        `workers` changes the result.
    progress
        Called as ``progress(stage, done, total)`` as the work goes on.

    Returns
    -------
    xarray.Dataset
        `tac` over `om`, `procedure`, `replicate` and `year`. `spawning_biomass` and `recruitment`
        also have `species`, and `catch` has `species` and `fleet`. Each replicate has its own
        `unfished_spawning_biomass`, `msy` and `spawning_biomass_msy`. Replicates in which a
        procedure failed are marked in `failed`, and `failure` says why.
    """
    cases = prepare_cases(fit, trials, weights, parameter_uncertainty)
    plan = make_plan(cases, procedures, years, replicates, seed, chunk_size, keep_numbers)
    if out is None:
        result = with_limit_notes_counted(in_memory(plan, cases, workers, progress), cases)
        result = with_failed_fit_notes(result, count_failed_fits(result.bound.values).sum(0))
    else:
        result = _to_store(plan, cases, writable_url(out), overwrite, workers, progress)
    unsaid = [note for note in projection_notes(result) if note not in plan.notes]
    for message in [*unsaid, *procedure_failures(result)]:
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result


def procedure_failures(runs: xr.Dataset) -> list[str]:
    """A line for each model that was not projected, and each procedure that failed."""
    notes, found = runs.failure.transpose("om", "procedure").to_series(), {}
    for (om, name), note in notes[notes != ""].items():
        if note.startswith("Not projected"):
            model = runs.model.sel(om=om).item()
            found[model] = f"{model}: {note}"
        elif name not in found:
            others = (notes[:, name].str.contains("replicate(s) failed", regex=False)).sum() - 1
            more = f". It failed on {others} other model(s) or trial(s) too; see `failure`."
            found[name] = f"Procedure '{name}' on {om}: {note}{more if others else ''}"
    return list(found.values())


def in_memory(
    plan: Plan, cases: Sequence[Case], workers: int | None, progress: Progress | None
) -> xr.Dataset:
    needed = 2 * plan.size(len(cases)) * 8 / 1e9
    if needed > 1 and needed > limits.memory_gb():
        raise InputError(
            f"This projection needs {needed:.3g} GB of memory, and there are "
            f"{limits.memory_gb():.3g}. Stream it to a store with `out`, or run fewer replicates."
        )
    layout, tasks = template(plan, cases), plan.tasks(cases)
    oms = [cases[task.place].om for task in tasks]
    outcomes = run_tasks(partial(_run_and_return, plan), tasks, _STAGE, workers, progress, oms)
    arrays = {
        name: np.full(layout[name].shape, False if layout[name].dtype == bool else np.nan)
        for name in plan.kept
    }
    for written, _ in outcomes:
        while written:
            name, place, chunk, values = written.pop()
            arrays[name][place][chunk * plan.chunk_size :][: len(values)] = values
    filled = {name: layout[name].copy(data=values) for name, values in arrays.items()}
    failure = failure_notes(cases, [summaries for _, summaries in outcomes])
    return layout.assign(filled).assign(failure=failure)


def _run_and_return(
    plan: Plan, om: OperatingModel | None, task: Task
) -> tuple[_Written, list[FailureSummary]]:
    written: _Written = []
    return written, plan.run(lambda *chunk: written.append(chunk), om, task)


def _to_store(
    plan: Plan,
    cases: Sequence[Case],
    out: str,
    overwrite: bool,
    workers: int | None,
    progress: Progress | None,
) -> xr.Dataset:
    layout, tasks, species = template(plan, cases), plan.tasks(cases), len(plan.labels["species"])
    settings = {
        "models": [(c.name, c.lead, c.om and c.om.identity) for c in cases],
        "trials": [case.trial for case in cases],
        "procedures": plan.procedures,
        "years": plan.labels["year"],
        "replicates": len(plan.labels["replicate"]),
        "seed": plan.seed,
        "chunk_size": plan.chunk_size,
        "keep_numbers": plan.kept,
        VERSION: version("hakesim"),
    }
    digests = {key: fingerprint(value) for key, value in settings.items()}
    with growing(out, overwrite, digests, plan.chunk_size) as growth:
        done = growth.store.done()
        waiting = [task for task in tasks if _key(task) not in done]
        oms = [cases[task.place].om for task in waiting]
        run = partial(_run_and_write, plan, growth.store)
        found = run_tasks(run, waiting, _STAGE, workers, progress, oms)
        done |= dict(zip(map(_key, waiting), found, strict=True))
        outcomes, chunks = zip(*(done[_key(task)] for task in tasks), strict=True)
        layout = layout.assign(failure=failure_notes(cases, [x["failures"] for x in outcomes]))
        at_limit = np.reshape([x["at_limit"] for x in outcomes], (len(cases), -1, species))
        layout = with_limit_notes(layout, cases, at_limit.sum(1))
        growth.layout = with_failed_fit_notes(
            layout, np.sum([x["failed_fits"] for x in outcomes], 0)
        )
        growth.chunks = {key: own for each in chunks for key, own in each.items()}
    return open_result(out)


def _key(task: Task) -> str:
    return f"{task.place}-{task.chunk}"


def _run_and_write(
    plan: Plan, store: GrowingStore, om: OperatingModel | None, task: Task
) -> tuple[dict[str, Any], Checksums]:
    store.check_plan()
    chunks: dict[str, list[int]] = {}
    outcome: dict[str, Any] = {"at_limit": [0] * len(plan.labels["species"])}
    outcome["failed_fits"] = [0] * len(plan.procedures)

    def write(name: str, place: tuple[int, ...], chunk: int, values: np.ndarray) -> None:
        chunks.update(store.write(name, place, chunk, values))
        if name == "fished_proportion_msy":
            outcome["at_limit"] = count_at_limit(om, values).tolist()
        if name == "bound":
            outcome["failed_fits"][place[1]] = int(count_failed_fits(values))

    outcome["failures"] = plan.run(write, om, task)
    store.check_plan()
    store.mark_done(_key(task), outcome, chunks)
    return outcome, chunks
