"""An assessment's scenario with years added, and with placeholders for the data that they bring."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hakesim.errors import InputError, choices
from hakesim.estimation.likelihoods.composition_tables import sample_rows
from hakesim.estimation.likelihoods.indices import TABLES, series_rows
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.population.observation import Series
from hakesim.scenario.files import apply_changes
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.settings import Settings, parse_settings
from hakesim.scenario.tables.biology import BIOLOGY
from hakesim.scenario.tables.catches import assumed_fleets, model_catches
from hakesim.scenario.tables.occasions import sample_keys

_RUNNING_YEARS = 5  # within which a series of samples that goes on has one
_RECORDS = {"cpue": "cpue", "survey": "survey_biomass", "index": "indices"}
_NOT_SIMULATED = ("age_length_keys", "discards", "mean_sizes", "length_at_age", "tag_releases")


class Supply(NamedTuple):
    """What an operating model gives an assessment, in plain values that can be a key."""

    species: tuple[str, ...]
    fleets: tuple[str, ...]
    regions: tuple[str, ...]
    sexes: tuple[str, ...]
    grounds: frozenset[tuple[str, str]]  # each species and fleet that is fished
    series: tuple[Series, ...]
    sources: tuple[str, ...]
    species_with_lengths: tuple[str, ...]
    first_year: int  # for which a TAC is set
    last_year: int

    @classmethod
    def of(cls, known: ManagerData) -> "Supply":
        given = known.monitoring
        assert given
        species, fleets, regions = (tuple(known.labels[d]) for d in ("species", "fleet", "region"))
        seen = {*fleets, *known.labels["survey"], *known.labels.get("index_name", ())}
        return cls(
            species,
            fleets,
            regions,
            tuple(given.classes["sex"]),
            frozenset((species[s], fleets[f]) for s, f in np.argwhere(known.grounds.any((2, 3)))),
            tuple(each for each in given.series if each.source in seen),
            tuple(
                each
                for each in given.sources
                if each in seen or "country" in known.labels or not known.attrs["countries"]
            ),
            given.species_with_lengths,
            given.first_year,
            given.last_year,
        )


class Matching(NamedTuple):
    """The true name of each assessed species, and the assessed name of each true fleet."""

    species: dict[str, str]
    fleets: dict[str, str]

    @classmethod
    def of(cls, settings: Settings, supply: Supply) -> "Matching":
        """A lone species stands for a lone one, and a lone fleet for all, by any name."""
        species, fleets = list(settings.species), list(settings.fleets)
        if settings.model.last_year >= supply.first_year:
            raise InputError(
                f"its assessment has data to {settings.model.last_year}, but the operating model "
                f"starts in {supply.first_year}. End it in {supply.first_year - 1} or before."
            )
        if len(species) == len(supply.species) == 1:
            named = {species[0]: supply.species[0]}
        elif {*species} != {*supply.species}:
            raise InputError(f"its assessment must have the species {', '.join(supply.species)}.")
        else:
            named = {name: name for name in species}
        found = cls(named, {f: fleets[0] if len(fleets) == 1 else f for _, f in supply.grounds})
        for own, name in named.items():
            for fleet in (found.fleets[f] for s, f in sorted(supply.grounds) if s == name):
                if fleet not in fleets:
                    raise InputError(
                        f"its assessment has no fleet '{fleet}'. {choices(fleet, fleets)}"
                    )
                if own not in settings.selectivity(fleet):
                    raise InputError(
                        f"its assessment's '{fleet}' does not select {own}, but catches it."
                    )
        return found

    def record_of(self, series: Series, supply: Supply) -> tuple[str, ...] | None:
        """The record and labels under which managers get an index, if it goes on."""
        true = series._replace(species=self.species.get(series.species, ""))
        if series.region:
            return ("index", true.label) if true in supply.series else None
        for each in supply.series:
            if (
                each.source == series.source
                and each.species in (true.species, "" if series.kind == "index" else true.species)
                and each.kind in _RECORDS
                and series.kind in _RECORDS
            ):
                return _RECORDS[each.kind], *[each.species] * (each.kind != "index"), each.source
        return None


def extended(
    scenario: ScenarioInputs, supply: Supply, matching: Matching
) -> tuple[ScenarioInputs, list[str]]:
    """To the last year for which a TAC is set. Also which of its running data will get no more."""
    settings, tables = scenario.settings, dict(scenario.tables)
    last = settings.model.last_year
    years = np.arange(last + 1, supply.last_year + 1)
    added: list[tuple[str, pd.DataFrame]] = [("catch", _catch_rows(scenario, supply, matching))]
    stopped = [
        k.replace("_", " ")
        for k in _NOT_SIMULATED
        if k in tables
        and tables[k].rows.get("year", pd.Series([last])).max() > last - _RUNNING_YEARS
    ]
    for series, rows in series_rows(scenario):
        if matching.record_of(series, supply):
            added.append((TABLES[series.kind], rows.tail(1)))
        elif rows.year.max() >= last - 1:
            stopped.append(series.label)
    for kind in (kind for kind in ("lengths", "ages") if kind in tables):
        samples, rows = sample_rows(kind, scenario), tables[kind].rows
        for row in (
            samples[samples.year > last - _RUNNING_YEARS]
            .drop_duplicates("series", keep="last")
            .itertuples()
        ):
            if _is_sampled(kind, row, settings, supply, matching):
                added.append((kind, rows.merge(samples.loc[[row.Index], sample_keys(samples)])))
            elif row.year >= last - 1:
                stopped.append(row.series)
    added += _future_biology(scenario)
    for name, rows in added:
        table = tables.get(name) or replace(tables["catch_numbers"], rows=rows[:0])
        later = [rows.assign(year=year) for year in years]
        tables[name] = replace(
            table,
            rows=pd.concat([table.rows, *(x[list(table.rows)] for x in later)], ignore_index=True),
        )
    document = apply_changes(
        scenario.document, _later_settings(settings, len(years)), scenario.name
    )
    return replace(
        scenario, document=document, settings=parse_settings(document, scenario.name), tables=tables
    ), stopped


def _catch_rows(scenario: ScenarioInputs, supply: Supply, matching: Matching) -> pd.DataFrame:
    """A fleet's catch of a species is split among sexes and places as its last one was."""
    settings, parts = scenario.settings, []
    rows, assumed = (
        model_catches(settings, scenario.catches),
        assumed_fleets(settings, scenario.catches),
    )
    for species, name in matching.species.items():
        for fleet in sorted(
            {matching.fleets[f] for s, f in supply.grounds if s == name} - {*assumed}
        ):
            own = rows[(rows.species == species) & (rows.fleet == fleet) & (rows.catch > 0)]
            own = own[own.year == own.year.max()].drop_duplicates(["sex", "region"])
            plain = {"species": species, "fleet": fleet, "sex": "", "region": "", "catch": 1.0}
            parts.append(own if len(own) else pd.DataFrame([plain]))
    table = scenario.tables.get("catch")
    columns = (
        ["year", "fleet", "species", "sex", "region", "catch"]
        if table is None
        else table.rows.columns
    )
    return pd.concat(parts or [rows[:0]]).reindex(columns=columns)


