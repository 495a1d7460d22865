"""SS3's discards and mean body sizes."""

import numpy as np
import pandas as pd

from hakesim.importers.ss3.scenario.draft import LEAST_ERROR, PER_THOUSAND, Draft
from hakesim.importers.ss3.scenario.observations import Observations
from hakesim.importers.ss3.scenario.retention import discarding


def add_discards(draft: Draft, observed: Observations) -> None:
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
        caught = draft.data.catches.query(f"fleet == {number} and catch > 0").year
        for line in rows.line[~rows.year.isin(caught)][:1]:
            draft.refuse("discards in a year with no catch", draft.data.place(line))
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
        sd = rows.se.where(rows.se > 0, LEAST_ERROR) * (
            1 if measure.error in (-1, -2) else rows.value
        )
        sd = np.maximum(sd + draft.adjustment("discards", number, 0.0), LEAST_ERROR)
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


def add_mean_sizes(draft: Draft, observed: Observations) -> None:
    if (rows := observed.fitted.get("mean_sizes")) is None:
        return
    cv = rows.cv + [draft.adjustment("mean_sizes", number, 0.0) for number in rows.fleet]
    for line in rows.line[(cv <= 0) | (rows.value <= 0)][:1]:
        draft.refuse("a mean size or its CV that is not above zero", draft.data.place(line))
        return
    if draft.files.masses and (rows.kind == 2).any():
        draft.refuse("mean weights beside wtatage.ss", draft.data.place(rows.line.iloc[0]))
    draft.count_log_errors("mean_sizes", rows.weight, cv * rows.value)
    sizes = {
        "mass_kg": rows.value.where(rows.kind == 2),
        "length": rows.value.where(rows.kind == 1),
    }
    draft.add_table("mean_sizes", observed.labels(rows).assign(**sizes, cv=cv))
