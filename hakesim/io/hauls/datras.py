"""One species' hauls from ICES DATRAS exchange files."""

import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.errors import InputError, ResultWarning, refuse, unknown
from hakesim.io.geodata.positions import position_problems
from hakesim.io.hauls import datras_codes as ices
from hakesim.io.hauls.dataset import check_effort, effort_faults, haul_dataset, some_of, usable
from hakesim.io.hauls.datras_records import MISSING, codes, numbers, read_records
from hakesim.io.tables.columns import Column, suspect_values

_LONGEST_TOW_DEGREES = 1.0
_TOTALS_RATIO = 1.5


def read_datras(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    species: int | Sequence[int],
    effort: Literal["duration", "swept_area"] = "duration",
    durations: tuple[float, float] | None = None,
    haul_validity: str | Sequence[str] = "V",
    species_validity: int | Sequence[int] = (1, 10),
    always_recorded: bool = False,
) -> xr.Dataset:
    """Read one species' hauls from ICES DATRAS exchange files.

    A haul whose catch of the species is unknown is left out, never taken as zero. Hauls that are
    left out are counted in a warning, and all named in the attribute `left_out`.

    Parameters
    ----------
    path
        An exchange file with HH and HL records, zipped or not, or a list of such files.
    species
        The species' codes. One file can use both its TSN and its AphiaID, so give both.
    effort
        Haul duration in minutes, or the area swept in km²: distance times wing spread.
    durations
        The shortest and longest hauls to keep, in minutes. The default keeps all.
    haul_validity
        The HaulVal codes to keep. `["V", "N"]` adds the stations with no oxygen, as zeros.
    species_validity
        The SpecVal codes to accept. A haul with any other for this species is left out.
    always_recorded
        Take a haul with no row of the species as zero, whatever its StdSpecRecCode and
        BySpecRecCode say.

    Returns
    -------
    xarray.Dataset
        As from `read_hauls`: `count` over `haul` and `length`, in classes of 1 cm.
    """
    check_effort(effort)
    paths = [Path(each) for each in ([path] if isinstance(path, str | PathLike) else path)]
    source, names = " and ".join(map(str, paths)), _species_codes(species)
    haul_codes = [str(code).upper() for code in haul_validity]
    record_codes = [str(code) for code in np.atleast_1d(species_validity)]
    refuse(
        "read_datras",
        [
            *unknown("haul_validity", "code", haul_codes, ices.HAUL_VALIDITY),
            *unknown("species_validity", "code", record_codes, ices.SPECIES_VALIDITY),
        ],
    )
    stations, fish = read_records(paths)
    _refuse_broken_rows(stations, source)
    repeats = stations.haul[stations.haul.duplicated()]
    refuse(source, [f"row {n}: repeats haul {name}. Keep one." for n, name in repeats.items()])

    # Only the rows of hauls that are still in use have to be readable.
    faults = ices.haul_faults(stations, haul_codes)
    hauls = _hauls(_without(stations, faults), source).reindex(stations.index)
    hauls = hauls.assign(haul=stations.haul)
    doubts = [*_assume_efforts(hauls, codes(stations, "haulval") == "N", effort)]
    faults["no position or date"] = hauls[["latitude", "longitude", "date"]].isna().any(axis=1)
    faults |= effort_faults(hauls, effort, durations)
    per_hour = codes(stations, "datatype") == "C"
    faults["counts per hour, but no duration"] = per_hour & ~(hauls.duration > 0)
    unused = stations.haul.drop(_without(stations, faults).index)
    _refuse_broken_rows(fish[~fish.haul.isin(unused)], source)
    fish = fish[~fish.haul.isin(unused) | fish.speccode.str.fullmatch(r"\d+")]
    own = ices.species_rows(fish, names, source)
    strays = own.haul[~own.haul.isin(stations.haul)].drop_duplicates()
    refuse(source, [f"row {n}: haul {h} has no HH record. Add it." for n, h in strays.items()])

    faults |= ices.record_faults(stations, own, record_codes)
    faults |= ices.naming_faults(stations, fish, own, names)
    faults |= {} if always_recorded else ices.recording_faults(stations, own)
    counts = _counts(own[own.haul.isin(_without(stations, faults).haul)], source)
    unmeasured = counts.haul[counts[["length", "count"]].isna().any(axis=1)]
    faults["the species was caught but not measured"] = stations.haul.isin(unmeasured)
    kept, left_out = usable(hauls, faults, source, ices.ADVICE)
    refuse(source, list(position_problems(kept)))

    counts = counts[counts.haul.isin(kept.haul)]
    used, own = stations.loc[kept.index], own.loc[counts.index]
    doubts += [*ices.code_doubts(used, own), *_haul_doubts(kept, used, fish, source)]
    for name, values in (("depth", kept), ("duration", kept), ("length", counts)):
        doubts += suspect_values(values[[name]], Column(name, "number", may_be_blank=True), [name])
    for doubt in (*doubts, *_row_doubts(own, counts["count"], source)):
        warnings.warn(f"{source}: {doubt}", ResultWarning, stacklevel=2)
    hours = (hauls.duration / 60).where(per_hour, 1.0).set_axis(hauls.haul)
    counts["count"] *= counts.haul.map(hours).astype(float)
    counts = counts.groupby(["haul", "length"], as_index=False)["count"].sum()
    return haul_dataset(kept, counts, effort, "+".join(map(str, names)), left_out)


def _species_codes(species: int | Sequence[int]) -> list[int]:
    try:
        first, *others = map(int, np.atleast_1d(species))
    except (TypeError, ValueError):
        raise InputError(
            f"species: must be ICES's numbers for it, such as 126436 for cod, not {species!r}."
        ) from None
    return [first, *others]


