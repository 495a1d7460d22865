"""A scenario's keys as TOML that reads well: a parameter, or a few short keys, on one line."""

from collections.abc import Mapping
from typing import Any

import tomlkit

_LINE = 100


def _inline(table: Mapping[str, Any]) -> Any:
    found = tomlkit.inline_table()
    found.update({k: _inline(x) if isinstance(x, Mapping) else x for k, x in table.items()})
    return found


def _is_one_line(table: Mapping[str, Any]) -> bool:
    if {"value", "formula"} & table.keys():
        return not {"blocks", "deviations"} & table.keys()
    is_flat = not any(isinstance(each, Mapping | list) for each in table.values())
    return is_flat and all(key.isdigit() for key in table) and len(str(table)) < _LINE


def _filled(target: Any, table: Mapping[str, Any]) -> Any:
    tables = {k: x for k, x in table.items() if isinstance(x, Mapping) and not _is_one_line(x)}
    for key, value in table.items():
        if key not in tables:
            item = _inline(value) if isinstance(value, Mapping) else tomlkit.item(value)
            if isinstance(value, list) and len(str(value)) > _LINE and isinstance(value[0], str):
                item.multiline(True)
            target[key] = item
    for key, own in tables.items():
        is_bare = bool(own) and all(
            isinstance(x, Mapping) and not _is_one_line(x) for x in own.values()
        )
        target[key] = _filled(tomlkit.table(is_super_table=is_bare), own)
    return target


def toml_text(document: Mapping[str, Any]) -> str:
    return tomlkit.dumps(_filled(tomlkit.document(), document))
