"""CPUE and survey biomass indices: prediction, likelihood, residuals and simulation."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.estimation.likelihoods.combined_cpue import (
    CombinedCpue,
    collect_combined,
    planned_combined,
)
from hakesim.estimation.likelihoods.observations import Observations, Rows, sampled_places
from hakesim.estimation.likelihoods.residual_statistics import RUNS_TEST, runs_test
from hakesim.io.stores.results import coordinates, variable
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Sample, Samples, Series, locate, selected_biomass
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.series import MEASURES, owner_column, owners

_TABLES = ("cpue", "survey", "combined_cpue")


class IndexFit(NamedTuple):
    log_catchability: Array  # ..., series
    log_predicted: Array  # ..., observation
    sd: Array  # ..., observation
    nll: Array  # ..., series


@dataclass(frozen=True)
class Indices(Observations):
    """All index observations, in order of series and then year. Combined CPUE comes last."""

    series: tuple[Series, ...]
    member: np.ndarray  # observation: which series
    samples: Samples
    log_observed: Array
    sampling_variance: Array  # CV², zero for CPUE
    minimum_sd: Array  # series
    gear_ratio: np.ndarray  # nodes, observation
    additional_variance: np.ndarray  # nodes, observation
    combined: CombinedCpue | None

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        settings, found = scenario.settings, dict(series_rows(scenario))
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
        located = locate(samples, model, settings)
        indices = cls(
            components=tuple(series.label for series in found),
            year=located.year,
            series=tuple(found),
            member=each.member.to_numpy(int),
            samples=located,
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
        return {"indices": indices}

    def of_kind(self, kind: str) -> np.ndarray:
        """Which series are of this kind."""
        return np.array([series.kind == kind for series in self.series], dtype=bool)

    def evaluate(self, model: Model, history: Year, rates: Rates) -> IndexFit:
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

    def by_year(self, values: np.ndarray, settings: Settings) -> np.ndarray:
        """A value for each observation, over series × year."""
        grid = np.full((len(self.series), len(settings.model.years)), np.nan)
        grid[self.member, self.year] = np.ravel(values)
        return grid

    def results(self, fit: IndexFit, settings: Settings) -> xr.Dataset:
        relative = "those of the index's table"
        described = {
            "index_observed": (np.exp(self.log_observed), relative, "observed index"),
            "index_predicted": (np.exp(fit.log_predicted), relative, "predicted index"),
            "index_sd": (fit.sd, "1", "standard deviation of the index's log residual"),
        }
        variables = {
            name: variable("series year", self.by_year(each, settings), *description)
            for name, (each, *description) in described.items()
        }
        q = np.where(self.of_kind("combined_cpue"), np.nan, np.exp(fit.log_catchability[0]))
        variables["catchability"] = variable("series", q, "index/kt", "catchability, q")
        parts = zip(Series._fields, np.array(self.series, str).reshape(-1, 4).T, strict=True)
        labels = {f"series_{n}": variable("series", x, "1", f"{n} of the index") for n, x in parts}
        return xr.Dataset(variables, coordinates(series=np.array(self.components, str)) | labels)

    def residuals(self, fit: IndexFit, settings: Settings, rng: np.random.Generator) -> xr.Dataset:
        grid = self.by_year((self.log_observed - fit.log_predicted) / fit.sd, settings)
        return xr.Dataset(
            {
                "residual_index": variable("series year", grid, "1", "standardised log residual"),
                "residual_runs_index": variable("series", [*map(runs_test, grid)], "1", RUNS_TEST),
            }
        )

    @classmethod
    def planned_rows(cls, scenario: ScenarioInputs, wanted: Collection[str]) -> dict[str, Rows]:
        rows = {"combined_cpue": planned_combined(scenario)} if "combined_cpue" in wanted else {}
        is_by_region = scenario.settings.simulation.survey_by_region
        return rows | ({"survey": _surveys_by_region(scenario)} if is_by_region else {})

    def redrawn(
        self,
        fit: IndexFit,
        truth: IndexFit,
        rng: np.random.Generator,
        planned: Collection[str] = (),
    ) -> Self:
        """Log-normal, with the real indices' errors. CPUE with no data has its least sd."""
        is_new = self.of_kind("combined_cpue")[self.member] & ("combined_cpue" in planned)
        sd = np.where(is_new, self.minimum_sd[self.member], fit.sd[0])
        return replace(
            self, log_observed=truth.log_predicted[0] + sd * rng.standard_normal(len(sd))
        )

    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        parts: dict[str, list[pd.DataFrame]] = {}
        for number, (key, rows) in enumerate(series_rows(scenario)):
            values = np.exp(self.log_observed[self.member == number])
            rows = rows.assign(se=rows.se / rows.biomass * values) if key.kind == "survey" else rows
            parts.setdefault(key.kind, []).append(rows.assign(**{MEASURES[key.kind]: values}))
        return {
            k: pd.concat(x).rename(columns=scenario.tables[k].headers) for k, x in parts.items()
        }


def series_rows(scenario: ScenarioInputs) -> Iterator[tuple[Series, pd.DataFrame]]:
    """Each series with its rows, in the order that `Indices` holds them."""
    settings = scenario.settings
    for kind in (kind for kind in _TABLES if kind in scenario.tables):
        rows = scenario.tables[kind].rows.sort_values("year")
        labels = rows.assign(species=rows.get("species", ""), region=rows.get("region", ""))
        places = labels.groupby([owner_column(kind), "species", "region"]).indices
        for species in settings.species if "species" in rows else [""]:
            for source, place in product(owners(kind, settings), ["", *settings.model.places]):
                if (source, species, place) in places:
                    yield (
                        Series(kind, source, species, place),
                        rows.iloc[places[source, species, place]],
                    )


def _minimum_sd(kind: str, source: str, settings: Settings) -> float:
    if kind == "combined_cpue" and settings.combined_cpue:
        return settings.combined_cpue.fleets[source].minimum_sd
    cpue = settings.fleets[source].cpue if kind == "cpue" else None
    return cpue.minimum_sd if cpue else 1.0


def _surveys_by_region(scenario: ScenarioInputs) -> Rows:
    """Each region's CV is the whole survey's times the root of their number."""
    chosen = scenario.settings.simulation.survey_by_region
    for row in scenario.frames["survey"].to_dict("records"):
        if row["survey"] not in chosen or row.get("region"):
            yield row
            continue
        places = [
            place
            for _, place in sampled_places(
                scenario, row["survey"], row["species"], [row["year"]], True
            )
        ]
        for place in places:
            yield row | {"region": place, "se_kt": row["se_kt"] * len(places) ** 0.5}
