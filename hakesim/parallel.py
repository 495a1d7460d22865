"""Independent tasks on Dask: on the active `distributed.Client`, or else on local threads."""

import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from hakesim.errors import InputError

Result = TypeVar("Result")
# Told what is being done, how many parts are finished, and how many there are.
Progress = Callable[[str, int, int], None]


def no_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def run_tasks(
    task: Callable[..., Result],
    items: Sequence[Any],
    stage: str,
    workers: int | None = None,
    progress: Progress | None = None,
    shared: Sequence[Any] = (),
) -> list[Result]:
    """`task` of each item, in order. Giving `workers` keeps the work on this machine's threads.

    `shared` gives each item a first argument. An object that is repeated there is sent once.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers: must be at least 1, not {workers}.")
    show = progress or no_progress
    finished = iter(range(1, len(items) + 1))
    show(stage, 0, len(items))

    client = _active_client() if workers is None else None
    if client is not None:
        from distributed import as_completed

        # Unlike scattered data, the result of a task is made again if its worker is lost.
        distinct = {id(each): each for each in shared}
        sent = {key: client.submit(_Parcel(each), pure=False) for key, each in distinct.items()}
        futures = [
            client.submit(
                partial(_with_item, task, item),
                *[sent[id(s)] for s in shared[n : n + 1]],
                pure=False,
            )
            for n, item in enumerate(items)
        ]
        try:
            for future in as_completed(futures):
                future.result()
                show(stage, next(finished), len(items))
            return list(client.gather(futures))
        finally:
            client.cancel(futures)

    def after_task(*_: Any) -> None:
        show(stage, next(finished), len(items))

    def call(place: int) -> Result:
        return task(*shared[place : place + 1], items[place])

    keys = [f"task-{n:09}" for n in range(len(items), 0, -1)]  # Dask starts with the last key
    # BLAS threads inside each task would only compete with the other tasks.
    # Leaving the pool waits for the running tasks, so that none outlives an interrupted call.
    # Libraries that filter warnings in several threads at once can leave their filters on.
    with (
        warnings.catch_warnings(),
        threadpool_limits(1),
        ThreadPoolExecutor(workers or CPU_COUNT) as pool,
    ):
        results = dask.compute(
            *(dask.delayed(call)(place, dask_key_name=key) for place, key in enumerate(keys)),
            scheduler="threads",
            pool=pool,
            callbacks=[(None, None, None, after_task, None)],
        )
    return list(results)


class _Parcel:
    """A task that gives an object back whole. Dask would look inside an argument for keys."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def __call__(self) -> Any:
        return self._content


def _with_item(task: Callable[..., Result], item: Any, *shared: Any) -> Result:
    return task(*shared, item)


def _active_client() -> Any:
    distributed = sys.modules.get("distributed")
    try:
        return distributed.default_client() if distributed else None
    except ValueError:
        return None
