"""Headers as people and R write them, the columns that they stand for, and advice on the rest."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import pandas as pd

from hakesim.io.tables.columns import STATISTIC, Column, as_label, is_missing

NO_UNIT = "?"  # of a column that needs one
YEAR = r"(?:x|y|yr)?((?:18|19|20|21)\d\d)"
FOOTNOTE_MARK = r"[*†‡§]+|\[(?:\d{1,2}|[a-f])\]|(?<!m)(?<!\b10)(?<!x10)[⁰¹²³⁴⁵⁶⁷⁸⁹]+\)?"
FOOTNOTE_MARK += r"|(?<=[\d)]) \d\)|(?<=\d) ?\([Pp]r(?:el|ov)[a-z]*\.?\)"
_ROW_NAMES = re.compile(r"|x|1|v1|unnamed_\d|row_?(names?|labels)|rn|index")
_THOUSAND = r"([x×*]_?)?((1_?)?000s?|10\^?3|1e3|thousands?|thsd|tusen|milliers|miles)"
_SPELLINGS = {
    r"kilo(gram(me)?)?s?(?!_t)|kgs": "kg",
    rf"(metric_)?(tonne[srn]?|ton[sn]?|toneladas)|mt|{_THOUSAND}_?kg": "t",
    rf"{_THOUSAND}_?(of_|de_)?t|t_(in_)?{_THOUSAND}|k(ilo)?_t|kiloton(ne)?s?": "kt",
    r"(k?t|kg)_(live|round|whole)_weight": r"\2",
    r"met(er|re)s": "m",
    r"minutes|mins": "min",
    r"hours|hrs?": "h",
    r"per_?cent(age)?|pct": "%",
    r"%_?cv|r?se_%": "cv_%",
    r"in_(k?t|kg|[cm]?m|min|%)": r"\2",
}
_OTHER_NAMES = {
    "year": "yr years fishing_year",
    "species": "sp spp species_name taxon stock",
    "fleet": "fleet_name fishery metier gear",
    "survey": "survey_name",
    "source": "fleet survey",
    "catch": "catches total_catch landings landed yield catch_weight reported_catch",
    "cpue": "catch_rate lpue index cpue_index cpue_mean mean_cpue standardised_cpue "
    "standardized_cpue",
    "biomass": "total_biomass biomass_estimate biomass_index estimate index",
    "se": "s_e standard_error std_error std_err stderr biomass_se se_biomass",
    "cv": "c_v coefficient_of_variation biomass_cv cv_biomass log_se se_log log_sd sd_log",
    "series": "index_name name survey fleet source",
    "value": "index estimate obs observed abundance biomass cpue numbers",
    "mass": "weight wt stock_weight stock_mass mass_start",
    "mid_year_mass": "mass_mid catch_weight catch_mass mass weight wt",
    "maturity": "mature proportion_mature mat",
    "mortality": "m natural_mortality",
    "length": "len length_class",
    "age": "age_years age_yr age_class",
    "count": "counts number numbers n frequency freq",
    "proportion": "proportions prop % frequency_% freq_%",
    "haul": "haul_id haul_no haul_number tow",
    "depth": "bottom_depth",
}
_DEGREES = re.compile(r"(decimal_)?(dd|deg|degrees|°)?_?(n|e|north|east)?")
NUMBERS = re.compile(r"(^|_)(n|nos|num|numbers?|individuals|thousands|millions)(_|$)")
# Words of their own, which are a letter away from the name of a column.
_NOT_SLIPS = {"year", "gear", "sex", "set", "se", "cv", "rate", "data", "day", "stage", "page"}
_SPREAD = r"r?sem?|sd|c_?v|s_e|var(iance)?|std(ev|err)?|error|sigma|[lu]?c[il]\d*|lo?we?r|upp?e?r"
_ABUNDANCE = re.compile(r"abundance|millions|thousands|^numbers?$")
_MATTERS = {
    r"discard\w*|by_?catch|unreported|misreported|unallocated|iuu|released|recreational|landings": (
        "If these fish died and are not in the values that are read, add them to those."
    ),
    _SPREAD: "The values are used without their uncertainty.",
    r"raising|multiplier|sub_?factor|scaling": "Apply it to the values, unless that is done.",
    r"flag|valid|validity|invalid|excluded?|include|use": "Take out any row not to be used.",
    r"units?": "Give all the rows one unit, and name it in the header.",
}
_NOT_BY_REGION = {"value": "An index covers all regions, unless the scenario gives it 'regions'."}
_NOT_BY_REGION |= dict.fromkeys(
    ("mass", "mid_year_mass", "maturity", "fecundity", "mortality"),
    "These values hold in every region.",
)
_SPECIES = re.compile(r"(species|spp?|fao)_(code|id)|(latin|scientific|common)(_name)?")
_ADD = "Add it, or give that header to the column that holds it."
_ONE_SD = "The fit estimates one sd for the whole series, which is at least its 'minimum_sd'."
_SAMPLE_SIZE = re.compile(r"n|numbers?|n_?(eff|samp|samples?|fish|measured)|ess|eff\w*_(n|size)")
_OTHER_QUANTITY = re.compile(
    rf"(^|_)({'|'.join(_MATTERS)}|tac|quota|effort|advice|notes?|comments?|%)(_|$)"
)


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
    for place in range(1, len(plain)):  # a bare error after numbers of fish is theirs
        if plain[place] in ("se", "cv", "cv_%") and _ABUNDANCE.search(plain[place - 1]):
            plain = [re.sub("^(se|cv)_1$", r"\1", each) for each in plain]  # as R marks a repeat
            labels[place] = plain[place] = "?"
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


def is_other_quantity(header: str) -> bool:
    """Whether a column of numbers is plainly not a series of the table."""
    return bool(_OTHER_QUANTITY.search(plain_header(header)))


def _spellings(column: Column) -> str:
    return " or ".join(f"'{name}'" for name in column.headers[:3])


def missing_column(column: Column, headers: Sequence[str], unread: Sequence[str]) -> str:
    names = _spellings(column) + f" or '{column.alternative}'" * bool(column.alternative)
    remedies = (remedy for header in unread if (remedy := _remedy(column, header, 0.7)))
    present = ", ".join(filter(None, map(as_label, headers[:30])))
    is_apart = column.name == "se" and {"cv", "cv_%"} & set(map(plain_header, unread))
    usual = "If the CV is that of the biomass, move it next to the biomass." if is_apart else _ADD
    return f"no column {names} among {present}. {next(remedies, usual)}"


def _remedy(column: Column, header: str, likeness: float) -> str | None:
    """What to do with a header that is nearly the column's. Only a slip of spelling is renamed."""
    plain, shown, name = plain_header(header), header.strip(), column.name
    if plain_unit(column, plain) == NO_UNIT:
        return f"'{shown}' has no unit. Add the one that its values are in: {_spellings(column)}."
    if STATISTIC.search(plain.replace(name, "", 1)) or plain in _NOT_SLIPS:
        return None
    if "kt" in column.units and NUMBERS.search(plain) and name != "se":
        return f"'{shown}' seems to hold numbers of fish, but a mass is needed. " + (
            "Name the table in data.catch_numbers." if name == "catch" else "Use [indices]."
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
    unread: Sequence[tuple[str, pd.Series]], absent: Sequence[Column], given: Collection[str]
) -> Iterator[str]:
    """A doubt for each column that is not read, but may be an `absent` one or change the result."""
    for header, cells in unread:
        if all(is_missing(cell) or cell.strip() == "0" for cell in cells.unique()):
            continue
        plain = plain_header(header)
        remedies = [remedy for column in absent if (remedy := _remedy(column, header, 0.8))]
        remedies += [
            f"If it gives the {column.name}, head it '{column.header}'."
            for column in absent
            if (len(column.synonyms) > 1 and labels_in(cells) <= column.synonyms.keys())
            or (column.name == "species" and _SPECIES.fullmatch(plain))
        ]
        for words, remedy in _MATTERS.items():
            if re.search(rf"(^|_)({words})(_|$)", plain):
                if words != _SPREAD:
                    remedies.append(remedy)
                elif not {"se", "cv"} & set(given):
                    remedies.insert(0, _ONE_SD if "cpue" in given else remedy)
        if (repeat := re.fullmatch(r"(.+?)(_k?t|_kg)?_\d", plain)) and repeat[1] in given:
            remedies.append(f"Another column gives the {repeat[1]}: keep one.")
        if re.fullmatch("regions?|areas?", plain) and (own := _NOT_BY_REGION.keys() & given):
            remedies.append(_NOT_BY_REGION[own.pop()])
        if "cpue" in given and re.match("standardi[sz]ed|cpue_index$", plain):
            remedies.append("If it is the index to be fitted, give it the header 'cpue'.")
        if _SAMPLE_SIZE.fullmatch(plain) and any(c.name == "sample_size" for c in absent):
            remedies.insert(0, "If it is the size of the sample, head it 'sample_size'.")
        if remedies:
            yield f"column '{as_label(header)}' is not read. {remedies[0]}"
