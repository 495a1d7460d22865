"""A zarr store that many workers fill chunk by chunk, and that can be resumed.

It has no zarr metadata until every chunk is written, so nothing can open it before then.
"""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Blosc

from hakesim.errors import InputError
from hakesim.io.stores.checked_reading import checksum
from hakesim.io.stores.destination import (
    check_destination,
    discard,
    locked,
    put_in_place,
    remove,
    staged,
)
from hakesim.io.stores.locations import file_system, local_path
from hakesim.io.stores.results import NETCDF_ENDINGS, is_result, open_result, write_result
from hakesim.io.stores.zarr_stores import (
    METADATA,
    Checksums,
    add_checksums,
    chunk_sizes,
    write_zarr,
)

_PROGRESS, _PLAN, _PLACING = "progress", "plan", "placing"
_COMPRESSOR = Blosc("lz4", 1, Blosc.SHUFFLE)
_LAST_FILES = (".zattrs", ".zgroup", METADATA)
VERSION = "version of hakesim"  # the setting that, if it differs, explains all other differences


@dataclass(frozen=True)
class GrowingStore:
    url: str
    chunk_size: int  # along the axis that follows a chunk's place
    settings: Mapping[str, str]

    def write(self, name: str, place: tuple[int, ...], chunk: int, values: np.ndarray) -> Checksums:
        """Zarr's own writer would take several times as long as the loop that feeds it."""
        if len(values) < self.chunk_size:
            values = np.resize(values, (self.chunk_size, *values.shape[1:]))
        key = f"{name}/" + ".".join(map(str, [*place, chunk, *[0] * (values.ndim - 1)]))
        self._put(key, content := _COMPRESSOR.encode(np.ascontiguousarray(values)))
        return {key: checksum(content)}

    def check_plan(self) -> None:
        """Refuse a worker that sees another folder, or that is left over from another run."""
        if self.note(_PLAN) != self.settings:
            raise InputError(
                f"{self.url}: a worker cannot see this store. Give a path or URL that all share."
            )

    def mark_done(self, task: str, outcome: Any, chunks: Checksums) -> None:
        content = [outcome, chunks]
        self.leave_note(task, [*content, checksum(json.dumps(content).encode())])

    def done(self) -> dict[str, tuple[Any, Checksums]]:
        """Each finished task's outcome and chunks. One whose note is damaged is not finished."""
        found = {}
        for task in self.notes() - {_PLAN, _PLACING}:
            match self.note(task):
                case [outcome, chunks, own] if own == checksum(
                    json.dumps([outcome, chunks]).encode()
                ):
                    found[task] = outcome, chunks
        return found

    def check_chunks(self, read_them: bool) -> None:
        """Refuse finished tasks whose chunks are damaged, and mark them to be done again."""
        files, root = file_system(self.url)
        sizes, lost = chunk_sizes(self.url), {}
        for task, (_, chunks) in sorted(self.done().items()):
            for key, own in chunks.items():
                if sizes.get(key) != own[0] or (
                    read_them and checksum(files.cat_file(f"{root}/{key}")) != own
                ):
                    lost[task] = key
        for task in lost:
            self.leave_note(task, None)
        if lost:
            raise InputError(
                f"{self.url}: is damaged: {min(lost.values())} is missing, cut or altered. Run the "
                f"same call again, and it will redo the {len(lost)} part(s) affected."
            )

    def notes(self) -> set[str]:
        files, root = file_system(self.url)
        return {Path(path).stem for path in files.find(f"{root}/{_PROGRESS}")}

    def note(self, name: str) -> Any:
        """None if it is missing or was cut short."""
        files, root = file_system(self.url)
        with suppress(FileNotFoundError, NotADirectoryError, ValueError):
            return json.loads(files.cat_file(f"{root}/{_PROGRESS}/{name}.json"))

    def leave_note(self, name: str, note: Any) -> None:
        self._put(f"{_PROGRESS}/{name}.json", json.dumps(note).encode())

    def _put(self, key: str, content: bytes) -> None:
        files, root = file_system(self.url)
        try:
            files.pipe_file(f"{root}/{key}", content)
        except FileNotFoundError:
            files.makedirs(f"{root}/{key}".rpartition("/")[0], exist_ok=True)
            files.pipe_file(f"{root}/{key}", content)

    def describe(self, layout: xr.Dataset, chunks: Checksums) -> None:
        """Add the small variables and the metadata. Lazy variables stand for the chunks written."""
        encoding = {n: {"compressors": _COMPRESSOR} for n, v in layout.items() if v.chunks}
        folder = Path(tempfile.mkdtemp())
        try:
            write_zarr({"": layout}, folder, compute=False, encoding=encoding)
            add_checksums(folder, chunks)
            names = [p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()]
            for name in [*(n for n in names if n not in _LAST_FILES), *_LAST_FILES]:
                self._put(name, (folder / name).read_bytes())
        finally:
            remove(folder)


