"""Scenario files: finding them, and merging each with the one that it extends."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hakesim import limits
from hakesim.errors import InputError, choices
from hakesim.io.folders import shipped_folder
from hakesim.io.text import read_text
from hakesim.scenario.schema.settings import DataFiles

Document = dict[str, Any]
Folders = dict[str, Path]
SCENARIO_FILE = "scenario.toml"
MAP_FILES = ("bathymetry", "land", "shapes")
# In TOML, "data\new.csv" holds a newline. In the name of a file, that is never what is meant.
_FILE_KEYS = "|".join(["extends", *DataFiles.model_fields])
_WINDOWS_PATH = rf'(\b(?:{_FILE_KEYS}|{"|".join(MAP_FILES)})\s*=\s*")([^"\n]*\\[^"\n]*)"'
# Comments and other strings are matched whole, so that nothing in them is taken for a path.
_OTHER_TEXT = (
    r"#.*",
    r'"""(?:\\[\s\S]|[^\\])*?"{3,5}',
    r"'''[\s\S]*?'{3,5}",
    r'"(?:\\.|[^"\\\n])*"',
    r"'[^'\n]*'",
    r"\bmatch(?:\s*=\s*\{[^}\n]*\}|\.\w+)",
)
_PATH_OR_TEXT = re.compile("|".join([_WINDOWS_PATH, *_OTHER_TEXT]))
_TYPING_SLIPS = {
    "[“”‘’]": "Use straight quotes.",
    "[\u00a0\u202f]": "It has a no-break space: type an ordinary one.",
    r"\\": "Put text that has a backslash in single quotes.",
}


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("scenarios").glob("*.toml"))}


def find_scenario(name: str | PathLike[str], beside: Path = Path()) -> Path:
    """The file for a shipped name, a path, or a folder that holds `scenario.toml`."""
    shipped = shipped_scenarios()
    if isinstance(name, str) and name in shipped:
        if (beside / name / SCENARIO_FILE).is_file():
            raise InputError(
                f"'{name}' is both a shipped scenario and a folder here. "
                f"Write ./{name} for the folder, or rename it."
            )
        return shipped[name]
    path = beside / Path(str(name).replace("\\", "/")).expanduser()
    if path.parts[:1] == ("examples",) and not path.exists():  # the small ones are installed too
        installed = shipped_folder("examples").parent / path
        path = installed if installed.exists() else path
    starters = [each for each in (path, *path.glob("*")) if each.name.lower() == "starter.ss"]
    if starters and not (path / SCENARIO_FILE).is_file():
        raise InputError(f"{path}: is a Stock Synthesis model. Read it with `read_ss3` first.")
    path = path / SCENARIO_FILE if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"{path}: is neither a file nor a shipped scenario. {choices(name, shipped)}"
        )
    return path


def parse_document(text: str, source: str) -> Document:
    try:
        return tomllib.loads(with_plain_paths(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else ""
        remedies = [remedy for slip, remedy in _TYPING_SLIPS.items() if re.search(slip, line)]
        remedy = " ".join(["Correct that line.", *remedies])
        raise InputError(f"{source}: is not valid TOML: {error}. {remedy}") from None


def with_plain_paths(text: str) -> str:
    return _PATH_OR_TEXT.sub(_with_slashes, text)


def _with_slashes(match: re.Match[str]) -> str:
    if not match[1]:
        return match[0]
    path = match[2].replace("\\\\", "\\") if "\\\\" in match[2][1:] else match[2]
    return match[1] + path.replace("\\", "/") + '"'


def lineage(path: Path) -> dict[Path, Document]:
    """The file and each one that it extends, nearest first."""
    chain: dict[Path, Document] = {}
    while (path := path.resolve()) not in chain:
        chain[path] = parse_document(read_text(path, limits.SCENARIO_BYTES), str(path))
        parent = chain[path].get("extends")
        if parent is None:
            return chain
        try:
            path = find_scenario(str(parent), path.parent)
        except InputError as error:
            raise InputError(f"{path}: extends: {error}") from None
    circle = " → ".join(file.name for file in [*chain, path])
    raise InputError(f"{path}: 'extends' goes in a circle ({circle}). Remove one link.")


def read_document(path: Path) -> tuple[Document, Folders]:
    """A scenario merged over those that it extends, and the folder of each file that it names."""
    merged: Document = {}
    folders: Folders = {}
    for file, document in reversed(lineage(path).items()):
        merged.pop("views", None)  # they belong to the file that states them
        own = {key: value for key, value in document.items() if key != "extends"}
        merged = apply_changes(merged, own, str(file))
        folders |= stated_folders(own, file.parent, folders)
    return merged, folders


def stated_folders(changes: Mapping[str, Any], beside: Path, inherited: Iterable[str]) -> Folders:
    """The folder of each file that `changes` names, or of all the tables if it gives a `folder`.

    A name is relative to the scenario file that states it, not to one that it extends.
    """
    stated = apply_changes({}, {k: v for k, v in changes.items() if k != "remove"}, "")
    data, sea = (
        t if isinstance(t := stated.get(key), dict) else {} for key in ("data", "geography")
    )
    folder = (beside / str(data.get("folder", ".")).replace("\\", "/")).resolve()
    tables = [
        key for key in (*data, *(inherited if "folder" in data else ())) if key not in MAP_FILES
    ]
    return dict.fromkeys(tables, folder) | {
        key: beside.resolve() for key in MAP_FILES if key in sea
    }


def apply_changes(base: Document, changes: Mapping[str, Any], source: str) -> Document:
    """`base` without the keys listed under `remove`, and with the other changes merged in."""
    result = deepcopy(base)
    removed = changes.get("remove", [])
    if not isinstance(removed, list):
        raise InputError(f'{source}: remove: must be a list of keys, such as ["surveys.winter"].')
    for key in removed:
        *parents, last = str(key).split(".")
        table: Any = result
        for parent in parents:
            table = table.get(parent, {}) if isinstance(table, dict) else {}
        if not isinstance(table, dict) or last not in table:
            known = table if isinstance(table, dict) else []
            raise InputError(f"{source}: remove: '{key}' is not inherited. {choices(last, known)}")
        del table[last]
    for key, value in changes.items():
        if key != "remove":
            for part in reversed(key.split(".")):
                value = {part: value}
            result = _merge(result, value)
    return result


def _merge(base: Any, change: Any) -> Any:
    if isinstance(change, list | tuple | np.ndarray):
        return [_merge(None, item) for item in change]
    if isinstance(change, PathLike):
        return str(change)
    if not isinstance(change, Mapping):
        return change.item() if isinstance(change, np.generic) else change
    if isinstance(base, int | float):
        base = {"value": base}  # a fixed parameter that gains `estimate`, `bounds` or `prior`
    merged = dict(base) if isinstance(base, dict) else {}
    for key, value in change.items():
        if value is None:
            raise InputError(f"changes: '{key}' is None. List it under 'remove' to drop it.")
        # A prior with a new centre is a new prior: it may be of the other kind.
        is_new = key == "prior" and isinstance(value, Mapping) and set(value) != {"sd"}
        merged[str(key)] = _merge(None if is_new else merged.get(str(key)), value)
    return merged
