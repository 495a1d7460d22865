"""The public interface as lines of text. `python tests/interface.py` records new ones."""

import inspect
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import hakesim as hs
from hakesim.cli.main import app
from hakesim.scenario.files import shipped_scenarios
from hakesim.scenario.schema.parameter import Parameter
from hakesim.scenario.schema.settings import Settings

RECORD = Path(__file__).with_name("interface.txt")


def python_names():
    for name in hs.__all__:
        yield f"python {name}"
        found = getattr(hs, name)
        if inspect.isclass(found):
            yield from (f"python {name}.{each}" for each in vars(found) if each[0] != "_")
            continue
        for place, each in enumerate(inspect.signature(found).parameters.values()):
            yield f"python {name}({each.name})"
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"python {name}({each.name}) is argument {place + 1}"
            if each.default is not each.empty:
                yield f"python {name}({each.name}={each.default!r})"


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for each in command.params:
            yield from (f"command {name} {flag}" for flag in [*each.opts, *each.secondary_opts])


def keys(annotation, path):
    if get_origin(annotation) is Literal:
        yield from (f"key {path} = {value}" for value in get_args(annotation))
    elif get_origin(annotation) is dict:
        yield from keys(get_args(annotation)[1], f"{path}.*")
    elif not (inspect.isclass(annotation) and issubclass(annotation, BaseModel)):
        for each in get_args(annotation):
            yield from keys(each, path)
    elif not issubclass(annotation, Parameter) or path == "PARAMETER":
        for name, field in annotation.model_fields.items():
            own = f"{path}.{name}".lstrip(".")
            yield f"key {own}"
            yield from keys(field.annotation, own)


def offered():
    shipped = (f"scenario {name}" for name in shipped_scenarios())
    return {
        *python_names(),
        *commands(),
        *keys(Settings, ""),
        *keys(Parameter, "PARAMETER"),
        *shipped,
    }


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines()) if RECORD.exists() else set()


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | offered())) + "\n", encoding="utf-8")
