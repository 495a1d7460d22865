"""A Stock Synthesis model as a scenario."""

from os import PathLike
from typing import Any, Literal

import numpy as np

from hakesim.errors import InputError, choices
from hakesim.importers.ss3.files import Ss3Files, read_folder
from hakesim.importers.ss3.scenario.biology import add_biology, add_structure
from hakesim.importers.ss3.scenario.compositions import add_compositions
from hakesim.importers.ss3.scenario.draft import Draft
from hakesim.importers.ss3.scenario.indices import add_indices
from hakesim.importers.ss3.scenario.management import add_management
from hakesim.importers.ss3.scenario.measurements import add_discards, add_mean_sizes
from hakesim.importers.ss3.scenario.observations import Observations
from hakesim.importers.ss3.scenario.original import add_original
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.importers.ss3.scenario.recruitment import add_recruitment
from hakesim.importers.ss3.scenario.sources import add_sources
from hakesim.importers.ss3.scenario.spawning import add_masses, add_spawning
from hakesim.scenario.loading import inputs_from
from hakesim.scenario.scenario import Scenario

_STARTS = ("control", "estimates")
_ORDER = (
    "title",
    "notes",
    "model",
    "data",
    "parameters",
    "species",
    "fleets",
    "indices",
    "samplers",
)


def read_ss3(
    folder: str | PathLike[str], *, start: Literal["control", "estimates"] = "control"
) -> Scenario:
    """Read a Stock Synthesis 3.30 model as a scenario, with some procedures to test.

    Every setting is honoured, has no effect, or is refused: one error lists all that is not
    supported, each with its file and line. Fits are set beside any output that the folder holds.

    Parameters
    ----------
    folder
        The folder that holds ``starter.ss``, or that file.
    start
        Where estimation starts: at the values of the ``"control"`` file, or at the
        ``"estimates"`` in the ``.par`` file. A starter file that asks for those gets them either
        way.

    Returns
    -------
    Scenario
        For `fit`, or to edit with `load_scenario`. Its one species is ``stock``. Its procedures
        and biomass limit are assumed, and do not come from the forecast file.

    Notes
    -----
    Tonnes become kt, and thousands of fish millions. Spawning output in eggs keeps SS3's unit.
    """
    if start not in _STARTS:
        raise InputError(f"start: '{start}' is unknown. {choices(start, _STARTS)}")
    files = read_folder(folder)
    if start == "estimates" and not files.estimates:
        cause = "has no .par file that fits the control file, so no estimates to start from."
        raise InputError(" ".join([f"{folder}: {cause}", *files.notes]))
    draft, name = _translate(files, start == "estimates"), files.folder.resolve().name
    if draft.unsupported:
        found = sorted(set(draft.unsupported), key=lambda each: (each.place, each.what))
        lines = [
            f"{folder}: this SS3 model has {len(found)} setting(s) that hakesim does not support"
        ]
        raise InputError("\n  ".join([*lines, *map(str, found)]))
    add_management(draft)
    add_original(draft)
    document = {"title": f"{name}, from Stock Synthesis", "notes": draft.notes} | draft.document
    document = {key: document[key] for key in (*_ORDER, *document) if key in document}
    tables = {
        kind: rows.to_csv(index=False, float_format="%.15g") for kind, rows in draft.tables.items()
    }
    return Scenario(inputs_from(name, f"the scenario made from {folder}", _plain(document), tables))


def _translate(files: Ss3Files, from_estimates: bool) -> Draft:
    draft = Draft(files, from_estimates)
    lines, observed = Parameters(draft), Observations(draft)
    add_structure(draft)
    add_sources(draft, lines, observed)
    add_discards(draft, observed)
    add_mean_sizes(draft, observed)
    add_compositions(draft, lines, observed)
    has_lengths = any({"length", "min_length"} & {*rows} for rows in draft.tables.values())
    add_biology(draft, lines, has_lengths)
    add_spawning(draft, lines)
    add_recruitment(draft, lines)
    add_indices(draft, lines, observed)
    add_masses(draft)
    lines.count_constants()
    return draft


def _plain(value: Any) -> Any:
    """As TOML has it: keys are text, and numbers are Python's own."""
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.15g}")
    return value.item() if isinstance(value, np.generic) else value
