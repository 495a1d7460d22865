"""A model with its data: the objective, component by component."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.estimation.likelihoods.indices import IndexFit, Indices
from hakesim.estimation.likelihoods.kinds import KINDS
from hakesim.estimation.likelihoods.observations import Observations
from hakesim.estimation.likelihoods.penalties import Penalties, collect_penalties
from hakesim.estimation.likelihoods.priors import Priors, collect_priors, movement_prior_nll
from hakesim.estimation.likelihoods.process_errors import (
    catch_error_nll,
    deviation_nll,
    movement_nll,
    random_walk_nll,
    recruitment_nll,
    zero_sum_nll,
)
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year, run_history
from hakesim.population.model import Model, Rates, build_model
from hakesim.population.processes.parameters import working_limits
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings

DEPLETION_PRIOR = "depletion prior"


class Evaluation(NamedTuple):
    rates: Rates
    history: Year
    survivors: Array
    fits: dict[str, Any]  # to each of the assessment's data
    terms: list[tuple[list[str], Array]]  # labels, and their terms along the last axis

    @property
    def indices(self) -> IndexFit:
        return self.fits["indices"]

    @property
    def nll(self) -> Array:
        return sum(nll.sum(-1) for _, nll in self.terms)

    @property
    def components(self) -> dict[str, Array]:
        return {
            label: nll[..., place]
            for labels, nll in self.terms
            for place, label in enumerate(labels)
        }

    @property
    def nll_by_component(self) -> dict[str, float]:
        """Of an evaluation at one point."""
        return {label: float(np.ravel(nll)[0]) for label, nll in self.components.items()}


@dataclass(frozen=True)
class Assessment:
    model: Model
    species: tuple[str, ...]
    data: dict[str, Observations]
    priors: Priors
    penalties: Penalties
    integrated: np.ndarray  # which estimated parameters are random effects
    phases: np.ndarray  # of each: the stage of the search at which it is first freed
    restarts: bool  # whether that search looks for other optima
    start: Array  # on the working scale, as are the bounds
    lower: Array
    upper: Array

    @property
    def indices(self) -> Indices:
        """Every assessment has these, though there may be none in them."""
        return self.data["indices"]  # type: ignore[return-value]

    def evaluate(self, working: Array) -> Evaluation:
        """Run the history and score it. NumPy input has a leading replicate axis; JAX's has not."""
        rates = self.model.rates(working)
        return self.scored(rates, *run_history(self.model, rates))

    def scored(self, rates: Rates, history: Year, survivors: Array) -> Evaluation:
        model = self.model
        fits = {name: data.evaluate(model, history, rates) for name, data in self.data.items()}
        terms = [(list(self.data[name].components), fit.nll) for name, fit in fits.items()]
        terms.append(
            ([f"recruitment {s}" for s in self.species], recruitment_nll(model, rates.values))
        )
        single = {}
        if len(model.selectivity.walks.sd):
            single["random walk"] = random_walk_nll(model, rates.values)
        if model.movement.deviates.any():
            single["movement deviations"] = movement_nll(model, rates.values)
        if model.removals.errors.any():
            single["catch errors"] = catch_error_nll(model, rates.values)
        if len(model.deviations.sd):
            single["parameter deviations"] = deviation_nll(model, rates.values)
        if model.recruitment.sums_to_zero.any():
            single["sum to zero"] = zero_sum_nll(model, rates.values)
        if self.priors.has_counts:
            single["movement prior"] = movement_prior_nll(model, rates)
        single["priors"] = self.priors.nll(rates.values)
        if len(self.priors.soft_bounds.nodes):
            single["soft bounds"] = self.priors.soft_bounds.nll(rates.values)
        single[DEPLETION_PRIOR] = self.priors.depletion_nll(history, rates)
        if self.priors.published:
            single["published priors"] = self.priors.published.nll(model, history, rates)
        log_q = fits["indices"].log_catchability
        if self.priors.survey_q is not None:
            shares = self.indices.survey_shares(self.species)
            single["q prior"] = self.priors.survey_q_nll(log_q, shares)
        surveys = np.flatnonzero(self.indices.of_kind("survey"))
        single |= self.penalties.components(model, history, rates, log_q[..., surveys])
        terms += [([name], namespace(nll).asarray(nll)[..., None]) for name, nll in single.items()]
        return Evaluation(rates, history, survivors, fits, terms)

    def with_data(self, change: Callable[[Observations], Observations]) -> "Assessment":
        return replace(self, data={name: change(data) for name, data in self.data.items()})

    def redrawn(
        self,
        fitted: Evaluation,
        truth: Evaluation,
        rng: np.random.Generator,
        planned: Collection[str] = (),
    ) -> "Assessment":
        """With new observations of `truth`, in the same places and as variable as in `fitted`."""
        drawn = {
            n: x.redrawn(fitted.fits[n], truth.fits[n], rng, planned) for n, x in self.data.items()
        }
        return replace(self, data=drawn)


