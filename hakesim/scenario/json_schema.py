"""A JSON Schema (draft 7) of scenario files for editors, derived from the models in `schema/`.

Each table has a definition, named as its class, that gives its keys and requires none of them: a
file that extends another may leave out any. What a file that stands alone must have is in a second
definition, `CompleteNAME`. Rules that tie one key to another are left to the loader.

`python -m hakesim.scenario.json_schema` prints it.
"""

import ast
import inspect
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

from pydantic import StrictBool
from pydantic.fields import FieldInfo

from hakesim.scenario.schema.parameter import MAY_BE_IMPLIED, ONE_OR_MORE, Name, Parameter, Section
from hakesim.scenario.schema.rules import Assessed
from hakesim.scenario.schema.settings import FactorLevel, Label, Settings

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_CONSTRAINTS = {
    "gt": "exclusiveMinimum",
    "ge": "minimum",
    "lt": "exclusiveMaximum",
    "le": "maximum",
    "multiple_of": "multipleOf",
    "pattern": "pattern",
}
# A table's least size is not here, since a change may give a part of it.
_SIZES = {
    "string": {"min_length": "minLength", "max_length": "maxLength"},
    "array": {"min_length": "minItems", "max_length": "maxItems"},
}
_ACRONYMS = {"cpue": "CPUE", "tac": "TAC", "fmsy": "F_MSY"}


class Changes(Settings):
    """Changes to a scenario. Tables merge key by key, and other values replace the inherited."""

    remove: list[str] = []  # noqa: RUF012
    """Inherited keys to drop before the other changes, such as "surveys.winter"."""


class ScenarioFile(Changes):
    """A hakesim scenario: a model, the tables of its data, and the procedures to test on it."""

    extends: str | None = None
    """A shipped scenario's name, or a path from this file. Its keys hold unless changed here."""


class View(Changes):
    """A variant of the scenario: changes to it, as in a file that extends it."""

    leads: StrictBool = False
    """Whether it is shown before the scenario itself."""


class LevelOfFactor(FactorLevel, Changes):
    """One level of a factor: changes to the scenario, as in a file that extends it."""


# The keys that hold changes, which the loader checks only once it has applied them.
_AS_WRITTEN: dict[tuple[type, str], Any] = {
    (Settings, "views"): dict[Label, View],
    (Settings, "factors"): dict[Name, dict[Label, LevelOfFactor]],
    (Assessed, "changes"): Changes,
}


def json_schema() -> Schema:
    """The schema of a scenario file as people write it."""
    definitions = _Definitions()
    file = definitions.table(ScenarioFile)
    complete = definitions.needs(Settings)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **file,
        "if": {"required": ["extends"]},
        "else": complete,
        "definitions": definitions.tables | {k: v for k, v in definitions.complete.items() if v},
    }


def schema_text() -> str:
    return json.dumps(json_schema(), indent=1) + "\n"


class _Definitions:
    """Turns annotations into schemas, and collects the tables that those refer to."""

    def __init__(self) -> None:
        self.tables: dict[str, Schema] = {}
        self.complete: dict[str, Schema] = {}

    def table(self, section: type[Section]) -> Schema:
        """A table's keys, with their descriptions and defaults."""
        found: Schema = {
            "title": _title(section),
            "description": _docstrings(section)[""],
            "type": "object",
            "properties": {},
            "additionalProperties": False,
        }
        for key, field, annotation in _keys(section):
            own, described = self.value(annotation), {"description": _description(section, key)}
            # Draft 7 ignores what stands beside a $ref, and Taplo's hover what is beside an allOf.
            own = {"allOf": [described, own]} if "$ref" in own else own
            found["properties"][key] = described | _default(field) | own
        if issubclass(section, Changes):  # a quoted key with dots also reaches into a table
            found["patternProperties"] = {rf"^({'|'.join(Settings.model_fields)})\.": {}}
        if issubclass(section, Parameter):
            found |= {"type": ["number", "string", "object"], **_domain(section)}
            found["properties"]["value"] |= _domain(section)
        return found

    def value(self, annotation: Any) -> Schema:
        """The values that a key may have."""
        kind, marks = _unwrapped(annotation)
        origin, parts = get_origin(kind), get_args(kind)
        if _is_section(kind):
            if kind.__name__ not in self.tables:
                self.tables[kind.__name__] = {}  # it may refer to itself
                self.tables[kind.__name__] = self.table(kind)
            return _reference(kind.__name__)
        if origin in (Union, UnionType):
            return _any_of([self.value(way) for way in _ways(kind)]) | _by_rule(_ways(kind))
        if origin is Literal:
            return {"enum": list(parts)}
        found: Schema
        if origin is dict:
            found = {"type": "object", "propertyNames": self._names(parts[0])}
            found["additionalProperties"] = self.value(parts[1])
        elif origin is list:
            found = {"type": "array", "items": self.value(parts[0])}
        elif origin is tuple:
            found = {"type": "array", "items": [self.value(part) for part in parts]}
            found |= {"minItems": len(parts), "maxItems": len(parts)}
        elif kind is float and _constraint(marks, "allow_inf_nan") is None:
            return {"type": ["number", "null"]}  # JSON has no inf, so editors read it as null
        else:
            found = {"type": _TYPES[kind]}
        for name, keyword in (_CONSTRAINTS | _SIZES.get(found["type"], {})).items():
            if (limit := _constraint(marks, name)) is not None:
                found[keyword] = limit
        return _any_of([found["items"], found]) if ONE_OR_MORE in marks else found

    def _names(self, annotation: Any) -> Schema:
        """The keys that the user chooses: names, or else years, ages or lengths."""
        if annotation is int:
            return {"title": "NUMBER", "pattern": "^[+-]?[0-9]+$"}
        return {"title": "NAME", "pattern": self.value(annotation)["pattern"]}

    def needs(self, annotation: Any) -> Schema:
        """What a value must hold once nothing more is inherited. Empty if that is nothing."""
        kind, marks = _unwrapped(annotation)
        origin, parts = get_origin(kind), get_args(kind)
        if _is_section(kind):
            return {} if issubclass(kind, Changes) else self._needs_of_table(kind)
        if origin in (Union, UnionType):
            ways = [(way, needed) for way in _ways(kind) if (needed := self.needs(way))]
            return _filled(allOf=[{"if": self.value(way), "then": needed} for way, needed in ways])
        if origin is dict:
            least = _constraint(marks, "min_length")
            return _filled(minProperties=least, additionalProperties=self.needs(parts[1]))
        return _filled(items=self.needs(parts[0])) if origin is list else {}

    def _needs_of_table(self, section: type[Section]) -> Schema:
        if (name := f"Complete{section.__name__}") not in self.complete:
            self.complete[name] = {"title": name}  # it may refer to itself
            keys = list(_keys(section))
            self.complete[name] = _filled(
                required=[
                    key
                    for key, field, _ in keys
                    if field.is_required() and MAY_BE_IMPLIED not in field.metadata
                ],
                properties=_filled(**{key: self.needs(own) for key, _, own in keys}),
            )
        return _reference(name) if self.complete[name] else {}


