"""A zarr store that many workers fill chunk by chunk, and that can be resumed.

It has no zarr metadata until it is finished, so nothing can open it before then.
"""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr
from numcodecs import Blosc

from hakesim.errors import InputError
from hakesim.io.destination import check_destination, local_path, locked, staged
from hakesim.io.results import NETCDF_ENDINGS, ZARR_OPTIONS, is_result, open_result, write_netcdf

_PROGRESS, _PLACING = "progress", "placing"
_COMPRESSOR = Blosc("lz4", 1, Blosc.SHUFFLE)
_LAST_FILES = (".zattrs", ".zgroup", ".zmetadata")


@dataclass(frozen=True)
class GrowingStore:
    url: str
    chunk_size: int  # along the axis that follows a chunk's place
    settings: Mapping[str, str]

    def write(self, name: str, place: tuple[int, ...], chunk: int, values: np.ndarray) -> None:
        """Zarr's own writer would take several times as long as the loop that feeds it."""
        if len(values) < self.chunk_size:
            values = np.resize(values, (self.chunk_size, *values.shape[1:]))
        key = ".".join(map(str, [*place, chunk, *[0] * (values.ndim - 1)]))
        self._put(f"{name}/{key}", _COMPRESSOR.encode(np.ascontiguousarray(values)))

    def check_plan(self) -> None:
        """Refuse a worker that sees another folder, or that is left over from another run."""
        files, root = fsspec.url_to_fs(self.url)
        path = f"{root}/{_PROGRESS}/plan.json"
        if not files.exists(path) or json.loads(files.cat_file(path)) != self.settings:
            raise InputError(
                f"{self.url}: a worker cannot see this store. Give a path or URL that all share."
            )

    def mark_done(self, task: str, note: Any) -> None:
        self._put(f"{_PROGRESS}/{task}.json", json.dumps(note).encode())

    def done(self) -> dict[str, Any]:
        """Each finished task's note. One that was cut short is not finished."""
        files, root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        found = {}
        for path in files.find(f"{root}/{_PROGRESS}"):
            try:
                found[Path(path).stem] = json.loads(files.cat_file(path))
            except ValueError:
                continue
        return found

    def _put(self, key: str, content: bytes) -> None:
        files, root = fsspec.url_to_fs(self.url)
        try:
            files.pipe_file(f"{root}/{key}", content)
        except FileNotFoundError:
            files.makedirs(f"{root}/{key}".rpartition("/")[0], exist_ok=True)
            files.pipe_file(f"{root}/{key}", content)

    def describe(self, layout: xr.Dataset) -> None:
        """Add the small variables and the metadata. Lazy variables stand for the chunks written."""
        encoding = {n: {"compressors": _COMPRESSOR} for n, v in layout.items() if v.chunks}
        with tempfile.TemporaryDirectory() as folder:
            layout.to_zarr(folder, mode="w", compute=False, encoding=encoding, **ZARR_OPTIONS)
            names = [
                p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file()
            ]
            for name in [*(n for n in names if n not in _LAST_FILES), *_LAST_FILES]:
                self._put(name, Path(folder, name).read_bytes())


class Growth:
    """One attempt at a store. Set `layout` once every task is done."""

    def __init__(self, store: GrowingStore) -> None:
        self.store, self.layout = store, xr.Dataset()


@contextmanager
def growing(
    out: str | PathLike[str], overwrite: bool, settings: Mapping[str, str], chunk_size: int
) -> Iterator[Growth]:
    """Begin or resume `out`.unfinished, and put it in place if the block succeeds."""
    path = local_path(out)
    url = f"{str(out).rstrip('/') if path is None else path.resolve()}.unfinished"
    files, root = fsspec.url_to_fs(url)
    store = GrowingStore(url, chunk_size, settings)
    if path is not None:
        check_destination(path, overwrite, is_result)
    elif _PLACING not in store.done():
        _check_remote(str(out), overwrite)
    with nullcontext() if path is None else locked(path):
        _begin(store)
        yield (growth := Growth(store))
        if path is None:
            _place_remote(store, str(out), overwrite, growth.layout)
            return
        store.describe(growth.layout)
        with staged(path, overwrite, is_result, is_locked=True) as scratch:
            if path.suffix.lower() in NETCDF_ENDINGS:
                write_netcdf(open_result(root).drop_encoding(), scratch)
            else:
                Path(root).rename(scratch)
                files.rm(str(scratch / _PROGRESS), recursive=True)
        if files.exists(root):
            files.rm(root, recursive=True)


def _begin(store: GrowingStore) -> None:
    settings = store.settings
    files, root = fsspec.url_to_fs(store.url)
    before = store.done()
    if "plan" not in before and any(f"/{_PROGRESS}/" not in name for name in files.find(root)):
        raise InputError(f"{store.url}: is not an unfinished run. Move it, or choose another path.")
    changed = [
        key for key, value in settings.items() if before.get("plan", settings).get(key) != value
    ]
    if changed and len(before) > 1:
        raise InputError(
            f"{store.url}: holds an unfinished run with other {' and '.join(changed)}. Run it "
            "again as it was to finish it, or delete that folder to start afresh."
        )
    if changed:
        files.rm(root, recursive=True)
    if changed or "plan" not in before:
        store.mark_done("plan", dict(settings))


def _place_remote(store: GrowingStore, url: str, overwrite: bool, layout: xr.Dataset) -> None:
    """Object stores cannot rename. The unfinished store goes last, so a rerun can end this."""
    (files, root), target = fsspec.url_to_fs(store.url), fsspec.url_to_fs(url)[1]
    if _PLACING not in store.done():
        _check_remote(url, overwrite)
    store.mark_done(_PLACING, True)
    if files.exists(target):
        files.rm(target, recursive=True)
    files.copy(root, target, recursive=True)
    files.rm(f"{target}/{_PROGRESS}", recursive=True)
    replace(store, url=url).describe(layout)
    files.rm(root, recursive=True)


def _check_remote(url: str, overwrite: bool) -> None:
    if url.lower().endswith(NETCDF_ENDINGS):
        raise InputError(f"{url}: netCDF needs a local path. Use a zarr store for a URL.")
    files, root = fsspec.url_to_fs(url)
    if files.exists(root) and not (overwrite and is_result(url)):
        raise InputError(
            f"{url}: already exists. Choose another URL, or if it is a hakesim result, replace it "
            "with --overwrite (overwrite=True in Python)."
        )
