"""A scenario with its tables, read and checked, and as the texts that a result carries."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from hakesim.io.geodata.reader import area_km2, parse_shapes
from hakesim.io.stores.results import coordinates, variable
from hakesim.io.tables.reader import Table
from hakesim.scenario import files
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.catches import assumed_fleets, recorded_catches
from hakesim.scenario.tables.reader import COLUMNS
from hakesim.scenario.writing import toml_text

SHAPES_FILE = "regions.geojson"


@dataclass(frozen=True, repr=False, eq=False)
class ScenarioInputs:
    """What the package works with. Users hold it as a `Scenario`."""

    name: str
    document: files.Document
    settings: Settings
    tables: Mapping[str, Table]
    shapes: str | None  # GeoJSON
    folders: files.Folders

    @property
    def title(self) -> str:
        return self.settings.title or self.name

    @cached_property
    def catches(self) -> pd.DataFrame:
        return recorded_catches(self.settings, self.tables)

    @cached_property
    def areas(self) -> dict[str, float]:
        shapes = parse_shapes(self.shapes, self.name) if self.shapes else {}
        return {name: area_km2(shapes[name]) for name in self.settings.model.regions if shapes}

    @property
    def frames(self) -> dict[str, pd.DataFrame]:
        """The tables under their users' headers."""
        return {
            kind: table.rows.rename(columns=table.headers).reset_index(drop=True)
            for kind, table in self.tables.items()
        }

    @property
    def simulated(self) -> bool:
        marked = (
            t.rows.origin.eq("simulated").any() for t in self.tables.values() if "origin" in t.rows
        )
        return self.settings.data.simulated or any(marked)


def table_files(settings: Settings) -> dict[str, str]:
    """The file that the scenario names for each kind of table."""
    named = {kind: getattr(settings.data, kind) for kind in COLUMNS}
    return {kind: file.replace("\\", "/") for kind, file in named.items() if file}


def scenario_texts(scenario: ScenarioInputs) -> dict[str, str]:
    """The files, by name, of a copy of the scenario that stands alone."""
    names = {kind: f"{kind}.csv" for kind in table_files(scenario.settings)}
    document = files.apply_changes(scenario.document, {"data": {"folder": ".", **names}}, "")
    tables = {names[kind]: table.to_csv() for kind, table in scenario.tables.items()}
    if scenario.shapes:
        document["geography"]["shapes"] = SHAPES_FILE
        tables[SHAPES_FILE] = scenario.shapes
    return {files.SCENARIO_FILE: toml_text(document), **tables}


def assumed_surveys(scenario: ScenarioInputs) -> list[str]:
    """The surveys that projections make up, since the table has no rows of theirs."""
    recorded = set(scenario.tables["survey"].rows.survey) if "survey" in scenario.tables else ()
    return [n for n, s in scenario.settings.surveys.items() if s.assumed and n not in recorded]


def data_origin(scenario: ScenarioInputs) -> str:
    if scenario.simulated:
        return "simulated"
    fleets = assumed_fleets(scenario.settings, scenario.catches)
    return "partly assumed" if fleets or assumed_surveys(scenario) else "observed"


def stored_inputs(scenario: ScenarioInputs) -> xr.Dataset:
    """The scenario and its tables as text, for a result to carry."""
    texts = scenario_texts(scenario)
    content = pd.array(list(texts.values()), dtype=object).to_numpy()
    return xr.Dataset(
        {"inputs": variable("input_file", content, "1", "text of the scenario and its tables")},
        coordinates(input_file=list(texts)),
        {
            "scenario": scenario.name,
            "title": scenario.title,
            "data_origin": data_origin(scenario),
        },
    )
