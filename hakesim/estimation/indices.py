"""The likelihood of CPUE and survey biomass indices."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Sample, Samples, locate, selected_biomass
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.scenario import Scenario


class Series(NamedTuple):
    """One index: its table ("cpue" or "survey"), fleet or survey, and species."""

    kind: str
    source: str
    species: str

    @property
    def label(self) -> str:
        return " ".join(self)


class IndexFit(NamedTuple):
    log_catchability: Array  # ..., series
    log_predicted: Array  # ..., i
    sd: Array  # ..., i
    nll: Array  # ..., series


@dataclass(frozen=True)
class Indices:
    """All index observations, in order of series and then year."""

    series: tuple[Series, ...]
    member: np.ndarray  # i: which series
    samples: Samples
    gears: tuple[str, ...]  # i
    log_observed: Array
    sampling_variance: Array  # CV², zero for CPUE
    used: Array  # i: 1, or 0 where a diagnostic holds the observation out
    minimum_sd: Array  # series
    gear_ratio: np.ndarray  # nodes, i
    additional_variance: np.ndarray  # nodes, i

    def evaluate(self, history: Year, rates: Rates) -> IndexFit:
        """Σ ln σ + ε² / 2σ² for each series, with q, and the σ of CPUE, in closed form."""
        xp = namespace(history.numbers)
        is_cpue = np.array([series.kind == "cpue" for series in self.series], bool)[self.member]
        belongs = self.member[:, None] == np.arange(len(self.series))

        def total(each: Array) -> Array:
            return ((each * self.used)[..., None] * belongs).sum(-2)

        def mean(each: Array, weight: Array) -> Array:
            return total(each * weight) / xp.maximum(total(weight), 1e-30)

        biomass = selected_biomass(history, rates, self.samples) * rates.values[self.gear_ratio]
        log_biomass = xp.log(xp.maximum(biomass, 1e-30))
        variance = self.sampling_variance + rates.values[self.additional_variance] + is_cpue
        log_catchability = mean(self.log_observed - log_biomass, 1 / variance)
        log_predicted = log_catchability[..., self.member] + log_biomass
        squares = (self.log_observed - log_predicted) ** 2
        spread = xp.maximum(mean(squares, np.ones(len(self.member))), self.minimum_sd**2)
        variance = xp.where(is_cpue, spread[..., self.member], variance)
        nll = total(xp.log(variance) + squares / variance) / 2
        return IndexFit(log_catchability, log_predicted, xp.sqrt(variance), nll)


def collect_indices(scenario: Scenario, model: Model, graph: ParameterGraph) -> Indices:
    settings, tables = scenario._settings, scenario._tables
    series: list[Series] = []
    samples: list[Sample] = []
    records = []
    kinds = [("cpue", "fleet", list(settings.fleets)), ("survey", "survey", list(settings.surveys))]
    for kind, owner, sources in kinds:
        for species in settings.species if kind in tables else ():
            rows = tables[kind].rows.sort_values("year")
            key = f"species.{species}.surveys"
            for source in sources:
                own = rows[(rows[owner] == source) & (rows.species == species)]
                if len(own):
                    series.append(Series(kind, source, species))
                for row in own.itertuples():
                    gear = (
                        getattr(row, "gear", "") if kind == "survey" and settings.gears[0] else ""
                    )
                    samples.append(Sample(owner, source, species, row.year, gear))
                    if kind == "cpue":
                        records.append((len(series) - 1, row.cpue, 0.0, ONE, ZERO))
                    else:
                        ratio = graph.optional(f"{key}.gear_ratio.{gear}", ONE)
                        extra = graph.node(f"{key}.additional_variance")
                        records.append((len(series) - 1, row.biomass, row.se, ratio, extra))
    found = pd.DataFrame(records, columns=["member", "observed", "se", "ratio", "extra"])
    cpue = [settings.fleets[s.source].cpue if s.kind == "cpue" else None for s in series]
    return Indices(
        series=tuple(series),
        member=found.member.to_numpy(int),
        samples=locate(samples, model, settings),
        gears=tuple(sample.gear for sample in samples),
        log_observed=np.log(found.observed.to_numpy(float)),
        sampling_variance=(found.se / found.observed).to_numpy(float) ** 2,
        used=np.ones(len(found)),
        minimum_sd=np.array([rule.minimum_sd if rule else 1.0 for rule in cpue]),
        gear_ratio=found.ratio.to_numpy(int),
        additional_variance=found.extra.to_numpy(int),
    )
