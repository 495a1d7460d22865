"""The reference of functions and commands, from their docstrings and their help."""

import inspect
import re

import typer

import hakesim as hs
from hakesim.cli.main import app


def function_pages(overview: str) -> dict[str, str]:
    """A page for each section under the overview's "Python", with the names in its table."""
    pages = {}
    for section in overview.split("## Python")[1].split("\n### ")[1:]:
        title = section.partition("\n")[0]
        rows = re.findall(r"^\| (.+?) \|", section, re.M)
        entries = [_entry(name) for row in rows for name in re.findall(r"`(\w+)`", row)]
        pages[re.sub(r"\W+", "-", title.lower())] = f"# {title}\n\n" + "\n".join(entries)
    return pages


def _entry(name: str) -> str:
    is_class = inspect.isclass(getattr(hs, name))
    directive = "autoclass" if is_class else "autofunction"
    return f"```{{eval-rst}}\n.. {directive}:: hakesim.{name}\n{'   :members:' * is_class}\n```\n"


def commands_page() -> str:
    parts, whole = ["# Every command's options\n"], typer.main.get_command(app)
    for name, command in whole.commands.items():
        context = command.context_class(command, info_name=f"hakesim {name}", terminal_width=88)
        parts.append(f"## hakesim {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "\n".join(parts)
