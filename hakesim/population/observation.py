"""What a source encounters: the observation equations of fits and projections alike."""

from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.growth import BEGIN_YEAR, MID_YEAR
from hakesim.population.processes.selectivity.retention import Part
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.structure import Lengths

SPAWNING_MEASURES = ("spawning_biomass", "depletion")


class Sample(NamedTuple):
    """One look at one species, by a fleet, a survey or an index. Only surveys have a gear."""

    source: str
    species: str
    year: int
    gear: str = ""
    place: str = ""  # a region or set, within the source's own regions
    pooled_with: tuple[str, ...] = ()  # other species, which an index adds to this one
    part: Part = Part.RETAINED
    month: float | None = None  # if not its source's
    timing: str = ""  # "instant" or "whole_year", if not as its source has it


class Series(NamedTuple):
    """One index: its kind, its source, its species ("" if several) and any place."""

    kind: str  # "cpue", "survey", "index" or "combined_cpue"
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
    rates_year: np.ndarray  # whose selectivity and biology apply: the same, or `FUTURE`
    species: np.ndarray
    source: np.ndarray  # of an index that follows a fleet, that fleet
    gear: np.ndarray
    timing: np.ndarray  # which length key and mass apply
    fleet: np.ndarray  # -1 if it follows none
    part: np.ndarray
    elapsed: Array  # the part of the year that has passed
    spans_fishing: np.ndarray  # whether it is of a fleet's whole year, and not of that moment
    follows_effort: np.ndarray  # whether its fish are where, and when, its fleet fishes
    measure: np.ndarray  # names
    regions: np.ndarray  # sample, region
    ages: np.ndarray  # sample, age
    pooled_with: np.ndarray  # sample, species

    def rows(self, model: Model) -> np.ndarray:
        """Their rows of the selectivity table."""
        return model.selectivity.rows[
            self.part, self.rates_year, self.gear, self.species, self.source
        ]

    def subset(self, places: Any) -> "Samples":
        return Samples(**{name: each[places] for name, each in vars(self).items()})

    def pooled(self) -> Iterator[tuple[np.ndarray, "Samples"]]:
        """For each species that is added to some: their positions, and the same of that species."""
        for species in np.flatnonzero(self.pooled_with.any(0)):
            places = np.flatnonzero(self.pooled_with[:, species])
            yield places, replace(self.subset(places), species=np.full(len(places), species))


def _timing(source: Any, month: float | None, is_fleet: bool, lengths: Lengths | None) -> int:
    """Which length key and mass apply: those of the latest of any `growth_steps`."""
    is_late = getattr(source, "mid_year_lengths", getattr(source, "mid_year_mass", None))
    if is_late is None and month is not None and lengths and lengths.growth_steps:
        return int(np.where(lengths.timings <= month / 12 + 1e-9, lengths.timings, -1).argmax())
    if is_late is None:
        is_late = is_fleet or month is None or month > 6
    return MID_YEAR if is_late else BEGIN_YEAR


def _located(sample: Sample, settings: Settings) -> dict[str, Any]:
    """Its value of each field of `Samples`."""
    model, gears, species = settings.model, settings.gears, list(settings.species)
    own: Any = settings.sources[sample.source]
    follows = getattr(own, "fleet", None) or sample.source
    source, fleet = list(settings.sources).index(follows), settings.fleets.get(follows)
    usual_month = getattr(own, "month", None)
    spans = sample.timing == "whole_year" if sample.timing else usual_month is None
    month = usual_month if sample.month is None else sample.month
    first_age, last_age = getattr(own, "ages", None) or (model.first_age, model.max_age)
    return {
        "year": sample.year - model.first_year,
        "rates_year": sample.year - model.first_year,
        "species": species.index(sample.species),
        "source": source,
        "gear": gears.index(sample.gear or gears[0]),
        "timing": _timing(own, month, bool(fleet) and sample.month is None, model.lengths),
        "fleet": source if fleet else -1,
        "part": sample.part,
        "elapsed": 0.5 if spans or month is None else month / 12,
        "spans_fishing": spans,
        "follows_effort": bool(fleet and not fleet.sampled_when_idle),
        "measure": getattr(own, "measures", "biomass"),
        "regions": settings.reach(sample.source, sample.place) | model.is_pooled(sample.year),
        "ages": (model.ages >= first_age) & (model.ages <= last_age),
        "pooled_with": [name in sample.pooled_with for name in species],
    }


