"""What a manager knows in a year: as arrays for the built-in rules, and as the Dataset `seen`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from hakesim.errors import InputError, choices
from hakesim.io.stores.results import coordinates
from hakesim.mse.procedures.areas import Areas
from hakesim.mse.procedures.chance import Chance
from hakesim.population.observation import Series
from hakesim.population.reference_points.forecast import Status
from hakesim.scenario.inputs import ScenarioInputs

# Each record: its dimensions after replicate and year, its units and its long name.
RECORDS = {
    "tac": ((), "kt", "total allowable catch"),
    "country_tac": (("country",), "kt", "each country's part of the TAC"),
    "catch": (("species", "fleet"), "kt", "catch taken"),
    "cpue": (("species", "fleet"), "those of the CPUE table", "catch per unit effort"),
    "survey_biomass": (("species", "survey"), "kt", "survey biomass, as by the reference gear"),
    "survey_cv": (("species", "survey"), "1", "sampling CV of the survey"),
    "indices": (("index_name",), "those of the index's table", "index, at its first q"),
    "index": (("series",), "those of each table", "every index, when some are by region"),
    "regional_survey": (("series",), "kt", "survey biomass by region, as by the reference gear"),
}
LAYOUT = "regional_layout"  # the attribute that has a `RegionalLayout`, if there are regions
REGIONAL_CATCH = "catch_by_region"  # a request: over year, species, fleet, region and replicate
_LABELLED = ("replicate", "species", "fleet", "survey", "region", "series", "country", "index_name")


class Record(NamedTuple):
    past: np.ndarray  # year, ...: the years that all replicates share
    later: np.ndarray  # year, ..., replicate: those that follow. A row never changes once set
    lag: Any  # years; in `indices`, an array with each one's

    def lag_at(self, at: tuple[Any, ...]) -> Any:
        return self.lag[at] if np.ndim(self.lag) else self.lag

    def years(self, start: int, stop: int, now: int, at: tuple[Any, ...]) -> np.ndarray:
        """Rows (year, ..., replicate) known in year `now`. Shared ones have one replicate."""
        published = now + 1 - self.lag_at(at)
        if not np.ndim(published):
            return self._rows(start, stop, published, at)
        is_out = np.arange(start, stop)[:, None] < published
        return np.where(is_out[..., None], self._rows(start, stop, published.max(), at), np.nan)

    def _rows(self, start: int, stop: int, published: int, at: tuple[Any, ...]) -> np.ndarray:
        shared, end = len(self.past), min(stop, published)
        if shared <= start and stop <= published:
            return np.ascontiguousarray(self.later[(slice(start - shared, stop - shared), *at)])
        past = self.past[(slice(max(start, 0), max(end, 0)), *at)][..., None]
        later = self.later[(slice(max(start - shared, 0), max(end - shared, 0)), *at)]
        shape = later.shape[1:] if len(later) else past.shape[1:]
        rows, first = np.full((stop - start, *shape), np.nan), max(-start, 0)
        rows[first : first + len(past)] = past
        if len(later):
            rows[first + len(past) : first + len(past) + len(later)] = later
        return rows


class InForce(NamedTuple):
    """Last year's decision. An axis has size 1 where it is not split."""

    tac: np.ndarray  # replicate, species, fleet, region, country
    closed: np.ndarray | None  # replicate, fleet, region
    areas: Areas | None
    controls: Mapping[str, np.ndarray]  # each over replicate, species, fleet

    def subset(self, places: np.ndarray) -> "InForce":
        closed = self.closed
        is_shared = closed is None or len(closed) == 1
        own = closed if is_shared else closed[places]  # type: ignore[index]
        controls = {name: each[places] for name, each in self.controls.items()}
        return InForce(self.tac[places], own, self.areas, controls)

    def within(self, country: int, fleets: np.ndarray) -> "InForce":
        closed = self.closed
        is_shared = closed is None or closed.shape[1] == 1
        own = closed if is_shared else closed[:, fleets]  # type: ignore[index]
        controls = {name: each[..., fleets] for name, each in self.controls.items()}
        return InForce(self.tac[..., [country]], own, self.areas, controls)


class SampleRequest(NamedTuple):
    """A yearly sample of lengths or ages. Its record: year, sex or 1, class, replicate."""

    by: str
    source: str
    species: tuple[str, ...]  # pooled
    by_sex: bool
    regions: tuple[str, ...]  # or none, for all of the source's
    size: int


