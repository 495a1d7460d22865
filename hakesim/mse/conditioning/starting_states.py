"""Each replicate's parameters, and the state in which its history leaves it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.uncertainty.normal import TruncatedNormal
from hakesim.mse.conditioning.history import Conditioning, last_of_each
from hakesim.mse.operating_model.randomness import Draws, Stream, weighted_sum
from hakesim.mse.operating_model.repeats import Repeats
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year, run_unfished
from hakesim.population.model import Rates
from hakesim.population.observation import Sample, Samples, abundance, locate
from hakesim.scenario.schema.settings import Settings

# The step of the central differences that linearise the starting state, in standard errors.
_STEP = 1e-5


class StartingState(NamedTuple):
    """What the history hands to a projection. Nothing in it is negative."""

    survivors: np.ndarray  # replicate, species, sex, region, age
    parents: np.ndarray  # replicate, year, species: spawners whose young have yet to recruit
    unfished_survivors: np.ndarray  # these two are empty unless they are asked for
    unfished_parents: np.ndarray
    recent_fishing: np.ndarray  # replicate, year, species, removal: F in the allocation years
    catchability: np.ndarray  # replicate, series
    last_error: np.ndarray  # replicate, series: the last observation over its prediction
    assumed_biomass: np.ndarray  # replicate, year, series: what the assumed surveys would have met


@dataclass(frozen=True)
class HistoryRun:
    """The starting states that follow from running the history at some parameters."""

    assessment: Assessment
    assumed: Samples  # of the assumed surveys, by year and then series
    assumed_shape: tuple[int, ...]
    allocation_years: np.ndarray  # year, species
    tracks_unfished: bool

    @classmethod
    def of(
        cls,
        assessment: Assessment,
        settings: Settings,
        read: Conditioning,
        years: int,
        unfished: bool,
    ) -> Self:
        """The assumed surveys have values in so many of the last `years`."""
        when = settings.model.years[len(settings.model.years) - years :]
        samples = [
            Sample(each.source, each.species, year) for year in when for each in read.assumed
        ]
        return cls(
            replace(assessment, model=assessment.model.precomputed()),
            locate(samples, settings),
            (years, len(read.assumed)),
            read.allocation_years,
            unfished,
        )


def _starting_state(run: HistoryRun, working: Array) -> StartingState:
    found = run.assessment.evaluate(working)
    model, indices = run.assessment.model, run.assessment.indices
    history, xp = found.history, namespace(found.survivors)

    def parents(years: Year) -> Array:
        spawners = years.spawning_biomass
        return spawners[..., spawners.shape[-2] - model.recruitment.lag :, :]

    unfished = found.survivors[..., :0], parents(history)[..., :0]
    if run.tracks_unfished:
        years, survivors = run_unfished(model, found.rates)
        unfished = survivors, parents(years)
    met = abundance(model, history, found.rates, run.assumed)
    errors = xp.exp(indices.log_observed - found.indices.log_predicted)
    species = np.arange(history.spawning_biomass.shape[-1])
    return StartingState(
        found.survivors,
        parents(history),
        *unfished,
        history.fished_proportion[..., run.allocation_years, species, :],
        xp.exp(found.indices.log_catchability),
        errors[..., last_of_each(indices.member)],
        met.reshape(*met.shape[:-1], *run.assumed_shape),
    )


def posterior_start(
    run: HistoryRun, posterior: np.ndarray, repeats: Repeats, draws: Draws
) -> tuple[Rates, StartingState]:
    from hakesim.estimation.compiled.functions import compiled_over_points  # it loads JAX

    order = np.random.default_rng(draws.seed).permutation(len(posterior))
    working = posterior[order[np.array(draws.replicates) % len(order)]]
    states = compiled_over_points(_starting_state, run, working.shape[1:])
    found = repeats.once("start", draws, lambda places: states(working[places]))
    return run.assessment.model.rates(working), StartingState(*found)


def linearised(
    run: HistoryRun, estimate: np.ndarray, sd: np.ndarray
) -> list[tuple[np.ndarray, ...]]:
    """Each part of the state at the estimate, and the slopes of its log along each parameter."""
    steps, found = np.diag(_STEP * np.minimum(sd, 1.0)), []
    width = np.where(sd > 0, 2 * np.diag(steps), 1.0)
    for part in _starting_state(run, estimate + np.vstack([np.zeros(len(sd)), steps, -steps])):
        up, down = np.split(np.log(np.maximum(part[1:], 1e-300)), 2)
        found.append((part[0].copy(), np.ascontiguousarray(((up - down).T / width).T)))
    return list(found)


def normal_start(
    run: HistoryRun, estimate: np.ndarray, normal: TruncatedNormal, state: list[Any], draws: Draws
) -> tuple[Rates, StartingState]:
    standard = normal.standard(draws.blocks.normals(Stream.PARAMETERS, (normal.noise_size,)))
    shift = np.clip(weighted_sum(standard.T, normal.factor), normal.lower, normal.upper)
    own = draws.within_blocks
    parts = (centre * np.exp(weighted_sum(shift, slope)[own]) for centre, slope in state)
    return run.assessment.model.rates(estimate + shift[own]), StartingState(*parts)