def locate(samples: Iterable[Sample], settings: Settings) -> Samples:
    found, model = [_located(sample, settings) for sample in samples], settings.model
    types = {"elapsed": float, "spans_fishing": bool, "follows_effort": bool, "measure": str}
    masks: dict[str, Sized] = {
        "regions": model.regions,
        "ages": model.ages,
        "pooled_with": settings.species,
    }

    def column(name: str) -> np.ndarray:
        values = [each[name] for each in found]
        if name in masks:
            return np.array(values, bool).reshape(-1, len(masks[name]))
        return np.array(values, types.get(name, int))

    return Samples(*(column(field.name) for field in fields(Samples)))


def _mortality(rates: Rates, samples: Samples) -> Array:
    if (yearly := rates.biology.yearly_mortality) is None:
        return rates.biology.mortality[..., samples.species, :, :]
    return yearly[..., samples.rates_year, samples.species, :, :]


def _surviving(rates: Rates, samples: Samples) -> Array:
    """exp(-M t), at the ages that are sampled: ..., sample, sex, age."""
    mortality = _mortality(rates, samples)
    alive = namespace(mortality, samples.elapsed).exp(-mortality * samples.elapsed[:, None, None])
    return alive if samples.ages.all() else alive * samples.ages[:, None]


def left_by_fishing(
    fished: Array, mortality: Array | None, elapsed: Array, spans: Array, depletion: str
) -> Array:
    """1 - u t, over ..., sex, region and age. `spans` is whether a sample is of the whole year.

    Under continuous fishing, for which M is given, it is (1 - u)^t, or the year's mean N over
    N exp(-M/2). In a pulse, `depletion` says which u the samples of a whole year have.
    """
    xp = namespace(fished)
    if mortality is not None:
        fishing, mortality = -xp.log1p(-fished), mortality[..., None, :]
        mean = -xp.expm1(-mortality - fishing) / (mortality + fishing) * xp.exp(mortality / 2)
        return xp.where(spans, mean, xp.exp(-fishing * elapsed))
    if depletion != "by_age":
        own = fished.max((-3, -1), keepdims=True) if depletion == "fully_selected" else 0.0
        fished = xp.where(spans, own, fished)
    return 1 - fished * elapsed


def _not_yet_caught(history: Year, rates: Rates, samples: Samples, depletion: str) -> Array:
    """N (1 - u t) in each sample's regions: ..., sample, sex, region, age."""
    place = (..., samples.year, samples.species, slice(None), slice(None), slice(None))
    left = left_by_fishing(
        history.fished[place],
        _mortality(rates, samples) if rates.dynamics.is_continuous else None,
        samples.elapsed[:, None, None, None],
        samples.spans_fishing[:, None, None, None],
        depletion,
    )
    return history.numbers[place] * left * samples.regions[:, None, :, None]


def mass_met(model: Model, rates: Rates, samples: Samples) -> Array:
    """w̃ S exp(-M t), for each fish at the start of the year: ..., sample, sex, age.

    An index of numbers or of spawning biomass has S in place of w̃ S.
    """
    timing, species, rows = samples.timing, samples.species, samples.rows(model)
    mass = model.selected_mass(rates, samples.rates_year, timing, species, samples.source, rows)
    if not (is_biomass := samples.measure == "biomass").all():
        selected = rates.selectivity.at_age[..., timing, species, rows, :, :]
        mass = namespace(mass, selected).where(is_biomass[:, None, None], mass, selected)
    return mass * _surviving(rates, samples)


