"""Validating a table of a scenario, with its errors in the user's terms."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from hakesim.errors import choices, refuse
from hakesim.scenario.schema.parameter import Section

AnySection = TypeVar("AnySection", bound=Section)


def parse_section(
    section: type[AnySection], document: Mapping[str, Any], source: str
) -> AnySection:
    try:
        return section.model_validate(document)
    except ValidationError as error:
        problems = dict(_explain(detail, document, section) for detail in error.errors())
    refuse(source, [f"{key}: {cause}" if key else cause for key, cause in problems.items()])
    raise AssertionError("a validation error has at least one problem")


def _explain(detail: Any, document: Mapping[str, Any], root: type[Section]) -> tuple[str, str]:
    kind, location = detail["type"], detail["loc"]
    # Pydantic's location also names union members; keep the parts that the user wrote.
    parts: list[str] = []
    node: Any = document
    for part in location:
        if (isinstance(node, Mapping) and part in node) or (
            isinstance(node, list) and isinstance(part, int) and part < len(node)
        ):
            parts.append(str(part + 1) if isinstance(part, int) else part)
            node = node[part]
    if kind == "missing":
        return ".".join(
            [*parts, str(location[-1])]
        ), f"is missing. Add it.{_options(location, root)}"
    if kind == "extra_forbidden":
        cause = f"is not a known key. {choices(location[-1], _keys_at(location[:-1], root))}"
    elif kind == "value_error":
        cause = str(detail["ctx"]["error"])
    elif kind == "string_pattern_mismatch":
        cause = f"'{detail['input']}' is not a name. Use lower-case letters, digits and '_'."
    elif parts[-1:] == ["estimate"]:
        cause = "must be true, false, or the name of the table that informs the parameter."
    else:
        given = "" if isinstance(detail["input"], dict) else f", not {detail['input']!r}"
        cause = f"{detail['msg'].replace('Input should', 'must')}{given}."
    return ".".join(parts), cause


def _options(location: tuple[str | int, ...], root: type[Section]) -> str:
    fields = (s.model_fields.get(str(location[-1])) for s in _sections_at(location[:-1], root))
    kinds = [f.annotation for f in fields if f and get_origin(f.annotation) is Literal]
    return f" Choose from: {', '.join(get_args(kinds[0]))}." if kinds else ""


def _keys_at(location: tuple[str | int, ...], root: type[Section]) -> list[str]:
    """The keys that the table at `location` may have."""
    return list(dict.fromkeys(key for s in _sections_at(location, root) for key in s.model_fields))


def _sections_at(location: tuple[str | int, ...], root: type[Section]) -> list[type[BaseModel]]:
    sections: list[type[BaseModel]] = [root]
    for part in location:
        fields = [s.model_fields[str(part)] for s in sections if part in s.model_fields]
        if fields:
            sections = list(_sections_in(fields[0].annotation))
        elif tagged := [s for s in sections if _tag(s) == part]:
            sections = tagged
    return sections


def _tag(section: type[BaseModel]) -> str | None:
    rule = section.model_fields.get("rule")
    return get_args(rule.annotation)[0] if rule else None


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)
