"""An assessment's scenario with years added, and with placeholders for the data that they bring."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hakesim.estimation.likelihoods.composition_tables import sample_rows
from hakesim.estimation.likelihoods.indices import TABLES, series_rows
from hakesim.mse.assessed.matching import Matching, Supply
from hakesim.scenario.files import apply_changes
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.settings import Settings, parse_settings
from hakesim.scenario.tables.biology import BIOLOGY
from hakesim.scenario.tables.catches import assumed_fleets, model_catches
from hakesim.scenario.tables.occasions import sample_keys

_RUNNING_YEARS = 5  # within which a series of samples that goes on has one
_NOT_SIMULATED = ("age_length_keys", "discards", "mean_sizes", "length_at_age", "tag_releases")
_CATCH_COLUMNS = ["year", "fleet", "species", "sex", "region", "catch"]
# A table's name, and the rows that it gains in each year that is added.
_YearlyRows = tuple[str, pd.DataFrame]


def extended(
    scenario: ScenarioInputs, supply: Supply, matching: Matching
) -> tuple[ScenarioInputs, list[str]]:
    """To the last year for which a TAC is set. Also which of its running data will get no more."""
    years = np.arange(scenario.settings.model.last_year + 1, supply.last_year + 1)
    indices, stopped_indices = _index_rows(scenario, supply, matching)
    samples, stopped_samples = _sample_rows(scenario, supply, matching)
    catches = ("catch", _catch_rows(scenario, supply, matching))

    tables = dict(scenario.tables)
    for name, rows in (catches, *indices, *samples, *_future_biology(scenario)):
        # A scenario whose catches are all in numbers has no table of masses yet.
        table = tables.get(name) or replace(tables["catch_numbers"], rows=rows[:0])
        later = [rows.assign(year=year)[list(table.rows)] for year in years]
        tables[name] = replace(table, rows=pd.concat([table.rows, *later], ignore_index=True))

    changes = _later_settings(scenario.settings, len(years))
    document = apply_changes(scenario.document, changes, scenario.name)
    settings = parse_settings(document, scenario.name)
    stopped = [*_never_simulated(scenario), *stopped_indices, *stopped_samples]
    return replace(scenario, document=document, settings=settings, tables=tables), stopped


def _never_simulated(scenario: ScenarioInputs) -> Iterator[str]:
    """The kinds of data that it has of recent years, and that no projection gives."""
    since = scenario.settings.model.last_year - _RUNNING_YEARS
    for kind in (kind for kind in _NOT_SIMULATED if kind in scenario.tables):
        rows = scenario.tables[kind].rows
        if "year" not in rows or rows.year.max() > since:
            yield kind.replace("_", " ")


def _index_rows(
    scenario: ScenarioInputs, supply: Supply, matching: Matching
) -> tuple[list[_YearlyRows], list[str]]:
    """The last row of each index that goes on, and the names of the running ones that do not."""
    added, stopped = [], []
    for series, rows in series_rows(scenario):
        if matching.record_of(series, supply):
            added.append((TABLES[series.kind], rows.tail(1)))
        elif rows.year.max() >= scenario.settings.model.last_year - 1:
            stopped.append(series.label)
    return added, stopped


def _sample_rows(
    scenario: ScenarioInputs, supply: Supply, matching: Matching
) -> tuple[list[_YearlyRows], list[str]]:
    """The same of each series of lengths or ages, with all the rows of its last sample."""
    added, stopped, last = [], [], scenario.settings.model.last_year
    for kind in (kind for kind in ("lengths", "ages") if kind in scenario.tables):
        samples = sample_rows(kind, scenario)
        recent = samples[samples.year > last - _RUNNING_YEARS]
        for row in recent.drop_duplicates("series", keep="last").itertuples():
            if matching.can_sample(kind, row, scenario.settings, supply):
                keys = samples.loc[[row.Index], sample_keys(samples)]
                added.append((kind, scenario.tables[kind].rows.merge(keys)))
            elif row.year >= last - 1:
                stopped.append(row.series)
    return added, stopped


def _catch_rows(scenario: ScenarioInputs, supply: Supply, matching: Matching) -> pd.DataFrame:
    """A fleet's catch of a species is split among sexes and places as its last one was."""
    rows, parts = model_catches(scenario.settings, scenario.catches), []
    assumed = assumed_fleets(scenario.settings, scenario.catches)
    for species, true_species in matching.species.items():
        fleets = {matching.fleets[fleet] for fleet in supply.fleets_of(true_species)}
        for fleet in sorted(fleets - {*assumed}):
            own = rows[(rows.species == species) & (rows.fleet == fleet) & (rows.catch > 0)]
            own = own[own.year == own.year.max()].drop_duplicates(["sex", "region"])
            plain = {"species": species, "fleet": fleet, "sex": "", "region": "", "catch": 1.0}
            parts.append(own if len(own) else pd.DataFrame([plain]))
    table = scenario.tables.get("catch")
    columns = _CATCH_COLUMNS if table is None else table.rows.columns
    return pd.concat(parts or [rows[:0]]).reindex(columns=columns)


def _future_biology(scenario: ScenarioInputs) -> Iterator[_YearlyRows]:
    """Each table by year goes on with its mean over the years of `future_biology`."""
    model = scenario.settings.model
    first, last = model.future_biology or (model.last_year, model.last_year)
    for kind in (k for k in BIOLOGY if k in scenario.tables and "year" in scenario.tables[k].rows):
        rows = scenario.tables[kind].rows
        own = rows[rows.year.between(first, last)]
        mean = own.groupby(["species", "source", "sex", "age"])[kind].transform("mean")
        yield kind, own.assign(**{kind: mean})[own.year == last]


def _later_settings(settings: Settings, years: int) -> dict[str, Any]:
    """What ends with the last year goes on, and the last residuals keep their distance from it."""
    last = settings.model.last_year
    changes: dict[str, Any] = {"model.last_year": last + years, "remove": []}
    for key, period in settings.periods().items():
        if period.last_year == last:
            changes[f"{key}.last_year"] = last + years
    for name, species in settings.species.items():
        key, residuals = f"species.{name}.recruitment.residuals", species.recruitment.residuals
        if residuals and residuals.last_year:
            changes[f"{key}.last_year"] = min(residuals.last_year, last) + years
        if residuals and (ramp := sorted(residuals.bias_ramp.items())):
            # The part of the ramp that falls moves on, and the part that rises stays.
            peak = int(np.argmax([share for _, share in ramp]))
            changes["remove"].append(f"{key}.bias_ramp")
            changes[f"{key}.bias_ramp"] = {
                str(year + years if place > peak else year): share
                for place, (year, share) in enumerate(ramp)
            }
    return changes
