"""From a fit to an operating model, and from a scenario's data to what a manager has."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.assessment import Assessment, Fitted, restore
from hakesim.estimation.uncertainty.normal import TruncatedNormal
from hakesim.estimation.verdicts.checks import vague_parameters
from hakesim.mse.operating_model.historical_data import HistoricalData
from hakesim.mse.operating_model.model import IndexModel, OperatingModel, StartingState
from hakesim.mse.operating_model.randomness import Draws, Stream, weighted_sum
from hakesim.population.adequacy import unfished_level_notes
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import run_history
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Sample, Samples, abundance, locate
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph

# The step of the central differences that linearise the starting state, in standard errors.
_STEP = 1e-5
_HIGHEST_AUTOCORRELATION = 0.95
_OVERFLOWING_SD = 100


def condition(fit: xr.Dataset, parameter_uncertainty: bool) -> OperatingModel:
    """Replicates come from the fit's posterior draws if it has them, each with its own history.

    Otherwise parameters come from the normal approximation, within their bounds, and the state
    follows them log-linearly, as in the delta method. Running the history again would not do: near
    a collapse most such draws would fail to yield the recorded catches, which the data rule out.
    """
    scenario, assessment, graph, estimate, covariance, _ = fitted = restore(fit)
    # A projection needs only the history and the indices, which are far quicker to evaluate.
    assessment, model = replace(assessment, data={"indices": assessment.indices}), assessment.model
    history = historical_data(scenario, assessment, graph, estimate)
    indices = _index_model(fitted._replace(assessment=assessment), history)
    run = _HistoryRun.of(assessment, history, indices.assumed_years)
    notes = list(unfished_level_notes(list(assessment.species), model, model.rates(estimate[None])))
    identity = [fit.inputs.values, estimate, covariance, parameter_uncertainty]
    if parameter_uncertainty and "posterior_value" in fit:
        draws = fit.posterior_value.sel(parameter=list(model.parameters.names))
        natural = draws.transpose("chain", "draw", "parameter").values.reshape(-1, len(estimate))
        identity.append(working := model.parameters.working(natural))
        start, source = partial(_posterior_start, run, working), f"{len(natural)} MCMC draws"
    elif parameter_uncertainty and np.isnan(covariance).any():
        raise InputError(
            f"{scenario.name}: the fit has no covariance to draw parameters from. Repair it "
            "(see `verdicts`), or project with parameter_uncertainty=False."
        )
    else:
        names = assessment.model.parameters.names
        is_open = dict(zip(names, np.isinf(assessment.upper - assessment.lower), strict=True))
        vague = [name for name in vague_parameters(fit) if is_open[name] and parameter_uncertainty]
        if wild := [name for name in vague_parameters(fit, _OVERFLOWING_SD) if name in vague]:
            raise InputError(
                f"{scenario.name}: the data say nothing of {wild[0]}, so it cannot be drawn. Fix "
                "it or give it a prior, or project with parameter_uncertainty=False."
            )
        notes += [
            f"The data hardly determine {n}, so some replicates draw absurd values." for n in vague
        ]
        covariance = covariance if parameter_uncertainty else np.zeros_like(covariance)
        normal = TruncatedNormal(
            covariance, assessment.lower - estimate, assessment.upper - estimate
        )
        state = _linearised(run, estimate, np.sqrt(np.diag(covariance)))
        start = partial(_normal_start, model, estimate, normal, state)
        source = "normal approximation" if parameter_uncertainty else "none"
    return OperatingModel(scenario, history, indices, start, source, notes, identity)


def historical_data(
    scenario: ScenarioInputs, assessment: Assessment, graph: ParameterGraph, point: np.ndarray
) -> HistoricalData:
    """The scenario's data, with each survey converted by its gear's stated ratio.

    Catches that are pooled or in numbers become each species' mass, as it is at `point`.
    """
    indices, settings = assessment.indices, scenario.settings
    ratios = stated_values(assessment, graph, point)[indices.gear_ratio]
    values = np.exp(indices.log_observed) / ratios
    index, cv = (indices.by_year(x, settings) for x in (values, np.sqrt(indices.sampling_variance)))
    model = assessment.model
    if not model.removals.are_masses:
        catch = run_history(model, model.rates(point[None]))[0].recorded_catch[0]
        model = replace(model, removals=model.removals.as_masses(catch))
    return HistoricalData(scenario, model, indices.series, index, cv)


def stated_values(assessment: Assessment, graph: ParameterGraph, point: np.ndarray) -> np.ndarray:
    """What a manager takes each node to be: its prior's centre, or else its value."""
    parameters = assessment.model.parameters
    centres = parameters.natural(point).copy()
    # A q's blocks are told from its value, so that both keep their estimates.
    levels = [n for n in graph.stated if graph.stated[n].changes_by_year]
    for place, name in enumerate(parameters.names):
        if (prior := graph.stated[name].prior) and name.split(".blocks.")[0] not in levels:
            centres[place] = prior.centre
    return np.asarray(parameters.values(parameters.working(centres)).current)


