"""Checks on the tables of sampled fish: compositions and age-length keys."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hakesim.errors import refuse
from hakesim.io.tables.reader import Table, few
from hakesim.scenario.classes import classes_for, is_even, is_multiple
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.ageing import reader_problems, readers_of
from hakesim.scenario.tables.catches import recorded_catches
from hakesim.scenario.tables.occasions import (
    SAMPLE,
    growth_problems,
    occasion_problems,
    sample_keys,
    sampled_sources,
)
from hakesim.scenario.tables.rows import (
    are_simulated,
    describe,
    first_row,
    out_of_reach,
    repeated,
    unknown_labels,
    unlikely_amounts,
    years_outside,
)

_LENGTHS_TO_TELL_WIDTH = 7
_MOST_FISH_AGED = 20_000  # in one sample
_PLUS_GROUP_SHARE = 0.005  # an oldest age with more of the fish is hardly the tail of a sample
JUVENILE = "juvenile"
ONLY = "only_"  # before a sex: the sample has no fish of any other


def check_samples(
    kind: str, table: Table, settings: Settings, earlier: Mapping[str, Table]
) -> Table:
    """Check a table of lengths, ages or keys, and note the samples that are empty."""
    rows, is_key = table.rows.copy(), kind == "age_length_keys"
    for column in ("species", "sex", "gear", "region", *(["reader"] if is_key else [])):
        rows[column] = rows.get(column, "")
    amounts = [column for column in ("count", "proportion") if column in rows]
    if len(amounts) != 1:
        refuse(table.source, ["needs a column 'count' or a column 'proportion', and not both."])
    sizes = [column for column in ("length", "age") if column in rows]
    sexes = settings.model.sexes if is_key else sex_labels(settings)
    problems = [
        *table.problems,
        *years_outside(rows, settings),
        *unknown_labels(rows, "source", sampled_sources(settings)),
        *unknown_labels(rows, "species", settings.species),
        *unknown_labels(rows, "sex", sexes),
        *unknown_labels(rows, "gear", settings.gears),
        *unknown_labels(rows, "region", settings.model.places),
        *repeated(rows, [*sample_keys(rows), "sex", "reader", *sizes]),
    ]
    refuse(table.source, problems)

    rows = with_gears(rows, settings, earlier)
    sample = [*SAMPLE, "sex", "reader"] if is_key else sample_keys(rows)
    is_empty = rows.groupby(sample, dropna=False)[amounts[0]].transform("sum") == 0
    notes = [
        f"{kind}: the sample of {describe(dict(zip(sample, labels, strict=True)))} has no fish, "
        "and is left out."
        for labels, _ in rows[is_empty].groupby(sample, dropna=False)
    ]
    used = rows[~is_empty]
    if used.empty:
        refuse(table.source, ["has no fish in any sample. Add them, or leave the table out."])
    refuse(table.source, list(out_of_reach(used, "source", settings)))
    problems += _unsampled(used, settings, recorded_catches(settings, earlier))
    problems += _class_problems(kind, used, settings)
    if is_key:
        problems += reader_problems(used, settings, earlier)
    else:
        if kind == "ages":
            problems += reader_problems(
                used.assign(reader=readers_of(used, settings)), settings, earlier
            )
        problems += [
            *_composition_problems(kind, used, settings),
            *occasion_problems(used, settings),
        ]
    refuse(table.source, problems)
    doubts = [*unlikely_amounts(used, amounts[0], sample)]
    # Simulated samples are what they seem, and have no rows for the ages without fish.
    if kind == "ages" and not are_simulated(used):
        doubts += [*_age_range_doubts(used, settings), *_raised_counts(used, settings)]
    return replace(
        table, rows=rows, notes=(*table.notes, *notes), doubts=(*table.doubts, *few(doubts))
    )


def sex_labels(settings: Settings) -> list[str]:
    """Those that a composition's rows may have."""
    sexes = settings.model.sexes
    return [*sexes, JUVENILE, *(ONLY + sex for sex in sexes if len(sexes) > 1)]


