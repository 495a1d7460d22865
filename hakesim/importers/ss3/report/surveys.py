"""The log-normal indices of biomass or numbers that are still running, from Report.sso."""

from typing import Any

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.data.frame import FISHERY
from hakesim.importers.ss3.files.tokens import as_number
from hakesim.importers.ss3.report.results import Results, Variables, ratio
from hakesim.importers.ss3.scenario.draft import PER_THOUSAND, unique

_RUNNING_YEARS = 5  # an index with no value in so many last years has ended
_MEASURES = {"0": "numbers", "1": "biomass"}
_NORMAL_ERROR, _WHOLE_YEAR = "-1", "-1"
_COLUMNS = ["Yr", "Month", "Vuln_bio", "Obs", "Exp", "SE"]
# Each variable's dimensions after `survey`.
_DIMS = {
    "survey_month": (),
    "survey_cv": (),
    "survey_q": (),
    "survey_measures": (),
    "survey_fleet": (),
    "survey_selectivity": ("sex", "age"),
    "survey_mass": ("sex", "age"),
    "survey_regions": ("region",),
    "past_survey": ("past_year",),
}


def read_surveys(results: Results) -> tuple[Variables, list[str]]:
    """Their variables and their names."""
    surveys = [_survey(results, number, rows) for number, rows in _running(results).items()]
    sizes = {
        "sex": len(results.sexes),
        "age": len(results.ages),
        "region": len(results.areas),
        "past_year": len(results.years),
    }
    found: Variables = {}
    for name, dims in _DIMS.items():
        shape = len(surveys), *(sizes[dim] for dim in dims)
        found[name] = ("survey", *dims), np.reshape([each[name] for each in surveys], shape)
    return found | {"survey_kind": "index"}, [each["name"] for each in surveys]


def _running(results: Results) -> dict[str, pd.DataFrame]:
    """By fleet, the rows that SS3 fitted."""
    if "INDEX_2" not in results.report:
        return {}
    table, found = results.report.table("INDEX_2", "Fleet", *_COLUMNS, "Use"), {}
    for number, own in table[table.Use == "1"].groupby("Fleet", sort=False):
        fleet = results.fleets.loc[number]
        if fleet.survey_units not in _MEASURES or fleet.survey_error == _NORMAL_ERROR:
            continue
        rows = pd.DataFrame(results.report.numbers(own[_COLUMNS], "INDEX_2"), columns=_COLUMNS)
        rows = rows[rows.Yr <= results.end]
        if (rows.Yr > results.end - _RUNNING_YEARS).any():
            found[str(number)] = rows
    return found


def _survey(results: Results, number: str, rows: pd.DataFrame) -> dict[str, Any]:
    fleet, name, last = results.fleets.loc[number], results.names[number], rows.iloc[-1]
    selectivity, mass = results.factor("Asel2", number), results.factor("bodywt", number)
    selected = results.pooled(selectivity)
    found = {
        "name": name,
        "survey_month": last.Month - 1,
        "survey_cv": np.sqrt(np.mean(rows.SE.to_numpy()[-_RUNNING_YEARS:] ** 2)),
        "survey_q": last.Exp / last.Vuln_bio / PER_THOUSAND,
        "survey_measures": _MEASURES[fleet.survey_units],
        "survey_fleet": "",
        "survey_selectivity": selected,
        "survey_mass": ratio(results.pooled(selectivity * mass), selected, results.pooled(mass)),
        "survey_regions": as_number(fleet.area) == results.areas,
        "past_survey": rows.groupby("Yr").Obs.last().reindex(results.years).to_numpy(),
    }
    if fleet.fleet_type != str(FISHERY):
        return found
    return found | {  # CPUE has its fleet's selectivity and masses
        "name": unique(f"{name}_cpue", results.names.values()),
        "survey_month": np.nan if fleet.timing == _WHOLE_YEAR else found["survey_month"],
        "survey_fleet": name,
        "survey_selectivity": np.ones_like(selected),
        "survey_mass": np.full_like(selected, np.nan),
    }
