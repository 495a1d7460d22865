"""How the arrays of an operating model are declared, once, for the loop and for its Dataset."""

from dataclasses import MISSING, field, fields
from typing import Any, Literal, NamedTuple

import numpy as np

# In place of units: kt and kg, unless spawning is counted in eggs.
SPAWNING, SPAWNING_PER_FISH = "that of spawning biomass", "that of one fish's spawning"


def units_of(spec: "Spec", spawning_unit: str) -> str:
    per_fish = "kg" if spawning_unit == "kt" else f"{spawning_unit} per 1e6"
    return {SPAWNING: spawning_unit, SPAWNING_PER_FISH: per_fish}.get(spec.units, spec.units)


class Spec(NamedTuple):
    dims: tuple[str, ...]
    units: str
    long_name: str
    varies: Literal["never", "by_replicate", "by_year"]  # by year, also by replicate
    kind: type  # float, bool, int or str
    low: float = 0.0
    high: float = np.inf
    is_optional: bool = False
    has_gaps: bool = False  # whether NaN has a meaning


def declared(
    dims: str,
    units: str,
    long_name: str,
    varies: Any = "never",
    kind: type = float,
    *,
    low: float = 0.0,
    high: float = np.inf,
    optional: bool = False,
    gaps: bool = False,
) -> Any:
    """A field of a dataclass. Its array may have a leading replicate axis if it `varies`."""
    spec = Spec(tuple(dims.split()), units, long_name, varies, kind, low, high, optional, gaps)
    return field(default=None if optional else MISSING, metadata={"spec": spec}, kw_only=True)


def rate(dims: str, units: str, long_name: str, **limits: Any) -> Any:
    return declared(dims, units, long_name, "by_year", **limits)


def state(dims: str, units: str, long_name: str, **limits: Any) -> Any:
    return declared(dims, units, long_name, "by_replicate", **limits)


def flag(dims: str, long_name: str, optional: bool = False) -> Any:
    return declared(dims, "1", long_name, kind=bool, optional=optional)


def text(dims: str, long_name: str) -> Any:
    return declared(dims, "1", long_name, kind=str)


def specs(group: type) -> dict[str, Spec]:
    return {each.name: each.metadata["spec"] for each in fields(group) if each.metadata}
