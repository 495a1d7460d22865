"""From the tables of one species' tags to arrays over their cells, and back."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from hakesim.estimation.likelihoods.observations import Rows
from hakesim.population.model import Model
from hakesim.population.tags import Releases, Tagging
from hakesim.scenario.checks.spatial import occupied_regions
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.length_distribution import length_classes, stated_keys
from hakesim.scenario.tables.tags import completed, group_of, is_by_fleet, is_fitted


class TagCells:
    """A cell is years at liberty × release year × batch × fleets × sex × region × age group."""

    def __init__(self, scenario: ScenarioInputs, species: str) -> None:
        settings = scenario.settings
        assert settings.tags
        self.scenario, self.species = scenario, species
        self.tags, self.model = settings.tags, settings.model
        releases, recaptures = (
            completed(scenario.tables[kind].rows, settings)
            for kind in ("tag_releases", "tag_recaptures")
        )
        self.fleets = [*self.tags.reporting] if is_by_fleet(recaptures, self.tags) else [""]
        self.sexes = self.model.sexes if self.tags.by_sex else [""]
        self.releases, self.recaptures = (
            rows[(rows.species == species) & (rows["count"] > 0)] for rows in (releases, recaptures)
        )
        self.years = np.unique(self.releases.year)
        self.batches = np.unique(self._batch_codes(self.releases))
        self.region, self.length_group = np.divmod(
            self.batches, len(self.tags.length_groups or [0])
        )
        followed = 1 + min(self.tags.max_years or np.inf, self.model.last_year - self.years[0])
        self.shape = (
            *(int(followed), len(self.years), len(self.batches), len(self.fleets), len(self.sexes)),
            *(len(self.model.regions), len(self.tags.age_groups or [0])),
        )

    def _batch_codes(self, rows: pd.DataFrame) -> np.ndarray:
        groups = self.tags.length_groups
        region = rows.release_region.map(self.model.regions.index).to_numpy(int)
        return np.asarray(region * len(groups or [0]) + group_of(rows.release_length, groups))

    def _cohorts(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's release year and batch, as positions."""
        year = np.searchsorted(self.years, rows.release_year)
        return year, np.searchsorted(self.batches, self._batch_codes(rows))

    @property
    def released(self) -> np.ndarray:
        """Release year × batch."""
        found = np.zeros(self.shape[1:3])
        np.add.at(found, self._cohorts(self.releases), self.releases["count"])
        return found

    @property
    def observed(self) -> np.ndarray:
        rows, found = self.recaptures[is_fitted(self.recaptures, self.tags)], np.zeros(self.shape)

        def place(column: str, labels: list[str]) -> Any:
            return 0 if labels == [""] else rows[column].map(labels.index).to_numpy(int)

        at = (
            rows.liberty.to_numpy(int),
            *self._cohorts(rows),
            place("fleet", self.fleets),
            place("sex", self.sexes),
            place("region", self.model.regions),
            group_of(rows.age, self.tags.age_groups),
        )
        np.add.at(found, at, rows["count"])
        return found

    def tagging(self, model: Model, graph: ParameterGraph) -> Tagging:
        settings, tags = self.scenario.settings, self.tags
        fleets = np.array([*settings.fleets])[model.removals.fleet]
        reporting = [
            [
                graph.in_year(f"tags.reporting.{f}", year) if f in tags.reporting else ZERO
                for f in fleets
            ]
            for year in self.model.years
        ]
        return Tagging(
            releases=self._releases(),
            years_followed=self.shape[0],
            losses=np.array([graph.node(f"tags.{key}") for key in ("initial_loss", "loss_rate")]),
            reporting=np.array(reporting),
            fleets=np.array([(fleets == name) | (name == "") for name in self.fleets]),
            age_groups=group_of(self.model.ages, tags.age_groups)[:, None]
            == np.arange(self.shape[-1]),
            by_sex=tags.by_sex,
        )

    def _releases(self) -> Releases:
        settings, model, rows = self.scenario.settings, self.model, self.releases
        species, years = [*settings.species].index(self.species), self.years - model.first_year

        def counts(own: pd.DataFrame, size: Any, sizes: int) -> np.ndarray:
            found = np.zeros((*self.shape[1:3], 1 + len(model.sexes), sizes))
            sex = own.sex.map(["", *model.sexes].index).to_numpy(int)
            np.add.at(found, (*self._cohorts(own), sex, size), own["count"])
            return found

        aged, unaged = rows[rows.age.notna()], rows[rows.age.isna()]
        measured, unsized = unaged[unaged.length.notna()], unaged[unaged.length.isna()]
        by_length = keys = None
        if len(measured) and model.lengths:
            by_length = counts(
                measured, length_classes(measured.length, settings), len(model.lengths.midpoints)
            )
            if table := self.scenario.tables.get("length_distribution"):
                stated, which = stated_keys(table, settings)
                keys = stated[which[years, species]]
        source = self.tags.source
        return Releases(
            species=species,
            years=years,
            region=self.region,
            by_age=counts(aged, aged.age.to_numpy(int) - model.first_age, len(model.ages)),
            by_length=by_length,
            unsized=counts(unsized, 0, 1) if len(unsized) else None,
            stated_keys=keys,
            source=[*settings.sources].index(source)
            if source and self.species in settings.selectivity(source)
            else -1,
            elapsed=self.tags.month / 12,
            has_unsexed_ages=bool((aged.sex == "").any()),
        )

    def labels(self) -> list[str]:
        """Of length group × fleets × sex × age group, in words."""

        def spans(starts: list | None, text: str, step: int) -> list[str]:
            ends = [
                f"{a:g}-{b - step:g}" if b - step > a else f"{a:g}"
                for a, b in pairwise(starts or ())
            ]
            return [text.format(each) for each in [*ends, f"{starts[-1]:g}+"]] if starts else [""]

        parts = spans(self.tags.length_groups, "released at {} cm", 0), self.fleets, self.sexes
        every = product(*parts, spans(self.tags.age_groups, "ages {}", 1))
        return [", ".join(filter(None, each)) or "all" for each in every]

    def rows(self, counts: np.ndarray) -> pd.DataFrame:
        """The table of these recaptures. Its first row is kept, so that it is never empty."""
        is_kept = counts > 0
        is_kept.flat[0] = True
        liberty, year, batch, fleet, sex, region, age = np.nonzero(is_kept)
        regions, tags = np.array(self.model.regions), self.tags
        table = {
            "species": self.species,
            "release_year": self.years[year],
            "release_region": regions[self.region[batch]],
            "year": self.years[year] + liberty,
            "region": regions[region],
        }
        table |= {"fleet": np.array(self.fleets)[fleet]} if any(self.fleets) else {}
        table |= {"sex": np.array(self.sexes)[sex]} if tags.by_sex else {}
        if tags.length_groups:
            table["release_length"] = np.array(tags.length_groups)[self.length_group[batch]]
        if tags.age_groups:
            table["age"] = np.maximum(tags.age_groups, self.model.first_age)[age]
        return pd.DataFrame(table | {"count": counts[is_kept]})


