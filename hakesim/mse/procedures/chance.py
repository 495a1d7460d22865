"""A procedure's own random numbers."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr


class Chance:
    """`seen.random`. It has the methods of NumPy's generator, and gives a draw for each replicate.

    A draw depends on the seed, the replicate, the year and the draws before it in that year alone.
    Arguments may be DataArrays, whose dimensions the draws then have.
    """

    def __init__(self, key: tuple[int, ...], replicates: np.ndarray) -> None:
        self._key, self._replicates = key, replicates

    @cached_property
    def _generators(self) -> list[np.random.Generator]:
        seed, *key = self._key
        sequences = (np.random.SeedSequence(seed, spawn_key=(*key, n)) for n in self._replicates)
        return list(map(np.random.default_rng, sequences))

    def __getattr__(self, method: str) -> Callable[..., xr.DataArray]:
        if method.startswith("_") or not hasattr(np.random.Generator, method):
            raise AttributeError(f"seen.random has no method '{method}'")

        def draw(*arguments: Any, **named: Any) -> xr.DataArray:
            if "size" in named:
                raise TypeError("seen.random takes no size. Give an argument as a DataArray")
            given: dict[Any, Any] = {**dict(enumerate(arguments)), **named}
            labelled = {key: x for key, x in given.items() if isinstance(x, xr.DataArray)}
            each = xr.DataArray(self._replicates, {"replicate": self._replicates}, "replicate")
            like, *whole = xr.broadcast(*xr.align(each, *labelled.values(), join="exact"))
            arrays = dict(zip(labelled, (x.values for x in whole), strict=True))
            found = []
            for place, generator in enumerate(self._generators):
                own = given | {key: values[place] for key, values in arrays.items()}
                listed = [own.pop(number) for number in range(len(arguments))]
                found.append(getattr(generator, method)(*listed, **own))
            return like.copy(data=np.array(found))

        return draw

    def __repr__(self) -> str:
        return "<random numbers, one stream for each replicate>"