class Growth:
    """One attempt at a store. Set `layout` and `chunks` once every task is done."""

    def __init__(self, store: GrowingStore) -> None:
        self.store, self.layout, self.chunks = store, xr.Dataset(), dict[str, list[int]]()


@contextmanager
def growing(
    out: str | PathLike[str], overwrite: bool, settings: Mapping[str, str], chunk_size: int
) -> Iterator[Growth]:
    """Begin or resume `out`.unfinished, and put it in place if the block succeeds."""
    path = local_path(out)
    store = GrowingStore(
        f"{out if path is None else path.resolve()}.unfinished", chunk_size, settings
    )
    if path is not None:
        check_destination(path, overwrite, is_result)
    with nullcontext() if path is None else locked(path):
        with _writing_to(out) if path is None else nullcontext():
            if path is None and not store.note(_PLACING):
                _check_remote(str(out), overwrite)
            _begin(store)
        yield (growth := Growth(store))
        store.check_chunks(read_them=False)
        if path is None:
            _place_remote(growth, str(out), overwrite)
        else:
            _place_local(growth, path, overwrite)


def _begin(store: GrowingStore) -> None:
    settings, before = store.settings, store.note(_PLAN)
    files, root = file_system(store.url)
    if not isinstance(before, dict):
        if any(not name.endswith(f"/{_PROGRESS}/{_PLAN}.json") for name in files.find(root)):
            raise InputError(
                f"{store.url}: is not an unfinished run, or has lost the record of its settings. "
                "Move or delete it, or choose another path."
            )
    elif changed := [key for key, value in settings.items() if before.get(key) != value]:
        if len(store.notes()) > 1:
            what = f"another {VERSION}" if VERSION in changed else f"other {' and '.join(changed)}"
            raise InputError(
                f"{store.url}: holds an unfinished run with {what}. Run it again as it was to "
                "finish it, or delete that folder to start afresh."
            )
    else:
        return store.check_chunks(read_them=True)
    with suppress(FileNotFoundError, PermissionError):  # chunks that stay behind are never read
        files.rm(root, recursive=True)
    store.leave_note(_PLAN, dict(settings))


def _place_local(growth: Growth, path: Path, overwrite: bool) -> None:
    """The unfinished store keeps its notes until it is in place, so a rerun redoes nothing."""
    growth.store.describe(growth.layout, growth.chunks)
    folder, remedy = Path(growth.store.url), "Then run the same call again: no work is lost."
    if path.suffix.lower() in NETCDF_ENDINGS:
        with staged(path, overwrite, is_result, is_locked=True) as scratch:
            write_result(open_result(folder), scratch, as_netcdf=True)
        discard(folder, path)
    else:
        check_destination(path, overwrite, is_result)
        put_in_place(folder, path.resolve(), remedy)
        remove(path / _PROGRESS)


def _place_remote(growth: Growth, url: str, overwrite: bool) -> None:
    """Object stores cannot rename. The unfinished store goes last, so a rerun can end this."""
    store = growth.store
    (files, root), target = file_system(store.url), file_system(url)[1]
    if not store.note(_PLACING):
        _check_remote(url, overwrite)
    store.leave_note(_PLACING, True)
    if files.exists(target):
        files.rm(target, recursive=True)
    files.copy(root, target, recursive=True)
    files.rm(f"{target}/{_PROGRESS}", recursive=True)
    replace(store, url=url).describe(growth.layout, growth.chunks)
    with suppress(OSError):
        store.leave_note(_PLACING, False)
        files.rm(root, recursive=True)


@contextmanager
def _writing_to(url: object) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each file system has errors of its own
        raise InputError(
            f"{url}: cannot be written ({type(error).__name__}: {error}). Check the URL and your "
            "access to it, or give a local path."
        ) from error


def _check_remote(url: str, overwrite: bool) -> None:
    if url.lower().endswith(NETCDF_ENDINGS):
        raise InputError(f"{url}: netCDF needs a local path. Use a zarr store for a URL.")
    files, root = file_system(url)
    if files.exists(root) and not (overwrite and is_result(url)):
        raise InputError(
            f"{url}: already exists. Choose another URL, or if it is a hakesim result, replace it "
            "with --overwrite (overwrite=True in Python)."
        )
