"""Tables with a row in every place that a scenario's `[simulation]` design samples.

Their values are placeholders, which `simulate` replaces.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hakesim.scenario.classes import classes_for
from hakesim.scenario.design import Ageing, Sampling
from hakesim.scenario.scenario import Scenario, table_files
from hakesim.scenario.series_tables import owners


def planned_tables(scenario: Scenario) -> dict[str, pd.DataFrame]:
    """The designed tables, and default ones for those that have neither a design nor data."""
    settings, design = scenario._settings, scenario._settings.simulation
    named = table_files(settings)
    wanted = [k for k in named if getattr(design, k, None) or k not in scenario._tables]
    planners = {"lengths": _compositions, "ages": _compositions, "age_length_keys": _keys}
    rows = {kind: list(planners[kind](kind, scenario)) for kind in wanted if kind in planners}
    if "combined_cpue" in wanted:
        rows["combined_cpue"] = list(_combined_cpue(scenario))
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


def _compositions(kind: str, scenario: Scenario) -> Iterator[dict[str, Any]]:
    settings = scenario._settings
    sources = [*settings.fleets, *settings.surveys]
    for plan in getattr(settings.simulation, kind) or [Sampling(source=s) for s in sources]:
        for species in settings.source(plan.source).selectivity if plan.by_species else [""]:
            for year in _years(scenario, plan.source, species, plan.years):
                yield {
                    "year": year,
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
