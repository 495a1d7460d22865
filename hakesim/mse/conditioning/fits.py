"""From a fit to an operating model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.assessment import Fitted, restore
from hakesim.estimation.uncertainty.normal import TruncatedNormal
from hakesim.estimation.verdicts.checks import vague_parameters
from hakesim.mse.conditioning.history import (
    Conditioning,
    history_notes,
    last_of_each,
    read_history,
    stated_values,
)
from hakesim.mse.conditioning.rates import stock_rates
from hakesim.mse.conditioning.starting_states import (
    HistoryRun,
    StartingState,
    linearised,
    normal_start,
    posterior_start,
)
from hakesim.mse.operating_model.historical_data import Past
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws, Stream
from hakesim.mse.operating_model.repeats import Repeats
from hakesim.mse.operating_model.stock import Stock
from hakesim.population.model import Model, Rates
from hakesim.population.unfished_level import UnfishedFuture
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ONE, ZERO
from hakesim.scenario.schema.management import DYNAMIC

_HIGHEST_AUTOCORRELATION = 0.95
_OVERFLOWING_SD = 100
Start = Callable[[Draws], tuple[Rates, StartingState]]


class _IndexErrors(NamedTuple):
    """How each series is observed. The assumed surveys come last."""

    last_value: np.ndarray
    additional_variance: np.ndarray  # nodes
    extra_sd: np.ndarray  # nodes
    power: np.ndarray  # nodes: of abundance
    fitted_sd: np.ndarray  # where the fit worked it out, and otherwise 0
    autocorrelation: np.ndarray
    gear_ratio: np.ndarray  # nodes: of its last gear
    stated_ratio: np.ndarray  # what a manager takes that to be
    assumed_years: np.ndarray  # year, assumed series: whether it was held, up to the last year


def condition(
    fit: xr.Dataset,
    parameter_uncertainty: bool,
    scenario: ScenarioInputs | None = None,
    tracks_unfished: bool = False,
) -> OperatingModel:
    """Replicates come from the fit's posterior draws if it has them, each with its own history.

    Otherwise parameters come from the normal approximation, within their bounds, and the state
    follows them log-linearly, as in the delta method. Running the history again would not do: near
    a collapse most such draws would fail to yield the recorded catches, which the data rule out.
    `scenario` may be the fit's with other settings for its management.
    """
    fitted = restore(fit)
    # A projection needs only the history and the indices, which are far quicker to evaluate.
    assessment = replace(fitted.assessment, data={"indices": fitted.assessment.indices})
    fitted = fitted._replace(scenario=scenario or fitted.scenario, assessment=assessment)
    scenario, _, graph, estimate, covariance, _ = fitted
    read, model = read_history(scenario, assessment, graph, estimate), assessment.model
    errors = _index_errors(fitted, read)
    tracks_unfished |= read.history.management.projection.limit.of == DYNAMIC
    run = HistoryRun.of(
        assessment, scenario.settings, read, len(errors.assumed_years), tracks_unfished
    )
    notes = list(history_notes(scenario, read))
    identity = [fit.inputs.values, estimate, covariance, parameter_uncertainty]
    start: Start
    if parameter_uncertainty and "posterior_value" in fit:
        draws = fit.posterior_value.sel(parameter=list(model.parameters.names))
        natural = draws.transpose("chain", "draw", "parameter").values.reshape(-1, len(estimate))
        identity.append(working := model.parameters.working(natural))
        repeats, source = Repeats(len(working)), f"{len(working)} MCMC draws"
        start = partial(posterior_start, run, working, repeats)
    else:
        notes += _vague_notes(fit, fitted) if parameter_uncertainty else []
        covariance = covariance if parameter_uncertainty else np.zeros_like(covariance)
        room = assessment.lower - estimate, assessment.upper - estimate
        state = linearised(run, estimate, np.sqrt(np.diag(covariance)))
        start = partial(normal_start, run, estimate, TruncatedNormal(covariance, *room), state)
        source = "normal approximation" if parameter_uncertainty else "none"
        repeats = Repeats(None if parameter_uncertainty else 1)
    return OperatingModel(
        scenario.name,
        read.history,
        partial(_stocks, start, model, read, errors),
        UnfishedFuture.of(model, model.rates(estimate[None])),
        source,
        notes,
        identity,
        model.selectivity.has_discards,
        tracks_unfished,
        repeats,
    )


def _vague_notes(fit: xr.Dataset, fitted: Fitted) -> list[str]:
    """Of parameters that the normal approximation draws badly. It refuses those that it cannot."""
    name, assessment = fitted.scenario.name, fitted.assessment
    if np.isnan(fitted.covariance).any():
        raise InputError(
            f"{name}: the fit has no covariance to draw parameters from. Repair it "
            "(see `verdicts`), or project with parameter_uncertainty=False."
        )
    names = assessment.model.parameters.names
    is_open = dict(zip(names, np.isinf(assessment.upper - assessment.lower), strict=True))
    vague = [each for each in vague_parameters(fit) if is_open[each]]
    if wild := [each for each in vague_parameters(fit, _OVERFLOWING_SD) if each in vague]:
        raise InputError(
            f"{name}: the data say nothing of {wild[0]}, so it cannot be drawn. Fix "
            "it or give it a prior, or project with parameter_uncertainty=False."
        )
    return [f"The data hardly determine {n}, so some replicates draw absurd values." for n in vague]


def _index_errors(fitted: Fitted, read: Conditioning) -> _IndexErrors:
    """Each series goes on with the gear that it last used, and the errors that the fit found."""
    scenario, assessment, graph, estimate, *_ = fitted
    settings, assumed, design = scenario.settings, read.assumed, read.history.design
    indices, last_year = assessment.indices, settings.model.last_year
    member, fit = indices.member, assessment.evaluate(estimate[None]).indices
    last = last_of_each(member)
    # A q may have changed since a series' last value.
    ratio = indices.gear_ratio[last]
    for place, series in enumerate(indices.series):
        if series.kind == "index":
            ratio[place] = graph.q_ratio(series.source, last_year + 1)

    def padded(real: np.ndarray, fill: Any) -> np.ndarray:
        return np.r_[real, np.broadcast_to(fill, len(assumed))].astype(real.dtype)

    designs: list[Any] = [settings.surveys[each.source].assumed for each in assumed]
    first = np.array([each.first_year for each in designs], dtype=int)
    variances = [graph.node(f"species.{x.species}.surveys.additional_variance") for x in assumed]

    # The lag-one autocorrelation of each series' residuals, from consecutive years.
    residual, count = indices.log_observed - fit.log_predicted[0], len(indices.series)
    follows = (np.diff(member) == 0) & (np.diff(indices.year) == 1)
    products = np.bincount(member[1:], residual[1:] * residual[:-1] * follows, count)
    correlation = products / np.maximum(np.bincount(member, residual**2, count), 1e-30)
    is_correlated = (
        design.fleet_of_series >= 0
    ) & read.history.management.projection.cpue_autocorrelation
    return _IndexErrors(
        last_value=padded(np.exp(indices.log_observed[last]), 1),
        additional_variance=padded(indices.additional_variance[last], variances),
        extra_sd=padded(indices.extra_sd[last], ZERO),
        power=padded(indices.power, ONE),
        fitted_sd=padded(fit.sd[0, last] * indices.works_out_sd, 0),
        autocorrelation=padded(correlation.clip(0, _HIGHEST_AUTOCORRELATION), 0) * is_correlated,
        gear_ratio=padded(ratio, ONE),
        stated_ratio=padded(stated_values(assessment, graph, estimate)[ratio], 1),
        assumed_years=np.arange(first.min(initial=last_year + 1), last_year + 1)[:, None] >= first,
    )


def _stocks(
    start: Start, model: Model, read: Conditioning, errors: _IndexErrors, draws: Draws, years: int
) -> list[Stock]:
    (rates, state), design = start(draws), read.history.design
    values, tracks_unfished = rates.values, bool(state.unfished_survivors.size)
    q, last_error = (
        np.pad(each, ((0, 0), (0, len(read.assumed))), constant_values=1)
        for each in (state.catchability, state.last_error)
    )
    variance = (design.index_cv + values[errors.extra_sd]) ** 2 + values[errors.additional_variance]
    sd = errors.fitted_sd + np.sqrt(variance)
    stock = Stock(
        **stock_rates(model, rates, design, read.samples),
        own_past=_assumed_past(read, errors, state, sd, draws) if read.assumed else None,
        numbers=state.survivors,
        earlier_spawning_biomass=state.parents,
        unfished_numbers=state.unfished_survivors if tracks_unfished else None,
        earlier_unfished_spawning_biomass=state.unfished_parents if tracks_unfished else None,
        fishery_effort=(state.recent_fishing * read.allocation_weights[..., None]).sum(1),
        implementation_sd=np.array(read.history.management.projection.implementation_sd),
        catchability=q * values[errors.gear_ratio] / errors.stated_ratio,
        index_power=values[errors.power],
        index_sd=sd,
        index_autocorrelation=errors.autocorrelation,
        index_residual=np.log(last_error),
        index_abundance=errors.last_value / last_error / q,
    )
    return [stock] * years


def _assumed_past(
    read: Conditioning, errors: _IndexErrors, state: StartingState, sd: np.ndarray, draws: Draws
) -> Past | None:
    """The last years, with each replicate's own values of the assumed surveys."""
    years, count = errors.assumed_years.shape
    if not years:
        return None
    shared = read.history.past.arrays()
    past = {name: each[None, -years:].repeat(len(draws), 0) for name, each in shared.items()}
    noise = np.moveaxis(draws.normals(Stream.ASSUMED_SURVEYS, (years, count)), -1, 0)
    index = state.assumed_biomass * np.exp(sd[..., None, -count:] * noise)
    past["past_index"][..., -count:] = np.where(errors.assumed_years, index, np.nan)
    past["past_index_cv"][..., -count:] = read.history.design.index_cv[-count:]
    return Past(**past)
