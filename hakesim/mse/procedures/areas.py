"""TACs of areas that hold several regions, within which the fleets go where the fish are.

In arrays, an area's whole TAC is at its first region, and `areas` gives that place for every
region. With labels, an area has the name of its set, or else its regions' names joined by +.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

Areas = tuple[int, ...]


def areas_of(members: Sequence[Sequence[str]], regions: Sequence[str]) -> Areas | None:
    """None if each region stands alone, as does any that is in no area."""
    first = {region: min(map(regions.index, area)) for area in members for region in area}
    areas = tuple(first.get(region, place) for place, region in enumerate(regions))
    return areas if len(set(areas)) < len(areas) else None


def pooled(values: np.ndarray, areas: Areas | None, axis: int) -> np.ndarray:
    """With each area's sum at its first region, and zero at its others."""
    if areas is None or values.shape[axis] == 1:
        return values
    sums = np.zeros(values.shape)
    for region, first in enumerate(areas):
        np.moveaxis(sums, axis, 0)[first] += np.moveaxis(values, axis, 0)[region]
    return sums


def by_area(tac: xr.DataArray, areas: Areas, sets: Mapping[str, Sequence[str]]) -> xr.DataArray:
    """A TAC over all the regions, with an entry of `region` for each area instead."""
    places, labels = sorted(set(areas)), []
    for place in places:
        members = tac.region.values[np.equal(areas, place)].tolist()
        named = (name for name, own in sets.items() if {*own} == {*members} and members[1:])
        labels.append(next(named, "+".join(members)))
    return tac.isel(region=places).assign_coords(region=np.array(labels, dtype=object))


def by_region(
    tac: Any, regions: Sequence[str], sets: Mapping[str, Sequence[str]]
) -> tuple[Any, Areas | None]:
    """The reverse, for a TAC whose areas hold every region once. Any other is left as it is."""
    if not isinstance(tac, xr.DataArray) or "region" not in tac.indexes:
        return tac, None
    members = [sets.get(label, label.split("+")) for label in map(str, tac.region.values)]
    if sorted(region for area in members for region in area) != sorted(regions):
        return tac, None
    firsts = [min(area, key=regions.index) for area in members]
    spread = tac.assign_coords(region=firsts).reindex(region=list(regions), fill_value=0)
    return spread, areas_of(members, regions)
