"""Whether a fit keeps its fish where few are caught, or where the surveys did not find them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hakesim.estimation.assessment import build_assessment
from hakesim.estimation.verdicts.status import listed
from hakesim.population.history import Year
from hakesim.population.model import Rates
from hakesim.population.observation import Series
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.settings import Settings

_LIGHT_FISHING = 0.25  # of that where the catch is taken
_UNLIKE_Q = 3.0


def region_notes(scenario: ScenarioInputs, point: np.ndarray) -> dict[str, str]:
    """By check, what is doubtful about the spread of the fish at these parameters."""
    settings = scenario.settings
    if len(settings.model.regions) == 1:
        return {}
    assessment = build_assessment(scenario)[0]
    found = assessment.evaluate(point[None])
    q = dict(zip(assessment.indices.series, np.exp(found.indices.log_catchability[0]), strict=True))
    notes = {
        "refuge": " ".join(_refuges(settings, found.rates, found.history)),
        "survey catchability": " ".join(_unlike_surveys(settings, q)),
    }
    return {check: note for check, note in notes.items() if note}


def _refuges(settings: Settings, rates: Rates, history: Year) -> Iterator[str]:
    """Over the years that define MSY, since a refuge then flattens the yield curve."""
    recent = slice(-settings.model.msy_years, None)
    spawners = history.numbers[0, recent] * rates.biology.spawning_mass
    present, taken = (x.sum((0, 2, 4)) for x in (spawners, spawners * history.fished[0, recent]))
    for name, biomass, catch in zip(settings.species, present, taken, strict=True):
        if not catch.any():
            continue
        fished = catch / np.maximum(biomass, 1e-300)
        usual = np.average(fished, weights=catch)
        shares = biomass / biomass.sum() * (fished < _LIGHT_FISHING * usual)
        if shares.sum() > 0.5:
            order = np.argsort(-shares)[: (shares > 0.1 * shares.max()).sum()]
            yield (
                f"{shares.sum():.0%} of the spawning biomass of {name} is where under "
                f"{_LIGHT_FISHING * usual:.1%} of it is caught a year, against {usual:.0%} where "
                f"the catch is taken: mainly {listed(np.array(settings.model.regions)[order])}. "
                "Its status and MSY rest on those fish, so check that data show them to be there."
            )


def _unlike_surveys(settings: Settings, q: dict[Series, float]) -> Iterator[str]:
    """Surveys that share a selectivity are taken to have one gear."""
    model, surveys = settings.model, settings.surveys
    gear = {name: survey.selectivity_of or name for name, survey in surveys.items()}
    covers = {name: model.within(x.regions or model.regions) for name, x in surveys.items()}
    for species in settings.species:
        own = {s.source: x for s, x in q.items() if s.kind == "survey" and s.species == species}
        pairs = [
            (own[high] / own[low], high, low)
            for low, high in combinations(sorted(own, key=own.__getitem__), 2)
            if gear[low] == gear[high] and not (covers[low] & covers[high]).any()
        ]
        if pairs and max(pairs)[0] > _UNLIKE_Q:
            ratio, high, low = max(pairs)
            yield (
                f"For {species}, the q of {high} is {ratio:.1f} times that of {low}, though they "
                f"share a selectivity. The fit thus puts more of the stock in the regions of {low} "
                "than the surveys found. If their gear is the same, tie their 'q'."
            )
