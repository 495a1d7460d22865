"""Checks that the rows of any table may need."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hakesim.errors import choices
from hakesim.scenario.settings import Settings
from hakesim.scenario.spatial_checks import occupied_regions

_OR = {
    "species": " Or list it in a species' 'aliases', or set data.ignore_other_species.",
    "sex": " Leave it blank for the sexes together.",
    "region": " Leave it blank for all that the fleet or survey covers.",
}


def describe(labels: Mapping[str, object]) -> str:
    return ", ".join(f"{column} '{label}'" for column, label in labels.items() if label != "")


def years_outside(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    model = settings.model
    for year, same in rows[~rows.year.isin(model.years)].groupby("year"):
        yield (
            f"{first_row(same)}, column 'year': {year} is outside the model's years, "
            f"{model.first_year}-{model.last_year}. Correct it, or change them in [model]."
            + " Or set data.ignore_later_years."
            * (year > model.last_year)
        )


def unknown_labels(rows: pd.DataFrame, column: str, known: Collection[str]) -> Iterator[str]:
    if column in rows:
        for label, same in rows[~rows[column].isin([*known, ""])].groupby(column):
            where = f"{first_row(same)}, column '{column}'"
            yield f"{where}: '{label}' is unknown. {choices(label, known)}{_OR.get(column, '')}"


def repeated(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[str]:
    keys = [key for key in keys if key in rows]
    are_parts = {"catch", "count"} & set(rows)
    remedy = "Add them up if they are parts of it; if not, keep one." if are_parts else "Keep one."
    if "region" not in rows and {"cpue", "biomass"} & set(rows):
        remedy = "Keep one, or if they are of different regions, name those in a column 'region'."
    for labels, same in rows[rows.duplicated(keys, keep=False)].groupby(keys, sort=False):
        lines = " and ".join(map(str, same.index[:5]))
        yield f"rows {lines}: repeat {describe(dict(zip(keys, labels, strict=True)))}. {remedy}"


def first_row(rows: pd.DataFrame) -> str:
    others = rows.index.nunique() - 1
    return f"row {rows.index[0]}" + (f" and {others} more" if others else "")


def out_of_reach(rows: pd.DataFrame, owner: str, settings: Settings) -> Iterator[str]:
    """Rows of fish that their fleet or survey cannot have met. A blank species means any."""
    model, rows = settings.model, rows.assign(region=rows.get("region", ""))
    for (name, species, place), same in rows.groupby([owner, "species", "region"]):
        where, selected = f"{first_row(same)}: '{name}'", settings.source(name).selectivity
        names, reach = [species] if species else list(selected), settings.reach(name, place)
        occupied = [occupied_regions(settings.species[each], settings) for each in names]
        if species and species not in selected:
            yield f"{where} has no selectivity for {species}. Add it to the scenario."
        elif not reach.any():
            yield f"{where} does not work in '{place}'. Correct the row, or its 'regions'."
        elif place and model.is_pooled(same.year.min()):
            yield f"{where} has a region in {same.year.min()}, a pooled year. Remove it."
        elif not (reach & occupied).any():
            yield (
                f"{where} has {' and '.join(names)} from "
                f"{', '.join(np.array(model.regions)[reach])}, where that species is absent. "
                "Correct the row, or the movement."
            )
