"""Datasets of different structure in one, along `om`, and each of them back exactly."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.io.stores.results import coordinates, variable

_FILL = {"f": np.nan, "O": "", "b": False}


def union(label_lists: Sequence[np.ndarray]) -> np.ndarray:
    """All the labels: numbers in order, and names as they first appear."""
    labels = pd.unique(np.concatenate(label_lists))
    return np.asarray(np.sort(labels) if labels.dtype.kind in "iuf" else labels)


def stack(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Every variable over `om`, padded where a part lacks a label. Empty parts are allowed."""
    labels: dict[str, xr.Variable] = {}
    for dim in dict.fromkeys(str(dim) for part in parts.values() for dim in part.dims):
        own = [part[dim] for part in parts.values() if dim in part.dims]
        labels[dim] = xr.Variable(dim, union([each.values for each in own]), own[0].attrs)
    variables: dict[str, xr.Variable] = {}
    layouts = []
    for place, part in enumerate(parts.values()):
        at = {
            str(d): pd.Index(labels[str(d)].values).get_indexer(part[d].values) for d in part.dims
        }
        names = [str(name) for name in part.variables if name not in part.dims]
        for name, values in ((name, part.variables[name]) for name in names):
            if name not in variables:
                shape = [len(parts), *(labels[str(dim)].size for dim in values.dims)]
                empty = np.full(shape, _FILL.get(values.dtype.kind, 0), values.dtype)
                variables[name] = xr.Variable(("om", *values.dims), empty, values.attrs)
            dims = variables[name].dims[1:]
            where = np.ix_(*(at[str(dim)] for dim in dims))
            variables[name].values[(place, *where)] = values.transpose(*dims).values[()]
        layout = {"places": at, "variables": names, "coordinates": list(part.coords)}
        layouts.append(
            json.dumps(layout | {"attributes": part.attrs}, default=lambda x: x.tolist())
        )
    variables["layout"] = variable("om", layouts, "1", "each model's own labels and variables")
    return xr.Dataset(variables, labels | coordinates(om=list(parts)))


def unstack(stacked: xr.Dataset, place: int) -> xr.Dataset:
    """One of the parts."""
    layout = json.loads(stacked.layout.values[place])
    places = {dim: np.array(at, dtype=int) for dim, at in layout["places"].items()}
    names = [*layout["variables"], *(dim for dim in places if dim in layout["coordinates"])]
    own = {
        name: stacked.variables[name].isel({"om": place} | places, missing_dims="ignore")
        for name in names
    }
    return xr.Dataset(own, attrs=layout["attributes"]).set_coords(layout["coordinates"])