def _refuse_broken_rows(records: pd.DataFrame, source: str) -> None:
    refuse(source, [f"row {n} {problem}" for n, problem in records.problem.items() if problem])


def _without(stations: pd.DataFrame, faults: dict[str, pd.Series]) -> pd.DataFrame:
    return stations[~np.any(list(faults.values()), axis=0)]


def _hauls(stations: pd.DataFrame, source: str) -> pd.DataFrame:
    def positive(column: str) -> pd.Series:
        return numbers(stations, column, source).where(lambda values: values > 0)

    # 9°W is a real longitude, so it is missing only if the tow ended far from there.
    longitude = numbers(stations, "shootlong", source, missing=np.nan)
    is_far = abs(numbers(stations, "haullong", source) - longitude) > _LONGEST_TOW_DEGREES
    days = {name: numbers(stations, name, source) for name in ("year", "month", "day")}
    hauls = pd.DataFrame(
        {
            "gear": stations.gear,
            "latitude": numbers(stations, "shootlat", source),
            "longitude": longitude.mask((longitude == MISSING) & is_far),
            "depth": positive("depth"),
            "duration": positive("hauldur"),
            "swept_area": positive("distance") * positive("wingspread") / 1e6,
            "date": pd.to_datetime(pd.DataFrame(days), errors="coerce"),
        }
    )
    surveys = codes(stations, "survey")
    return hauls.assign(survey=surveys) if surveys.nunique() > 1 else hauls


def _assume_efforts(hauls: pd.DataFrame, no_oxygen: pd.Series, effort: str) -> Iterator[str]:
    """A station with no oxygen is often not trawled, and still is a zero."""
    no_oxygen = no_oxygen & hauls.latitude.notna()
    if len(names := hauls.haul[no_oxygen & hauls[effort].isna()]):
        yield (
            f"{len(names)} station(s) with no oxygen have no {effort}, so the median of the "
            f"others is assumed: {some_of(names)}"
        )
    for column in ("duration", "swept_area"):
        hauls.loc[no_oxygen & hauls[column].isna(), column] = hauls[column].dropna().median()


def _counts(own: pd.DataFrame, source: str) -> pd.DataFrame:
    """Each row's whole centimetre and raised count. Either is NaN if fish went unmeasured."""
    length, count, total = (numbers(own, c, source) for c in ("lngtclass", "hlnoatlngt", "totalno"))
    factor, code = numbers(own, "subfactor", source).fillna(1.0), codes(own, "lngtcode")
    units, measured = code.map(ices.UNITS_PER_CM).astype(float), length.notna() & count.notna()
    is_plus = code == ices.PLUS_GROUP
    refuse(
        source,
        [
            f"row {line}: needs a LngtCode of {', '.join(ices.UNITS_PER_CM)} or 9, a SubFactor "
            "above 0, and no negative length or count. Correct it."
            for line in own.index[
                measured
                & ~((units.notna() | is_plus) & (factor > 0) & (count >= 0) & (length >= 0))
            ]
        ],
    )
    longest = (length / units).max()
    for unit in (1, 10):  # the one that puts a plus group near the longest of the other fish
        units[is_plus & (length / unit).between(longest / 3, 3 * longest)] = unit
    is_none = ~measured & ((count == 0) | (total == 0)) & ~((count > 0) | (total > 0))
    rows = pd.DataFrame({"haul": own.haul, "length": length // units, "count": count * factor})
    return rows[~is_none]


def _haul_doubts(
    hauls: pd.DataFrame, stations: pd.DataFrame, fish: pd.DataFrame, source: str
) -> Iterator[str]:
    cruise = [codes(stations, "survey"), stations.year, stations.quarter]
    doubts = {
        "have no depth, so they are in no depth stratum": hauls.depth.isna(),
        "have longitude -9, which is taken as 9°W but is also the code for missing": (
            (hauls.longitude == MISSING) & numbers(stations, "haullong", source).isna()
        ),
        "are taken as zeros, though their quarter has no HL records at all": ~(
            stations.haul.isin(fish.haul).groupby(cruise).transform("any")
        ),
    }
    for doubt, is_so in doubts.items():
        if is_so.any():
            yield f"{is_so.sum()} haul(s) {doubt}: {some_of(hauls.haul[is_so])}"


def _row_doubts(own: pd.DataFrame, raised: pd.Series, source: str) -> Iterator[str]:
    code, total = codes(own, "lngtcode"), numbers(own, "totalno", source)
    # TotalNo is of a category or of the whole haul, as countries differ.
    category = [own.haul, codes(own, "sex"), codes(own, "catidentifier")]
    too_few = total > _TOTALS_RATIO * raised.groupby(own.haul).transform("sum") + 1
    too_many = raised.groupby(category).transform("sum") > _TOTALS_RATIO * (
        total.groupby(category).transform(lambda each: each.drop_duplicates().sum(min_count=1)) + 1
    )
    doubts = {
        "have no SubFactor, so 1 is assumed": numbers(own, "subfactor", source).isna(),
        "are in classes of 2 or 5 cm, and their fish are put at the lower edge. Use classes that "
        "are multiples of those": code.isin(ices.WIDE_CLASSES),
        "are plus groups, and their fish are put at the lower edge": code == ices.PLUS_GROUP,
        "repeat an earlier row, and are added to it. Delete any that is a copy": own.duplicated(),
        "have raised counts that add up to far from their TotalNo. The counts are used; check "
        "them and the SubFactor": too_few | too_many,
    }
    for doubt, is_so in doubts.items():
        if is_so.any():
            yield f"{is_so.sum()} row(s) {doubt}. See row {some_of(own.index[is_so])}"
