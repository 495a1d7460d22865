"""What was read: the rows, years and total of every series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hakesim.scenario.inputs import ScenarioInputs, assumed_surveys
from hakesim.scenario.tables.ageing import readers_of
from hakesim.scenario.tables.biology import BIOLOGY, listed_values, mass_doubts, stated_biology
from hakesim.scenario.tables.catches import assumed_fleets
from hakesim.scenario.tables.measurements import MEASUREMENTS
from hakesim.scenario.tables.samples import amount
from hakesim.scenario.tables.series import MEASURES, owner_column
from hakesim.scenario.tables.tags import TAG_TABLES, completed

_TOPICS = ("growth", "selectivity", "mortality", "movement", "residuals", "combined_cpue", "tags")


def series_overview(scenario: ScenarioInputs) -> pd.DataFrame:
    records = []
    for kind, table in scenario.tables.items():
        if "year" not in table.rows or kind in (*BIOLOGY, "original_series"):
            continue
        owner = "source" if kind not in MEASURES and "source" in table.rows else owner_column(kind)
        labelled = table.rows.assign(species=table.rows.get("species", ""))
        if kind in TAG_TABLES:
            owner, labelled = "region", completed(labelled, scenario.settings)
        if kind == "indices":
            names = {
                n: ", ".join(scenario.settings.selectivity(n)) for n in scenario.settings.indices
            }
            labelled["species"] = labelled.series.map(names)
        for (source, species), rows in labelled.groupby([owner, "species"]):
            total = np.nan
            if kind not in MEASUREMENTS:
                total = (rows[MEASURES[kind]] if kind in MEASURES else amount(rows)).sum()
            years = f"{rows.year.min()}-{rows.year.max()}"
            records.append((kind, source, species or "pooled", len(rows), years, total))
    return pd.DataFrame(records, columns=["table", "series", "species", "rows", "years", "total"])


def assumption_notes(scenario: ScenarioInputs) -> list[str]:
    """The data that the scenario makes up, for want of rows in its tables."""
    fleets = assumed_fleets(scenario.settings, scenario.catches)
    return [f"The catches of {name} are assumed, not recorded." for name in fleets] + [
        f"The survey {name} is assumed: its past and future values are simulated."
        for name in assumed_surveys(scenario)
    ]


def _missing_regions(scenario: ScenarioInputs) -> Iterator[str]:
    for kind in ("cpue", "survey"):
        if kind in scenario.tables and "region" in (rows := scenario.tables[kind].rows):
            series = rows[rows.region != ""].groupby([owner_column(kind), "species"])
            for (source, species), own in series:
                counts = own.groupby("year").region.nunique()
                if len(years := counts.index[counts < own.region.nunique()]):
                    yield (
                        f"The {kind} of {species} by {source} lacks a region in "
                        f"{', '.join(map(str, years))}, so procedures see no total for it then."
                    )


def _unused_or_doubtful(scenario: ScenarioInputs) -> Iterator[str]:
    settings, tables = scenario.settings, scenario.tables
    readers = set(tables["age_length_keys"].rows.reader) if "age_length_keys" in tables else set()
    readers |= set(tables["length_at_age"].rows.reader) if "length_at_age" in tables else set()
    readers |= set(readers_of(tables["ages"].rows, settings)) if "ages" in tables else set()
    if "ageing_error" in tables and not readers & set(tables["ageing_error"].rows.reader):
        yield "The ageing_error table is not used, since no ages or keys name its readers."
    for name in sorted(settings.readers.keys() - readers):
        yield f"readers.{name} is not used, since no ages or keys name it."
    for name, index in settings.indices.items():
        rows = tables["indices"].rows
        if not index.uses_table_errors and "se" in rows and rows.se[rows.series == name].any():
            yield f"The table's errors for {name} are not used, since it has an sd of its own."
        is_flat = all(curve.form == "flat" for _, curve in settings.selectivity(name).values())
        if "age" in index.match and not index.ages and is_flat:
            yield (
                f"indices.{name} takes the rows of age {index.match['age']}, but measures all "
                "ages alike. Give it 'ages' too."
            )
        masses = [tables[kind].rows for kind in ("mass", "mid_year_mass") if kind in tables]
        if index.measures != "biomass" and any((own.source == name).any() for own in masses):
            yield f"The masses of {name} are not used, since it measures {index.measures}."
    yield from _idle_settings(scenario)
    for name, species in settings.species.items():
        if len(values := listed_values("mass", species)):
            yield from (f"species.{name}.mass_kg: {doubt}" for doubt in mass_doubts(values))


def _idle_settings(scenario: ScenarioInputs) -> Iterator[str]:
    settings = scenario.settings
    species, penalties = settings.species.values(), settings.penalties
    forms = {c.form for source in settings.sources.values() for c in source.selectivity.values()}
    if penalties.survey_q_sd and settings.indices and not settings.surveys:
        yield "penalties.survey_q_sd has no effect on [indices]. Give their 'q' a prior instead."
    if penalties.smoothing_weight and "free" in forms and "piecewise_linear" not in forms:
        yield "penalties.smoothing_weight has no effect on a free selectivity."
    if "spawning_mass" in settings.model.model_fields_set and not any(s.growth for s in species):
        yield "model.spawning_mass has no effect without growth."
    for name, each in settings.species.items():
        if each.initial and each.initial.prior_sd and not each.initial.estimate:
            yield f"species.{name}.initial.numbers are fixed, so their prior is not used."
    if settings.model.first_age == 0:
        maturity, fecundity = (
            stated_biology(kind, settings, scenario.tables)[..., 0]
            for kind in ("maturity", "fecundity")
        )
        spawns = (np.where(np.isnan(maturity), fecundity, maturity) > 0).any((0, 2))
        for name in np.array([*settings.species])[spawns]:
            yield f"The {name} of age 0 are stated to spawn, but spawning biomass starts at age 1."


def data_notes(scenario: ScenarioInputs) -> list[str]:
    """What is missing or left out, and what stays fixed as a result."""
    settings, tables = scenario.settings, scenario.tables
    notes = [note for table in tables.values() for note in table.notes]
    notes += [f"{kind}: {doubt}" for kind, table in tables.items() for doubt in table.doubts]
    notes += [
        *assumption_notes(scenario),
        *_missing_regions(scenario),
        *_unused_or_doubtful(scenario),
    ]
    for name, spec in settings.all_parameters().items():
        if spec.prior and not spec.estimate:
            notes.append(f"{name} is fixed, so its prior is not used.")
    needs = [(name, spec.estimate) for name, spec in settings.all_parameters().items()]
    needs += [
        (f"{name}.residuals", species.recruitment.residuals.estimate)
        for name, species in settings.species.items()
        if species.recruitment.residuals
    ]
    waiting: dict[str, list[str]] = {}
    for name, table in needs:
        if isinstance(table, str) and table not in tables:
            topics = [topic for topic in _TOPICS if topic in name.split(".")]
            waiting.setdefault(table, []).append(
                topics[0] if topics else name.removeprefix("parameters.")
            )
    for kind, topics in waiting.items():
        about = ", ".join(dict.fromkeys(topics))
        notes.append(f"With no {kind} table, {len(topics)} parameters stay fixed ({about}).")
    if waiting:
        notes[-1] += " The intervals leave out the uncertainty of all that is fixed."
    return notes
