"""The fleets' selectivity, discards, catches and recent F, from Report.sso."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.data.frame import BYCATCH, FISHERY, PREDATOR
from hakesim.importers.ss3.report.results import Results, Variables, ratio
from hakesim.importers.ss3.scenario.draft import PER_THOUSAND

RECENT_YEARS = 3  # over which F is averaged
_DIMS = ("fleet", "sex", "age")


class _Selected(NamedTuple):
    """Over fleet, sex and age. Selectivities, then two of them times mass, and mass in kg."""

    caught: np.ndarray
    kept: np.ndarray
    dead: np.ndarray
    caught_mass: np.ndarray
    kept_mass: np.ndarray
    body_mass: np.ndarray


def read_fishery(
    results: Results, numbers: np.ndarray, mortality: np.ndarray
) -> tuple[Variables, list[str]]:
    """The fleets' variables and names. They must give SS3's catches in its first forecast year."""
    fleets, years = _fishing_fleets(results), [*results.years, results.end + 1]
    selected = _Selected(*np.swapaxes([_selected(results, n) for n in fleets.index], 0, 1))
    regions = results.report.numbers(fleets.area, "DEFINITIONS")[:, None] == results.areas
    rates = np.array([_rates(results, n, years[-RECENT_YEARS - 1 :]) for n in fleets.index])
    tonnes = np.array([results.yearly(f"retain(B):_{n}", years) for n in fleets.index])
    catches = tonnes * PER_THOUSAND

    effort = rates[:, -1, None] * regions
    ours = _catches(selected, effort, numbers, mortality[:, None], results.is_pulse)
    results.check(f"catches in {years[-1]}", ours, catches[:, -1])

    recent = rates[:, :-1].mean(1)
    found = {
        "fishing": "pulse" if results.is_pulse else "continuous",
        "selectivity": (_DIMS, selected.caught),
        "catch_mass": (_DIMS, ratio(selected.kept_mass, selected.kept, selected.body_mass)),
        "fleet_regions": (("fleet", "region"), regions),
        "fishing_mortality": ("fleet", -np.log1p(-recent) if results.is_pulse else recent),
        "past_catch": (("fleet", "past_year"), catches[:, :-1]),
    }
    return found | _discards(selected), [results.names[number] for number in fleets.index]


def _rates(results: Results, fleet: str, years: list[int]) -> np.ndarray:
    """F, or in a pulse the fished proportion."""
    return results.yearly(f"Hrate:_{fleet}" if results.is_pulse else f"F:_{fleet}", years)


def _fishing_fleets(results: Results) -> pd.DataFrame:
    for number, kind in results.fleets.fleet_type.items():
        takes_bycatch = kind == str(BYCATCH) and _rates(results, number, [results.end]).any()
        if kind == str(PREDATOR) or takes_bycatch:
            raise results.report.refuse(
                f"{results.names[number]} is a predator or a bycatch fleet, which is not supported."
            )
    fleets = results.fleets[results.fleets.fleet_type == str(FISHERY)]
    if fleets.empty:
        raise results.report.refuse("has no fleet that catches.")
    return fleets


def _selected(results: Results, fleet: str) -> list[np.ndarray]:
    """One fleet's part of `_Selected`. Where a row is missing, the fleet discards nothing."""
    selectivity, mass = results.factor("Asel2", fleet), results.factor("bodywt", fleet)
    defaults = {
        "sel_nums": selectivity,
        "sel*ret_nums": selectivity,
        "dead_nums": selectivity,
        "sel*wt": selectivity * mass,
        "sel*ret*wt": selectivity * mass,
        "bodywt": mass,
    }
    return [results.pooled(results.factor(name, fleet, other)) for name, other in defaults.items()]


def _catches(
    selected: _Selected,
    effort: np.ndarray,
    numbers: np.ndarray,
    mortality: np.ndarray,
    is_pulse: bool,
) -> np.ndarray:
    """Each fleet's landings in kt, under its F in each region (fleet, region)."""
    total = mortality + np.einsum("fr,fga->gra", effort, selected.dead)
    present = numbers * (np.exp(-mortality / 2) if is_pulse else -np.expm1(-total) / total)
    return np.asarray(np.einsum("fr,fga,gra->f", effort, selected.kept_mass, present))


def _discards(selected: _Selected) -> Variables:
    caught, kept, dead, caught_mass, kept_mass, body_mass = selected
    discarded = (caught - kept).clip(0)
    if discarded.max() <= 1e-5:
        return {}
    # Where few are discarded, the printed digits say little of their mass.
    is_known = discarded > 1e-3 * caught
    mass = ratio(caught_mass - kept_mass, discarded * is_known, body_mass)
    return {
        "retention": (_DIMS, ratio(kept, caught, 1).clip(0, 1)),
        "discard_mortality": (_DIMS, ratio(dead - kept, discarded, 1).clip(0, 1)),
        "discard_mass": (_DIMS, mass.clip(0)),
    }
