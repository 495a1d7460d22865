"""The .par file: SS3's estimates, in labelled blocks."""

import re
from dataclasses import dataclass
from math import isnan
from pathlib import Path

from hakesim.errors import InputError
from hakesim.importers.ss3.files.tokens import as_number, read_text

_LABEL = re.compile(r"#\s*([A-Za-z_]\w*)\s*(\[\d+\])?\s*:\s*$")
_RENAMED = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}


@dataclass(frozen=True)
class Estimates:
    file: str
    count: int | None  # of estimated parameters
    objective: float | None
    gradient: float | None
    blocks: dict[str, list[list[float]]]  # by label, the values under each time it is written

    def values(self, label: str) -> list[float]:
        return [value for part in self.blocks.get(label, []) for value in part]


def read_estimates(path: Path) -> Estimates:
    content = read_text(path)
    blocks: dict[str, list[list[float]]] = {}
    values: list[float] = []
    for index, line in enumerate(content.split("\n"), 1):
        if label := _LABEL.match(line.strip()):
            values = []
            blocks.setdefault(_RENAMED.get(label[1], label[1]), []).append(values)
        for word in line.partition("#")[0].split():
            if isnan(as_number(word)):
                raise InputError(f"{path.name}, line {index}: '{word[:40]}' is not a number.")
            values.append(as_number(word))

    def stated(name: str) -> float | None:
        found = re.search(rf"{name}\s*=\s*(\S+)", content[:1000])
        return as_number(found[1]) if found and not isnan(as_number(found[1])) else None

    count = stated("Number of parameters")
    return Estimates(
        file=path.name,
        count=None if count is None else int(count),
        objective=stated("Objective function value"),
        gradient=stated("Maximum gradient component"),
        blocks=blocks,
    )
