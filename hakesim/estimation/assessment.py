"""A model with its data: the objective, component by component."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from hakesim.estimation.age_length_keys import AgeLengthKeys, KeyFit, collect_keys
from hakesim.estimation.composition_data import collect_compositions
from hakesim.estimation.compositions import CompositionFit, Compositions
from hakesim.estimation.indices import IndexFit, Indices, collect_indices
from hakesim.estimation.penalties import (
    Penalties,
    Priors,
    collect_penalties,
    collect_priors,
    movement_nll,
    random_walk_nll,
    recruitment_nll,
)
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year, run_history
from hakesim.population.model import Model, Rates, build_model
from hakesim.population.values import working_limits
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.scenario import Scenario, load_scenario
from hakesim.scenario.settings import Settings

DEPLETION_PRIOR = "depletion prior"


class Evaluation(NamedTuple):
    rates: Rates
    history: Year
    survivors: Array
    indices: IndexFit
    compositions: dict[str, CompositionFit]
    keys: KeyFit | None
    terms: list[tuple[list[str], Array]]  # labels, and their terms along the last axis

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


@dataclass(frozen=True)
class Assessment:
    model: Model
    species: tuple[str, ...]
    indices: Indices
    compositions: dict[str, Compositions]
    keys: AgeLengthKeys | None
    priors: Priors
    penalties: Penalties
    integrated: np.ndarray  # which estimated parameters are random effects
    start: Array  # on the working scale, as are the bounds
    lower: Array
    upper: Array

    def evaluate(self, working: Array) -> Evaluation:
        """Run the history and score it. NumPy input has a leading replicate axis; JAX's has not."""
        model, rates = self.model, self.model.rates(working)
        history, survivors = run_history(model, rates)
        indices = self.indices.evaluate(history, rates)
        compositions = {k: c.evaluate(model, history, rates) for k, c in self.compositions.items()}
        keys = self.keys.evaluate(model, history, rates) if self.keys else None

        terms = [([series.label for series in self.indices.series], indices.nll)]
        terms += [(list(self.compositions[k].series), fit.nll) for k, fit in compositions.items()]
        if keys:
            terms.append(([f"age_length_keys {name}" for name in self.species], keys.nll))
        terms.append(
            ([f"recruitment {s}" for s in self.species], recruitment_nll(model, rates.values))
        )
        single = {}
        if len(model.selectivity.walks.sd):
            single["random walk"] = random_walk_nll(model, rates.values)
        if model.movement.deviates.any():
            single["movement deviations"] = movement_nll(model, rates.values)
        single["priors"] = self.priors.nll(rates.values)
        single[DEPLETION_PRIOR] = self.priors.depletion_nll(history, rates)
        log_survey_q = indices.log_catchability[..., np.flatnonzero(self.indices.of_kind("survey"))]
        single |= self.penalties.components(model, history, rates, log_survey_q)
        terms += [([name], namespace(nll).asarray(nll)[..., None]) for name, nll in single.items()]
        return Evaluation(rates, history, survivors, indices, compositions, keys, terms)

    def with_weights(self, weights: dict[str, np.ndarray]) -> "Assessment":
        """The same, with other weights on each table's series of compositions."""
        changed = {k: replace(data, weight=weights[k]) for k, data in self.compositions.items()}
        return replace(self, compositions=changed)


def build_assessment(scenario: Scenario) -> tuple[Assessment, ParameterGraph]:
    model, graph = build_model(scenario)
    parameters, settings, tables = model.parameters, scenario._settings, scenario._tables
    lower, upper = working_limits([graph.stated[name] for name in parameters.names])
    assessment = Assessment(
        model=model,
        species=tuple(settings.species),
        indices=collect_indices(scenario, model, graph),
        compositions={
            kind: collect_compositions(kind, scenario, model, graph)
            for kind in ("lengths", "ages")
            if kind in tables
        },
        keys=collect_keys(scenario, model) if "age_length_keys" in tables else None,
        priors=collect_priors(settings, graph),
        penalties=collect_penalties(settings),
        integrated=np.isin(np.array(parameters.names, dtype=str), _random_effects(settings)),
        start=parameters.working(np.array(parameters.stated[parameters.nodes])),
        lower=lower,
        upper=upper,
    )
    return assessment, graph


def _random_effects(settings: Settings) -> list[str]:
    """The names of the parameters that the scenario integrates out."""
    names = [
        f"species.{name}.recruitment.residuals.{year}"
        for name, species in settings.species.items()
        if species.recruitment.residuals and species.recruitment.residuals.integrate
        for year in settings.model.years
    ]
    for name, species in settings.species.items():
        if (
            species.movement
            and species.movement.deviations
            and species.movement.deviations.integrate
        ):
            key, model = f"species.{name}.movement.deviations", settings.model
            names += [f"{key}.{year}.{region}" for year in model.years for region in model.regions]
    for key, period in settings.periods().items():
        if period.random_walk and period.random_walk.integrate:
            names += [f"{key}.{level}" for level in period.walk_parameters(settings.model.years)]
    return names


class Fitted(NamedTuple):
    """A stored fit, as the objects that made it."""

    scenario: Scenario
    assessment: Assessment
    graph: ParameterGraph
    point: np.ndarray
    covariance: np.ndarray


def restore(fit: xr.Dataset) -> Fitted:
    scenario = load_scenario(fit)
    assessment, graph = build_assessment(scenario)
    assessment = assessment.with_weights(
        {
            kind: fit.composition_weight.sel(composition=list(data.series)).values
            for kind, data in assessment.compositions.items()
        }
    )
    names = list(assessment.model.parameters.names)
    point = assessment.model.parameters.working(fit.estimate.sel(parameter=names).values)
    covariance = fit.covariance.sel(parameter=names, other_parameter=names).values
    point = np.clip(point, assessment.lower, assessment.upper)
    return Fitted(scenario, assessment, graph, point, covariance)
