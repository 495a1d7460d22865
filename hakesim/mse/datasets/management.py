"""The projection, procedures and trials that an operating model keeps as TOML."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from hakesim.errors import InputError, refuse
from hakesim.mse.datasets.labelling import described, management_document, name_of
from hakesim.mse.datasets.own_arrays import assumed
from hakesim.scenario.files import apply_changes
from hakesim.scenario.schema.management import Management
from hakesim.scenario.schema.validation import parse_section
from hakesim.scenario.writing import toml_text

ASSUMED_PROJECTION: dict[str, Any] = {
    "lags": {"catch": 1, "cpue": 1, "survey": 1},
    "limit": {"fraction": 0.2, "of": "unfished_spawning_biomass"},
}
ASSUMED_IN_WORDS = "data a year old, and a limit of 0.2 K"
# Each key of [projection] that a Dataset has turned into arrays, and the one to edit in its place.
_IN_ARRAYS = {
    "past_tacs": "past_tac",
    "allocation_years": "fishery_catch",
    "surveys": "index_continues",
    "indices": "index_continues",
    "cpue": "index_continues",
    "cpue_autocorrelation": "index_autocorrelation",
    "implementation_sd": "implementation_sd",
    "replicates": "numbers",
}


def checked_changes(changes: Mapping[str, Any]) -> dict[str, Any]:
    """They must be of management. A limit given as a table takes the place of the old one."""
    for key in changes:
        if key != "remove" and key.partition(".")[0] not in Management.model_fields:
            raise InputError(
                f"changes: '{key}' is not of management ({', '.join(Management.model_fields)}). "
                "Edit the Dataset's variables, or refit."
            )
    if "projection.limit" not in changes:
        return dict(changes)
    return {**changes, "remove": [*changes.get("remove", []), "projection.limit"]}


def management_variable(management: Management, seed: int) -> xr.Variable:
    document = management.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    projection = {key: x for key, x in document["projection"].items() if key not in _IN_ARRAYS}
    tables = {key: table for key, table in document.items() if table}
    text = toml_text(tables | {"projection": projection | {"seed": seed}})
    return described("management", text, "")


def with_management(model: xr.Dataset, seed: int | None, changes: dict[str, Any]) -> xr.Dataset:
    """With its own management, or else the assumed one, after these changes."""
    if "management" not in model:
        model = model.assign(management=toml_text({"projection": ASSUMED_PROJECTION}))
        model = assumed(model, f"Assumed, unless changed: {ASSUMED_IN_WORDS}.")
    source = f"{name_of(model)}: changes"
    document = apply_changes(management_document(model), changes, source)
    misplaced = [
        f"projection.{key}: is in the arrays now. Edit `{variable}`."
        for key, variable in _IN_ARRAYS.items()
        if key in document["projection"]
    ]
    refuse(source, misplaced)
    management = parse_section(Management, document, source)
    seed = management.projection.seed if seed is None else seed
    return model.assign(management=management_variable(management, seed))
