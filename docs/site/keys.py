"""The reference of a scenario's keys, from its JSON Schema."""

import json
from collections.abc import Iterator
from typing import Any

from hakesim.scenario.json_schema import Schema, json_schema

_INTRODUCTION = """# Every key of a scenario

Each section is one kind of table, headed by the first place where it can stand. `NAME` is a name
that you choose. A key that is *needed* may be inherited instead. Wherever a *parameter* is asked
for, a plain number will do. [Scenarios](../scenarios.md) explains how a file is put together.
"""
_KINDS = {"boolean": "true or false", "integer": "whole number", "string": "text"}
_SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_CHANGES = ("View", "LevelOfFactor", "Changes")  # they take the whole file's keys again


def keys_page() -> str:
    schema = json_schema()
    definitions = schema["definitions"] | {"Settings": schema}
    sections = [
        _section(*pair, definitions) for pair in _tables("Settings", "", definitions, set())
    ]
    return "\n".join([_INTRODUCTION, *sections])


def _reference(value: Schema) -> str | None:
    """The name of the table that a value is, if it is one."""
    own = value if "anyOf" in value else next(reversed(value.get("allOf", [value])))
    return own["$ref"].rpartition("/")[2] if "$ref" in own else None


def _is_parameter(table: Schema) -> bool:
    return isinstance(table["type"], list)


def _within(value: Schema, path: str) -> Iterator[tuple[str, str]]:
    """Each table that a value may hold, with its place."""
    if name := _reference(value):
        yield name, path
    for way in value.get("anyOf", ()):
        yield from _within(way, path)
    if isinstance(value.get("items"), dict):
        yield from _within(value["items"], path)
    if isinstance(inner := value.get("additionalProperties"), dict):
        yield from _within(inner, f"{path}.{value['propertyNames']['title']}")


def _tables(
    name: str, path: str, definitions: dict[str, Schema], seen: set[str]
) -> Iterator[tuple[str, str]]:
    """Every table once, in the order of the file. The kinds of parameter count as one."""
    if _is_parameter(definitions[name]) and name != "Block":
        name, path = "Parameter", "PARAMETER"
    if name not in seen:
        seen.add(name)
        yield name, path
        keys = {} if name in _CHANGES else definitions[name]["properties"]
        for key, value in keys.items():
            for inner, place in _within(value, f"{path}.{key}".lstrip(".")):
                yield from _tables(inner, place, definitions, seen)


def _takes(value: Schema, definitions: dict[str, Schema]) -> str:
    if name := _reference(value):
        table = definitions[name]
        if _is_parameter(table) and name != "Block":
            return f"[parameter](#keys-Parameter){_range(table)}"
        return f"[{table['title']}](#keys-{name})"
    if "enum" in value:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in value["enum"])
    if "anyOf" in value:
        return " or ".join(dict.fromkeys(_takes(way, definitions) for way in value["anyOf"]))
    if isinstance(items := value.get("items"), list):
        return f"[{', '.join(_takes(each, definitions) for each in items)}]"
    if items:
        return f"list of: {_takes(items, definitions)}"
    if inner := value.get("additionalProperties"):
        return f"by {value['propertyNames']['title'].lower()}: {_takes(inner, definitions)}"
    kind: Any = value["type"][0] if isinstance(value["type"], list) else value["type"]
    return _KINDS.get(kind, kind) + _range(value)


def _range(value: Schema) -> str:
    return "".join(f" {sign} {value[key]:g}" for key, sign in _SIGNS.items() if key in value)


def _section(name: str, path: str, definitions: dict[str, Schema]) -> str:
    table, needed = definitions[name], definitions.get(f"Complete{name}", {}).get("required", ())
    inherited = definitions["Changes"]["properties"].keys() - {"remove"} if name in _CHANGES else ()
    level = "###" if path.removesuffix(".NAME").count(".") else "##"
    lines = [f"(keys-{name})=", f"{level} {table['title']}", ""]
    lines += [f"`[{path}]` · " * bool(path and name != "Parameter") + table["description"], ""]
    lines += ["| Key | Takes | Meaning |", "| --- | --- | --- |"]
    for key, value in table["properties"].items():
        if key not in inherited:
            meaning = " ".join(value["description"].split()).replace("|", r"\|")
            meaning += f" Default: `{json.dumps(value['default'])}`." if "default" in value else ""
            shown = f"`{key}`" + " *needed*" * (key in needed)
            lines.append(f"| {shown} | {_takes(value, definitions)} | {meaning} |")
    return "\n".join(lines) + "\n"
