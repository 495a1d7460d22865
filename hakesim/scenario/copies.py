"""An editable copy of a scenario: its files, comments and all, with its tables beside them."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit

from hakesim.errors import InputError
from hakesim.io.stores.destination import write_new_folder
from hakesim.io.tables.workbooks import WORKBOOK_ENDINGS
from hakesim.io.text import read_text
from hakesim.scenario import files
from hakesim.scenario.inputs import ScenarioInputs, scenario_texts, table_files
from hakesim.scenario.json_schema import schema_text
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.scenario import Scenario

SCHEMA_FILE, _PROVENANCE = "scenario.schema.json", "README.md"
_SCHEMA_LINE = re.compile(r"\A#:schema .*\n")  # a comment, which TOML editors follow


def copy_scenario(source: str | PathLike[str] | Scenario, folder: Path) -> list[str]:
    """Copy a scenario, or the one in a stored result, into a new folder. Returns the names.

    The JSON Schema of scenario files goes with it, so that editors need no network to check it.
    """
    scenario = load_inputs(source)
    path = _own_file(source)
    if path and _has_only_text_tables(scenario):
        documents, others = _as_written(path, scenario)
    else:
        others = scenario_texts(scenario)
        documents = {files.SCENARIO_FILE: others.pop(files.SCENARIO_FILE)}
    marked = {
        name: f"#:schema ./{SCHEMA_FILE}\n{_SCHEMA_LINE.sub('', text)}"
        for name, text in documents.items()
    }
    return write_new_folder(folder, marked | others | {SCHEMA_FILE: schema_text()})


def _own_file(source: str | PathLike[str] | Scenario) -> Path | None:
    """None for a scenario that is in memory, or in a result."""
    try:
        path = None if isinstance(source, Scenario) else files.find_scenario(source)
    except InputError:
        return None
    return path if path and path.suffix == ".toml" else None


def _has_only_text_tables(scenario: ScenarioInputs) -> bool:
    """Whether it names no workbook and no map, which are not copied as they stand."""
    has_maps = any(getattr(scenario.settings.geography, key, None) for key in files.MAP_FILES)
    names = table_files(scenario.settings).values()
    return not has_maps and not any(e in name.lower() for name in names for e in WORKBOOK_ENDINGS)


def _as_written(path: Path, scenario: ScenarioInputs) -> tuple[dict[str, str], dict[str, str]]:
    """The texts of the file and those that it extends, and of its tables, by their new names."""
    chain = list(files.lineage(path))
    names = [files.SCENARIO_FILE] + [f"base-{n}-{file.name}" for n, file in enumerate(chain[1:], 1)]
    tables = table_files(scenario.settings)
    copies = {kind: Path(file).name for kind, file in tables.items()}
    taken = [name.casefold() for name in (*copies.values(), *names, _PROVENANCE, SCHEMA_FILE)]
    if len(set(taken)) < len(taken):  # as files from different folders may be
        copies = {kind: f"{kind}.csv" for kind in tables}
    documents = {}
    for place, file in enumerate(chain):
        document: Any = tomlkit.parse(files.with_plain_paths(read_text(file)))
        if "extends" in document:
            document["extends"] = names[place + 1]
        for key, name in (copies | {"folder": "."}).items():
            if key in document.get("data", {}):
                document["data"][key] = name
        documents[names[place]] = tomlkit.dumps(document)
    folders = scenario.folders
    others = {copies[kind]: read_text(folders[kind] / tables[kind]) for kind in scenario.tables}
    provenance = folders["catch" if "catch" in tables else "catch_numbers"] / _PROVENANCE
    if provenance.is_file():
        others[_PROVENANCE] = read_text(provenance)
    return documents, others
