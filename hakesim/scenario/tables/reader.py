"""A scenario's tables: their columns, and the reading of each."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from hakesim.errors import refuse
from hakesim.io.tables.columns import PERCENT, Column, as_label
from hakesim.io.tables.reader import Table, parse_table
from hakesim.io.tables.wide import Wide
from hakesim.scenario.schema.settings import POOLED, Settings
from hakesim.scenario.tables.ageing import check_ageing_error
from hakesim.scenario.tables.biology import BIOLOGY, check_biology
from hakesim.scenario.tables.catches import CATCH_TABLES
from hakesim.scenario.tables.length_distribution import check_length_distribution
from hakesim.scenario.tables.measurements import MEASUREMENTS, check_measurements
from hakesim.scenario.tables.rows import repeated, unknown_labels
from hakesim.scenario.tables.samples import check_samples, sex_labels
from hakesim.scenario.tables.series import (
    MEASURES,
    check_series,
    owner_column,
    owners,
    with_standard_errors,
)
from hakesim.scenario.tables.tags import TAG_TABLES, check_tags


def _optional_label(name: str) -> Column:
    return Column(name, "label", required=False, may_be_blank=True)


_MASS = {"kt": 1.0, "t": 1e-3, "kg": 1e-6, "kilotonnes": 1.0, "tonnes": 1e-3}
_NUMBERS = {"millions": 1.0, "thousands": 1e-3, "n": 1e-6}
_FISH_MASS = {"kg": 1.0, "g": 1e-3, "grams": 1e-3}
_YEAR, _SPECIES = Column("year", "integer"), Column("species", "label")
_CPUE = Column("cpue", "positive", may_be_blank=True, any_unit=True)
_REGION = _optional_label("region")
_SAMPLE = (
    _YEAR,
    _REGION,
    Column("source", "label"),
    _optional_label("sex"),
    _optional_label("gear"),
)
_LENGTH = Column("length", "non_negative", units={"": 1.0, "cm": 1.0, "mm": 0.1})
_AGE = Column("age", "integer")
_AMOUNT = (
    Column("count", "non_negative", required=False, alternative="proportion"),
    Column("proportion", "non_negative", required=False, units=PERCENT, alternative="count"),
    Column("sample_size", "non_negative", required=False, may_be_blank=True),
)
_TIME = (
    Column("sample_month", "non_negative", required=False, may_be_blank=True),
    _optional_label("sample_timing"),
)
_OCCASION = (_optional_label("catch_part"), *_TIME, _optional_label("sample_number"))
_MEASURED = (_YEAR, Column("source", "label"), _SPECIES, *_OCCASION[:-1])
_ERRORS = (
    Column("se", "positive", required=False, may_be_blank=True, any_unit=True),
    Column("cv", "positive", required=False, may_be_blank=True, units=PERCENT),
)
_TAGGED = (
    _YEAR,
    _REGION,
    Column("age", "non_negative", required=False, may_be_blank=True, takes_plus=True),
    replace(_LENGTH, required=False, may_be_blank=True),
)
_AT_AGE = (
    replace(_YEAR, required=False),
    _SPECIES,
    _optional_label("sex"),
    replace(_AGE, takes_plus=True),
)

# In the order in which they are read: a table's checks may use those before it.
COLUMNS = {
    **{
        kind: (*_AT_AGE, _optional_label("source"), Column(kind, "non_negative", units=_FISH_MASS))
        for kind in ("mass", "mid_year_mass")
    },
    "maturity": (*_AT_AGE, Column("maturity", "non_negative", units=PERCENT)),
    "fecundity": (*_AT_AGE, Column("fecundity", "non_negative", units=_FISH_MASS)),
    "mortality": (*_AT_AGE, Column("mortality", "positive")),
    "length_distribution": (
        _SPECIES,
        Column(
            "first_year", "integer", required=False, aliases=("first_year", "from_year", "year")
        ),
        _optional_label("sex"),
        replace(_AGE, takes_plus=True),
        _LENGTH,
        Column("probability", "non_negative"),
    ),
    "catch": (
        _YEAR,
        _SPECIES,
        _REGION,
        _optional_label("sex"),
        Column("catch", "non_negative", units=_MASS),
    ),
    "catch_numbers": (
        _YEAR,
        _SPECIES,
        _REGION,
        _optional_label("sex"),
        Column("catch", "non_negative", units=_NUMBERS),
    ),
    "cpue": (_YEAR, _SPECIES, _REGION, _CPUE),
    "survey": (
        _YEAR,
        _SPECIES,
        _REGION,
        Column("gear", "label", required=False),
        Column("biomass", "positive", may_be_blank=True, units=_MASS),
        Column("se", "positive", may_be_blank=True, units=_MASS, alternative="cv"),
        Column("cv", "positive", required=False, may_be_blank=True, units=PERCENT),
    ),
    "indices": (
        _YEAR,
        Column("value", "positive", may_be_blank=True, any_unit=True),
        *_ERRORS,
        *_TIME,
    ),
    "combined_cpue": (_YEAR, _CPUE),
    "lengths": (*_SAMPLE, _optional_label("species"), *_OCCASION, _LENGTH, *_AMOUNT),
    "ageing_error": (
        Column("reader", "label"),
        _optional_label("species"),
        Column("true_age", "integer"),
        Column("read_age", "integer"),
        Column("probability", "non_negative"),
    ),
    "ages": (
        *_SAMPLE,
        _optional_label("species"),
        _optional_label("reader"),
        *_OCCASION,
        *(
            replace(_LENGTH, name=f"{end}_length", required=False, may_be_blank=True)
            for end in ("min", "max")
        ),
        _AGE,
        *_AMOUNT,
    ),
    "age_length_keys": (
        *_SAMPLE,
        _SPECIES,
        _optional_label("reader"),
        _LENGTH,
        _AGE,
        Column("count", "non_negative"),
    ),
    "discards": (
        _YEAR,
        Column("fleet", "label"),
        _SPECIES,
        Column("value", "number"),
        replace(_ERRORS[0], any_unit=False),
        _ERRORS[1],
    ),
    "mean_sizes": (
        *_MEASURED,
        Column("mass", "positive", required=False, may_be_blank=True, units=_FISH_MASS),
        replace(_LENGTH, kind="positive", required=False, may_be_blank=True),
        Column("cv", "positive", units=PERCENT),
    ),
    "length_at_age": (
        *_MEASURED,
        _optional_label("sex"),
        _optional_label("reader"),
        _AGE,
        Column("last_age", "non_negative", required=False, may_be_blank=True),
        replace(_LENGTH, kind="positive"),
        Column("sample_size", "positive"),
    ),
    "tag_releases": (
        *(replace(each, aliases=(each.name, f"release_{each.name}")) for each in _TAGGED),
        _SPECIES,
        _optional_label("sex"),
        Column("count", "non_negative"),
    ),
    "tag_recaptures": (
        *(replace(each, name=f"release_{each.name}") for each in _TAGGED),
        *(replace(each, aliases=(each.name, f"recapture_{each.name}")) for each in _TAGGED[:3]),
        _SPECIES,
        _optional_label("fleet"),
        _optional_label("sex"),
        Column("count", "non_negative"),
    ),
    "original_series": (
        _YEAR,
        _SPECIES,
        Column("spawning_biomass", "non_negative"),
        *(
            Column(name, "non_negative", required=False, may_be_blank=True)
            for name in ("spawning_biomass_se", "recruitment", "recruitment_se")
        ),
    ),
    "original_estimates": (Column("parameter", "text"), Column("estimate", "number")),
}


_WIDE = {
    **{kind: Wide("age", (kind,)) for kind in BIOLOGY},
    **{kind: Wide(None, ("catch",)) for kind in CATCH_TABLES},
    "indices": Wide(None, ("value", "se", "cv")),
    "cpue": Wide(None, ("cpue",)),
    "survey": Wide(None, ("biomass", "se", "cv")),
    "combined_cpue": Wide(None, ("cpue",)),
    "lengths": Wide("length"),
    "ages": Wide("age"),
    "age_length_keys": Wide("age", ("count",), "length"),
    "length_distribution": Wide("length", ("probability",)),
    "ageing_error": Wide("read_age", ("probability",)),
}


def _columns(kind: str, marks: Mapping[str, Mapping[str, str]], settings: Settings) -> list[Column]:
    """The table's columns, with the labels that this scenario gives them."""
    columns = {column.name: column for column in (*COLUMNS[kind], _optional_label("origin"))}
    model, owner = settings.model, owner_column(kind)
    of_owner: dict[str, Mapping] = {"survey": settings.surveys, "series": settings.indices}
    known = {
        "species": [*settings.species, *[POOLED] * (kind in CATCH_TABLES)],
        "region": [*model.places],
        "sex": [*model.sexes] if kind in MEASURES else sex_labels(settings),
        "source": [*settings.sources],
        owner: [*of_owner.get(owner, settings.fleets)],
    }
    marking = [name for mark in marks.values() for name in mark]
    marking += ["gear"] if kind == "survey" and settings.data.reference_gear else []
    for name in dict.fromkeys(marking):
        known[name] = known.get(name, []) + [mark[name] for mark in marks.values() if name in mark]
        if name != "region" or name not in columns:
            columns[name] = Column(name, "label", may_be_blank=name not in ("gear", "species"))
    synonyms = {name: {label: label for label in labels} for name, labels in known.items()}
    if kind in ("lengths", "ages"):
        synonyms["species"].setdefault(POOLED, "")
    for name, each in settings.species.items() if kind != "indices" else ():
        synonyms["species"] |= {as_label(a): name for a in (each.label or name, *each.aliases)}
    # A table need not name the only species that there is, nor its only fleet or survey.
    sole = {"species": [*settings.species], owner: [m.get(owner, "") for m in marks.values()]}
    return [
        replace(
            column,
            synonyms=synonyms.get(name, {}),
            default=sole[name][0] if column.required and len(sole.get(name, ())) == 1 else None,
        )
        for name, column in columns.items()
    ]


