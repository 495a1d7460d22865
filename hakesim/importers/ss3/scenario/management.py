"""A projection and some procedures to start from. SS3's files do not decide them."""

from typing import Any

import numpy as np

from hakesim.importers.ss3.scenario.draft import STOCK, Draft

_RECENT_YEARS, _STILL_RUNNING = 3, 4  # an index with no value in so many years has ended
_OF_ABUNDANCE = ("biomass", "numbers", "spawning_biomass")
_SLOW_RISE = {"max_increase": 0.15}


def add_management(draft: Draft) -> None:
    indices, years = draft.document.get("indices", {}), _running_indices(draft)
    for name, own in years.items():
        if len(own) > 1 and (gap := int(np.median(np.diff(own)[-3:]))) > 1:
            indices[name]["every"] = gap
    projection = {
        "years": 25,
        "replicates": 500,
        "allocation_years": _RECENT_YEARS,
        "species_split": "fished_ratio",
        "indices": list(years),
        "cpue_autocorrelation": False,
        "lags": {"catch": 1, "cpue": 2, "survey": 2},
        "limit": {"fraction": 0.2, "of": "unfished_spawning_biomass"},
    }
    draft.put("projection", projection)
    rules: dict[str, Any] = {"no_fishing": {"rule": "no_fishing"}}
    if recent := _recent_catch(draft):
        rules["recent_catch"] = {"rule": "constant_catch", "tac": recent}
    rules |= _index_rules(draft, years, recent)
    rules["perfect_fmsy"] = {"rule": "perfect_fmsy"}
    rules["perfect_half_fmsy"] = {"rule": "perfect_fmsy", "fraction": 0.5}
    draft.put("procedures", rules)
    draft.notes.append(
        "The procedures, the lags of data and the limit of 0.2 K are assumed, as a place to start. "
        "They are not tuned, and do not come from SS3's forecast file."
    )


def _running_indices(draft: Draft) -> dict[str, np.ndarray]:
    """The years of each index of abundance that has not ended."""
    rows, found = draft.tables.get("indices"), {}
    for name, own in () if rows is None else rows.groupby("series"):
        is_recent = own.year.max() > draft.data.years[-1] - _STILL_RUNNING
        if is_recent and draft.document["indices"][name]["measures"] in _OF_ABUNDANCE:
            found[name] = np.sort(own.year)
    return found


def _recent_catch(draft: Draft) -> float | None:
    """In kt. Only a fit tells the mass of a catch in numbers."""
    if "catch_numbers" in draft.tables:
        return None
    catch = draft.tables["catch"]
    total = catch.catch_kt[catch.year > draft.data.years[-1] - _RECENT_YEARS].sum()
    return float(f"{total / _RECENT_YEARS:.3g}")


def _index_rules(
    draft: Draft, years: dict[str, np.ndarray], recent: float | None
) -> dict[str, Any]:
    """They follow the indices of the whole stock: the surveys, or with none of those the CPUE."""
    indices = draft.document.get("indices", {})
    usable = [
        n
        for n, own in years.items()
        if len(own) >= _RECENT_YEARS and not _is_of_recruits(indices[n])
    ]
    if not (chosen := [name for name in usable if "fleet" not in indices[name]] or usable):
        return {}
    weights = {"index_weights": dict.fromkeys(chosen, 1.0)}
    every = min(indices[name].get("every", 1) for name in chosen)
    reference = [int(min(years[name][-_RECENT_YEARS] for name in chosen)), draft.data.years[-1]]
    shared = _SLOW_RISE | {"species": {STOCK: weights}}
    rules = {"index_trend": {"rule": "index_slope", "slope_years": 4 * every + 1} | shared}
    if recent:
        level = {
            "target_tac": recent,
            "reference_years": reference,
            "mean_years": max(_RECENT_YEARS, every + 1),
        }
        rules["index_level"] = {"rule": "index_target"} | level | shared
    if (output := draft.files.output) and not output.stale:
        spawners = output.spawning_output.value.loc[reference[0] : reference[1]].mean()
        if 0.01 < (depletion := round(spawners / output.virgin_spawning_output[0], 2)) < 1:
            rule = {"rule": "hockey_stick", "fraction": 0.75, "reference_years": reference}
            rules["hockey_stick"] = rule | {"species": {STOCK: weights | {"depletion": depletion}}}
    return rules


def _is_of_recruits(index: dict[str, Any]) -> bool:
    curve = index.get("selectivity", {}).get(STOCK, {})
    return "ages" in index or (curve.get("by") == "age" and curve.get("within", [0, 2])[1] <= 1)
