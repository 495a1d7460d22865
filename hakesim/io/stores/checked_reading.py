"""Lazy variables whose reading ends in the stored values, or else in an error."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hakesim.errors import InputError

Block = tuple[slice, ...]
# Given a block's place and its values, it raises an error if they are not those written.
BlockCheck = Callable[[Block, np.ndarray], None]


def checksum(content: bytes) -> list[int]:
    return [len(content), zlib.crc32(content)]


def damaged(store: object, cause: str) -> InputError:
    return InputError(
        f"{store}: is damaged or incomplete: {cause}. Copy it again from its source, or delete it "
        "and make it again."
    )


def changed(store: object) -> InputError:
    return InputError(f"{store}: was replaced or damaged after it was opened. Open it again.")


def out_of_reach(store: object) -> InputError:
    return InputError(
        f"{store}: has gone since it was opened, or a Dask worker cannot see it. Put it where all "
        "the workers can, or read it here with `.load(scheduler='threads')`."
    )


@contextmanager
def reading(store: object, part: str) -> Iterator[None]:
    """Name the store in any error: decoders and file systems raise many kinds."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{store}: cannot be read ({error}). Check its permissions.") from None
    except FileNotFoundError:
        raise out_of_reach(store) from None
    except Exception as error:
        raise damaged(store, f"{part} cannot be read ({error})") from None


class StoredArray:
    """One variable of an open store, read a whole block at a time."""

    def __init__(
        self, store: str, name: str, values: xr.Variable, check: BlockCheck | None = None
    ) -> None:
        self._store, self._name, self._values, self._check = store, name, values, check
        self.shape, self.ndim = values.shape, values.ndim
        self.dtype = np.dtype(object if values.dtype.kind in "UT" else values.dtype.str)

    def __getitem__(self, block: Block) -> np.ndarray:
        with reading(self._store, f"'{self._name}'"):
            found = np.asarray(self._values[block].values).astype(self.dtype, copy=False)
            if self._check:
                self._check(block, found)
        return found

    def variable(self, chunks: Any, token: str) -> xr.Variable:
        """Lazy if it runs over replicates. Others are read now, and never by a worker."""
        if "replicate" in self._values.dims and self._values.size:
            # Dask would cut the blocks of its own reader down to the slices that are used.
            name, meta = f"read-{self._name}-{token}", np.empty((0,) * self.ndim, self.dtype)
            data = da.from_array(self, chunks, name, getitem=_read, meta=meta, asarray=False)
        else:
            data = self[tuple(slice(0, size) for size in self.shape)]
        return xr.Variable(self._values.dims, data, self._values.attrs, self._values.encoding)


def _read(array: StoredArray, block: Block) -> np.ndarray:
    return array[block]
