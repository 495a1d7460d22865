"""ICES's codes, and what they say about which hauls tell of a species."""

from collections.abc import Collection, Iterator

import pandas as pd

from hakesim.errors import InputError, choices
from hakesim.io.hauls.datras_records import codes, numbers

HAUL_VALIDITY = {
    "V": "valid",
    "A": "additional station",
    "C": "calibration",
    "I": "invalid",
    "M": "midwater trawl",
    "N": "no oxygen",
    "P": "partly valid",
    "S": "standard haul",
}
SPECIES_VALIDITY = {
    "0": "invalid",
    "1": "valid",
    "2": "partly valid",
    "3": "incomplete in its lengths",
    "4": "counted but not measured",
    "5": "of presence only",
    "6": "weighed but not measured",
    "7": "counted and weighed but not measured",
    "10": "valid but not weighed",
}
# By LngtCode. The plus group, 9, states no unit.
UNITS_PER_CM = {".": 10, "0": 10, "1": 1, "2": 1, "5": 1}
PLUS_GROUP, WIDE_CLASSES = "9", ("2", "5")
_DATA_TYPES = ("R", "S", "P", "C")
_SOME_STANDARD_SPECIES = ("1", "2", "3", "4")
_CODE_TYPES = ("W", "T", "N")  # WoRMS AphiaID, ITIS TSN, NODC
_NOT_RECORDED = "the species may not have been recorded"
_NO_OXYGEN = "no oxygen, HaulVal N"
ADVICE = {
    _NO_OXYGEN: "These are true zeros, so an index without them is too high, most of all in deep "
    "water and in years with little oxygen. Keep them with haul_validity=['V', 'N'].",
    _NOT_RECORDED: "See their StdSpecRecCode and BySpecRecCode. If the species was always "
    "recorded, these are zeros and an index without them is too high: give always_recorded=True.",
    "standard haul, HaulVal S": "To keep them, add 'S' to haul_validity.",
}


def haul_faults(stations: pd.DataFrame, accepted: Collection[str]) -> dict[str, pd.Series]:
    """The hauls that their HaulVal or DataType rules out, by reason."""
    validity, kind = codes(stations, "haulval"), codes(stations, "datatype")
    faults = {}
    for code in sorted({*validity} - {*accepted}):
        meaning = HAUL_VALIDITY.get(code, "validity unknown")
        faults[f"{meaning}, HaulVal {code or 'missing'}"] = validity == code
    unit_unknown = ~kind.isin(_DATA_TYPES) & (validity != "N")
    return faults | {f"its DataType is none of {', '.join(_DATA_TYPES)}": unit_unknown}


def record_faults(
    stations: pd.DataFrame, own: pd.DataFrame, accepted: Collection[str]
) -> dict[str, pd.Series]:
    """The hauls that the SpecVal of any row of the species rules out, by reason."""
    if "specval" not in own:
        return {}
    validity = codes(own, "specval")
    return {
        f"the species' record is {SPECIES_VALIDITY.get(code, 'of unknown validity')}, SpecVal "
        f"{code or 'missing'}": stations.haul.isin(own.haul[validity == code])
        for code in sorted({*validity} - {*accepted})
    }


def recording_faults(stations: pd.DataFrame, own: pd.DataFrame) -> dict[str, pd.Series]:
    """The hauls without a row of the species in which that need not mean a zero.

    The codes name groups of species, whose members differ by survey. So a group is taken to hold
    the species if the same country, in the same survey, recorded it under the same codes.
    """
    standard, bycatch = (
        codes(stations, column) if column in stations else pd.Series("1", stations.index)
        for column in ("stdspecreccode", "byspecreccode")
    )
    has_row = stations.haul.isin(own.haul)
    alike = [codes(stations, "survey"), stations.country, standard, bycatch]
    is_stated = standard.isin(_SOME_STANDARD_SPECIES)
    if "byspecreccode" in stations:  # a survey with no standard species has only bycatch
        is_stated |= (standard == "0") & (bycatch == "1")
    is_recorded = has_row | (has_row.groupby(alike).transform("any") & is_stated)
    is_recorded |= (standard == "1") & (bycatch == "1")
    return {_NOT_RECORDED: ~is_recorded & (codes(stations, "haulval") != "N")}


def species_rows(fish: pd.DataFrame, species: list[int], source: str) -> pd.DataFrame:
    """The rows with these codes, or with the same ValidAphiaID as those."""
    code, valid = numbers(fish, "speccode", source), numbers(fish, "validaphiaid", source)
    # An AphiaID is another species' number among TSN or NODC codes.
    is_other = codes(fish, "speccodetype").isin(["T", "N"]) & code.isin(valid) & (code != valid)
    is_named = code.isin(species) & ~(is_other & valid.notna())
    own = fish[is_named | valid.isin([*species, *valid[is_named].dropna()])]
    if own.empty:
        known = code.dropna().astype(int).unique()
        raise InputError(
            f"{source}: has no fish of species {species}. {choices(species[0], known)}"
        )
    return own


def naming_faults(
    stations: pd.DataFrame, fish: pd.DataFrame, own: pd.DataFrame, species: list[int]
) -> dict[str, pd.Series]:
    """The hauls that name their species by a kind of code that was not given."""
    fish = fish[codes(fish, "speccode") != ""]
    kinds, matched = codes(fish, "speccodetype"), {*codes(own, "speccodetype")}
    if len(species) > len(matched):
        return {}
    is_legible = kinds.isin(matched) | (codes(fish, "validaphiaid") != "")
    illegible = stations.haul.isin(fish.haul) & ~stations.haul.isin(fish.haul[is_legible])
    return {"another SpecCodeType; add the species' code of that type to `species`": illegible}


def code_doubts(stations: pd.DataFrame, own: pd.DataFrame) -> Iterator[str]:
    """What the codes of the hauls that are kept, and of the species' rows, leave open."""
    if "specval" not in own:
        yield "has no column SpecVal, so an invalid record of the species would pass as valid."
    if "stdspecreccode" not in stations:
        yield "has no column StdSpecRecCode, so a haul with no row of the species is taken as zero."
    else:
        is_stated = codes(stations, "stdspecreccode").isin(_SOME_STANDARD_SPECIES)
        is_stated |= codes(stations, "byspecreccode") == "1"
        if len(names := stations.haul[~is_stated & stations.haul.isin(own.haul)]):
            yield (
                f"{len(names)} haul(s), such as {names.iloc[0]}, have the species though their "
                "StdSpecRecCode does not say that it was recorded. They are kept."
            )
    kinds = codes(own, "speccodetype")
    is_unsure = ~kinds.isin(_CODE_TYPES) & (codes(own, "validaphiaid") == "")
    is_unsure |= kinds.groupby(codes(own, "speccode")).transform("nunique") > 1
    if "speccodetype" in own and is_unsure.any():
        yield (
            f"row {own.index[is_unsure][0]}: its SpecCodeType is unknown, or differs between rows "
            "with this SpecCode. Check that they are all of this species."
        )
    if measures := sorted({*codes(own, "lenmeastype")} - {"", "1"}):
        yield (
            f"LenMeasType {', '.join(measures)} is not total length. The lengths are taken as "
            "they stand, so convert any that were measured in different ways."
        )