def tagged_species(scenario: ScenarioInputs) -> list[str]:
    if "tag_recaptures" not in scenario.tables:
        return []
    rows = scenario.tables["tag_releases"].rows
    return [name for name in scenario.settings.species if rows["count"][rows.species == name].any()]


def planned_releases(settings: Settings) -> Rows:
    counts: dict[tuple[Any, ...], int] = {}
    for plan in settings.simulation.tag_releases:
        for species, region, year in _places(settings, plan):
            for size in plan.lengths or plan.ages or [np.nan]:
                key = species, year, region, *((np.nan, size) if plan.lengths else (size, np.nan))
                counts[key] = counts.get(key, 0) + plan.count
    for key, count in counts.items():
        row = dict(zip(("species", "year", "region", "age", "length"), key, strict=True))
        yield {name: value for name, value in row.items() if pd.notna(value)} | {"count": count}


def _places(settings: Settings, plan: Any) -> Iterator[tuple[str, str, int]]:
    model = settings.model
    years = sorted({y for first, last in plan.years for y in range(first, last + 1)})
    for species in plan.species or settings.species:
        occupied = occupied_regions(settings.species[species], settings)
        is_open = model.within(plan.regions or model.regions) & occupied
        yield from product([species], np.array(model.regions)[is_open].tolist(), years)
