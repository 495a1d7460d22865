"""A projection and some procedures to start from. SS3's files do not decide them."""

from typing import Any

import numpy as np

from hakesim.importers.ss3.scenario.draft import STOCK, Draft

_RECENT_YEARS, _STILL_RUNNING = 3, 4  # an index with no value in so many years has ended
_LIMITS = {"max_increase": 0.15, "max_decrease": 0.25}


def add_management(draft: Draft) -> None:
    last, indices, rows = (
        draft.data.years[-1],
        draft.document.get("indices", {}),
        draft.tables.get("indices"),
    )
    years = {
        name: np.sort(own.year) for name, own in (() if rows is None else rows.groupby("series"))
    }
    years = {
        name: own
        for name, own in years.items()
        if own[-1] > last - _STILL_RUNNING
        and indices[name]["measures"] not in ("depletion", "fishing_mortality")
    }
    for name, own in years.items():
        if len(own) > 1 and (gap := int(np.median(np.diff(own)[-3:]))) > 1:
            indices[name]["every"] = gap
    draft.put(
        "projection",
        {
            "years": 25,
            "replicates": 500,
            "allocation_years": _RECENT_YEARS,
            "species_split": "fished_ratio",
            "indices": list(years),
            "cpue_autocorrelation": False,
            "lags": {"catch": 1, "cpue": 2, "survey": 2},
            "limit": {"fraction": 0.2, "of": "unfished_spawning_biomass"},
        },
    )
    rules: dict[str, Any] = {
        "no_fishing": {"rule": "no_fishing"},
        "perfect_fmsy": {"rule": "perfect_fmsy"},
    }
    recent = None
    if "catch_numbers" not in draft.tables:  # whose mass only a fit tells
        catch = draft.tables["catch"]
        recent = float(
            f"{catch.catch_kt[catch.year > last - _RECENT_YEARS].sum() / _RECENT_YEARS:.3g}"
        )
        rules["recent_catch"] = {"rule": "constant_catch", "tac": recent}
    # Of the stock as a whole, and from surveys if there are any.
    usable = [
        name
        for name, own in years.items()
        if len(own) >= _RECENT_YEARS and not _is_of_recruits(indices[name])
    ]
    if chosen := [name for name in usable if "fleet" not in indices[name]] or usable:
        species = {"species": {STOCK: {"index_weights": dict.fromkeys(chosen, 1.0)}}}
        every = min(indices[name].get("every", 1) for name in chosen)
        rules["index_trend"] = (
            {"rule": "index_slope", "slope_years": 4 * every + 1} | _LIMITS | species
        )
        if recent:
            reference = [int(min(years[name][-_RECENT_YEARS] for name in chosen)), last]
            rule = {"rule": "index_target", "target_tac": recent, "reference_years": reference}
            rules["index_level"] = (
                rule | {"mean_years": max(_RECENT_YEARS, every + 1)} | _LIMITS | species
            )
    draft.put("procedures", rules)
    draft.notes.append(
        "The procedures, the lags of data and the limit of 0.2 K are assumed, as a place to "
        "start. They are not tuned, and do not come from SS3's forecast file."
    )


def _is_of_recruits(index: dict[str, Any]) -> bool:
    oldest = index.get("selectivity", {}).get(STOCK, {})
    is_young = oldest.get("by") == "age" and oldest.get("within", [0, np.inf])[1] <= 1
    return bool("ages" in index or is_young)