def merged(parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """The results of several kinds of data. Labels that they share keep their order."""
    labels: dict[Any, dict[Any, None]] = {}
    for part in (parts := list(parts)):
        for dim, index in part.indexes.items():
            labels.setdefault(dim, {}).update(dict.fromkeys(index))
    whole = xr.merge(parts, join="outer", compat="no_conflicts")
    return whole.sel({dim: list(own) for dim, own in labels.items() if len(own) > 1})


def build_assessment(scenario: ScenarioInputs) -> tuple[Assessment, ParameterGraph]:
    model, graph = build_model(scenario)
    parameters, settings = model.parameters, scenario.settings
    lower, upper = working_limits([graph.stated[name] for name in parameters.names])
    assessment = Assessment(
        model=model,
        species=tuple(settings.species),
        data={n: x for kind in KINDS for n, x in kind.collect(scenario, model, graph).items()},
        priors=collect_priors(settings, graph),
        penalties=collect_penalties(settings),
        integrated=np.isin(np.array(parameters.names, dtype=str), _random_effects(settings, graph)),
        phases=np.array([graph.stated[name].phase for name in parameters.names], dtype=int),
        restarts=settings.fitting.restarts,
        start=parameters.working(np.array(parameters.stated[parameters.nodes])),
        lower=lower,
        upper=upper,
    )
    return assessment, graph


def _random_effects(settings: Settings, graph: ParameterGraph) -> list[str]:
    """The names of the parameters that the scenario integrates out."""
    names = []
    for name, species in settings.species.items():
        if species.recruitment.residuals and species.recruitment.residuals.integrate:
            key = f"species.{name}.recruitment.residuals."
            names += [each for each in graph.stated if each.startswith(key)]
        if (
            species.movement
            and species.movement.deviations
            and species.movement.deviations.integrate
        ):
            key = f"species.{name}.movement.deviations."
            names += [each for each in graph.stated if each.startswith(key) and each != f"{key}sd"]
    for key, spec in graph.stated.items():
        if (own := spec.deviations) and own.integrate:
            names += [f"{key}.deviations.{y}" for y in range(own.years[0], own.years[1] + 1)]
    for key, period in settings.periods().items():
        if period.random_walk and period.random_walk.integrate:
            names += [f"{key}.{level}" for level in period.walk_parameters(settings.model.years)]
        for kind, change in period.changes().items():
            factors = tuple(f"{key}.{kind}.{each}." for each in change.of if change.integrate)
            names += [name for name in graph.stated if name.startswith(factors)]
    return names


class Fitted(NamedTuple):
    """A stored fit, as the objects that made it."""

    scenario: ScenarioInputs
    assessment: Assessment
    graph: ParameterGraph
    point: np.ndarray
    covariance: np.ndarray
    weights: xr.Dataset


def restore(fit: xr.Dataset) -> Fitted:
    scenario = load_inputs(fit)
    assessment, graph = build_assessment(scenario)
    weights = fit[[name for name in fit if str(name).endswith("_weight")]].compute()
    assessment = assessment.with_data(lambda data: data.with_weights_of(weights))
    names = list(assessment.model.parameters.names)
    point = assessment.model.parameters.working(fit.estimate.sel(parameter=names).values)
    covariance = fit.covariance.sel(parameter=names, other_parameter=names).values
    point = np.clip(point, assessment.lower, assessment.upper)
    return Fitted(scenario, assessment, graph, point, covariance, weights)
