"""Indices of abundance: prediction, likelihood, residuals and simulation."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.estimation.likelihoods.combined_cpue import (
    CombinedCpue,
    collect_combined,
    planned_combined,
)
from hakesim.estimation.likelihoods.observations import Observations, Rows, sampled_places, time_of
from hakesim.estimation.likelihoods.residual_statistics import RUNS_TEST, runs_test
from hakesim.io.stores.results import coordinates, variable
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Sample, Samples, Series, abundance, locate
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.series import MEASURES, owner_column, owners

# Each kind of series, and its table. The order is that of the series.
TABLES = {"cpue": "cpue", "survey": "survey", "index": "indices", "combined_cpue": "combined_cpue"}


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
    sampling_variance: Array  # CV², zero where the sd is not the table's
    gear_ratio: np.ndarray  # nodes, observation: q over that of the series
    additional_variance: np.ndarray  # nodes, observation
    extra_sd: np.ndarray  # nodes, observation: added to the CV
    minimum_sd: Array  # series: where the sd is in closed form
    works_out_sd: np.ndarray  # series
    q: np.ndarray  # nodes, series: ZERO where q is in closed form
    corrects_q: np.ndarray  # series: whether that q gives the mean of the index, not its median
    power: np.ndarray  # nodes, series: of abundance
    weight: Array  # series
    combined: CombinedCpue | None

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        settings, found = scenario.settings, dict(series_rows(scenario))
        samples, parts = [], [pd.DataFrame(columns=["member", "observed", *_Errors._fields])]
        for number, (series, rows) in enumerate(found.items()):
            samples += [_sample(series, row, settings) for row in rows.itertuples()]
            observed = {
                "member": number,
                "observed": rows[MEASURES[TABLES[series.kind]]].to_numpy(),
            }
            parts.append(pd.DataFrame(observed | _errors(series, rows, settings, graph)._asdict()))
        each = pd.concat(parts[bool(found) :])
        combined = [rows for series, rows in found.items() if series.kind == "combined_cpue"]
        general = [settings.indices[s.source] if s.kind == "index" else None for s in found]
        minimum_sd = np.array([_minimum_sd(series, settings) for series in found], dtype=float)
        located = locate(samples, settings)
        indices = cls(
            components=tuple(series.label for series in found),
            year=located.year,
            series=tuple(found),
            member=each.member.to_numpy(int),
            samples=located,
            log_observed=np.log(each.observed.to_numpy(float)),
            sampling_variance=each.cv.to_numpy(float) ** 2,
            used=np.ones(len(each)),
            gear_ratio=each.ratio.to_numpy(int),
            additional_variance=each.variance.to_numpy(int),
            extra_sd=each.sd.to_numpy(int),
            minimum_sd=minimum_sd,
            works_out_sd=minimum_sd > 0,
            q=np.array([_stated_q(series, graph) for series in found], dtype=int),
            corrects_q=np.array([bool(index and index.q_bias_correction) for index in general]),
            power=np.array([graph.optional(f"indices.{s.source}.power", ONE) for s in found], int),
            weight=np.array([index.weight if index else 1 for index in general], dtype=float),
            combined=collect_combined(pd.concat(combined), settings, model, graph)
            if combined
            else None,
        )
        return {"indices": indices}

    def of_kind(self, kind: str) -> np.ndarray:
        """Which series are of this kind."""
        return np.array([series.kind == kind for series in self.series], dtype=bool)

    @property
    def _shares_q(self) -> np.ndarray:
        """Which pairs (series, series) have one q. All the regions of a survey do."""
        owners = [series[:3] if series.kind == "survey" else series for series in self.series]
        same = np.array([[a == b for a in owners] for b in owners], dtype=bool)
        return same.reshape(len(owners), len(owners))

    def survey_shares(self, species: Sequence[str]) -> Array:
        """Weights (series, species) for a mean over each species' surveys that have data in use."""
        shares_q = self._shares_q
        is_first = ~np.tril(shares_q, -1).any(1)
        is_used = (self.used[:, None] * shares_q[self.member]).sum(0) > 0
        of_species = np.array([each.species for each in self.series], str)[:, None] == list(species)
        counted = (is_used & is_first & self.of_kind("survey"))[:, None] & of_species
        return counted / counted.sum(0).clip(1)

    def evaluate(self, model: Model, history: Year, rates: Rates) -> IndexFit:
        """w Σ ln σ + ε² / 2σ² for each series. A q or σ that is not stated is in closed form."""
        xp, values = namespace(history.numbers), rates.values
        works_out_sd = self.works_out_sd[self.member]
        belongs = self.member[:, None] == np.arange(len(self.series))

        def total(each: Array) -> Array:
            return ((each * self.used)[..., None] * belongs).sum(-2)

        biomass = abundance(model, history, rates, self.samples)
        if (self.power != ONE).any():
            biomass = xp.maximum(biomass, 1e-30) ** values[self.power[self.member]]
        biomass = biomass * values[self.gear_ratio]
        if self.combined:
            first = -len(self.combined.q_ratio)
            both = self.combined.predict(biomass[..., first:], model, history, rates)
            biomass = xp.concatenate([biomass[..., :first], both], axis=-1)
        log_biomass = xp.log(xp.maximum(biomass, 1e-30))
        variance = self.sampling_variance
        if self.extra_sd.any():
            variance = (xp.sqrt(variance) + values[self.extra_sd]) ** 2
        variance = variance + values[self.additional_variance] + works_out_sd
        shares_q = self._shares_q.astype(float)
        weighted = total((self.log_observed - log_biomass) / variance) @ shares_q
        if self.corrects_q.any():
            weighted = weighted + total(0.5) * self.corrects_q
        log_catchability = weighted / xp.maximum(total(1 / variance) @ shares_q, 1e-30)
        if (is_stated := self.q != ZERO).any():
            stated = xp.log(values[np.where(is_stated, self.q, ONE)])
            log_catchability = xp.where(is_stated, stated, log_catchability)
        log_predicted = log_catchability[..., self.member] + log_biomass
        squares = (self.log_observed - log_predicted) ** 2
        spread = xp.maximum(total(squares) / xp.maximum(total(1.0), 1), self.minimum_sd**2)
        variance = xp.where(works_out_sd, spread[..., self.member], variance)
        nll = total(xp.log(variance) + squares / variance) / 2 * self.weight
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
        variables["catchability"] = variable(
            "series", q, "index/kt", "catchability, q, before any change"
        )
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
            measure = MEASURES[TABLES[key.kind]]
            rows = rows.assign(se=rows.se / rows[measure] * values) if "se" in rows else rows
            parts.setdefault(TABLES[key.kind], []).append(rows.assign(**{measure: values}))
        return {
            k: pd.concat(x).rename(columns=scenario.tables[k].headers) for k, x in parts.items()
        }


