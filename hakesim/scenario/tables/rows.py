"""Checks that the rows of any table may need, and doubts about rows that can hardly be meant."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hakesim.errors import choices
from hakesim.scenario.checks.spatial import occupied_regions
from hakesim.scenario.schema.settings import Settings

_OR = {
    "species": " Or list it in a species' 'aliases', or set data.ignore_other_species.",
    "sex": " Leave it blank for the sexes together.",
    "region": " Leave it blank for all that the fleet or survey covers.",
}
# How many times its neighbours a value may be: one of them, or both. A fleet may start slowly.
_CATCH_RATIOS, _INDEX_RATIOS = (500, 100), (50, 20)
_MOST_CATCH_KT = 20_000  # above the largest yearly catch of any stock
_CV_RANGE = (0.01, 2.0)
_COUNT_RATIO, _CLASSES_TO_TELL = 200, 5


def describe(labels: Mapping[str, object]) -> str:
    return ", ".join(
        f"{column} '{label}'" for column, label in labels.items() if label != "" and pd.notna(label)
    )


def spans(numbers: Iterable[int]) -> str:
    """Ascending whole numbers, with runs of them as 1990-1994."""
    each = np.array(list(numbers))
    runs = np.split(each, np.flatnonzero(np.diff(each) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def years_outside(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    model = settings.model
    for year, same in rows[~rows.year.isin(model.years)].groupby("year"):
        other_remedy = " Or set data.ignore_later_years." if year > model.last_year else ""
        yield (
            f"{first_row(same)}, column 'year': {year} is outside the model's years, "
            f"{model.first_year}-{model.last_year}. Correct it, or change them in [model]."
            + other_remedy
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
    for labels, same in rows[rows.duplicated(keys, keep=False)].groupby(
        keys, sort=False, dropna=False
    ):
        lines = " and ".join(map(str, same.index[:5]))
        yield f"rows {lines}: repeat {describe(dict(zip(keys, labels, strict=True)))}. {remedy}"


def are_simulated(rows: pd.DataFrame) -> bool:
    return set(rows.get("origin", ())) == {"simulated"}


def first_row(rows: pd.DataFrame) -> str:
    others = rows.index.nunique() - 1
    return f"row {rows.index[0]}" + (f" and {others} more" if others else "")


def out_of_reach(rows: pd.DataFrame, owner: str, settings: Settings) -> Iterator[str]:
    """Rows of fish that their fleet or survey cannot have met. A blank species means any."""
    model, rows = settings.model, rows.assign(region=rows.get("region", ""))
    for (name, species, place), same in rows.groupby([owner, "species", "region"]):
        where, selected = f"{first_row(same)}: '{name}'", settings.selectivity(name)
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


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio > 1 else f"1/{1 / ratio:,.0f} of"


def jumps(rows: pd.DataFrame, measure: str, owner: str, is_mass: bool = True) -> Iterator[str]:
    """Values that are far from their neighbours, as a slip of the unit makes them."""
    step, spike = np.log(_CATCH_RATIOS if measure == "catch" else _INDEX_RATIOS)
    keys = [key for key in (owner, "species", "sex", "region") if key in rows]
    for labels, series in rows[rows[measure] > 0].sort_values("year").groupby(keys):
        changes = np.diff(np.log(series[measure].to_numpy()))
        is_spike = (changes[:-1] * changes[1:] < 0) & (abs(changes[:-1]) > spike)
        is_spike &= abs(changes[1:]) > spike
        is_jump = abs(changes) > step
        is_jump[:-1] |= is_spike
        is_jump[1:] &= ~is_spike  # the way back
        lines, years = series.index, series.year.to_numpy()
        for n in np.flatnonzero(is_jump):
            yield (
                f"row {lines[n + 1]}: the {measure} of {years[n + 1]} is "
                f"{_times(np.exp(changes[n]))} that of {years[n]} in row {lines[n]} "
                f"({', '.join(filter(None, labels))}). Check both, and their units."
            )
    if is_mass and measure == "catch" and len(huge := rows[rows.catch > _MOST_CATCH_KT]):
        yield (
            f"{first_row(huge)}: a catch of {huge.catch.iloc[0]:,.0f} kt is more than any fishery "
            "takes. If the values are in tonnes, head them 'catch_t'."
        )


def unlikely_errors(rows: pd.DataFrame, measure: str) -> Iterator[str]:
    cv = rows.se / rows[measure]
    for is_odd, slip in ((cv < _CV_RANGE[0], "0.2 for 20%"), (cv > _CV_RANGE[1], "20 for 20%")):
        if is_odd.any():
            ratio = cv[is_odd].iloc[0]
            size = f"{ratio:.1f} times" if 1 < ratio < 10 else _times(ratio)
            yield (
                f"{first_row(rows[is_odd])}: the standard error is {size} the {measure}. Check "
                f"their units. A CV ({slip}) goes in a column 'cv', all as fractions or all in "
                "percent."
            )


def unlikely_amounts(rows: pd.DataFrame, amount: str, sample: Sequence[str]) -> Iterator[str]:
    """One class that dwarfs the rest of its sample, and shares that do not make a whole."""
    rows = rows[rows[amount] > 0].sort_values(amount, kind="stable")
    samples = rows.groupby(list(sample), dropna=False)[amount]
    ratio, total = rows[amount] / samples.shift(), samples.transform("sum")
    is_odd = (ratio > _COUNT_RATIO) & (rows[amount] > total / 2)
    is_odd &= (samples.transform("size") >= _CLASSES_TO_TELL) & (samples.cumcount(False) == 0)
    size = rows["length" if "length" in rows else "age"]
    # The end classes may be minus and plus groups.
    ends = size.groupby([rows[key] for key in sample], dropna=False)
    is_odd &= (size > ends.transform("min")) & (size < ends.transform("max"))
    for line, times in ratio[is_odd].items():
        yield f"row {line}: a {amount} is {_times(times)} the next largest of its sample. Check it."
    if amount == "proportion":
        sexes = rows.groupby(list(sample), dropna=False).sex.transform("nunique")
        wholes = [abs(total / n / whole - 1) < 0.1 for n in (1, sexes) for whole in (1, 100, 1000)]
        if (is_odd := ~np.any(wholes, axis=0)).any():
            yield (
                f"{first_row(rows[is_odd].sort_index())}: the proportions of a sample add up to "
                f"{total[is_odd].sort_index().iloc[0]:.3g}, and are scaled to 1. Check them, or "
                "head them 'count' if they are numbers of fish."
            )
    elif "sample_size" not in rows and (rows[amount] % 1).any() and np.allclose(total, 1, 0.02):
        yield "each sample's counts add up to one fish. If they are shares, head them 'proportion'."
