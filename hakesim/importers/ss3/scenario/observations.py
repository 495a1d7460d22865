"""Which rows of SS3's data are fitted, and when in the year each was taken."""

from collections import Counter

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.data.frame import FISHERY
from hakesim.importers.ss3.scenario.draft import Draft
from hakesim.importers.ss3.scenario.retention import discarding

_AT_ITS_MONTH = 1000  # added to a month, for a sample that is not of the whole year's catch
_PARTS = {0: "all", 1: "discarded", 2: "retained"}
_MID_YEAR = 6.0


class Observations:
    """Each kind's fitted rows. They keep their index, and gain the columns of our tables."""

    def __init__(self, draft: Draft) -> None:
        self.draft, data = draft, draft.data
        given = {"indices": data.indices, "discards": data.discards, "mean_sizes": data.mean_sizes}
        sampled = {"lengths": data.lengths, "ages": data.ages, "length_at_age": data.sizes_at_age}
        given |= {kind: each.rows for kind, each in sampled.items() if each}
        self._times: dict[tuple[int, int, int], tuple[float, bool]] = {}
        fitted = {
            kind: self._fitted(kind, rows.reset_index(drop=True)) for kind, rows in given.items()
        }
        self.fitted = {kind: rows for kind, rows in fitted.items() if len(rows)}
        months = Counter(
            (x.fleet, x.sample_month) for rows in self.fitted.values() for x in rows.itertuples()
        )
        # Each survey's usual month.
        self.months = {int(fleet): month for (fleet, month), _ in reversed(months.most_common())}

    def _time(self, year: int, fleet: int, month: float) -> tuple[float, bool]:
        """Our month, and whether it spans the year. A subseason's first row sets them for all."""
        data, is_instant = self.draft.data, abs(month) >= _AT_ITS_MONTH
        spans = data.fleets[fleet].timing < 0 and not is_instant
        elapsed = _MID_YEAR if spans else max(abs(month) - _AT_ITS_MONTH * is_instant - 1, 0.0)
        subseason = int(elapsed / 12 * data.subseasons + 1e-9)
        return self._times.setdefault((year, fleet, subseason), (round(elapsed, 9), bool(spans)))

    def _fitted(self, kind: str, rows: pd.DataFrame) -> pd.DataFrame:
        draft, data, what = self.draft, self.draft.data, kind.replace("_", " ")
        total, rows = len(rows), rows[rows.year >= data.start_year]
        rows = rows.astype({"year": int, "fleet": int})
        times = [self._time(x.year, abs(x.fleet), x.month) for x in rows.itertuples()]
        rows = rows.assign(sample_month=[x for x, _ in times], spans=[x for _, x in times])
        weights = {fleet: draft.weight(kind, fleet) for fleet in data.fleets}
        rows = rows.assign(weight=rows.fleet.abs().map(weights))
        for line in rows.line[(rows.month < 0) & (rows.weight > 0)][:1]:
            draft.refuse(f"{what} over several years (a super-period)", data.place(line))
        is_used = (rows.fleet > 0) & (
            rows.year <= data.end_year + draft.files.starter.retrospective
        )
        rows = rows[is_used & (rows.weight > 0) & (rows.value >= 0 if kind == "discards" else True)]
        if len(rows) < total:
            draft.notes.append(
                f"{total - len(rows)} rows of {what} that SS3 does not fit are left out."
            )
        rows = rows.assign(source=rows.fleet.map(draft.names))
        if "partition" not in rows:
            return rows
        discards = rows.fleet.map({n: bool(discarding(draft, n)) for n in data.fleets}).astype(bool)
        for line in rows.line[(rows.partition == 1) & ~discards][:1]:
            draft.refuse(f"{what} of discards from a fleet with no retention", data.place(line))
        return rows.assign(catch_part=rows.partition.map(_PARTS).where(discards, ""))

    def has(self, fleet: int, *kinds: str) -> bool:
        return any(
            fleet in {*rows.fleet} for k, rows in self.fitted.items() if k in kinds or not kinds
        )

    def labels(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Year, source and any part, with a month and a timing where they are not the source's."""
        is_fishery = rows.fleet.map(
            {n: x.kind == FISHERY for n, x in self.draft.data.fleets.items()}
        )
        usual = np.where(is_fishery, _MID_YEAR, rows.fleet.map(self.months))
        timing = np.where(rows.spans, "whole_year", "instant")
        return rows.filter(["year", "source", "catch_part"]).assign(
            sample_month=rows.sample_month.where(
                (rows.sample_month != usual) | (is_fishery & ~rows.spans)
            ),
            sample_timing=np.where(rows.spans == is_fishery, "", timing),
        )
