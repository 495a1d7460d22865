"""An editable copy of a scenario: its files, comments and all, with its tables beside them."""

from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit

from hakesim.errors import InputError
from hakesim.io.stores.destination import write_new_folder
from hakesim.io.tables.workbooks import WORKBOOK_ENDINGS
from hakesim.io.text import read_text
from hakesim.scenario import files
from hakesim.scenario.inputs import scenario_texts, table_files
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.scenario import Scenario


def copy_scenario(source: str | PathLike[str] | Scenario, folder: Path) -> list[str]:
    """Copy a scenario, or the one in a stored result, into a new folder. Returns the names."""
    scenario = load_inputs(source)
    try:
        path = None if isinstance(source, Scenario) else files.find_scenario(source)
    except InputError:
        path = None
    sea = scenario.settings.geography
    if (
        path is None
        or path.suffix != ".toml"
        or (sea and (sea.bathymetry or sea.land or sea.shapes))
        or any(
            ending in file.lower()
            for file in table_files(scenario.settings).values()
            for ending in WORKBOOK_ENDINGS
        )
    ):
        return write_new_folder(folder, scenario_texts(scenario))

    chain = list(files.lineage(path))
    names = [files.SCENARIO_FILE] + [f"base-{n}-{file.name}" for n, file in enumerate(chain[1:], 1)]
    folders = files.read_document(path)[1]
    tables, texts = table_files(scenario.settings), {}
    copies = {kind: Path(file).name for kind, file in tables.items()}
    taken = [name.casefold() for name in (*copies.values(), *names, "README.md")]
    if len(set(taken)) < len(taken):  # as files from different folders may be
        copies = {kind: f"{kind}.csv" for kind in tables}
    for place, file in enumerate(chain):
        document: Any = tomlkit.parse(files.with_plain_paths(read_text(file)))
        if "extends" in document:
            document["extends"] = names[place + 1]
        for key, name in (copies | {"folder": "."}).items():
            if key in document.get("data", {}):
                document["data"][key] = name
        texts[names[place]] = tomlkit.dumps(document)
    for kind, name in tables.items():
        if kind in scenario.tables:
            texts[copies[kind]] = read_text(folders[kind] / name)
    if (
        provenance := folders["catch" if "catch" in tables else "catch_numbers"] / "README.md"
    ).is_file():
        texts["README.md"] = read_text(provenance)
    return write_new_folder(folder, texts)