def _keys(section: type[Section]) -> Iterator[tuple[str, FieldInfo, Any]]:
    """Each key with its field and its whole annotation. `extends` and its like come first."""
    fields = section.model_fields
    own_first = issubclass(section, Changes)
    for key in sorted(fields, key=lambda key: own_first and key in Settings.model_fields):
        field = fields[key]
        stated = Annotated[field.annotation, *field.metadata, None]  # type: ignore[name-defined]
        written = (_AS_WRITTEN.get((base, key)) for base in section.__mro__)
        yield key, field, next(filter(None, written), stated)


def _unwrapped(annotation: Any) -> tuple[Any, list[Any]]:
    """The type without `Annotated` or `| None`, and the marks and constraints on it."""
    if get_origin(annotation) is Annotated:
        inner, *own = get_args(annotation)
        kind, marks = _unwrapped(inner)
        for mark in own:
            marks += mark.metadata if isinstance(mark, FieldInfo) else [mark]
        return kind, marks
    if get_origin(annotation) in (Union, UnionType) and len(ways := _ways(annotation)) == 1:
        return _unwrapped(ways[0])
    return annotation, []


def _ways(union: Any) -> list[Any]:
    return [way for way in get_args(union) if way is not NoneType]


def _constraint(marks: Iterable[Any], name: str) -> Any:
    stated = (getattr(mark, name, None) for mark in marks)
    return next((limit for limit in stated if limit is not None), None)


def _is_section(kind: Any) -> TypeGuard[type[Section]]:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section)


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _filled(**keywords: Any) -> Schema:
    return {keyword: value for keyword, value in keywords.items() if value}


def _any_of(ways: list[Schema]) -> Schema:
    """As one list of choices if it can be, which editors then offer."""
    listed = [[True, False] if way == {"type": "boolean"} else way.get("enum") for way in ways]
    if all(listed):
        return {"enum": [choice for choices in listed for choice in choices or ()]}
    return {"anyOf": ways}


def _by_rule(ways: list[Any]) -> Schema:
    """Lets an editor name the wrong key of a procedure, and not just say that no rule fits."""
    rules = [way for way in ways if _is_section(way) and "rule" in way.model_fields]
    cases = []
    for rule in rules:
        (name,) = get_args(rule.model_fields["rule"].annotation)
        is_chosen = {"properties": {"rule": {"const": name}}, "required": ["rule"]}
        cases.append({"if": is_chosen, "then": _reference(rule.__name__)})
    return _filled(allOf=cases)


def _domain(parameter: type[Parameter]) -> Schema:
    if parameter.lowest == -math.inf:
        return {}
    keyword = "minimum" if parameter.allows(parameter.lowest) else "exclusiveMinimum"
    return {keyword: parameter.lowest}


def _default(field: FieldInfo) -> Schema:
    """Only a plain value is shown. The description says what else leaving a key out means."""
    is_number = isinstance(field.default, int | float)
    is_plain = is_number or (isinstance(field.default, str | list) and field.default)
    return {"default": field.default} if is_plain else {}


def _title(section: type[Section]) -> str:
    words = [word.lower() for word in re.findall("[A-Z][a-z]+", section.__name__)]
    if issubclass(section, Parameter) and section is not Parameter:
        words.append("parameter")
    title = " ".join(_ACRONYMS.get(word, word) for word in words)
    return title[0].upper() + title[1:]


def _description(section: type[Section], key: str) -> str:
    """That of the nearest class that declares the key, or empty if it has none."""
    owner = next(base for base in section.__mro__ if key in inspect.get_annotations(base))
    return _docstrings(owner).get(key, "")


def _docstrings(section: type) -> dict[str, str]:
    """The docstring under each of a class's own keys, and its own under "".

    Pydantic can read them too, but would do so at every import, which would take twice as long.
    """
    body = _classes(section.__module__)[section.__name__]
    found = {"": _paragraphs(ast.get_docstring(body) or "")}
    for statement, following in pairwise(body.body):
        match statement, following:
            case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                found[key] = _paragraphs(text)
    return found


@cache
def _classes(module: str) -> dict[str, ast.ClassDef]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {each.name: each for each in tree.body if isinstance(each, ast.ClassDef)}


def _paragraphs(text: str) -> str:
    return "\n\n".join(" ".join(paragraph.split()) for paragraph in text.split("\n\n"))


if __name__ == "__main__":
    sys.stdout.write(schema_text())
