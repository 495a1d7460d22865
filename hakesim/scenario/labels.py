"""The words that a scenario gives for its names, in its `[labels]` table."""

import json
import tomllib
from functools import lru_cache

import numpy as np
import xarray as xr

from hakesim.scenario.files import SCENARIO_FILE
from hakesim.scenario.schema.settings import Settings


def labels_of(result: xr.Dataset) -> dict[str, str]:
    """Projections and their statistics carry them. Other results have their scenario."""
    if "labels" in result.attrs:
        return dict(json.loads(result.attrs["labels"]))
    if "inputs" not in result or SCENARIO_FILE not in (files := list(result.input_file.values)):
        return {}
    texts = result.variables["inputs"].isel(input_file=files.index(SCENARIO_FILE)).values
    return _stated(str(np.ravel(texts)[0]))


def idle_labels(settings: Settings) -> list[str]:
    """They are no error: one may be inherited, or be meant for a procedure written in Python."""
    levels = [level for factor in settings.factors.values() for level in factor]
    known = {*settings.sources, *settings.model.places, *settings.procedures, *settings.factors}
    idle = [name for name in settings.labels if name not in known and name not in levels]
    return [f"labels.{name} names nothing in this scenario." for name in idle]


@lru_cache(64)
def _stated(text: str) -> dict[str, str]:
    return dict(tomllib.loads(text).get("labels", {})) if "labels" in text else {}
