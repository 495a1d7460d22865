"""The catches that a model takes: its table's, with any that the scenario assumes or re-splits."""

import numpy as np
import pandas as pd
from scipy.special import expit

from hakesim.scenario.schema.settings import Settings


def assumed_fleets(settings: Settings, rows: pd.DataFrame) -> list[str]:
    """The fleets whose catches are assumed, since the table has none of theirs."""
    recorded = set(rows.fleet)
    return [n for n, fleet in settings.fleets.items() if fleet.assumed_catch and n not in recorded]


def model_catches(settings: Settings, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(sex=rows.get("sex", ""), region=rows.get("region", ""))
    years, parts = np.array(settings.model.years), [rows]
    for fleet in assumed_fleets(settings, rows):
        for species, stated in settings.fleets[fleet].assumed_catch.items():
            when, amounts = np.transpose(sorted(stated.items()))
            catch = np.interp(years, when, amounts, left=0)
            labels = {"fleet": fleet, "species": species, "sex": "", "region": ""}
            parts.append(pd.DataFrame({"year": years, "catch": catch} | labels))
    rows = pd.concat(parts, ignore_index=True)
    if not (shift := settings.species_shift):
        return rows
    early = (rows.year < shift.before) & rows.fleet.isin(list(shift.shares))
    early &= rows.species.isin([shift.from_species, shift.to_species])
    both = rows[early].groupby(["fleet", "year", "sex", "region"], as_index=False).catch.sum()
    share = both.fleet.map(shift.shares) * expit((both.year - shift.centre_year) / shift.width)
    return pd.concat(
        [
            rows[~early],
            both.assign(species=shift.to_species, catch=both.catch * share),
            both.assign(species=shift.from_species, catch=both.catch * (1 - share)),
        ]
    )
