"""Tables with a row in every place that a scenario's `[simulation]` design samples.

Their values are placeholders, which `simulate` replaces.
"""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hakesim.scenario.classes import classes_for
from hakesim.scenario.design import Ageing, Sampling
from hakesim.scenario.scenario import Scenario, table_files
from hakesim.scenario.series_tables import owners
from hakesim.scenario.spatial_checks import occupied_regions


def planned_tables(scenario: Scenario) -> dict[str, pd.DataFrame]:
    """The designed tables, and default ones for those that have neither a design nor data."""
    settings, design = scenario._settings, scenario._settings.simulation
    named = table_files(settings)
    wanted = [k for k in named if getattr(design, k, None) or k not in scenario._tables]
    planners = {"lengths": _compositions, "ages": _compositions, "age_length_keys": _keys}
    rows = {kind: list(planners[kind](kind, scenario)) for kind in wanted if kind in planners}
    if "combined_cpue" in wanted:
        rows["combined_cpue"] = list(_combined_cpue(scenario))
    if design.survey_by_region:
        rows["survey"] = list(_surveys_by_region(scenario))
    if design.readers and "age_length_keys" in wanted:
        rows["ageing_error"] = list(_ageing_error(scenario))
    return {kind: pd.DataFrame(found) for kind, found in rows.items() if found}


def _years(scenario: Scenario, source: str, species: str, spans: Any) -> list[int]:
    """The years in `spans`, or all, in which the source caught or surveyed the species."""
    is_fleet = source in scenario._settings.fleets
    rows = scenario._tables["catch" if is_fleet else "survey"].rows
    rows = (
        rows[(rows.fleet == source) & (rows.catch > 0)] if is_fleet else rows[rows.survey == source]
    )
    years = sorted(set(rows.year[rows.species == species] if species else rows.year))
    return [y for y in years if not spans or any(first <= y <= last for first, last in spans)]


def _places(
    scenario: Scenario, source: str, species: str, years: Iterable[int], by_region: bool
) -> Iterator[tuple[int, str]]:
    """Each year with each region in which the source meets the species, or with no region."""
    settings = scenario._settings
    names = [species] if species else settings.source(source).selectivity
    occupied = np.any(
        [occupied_regions(settings.species[name], settings) for name in names], axis=0
    )
    regions = np.array(settings.model.regions)[settings.reach(source) & occupied].tolist()
    for year in years:
        yield from product(
            [year], regions if by_region and not settings.model.is_pooled(year) else [""]
        )


def _surveys_by_region(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """Each region's CV is the whole survey's times the root of their number."""
    chosen = scenario._settings.simulation.survey_by_region
    for row in scenario.tables["survey"].to_dict("records"):
        if row["survey"] not in chosen or row.get("region"):
            yield row
            continue
        places = [
            place
            for _, place in _places(scenario, row["survey"], row["species"], [row["year"]], True)
        ]
        for place in places:
            yield row | {"region": place, "se_kt": row["se_kt"] * len(places) ** 0.5}


def _compositions(kind: str, scenario: Scenario) -> Iterator[dict[str, Any]]:
    settings = scenario._settings
    sources = [*settings.fleets, *settings.surveys]
    for plan in getattr(settings.simulation, kind) or [Sampling(source=s) for s in sources]:
        for species in settings.source(plan.source).selectivity if plan.by_species else [""]:
            years = _years(scenario, plan.source, species, plan.years)
            for year, place in _places(scenario, plan.source, species, years, plan.by_region):
                yield {
                    "year": year,
                    "region": place,
                    "source": plan.source,
                    "species": species,
                    "sex": settings.model.sexes[0] if plan.by_sex else "",
                    kind.removesuffix("s"): classes_for(kind, settings).labels[0],
                    "count": plan.sample_size,
                }


def _keys(kind: str, scenario: Scenario) -> Iterator[dict[str, Any]]:
    settings = scenario._settings
    labels = classes_for(kind, settings).labels
    middle = tuple(np.quantile(labels, [0.15, 0.7]))
    default = [Ageing(source=s, lengths=middle) for s in settings.surveys or settings.fleets]
    for plan in settings.simulation.age_length_keys or default:
        lengths = labels[(labels >= plan.lengths[0]) & (labels <= plan.lengths[1])]
        sexes = settings.model.sexes if plan.by_sex else [""]
        for species in settings.source(plan.source).selectivity:
            years = _years(scenario, plan.source, species, plan.years)
            for year, sex, length in product(years, sexes, lengths):
                yield {
                    "year": year,
                    "source": plan.source,
                    "species": species,
                    "sex": sex,
                    "reader": plan.reader or "",
                    "length": length,
                    "age": 0,
                    "count": plan.per_class,
                }


def _combined_cpue(scenario: Scenario) -> Iterator[dict[str, Any]]:
    spans = scenario._settings.simulation.combined_cpue
    for fleet, labels in owners("combined_cpue", scenario._settings).items():
        for year in _years(scenario, fleet, "", spans.get(fleet)):
            yield {"year": year, **labels, "cpue": 1.0}


def _ageing_error(scenario: Scenario) -> Iterator[dict[str, Any]]:
    ages = np.arange(scenario._settings.model.max_age + 1)
    for (name, reader), age in product(scenario._settings.simulation.readers.items(), ages):
        below = ndtr((ages[:-1] + 0.5 - age) / max(reader.cv * age, 1e-9))
        for read, probability in enumerate(np.diff([0, *below, 1]).round(8)):
            if probability:
                yield {
                    "reader": name,
                    "true_age": age,
                    "read_age": read,
                    "probability": probability,
                }