def _is_sampled(
    kind: str, row: Any, settings: Settings, supply: Supply, matching: Matching
) -> bool:
    """Whether the operating model can go on with a series of samples."""
    species = [row.species] if row.species else list(settings.selectivity(row.source))
    regions = settings.model.region_sets.get(row.region, [row.region] * bool(row.region))
    return (
        row.source in supply.sources
        and not row.conditional
        and getattr(row, "catch_part", "") in ("", "retained")
        and {*regions} <= {*supply.regions}
        and (not row.sexed or {*settings.model.sexes} == {*supply.sexes})
        and (
            kind == "ages"
            or {matching.species[name] for name in species} <= {*supply.species_with_lengths}
        )
    )


def _future_biology(scenario: ScenarioInputs) -> Iterator[tuple[str, pd.DataFrame]]:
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
        changes |= {f"{key}.last_year": last + years} if period.last_year == last else {}
    for name, species in settings.species.items():
        key, residuals = f"species.{name}.recruitment.residuals", species.recruitment.residuals
        if residuals and residuals.last_year:
            changes[f"{key}.last_year"] = min(residuals.last_year, last) + years
        if residuals and (ramp := sorted(residuals.bias_ramp.items())):
            peak = int(np.argmax([share for _, share in ramp]))
            changes["remove"].append(f"{key}.bias_ramp")
            changes[f"{key}.bias_ramp"] = {
                str(y + years * (n > peak)): x for n, (y, x) in enumerate(ramp)
            }
    return changes
