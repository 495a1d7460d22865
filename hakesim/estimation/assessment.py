"""A model with its data: the objective, component by component."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.estimation.indices import IndexFit, Indices, collect_indices
from hakesim.estimation.penalties import Priors, collect_priors, recruitment_nll, shortfall_nll
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year, run_history
from hakesim.population.model import Model, Rates, build_model
from hakesim.population.values import working_limits
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.scenario import Scenario


class Evaluation(NamedTuple):
    rates: Rates
    history: Year
    survivors: Array
    indices: IndexFit
    components: dict[str, Array]

    @property
    def nll(self) -> Array:
        return sum(self.components.values())


@dataclass(frozen=True)
class Assessment:
    model: Model
    species: tuple[str, ...]
    indices: Indices
    priors: Priors
    start: Array  # on the working scale, as are the bounds
    lower: Array
    upper: Array

    def evaluate(self, working: Array) -> Evaluation:
        """Run the history and score it. NumPy input has a leading replicate axis; JAX's has not."""
        rates = self.model.rates(working)
        history, survivors = run_history(self.model, rates)
        indices = self.indices.evaluate(history, rates)
        xp = namespace(survivors)

        def each(labels: list[str], nll: Array) -> dict[str, Array]:
            return dict(zip(labels, xp.unstack(nll, axis=-1), strict=True))

        components = {
            **each([series.label for series in self.indices.series], indices.nll),
            **each(
                [f"recruitment {name}" for name in self.species],
                recruitment_nll(self.model, rates.values),
            ),
            "priors": self.priors.nll(rates.values),
            "catch shortfall": shortfall_nll(self.model, history),
        }
        return Evaluation(rates, history, survivors, indices, components)


def build_assessment(scenario: Scenario) -> tuple[Assessment, ParameterGraph]:
    model, graph = build_model(scenario)
    parameters = model.parameters
    lower, upper = working_limits([graph.stated[name] for name in parameters.names])
    assessment = Assessment(
        model=model,
        species=tuple(scenario._settings.species),
        indices=collect_indices(scenario, model, graph),
        priors=collect_priors(graph),
        start=parameters.working(np.array(parameters.stated[parameters.nodes])),
        lower=lower,
        upper=upper,
    )
    return assessment, graph
