"""Zarr stores with a checksum for every chunk. Zarr alone reads a missing chunk as fill values.

The checksums stand in `.zmetadata`, beside what zarr reads there. So no copy can open without them,
and they are dropped when another program rewrites the store.
"""

import asyncio
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore, MemoryStore

from hakesim.errors import InputError
from hakesim.io.stores.checked_reading import StoredArray, changed, checksum, damaged, reading
from hakesim.io.stores.locations import file_system
from hakesim.io.stores.skipped_chunks import lost_chunk

METADATA, _THIRD_FORMAT = ".zmetadata", "zarr.json"  # the latter in a copy by xarray
_CHECKSUMS = "hakesim_checksums"
_CHUNK = re.compile(r".+/(c|\d+(\.\d+)*)")
_BLOSC_HEADER = 16  # bytes
# By each chunk's key: its size, and then its CRC-32 if that is known.
Checksums = Mapping[str, list[int]]


def write_zarr(groups: Mapping[str, xr.Dataset], folder: Path, **options: Any) -> None:
    """Zarr's second format has settled strings and consolidated metadata; its third has not."""
    for name, group in groups.items():
        store, mode = _PlainFolder(folder), "a" if name else "w-"
        group.to_zarr(
            store, mode=mode, group=name or None, zarr_format=2, consolidated=True, **options
        )  # type: ignore[call-overload]


def add_checksums(folder: Path, elsewhere: Checksums | None = None) -> None:
    """Record those of the folder's chunks, and of any that were written elsewhere."""
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("[0-9]*")}
    found = {
        key: checksum(path.read_bytes())
        for key, path in files.items()
        if _CHUNK.fullmatch(key) and path.is_file()
    }
    content = json.loads((folder / METADATA).read_bytes())
    found |= {METADATA: _metadata_checksum(content), **(elsewhere or {})}
    (folder / METADATA).write_text(json.dumps(content | {_CHECKSUMS: found}, sort_keys=True))


def _metadata_checksum(content: dict[str, Any]) -> list[int]:
    return checksum(json.dumps(content["metadata"], sort_keys=True).encode())


