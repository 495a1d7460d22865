"""Samples of lengths or ages, simulated for a procedure that asks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.stores.results import coordinates, variable
from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.loop.index_sampling import IndexSimulator
from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.stock import Stock
from hakesim.mse.procedures.decision import Procedure, parts_of
from hakesim.mse.procedures.manager_data import SampleRequest
from hakesim.mse.procedures.wrappers import WithCompositions
from hakesim.population.observation import left_by_fishing
from hakesim.population.step.annual_step import Outcome


def requests_of(procedure: Procedure) -> list[WithCompositions]:
    """One request for lengths and one for ages at most, from all that its parts make."""
    merged: dict[str, WithCompositions] = {}
    for part in (each for each in parts_of(procedure) if isinstance(each, WithCompositions)):
        first = merged.get(part.by, part)
        if part.sample_size != first.sample_size:
            raise InputError(f"with_compositions: give one procedure's {part.by}s one sample_size.")
        merged[part.by] = replace(first, sources=tuple(dict.fromkeys(first.sources + part.sources)))
    return list(merged.values())


def check_sources(request: WithCompositions, design: Design, stock: Stock) -> None:
    is_own = (design.source_kind == "fleet") | (design.fleet_of_source < 0)
    sources = list(design.labels["source"][is_own])
    refuse("with_compositions", list(unknown("sources", "source", request.sources, sources)))
    lacking = np.flatnonzero(~design.has_lengths) if request.by == "length" else ()
    for source, s in product(design.places("source", np.array(request.sources)), lacking):
        if stock.met_by(design, source, s)[0].any():
            raise InputError(
                f"with_compositions: {design.labels['species'][s]} has no growth, so no lengths. "
                'Use by="age".'
            )


def _expected(
    request: SampleRequest, under: Conditions, numbers: np.ndarray, outcome: Outcome
) -> np.ndarray:
    """The relative numbers in a sample: replicate, sex or 1, class."""
    design, stock = under.design, under.stock
    source = design.places("source", np.array([request.source]))[0]
    fleet, spans = design.fleet_of_source[source], np.isnan(design.source_month[source])
    regions = np.isin(design.labels["region"], request.regions or design.labels["region"])
    effort: np.ndarray = 1.0 * (regions & design.source_regions[source])
    found = np.zeros((numbers.shape[-1], design.size("sex"), design.size(request.by)))
    for s in design.places("species", np.array(request.species)):
        present, fished = (np.moveaxis(each[s], -1, 0) for each in (numbers, outcome.fished))
        mortality = stock.natural_mortality[..., s, :, :] if design.is_continuous else None
        depletion, weight = str(design.sample_depletion), effort
        left = left_by_fishing(fished, mortality, design.elapsed[source], spans, depletion)
        if design.source_follows_effort[source]:  # its fish are where, and when, its fleet fishes
            weight = np.zeros(present.shape[:-1])
            for part, (fishery, region) in enumerate(zip(*design.parts, strict=True)):
                if design.fleet_of_fishery[fishery] == fleet:
                    rate = outcome.fished_proportion[s, part, :, None] * effort[region]
                    weight[..., region] += rate * design.fishery_sexes[fishery]
        met = sum(np.moveaxis(present * left * weight[..., None], -2, 0))
        met = np.ascontiguousarray(met * stock.met_by(design, source, s)[0])
        if request.by == "length" and met.any():
            key, selected = stock.lengths_met(design, source)
            if fleet >= 0 and stock.length_retention is not None:
                selected = selected * stock.length_retention[..., fleet, :, :]
            shares = key[..., s, :, :, :] * selected[..., s, :, None, :]
            shares = shares / np.maximum(shares.sum(-1, keepdims=True), 1e-300)
            found += (met[..., None, :] @ shares)[..., 0, :]
        elif request.by == "age":
            found += met if design.ageing_error is None else met @ design.ageing_error[s, source]
    return found if request.by_sex else np.asarray(sum(found.swapaxes(0, 1)))[:, None]


class Sampler:
    """Multinomial samples, a year at a time. Ages have the errors of the source's last reader."""

    def __init__(
        self,
        requests: Sequence[SampleRequest],
        design: Design,
        generators: list[np.random.Generator],
    ) -> None:
        self.requests, self._design, self._generators = requests, design, generators

    def draw(
        self,
        year: int,
        under: Conditions,
        numbers: np.ndarray,
        outcome: Outcome,
        indices: IndexSimulator,
    ) -> list[np.ndarray]:
        """Each request's counts (sex or 1, class, replicate), NaN where it has no fish."""
        found = []
        for request in self.requests:
            expected = _expected(request, under, numbers, outcome)
            flat = expected.reshape(len(expected), -1)
            is_taken = self._taken(request, year, indices)
            has_fish = flat.any(-1, keepdims=True)
            flat = np.where(has_fish & self._continues(request), flat, 1.0)
            pairs = zip(self._generators, flat / flat.sum(-1, keepdims=True), strict=True)
            drawn = [generator.multinomial(request.size, own) for generator, own in pairs]
            counts = np.where(has_fish & is_taken[:, None], drawn, np.nan).reshape(expected.shape)
            found.append(np.moveaxis(counts, 0, -1))
        return found

    def _continues(self, request: SampleRequest) -> bool:
        """A survey that has left a species out gives no samples of it."""
        design = self._design
        own = (design.series_source == request.source) & (design.series_kind == "survey")
        own &= np.isin(design.series_species, request.species)
        has_ended = own.any() and not design.index_continues[own].any()
        return request.source in design.labels["source"][design.source_continues] and not has_ended

    def _taken(self, request: SampleRequest, year: int, indices: IndexSimulator) -> np.ndarray:
        design = self._design
        source, species = list(design.labels["source"]).index(request.source), request.species
        missed = indices.missed[year, design.places("species", np.array(species)), source].any(0)
        is_due = indices.is_due[year, design.source_of_series == source].all()
        return np.asarray(~missed & is_due & self._continues(request))


class SeenSamples:
    """Those that `with_compositions` adds to `seen`: of each species, with the sexes pooled."""

    def __init__(
        self, request: WithCompositions, om: OperatingModel, generators: list[np.random.Generator]
    ) -> None:
        self._request, self._om, self._count = request, om, len(generators)
        requests = [
            SampleRequest(request.by, source, (species,), False, (), request.sample_size)
            for species, source in product(om.labels["species"], request.sources)
        ]
        self.sampler = Sampler(requests, om.design, generators)
        self.counts: list[list[np.ndarray]] = []

    def published(self) -> xr.Dataset:
        om, request, years = self._om, self._request, len(self.counts)
        classes, lags = om.labels[request.by], om.projection.lags
        shape = years, len(om.labels["species"]), len(request.sources), len(classes), self._count
        counts = np.moveaxis(np.reshape(self.counts, shape), -1, 0)
        for place, source in enumerate(request.sources):
            lag = lags.catch if source in om.labels["fleet"] else lags.survey
            counts[:, max(years + 1 - lag, 0) :, :, place] = np.nan
        dims = f"replicate sample_year species source {request.by}"
        labels = {
            "sample_year": om.design.start_year + np.arange(years),
            "source": list(request.sources),
            request.by: classes,
        }
        return xr.Dataset(
            {f"{request.by}s": variable(dims, counts, "1", "fish sampled")}, coordinates(**labels)
        )