def with_gears(
    rows: pd.DataFrame, settings: Settings, earlier: Mapping[str, Table]
) -> pd.DataFrame:
    """Each survey row's gear: as stated, else as in the survey table, else the reference."""
    recorded: dict[tuple[str, int], str] = {}
    if "survey" in earlier and settings.data.reference_gear:
        recorded = {(r.survey, r.year): r.gear for r in earlier["survey"].rows.itertuples()}
    rows = rows.assign(gear=rows.get("gear", ""))
    gears = [
        (gear or recorded.get((source, year), settings.gears[0]))
        if source in settings.surveys
        else ""
        for source, year, gear in zip(rows.source, rows.year, rows.gear, strict=True)
    ]
    return rows.assign(gear=gears)


def _unsampled(rows: pd.DataFrame, settings: Settings, catch: pd.DataFrame) -> Iterator[str]:
    caught = catch[catch.catch > 0]
    fished: dict[tuple[str, str, int], Any] = {}
    for row in caught.itertuples():
        key = row.fleet, row.species, row.year
        fished[key] = settings.reach(row.fleet, row.region) | fished.get(key, False)
    for (source, species, year, place), sample in rows.groupby(SAMPLE):
        selected = settings.selectivity(source)
        where = f"{first_row(sample)}: '{source}'"
        fleet = settings.fleets.get(source)
        if (
            fleet
            and not fleet.sampled_when_idle
            and not any(
                (settings.reach(source, place) & fished.get((source, name, year), False)).any()
                for name in ([species] if species else selected)
            )
        ):
            yield (
                f"{where} has no {species or 'recorded'} catch in {year}. Correct either, or set "
                f"fleets.{source}.sampled_when_idle."
            )
        elif sample.gear.nunique() > 1:
            yield f"{where} has two gears in {year}. Keep one."


