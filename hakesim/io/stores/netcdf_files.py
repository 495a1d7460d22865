"""netCDF files with a checksum for every block of values. HDF5 checks only its own structure.

The checksums stand in a group of their own, which a copy made with xarray leaves behind.
"""

import json
import mmap
import struct
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.base import tokenize

from hakesim.errors import InputError
from hakesim.io.stores.checked_reading import (
    Block,
    StoredArray,
    changed,
    checksum,
    damaged,
    out_of_reach,
    reading,
)

_GROUP = "hakesim_checksums"
_BLOCK = {"om": 1, "procedure": 1, "replicate": 2000}
_HEAP = b"GCOL\x01\0\0\0"  # begins each of HDF5's heaps of text
_SEARCHED = 2**26  # bytes at each end of a file, so that a large one still opens quickly


def write_netcdf(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    try:
        for name, group in groups.items():
            # CF checkers take text coordinates only as arrays of characters.
            texts = [n for n in group.indexes if group[n].dtype.kind in "OUT"]
            encoding = {n: {"dtype": "S1"} for n in texts if "Conventions" in group.attrs}
            group.to_netcdf(
                path, "a" if name else "w", group=name or None, engine="netcdf4", encoding=encoding
            )
        with _open(path) as written:
            found = {
                name: {
                    _key(block): _checksum(StoredArray(str(path), str(name), values)[block])
                    for block in slices_from_chunks(_chunks(values))
                }
                for name, values in written.variables.items()
            }
        listing = xr.Dataset(attrs={"blocks": json.dumps(found)})
        listing.to_netcdf(path, "a", group=_GROUP, engine="netcdf4")
    except RuntimeError as error:  # as the netCDF library reports a full disk
        raise OSError(f"cannot write netCDF ({error}). Is the disk full?") from None


def netcdf_attributes(path: Path) -> dict[Any, Any]:
    try:
        _check_heaps(path)
        with _open(path, decode_cf=False, create_default_indexes=False) as opened:
            return opened.attrs
    except (OSError, ValueError, KeyError, RuntimeError, AttributeError, struct.error):
        return {}


def open_netcdf(path: Path) -> xr.Dataset:
    with reading(path, "it"), path.open("rb") as file:
        start = file.read(4)
    if not start.startswith((b"\x89HDF", b"CDF")):
        raise InputError(f"{path}: is not a finished zarr store or netCDF file. Check the path.")
    with reading(path, "it"):
        _check_heaps(path)
        store = xr.backends.NetCDF4DataStore.open(path)
    try:
        with reading(path, "it"):
            listing = store.ds.groups.get(_GROUP)
            expected = {} if listing is None else json.loads(listing.blocks)
            raw = xr.open_dataset(store, cache=False, decode_timedelta=False)
        about, found = path.stat(), {}
        token = tokenize(path, about.st_size, about.st_mtime_ns, expected)
        for name, values in raw.variables.items():
            own = expected.get(name)
            check = (
                partial(_check_block, path, about.st_size, name, own)
                if own
                else partial(_check_size, path, about.st_size)
            )
            array, is_index = StoredArray(str(path), str(name), values, check), name in raw.dims
            if is_index:
                for block in slices_from_chunks(_chunks(values)):
                    array[block]
            else:
                found[name] = array.variable(_chunks(values), token)
    except BaseException:
        store.close()
        raise
    stored = raw.assign(found)
    stored.set_close(store.close)
    if not any(values.chunks for values in found.values()):
        stored.close()
    return stored


def _check_heaps(path: Path) -> None:
    """HDF5 never returns from reading a heap in which it meets an entry of size zero."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for start in {0, max(len(content) - _SEARCHED, 0)}:
            at = start
            while (at := content.find(_HEAP, at, start + _SEARCHED)) >= 0:
                end, at = at + struct.unpack_from("<Q", content, at + 8)[0], at + 16
                if end > len(content):
                    raise damaged(path, "it has been cut short")
                while at + 16 <= end:
                    number, size = struct.unpack_from("<H6xQ", content, at)
                    step = 16 + -(-size // 8) * 8 if number else size
                    if not 0 < step <= end - at:
                        raise damaged(path, "its text has been overwritten")
                    at += step


def _open(path: Path, **options: Any) -> xr.Dataset:
    return xr.open_dataset(path, engine="netcdf4", cache=False, decode_timedelta=False, **options)


def _chunks(values: xr.Variable) -> Any:
    split = _BLOCK if "replicate" in values.dims and values.size else {}
    return normalize_chunks(tuple(split.get(str(dim), -1) for dim in values.dims), values.shape)


def _key(block: Block) -> str:
    return ".".join(str(part.start) for part in block)


def _checksum(values: np.ndarray) -> int:
    """Of the values, whatever the byte order, the unit of time or the bits of a NaN."""
    if values.dtype.kind in "OS":
        return checksum("\0".join(map(str, values.flat)).encode())[1]
    numbers = (values.astype("M8[us]") if values.dtype.kind == "M" else values).astype("<f8")
    numbers[np.isnan(numbers)] = np.nan
    return checksum(numbers.tobytes())[1]


def _check_block(
    path: Path, size: int, name: object, expected: dict[str, int], block: Block, values: np.ndarray
) -> None:
    if _checksum(values) != expected.get(_key(block)):
        _check_size(path, size, block, values)
        raise damaged(path, f"'{name}' is not as it was written")


def _check_size(path: Path, size: int, block: Block, values: np.ndarray) -> None:
    """HDF5 refuses to open a file that was cut, but reads zeros from one that is cut later."""
    if not path.exists():
        raise out_of_reach(path)
    if path.stat().st_size != size:
        raise changed(path)
