"""The Dataset of hauls: which are kept, how it is made, and what is asked of it."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hakesim import limits
from hakesim.errors import InputError, ResultWarning, choices, refuse
from hakesim.io.stores.results import coordinates, variable

KT_PER_KG, KT_PER_GRAM = 1e-6, 1e-9
_MOST_NAMED = 5
_EFFORT_UNITS = {"swept_area": "km2", "duration": "min"}
_DESCRIPTIONS = {
    "latitude": ("degrees_north", "latitude"),
    "longitude": ("degrees_east", "longitude"),
    "depth": ("m", "bottom depth"),
    "gear": ("1", "gear"),
    "vessel": ("1", "vessel"),
    "survey": ("1", "survey"),
    "pair": ("1", "the pair of hauls that it belongs to"),
}


def effort_faults(
    hauls: pd.DataFrame, effort: str, durations: tuple[float, float] | None
) -> dict[str, pd.Series]:
    faults = {f"no {effort}": ~(hauls[effort] > 0)}
    if durations:
        faults["outside the durations"] = ~hauls.duration.between(*durations)
    return faults


def usable(
    hauls: pd.DataFrame, faults: dict[str, pd.Series], source: str, advice: dict[str, str]
) -> tuple[pd.DataFrame, list[str]]:
    """The hauls to keep, and the names of the others, with a warning for each reason."""
    reason = pd.Series(np.select(list(faults.values()), list(faults), ""), hauls.index)
    if (reason != "").all():
        remedies = "".join(f" {advice[why]}" for why in reason.unique() if why in advice)
        raise InputError(
            f"{source}: every haul is left out ({'; '.join(reason.unique())}).{remedies}"
        )
    for why, names in hauls.haul[reason != ""].groupby(reason):
        message = f"{len(names)} haul(s) are left out ({why}): {some_of(names)}"
        message += f". {advice[str(why)]}" if why in advice else ""
        warnings.warn(message, ResultWarning, stacklevel=3)
    return hauls[reason == ""].copy(), list(hauls.haul[reason != ""])


def some_of(names: Iterable[object]) -> str:
    listed = [str(name) for name in names]
    return ", ".join(listed[:_MOST_NAMED]) + " and others" * (len(listed) > _MOST_NAMED)


def check_effort(effort: str) -> None:
    if effort not in _EFFORT_UNITS:
        raise InputError(f"effort: '{effort}' is unknown. {choices(effort, _EFFORT_UNITS)}")


def haul_dataset(
    kept: pd.DataFrame, own: pd.DataFrame, effort: str, species: str, left_out: list[str]
) -> xr.Dataset:
    """The Dataset of the hauls kept, from one species' rows of haul, length and count."""
    size = len(kept) * own.length.nunique()
    limits.within("hauls", size, limits.ARRAY_VALUES, "hauls × lengths", "Round the lengths.")
    counts = own.pivot(index="haul", columns="length", values="count").reindex(kept.haul).fillna(0)
    return xr.Dataset(
        {
            "count": variable("haul length", counts.to_numpy(), "1", "fish caught"),
            "effort": variable(
                "haul", kept[effort], _EFFORT_UNITS[effort], effort.replace("_", " ")
            ),
        },
        coordinates(haul=kept.haul, length=counts.columns.to_numpy(float))
        | {"date": xr.Variable("haul", np.array(kept.date, "datetime64[s]"), {"long_name": "date"})}
        | {n: variable("haul", kept[n], *text) for n, text in _DESCRIPTIONS.items() if n in kept},
        {"species": species, "left_out": left_out},
    )


def require_hauls(hauls: object) -> None:
    """Refuse anything but hauls with a catch, an effort, a date and a position each."""
    needed = ("count", "effort", "date", "latitude", "longitude", "depth", "haul", "length")
    if not isinstance(hauls, xr.Dataset) or not set(needed) <= set(hauls.variables):
        raise InputError("hauls: must be a Dataset from read_hauls or read_datras.")
    if not hauls.sizes.get("haul"):
        raise InputError("hauls: there are none. Check the selection.")
    faults = {
        "a count that is missing or negative": ~(
            (hauls["count"] >= 0) & (hauls["count"] < np.inf)
        ).all("length"),
        "no effort": ~((hauls.effort > 0) & (hauls.effort < np.inf)),
        "no date or position": hauls.date.isnull() | (hauls.latitude + hauls.longitude).isnull(),
    }
    refuse(
        "hauls",
        [
            f"{int(bad.sum())} have {fault}, such as '{hauls.haul.values[bad.values][0]}'."
            for fault, bad in faults.items()
            if bad.any()
        ],
    )


def class_edges(classes: Sequence[float]) -> np.ndarray:
    edges = np.asarray(classes, dtype=float)
    if (
        edges.ndim != 1
        or not 3 < len(edges) <= limits.HAUL_CLASSES
        or not (np.diff(edges) > 0).all()
    ):
        raise InputError(
            f"classes: must be between 4 and {limits.HAUL_CLASSES} rising edges, in cm."
        )
    return edges


def count_in_classes(hauls: xr.Dataset, edges: np.ndarray) -> np.ndarray:
    """Counts by haul and class. A class includes its lower edge."""
    lengths = hauls.length.values[:, None]
    inside = (lengths >= edges[:-1]) & (lengths < edges[1:])
    return np.asarray(hauls["count"].transpose("haul", "length").values @ inside, dtype=float)


def has_lengths(data: xr.Dataset) -> bool:
    """Hauls or a field of whole catches have the one class from 0 cm up."""
    if "length_end" in data.coords:
        return bool(np.isfinite(data.length_end).all())
    return data.length.size != 1 or bool(data.length.values.any())


def is_weighed(hauls: xr.Dataset) -> bool:
    """Whether `count` is each haul's catch in kg."""
    return hauls["count"].attrs.get("units") == "kg"


def require_lengths(data: xr.Dataset, needed_by: str) -> None:
    if not has_lengths(data):
        raise InputError(
            f"{needed_by} needs lengths, and these are whole catches. Give read_hauls a table of "
            "lengths."
        )
