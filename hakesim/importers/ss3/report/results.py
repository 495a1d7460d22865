"""The tables of Report.sso as arrays over sexes, regions and ages."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hakesim.importers.ss3.report.tables import Report
from hakesim.importers.ss3.scenario.draft import PER_THOUSAND, as_name, unique

Variables = dict[str, Any]  # of a Dataset
TOLERANCE = 0.01  # of what is read, beside SS3's own figures
BEGIN_YEAR, MID_YEAR = "B", "M"
_NUMBERS = "NUMBERS_AT_AGE"
_MUST_BE_ONE = {"N_seasons": "seasons", "Spawn_month": "spawning after the start of the year"}


class Results:
    """Arrays by morph, which is a sex's growth pattern or platoon, are pooled by their numbers."""

    def __init__(self, report: Report) -> None:
        self.report, self.end = report, report.definition("End_year")
        for key, what in _MUST_BE_ONE.items():
            if report.definition(key) != 1:
                raise report.refuse(f"has {what}, which an operating model cannot hold.")
        self.years = np.arange(report.definition("Start_year"), self.end + 1)
        self.ages = [str(age) for age in range(report.definition("Max_age") + 1)]
        self.sexes = ["both"] if abs(report.definition("N_sexes")) == 1 else ["female", "male"]
        self.areas = np.arange(1, report.definition("N_areas") + 1)
        columns = "Area", "Sex", "Morph", "Yr", "Beg/Mid", "Era"
        self._numbers = report.table(_NUMBERS, *columns, *self.ages)
        self._selex = report.table("AGE_SELEX", "Factor", "Fleet", "Yr", "Morph", *self.ages)
        self._series = report.table("TIME_SERIES", "Area", "Yr", "Era", "SpawnBio", "Recruit_0")
        self.is_pulse = any(column.startswith("Hrate:") for column in self._series)
        self.fleets = _fleets(report)
        self.names = _names(self.fleets)
        start = self._number_rows(self.end + 1, BEGIN_YEAR)
        self._weights = self._by_morph(start, _NUMBERS).groupby(level=0).sum() + 1e-30
        self._sex_of = start.groupby("Morph").Sex.first()

    def _number_rows(self, year: int, when: str) -> pd.DataFrame:
        return self._numbers[(self._numbers.Yr == str(year)) & (self._numbers["Beg/Mid"] == when)]

    def _by_morph(self, rows: pd.DataFrame, section: str) -> pd.DataFrame:
        return pd.DataFrame(self.report.numbers(rows[self.ages], section), rows.Morph)

    def numbers(self, year: int, when: str = BEGIN_YEAR) -> np.ndarray:
        """In millions: sex, region, age."""
        rows = self._number_rows(year, when)
        sex, area = self.report.numbers(rows[["Sex", "Area"]], _NUMBERS).astype(int).T - 1
        found = np.zeros((len(self.sexes), len(self.areas), len(self.ages)))
        np.add.at(found, (sex, area), self.report.numbers(rows[self.ages], _NUMBERS))
        return found * PER_THOUSAND

    def pooled(self, by_morph: pd.DataFrame) -> np.ndarray:
        """Over sex and age. A morph with no row counts as zero."""
        weighted = by_morph.reindex(self._weights.index, fill_value=0) * self._weights
        totals = weighted.groupby(self._sex_of).sum()
        return np.array(totals / self._weights.groupby(self._sex_of).sum())

    def factor(
        self, name: str, fleet: str | None = None, otherwise: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """A row of AGE_SELEX by morph: in the forecast's first year, or else in the last year."""
        rows = self._selex[self._selex.Factor == name]
        rows = rows if fleet is None else rows[rows.Fleet == fleet]
        for year in (self.end + 1, self.end):
            if len(own := rows[rows.Yr == str(year)].drop_duplicates("Morph")):
                return self._by_morph(own, "AGE_SELEX")
        if otherwise is None:
            raise self.report.refuse(f"its AGE_SELEX has no {name} in {self.end}.")
        return otherwise

    def biology(self, column: str) -> np.ndarray:
        """In the last year: sex, age."""
        section = "Biology_at_age_in_endyr"
        rows = self.report.table(section, "Morph", "int_Age", column)
        ages, values = self.report.numbers(rows[["int_Age", column]], section).T
        by_morph = pd.Series(values, [rows.Morph, ages.astype(int)]).unstack()
        if by_morph.shape[1] != len(self.ages) or by_morph.isna().any(axis=None):
            raise self.report.refuse(f"its {section} is cut short.")
        return self.pooled(by_morph)

    def yearly(self, column: str, years: Iterable[int | str]) -> np.ndarray:
        """A column of TIME_SERIES, summed over the areas. An era may stand for a year."""
        series = self._series
        if column not in series:
            raise self.report.refuse(f"its TIME_SERIES has no {column}.")
        rows = [series[column][(series.Yr == str(year)) | (series.Era == year)] for year in years]
        return np.array([self.report.numbers(own[own != "_"], "TIME_SERIES").sum() for own in rows])

    def check(self, what: str, ours: Any, theirs: Any) -> None:
        if (gap := np.sum(abs(ours - theirs))) > TOLERANCE * np.sum(theirs):
            raise self.report.refuse(
                f"the import misses SS3's own {what} by {gap / max(np.sum(theirs), 1e-300):.1%}, "
                "so the model has something that an operating model cannot hold."
            )


def _fleets(report: Report) -> pd.DataFrame:
    """Fleets and surveys alike, by their numbers as text."""
    columns = "Fleet", "fleet_type", "timing", "area", "survey_units", "survey_error", "Fleet_name"
    rows = report.table("DEFINITIONS", *columns)
    return rows[rows.Fleet.str.isdigit().cummin()].set_index("Fleet")


def _names(fleets: pd.DataFrame) -> dict[str, str]:
    names: dict[str, str] = {}
    for number, given in fleets.Fleet_name.items():
        name = as_name(given if given[0].isalpha() else f"fleet {given}")
        names[str(number)] = unique(name, names.values())
    return names


def ratio(part: np.ndarray, whole: np.ndarray, otherwise: Any) -> np.ndarray:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), otherwise)