def read_scenario_table(
    kind: str, text: str, source: str, settings: Settings, earlier: Mapping[str, Table]
) -> Table:
    marks = owners(kind, settings) if kind in MEASURES else {}
    wide = _WIDE[kind]._replace(series=marks) if kind in _WIDE else None
    table = parse_table(text, source, _columns(kind, marks, settings), wide)
    table = replace(table, notes=tuple(f"{kind}: {note}" for note in table.notes))
    if "cv" in table.rows and "se" in table.headers:
        table = with_standard_errors(table, MEASURES.get(kind, "value"))
    if kind.startswith("original"):
        problems = [*table.problems, *unknown_labels(table.rows, "species", settings.species)]
        refuse(table.source, [*problems, *repeated(table.rows, ["parameter", "species", "year"])])
        return replace(table, doubts=())
    if kind == "ageing_error":
        return check_ageing_error(table, settings)
    if kind == "length_distribution":
        return check_length_distribution(table, settings)
    last_year, rows = settings.model.last_year, table.rows
    if settings.data.ignore_later_years and kind not in BIOLOGY:
        table = _set_aside(table, rows.year > last_year, f"{kind}: {{}} rows after {last_year}")
    if settings.data.ignore_other_species and "species" in rows and kind != "indices":
        others = ~table.rows.species.isin([*settings.species, POOLED, ""])
        names = ", ".join(table.rows.species[others].unique())
        table = _set_aside(table, others, f"{kind}: {{}} rows of {names}")
    if kind in BIOLOGY:
        return check_biology(kind, table, settings)
    if kind in TAG_TABLES:
        return check_tags(kind, table, settings, earlier)
    if kind in MEASUREMENTS:
        return check_measurements(kind, table, settings, earlier)
    return (check_series if kind in MEASURES else check_samples)(kind, table, settings, earlier)


def _set_aside(table: Table, unused: pd.Series, which: str) -> Table:
    if not unused.any():
        return table
    note = f"{which.replace('{}', str(unused.sum()), 1)} are left out, as the scenario asks."
    aside = pd.concat([table.set_aside, table.rows[unused]])
    return replace(table, rows=table.rows[~unused], set_aside=aside, notes=(*table.notes, note))
