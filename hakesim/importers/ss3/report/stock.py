"""The stock and fishery that SS3 leaves at the end of its last year."""

from pathlib import Path

import numpy as np
import xarray as xr

from hakesim.importers.ss3.report.fishery import RECENT_YEARS, read_fishery
from hakesim.importers.ss3.report.movement import read_movement
from hakesim.importers.ss3.report.results import Results, Variables
from hakesim.importers.ss3.report.spawning import read_spawning
from hakesim.importers.ss3.report.surveys import read_surveys
from hakesim.importers.ss3.report.tables import Report

_NAMES = ("report.sso", "report.sso.xz")


def find_report(path: Path) -> Path | None:
    if path.is_dir():
        return next((each for each in sorted(path.iterdir()) if each.name.lower() in _NAMES), None)
    return path if path.name.lower().endswith((".sso", ".sso.xz")) else None


def read_report(path: Path) -> xr.Dataset:
    """Its rates are those of SS3's forecast. They are checked against its first year."""
    results = Results(Report(path))
    numbers, mortality = results.numbers(results.end + 1), results.biology("M")
    ages, regions = np.arange(len(results.ages)), [f"area_{n}" for n in results.areas]
    found: Variables = {
        "numbers": (("sex", "region", "age"), numbers * (ages > 0)),
        "natural_mortality": (("sex", "age"), mortality),
    }
    spawning, unit = read_spawning(results, numbers)
    surveys, survey_names = read_surveys(results)
    fishery, fleet_names = read_fishery(results, numbers, mortality)
    found |= spawning | fishery | surveys | read_movement(results, numbers)
    assumed = [f"Recent F is the mean of {results.end - RECENT_YEARS + 1}-{results.end}."]
    if results.report.definition("Empirical_wt_at_age(0,1)") == 0:
        found |= _lengths(results)
        assumed.append("For size limits and samples of lengths, selectivity is by age alone.")
    labels = {
        "sex": results.sexes,
        "region": regions,
        "age": ages,
        "past_year": results.years,
        "parent_year": results.years[:0],
        "to_region": regions,
        "fleet": fleet_names,
        "survey": np.array(survey_names, dtype=object),
    }
    name = path.resolve().parent.name
    attributes = {
        "scenario": name,
        "title": f"{name}, from Stock Synthesis's report",
        "data_origin": "partly assumed",
        "spawning_unit": unit,
        "notes": "Its replicates start alike, so risks leave out the assessment's uncertainty.",
        "assumed": "\n".join(assumed),
    }
    return xr.Dataset(found, labels, attributes)


def _lengths(results: Results) -> Variables:
    mean = np.maximum(results.biology("Len_Beg"), 0.01)
    cv = (results.biology("SD_Beg") / mean).clip(0.01, 1)
    return {"mean_length": (("sex", "age"), mean), "length_cv": (("sex", "age"), cv)}
