"""An operating model inside the result of its projection, so that it can be run again alone.

Its dimensions would clash with the result's, so its numbers lie in one row, with a key in JSON.
"""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from hakesim.errors import InputError, choices
from hakesim.io.stores.results import coordinates, variable

_DIM = "packed_model"


def packed(models: Mapping[str, xr.Dataset]) -> xr.Dataset:
    if not models:
        return xr.Dataset()
    rows, keys = [], []
    for model in models.values():
        key = model.to_dict(data=False)
        floats = [name for name, each in model.data_vars.items() if each.dtype.kind == "f"]
        for group in ("coords", "data_vars"):
            for name in key[group].keys() - floats:
                key[group][name]["data"] = model[name].values.tolist()
        rows.append(np.concatenate([model[name].values.ravel() for name in floats]))
        keys.append(json.dumps(key, default=lambda each: each.tolist()))
    values = [np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows]
    found = {
        f"{_DIM}_values": variable(
            f"{_DIM} {_DIM}_place", values, "1", "an operating model's numbers"
        ),
        f"{_DIM}_key": variable(_DIM, keys, "1", "its variables, labels and attributes, as JSON"),
    }
    return xr.Dataset(found, coordinates(**{_DIM: list(models)}))


def packed_names(runs: xr.Dataset) -> list[str]:
    return list(runs.indexes.get(_DIM, ()))


def unpacked(runs: xr.Dataset, name: str | None) -> xr.Dataset:
    if not (names := packed_names(runs)):
        raise InputError("This projection is of a fit. Make the operating model from that fit.")
    if len(names) > 1 and name not in names:
        raise InputError(f"name: say which of this projection's models. {choices(name, names)}")
    place = names.index(name) if name in names else 0
    key, used = json.loads(runs[f"{_DIM}_key"].values[place]), 0
    values = runs[f"{_DIM}_values"][place].values
    for entry in (*key["coords"].values(), *key["data_vars"].values()):
        if "data" not in entry:
            size = int(np.prod(entry["shape"]))
            entry["data"] = values[used : used + size].copy()
            used += size
        kind = object if entry["dtype"].startswith(("<U", "str")) else entry["dtype"]
        entry["data"] = np.array(entry["data"], kind).reshape(entry["shape"])
    return xr.Dataset.from_dict(key)