class _PlainFolder(LocalStore):
    """Zarr renames each file into place, which Windows may refuse. We move the whole folder."""

    async def set(self, key: str, value: Any) -> None:
        (path := self.root / key).parent.mkdir(parents=True, exist_ok=True)
        await asyncio.to_thread(path.write_bytes, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


def chunk_sizes(url: str) -> dict[str, int]:
    files, root = file_system(url)
    listed = files.find(root, detail=True)
    sizes = {name.removeprefix(root).lstrip("/"): about["size"] for name, about in listed.items()}
    return {key: size for key, size in sizes.items() if _CHUNK.fullmatch(key)}


def open_zarr(url: str) -> xr.Dataset:
    """Missing and cut chunks are refused now, and chunks with other content when they are read."""
    files, root = file_system(url)
    try:
        index = METADATA if files.exists(f"{root}/{METADATA}") else _THIRD_FORMAT
        text = files.cat_file(f"{root}/{index}")
    except (FileNotFoundError, KeyError):
        raise InputError(
            f"{url}: is not a finished zarr store, as it has no {METADATA}. Check the path. If it "
            "is a copy, copy it again with its hidden files."
        ) from None
    except Exception as error:  # each file system has errors of its own
        raise InputError(f"{url}: cannot be read ({error}). Check the path and access.") from None
    with reading(url, index):
        content = json.loads(text)
        arrays = _arrays(content)
        expected = content.pop(_CHECKSUMS, None)
        if expected is not None and expected.pop(METADATA) != _metadata_checksum(content):
            raise damaged(url, f"{METADATA} is not as it was written")
    with reading(url, "its list of files"):
        keys = list(expected or (k for n, a in arrays.items() for k in _chunk_keys(n, a).flat))
        sizes = _sizes(url, keys)
        token = tokenize(url, text, expected or files.ukey(f"{root}/{index}"))
    for key, (size, _) in (expected or {}).items():
        if key not in sizes or sizes[key] not in (size, None):
            raise damaged(url, f"{key} {'has the wrong size' if key in sizes else 'is missing'}")
    store = _CheckedStore(url, index, text, expected or {k: [size] for k, size in sizes.items()})
    with reading(url, "a coordinate"):
        raw = xr.open_zarr(store, consolidated=True, chunks=None, decode_timedelta=False)
    stored = raw.assign(
        {
            name: StoredArray(url, name, raw.variables[name]).variable(about["chunks"], token)
            for name, about in arrays.items()
            if name in raw.variables and name not in raw.dims
        }
    )
    if expected is None:
        own = {name: about for name, about in arrays.items() if name in raw.variables}
        present = {n: np.isin(_chunk_keys(n, a), list(sizes)) for n, a in own.items()}
        if key := lost_chunk(stored, own, present):
            raise damaged(url, f"{key} is missing")
    return stored


def _arrays(content: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each array's description, in the terms of zarr's second format."""
    if (held := content.get("metadata")) is not None:
        return {key.removesuffix("/.zarray"): held[key] for key in held if key.endswith("/.zarray")}
    return {
        name: about | {"chunks": grid["configuration"]["chunk_shape"], "compressor": None}
        for name, about in content["consolidated_metadata"]["metadata"].items()
        if (grid := about.get("chunk_grid"))
    }


def _chunk_keys(name: str, about: dict[str, Any]) -> np.ndarray:
    grid = [
        -(-size // max(step, 1)) for size, step in zip(about["shape"], about["chunks"], strict=True)
    ]
    keys = [f"{name}/{'.'.join(map(str, place)) or 0}" for place in np.ndindex(*grid)]
    if "chunk_grid" in about:
        keys = ["/".join([name, "c", *map(str, place)]) for place in np.ndindex(*grid)]
    return np.array(keys, dtype=str).reshape(grid)


def _sizes(url: str, keys: list[str]) -> dict[str, Any]:
    """Of the chunks that are there. A web server cannot be relied on to list them."""
    files, root = file_system(url)
    if not re.search(r"(^|::)https?://", url):
        return chunk_sizes(url)
    return {key: None for key in map(str, keys) if files.exists(f"{root}/{key}")}


class _CheckedStore(MemoryStore):
    """The metadata in memory, and the chunks checked as they are fetched."""

    def __init__(self, url: str, index: str, text: bytes, expected: Checksums) -> None:
        content, self._opened = json.loads(text), checksum(text)
        content.pop(_CHECKSUMS, None)
        documents = content.get("metadata", {}) | {index: content}
        as_buffer = default_buffer_prototype().buffer.from_bytes
        held = {key: as_buffer(json.dumps(each).encode()) for key, each in documents.items()}
        super().__init__(held, read_only=True)  # type: ignore[arg-type]
        self._url, self._index, self._expected = url, index, expected
        self._arrays = _arrays(content)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        if key not in self._expected:
            return await super().get(key, prototype, byte_range)
        content = await asyncio.to_thread(self._fetch, key)
        whole = (prototype or default_buffer_prototype()).buffer.from_bytes(content)
        return await MemoryStore({key: whole}).get(key, prototype, byte_range)

    def _fetch(self, key: str) -> bytes:
        files, root = file_system(self._url)
        expected, fault = self._expected[key], "is missing"
        with suppress(FileNotFoundError):
            content: bytes = files.cat_file(f"{root}/{key}")
            has_checksum, fault = len(expected) > 1, "is cut short or altered"
            if checksum(content) == expected if has_checksum else self._is_whole(key, content):
                return content
        # `reading` takes a store with no metadata to be out of reach.
        if checksum(files.cat_file(f"{root}/{self._index}")) != self._opened:
            raise changed(self._url)
        raise damaged(self._url, f"{key} {fault}")

    def _is_whole(self, key: str, content: bytes) -> bool:
        """Blosc trusts its header, and reads on past the end of a chunk that was cut."""
        about = self._arrays[re.sub(r"/(c(/\d+)*|[\d.]+)$", "", key)]
        if "blosc" not in (about["compressor"] or about.get("codecs", [{}])[-1]).values():
            return bool(content)
        if len(content) < _BLOSC_HEADER:
            return False
        unpacked, _, packed = np.frombuffer(content[4:_BLOSC_HEADER], "<u4")
        whole = math.prod(about["chunks"]) * np.dtype(about.get("dtype")).itemsize
        return bool(packed == len(content) and (about.get("filters", True) or unpacked == whole))
