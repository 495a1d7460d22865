"""What a scenario must state, given the tables that it has."""

from collections.abc import Iterator, Mapping

import numpy as np

from hakesim.io.tables.reader import Table
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.biology import Maturity, Mortality
from hakesim.scenario.tables.biology import (
    BIOLOGY,
    listed,
    listed_values,
    stated_biology,
    unit_problems,
    varies_by_year,
)
from hakesim.scenario.tables.catches import model_catches, recorded_catches

_MASS_RATIO = 20  # between two sets of masses of one species


def completeness_problems(settings: Settings, tables: Mapping[str, Table]) -> Iterator[str]:
    problems = [p for name in settings.species for p in _biology_problems(name, settings, tables)]
    yield from problems or _yearly_problems(settings, tables)
    if projection := settings.projection:
        for key in _projection_keys(settings, tables):
            *table, last = key.split(".")
            if last not in (projection.lags if table else projection).model_fields_set:
                options = " Choose from: fished_ratio, catch_shares." * (key == "species_split")
                yield f"projection.{key}: is missing. Add it.{options}"


def _projection_keys(settings: Settings, tables: Mapping[str, Table]) -> list[str]:
    """Those that change this scenario's projections."""
    catches = model_catches(settings, recorded_catches(settings, tables))
    parts = len(catches.groupby(["fleet", "species", "sex", "region", "pooled", "counted"]))
    follows = [bool(index.fleet) for index in settings.indices.values()]
    has_cpue = any(follows) or "cpue" in tables
    matters = {
        "allocation_years": parts > 1,
        "species_split": parts > catches.fleet.nunique(),
        "surveys": settings.surveys,
        "indices": settings.indices,
        "cpue_autocorrelation": has_cpue,
        "lags.cpue": has_cpue,
        "lags.survey": settings.surveys or not all(follows),
    }
    return [key for key, is_so in matters.items() if is_so]


def _biology_problems(name: str, settings: Settings, tables: Mapping[str, Table]) -> Iterator[str]:
    species, key = settings.species[name], f"species.{name}"
    mortality, rows = species.mortality, {k: tables[k].rows for k in BIOLOGY if k in tables}
    in_table = {k for k, own in rows.items() if ((own.species == name) & (own.source == "")).any()}
    in_file = {kind for kind in BIOLOGY if listed(kind, species)}
    for kind in in_file:
        values = listed_values(kind, species)
        yield from (f"{key}.{BIOLOGY[kind]}: {text}" for text in unit_problems(kind, values))
    if isinstance(species.maturity, Maturity):
        in_file.add("maturity")
    if mortality and (
        not isinstance(mortality, Mortality)
        or mortality.form
        or mortality.all_ages
        or mortality.sexes
    ):
        in_file.add("mortality")
    for kind in sorted(in_file & in_table):
        yield f"{key}.{BIOLOGY[kind]}: is also in the {kind} table. Keep one."
    stated = in_file | in_table
    if species.fecundity and (by_age := sorted({"mass", "fecundity"} & stated)):
        yield (
            f"{key}.fecundity: follows from growth, but the {by_age[0]} is stated by age. Keep one."
        )
    if "mortality" not in stated:
        yield f"{key}.mortality: is missing. Give a number or a list, or a table in data.mortality."
    if not {"maturity", "fecundity"} & stated:
        yield f"{key}.maturity: is missing. Give a list, or a table in data.maturity."
    is_in_part = "mid_year_mass" in stated or any(
        (own.species == name).any() for k, own in rows.items() if "mass" in k
    )
    if "mass" not in stated and (is_in_part or not species.growth):
        yield (
            f"{key}.mass_kg: is missing. Give the mass at the start of the year as a list, or a "
            "table in data.mass." + " Or give its growth." * (not is_in_part)
        )


def _yearly_problems(settings: Settings, tables: Mapping[str, Table]) -> Iterator[str]:
    varying = []
    heaviest = np.nan_to_num(stated_biology("mass", settings, tables)).max((0, 2, 3))
    for kind in BIOLOGY:
        for source in {"", *(tables[kind].rows.source if kind in tables else ())}:
            values = stated_biology(kind, settings, tables, source)
            varying += [kind] * varies_by_year(values)
            ratios = np.nan_to_num(values).max((0, 2, 3)) / np.maximum(heaviest, 1e-300)
            for name, ratio in zip(settings.species, ratios, strict=True):
                if "mass" in kind and ratio and not 1 / _MASS_RATIO < ratio < _MASS_RATIO:
                    yield (
                        f"the {kind} of {name}{f' for {source}' * bool(source)} is {ratio:.3g} "
                        "times its mass at the start of the year. Check the units of both."
                    )
    if varying and not settings.model.future_biology:
        last = settings.model.last_year
        yield (
            f"model.future_biology: is missing, and the {varying[0]} table changes by year. Give "
            f"the years whose mean holds for MSY and projections, such as [{last - 2}, {last}]."
        )
