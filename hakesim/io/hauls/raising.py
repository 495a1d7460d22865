"""Measured fish as counts at length, raised to each haul's whole catch."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from hakesim.errors import ResultWarning, refuse
from hakesim.io.geodata.longitudes import unbroken
from hakesim.io.geodata.reader import KM_PER_DEGREE
from hakesim.io.hauls.dataset import some_of
from hakesim.io.tables.reader import Table

_LENDERS = 5
_KM_PER_LOG_DEPTH, _KM_PER_YEAR = 100.0, 500.0  # assumed, in finding the hauls most alike
_ENOUGH_TO_TELL = 50  # rows, of which some single fish would share a haul and length


def counted_fish(fish: Table, species: str, is_raised: bool) -> pd.DataFrame:
    """One species' rows of haul, length and count. Without counts, each row is a fish."""
    rows = fish.rows
    is_repeat = rows.duplicated(["haul", "species", "length"])
    problems = [
        f"row {line}, column 'length': the value is missing. Fill it in, or give each haul's "
        "'total_count'."
        for line in rows.index[rows.length.isna() & (not is_raised)]
    ]
    if is_raised and rows.species.nunique() > 1:
        problems.append("has several species, but the hauls have one total_count. Keep one.")
    if "count" in rows:
        repeats = rows.index[is_repeat & rows.length.notna()]
        problems += [f"row {n}: repeats a haul, species and length. Add them up." for n in repeats]
    elif not is_repeat.any() and (len(rows) >= _ENOUGH_TO_TELL or not is_raised):
        problems.append("no column 'count', and its rows do not look like single fish. Add it.")
    refuse(fish.source, problems)
    own = rows[rows.species == species]
    if "count" in rows:
        return own.dropna(subset="length")
    if not is_raised:
        message = (
            f"{fish.source}: each row is taken as one fish, and these as the whole catch. If they "
            "are a sample, give each haul's 'total_count'."
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    return own.groupby(["haul", "length"]).size().reset_index(name="count")


def raised(fish: pd.DataFrame, hauls: pd.DataFrame, source: str) -> pd.DataFrame:
    """A catch with no measured fish takes the lengths of the hauls most like it."""
    fish = fish[fish.haul.isin(hauls.haul) & (fish["count"] > 0)]
    sums = fish.groupby("haul")["count"].sum()
    measured = sums.reindex(hauls.haul, fill_value=0).to_numpy()
    excess = hauls[measured > 1.01 * hauls.total_count.to_numpy()]
    refuse(
        source,
        [
            f"row {line}: haul '{haul}' has a total_count of {total:g}, but {sums[haul]:g} fish "
            "with lengths. Correct either."
            for line, haul, total in excess[["haul", "total_count"]].itertuples()
        ]
        + ["none of its hauls has a measured fish."] * fish.empty,
    )
    shares = fish.assign(share=fish["count"] / fish.haul.map(sums))[["haul", "length", "share"]]
    if (lacking := (measured == 0) & (hauls.total_count > 0).to_numpy()).any():
        names, places = hauls.haul.to_numpy(), _places(hauls)
        count = min(_LENDERS, len(sums))
        nearest = KDTree(places[measured > 0]).query(places[lacking], [*range(1, count + 1)])[1]
        loans = {"haul": names[measured > 0][nearest].ravel(), "to": names[lacking].repeat(count)}
        lent = pd.DataFrame(loans).merge(shares).groupby(["to", "length"]).share.sum() / count
        shares = pd.concat([shares, lent.rename_axis(["haul", "length"]).reset_index()])
        message = (
            f"{lacking.sum()} haul(s), with {hauls.total_count[lacking].sum():g} of the "
            f"{hauls.total_count.sum():g} fish, have none measured, and are given the lengths of "
            f"the nearest hauls: {some_of(names[lacking])}"
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    totals = shares.haul.map(hauls.set_index("haul").total_count)
    return shares.assign(count=shares.share.to_numpy() * totals.to_numpy())


def _places(hauls: pd.DataFrame) -> np.ndarray:
    east = unbroken(hauls.longitude) * np.cos(np.radians(hauls.latitude.mean()))
    years = np.array(hauls.date, "datetime64[D]").astype(float) / 365.25
    km = KM_PER_DEGREE * np.c_[east, hauls.latitude]
    return np.asarray(np.c_[km, _KM_PER_LOG_DEPTH * np.log(hauls.depth), _KM_PER_YEAR * years])
