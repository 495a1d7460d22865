"""The catches that a model takes: its table's, with any that the scenario assumes or re-splits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from hakesim.io.tables.reader import Table
from hakesim.scenario.schema.settings import POOLED, Settings

CATCH_TABLES = ("catch", "catch_numbers")


def by_species(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """With each `pooled` catch repeated, whole, for every species that its fleet takes."""
    pooled = (rows.species == POOLED) & (POOLED not in settings.species)
    taken = rows.fleet.map({name: list(f.selectivity) for name, f in settings.fleets.items()})
    rows = rows.assign(pooled=pooled, species=taken.where(pooled, rows.species))
    return rows.explode("species") if pooled.any() else rows


def recorded_catches(settings: Settings, tables: Mapping[str, Table]) -> pd.DataFrame:
    """The rows of both tables by species. `catch` is in kt, or in millions where `counted`."""
    parts = [tables[k].rows.assign(counted=k != "catch") for k in CATCH_TABLES if k in tables]
    parts = [rows.assign(sex=rows.get("sex", ""), region=rows.get("region", "")) for rows in parts]
    return by_species(pd.concat(parts), settings)


def assumed_fleets(settings: Settings, rows: pd.DataFrame) -> list[str]:
    """The fleets whose catches are assumed, since the table has none of theirs."""
    recorded = set(rows.fleet)
    return [n for n, fleet in settings.fleets.items() if fleet.assumed_catch and n not in recorded]


def allocation_ends(is_caught: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """From whether each year and species has a catch: the place of each species' last allocation
    year, which is before any pause, and whether it went uncaught when the others last were."""
    last = len(is_caught) - 1 - is_caught[::-1].argmax(0)
    latest = last[is_caught.any(0)].max(initial=0)
    end = len(is_caught) - 1 if latest >= len(is_caught) - window else latest
    is_protected = last <= end - window
    return np.where(is_protected, last, end), is_protected


def model_catches(settings: Settings, rows: pd.DataFrame) -> pd.DataFrame:
    """From the `recorded_catches`."""
    years, parts = np.array(settings.model.years), [rows]
    for fleet in assumed_fleets(settings, rows):
        for species, stated in settings.fleets[fleet].assumed_catch.items():
            when, amounts = np.transpose(sorted(stated.items()))
            catch = np.interp(years, when, amounts, left=0)
            labels = {"fleet": fleet, "species": species, "sex": "", "region": ""}
            plain = {"year": years, "catch": catch, "pooled": False, "counted": False}
            parts.append(pd.DataFrame(plain | labels))
    rows = pd.concat(parts, ignore_index=True)
    if not (shift := settings.species_shift):
        return rows
    early = (rows.year < shift.before) & rows.fleet.isin(list(shift.shares))
    early &= rows.species.isin([shift.from_species, shift.to_species]) & ~rows.pooled
    both = (
        rows[early]
        .groupby(["fleet", "year", "sex", "region", "pooled", "counted"], as_index=False)
        .catch.sum()
    )
    share = both.fleet.map(shift.shares) * expit((both.year - shift.centre_year) / shift.width)
    return pd.concat(
        [
            rows[~early],
            both.assign(species=shift.to_species, catch=both.catch * share),
            both.assign(species=shift.from_species, catch=both.catch * (1 - share)),
        ]
    )
