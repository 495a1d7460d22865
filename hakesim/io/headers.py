"""Headers as people and R write them, and the columns that they stand for."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from hakesim.io.columns import Column, as_label

NO_UNIT = "?"  # of a column that needs one
YEAR = r"(?:x|y|yr)?((?:18|19|20|21)\d\d)"
FOOTNOTE_MARK = r"[*†‡§]+|\[(?:\d{1,2}|[a-f])\]|(?<!m)(?<!\b10)[⁰¹²³⁴⁵⁶⁷⁸⁹]+\)?"
_ROW_NAMES = re.compile(r"|x|1|v1|unnamed_\d|row_?names?|rn|index")
_SPELLINGS = {
    r"(metric_)?(tonnes?|tons?)|mt": "t",
    r"(x_?)?(1_?)?000s?_?(of_)?t|thousands?_(of_)?t|10\^?3_?t|kilo_?ton(ne)?s?": "kt",
    r"kilo(gram(me)?)?s?|kgs": "kg",
    r"met(er|re)s": "m",
    r"minutes|mins": "min",
    r"hours|hrs?": "h",
    r"per_?cent(age)?|pct": "%",
    r"in_(k?t|kg|[cm]?m|min|%)": r"\2",
}
_OTHER_NAMES = {
    "year": "yr years fishing_year",
    "species": "sp spp species_name taxon stock",
    "fleet": "fleet_name fishery metier gear",
    "survey": "survey_name",
    "source": "fleet survey",
    "catch": "catches total_catch landings landed yield",
    "cpue": "catch_rate lpue index cpue_index standardised_cpue standardized_cpue",
    "biomass": "total_biomass biomass_estimate biomass_index estimate index",
    "se": "s_e standard_error std_error std_err stderr biomass_se se_biomass",
    "cv": "c_v coefficient_of_variation biomass_cv cv_biomass",
    "length": "len length_class",
    "age": "age_years age_yr age_class",
    "count": "counts number numbers n frequency freq",
    "proportion": "proportions prop %",
    "haul": "haul_id haul_no haul_number tow",
    "depth": "bottom_depth",
}
_DEGREES = re.compile(r"(decimal_)?(dd|deg|degrees|°)?_?(n|e|north|east)?")


class Found(NamedTuple):
    column: Column
    place: int
    unit: str


def plain_header(text: str) -> str:
    """Without punctuation or footnote marks, and with each unit in one spelling."""
    text = re.sub(rf"^(ï»¿|ï\.\.|X\.U\.FEFF\.)|{FOOTNOTE_MARK}|(?<=\d)\.0$", "", text.strip())
    text = re.sub(r"(?<![A-Za-z])Mt\b", "megatonnes", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?=%)", "_", unicodedata.normalize("NFKC", text))
    text = as_label(re.sub(r"""[-–.,:;#"{}]|['’](?=000)|(?<=[/\s])/|/(?=\s)""", "_", text))
    for spelling, usual in _SPELLINGS.items():
        text = re.sub(rf"(?<![^_])({spelling})(?![^_])", usual, text)
    return text


def plain_unit(column: Column, header: str) -> str | None:
    """As `Column.unit_in`, for a plain header, which may use another name or lack the unit."""
    others = _OTHER_NAMES.get(column.name, "").split()
    for name in column.aliases or (column.name, *others):
        if header == name or header.startswith(f"{name}_"):
            rest = header.removeprefix(name)
            unit = column.unit_in((column.aliases or [column.name])[0] + rest)
            if unit is not None:
                return unit
            if not rest:
                return NO_UNIT
            if column.name in ("latitude", "longitude") and _DEGREES.fullmatch(rest[1:]):
                return ""
    return None


def is_row_names(header: str, place: int) -> bool:
    return place == 0 and bool(_ROW_NAMES.fullmatch(plain_header(header)))


def labels_in(cells: pd.Series) -> set[str]:
    return {as_label(cell) for cell in cells.unique()} - {""}


def locate(headers: Sequence[str], cells: pd.DataFrame, columns: Sequence[Column]) -> list[Found]:
    """The columns that are present: by their own headers, else by others, else by their cells."""
    labels, plain = list(map(as_label, headers)), list(map(plain_header, headers))
    found = [
        Found(column, place, unit)
        for column in columns
        for place, label in enumerate(labels)
        if (unit := column.unit_in(label)) is not None
    ]
    for column in reversed(columns):  # so that 'n' beside a proportion is not taken for a count
        given = {each.column.name for each in found}
        if column.name in given or (column.alternative in given and not column.required):
            continue
        free = sorted(set(range(len(headers))) - {each.place for each in found})
        hits = [
            Found(column, place, unit)
            for place in free
            if (unit := plain_unit(column, plain[place])) is not None
            and (unit != NO_UNIT or column.required)
            and not (plain[place] == "index" and place == 0)
        ]
        if column.required and not hits:
            hits = [Found(column, p, "") for p in free if _holds(column, headers[p], cells[p])][:1]
        if column.name == "catch" and not hits:  # headed by its unit alone
            hits = [Found(column, p, plain[p]) for p in free if plain[p] in column.units]
        found += hits
    return sorted(found, key=lambda each: list(columns).index(each.column))


def _holds(column: Column, header: str, cells: pd.Series) -> bool:
    if column.name == "year" and is_row_names(header, cells.name):
        numbers = [label for label in labels_in(cells) if label[0].isdecimal()]
        return bool(numbers) and all(re.fullmatch(YEAR, plain_header(each)) for each in numbers)
    if not column.synonyms or not (labels := labels_in(cells)):
        return False
    return len(labels & column.synonyms.keys()) >= len(labels) / 2
