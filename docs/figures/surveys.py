"""The figures of the pages on hauls and fields. Each is drawn by its page's own Python blocks."""

import re
from contextlib import chdir
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from matplotlib.figure import Figure

from hakesim.report.style import house_style

HERE = Path(__file__).resolve().parent
TUTORIAL = "tutorials/hauls-to-index.md"


@cache
def names_of(page: str) -> dict[str, Any]:
    """What a page's blocks define, up to its last figure."""
    text = (HERE.parent / page).read_text(encoding="utf-8").rpartition("\n![")[0]
    names: dict[str, Any] = {}
    with TemporaryDirectory() as folder, chdir(folder):
        for block in re.findall(r"^```python\n(.*?)^```$", text, re.M | re.S):
            exec(block, names)
    return names


def hauls_maps() -> Figure:
    return names_of(TUTORIAL)["maps"]


def hauls_index() -> Figure:
    return names_of(TUTORIAL)["figure"]


def intercalibration() -> Figure:
    return names_of("intercalibration.md")["figure"]


def field_depths() -> Figure:
    return names_of("fields.md")["figure"]


if __name__ == "__main__":
    for draw in (hauls_maps, hauls_index, intercalibration, field_depths):
        with house_style():
            draw().savefig(HERE / f"{draw.__name__.replace('_', '-')}.png", dpi=100)