class Monitoring(NamedTuple):
    """What a projection can give the procedures that ask."""

    scenario: ScenarioInputs | None  # that of the operating model
    series: tuple[Series, ...]  # those that go on
    sources: tuple[str, ...]  # those that go on sampling
    species_with_lengths: tuple[str, ...]
    classes: Mapping[str, np.ndarray]  # the sexes, ages, and any lengths and `fishing_ages`
    first_year: int  # for which a TAC is to be set
    last_year: int
    prepared: dict[Any, Any]  # where procedures keep what they have made of it


@dataclass(frozen=True)
class ManagerData:
    first_year: int
    year: int  # whose TAC is being set
    labels: Mapping[str, np.ndarray]
    records: Mapping[str, Record]
    attrs: Mapping[str, Any]
    extras: xr.Dataset = field(default_factory=xr.Dataset)  # for the procedures that ask
    # The catch of the allocation years, in equal parts by region: species, fleet, region, country.
    grounds: np.ndarray = field(default_factory=lambda: np.ones((1, 1, 1, 1)))
    in_force: InForce | None = None
    closed: np.ndarray | None = None  # 1, fleet, region: whatever this procedure decides
    # Each has `replicate` first. A name that starts with _ is a built-in rule's, and is not seen.
    memory: Mapping[str, xr.Variable] = field(default_factory=dict)
    requested: Mapping[Any, Record] = field(default_factory=dict)  # by an assessment
    truth: Status | None = None  # for the yardsticks
    seed: tuple[int, ...] = (0,)  # of the procedure's own random numbers
    monitoring: Monitoring | None = None

    def __len__(self) -> int:
        return len(self.labels["replicate"])

    @property
    def chance(self) -> Chance:
        return Chance((*self.seed, self.year), self.labels["replicate"])

    @property
    def is_one_country(self) -> bool:
        """Whether this is what one of several countries knows."""
        return bool(self.attrs.get("countries")) and "country" not in self.labels

    def place(self, dim: str, label: str) -> int:
        labels = list(self.labels.get(dim, ()))
        if label not in labels:
            raise InputError(f"unknown {dim} '{label}'. {choices(label, labels)}")
        return labels.index(label)

    def _places(self, name: str, labels: tuple[str, ...]) -> tuple[int, ...]:
        """An index is found by its name alone, which comes last."""
        return tuple(
            map(self.place, RECORDS[name][0], labels[-1:] if name == "indices" else labels)
        )

    def latest(self, name: str, *labels: str) -> int:
        """The last year of a record that is published."""
        at = self._places(name, labels)
        return int(self.year - self.records[name].lag_at(at))

    def series(self, name: str, first: int, last: int, *labels: str) -> np.ndarray:
        """A record (year, ..., replicate or 1) at these labels, NaN where it has no value."""
        at = self._places(name, labels)
        return self._years(self.records[name], first, last, at)

    def requested_series(self, request: Any, first: int, last: int) -> np.ndarray | None:
        """The same of what was requested. Outside a projection there is none."""
        if request not in self.requested:
            return None
        return self._years(self.requested[request], first, last, ())

    def _years(self, record: Record, first: int, last: int, at: tuple[int, ...]) -> np.ndarray:
        start, stop, now = (year - self.first_year for year in (first, last + 1, self.year))
        return record.years(start, stop, now, at)

    def first_observed(self, name: str, *labels: str) -> int:
        """The first year in which an index has a value, or else the last year."""
        at: Any = (slice(None), *self._places(name, labels))
        past, later, _ = self.records[name]
        own = later[at][: self.year - self.first_year - len(past)]
        is_there = np.r_[~np.isnan(past[at]), ~np.isnan(own).all(-1)]
        return self.first_year + int(is_there.argmax()) if is_there.any() else self.year - 1

    @property
    def last_tac(self) -> np.ndarray:
        return np.broadcast_to(self.series("tac", self.year - 1, self.year - 1)[0], len(self))

    def subset(self, places: np.ndarray) -> "ManagerData":
        """Some of the replicates."""
        return replace(
            self,
            labels={**self.labels, "replicate": self.labels["replicate"][places]},
            records={n: r._replace(later=r.later[..., places]) for n, r in self.records.items()},
            extras=self.extras.isel(replicate=places, missing_dims="ignore"),
            in_force=self.in_force and self.in_force.subset(places),
            memory={name: each[places] for name, each in self.memory.items()},
            requested={
                n: r._replace(later=r.later[..., places]) for n, r in self.requested.items()
            },
            truth=self.truth and self.truth.subset(places),
        )

    def within(self, country: str) -> "ManagerData":
        """What one country knows of its own fleets, surveys and indices."""
        place, own = self.place("country", country), self.attrs["countries"][country]
        kept = {dim: np.isin(self.labels[dim], own[f"{dim}s"]) for dim in ("fleet", "survey")}
        past, later, lag = self.records["country_tac"]
        records = {"tac": Record(past[:, place], later[:, place], lag)}
        for name, (past, later, lag) in self.records.items():
            if len(dims := RECORDS[name][0]) == 2:
                records[name] = Record(past[:, :, kept[dims[1]]], later[:, :, kept[dims[1]]], lag)
        if own.get("indices"):
            mask = kept["index_name"] = np.isin(self.labels["index_name"], own["indices"])
            past, later, lag = self.records["indices"]
            records["indices"] = Record(past[:, mask], later[:, mask], lag[mask])
        labels = {d: self.labels[d] for d in ("replicate", "species", "region")}
        labels |= {dim: self.labels[dim][mask] for dim, mask in kept.items()}
        extras = self.extras.drop_vars(n for n, v in self.extras.items() if "source" not in v.dims)
        if "source" in extras.dims:
            extras = extras.isel(
                source=np.isin(
                    extras.source, own["fleets"] + own["surveys"] + own.get("indices", [])
                )
            )
        grounds, fleets = self.grounds, kept["fleet"]
        grounds = grounds[:, fleets, :, place : place + 1] if grounds.size > 1 else grounds
        in_force = self.in_force and self.in_force.within(place, fleets)
        closed = None if self.closed is None else self.closed[:, fleets]
        tag = f" in {country}"
        return ManagerData(
            self.first_year,
            self.year,
            labels,
            records,
            self.attrs,
            extras,
            grounds,
            in_force,
            closed,
            {n.removesuffix(tag): x for n, x in self.memory.items() if n.endswith(tag)},
            self.requested,
            seed=(*self.seed, place),
            monitoring=self.monitoring,
        )

    def as_in(self, year: int) -> "ManagerData":
        """What was known when an earlier year's TAC was set."""
        extras = self.extras
        if "sample_year" in extras.dims:
            of_fleet = extras.source.isin(self.labels["fleet"])
            lag = xr.where(of_fleet, self.records["catch"].lag, self.records["survey_biomass"].lag)
            earlier = extras.sel(sample_year=slice(year - 1))
            is_out = earlier.sample_year <= year - lag
            extras = earlier.map(lambda each: each.where(is_out) if "source" in each.dims else each)
        return replace(self, year=year, extras=extras, in_force=None)

    def dataset(self) -> xr.Dataset:
        """`seen`. Its values are put together only as far as a procedure reads them."""
        variables = {n: v for n, v in self.extras.variables.items() if n not in self.labels}
        for name, record in self.records.items():
            dims, units, long_name = RECORDS[name]
            lazy = indexing.LazilyIndexedArray(_LazyRecord(record, self.year - self.first_year))
            attrs = {"units": units, "long_name": long_name, "lag": record.lag}
            variables[name] = xr.Variable(("replicate", "year", *dims), lazy, attrs)
        labels = coordinates(year=np.arange(self.first_year, self.year), **self.labels)
        variables |= {name: x.copy() for name, x in self.memory.items() if name[0] != "_"}
        return xr.Dataset(variables, labels, {**self.attrs, "random": self.chance})

    @classmethod
    def of(cls, seen: xr.Dataset) -> "ManagerData":
        records = {}
        for name in RECORDS.keys() & seen.data_vars:
            later = seen[name].transpose("year", *RECORDS[name][0], "replicate").values
            records[name] = Record(later[:0, ..., 0], later, seen[name].attrs.get("lag", 1))
        labels = {dim: seen[dim].values for dim in _LABELLED if dim in seen.dims}
        years, extras = seen.year.values, seen.drop_vars([*records, "year"])
        return cls(int(years[0]), int(years[-1]) + 1, labels, records, seen.attrs, extras)


class _LazyRecord(BackendArray):
    def __init__(self, record: Record, years: int) -> None:
        self._record, self.dtype = record, np.dtype(float)
        self.shape = record.later.shape[-1], years, *record.past.shape[1:]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        basic = indexing.IndexingSupport.BASIC
        if any(np.size(part) == 0 for part in key.tuple):  # older xarrays cannot decompose these
            whole = indexing.NumpyIndexingAdapter(self._read((slice(None),) * len(self.shape)))
            return np.asarray(indexing.apply_indexer(whole, key))
        return np.asarray(indexing.explicit_indexing_adapter(key, self.shape, basic, self._read))

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        years = np.arange(self.shape[1])[key[1]]
        start, stop = (int(years.min()), int(years.max()) + 1) if years.size else (0, 0)
        rows = self._record.years(start, stop, self.shape[1], key[2:])
        rows = np.broadcast_to(rows, (*rows.shape[:-1], self.shape[0]))
        return np.asarray(np.moveaxis(rows[years - start], -1, 0)[key[0]])
