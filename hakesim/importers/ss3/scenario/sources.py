"""SS3's fleets with their catches, and its surveys."""

import pandas as pd

from hakesim.importers.ss3.files.data.frame import FISHERY, SURVEY
from hakesim.importers.ss3.scenario.draft import PER_THOUSAND, Draft
from hakesim.importers.ss3.scenario.indices import SPAWNERS
from hakesim.importers.ss3.scenario.observations import Observations
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.importers.ss3.scenario.retention import discarding, retention
from hakesim.importers.ss3.scenario.selectivity import selectivity

_HYBRID, _BY_FLEET, _STAYS_HYBRID = 3, 4, 99
_SAMPLES = ("mean_sizes", "lengths", "ages", "length_at_age")


def add_sources(draft: Draft, lines: Parameters, observed: Observations) -> None:
    """Every fleet that catches or has fitted data. Its index, if any, comes apart."""
    catches = _catches(draft)
    for number, fleet in draft.data.fleets.items():
        name, has_index = draft.names[number], observed.has(number, "indices")
        is_special = has_index and draft.data.index_measures[number].units >= SPAWNERS
        has_fished = number in catches or number in draft.control.fishing.initial
        if fleet.kind == FISHERY and (has_fished or observed.has(number)):
            key = f"fleets.{name}"
            table = selectivity(draft, lines, number, key) | retention(draft, lines, number, key)
            sampled = {
                y
                for k in _SAMPLES
                if (x := observed.fitted.get(k)) is not None
                for y in x.year[x.fleet == number]
            }
            own = catches.setdefault(number, pd.Series(0.0, draft.data.years[-1:]))
            table |= {"sampled_when_idle": True} if sampled - {*own.index[own > 0]} else {}
        elif fleet.kind == SURVEY and (
            observed.has(number, *_SAMPLES) or (has_index and not is_special)
        ):
            key = f"{'indices' if has_index and not is_special else 'samplers'}.{name}"
            table = {"month": observed.months[number]} | selectivity(draft, lines, number, key)
            for given in discarding(draft, number).values():
                draft.refuse(f"retention in the survey {fleet.name}", given.discard_option)
        else:
            if not has_index:
                draft.notes.append(
                    f"{fleet.name} has no catch and no fitted data, and is left out."
                )
            continue
        if observed.has(number, "mean_sizes"):
            freedom, weight = draft.data.mean_size_freedom, draft.weight("mean_sizes", number)
            table["mean_sizes"] = {"degrees_of_freedom": freedom, "weight": weight}
        if (weight := draft.weight("length_at_age", number)) not in (0, 1):
            table["length_at_age_weight"] = weight
        draft.put(key, table)
    for kind, units, column in (("catch", 1, "catch_kt"), ("catch_numbers", 2, "catch_millions")):
        rows = [
            {"year": year, "fleet": draft.names[number], column: value * PER_THOUSAND}
            for number, own in catches.items()
            for year, value in own.items()
            if draft.data.fleets[number].catch_units == units
        ]
        draft.add_table(kind, pd.DataFrame(rows))
    _require_hybrid_fishing(draft, lines, list(catches))


def _catches(draft: Draft) -> dict[int, pd.Series]:
    """By fleet, from the first year with a catch."""
    data, found = draft.data, {}
    for number, rows in data.catches[data.catches.year.isin(data.years)].groupby("fleet"):
        if data.fleets[int(number)].kind == FISHERY and rows.catch.any():
            for line in rows.line[rows.catch < 0][:1]:
                draft.refuse("a negative catch", data.place(line))
            years = range(int(rows.year[rows.catch != 0].min()), data.years.stop)
            found[int(number)] = rows.groupby("year").catch.sum().reindex(years, fill_value=0.0)
    return found


def _require_hybrid_fishing(draft: Draft, lines: Parameters, fleets: list[int]) -> None:
    fishing, output = draft.control.fishing, draft.files.output
    if not fleets:
        draft.refuse("a model with no catch", next(iter(draft.data.fleets.values())).place)
    if fishing.method < _HYBRID:
        what = "Pope's approximation" if fishing.method == 1 else "F as parameters"
        draft.refuse(
            f"{what} (F method {fishing.method:g}). Method 3 takes the catches exactly",
            fishing.method,
        )
    for number in fleets:
        fleet, start = draft.data.fleets[number], fishing.starts.get(number)
        if fishing.method == _BY_FLEET and start and start[1] < _STAYS_HYBRID:
            what = f"F as parameters for {fleet.name}. Phase 99 takes its catches exactly"
            draft.refuse(what, start[1])
        if fleet.catch_units not in (1, 2):
            draft.refuse(f"catch units {fleet.catch_units:g}", fleet.catch_units)
        multiplier = draft.control.biology.catch_multipliers.get(number)
        if multiplier and not lines.equals(multiplier, 1):
            draft.refuse(multiplier.name, multiplier.place)
    given = fishing.details.line[fishing.details.phase < _STAYS_HYBRID]
    if fishing.method == _BY_FLEET and len(given):
        draft.refuse(
            "F that is given or estimated in some years", draft.control.place(given.iloc[0])
        )
    is_off = draft.weight("ballpark") == 0 or (
        output and not output.stale and output.likelihoods.get("F_Ballpark") == 0
    )
    if fishing.ballpark_year in draft.data.years and not is_off:
        draft.refuse("a ballpark F. A negative year turns it off", fishing.ballpark_year)
