"""Fleets with their catches, discards and mean sizes, and surveys with their indices."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.data.frame import FISHERY, SURVEY
from hakesim.importers.ss3.scenario.draft import PER_THOUSAND, Draft, unique
from hakesim.importers.ss3.scenario.observations import Observations
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.importers.ss3.scenario.selectivity import discarding, retention, selectivity
from hakesim.scenario.schema.parameter import NonNegative

Table = dict[str, Any]
_HYBRID, _BY_FLEET, _STAYS_HYBRID = 3, 4, 99
_EFFORT, _SPAWNERS, _RECRUITS, _DEPLETION = 2, 30, 33, 34
_MEASURES = {0: "numbers", 1: "biomass", _EFFORT: "fishing_mortality"}
_MEASURES |= {_SPAWNERS: "spawning_biomass", _RECRUITS: "numbers", _DEPLETION: "depletion"}
_SAMPLES = ("mean_sizes", "lengths", "ages", "length_at_age")
_LEAST_ERROR = 0.001


def add_sources(draft: Draft, lines: Parameters, observed: Observations) -> None:
    """Every fleet that catches or has fitted data. Its index, if any, comes apart."""
    catches = _catches(draft)
    for number, fleet in draft.data.fleets.items():
        name, has_index = draft.names[number], observed.has(number, "indices")
        is_special = has_index and draft.data.index_measures[number].units >= _SPAWNERS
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
    _add_discards(draft, observed)
    _add_mean_sizes(draft, observed)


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
        fleet, phase = draft.data.fleets[number], fishing.starts.get(number, (0, _STAYS_HYBRID))[1]
        if fishing.method == _BY_FLEET and phase < _STAYS_HYBRID:
            draft.refuse(
                f"F as parameters for {fleet.name}. Phase 99 takes its catches exactly", phase
            )  # type: ignore[arg-type]
        if fleet.catch_units not in (1, 2):
            draft.refuse(f"catch units {fleet.catch_units:g}", fleet.catch_units)
        if (line := draft.control.biology.catch_multipliers.get(number)) and not lines.equals(
            line, 1
        ):
            draft.refuse(line.name, line.place)
    for row in fishing.details.line[fishing.details.phase < _STAYS_HYBRID][
        : int(fishing.method == _BY_FLEET)
    ]:
        draft.refuse("F that is given or estimated in some years", draft.control.place(row))
    is_off = draft.weight("ballpark") == 0 or (
        output and not output.stale and output.likelihoods.get("F_Ballpark") == 0
    )
    if fishing.ballpark_year in draft.data.years and not is_off:
        draft.refuse("a ballpark F. A negative year turns it off", fishing.ballpark_year)


def _count_log_errors(draft: Draft, kind: str, weights: Any, sd: Any) -> None:
    """We always count ln σ, and SS3 only with `sd_offset`."""
    draft.constants[kind] += (draft.control.sd_offset - 1) * float((weights * np.log(sd)).sum())


def add_indices(draft: Draft, lines: Parameters, observed: Observations) -> None:
    parts = []
    for number, rows in (
        observed.fitted["indices"].groupby("fleet") if "indices" in observed.fitted else ()
    ):
        measure, name = draft.data.index_measures[number], draft.names[number]
        if int(measure.units) not in _MEASURES:
            draft.refuse(f"an index in units {measure.units:g}", measure.units)
        if measure.error:
            draft.refuse(
                f"an index with error distribution {measure.error:g}, and not log-normal",
                measure.error,
            )
        for line in rows.line[(rows.value <= 0) | rows.year.duplicated()][:1]:
            draft.refuse(
                "an index that is not above zero, or a second in its year", draft.data.place(line)
            )
        table = draft.document.get("indices", {}).get(name, {})
        labels = observed.labels(rows)
        if not table:
            taken = [*draft.names.values(), *draft.document.get("indices", {})]
            is_own = name not in (
                *draft.document.get("fleets", {}),
                *draft.document.get("samplers", {}),
            )
            table, name = {"fleet": name}, name if is_own else unique(f"{name}_cpue", taken)
        if measure.units >= _SPAWNERS:
            table, labels = (
                {"month": 0} | ({"ages": [0, 0]} if measure.units == _RECRUITS else {}),
                rows[["year"]],
            )
        if measure.units == _EFFORT:
            labels = rows[["year"]]
            if "fleet" not in table:
                draft.refuse("an index of F from a survey", measure.units)
        units = {_SPAWNERS: draft.spawning_scale, _EFFORT: 1.0, _DEPLETION: 1.0}
        unit = units.get(int(measure.units), PER_THOUSAND)
        table |= {"measures": _MEASURES.get(int(measure.units), "biomass")}
        table |= _catchability(draft, lines, number, f"indices.{name}", unit)
        table |= {"weight": rows.weight.iloc[0]} if rows.weight.iloc[0] != 1 else {}
        draft.put(f"indices.{name}", table)
        cv = rows.se + draft.adjustment("indices", number, 0.0)
        cv, extra = cv.where(cv > 0, _LEAST_ERROR), draft.control.catchability[number].extra_sd
        if extra and lines.is_free(extra) and draft.control.sd_offset != 1:
            draft.refuse("an estimated extra sd without sd_offset = 1", draft.control.sd_offset)
        _count_log_errors(draft, "indices", rows.weight, cv + (lines.start(extra) if extra else 0))
        values = {"series": name, "value": rows.value * unit, "se": cv * rows.value * unit}
        parts.append(labels.drop(columns="source", errors="ignore").assign(**values))
    draft.add_table("indices", pd.concat(parts) if parts else pd.DataFrame())


def _catchability(draft: Draft, lines: Parameters, number: int, key: str, unit: float) -> Table:
    every = draft.control.catchability
    given, table = every[number], dict[str, Any]()
    if given.extra_sd and not lines.equals(given.extra_sd, 0):
        table["extra_sd"] = lines.at(f"{key}.extra_sd", given.extra_sd, NonNegative)
    source = every.get(int(given.link_info)) if given.link in (2, 4) else given
    if (
        given.link > 3
        or not source
        or (source is not given and (source.floats or source.link != 1))
    ):
        draft.refuse(
            f"catchability link {given.link:g}, or a mirror of a q that is not plain", given.link
        )
        return table
    if given.power:
        table["power"] = f"1 + {lines.term(given.power)}"
    if given.floats:
        if (
            given.base.varies
            or given.link != 1
            or (given.base.prior_type > 0 and draft.files.starter.priors_of_fixed)
        ):
            draft.refuse("a floating q with a prior, a link or changes in time", given.floats)
        return table | ({"q_bias_correction": True} if given.bias_adjusted else {})
    if given.power:  # of tonnes or thousands, and here of kt or millions
        shift = f"{-math.log(unit)!r} * {lines.term(given.power)}"
        return table | {"q": f"exp({lines.term(given.base, yearly=True)} + {shift})"}
    if any(
        other.link == 2 and every.get(int(other.link_info)) is source for other in every.values()
    ):
        return table | {"q": f"exp({lines.term(source.base, yearly=True)})"}
    return table | {"q": lines.exponential(f"{key}.q", given.base, yearly=True)}


def _add_discards(draft: Draft, observed: Observations) -> None:
    parts = []
    for number, rows in (
        observed.fitted["discards"].groupby("fleet") if "discards" in observed.fitted else ()
    ):
        name, measure, first = (
            draft.names[number],
            draft.data.discard_measures.get(number),
            draft.data.place(rows.line.iloc[0]),
        )
        if not measure or "retention" not in draft.document.get("fleets", {}).get(name, {}):
            if not discarding(draft, number) or not measure:
                draft.refuse("discards of a fleet with no retention, or no discard settings", first)
            continue
        amount = (
            "mass"
            if draft.data.fleets[number].catch_units == 1 and measure.units != 3
            else "numbers"
        )
        is_share, errors = (
            measure.units == 2,
            {-2: "lognormal", -3: "truncated_normal"}.get(int(measure.error), "normal"),
        )
        if errors == "truncated_normal" and not is_share:
            draft.refuse("truncated errors on discards that are not a fraction", measure.error)
        table = {
            "measures": "share_of_" * is_share + amount,
            "errors": errors,
            "weight": rows.weight.iloc[0],
        }
        draft.put(
            f"fleets.{name}.discards",
            table | ({"degrees_of_freedom": measure.error} if measure.error > 0 else {}),
        )
        sd = rows.se.where(rows.se > 0, _LEAST_ERROR) * (
            1 if measure.error in (-1, -2) else rows.value
        )
        sd = np.maximum(sd + draft.adjustment("discards", number, 0.0), _LEAST_ERROR)
        unit = 1.0 if is_share else PER_THOUSAND
        se = sd * unit * (rows.value if errors == "lognormal" else 1)
        ours, theirs = (
            sd * (1 if errors == "lognormal" else unit),
            draft.control.sd_offset * (errors != "truncated_normal"),
        )
        draft.constants["discards"] += float(
            (rows.weight * (theirs * np.log(sd) - np.log(ours))).sum()
        )
        parts.append(
            pd.DataFrame({"year": rows.year, "fleet": name, "value": rows.value * unit, "se": se})
        )
    draft.add_table("discards", pd.concat(parts) if parts else pd.DataFrame())


def _add_mean_sizes(draft: Draft, observed: Observations) -> None:
    if (rows := observed.fitted.get("mean_sizes")) is None:
        return
    cv = rows.cv + [draft.adjustment("mean_sizes", number, 0.0) for number in rows.fleet]
    for line in rows.line[(cv <= 0) | (rows.value <= 0)][:1]:
        draft.refuse("a mean size or its CV that is not above zero", draft.data.place(line))
        return
    if draft.files.masses and (rows.kind == 2).any():
        draft.refuse("mean weights beside wtatage.ss", draft.data.place(rows.line.iloc[0]))
    _count_log_errors(draft, "mean_sizes", rows.weight, cv * rows.value)
    sizes = {
        "mass_kg": rows.value.where(rows.kind == 2),
        "length": rows.value.where(rows.kind == 1),
    }
    draft.add_table("mean_sizes", observed.labels(rows).assign(**sizes, cv=cv))