def _class_problems(kind: str, rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    if "age" in rows:
        for age, same in rows[rows.age > 4 * settings.model.max_age].groupby("age"):
            yield f"{first_row(same)}: age {age} is implausible. Leave out fish that were not aged."
    if kind == "ages":
        yield from _length_range_problems(rows, settings)
        return
    yield from growth_problems(rows, settings, may_be_stated=kind == "lengths")
    labels, _, grid, edges = classes_for(kind, settings)
    for length, same in rows[rows.length > 2 * grid[-1]].groupby("length"):
        yield (
            f"{first_row(same)}: {length:g} cm is far beyond the model's {grid[-1]:g} cm. Use cm, "
            "or if the lengths are in mm, say so in the header."
        )
    step = labels[1] - labels[0]
    is_regular = is_even(edges) and not getattr(getattr(settings, kind), "edges", None)
    for source, own in rows.groupby("source") if is_regular else ():
        lengths = np.unique(own.length)
        width = np.gcd.reduce(np.round(100 * np.diff(lengths)).astype(int), initial=0) / 100
        if len(lengths) < _LENGTHS_TO_TELL_WIDTH or width <= grid[1] - grid[0] + 1e-6:
            continue
        if not (is_multiple(step, width) and is_multiple(lengths[0] - labels[0], width)):
            yield (
                f"the classes of '{source}' are {width:g} cm wide from {lengths[0]:g}, and do not "
                f"nest in the scenario's ({step:g} cm from {labels[0]:g}). "
                f"Set 'step' and 'first' in [{kind}]."
            )


def length_ranges(rows: pd.DataFrame, lengths: np.ndarray) -> np.ndarray:
    """Which `lengths` (columns) each row's fish were chosen from, before they were aged."""
    least, most = rows.reindex(columns=["min_length", "max_length"]).to_numpy(float).T[..., None]
    return np.asarray(~(lengths < least) & ~(lengths >= most))


def is_conditional(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=["min_length", "max_length"]).notna().any(axis=1)


def _length_range_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    rows, grid = rows[is_conditional(rows)], settings.model.lengths
    yield from growth_problems(rows, settings)
    if grid and len(empty := rows[~length_ranges(rows, grid.midpoints).any(1)]):
        yield (
            f"{first_row(empty)}: no length class has its midpoint from 'min_length' to below "
            "'max_length'. Give the lower and the upper edge."
        )


def _composition_problems(kind: str, rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    options, size = getattr(settings, kind), kind.removesuffix("s")
    for (source, _, year, *_), sample in rows.groupby(sample_keys(rows), dropna=False):
        where = f"{first_row(sample)}: the {year} sample of '{source}'"
        sexes, below = set(sample.sex), options.option(source, "juvenile_below")
        if "" in sexes and len(sexes) > 1:
            yield f"{where} has rows with and without a sex. Call unsexed small fish '{JUVENILE}'."
        if len(sexes) > 1 and any(sex.startswith(ONLY) for sex in sexes):
            yield f"{where} is of one sex only, but has other rows. Give each a 'sample_number'."
        juveniles = sample[(sample.sex == JUVENILE) & (amount(sample) > 0)]
        if len(juveniles) and not (below and juveniles[size].max() < below):
            yield (
                f"{where} has juveniles up to {size} {juveniles[size].max():g}. "
                f"Set {kind}.juvenile_below above that."
            )
        stated = sample.sample_size.dropna().unique() if "sample_size" in sample else []
        if len(stated) > 1:
            yield f"{where} has several values of 'sample_size'. Give one for the whole sample."
        if "reader" in sample and sample.reader.nunique() > 1:
            yield f"{where} has several readers. Give one for the whole sample."
        if 0 in stated:
            yield f"{where} has fish, but a 'sample_size' of 0. Correct either."
        needs_size = "multinomial" in options.option(source, "likelihood")
        if needs_size and "count" not in sample and not len(stated):
            yield f"{where} needs a 'sample_size', or counts, for its likelihood."


def _age_range_doubts(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """Where the ages in a source's samples start or end elsewhere than those that are fitted."""
    model, options = settings.model, settings.ages
    assert options
    totals = amount(rows).groupby([rows[k] for k in sample_keys(rows)], dropna=False)
    shares = amount(rows) / totals.transform("sum")
    rows = rows.assign(share=shares.to_numpy(), reader=readers_of(rows, settings))
    for source, own in rows.groupby("source"):
        minus, plus = (options.option(source, key) for key in ("minus", "plus"))
        first, last = getattr(settings.sources[source], "ages", None) or (0, np.inf)
        fish, oldest = own[own.share > 0], own.age.max()
        if len(young := fish[fish.age < model.first_age]) and minus is None:
            yield (
                f"{first_row(young)}: '{source}' has fish of age {young.age.iloc[0]}, which are "
                f"counted with age {model.first_age}, the model's first. Take them out, or set "
                f"ages.minus = {model.first_age} if that is meant."
            )
        ages = fish.age.clip(minus or model.first_age, min(plus or np.inf, model.max_age))
        is_beyond = (ages < min(first, plus or np.inf)) | (ages > max(last, minus or 0))
        if len(beyond := fish[is_beyond & (fish.reader == "")]):
            yield (
                f"{first_row(beyond)}: '{source}' has fish of age {beyond.age.iloc[0]}, but "
                f"indices.{source}.ages leaves that age out. Correct either."
            )
        last_class = classes_for("ages", settings).of([oldest, min(plus or last, last)])
        is_common = own.share[own.age == oldest].sum() > _PLUS_GROUP_SHARE * own.share.sum()
        if last_class[0] < last_class[1] and is_common and own.year.nunique() > 2:
            yield (
                f"the ages of '{source}' stop at {oldest}, so the fit takes it that no fish was "
                f"older. If that is a plus group, set ages.sources.{source}.plus = {oldest}. If "
                "not, add the next age with no fish."
            )


def _raised_counts(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """A catch at age is far more fish than were aged, and would outweigh all other data."""
    assert settings.ages
    for source, own in rows.groupby("source") if "count" in rows else ():
        likelihood, weight, reweight = (
            settings.ages.option(source, key) for key in ("likelihood", "weight", "reweight")
        )
        is_sized = "sample_size" in own and own.sample_size.notna().any()
        if likelihood != "multinomial" or is_sized or weight or reweight == "francis":
            continue
        size = own.groupby(sample_keys(own), dropna=False)["count"].sum().median()
        if size > _MOST_FISH_AGED or (own["count"] % 1).any():
            yield (
                f"the counts of '{source}' look raised, but each sample is weighted as {size:,.0f} "
                "or so fish that were aged. Give a 'sample_size', or set ages.weight or reweight."
            )


def amount(rows: pd.DataFrame) -> pd.Series:
    return rows["count" if "count" in rows else "proportion"]
