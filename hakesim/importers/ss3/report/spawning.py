"""Spawning output and the stock-recruit curve, from Report.sso."""

import re

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.control.recruitment import BEVERTON_HOLT, CONSTANT, RICKER
from hakesim.importers.ss3.files.tokens import as_number
from hakesim.importers.ss3.report.results import TOLERANCE, Results, Variables
from hakesim.importers.ss3.report.tables import Report
from hakesim.importers.ss3.scenario.draft import EGGS, PER_THOUSAND
from hakesim.importers.ss3.scenario.spawning import is_a_mass

_MOST_PARAMETERS = 20_000


def read_spawning(results: Results, numbers: np.ndarray) -> tuple[Variables, str]:
    """The variables of spawning and recruitment, and the unit of spawning biomass."""
    output = results.pooled(results.factor("Fecund"))
    output[1:] = 0  # of males
    recruits = _virgin_recruits(results)
    unfished, latest = results.yearly("SpawnBio", ["VIRG", results.end + 1])
    ours = (numbers.sum(1) * output).sum() / PER_THOUSAND
    # With one sex, SS3 may count only the females' share.
    share = round(latest / max(ours, 1e-300), 2) if len(results.sexes) == 1 else 1.0
    results.check("spawning output", ours * min(share, 1), latest)
    output[:, 0] = 0
    is_mass = is_a_mass(output[0, -1] / max(results.biology("Wt_Beg")[0, -1], 1e-300))
    scale = PER_THOUSAND if is_mass else 1.0
    found = {
        "stock_mass": (("sex", "age"), output * share * scale / PER_THOUSAND),
        "maturity": (("sex", "age"), 1.0 * (output > 0)),
        "unfished_spawning_biomass": unfished * scale,
        "spawners_per_recruit": unfished * scale / recruits.sum(),
        "recruit_share": ("region", recruits.sum(0) / recruits.sum()),
    }
    return found | _curve(results.report) | _never_fished(results), "kt" if is_mass else EGGS


def _virgin_recruits(results: Results) -> np.ndarray:
    """Over sex and region. SS3 gives them two years before the first."""
    recruits = results.numbers(results.years[0] - 2)[..., 0]
    if not recruits.any() or np.ptp(recruits.sum(1)) > TOLERANCE * recruits.sum():
        raise results.report.refuse(
            "its recruits are not of age 0, or not of both sexes alike, which is not supported."
        )
    return recruits


def _curve(report: Report) -> Variables:
    parameters = {
        words[1]: as_number(words[2])
        for words in report.lines("PARAMETERS")[:_MOST_PARAMETERS]
        if len(words) > 3 and words[0].isdigit() and words[1].startswith("SR_")
    }
    heading = " ".join(" ".join(words) for words in report.lines("SPAWN_RECRUIT")[:2])
    stated = re.search(r"Function: (\d+)|(\d+) # SR_Function", heading)
    form = int(stated[1] or stated[2]) if stated else None
    beta = parameters.get("SR_Ricker_beta", parameters.get("SR_Ricker", np.nan))
    steepness = {
        BEVERTON_HOLT: parameters.get("SR_BH_steep", np.nan),
        RICKER: np.exp(0.8 * beta) / 5,
        CONSTANT: 1.0,
    }
    if form not in steepness:
        raise report.refuse(f"has stock-recruit function {form}. Only 2, 3 and 4 are supported.")
    return {
        "stock_recruit_form": "modified_ricker" if form == RICKER else "beverton_holt",
        "steepness": steepness[form],
        "recruitment_sd": parameters.get("SR_sigmaR", np.nan),
        "recruitment_autocorrelation": parameters.get("SR_autocorr", 0.0),
    }


def _never_fished(results: Results) -> Variables:
    """The numbers behind dynamic B0, if the report has them. It sums them over any areas."""
    report, section = results.report, "NUMBERS_AT_AGE_Annual_1"
    if len(results.areas) > 1 or section not in report:
        return {}
    rows = report.table(section, "Sex", "Yr", *results.ages)
    if (rows := rows[rows.Yr == str(results.end + 1)]).empty:
        return {}
    numbers = pd.DataFrame(report.numbers(rows[results.ages], section), rows.Sex)
    by_sex = numbers.groupby(level=0).sum().to_numpy()
    return {
        "unfished_numbers": (("sex", "age"), by_sex * PER_THOUSAND),
        "earlier_unfished_spawning_biomass": ("parent_year", np.zeros(0)),
    }