def abundance(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """What each sample measures (..., sample), in kt or millions: Σ w̃ S N exp(-M t) (1 - u t)."""

    def of_one_species(own: Samples) -> Array:
        present = _not_yet_caught(history, rates, own, model.cpue_depletion)
        xp, biology = namespace(present), rates.biology
        if (spawns := np.isin(own.measure, SPAWNING_MEASURES)).any():
            if biology.yearly_spawning_mass is None:
                mass = biology.spawning_mass[..., own.species, :, :, :]
            else:
                mass = biology.yearly_spawning_mass[..., own.rates_year, own.species, :, :, :]
            present = present * xp.where(spawns[:, None, None, None], mass, 1.0)
        found = xp.einsum("...gra,...ga->...", present, mass_met(model, rates, own))
        if (is_relative := own.measure == "depletion").any():
            unfished = rates.stock_recruit.unfished_spawning_biomass[..., own.species]
            found = found / xp.where(is_relative, unfished, 1.0)
        if (is_rate := own.measure == "fishing_mortality").any():
            rate = history.fished_proportion[..., own.year, own.species, :]
            found = xp.where(
                is_rate, (rate * (own.fleet[:, None] == model.removals.fleet)).sum(-1), found
            )
        return found

    total = of_one_species(samples)
    for places, others in samples.pooled():
        belongs = places[:, None] == np.arange(len(samples.year))
        total = total + (of_one_species(others)[..., None] * belongs).sum(-2)
    return total


def numbers_met(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """The numbers (..., sample, sex, age) that each sample would take if all were fully selected.

    A fleet's are weighted by its fished proportions, so that species and sexes add up as they
    do in its catch.
    """
    removals = model.removals
    own = (samples.fleet[:, None] == removals.fleet) & samples.follows_effort[:, None]
    own = own[..., None] * removals.regions[samples.year]
    proportion = history.fished_proportion[..., samples.year, samples.species, :]
    effort = removals.sexes.T.astype(float) @ (proportion[..., None] * own)
    effort = effort + ~samples.follows_effort[:, None, None]
    present = _not_yet_caught(history, rates, samples, model.sample_depletion)
    return (present * effort[..., None]).sum(-2) * _surviving(rates, samples)


def selected_by_age(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """`numbers_met`, less those that are passed over for their age and not for their length."""
    met, factor = numbers_met(model, history, rates, samples), rates.selectivity.age_factor
    return met if factor is None else met * factor[..., samples.species, samples.rows(model), :, :]


def _runs(samples: Samples) -> Iterator[tuple[slice, np.ndarray]]:
    """Each run of samples that share a length key, and that key's timing and species.

    One product for each run is far cheaper than one for each sample.
    """
    keys = np.c_[samples.timing, samples.species]
    ends = [0, *np.flatnonzero(np.diff(keys, axis=0).any(1)) + 1, len(keys)]
    return ((slice(first, last), keys[first]) for first, last in pairwise(ends))


def caught_at_age(
    model: Model, history: Year, rates: Rates, samples: Samples, by_length: Array | None = None
) -> Array:
    """The relative numbers caught: ..., sample, sex, age.

    With `by_length` (sample, length), each fish counts as that. Then sort the samples by timing
    and species.
    """
    table, at = rates.selectivity, (samples.species, samples.rows(model))
    if by_length is None:
        selectivity = table.at_age[..., samples.timing, *at, :, :]
        return numbers_met(model, history, rates, samples) * selectivity
    xp, key = namespace(history.numbers), rates.biology.length_key
    assert key is not None and table.at_length is not None
    counted = xp.swapaxes(table.at_length[..., *at, :, :] * by_length[:, None, :], -3, -2)
    parts = [
        counted[..., run, :] @ xp.swapaxes(key[..., *place, :, :, :], -1, -2)
        for run, place in _runs(samples)
    ]
    share = xp.swapaxes(xp.concatenate(parts, axis=-2), -3, -2)
    return selected_by_age(model, history, rates, samples) * share


def caught_at_length(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """The relative numbers caught: ..., sample, sex, length. Sort samples by timing and species."""
    xp = namespace(history.numbers)
    met = xp.swapaxes(selected_by_age(model, history, rates, samples), -3, -2)
    key, at_length = rates.biology.length_key, rates.selectivity.at_length
    assert key is not None and at_length is not None
    parts = [met[..., run, :] @ key[..., *place, :, :, :] for run, place in _runs(samples)]
    selectivity = at_length[..., samples.species, samples.rows(model), :, :]
    return xp.swapaxes(xp.concatenate(parts, axis=-2), -3, -2) * selectivity


def mean_mass(model: Model, history: Year, rates: Rates, samples: Samples) -> Array:
    """That of the fish caught (..., sample), in kg."""
    at = samples.rates_year, samples.timing, samples.species, samples.source, samples.rows(model)
    mass = numbers_met(model, history, rates, samples) * model.selected_mass(rates, *at)
    return mass.sum((-2, -1)) / (
        caught_at_age(model, history, rates, samples).sum((-2, -1)) + 1e-100
    )
