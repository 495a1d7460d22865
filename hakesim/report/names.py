"""A scenario's names and keys, as words."""

import re

import numpy as np
import xarray as xr

from hakesim.scenario.labels import labels_of
from hakesim.scenario.loading import load_inputs

# Parts of a key that only say what kind of name comes next.
_KINDS = {"species", "fleets", "surveys", "indices", "samplers", "parameters", "periods", "sexes"}
_TERMS = {
    "q": "catchability",
    "q_changes": "change of catchability",
    "unfished_spawning_biomass": "unfished spawning biomass (K)",
    "length_50": "length at 50%",
    "age_50": "age at 50%",
    "width_95": "width from 50% to 95%",
    "residuals": "residual",
    "deviations": "deviation",
    "blocks": "block from",
    "cv": "CV",
    "cpue": "CPUE",
    "combined_cpue": "combined CPUE",
}
_KEY = re.compile(r"\b[a-z][a-z0-9_]*(?:\.[a-z0-9_]+)*")


def words(name: object, result: xr.Dataset | None = None) -> str:
    """The label that the result's scenario gives a name, or else the name with spaces."""
    if re.fullmatch(r"[\w-]+(/[\w-]+)+", str(name)):  # a model of a set is named by its levels
        return " / ".join(words(part, result) for part in str(name).split("/"))
    labels = {} if result is None else labels_of(result)
    text = labels.get(str(name)) or _spaced(name)
    others = (
        np.ravel(result.procedure) if result is not None and "procedure" in result.coords else ()
    )
    is_shared = name in list(others) and any(
        x != name and (labels.get(x) or _spaced(x)) == text for x in others
    )
    return f"{text} ({name})" if is_shared else text


def _spaced(name: object) -> str:
    text = re.sub(r"(?<=\d)_(?=\d)", "–", str(name))
    return re.sub(r"(?<=\d)_plus\b", "+", text).replace("_", " ")


class Wording:
    """Puts the keys of one fit into words."""

    def __init__(self, fit: xr.Dataset) -> None:
        settings = load_inputs(fit).settings
        species = {name: each.label or name for name, each in settings.species.items()}
        own = [*settings.sources, *settings.model.places]
        self._names = {name: words(name, fit) for name in own} | species
        self._labels = _TERMS | labels_of(fit) | self._names
        self._parameters = {*fit.parameter.values, *settings.all_parameters()}

    def parameter(self, key: str) -> str:
        """``species.cod.movement.groups.old.preferred_depth`` is Cod, movement, old fish, ..."""
        shown: list[str] = []
        parts = key.split(".")
        for place, (before, part) in enumerate(zip(["", *parts], parts, strict=False)):
            if part == "groups" or (part in _KINDS and (not place or part in ("periods", "sexes"))):
                continue
            text = self._labels.get(part) or words(part)
            if part.isdigit() and shown:
                shown[-1] += f" {part}"
            else:
                shown.append(f"{text} fish" if before == "groups" and part.isalpha() else text)
        return f"{', '.join(shown[:-1])}: {shown[-1]}" if len(shown) > 1 else "".join(shown)

    def series(self, name: str) -> str:
        """A series or a likelihood's component, such as ``cpue west_offshore cod``."""
        return " ".join(self._labels.get(part) or words(part) for part in name.split())

    def sentence(self, text: str) -> str:
        """With its parameters and names in words. Keys that it says to edit stay as they are."""

        def worded(match: re.Match[str]) -> str:
            if match[0] in self._parameters:
                return f"“{self.parameter(match[0])}”"
            return self._names.get(match[0], match[0]) if "_" in match[0] else match[0]

        return _KEY.sub(worded, text)
