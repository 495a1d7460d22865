"""What tells one sample from another in a year: its part of the catch, its time, its lengths."""

from collections.abc import Iterator

import pandas as pd

from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.rows import first_row, unknown_labels

SAMPLE = ["source", "species", "year", "region"]
PARTS, TIMINGS = ("all", "retained", "discarded"), ("instant", "whole_year")
_DETAILS = (
    "catch_part",
    "sample_month",
    "sample_timing",
    "min_length",
    "max_length",
    "sample_number",
)


def sample_keys(rows: pd.DataFrame) -> list[str]:
    """The columns that the rows of one sample share. Some may be NaN."""
    return [*SAMPLE, *(key for key in _DETAILS if key in rows)]


def sampled_sources(settings: Settings) -> list[str]:
    """An index that follows a fleet has no samples of its own."""
    return [name for name, each in settings.sources.items() if not getattr(each, "fleet", None)]


def timing_problems(rows: pd.DataFrame) -> Iterator[str]:
    yield from unknown_labels(rows, "sample_timing", TIMINGS)
    if "sample_month" in rows and len(late := rows[rows.sample_month > 12]):
        yield f"{first_row(late)}: 'sample_month' runs from 0, the start of the year, to 12."


def occasion_problems(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    yield from (*timing_problems(rows), *unknown_labels(rows, "catch_part", PARTS))
    labelled = rows.assign(catch_part=rows.get("catch_part", ""))
    for (source, species, part), own in labelled.groupby(["source", "species", "catch_part"]):
        retention = getattr(settings.sources[source], "retention", {})
        discards = species in retention if species else bool(retention)
        if discards and not part:
            yield (
                f"{first_row(own)}: '{source}' discards fish, so say which were sampled. Give "
                f"'catch_part' as one of: {', '.join(PARTS)}."
            )
        elif part == "discarded" and not discards:
            yield f"{first_row(own)}: '{source}' has no retention, so it discards nothing."


def growth_problems(
    rows: pd.DataFrame, settings: Settings, may_be_stated: bool = False
) -> Iterator[str]:
    """With `may_be_stated`, a table of length at age will do."""
    if may_be_stated and settings.data.length_distribution:
        return
    for (source, species), own in rows.groupby(["source", "species"]):
        for name in [species] if species else settings.selectivity(source):
            if not settings.species[name].growth:
                yield f"{first_row(own)}: {name} has no growth, and so no lengths. Add either."
