"""The likelihood of CPUE and survey biomass indices."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.estimation.combined_cpue import CombinedCpue, collect_combined
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Sample, Samples, locate, selected_biomass
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.scenario import Scenario
from hakesim.scenario.series_tables import MEASURES, owner_column, owners
from hakesim.scenario.settings import Settings

KINDS = ("cpue", "survey", "combined_cpue")


class Series(NamedTuple):
    """One index: its table, its fleet or survey, its species ("" if combined) and any place."""

    kind: str
    source: str
    species: str
    region: str

    @property
    def label(self) -> str:
        return " ".join(filter(None, self))


class IndexFit(NamedTuple):
    log_catchability: Array  # ..., series
    log_predicted: Array  # ..., i
    sd: Array  # ..., i
    nll: Array  # ..., series


@dataclass(frozen=True)
class Indices:
    """All index observations, in order of series and then year. Combined CPUE comes last."""

    series: tuple[Series, ...]
    member: np.ndarray  # i: which series
    samples: Samples
    log_observed: Array
    sampling_variance: Array  # CV², zero for CPUE
    used: Array  # i: 1, or 0 where a diagnostic holds the observation out
    minimum_sd: Array  # series
    gear_ratio: np.ndarray  # nodes, i
    additional_variance: np.ndarray  # nodes, i
    combined: CombinedCpue | None

    @property
    def year(self) -> np.ndarray:
        return self.samples.year

    def of_kind(self, kind: str) -> np.ndarray:
        """Which series are of this kind."""
        return np.array([series.kind == kind for series in self.series], dtype=bool)

    def evaluate(self, history: Year, rates: Rates) -> IndexFit:
        """Σ ln σ + ε² / 2σ² for each series, with q, and the σ of CPUE, in closed form."""
        xp = namespace(history.numbers)
        is_cpue = ~self.of_kind("survey")[self.member]
        belongs = self.member[:, None] == np.arange(len(self.series))

        def total(each: Array) -> Array:
            return ((each * self.used)[..., None] * belongs).sum(-2)

        biomass = selected_biomass(history, rates, self.samples) * rates.values[self.gear_ratio]
        if self.combined:
            first = -len(self.combined.q_ratio)
            both = self.combined.predict(biomass[..., first:], history, rates)
            biomass = xp.concatenate([biomass[..., :first], both], axis=-1)
        log_biomass = xp.log(xp.maximum(biomass, 1e-30))
        variance = self.sampling_variance + rates.values[self.additional_variance] + is_cpue
        # All the regions of a survey share its q.
        owner = [series[:3] if series.kind == "survey" else series for series in self.series]
        shares_q = np.array([[a == b for a in owner] for b in owner], float).reshape(
            len(owner), len(owner)
        )
        weighted = total((self.log_observed - log_biomass) / variance) @ shares_q
        log_catchability = weighted / xp.maximum(total(1 / variance) @ shares_q, 1e-30)
        log_catchability = log_catchability * ~self.of_kind("combined_cpue")
        log_predicted = log_catchability[..., self.member] + log_biomass
        squares = (self.log_observed - log_predicted) ** 2
        spread = xp.maximum(total(squares) / xp.maximum(total(1.0), 1), self.minimum_sd**2)
        variance = xp.where(is_cpue, spread[..., self.member], variance)
        nll = total(xp.log(variance) + squares / variance) / 2
        return IndexFit(log_catchability, log_predicted, xp.sqrt(variance), nll)


def series_rows(scenario: Scenario) -> Iterator[tuple[Series, pd.DataFrame]]:
    """Each series with its rows, in the order that `Indices` holds them."""
    settings = scenario._settings
    for kind in (kind for kind in KINDS if kind in scenario._tables):
        rows = scenario._tables[kind].rows.sort_values("year")
        labels = rows.assign(species=rows.get("species", ""), region=rows.get("region", ""))
        places = labels.groupby([owner_column(kind), "species", "region"]).indices
        for species in settings.species if "species" in rows else [""]:
            for source, place in product(owners(kind, settings), ["", *settings.model.places]):
                if (source, species, place) in places:
                    yield (
                        Series(kind, source, species, place),
                        rows.iloc[places[source, species, place]],
                    )


def collect_indices(scenario: Scenario, model: Model, graph: ParameterGraph) -> Indices:
    settings, found = scenario._settings, dict(series_rows(scenario))
    pair = settings.combined_cpue
    samples, records, minimum_sd = [], [], []
    for number, ((kind, source, species, place), rows) in enumerate(found.items()):
        minimum_sd.append(_minimum_sd(kind, source, settings))
        sampled = pair.shallow_species if pair and not species else species
        for row in rows.itertuples():
            gear = row.gear if kind == "survey" and settings.data.reference_gear else ""
            samples.append(Sample(owner_column(kind), source, sampled, row.year, gear, place))
            errors = 0.0, ONE, ZERO
            if kind == "survey":
                key = f"species.{species}.surveys"
                ratio = graph.optional(f"{key}.gear_ratio.{gear}", ONE)
                errors = row.se / row.biomass, ratio, graph.node(f"{key}.additional_variance")
            records.append((number, getattr(row, MEASURES[kind]), *errors))
    each = pd.DataFrame(records, columns=["member", "observed", "cv", "ratio", "extra"])
    combined = [rows for series, rows in found.items() if series.kind == "combined_cpue"]
    return Indices(
        series=tuple(found),
        member=each.member.to_numpy(int),
        samples=locate(samples, model, settings),
        log_observed=np.log(each.observed.to_numpy(float)),
        sampling_variance=each.cv.to_numpy(float) ** 2,
        used=np.ones(len(each)),
        minimum_sd=np.array(minimum_sd, dtype=float),
        gear_ratio=each.ratio.to_numpy(int),
        additional_variance=each.extra.to_numpy(int),
        combined=collect_combined(pd.concat(combined), settings, model, graph)
        if combined
        else None,
    )


def _minimum_sd(kind: str, source: str, settings: Settings) -> float:
    if kind == "combined_cpue" and settings.combined_cpue:
        return settings.combined_cpue.fleets[source].minimum_sd
    cpue = settings.fleets[source].cpue if kind == "cpue" else None
    return cpue.minimum_sd if cpue else 1.0
