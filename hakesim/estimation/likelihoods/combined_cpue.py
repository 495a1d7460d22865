"""CPUE of two species together, as in the ICSEAF series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hakesim.estimation.likelihoods.observations import Rows, sampled_years
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Sample, Samples, abundance, locate
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.series import owners

_PARAMETERS = ("q_shallow_zone", "q_mixed_zone", "q_deep_species", "mixed_share")


@dataclass(frozen=True)
class CombinedCpue:
    deep: Samples
    catch: Array  # (shallow species, deep species), observation
    parameters: np.ndarray  # nodes: q1, q2, qP, γ
    q_ratio: np.ndarray  # nodes, observation

    def predict(self, shallow_biomass: Array, model: Model, history: Year, rates: Rates) -> Array:
        """Total catch over the total effort that the two species' catches imply.

        The deep species' catch gives the effort in the mixed zone. What that effort leaves of the
        shallow species' catch gives the effort in the shallow zone. This is the papers'
        (C_C + C_P) B_P q_P ψ / C_P, in a form that holds when C_P is zero.
        """
        xp = namespace(shallow_biomass)
        q1, q2, q_deep, share = (rates.values[node[None]] for node in self.parameters)
        deep_biomass = xp.maximum(abundance(model, history, rates, self.deep), 1e-30)
        mixed_effort = self.catch[1] / (q_deep * deep_biomass)
        shallow_rate = self.catch[0] / xp.maximum(shallow_biomass, 1e-30)
        shallow_effort = (shallow_rate - q2 * share * mixed_effort) / (q1 * (1 - share))
        effort = xp.maximum(mixed_effort + shallow_effort, 1e-30)
        return rates.values[self.q_ratio] * self.catch.sum(0) / effort


def collect_combined(
    rows: pd.DataFrame, settings: Settings, model: Model, graph: ParameterGraph
) -> CombinedCpue:
    section = settings.combined_cpue
    assert section
    looks = [Sample(r.fleet, section.deep_species, r.year) for r in rows.itertuples()]
    deep = locate(looks, settings)
    catch = model.removals.by_fleet(model.removals.catch, len(settings.fleets))
    both = [
        list(settings.species).index(s) for s in (section.shallow_species, section.deep_species)
    ]
    return CombinedCpue(
        deep,
        np.array([catch[deep.year, species, deep.fleet] for species in both]),
        np.array([graph.node(f"combined_cpue.{name}") for name in _PARAMETERS]),
        np.array([graph.node(f"combined_cpue.fleets.{fleet}.q_ratio") for fleet in rows.fleet]),
    )


def planned_combined(scenario: ScenarioInputs) -> Rows:
    spans = scenario.settings.simulation.combined_cpue
    for fleet, labels in owners("combined_cpue", scenario.settings).items():
        for year in sampled_years(scenario, fleet, "", spans.get(fleet)):
            yield {"year": year, **labels, "cpue": 1.0}
