"""SS3's indices of abundance, and their catchability."""

import math
from typing import Any

import pandas as pd

from hakesim.importers.ss3.scenario.draft import LEAST_ERROR, PER_THOUSAND, Draft, unique
from hakesim.importers.ss3.scenario.observations import Observations
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.scenario.schema.parameter import NonNegative

Table = dict[str, Any]
_EFFORT, SPAWNERS, _RECRUITS, _DEPLETION = 2, 30, 33, 34
_MEASURES = {0: "numbers", 1: "biomass", _EFFORT: "fishing_mortality"}
_MEASURES |= {SPAWNERS: "spawning_biomass", _RECRUITS: "numbers", _DEPLETION: "depletion"}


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
        if measure.units >= SPAWNERS:
            table, labels = (
                {"month": 0} | ({"ages": [0, 0]} if measure.units == _RECRUITS else {}),
                rows[["year"]],
            )
        if measure.units == _EFFORT:
            labels = rows[["year"]]
            if "fleet" not in table:
                draft.refuse("an index of F from a survey", measure.units)
        units = {SPAWNERS: draft.spawning_scale, _EFFORT: 1.0, _DEPLETION: 1.0}
        unit = units.get(int(measure.units), PER_THOUSAND)
        table |= {"measures": _MEASURES.get(int(measure.units), "biomass")}
        table |= _catchability(draft, lines, number, f"indices.{name}", unit)
        table |= {"weight": rows.weight.iloc[0]} if rows.weight.iloc[0] != 1 else {}
        draft.put(f"indices.{name}", table)
        cv = rows.se + draft.adjustment("indices", number, 0.0)
        cv, extra = cv.where(cv > 0, LEAST_ERROR), draft.control.catchability[number].extra_sd
        if extra and lines.is_free(extra) and draft.control.sd_offset != 1:
            draft.refuse("an estimated extra sd without sd_offset = 1", draft.control.sd_offset)
        draft.count_log_errors("indices", rows.weight, cv + (lines.start(extra) if extra else 0))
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
