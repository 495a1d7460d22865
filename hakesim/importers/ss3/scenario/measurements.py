"""SS3's discards and mean body sizes."""

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.data.file import Measure
from hakesim.importers.ss3.scenario.draft import LEAST_ERROR, PER_THOUSAND, Draft
from hakesim.importers.ss3.scenario.observations import Observations
from hakesim.importers.ss3.scenario.retention import discarding

_FRACTION, _NUMBERS = 2, 3  # units of discards, other than those of the catch
_NORMAL_BY_SE, _LOGNORMAL, _TRUNCATED = -1, -2, -3  # errors. From 0 up they are by a CV


def add_discards(draft: Draft, observed: Observations) -> None:
    if (fitted := observed.fitted.get("discards")) is None:
        return
    parts = []
    for number, rows in fitted.groupby("fleet"):
        measure = draft.data.discard_measures.get(number)
        if not measure or not discarding(draft, number):
            what = "discards of a fleet with no retention, or no discard settings"
            draft.refuse(what, draft.data.place(rows.line.iloc[0]))
        elif "retention" in draft.document.get("fleets", {}).get(draft.names[number], {}):
            parts.append(_fleet_discards(draft, number, measure, rows))
    draft.add_table("discards", pd.concat(parts) if parts else pd.DataFrame())


def _fleet_discards(
    draft: Draft, number: int, measure: Measure, rows: pd.DataFrame
) -> pd.DataFrame:
    """Its rows of our table. Its settings are added to the scenario."""
    name, is_share = draft.names[number], measure.units == _FRACTION
    caught = draft.data.catches.query(f"fleet == {number} and catch > 0").year
    for line in rows.line[~rows.year.isin(caught)][:1]:
        draft.refuse("discards in a year with no catch", draft.data.place(line))
    is_lognormal, is_truncated = measure.error == _LOGNORMAL, measure.error == _TRUNCATED
    if is_truncated and not is_share:
        draft.refuse("truncated errors on discards that are not a fraction", measure.error)
    is_mass = draft.data.fleets[number].catch_units == 1 and measure.units != _NUMBERS
    amount = "mass" if is_mass else "numbers"
    table = {
        "measures": f"share_of_{amount}" if is_share else amount,
        "errors": "lognormal" if is_lognormal else "truncated_normal" if is_truncated else "normal",
        "weight": rows.weight.iloc[0],
    }
    table |= {"degrees_of_freedom": measure.error} if measure.error > 0 else {}
    draft.put(f"fleets.{name}.discards", table)

    sd = rows.se.where(rows.se > 0, LEAST_ERROR)
    sd = sd if measure.error in (_NORMAL_BY_SE, _LOGNORMAL) else sd * rows.value
    sd = np.maximum(sd + draft.adjustment("discards", number, 0.0), LEAST_ERROR)
    unit = 1.0 if is_share else PER_THOUSAND
    # The two programs differ in their terms ln σ.
    theirs = draft.control.sd_offset * (not is_truncated) * np.log(sd)
    ours = np.log(sd if is_lognormal else sd * unit)
    draft.constants["discards"] += float((rows.weight * (theirs - ours)).sum())
    se = sd * unit * (rows.value if is_lognormal else 1)
    return pd.DataFrame({"year": rows.year, "fleet": name, "value": rows.value * unit, "se": se})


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