def series_rows(scenario: ScenarioInputs) -> Iterator[tuple[Series, pd.DataFrame]]:
    """Each series with its rows, in the order that `Indices` holds them."""
    settings = scenario.settings
    for kind in (kind for kind, table in TABLES.items() if table in scenario.tables):
        rows = scenario.tables[TABLES[kind]].rows.sort_values("year")
        if kind == "index":
            for name in settings.indices:
                species, *others = settings.selectivity(name)
                yield Series(kind, name, "" if others else species, ""), rows[rows.series == name]
            continue
        labels = rows.assign(species=rows.get("species", ""), region=rows.get("region", ""))
        places = labels.groupby([owner_column(kind), "species", "region"]).indices
        for species in settings.species if "species" in rows else [""]:
            for source, place in product(owners(kind, settings), ["", *settings.model.places]):
                if (source, species, place) in places:
                    yield (
                        Series(kind, source, species, place),
                        rows.iloc[places[source, species, place]],
                    )


def _sample(series: Series, row: Any, settings: Settings) -> Sample:
    if series.kind == "index":
        species, *others = settings.selectivity(series.source)
        month, timing = time_of(row)
        return Sample(
            series.source, species, row.year, pooled_with=tuple(others), month=month, timing=timing
        )
    pair = settings.combined_cpue
    species = pair.shallow_species if pair and not series.species else series.species
    gear = row.gear if series.kind == "survey" and settings.data.reference_gear else ""
    return Sample(series.source, species, row.year, gear, series.region)


class _Errors(NamedTuple):
    """Of a series' observations: their CVs, and the nodes of `Indices`."""

    cv: Any = 0.0
    ratio: Any = ONE
    variance: int = ZERO
    sd: int = ZERO


def _errors(
    series: Series, rows: pd.DataFrame, settings: Settings, graph: ParameterGraph
) -> _Errors:
    if series.kind == "survey":
        key = f"species.{series.species}.surveys"
        gears = rows.gear if settings.data.reference_gear else [""] * len(rows)
        ratios = [graph.optional(f"{key}.gear_ratio.{gear}", ONE) for gear in gears]
        return _Errors(
            (rows.se / rows.biomass).to_numpy(), ratios, graph.node(f"{key}.additional_variance")
        )
    if series.kind != "index":
        return _Errors()
    key, index = f"indices.{series.source}", settings.indices[series.source]
    return _Errors(
        (rows.se / rows.value).to_numpy() if index.uses_table_errors else 0.0,
        [graph.q_ratio(series.source, year) for year in rows.year],
        graph.optional(f"{key}.additional_variance", ZERO),
        graph.optional(f"{key}.sd", graph.optional(f"{key}.extra_sd", ZERO)),
    )


def _stated_q(series: Series, graph: ParameterGraph) -> int:
    if series.kind == "index":
        return graph.optional(f"indices.{series.source}.q", ZERO)
    if series.kind == "survey":
        return graph.optional(f"surveys.{series.source}.q.{series.species}", ZERO)
    return ONE if series.kind == "combined_cpue" else ZERO


def _minimum_sd(series: Series, settings: Settings) -> float:
    """Zero if the sd is not in closed form."""
    if series.kind == "combined_cpue" and settings.combined_cpue:
        return settings.combined_cpue.fleets[series.source].minimum_sd
    if series.kind == "index":
        return settings.indices[series.source].minimum_sd or 0.0
    cpue = settings.fleets[series.source].cpue if series.kind == "cpue" else None
    return cpue.minimum_sd if cpue else 0.0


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
