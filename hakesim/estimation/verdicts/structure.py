"""Verdicts on a fitted model's structure: its lengths, ages, recruitment and regions."""

import numpy as np
import xarray as xr

from hakesim.estimation.verdicts.regions import region_notes
from hakesim.estimation.verdicts.status import WARN, Verdict
from hakesim.population.adequacy import empty_start_problems, truncation_notes
from hakesim.population.model import build_model
from hakesim.population.unfished_level import UnfishedFuture
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import load_inputs

_LARGE_CHANGE = 0.15
_LEAST_STEEPNESS = 0.21
_MOST_KEPT = 64
_LATEST: dict[object, dict[str, tuple[float, str]]] = {}


def structure_verdicts(fit: xr.Dataset) -> dict[str, Verdict]:
    """A warning for each doubt. A check that finds nothing is left out."""
    return {check: (WARN, note) for check, (_, note) in _findings_of(fit).items()}


def structure_cautions(fit: xr.Dataset) -> list[str]:
    """The doubts that a reader must know before any figure."""
    found = _findings_of(fit).values()
    return [f"{fit.attrs['scenario']}: {note}" for size, note in found if size > _LARGE_CHANGE]


def _findings_of(fit: xr.Dataset) -> dict[str, tuple[float, str]]:
    """Kept, since a report asks several times and they take long to find."""
    estimates = fit.estimate.to_series().to_dict()
    key = tuple(fit.inputs.values.ravel()), tuple(estimates.items())
    if (found := _LATEST.get(key)) is None:
        for old in list(_LATEST)[:-_MOST_KEPT]:
            _LATEST.pop(old, None)
        found = _LATEST[key] = _findings(load_inputs(fit), estimates)
    return found


def _findings(scenario: ScenarioInputs, by_name: dict[str, float]) -> dict[str, tuple[float, str]]:
    """By check: the relative change at stake, and the note. An infinite one is always a caution."""
    model = build_model(scenario)[0]
    point = model.parameters.working(np.array([by_name[n] for n in model.parameters.names]))
    if not np.isfinite(point).all():
        return {}
    rates, species = model.rates(point[None]), list(scenario.settings.species)
    barren = [
        f"At a steepness of {steepness:.3g}, {name} at 0.2 K has {steepness / 0.2 - 1:.1%} more "
        "recruits than replace its spawners, so almost any lasting catch leaves no stock. Check "
        "recruitment.steepness and its bounds."
        for name, steepness in zip(species, np.ravel(rates.stock_recruit.steepness), strict=True)
        if steepness < _LEAST_STEEPNESS
    ]
    notes = {"steepness": [*empty_start_problems(scenario, model, rates), *barren]}
    if scenario.settings.projection:
        notes["unfished level"] = list(UnfishedFuture.of(model, rates).notes(species))
    found = {check: (np.inf, " ".join(each)) for check, each in notes.items() if each}
    advice = {check: (0.0, note) for check, note in region_notes(scenario, point).items()}
    return truncation_notes(scenario, point) | found | advice
