"""What a fleet or survey encounters: the observation equations of fits and projections alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.biology import BEGIN_YEAR, MID_YEAR
from hakesim.scenario.schema.settings import Settings


class Sample(NamedTuple):
    """One look at one species, by a "fleet" or a "survey". Only surveys have a gear."""

    kind: str
    source: str
    species: str
    year: int
    gear: str = ""
    place: str = ""  # a region or set, within the source's own regions


class Series(NamedTuple):
    """One index: its table, its fleet or survey, its species ("" if combined) and any place."""

    kind: str
    source: str
    species: str
    region: str

    @property
    def label(self) -> str:
        return " ".join(filter(None, self))


@dataclass(frozen=True)
class Samples:
    """Many samples, as positions in the model's arrays."""

    year: np.ndarray
    species: np.ndarray
    row: np.ndarray  # of the selectivity table
    timing: np.ndarray  # which length key applies
    elapsed: Array  # the part of the year that has passed
    regions: np.ndarray  # sample, region
    fleet: np.ndarray  # -1 for a survey


def locate(samples: Iterable[Sample], model: Model, settings: Settings) -> Samples:
    species, fleets, surveys = list(settings.species), list(settings.fleets), list(settings.surveys)
    places, elapsed, regions = [], [], []
    for sample in samples:
        y, s = sample.year - settings.model.first_year, species.index(sample.species)
        if sample.kind == "fleet":
            fleet = fleets.index(sample.source)
            row = model.selectivity.fleet_row[y, s, fleet]
            month, timing = 6.0, MID_YEAR
        else:
            fleet, survey = -1, settings.surveys[sample.source]
            gear = settings.gears.index(sample.gear or settings.gears[0])
            row = model.selectivity.survey_row[gear, s, surveys.index(sample.source)]
            month = survey.month
            is_late = month > 6 if survey.mid_year_lengths is None else survey.mid_year_lengths
            timing = MID_YEAR if is_late else BEGIN_YEAR
        places.append((y, s, row, timing, fleet))
        elapsed.append(month / 12)
        regions.append(
            settings.reach(sample.source, sample.place) | settings.model.is_pooled(sample.year)
        )
    year, which, rows, timings, by = np.array(places, dtype=int).reshape(-1, 5).T
    masks = np.array(regions, dtype=bool).reshape(-1, len(settings.model.regions))
    return Samples(year, which, rows, timings, np.array(elapsed, dtype=float), masks, by)


def _surviving(rates: Rates, samples: Samples) -> Array:
    """exp(-M t): ..., sample, sex, age."""
    mortality = rates.biology.mortality[..., samples.species, :, :]
    return namespace(mortality, samples.elapsed).exp(-mortality * samples.elapsed[:, None, None])


def _unfished(history: Year, samples: Samples) -> Array:
    """N (1 - u t) in each sample's regions: ..., sample, sex, region, age."""
    place = (..., samples.year, samples.species, slice(None), slice(None), slice(None))
    left = 1 - history.fished[place] * samples.elapsed[:, None, None, None]
    return history.numbers[place] * left * samples.regions[:, None, :, None]


def mass_met(rates: Rates, samples: Samples) -> Array:
    """w̃ S exp(-M t), for each fish at the start of the year: ..., sample, sex, age."""
    mass = rates.selectivity.selected_mass[..., samples.timing, samples.species, samples.row, :, :]
    return mass * _surviving(rates, samples)


def selected_biomass(history: Year, rates: Rates, samples: Samples) -> Array:
    """Exploitable or survey biomass (..., sample), in kt: Σ w̃ S N exp(-M t) (1 - u t)."""
    present = _unfished(history, samples)
    return namespace(present).einsum("...gra,...ga->...", present, mass_met(rates, samples))


def numbers_met(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """The numbers (..., sample, sex, age) that each sample would take if all were fully selected.

    A fleet's are weighted by its fished proportions, so that species and sexes add up as they
    do in its catch.
    """
    removals = model.removals
    own = (samples.fleet[:, None] == removals.fleet)[..., None] * removals.regions[samples.year]
    proportion = history.fished_proportion[..., samples.year, samples.species, :]
    effort = removals.sexes.T.astype(float) @ (proportion[..., None] * own)
    effort = effort + (samples.fleet < 0)[:, None, None]
    return (_unfished(history, samples) * effort[..., None]).sum(-2) * _surviving(rates, samples)


def caught_at_age(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """The relative numbers caught: ..., sample, sex, age."""
    selectivity = rates.selectivity.at_age[..., samples.timing, samples.species, samples.row, :, :]
    return numbers_met(model, history, rates, samples) * selectivity


def caught_at_length(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """The relative numbers caught: ..., sample, sex, length. Sort samples by timing and species."""
    xp = namespace(history.numbers)
    met = xp.swapaxes(numbers_met(model, history, rates, samples), -3, -2)
    # One product for each run of samples that share a key is far cheaper than one per sample.
    runs = np.c_[samples.timing, samples.species]
    ends = [0, *np.flatnonzero(np.diff(runs, axis=0).any(1)) + 1, len(runs)]
    key = rates.biology.length_key
    parts = [met[..., a:b, :] @ key[..., *runs[a], :, :, :] for a, b in pairwise(ends)]
    selectivity = rates.selectivity.at_length[..., samples.species, samples.row, :, :]
    return xp.swapaxes(xp.concatenate(parts, axis=-2), -3, -2) * selectivity
