"""The catches, TACs and indices of the history, as a manager has them."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.variables import state
from hakesim.mse.procedures.manager_data import LAYOUT, ManagerData, Monitoring, Record
from hakesim.population.processes.removals import sum_by
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.management import Management
from hakesim.scenario.tables.sharing import RegionalLayout

_INDEX = "those of the index's table"


@dataclass(frozen=True)
class Past:
    past_catch: np.ndarray = state("past_year species fleet", "kt", "catch, as reported")
    past_tac: np.ndarray = state("past_year", "kt", "TAC")
    past_country_tac: np.ndarray = state("past_year country", "kt", "each country's part of it")
    past_index: np.ndarray = state("past_year series", _INDEX, "index observed", gaps=True)
    past_index_cv: np.ndarray = state("past_year series", "1", "its sampling CV", gaps=True)

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


def country_of_fleet(fleets: Any, management: Management) -> np.ndarray:
    owner = {f: c for c, each in enumerate(management.countries.values()) for f in each.fleets}
    return np.array([owner.get(fleet, 0) for fleet in fleets])


@dataclass(frozen=True)
class HistoricalData:
    design: Design
    management: Management
    past: Past  # without replicates
    layout: RegionalLayout | None  # if there are regions
    scenario: ScenarioInputs | None  # if it comes from one

    @property
    def first_year(self) -> int:
        return self.design.start_year - len(self.past.past_tac)

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Those of what managers see."""
        design = self.design
        found = {dim: design.labels[dim] for dim in ("species", "fleet", "region", "series")}
        optional = {
            "country": np.array(list(self.management.countries), dtype=object),
            "index_name": design.sources_of("index"),
        }
        found["survey"] = design.sources_of("survey")
        return found | {dim: each for dim, each in optional.items() if len(each)}

    @cached_property
    def country_of_fleet(self) -> np.ndarray:
        return country_of_fleet(self.labels["fleet"], self.management)

    @cached_property
    def _cells(self) -> dict[tuple[str, int, int, bool], list[int]]:
        cells: dict[tuple[str, int, int, bool], list[int]] = {}
        for place, (kind, source, species, region) in enumerate(self.design.series):
            if kind in ("cpue", "survey"):
                sources = list(self.labels["fleet" if kind == "cpue" else "survey"])
                at = list(self.labels["species"]).index(species), sources.index(source)
                cells.setdefault((kind, *at, bool(region)), []).append(place)
        return dict(sorted(cells.items()))

    def index_records(self, index: np.ndarray, cv: np.ndarray) -> dict[str, np.ndarray]:
        """Turns indices (series, ...) into tables by species and fleet or survey.

        Where a source reports by region and every region is there, a survey's biomasses are
        summed, and a fleet's CPUE is their geometric mean.
        """
        species, rest, series = len(self.labels["species"]), index.shape[1:], self.design.series
        cpue = np.full((species, len(self.labels["fleet"]), *rest), np.nan)
        biomass, spread = np.full((2, species, len(self.labels["survey"]), *rest), np.nan)
        for (kind, s, source, by_region), places in self._cells.items():
            table = cpue if kind == "cpue" else biomass
            value, error = index[places[0]], cv[places[0]] + 0 * index[places[0]]
            if by_region and kind == "cpue":
                value = np.exp(sum(np.log(index[places])) / len(places))
            elif by_region:
                value = sum(index[places])
                error = np.sqrt(sum((index * cv)[places] ** 2)) / np.maximum(value, 1e-300)
            is_free = np.isnan(table[s, source]) if by_region else True
            np.copyto(table[s, source], value, where=is_free)
            if kind == "survey":
                np.copyto(spread[s, source], error, where=is_free)
        found = {"cpue": cpue, "survey_biomass": biomass, "survey_cv": spread}
        if "index_name" in self.labels:
            found["indices"] = index[[each.kind == "index" for each in series]]
        is_regional = [each.kind == "survey" and bool(each.region) for each in series]
        if any(is_regional):
            found["regional_survey"] = np.where(is_regional, index.T, np.nan).T
        return found | ({"index": index} if any(each.region for each in series) else {})

    def _records_of(self, past: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each record (year, ...), from a `Past`'s arrays with any replicates last."""
        found = {"tac": past["past_tac"], "catch": past["past_catch"]}
        found |= {"country_tac": past["past_country_tac"]} if "country" in self.labels else {}
        index, cv = (past[name].swapaxes(0, 1) for name in ("past_index", "past_index_cv"))
        year_axis = 1 - index.ndim
        indices = self.index_records(index, cv)
        return found | {name: np.moveaxis(each, year_axis, 0) for name, each in indices.items()}

    @cached_property
    def records(self) -> dict[str, np.ndarray]:
        return self._records_of(self.past.arrays())

    def known(self, replicates: range, years: int, own: Past | None = None) -> ManagerData:
        """What is known before the first managed year, with room for `years` more.

        `own` has the last years of each replicate, in place of those that they share.
        """
        design, lags = self.design, self.management.projection.lags
        lag: dict[str, Any] = {"tac": 1, "country_tac": 1, "catch": lags.catch, "cpue": lags.cpue}
        lag["index"] = max(lags.cpue, lags.survey)
        follows = design.fleet_of_source[design.source_kind == "index"] >= 0
        lag["indices"] = np.where(follows, lags.cpue, lags.survey)
        last = own and self._records_of({n: np.moveaxis(x, 0, -1) for n, x in own.arrays().items()})
        records = {}
        for name, past in self.records.items():
            later = np.empty((years, *past.shape[1:], len(replicates)))
            if last:
                past, later = past[: -len(last[name])], np.concatenate([last[name], later])
            records[name] = Record(past, later, lag.get(name, lags.survey))
        countries = self.management.countries
        attrs: dict[str, Any] = {
            "first_managed_year": design.start_year,
            "region_sets": self.management.region_sets,
            "countries": {name: dict(each) for name, each in countries.items()},
        }
        attrs |= {LAYOUT: self.layout} if self.layout else {}
        labels = {"replicate": np.array(replicates)} | self.labels
        owns = np.eye(len(countries) or 1, dtype=bool)[self.country_of_fleet]
        by_fleet = sum_by(design.fishery_catch, design.fleet_of_fishery, len(owns))[..., None]
        spread = by_fleet * design.grounds / np.maximum(design.grounds.sum(-1, keepdims=True), 1)
        grounds = spread[..., None] * owns[:, None]
        classes: dict[str, np.ndarray] = {
            d: design.labels[d] for d in ("sex", "age", "length") if d in design.labels
        }
        if design.fishing_ages is not None:
            classes["fishing_ages"] = classes["age"][design.fishing_ages]
        monitoring = Monitoring(
            self.scenario,
            tuple(compress(design.series, design.index_continues)),
            tuple(design.labels["source"][design.source_continues]),
            tuple(design.labels["species"][design.has_lengths]),
            classes,
            design.start_year,
            design.start_year + max(years, 1) - 1,
            {},
        )
        first, now = self.first_year, design.start_year
        return ManagerData(
            first, now, labels, records, attrs, grounds=grounds, monitoring=monitoring
        )
