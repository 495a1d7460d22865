"""Independent tasks on Dask: on the active `distributed.Client`, or else on local threads."""

import pickle
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import cloudpickle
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

    def after_task(*_: Any) -> None:
        show(stage, next(finished), len(items))

    client = _active_client() if workers is None else None
    if client is not None:
        return _on_cluster(client, task, items, shared, after_task)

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


def side_by_side(
    task: Callable[[Any], Result], items: Sequence[Any], workers: int | None
) -> list[Result]:
    """`task` of each item on this machine's threads, for tasks that start tasks of their own."""
    if len(items) == 1:
        return [task(items[0])]
    return run_tasks(task, items, "", workers or CPU_COUNT)


def _on_cluster(
    client: Any,
    task: Callable[..., Result],
    items: Sequence[Any],
    shared: Sequence[Any],
    after_task: Callable[[], None],
) -> list[Result]:
    """Everything travels as bytes: a worker dies if it cannot unpickle a task that it receives."""
    from distributed import as_completed

    # Being local, these two travel whole, and so run even on a worker that lacks hakesim.
    def unpack(content: bytes) -> Any:
        try:
            return pickle.loads(content)
        except Exception as error:
            raise pickle.UnpicklingError(f"{type(error).__name__}: {error}") from None

    def run(packed_task: bytes, packed_item: bytes, *first: Any) -> Any:
        return unpack(packed_task)(*first, unpack(packed_item))

    packed_task, packed_items = _packed(task), [_packed(item) for item in items]
    distinct = {id(each): each for each in shared}
    # Unlike scattered data, the result of a task is made again if its worker is lost.
    sent = {k: client.submit(partial(unpack, _packed(v)), pure=False) for k, v in distinct.items()}
    sent_task = client.submit(partial(bytes, packed_task), pure=False)
    futures = [
        client.submit(run, sent_task, item, *[sent[id(s)] for s in shared[n : n + 1]], pure=False)
        for n, item in enumerate(packed_items)
    ]
    try:
        for future in as_completed(futures):
            future.result()
            after_task()
        return list(client.gather(futures))
    except pickle.UnpicklingError as error:
        raise InputError(
            f"The Dask workers cannot load this work ({error}). Install the same modules there "
            "and restart them, or send a file with `client.upload_file`. Or run on this machine, "
            "by giving `workers`."
        ) from None
    finally:
        client.cancel(futures)


def _packed(content: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(content))
    except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"This work cannot be sent to the Dask workers ({error}). Move what it names into a "
            "module that they have, or run on this machine by giving `workers`."
        ) from None


def _active_client() -> Any:
    distributed = sys.modules.get("distributed")
    try:
        return distributed.default_client() if distributed else None
    except ValueError:
        return None
