"""What to say of a column that is missing, and of one that is not read but seems to matter."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import get_close_matches

import pandas as pd

from hakesim.io.columns import STATISTIC, Column, as_label, is_missing
from hakesim.io.headers import NO_UNIT, labels_in, plain_header, plain_unit

NUMBERS = re.compile(r"(^|_)(n|nos|num|numbers?|individuals|thousands|millions)(_|$)")
# Words of their own, which are a letter away from the name of a column.
_NOT_SLIPS = {"year", "gear", "sex", "set", "se", "sd", "rate", "data", "day", "stage", "page"}
_SPREAD = "se|sd|cv|s_e|c_v|var|variance|std|stdev|stderr|error|ci|lower|upper|lwr|upr|lcl|ucl"
_MATTERS = {
    r"discard\w*|by_?catch|unreported|misreported|unallocated|iuu|released|recreational|landings": (
        "If these fish died and are not in the values that are read, add them to those."
    ),
    _SPREAD: "The values are used without their uncertainty.",
    r"raising|multiplier|sub_?factor|scaling": "Apply it to the values, unless that is done.",
    r"flag|valid|validity|invalid|excluded?|include|use": "Take out any row not to be used.",
    r"units?": "Give all the rows one unit, and name it in the header.",
}
_ADD = "Add it, or give that header to the column that holds it."
_ONE_SD = "The fit estimates one sd for the whole series, which is at least its 'minimum_sd'."
_SAMPLE_SIZE = re.compile(r"n|numbers?|n_?(eff|samp|samples?|fish|measured)|ess|eff\w*_(n|size)")
_OTHER_QUANTITY = re.compile(
    rf"(^|_)({'|'.join(_MATTERS)}|tac|quota|effort|advice|notes?|comments?|%)(_|$)"
)


def is_other_quantity(header: str) -> bool:
    """Whether a column of numbers is plainly not a series of the table."""
    return bool(_OTHER_QUANTITY.search(plain_header(header)))


def _spellings(column: Column) -> str:
    return " or ".join(f"'{name}'" for name in column.headers[:3])


def missing_column(column: Column, headers: Sequence[str], unread: Sequence[str]) -> str:
    names = _spellings(column) + f" or '{column.alternative}'" * bool(column.alternative)
    remedies = (remedy for header in unread if (remedy := _remedy(column, header, 0.7)))
    present = ", ".join(filter(None, map(as_label, headers[:30])))
    return f"no column {names} among {present}. {next(remedies, _ADD)}"


def _remedy(column: Column, header: str, likeness: float) -> str | None:
    """What to do with a header that is nearly the column's. Only a slip of spelling is renamed."""
    plain, shown, name = plain_header(header), header.strip(), column.name
    if plain_unit(column, plain) == NO_UNIT:
        return f"'{shown}' has no unit. Add the one that its values are in: {_spellings(column)}."
    if STATISTIC.search(plain.replace(name, "", 1)) or plain in _NOT_SLIPS:
        return None
    if "kt" in column.units and NUMBERS.search(plain) and name != "se":
        return (
            f"'{shown}' seems to hold numbers of fish, but a mass is needed. Multiply them by the "
            "fish's mean mass."
        )
    if plain.startswith(f"{name}_"):
        unclear = f"'{shown}' is in no unit that is read. Give the values as {_spellings(column)}."
        return unclear if column.units else None
    stem, _, unit = plain.rpartition("_")
    if unit not in column.units:
        stem, unit = plain, ""
    if get_close_matches(stem, column.aliases or [name], 1, likeness):
        right = f"'{name}_{unit}'" if unit else f"'{name}'"
        needs_unit = column.units and unit not in column.units
        return f"Is it '{shown}'? If so, head it {right}{', with its unit' * bool(needs_unit)}."
    return None


def unread_columns(
    unread: Mapping[str, pd.Series], absent: Sequence[Column], given: Collection[str]
) -> Iterator[str]:
    """A doubt for each column that is not read, but may be an `absent` one or change the result."""
    for header, cells in unread.items():
        if all(is_missing(cell) or cell.strip() == "0" for cell in cells.unique()):
            continue
        plain = plain_header(header)
        remedies = [remedy for column in absent if (remedy := _remedy(column, header, 0.8))]
        remedies += [
            f"If it gives the {column.name}, head it '{column.header}'."
            for column in absent
            if len(column.synonyms) > 1 and labels_in(cells) <= column.synonyms.keys()
        ]
        for words, remedy in _MATTERS.items():
            if re.search(rf"(^|_)({words})(_|$)", plain):
                if words != _SPREAD:
                    remedies.append(remedy)
                elif not {"se", "cv"} & set(given):
                    remedies.insert(0, _ONE_SD if "cpue" in given else remedy)
        if (repeat := re.fullmatch(r"(.+?)(_k?t|_kg)?_\d", plain)) and repeat[1] in given:
            remedies.append(f"Another column gives the {repeat[1]}: keep one.")
        if _SAMPLE_SIZE.fullmatch(plain) and any(c.name == "sample_size" for c in absent):
            remedies.insert(0, "If it is the size of the sample, head it 'sample_size'.")
        if remedies:
            yield f"column '{as_label(header)}' is not read. {remedies[0]}"
