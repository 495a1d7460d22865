"""A scenario with its tables, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import tomlkit
import xarray as xr

from hakesim.errors import InputError, choices, refuse
from hakesim.io.results import coordinates, is_result, open_result, variable
from hakesim.io.tables import Table
from hakesim.io.text import read_text
from hakesim.scenario import files
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.references import reference_problems
from hakesim.scenario.settings import Settings, parse_settings
from hakesim.scenario.tables import LAYOUTS, read_scenario_table

Source: TypeAlias = Path | pd.DataFrame | Table | str
Data = str | PathLike[str] | Mapping[str, pd.DataFrame | str | PathLike[str]]


@dataclass(frozen=True, repr=False, eq=False)
class Scenario:
    """A validated model description with its data. Make one with `load_scenario`."""

    name: str
    _document: files.Document
    _settings: Settings
    _tables: Mapping[str, Table]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A copy of each table as it was understood, which `load_scenario` takes as `data`."""
        return {
            kind: table.rows.rename(columns=table.headers).reset_index(drop=True)
            for kind, table in self._tables.items()
        }

    def __repr__(self) -> str:
        settings, model = self._settings, self._settings.model
        label = "simulated data" if settings.data.simulated else "tables"
        sizes = ", ".join(f"{kind} ({len(t.rows)} rows)" for kind, t in self._tables.items())
        return "\n".join(
            [
                f"<hakesim.Scenario {self.name}> {settings.title}",
                f"  years:   {model.first_year}-{model.last_year}, ages 0-{model.max_age}",
                f"  species: {', '.join(settings.species)}",
                f"  regions: {', '.join(model.regions)}",
                f"  fleets:  {', '.join(settings.fleets)}",
                f"  surveys: {', '.join(settings.surveys) or 'none'}",
                f"  {label}:  {sizes}",
            ]
        )


def load_scenario(
    source: str | PathLike[str] | Scenario | xr.Dataset,
    *,
    data: Data | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read and check a scenario and its tables.

    Parameters
    ----------
    source
        A shipped name, a TOML file, a folder with ``scenario.toml``, another scenario, or a
        result (open or stored), which holds the scenario that made it.
    data
        A folder whose files replace the tables of the same names, or a mapping from a table's
        key in ``[data]`` to a DataFrame or file.
    changes
        Keys to override, as in a file that extends `source`. Dots reach into tables:
        ``{"species.capensis.mortality.old": 0.3}``.
    """
    if isinstance(source, str | PathLike) and _looks_stored(Path(source)):
        source = open_result(source)
    folder: Path | None = None
    held: dict[str, Source] = {}
    if isinstance(source, Scenario):
        name, origin, document = source.name, source.name, source._document
        held = dict(source._tables)
    elif isinstance(source, xr.Dataset):
        name, document, held = _stored_inputs(source)
        origin = f"the scenario stored in '{name}'"
    else:
        path = files.find_scenario(source)
        name = path.resolve().parent.name if path.name == files.SCENARIO_FILE else path.stem
        origin = str(path)
        document, folder = files.read_document(path)
    if changes:
        origin = f"{origin} with changes"
        document = files.apply_changes(document, changes, origin)

    settings = parse_settings(document, origin)
    refuse(origin, list(reference_problems(settings)))
    if folder is not None:
        held = {kind: folder / file for kind, file in table_files(settings).items()}
    sources = held | _replacements(data, settings)
    tables = {kind: _read(kind, sources.get(kind), settings) for kind in table_files(settings)}
    try:
        ParameterGraph(settings, tables)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return Scenario(name, document, settings, tables)


def table_files(settings: Settings) -> dict[str, str]:
    """The file that the scenario names for each kind of table."""
    named = {kind: getattr(settings.data, kind) for kind in LAYOUTS}
    return {kind: file.replace("\\", "/") for kind, file in named.items() if file}


def scenario_texts(scenario: Scenario) -> dict[str, str]:
    """The files, by name, of a copy of the scenario that stands alone."""
    names = {kind: f"{kind}.csv" for kind in table_files(scenario._settings)}
    document = files.apply_changes(scenario._document, {"data": {"folder": ".", **names}}, "")
    tables = {names[kind]: table.to_csv() for kind, table in scenario._tables.items()}
    return {files.SCENARIO_FILE: tomlkit.dumps(document), **tables}


def stored_inputs(scenario: Scenario) -> xr.Dataset:
    """The scenario and its tables as text, for a result to carry."""
    texts = scenario_texts(scenario)
    content = pd.array(list(texts.values()), dtype=object).to_numpy()
    return xr.Dataset(
        {"inputs": variable("input_file", content, "1", "text of the scenario and its tables")},
        coordinates(input_file=list(texts)),
        {
            "scenario": scenario.name,
            "title": scenario._settings.title,
            "data_origin": "simulated" if scenario._settings.data.simulated else "observed",
        },
    )


def _looks_stored(path: Path) -> bool:
    return path.exists() and path.suffix != ".toml" and is_result(path)


def _stored_inputs(result: xr.Dataset) -> tuple[str, files.Document, dict[str, Source]]:
    if "inputs" not in result:
        raise InputError("This Dataset holds no scenario. Pass a whole hakesim result.")
    inputs = result.inputs.squeeze("om") if "om" in result.inputs.dims else result.inputs
    texts = dict(zip(map(str, inputs.input_file.values), map(str, inputs.values), strict=True))
    name = str(result.attrs["scenario"])
    document = files.parse_document(texts.pop(files.SCENARIO_FILE), name)
    return name, document, {Path(file).stem: text for file, text in texts.items()}


def _replacements(data: Data | None, settings: Settings) -> dict[str, Source]:
    named = table_files(settings)
    if data is None:
        return {}
    if isinstance(data, Mapping):
        refuse("data", [f"no table '{k}'. {choices(k, named)}" for k in data if k not in named])
        return {k: v if isinstance(v, pd.DataFrame) else Path(v) for k, v in data.items()}
    paths = {kind: Path(data) / Path(file).name for kind, file in named.items()}
    found: dict[str, Source] = {kind: path for kind, path in paths.items() if path.is_file()}
    if not found:
        names = ", ".join(path.name for path in paths.values())
        raise InputError(f"{data}: holds none of the scenario's tables ({names}). Check the path.")
    return found


def _read(kind: str, source: Source | None, settings: Settings) -> Table:
    match source:
        case Path():
            text, origin = read_text(source), str(source)
        case pd.DataFrame():
            text, origin = source.to_csv(index=any(source.index.names)), f"the {kind} DataFrame"
        case Table():
            text, origin = source.to_csv(), source.source
        case str():
            text, origin = source, f"the stored {kind} table"
        case _:
            raise InputError(f"data.{kind}: this table was not loaded before. Pass it in `data`.")
    return read_scenario_table(kind, text, origin, settings)
