"""Samples of lengths or ages, simulated for a procedure that asks."""

from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from hakesim.errors import InputError, refuse, unknown
from hakesim.io.stores.results import coordinates, variable
from hakesim.mse.loop.continuity import ended_sources, sampling_sources
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws, Stream
from hakesim.mse.procedures.decision import Procedure, parts_of
from hakesim.mse.procedures.wrappers import WithCompositions
from hakesim.population.history import Year
from hakesim.population.model import Rates
from hakesim.population.observation import Sample, caught_at_age, caught_at_length, locate
from hakesim.population.processes.removals import Removals
from hakesim.population.step.annual_step import Outcome
from hakesim.scenario.tables.ageing import ageing_matrix, latest_reader
from hakesim.scenario.tables.occasions import sampled_sources


def requests_of(procedure: Procedure) -> list[WithCompositions]:
    """One request for lengths and one for ages at most, from all that its parts make."""
    merged: dict[str, WithCompositions] = {}
    for part in (each for each in parts_of(procedure) if isinstance(each, WithCompositions)):
        first = merged.get(part.by, part)
        if part.sample_size != first.sample_size:
            raise InputError(f"with_compositions: give one procedure's {part.by}s one sample_size.")
        merged[part.by] = replace(first, sources=tuple(dict.fromkeys(first.sources + part.sources)))
    return list(merged.values())


def check_sources(request: WithCompositions, om: OperatingModel) -> None:
    sources = sampled_sources(om.settings)
    refuse("with_compositions", list(unknown("sources", "source", request.sources, sources)))
    for source, name in (
        product(request.sources, om.settings.species) if request.by == "length" else ()
    ):
        if name in om.settings.selectivity(source) and not om.settings.species[name].growth:
            raise InputError(
                f'with_compositions: {name} has no growth, so no lengths. Use by="age".'
            )


class CompositionSimulator:
    """Multinomial samples of each species, with the sexes pooled.

    A source's ages have the errors of the reader of its last sample.
    """

    def __init__(
        self,
        request: WithCompositions,
        om: OperatingModel,
        rates: Rates,
        parts: Removals,
        draws: Draws,
    ) -> None:
        self._request, self._om, self._rates = request, om, rates
        pairs = list(product(om.labels["species"], request.sources))
        looks = [Sample(v, species, om.settings.model.last_year) for species, v in pairs]
        samples = locate(looks, om.settings).in_future()
        self._samples = replace(samples, year=0 * samples.year)
        self._model = replace(om.model, removals=parts)
        ended, sails = ended_sources(om), sampling_sources(om)
        self._continues = np.array([v in sails and ("survey", v, s) not in ended for s, v in pairs])
        self._generators = draws.generators(
            Stream.LENGTHS if request.by == "length" else Stream.AGES
        )
        self._classes, inputs = om.labels[request.by], (om.settings, om.scenario.tables)
        self._ageing = np.array(
            [
                ageing_matrix(
                    *inputs, s, latest_reader(*inputs, v, s) * (s in om.settings.selectivity(v))
                )
                for s, v in pairs
            ]
        )
        self._shape = (
            len(draws),
            len(om.labels["species"]),
            len(request.sources),
            len(self._classes),
        )
        self._counts: list[np.ndarray] = []

    def sample(self, numbers: np.ndarray, outcome: Outcome, missed: np.ndarray) -> None:
        """Draw the year's samples, bar those `missed` (species, survey, replicate)."""
        present, taken, effort = (
            np.moveaxis(each, -1, 0)[:, None]
            for each in (numbers, outcome.fished, outcome.fished_proportion)
        )
        history = Year(present, None, None, taken, effort, None)
        caught = caught_at_length if self._request.by == "length" else caught_at_age
        expected = caught(self._model, history, self._rates, self._samples).sum(-2)
        if self._request.by == "age":
            expected = (expected[..., None] * self._ageing).sum(-2)
        has_fish = expected.any(-1, keepdims=True) & self._continues[:, None]
        expected = np.where(has_fish, expected, 1.0)
        shares, size = expected / expected.sum(-1, keepdims=True), self._request.sample_size
        counts = [g.multinomial(size, own) for g, own in zip(self._generators, shares, strict=True)]
        self._counts.append(np.where(has_fish, counts, np.nan).reshape(self._shape))
        settings = self._om.settings
        for place, source in enumerate(self._request.sources):
            if source in (surveys := [*settings.surveys, *settings.indices]):
                self._counts[-1][:, :, place][missed[:, surveys.index(source)].T] = np.nan
            if index := settings.indices.get(source):
                last = (
                    self._om.scenario.tables["indices"].rows.query("series == @source").year.max()
                )
                if (settings.model.last_year + len(self._counts) - last) % index.every:
                    self._counts[-1][:, :, place] = np.nan

    def published(self) -> xr.Dataset:
        om, request, years = self._om, self._request, len(self._counts)
        counts = np.reshape(self._counts, (years, *self._shape)).swapaxes(0, 1)
        for place, source in enumerate(request.sources):
            lags = om.projection.lags
            lag = lags.catch if source in om.settings.fleets else lags.survey
            counts[:, max(years + 1 - lag, 0) :, :, place] = np.nan
        dims = f"replicate sample_year species source {request.by}"
        labels = {
            "sample_year": om.settings.model.last_year + 1 + np.arange(years),
            "source": list(request.sources),
            request.by: self._classes,
        }
        return xr.Dataset(
            {f"{request.by}s": variable(dims, counts, "1", "fish sampled")}, coordinates(**labels)
        )
