"""The catches, TACs and indices of the history, as a manager has them."""

from functools import cached_property
from typing import Any

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.procedures.manager_data import LAYOUT, ManagerData, Record
from hakesim.population.model import Model
from hakesim.population.observation import Series
from hakesim.scenario.inputs import ScenarioInputs, assumed_surveys
from hakesim.scenario.schema.management import Projection
from hakesim.scenario.tables.catches import allocation_ends
from hakesim.scenario.tables.sharing import RegionalLayout, regional_layout


class HistoricalData:
    """A scenario's catches, TACs and indices. The indices and their CVs are over series × year."""

    def __init__(
        self,
        scenario: ScenarioInputs,
        model: Model,
        series: tuple[Series, ...],
        index: np.ndarray,
        cv: np.ndarray,
    ) -> None:
        self.settings = settings = scenario.settings
        if settings.projection is None:
            raise InputError(
                f"{scenario.name}: has no [projection] table. Add one, as in reference-2016."
            )
        self.projection: Projection = settings.projection
        self.model, self._tables = model, scenario.tables
        self.assumed = tuple(
            Series("survey", survey, species, "")
            for survey in assumed_surveys(scenario)
            for species in settings.surveys[survey].selectivity
        )
        self.series, more = series + self.assumed, ((0, len(self.assumed)), (0, 0))
        self.index, self.cv = (np.pad(each, more, constant_values=np.nan) for each in (index, cv))
        names: dict[str, Any] = {
            "species": settings.species,
            "fleet": settings.fleets,
            "survey": settings.surveys,
            "region": settings.model.regions,
            "series": [series.label for series in self.series],
        }
        optional = {"country": settings.countries, "index_name": settings.indices}
        names |= {dim: each for dim, each in optional.items() if each}
        self.labels = {dim: np.array(list(each), dtype=object) for dim, each in names.items()}
        owner = {f: c for c, each in enumerate(settings.countries.values()) for f in each.fleets}
        self.country_of_fleet = np.array([owner.get(fleet, 0) for fleet in settings.fleets])

        # A TAC is split as the catches were in these years (year, species), before any pause.
        removals, window = self.model.removals, self.projection.allocation_years
        ends, self.is_protected = allocation_ends(removals.catch.any(-1), window)
        years = ends + np.arange(1 - window, 1)[:, None]
        self.allocation_years, self.is_allocation_year = np.maximum(years, 0), years >= 0
        self.recent_catch = self._in_allocation_years(removals.catch).sum(0)
        self.grounds = np.zeros([len(self.labels[d]) for d in ("species", "fleet", "region")], bool)
        s, removal, region = np.nonzero((self.recent_catch > 0)[..., None] & removals.regions[-1])
        self.grounds[s, removals.fleet[removal], region] = True

    @cached_property
    def layout(self) -> RegionalLayout:
        return regional_layout(self.settings, self._tables)

    @cached_property
    def _cells(self) -> dict[tuple[str, int, int, bool], list[int]]:
        cells: dict[tuple[str, int, int, bool], list[int]] = {}
        for place, (kind, source, species, region) in enumerate(self.series):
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
        species, rest = len(self.labels["species"]), index.shape[1:]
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
        if self.settings.indices:
            found["indices"] = index[[each.kind == "index" for each in self.series]]
        is_regional = [each.kind == "survey" and bool(each.region) for each in self.series]
        if any(is_regional):
            found["regional_survey"] = np.where(is_regional, index.T, np.nan).T
        return found | ({"index": index} if any(each.region for each in self.series) else {})

    def _in_allocation_years(self, values: np.ndarray) -> np.ndarray:
        """Values (..., year, species, removal) in each species' allocation years."""
        own = values[..., self.allocation_years, np.arange(values.shape[-2]), :]
        return np.asarray(own * self.is_allocation_year[..., None])

    @cached_property
    def records(self) -> dict[str, np.ndarray]:
        """Each record (year, ...). Past TACs are taken to be the catches, unless stated."""
        removals = self.model.removals
        catch = removals.by_fleet(removals.catch, len(self.settings.fleets))
        shares = catch.sum(1) @ np.eye(len(self.settings.countries) or 1)[self.country_of_fleet]
        for year, tac in self.projection.past_tacs.items():
            own = shares[year - self.settings.model.first_year]
            own[:] = tac * (own / own.sum() if own.any() else 1 / len(own))
        found = {"tac": shares.sum(1), "catch": catch}
        found |= {"country_tac": shares} if self.settings.countries else {}
        indices = self.index_records(self.index, self.cv)
        return found | {name: np.moveaxis(values, -1, 0) for name, values in indices.items()}

    def known(self, replicates: range, years: int) -> ManagerData:
        """What is known before the first managed year, with room for `years` more."""
        lags, model = self.projection.lags, self.settings.model
        lag: dict[str, Any] = {"tac": 1, "country_tac": 1, "catch": lags.catch, "cpue": lags.cpue}
        lag["index"] = max(lags.cpue, lags.survey)
        follows = [bool(index.fleet) for index in self.settings.indices.values()]
        lag["indices"] = np.where(follows, lags.cpue, lags.survey)
        records = {
            name: Record(
                past,
                np.empty((years, *past.shape[1:], len(replicates))),
                lag.get(name, lags.survey),
            )
            for name, past in self.records.items()
        }
        attrs: dict[str, Any] = {
            "first_managed_year": model.last_year + 1,
            "region_sets": model.region_sets,
            "countries": {name: dict(each) for name, each in self.settings.countries.items()},
        }
        attrs |= {LAYOUT: self.layout} if len(model.regions) > 1 else {}
        labels = {"replicate": np.array(replicates)} | self.labels
        owns = np.eye(len(self.settings.countries) or 1, dtype=bool)[self.country_of_fleet]
        by_fleet = self.model.removals.by_fleet(self.recent_catch, len(owns))[..., None]
        spread = by_fleet * self.grounds / np.maximum(self.grounds.sum(-1, keepdims=True), 1)
        grounds = spread[..., None] * owns[:, None]
        return ManagerData(
            model.first_year, model.last_year + 1, labels, records, attrs, grounds=grounds
        )