def _index_model(fitted: Fitted, history: HistoricalData) -> IndexModel:
    """Each series goes on with the gear that it last used, and the errors that the fit found."""
    (_, assessment, graph, estimate, *_) = fitted
    settings = history.settings
    assumed = history.assumed
    indices, last_year = assessment.indices, settings.model.last_year
    member, fit = indices.member, assessment.evaluate(estimate[None]).indices
    last = np.flatnonzero(np.diff(member, append=-1))
    # A q may have changed since a series' last value.
    ratio = indices.gear_ratio[last]
    for place, series in enumerate(indices.series):
        if series.kind == "index":
            ratio[place] = graph.q_ratio(series.source, last_year + 1)

    def padded(real: np.ndarray, fill: Any) -> np.ndarray:
        return np.r_[real, np.broadcast_to(fill, len(assumed))].astype(real.dtype)

    looks = [Sample(each.source, each.species, last_year) for each in assumed]
    made_up = vars(locate(looks, settings))
    samples = Samples(
        **{k: np.concatenate([x[last], made_up[k]]) for k, x in vars(indices.samples).items()}
    )
    designs: list[Any] = [settings.surveys[each.source].assumed for each in assumed]
    first = np.array([each.first_year for each in designs], dtype=int)
    variances = [
        graph.node(f"species.{each.species}.surveys.additional_variance") for each in assumed
    ]

    # The lag-one autocorrelation of each series' residuals, from consecutive years.
    residual, count = indices.log_observed - fit.log_predicted[0], len(indices.series)
    follows = (np.diff(member) == 0) & (np.diff(indices.year) == 1)
    products = np.bincount(member[1:], residual[1:] * residual[:-1] * follows, count)
    correlation = products / np.maximum(np.bincount(member, residual**2, count), 1e-30)
    sampling = np.bincount(member, indices.sampling_variance) / np.bincount(member)
    return IndexModel(
        samples=samples.in_future(),
        last_value=padded(np.exp(indices.log_observed[last]), 1),
        cv=padded(np.sqrt(sampling), [each.cv for each in designs]),
        additional_variance=padded(indices.additional_variance[last], variances),
        extra_sd=padded(indices.extra_sd[last], ZERO),
        power=padded(indices.power, ONE),
        fitted_sd=padded(fit.sd[0, last] * indices.works_out_sd, 0),
        autocorrelation=padded(np.clip(correlation, 0, _HIGHEST_AUTOCORRELATION), 0),
        gear_ratio=padded(ratio, ONE),
        stated_ratio=padded(stated_values(assessment, graph, estimate)[ratio], 1),
        assumed_years=np.arange(first.min(initial=last_year + 1), last_year + 1)[:, None] >= first,
    )


@dataclass(frozen=True)
class _HistoryRun:
    """The starting states that follow from running the history at some parameters."""

    assessment: Assessment
    assumed: Samples  # of the assumed surveys, by year and then series
    assumed_shape: tuple[int, ...]
    allocation_years: np.ndarray  # year, species
    is_allocation_year: np.ndarray

    @classmethod
    def of(cls, assessment: Assessment, history: HistoricalData, assumed_years: np.ndarray) -> Self:
        years = history.settings.model.years
        years = years[len(years) - len(assumed_years) :]
        looks = [Sample(s.source, s.species, y) for y in years for s in history.assumed]
        return cls(
            replace(assessment, model=assessment.model.precomputed()),
            locate(looks, history.settings),
            assumed_years.shape,
            history.allocation_years,
            history.is_allocation_year,
        )


def _starting_state(run: _HistoryRun, working: Array) -> StartingState:
    found, model, indices = (
        run.assessment.evaluate(working),
        run.assessment.model,
        run.assessment.indices,
    )
    history, xp = found.history, namespace(found.survivors)
    spawners, species = history.spawning_biomass, np.arange(history.spawning_biomass.shape[-1])
    met = abundance(model, history, found.rates, run.assumed)
    errors = xp.exp(indices.log_observed - found.indices.log_predicted)
    recent = history.fished_proportion[..., run.allocation_years, species, :]
    return StartingState(
        found.survivors,
        recent * run.is_allocation_year[..., None],
        spawners[..., spawners.shape[-2] - model.recruitment.lag :, :],
        xp.exp(found.indices.log_catchability),
        errors[..., np.flatnonzero(np.diff(indices.member, append=-1))],
        met.reshape(*met.shape[:-1], *run.assumed_shape),
    )


def _posterior_start(
    run: _HistoryRun, posterior: np.ndarray, draws: Draws
) -> tuple[Rates, StartingState]:
    from hakesim.estimation.compiled.functions import compiled_over_points  # it loads JAX

    order = np.random.default_rng(draws.seed).permutation(len(posterior))
    working = posterior[order[np.array(draws.replicates) % len(order)]]
    states = compiled_over_points(_starting_state, run, working.shape[1:])
    return run.assessment.model.rates(working), states(working)


def _linearised(
    run: _HistoryRun, estimate: np.ndarray, sd: np.ndarray
) -> list[tuple[np.ndarray, ...]]:
    """Each part of the state at the estimate, and the slopes of its log along each parameter."""
    steps, found = np.diag(_STEP * np.minimum(sd, 1.0)), []
    width = np.where(sd > 0, 2 * np.diag(steps), 1.0)
    for part in _starting_state(run, estimate + np.vstack([np.zeros(len(sd)), steps, -steps])):
        up, down = np.split(np.log(np.maximum(part[1:], 1e-300)), 2)
        found.append((part[0].copy(), np.ascontiguousarray(((up - down).T / width).T)))
    return list(found)


def _normal_start(
    model: Model, estimate: np.ndarray, normal: TruncatedNormal, state: list[Any], draws: Draws
) -> tuple[Rates, StartingState]:
    standard = normal.standard(draws.blocks.normals(Stream.PARAMETERS, (normal.noise_size,)))
    shift = np.clip(weighted_sum(standard.T, normal.factor), normal.lower, normal.upper)
    own = draws.within_blocks
    parts = (centre * np.exp(weighted_sum(shift, slope)[own]) for centre, slope in state)
    return model.rates(estimate + shift[own]), StartingState(*parts)
