"""The areas among which a procedure shares its TAC, checked against what is fished and surveyed."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.errors import unknown
from hakesim.io.tables.reader import Table
from hakesim.scenario.checks.spatial import occupied_regions
from hakesim.scenario.schema.rules import Closure, Shares
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.catches import allocation_ends, model_catches, recorded_catches

MISSED_YEARS = 2  # in a row, after which a series has ended
_AMOUNTS = ("biomass", "numbers", "spawning_biomass")  # the measures that add up over regions
Regions = tuple[str, ...]


class IndexCover(NamedTuple):
    regions: Regions
    species: tuple[str, ...]
    measures: str
    fleet: str | None


class RegionalLayout(NamedTuple):
    """Where a manager knows the fishing and the monitoring to be. Only what goes on is here."""

    places: dict[str, Regions]  # the regions, and then their sets
    fleets: tuple[str, ...]
    grounds: frozenset[tuple[str, str, str]]  # species, fleet and region with a recent catch
    protected: frozenset[str]  # the species that are fished only under a TAC of their own
    occupied: dict[str, Regions]  # by species
    surveys: dict[str, dict[str, dict[str, Regions]]]  # by survey, species and the rows' place
    indices: dict[str, IndexCover]

    def closed_by(self, closures: Iterable[Closure]) -> set[tuple[str, str]]:
        """Each fleet and region."""
        return {
            (fleet, region)
            for closure in closures
            for fleet, place in product(
                closure.fleets or self.fleets, closure.regions or self.places
            )
            for region in self.places.get(place, ())
        }


class Area(NamedTuple):
    """Regions with one share: that of a place, of an index, or of a survey's rows."""

    name: str
    regions: Regions
    series: dict[str, str]  # of a survey: each species' place in the table


def regional_layout(settings: Settings, tables: Mapping[str, Table]) -> RegionalLayout:
    model, projection = settings.model, settings.projection
    assert projection

    def named(is_in: np.ndarray) -> Regions:
        return tuple(region for region, each in zip(model.regions, is_in, strict=True) if each)

    rows = model_catches(settings, recorded_catches(settings, tables)).query("catch > 0")
    caught = [np.isin(model.years, rows.year[rows.species == name]) for name in settings.species]
    ends, is_protected = allocation_ends(np.transpose(caught), projection.allocation_years)
    end = rows.species.map(dict(zip(settings.species, model.first_year + ends, strict=True)))
    recent = rows[(rows.year <= end) & (rows.year > end - projection.allocation_years)]
    grounds = frozenset(
        (species, fleet, region)
        for species, fleet, place in recent[["species", "fleet", "region"]].to_numpy()
        for region in named(settings.reach(fleet, place) | model.is_pooled(model.last_year))
    )
    surveys: dict[str, dict[str, dict[str, Regions]]] = {name: {} for name in projection.surveys}
    for (name, species), own in _survey_rows(tables).groupby(["survey", "species"]):
        if name in surveys:
            places = _continuing_places(own)
            surveys[name][species] = {p: named(settings.reach(name, p)) for p in places}
    indices = {
        name: IndexCover(
            named(settings.reach(name)), tuple(settings.selectivity(name)), own.measures, own.fleet
        )
        for name, own in settings.indices.items()
        if name in projection.indices
    }
    return RegionalLayout(
        {place: named(model.within([place])) for place in model.places},
        tuple(settings.fleets),
        grounds,
        frozenset(np.array(list(settings.species))[is_protected].tolist()),
        {name: named(occupied_regions(own, settings)) for name, own in settings.species.items()},
        surveys,
        indices,
    )


def _survey_rows(tables: Mapping[str, Table]) -> pd.DataFrame:
    if "survey" not in tables:
        return pd.DataFrame(columns=["survey", "species", "region", "year"])
    rows = tables["survey"].rows
    return rows.assign(region=rows.get("region", ""))


def _continuing_places(rows: pd.DataFrame) -> list[str]:
    """Those of one survey and species that it has not left out since, or replaced by a total."""
    years, ends = rows.year.unique(), rows.groupby("region").year.max()
    return [
        str(place)
        for place, end in ends.items()
        if place and (years > end).sum() < MISSED_YEARS and end >= ends.get("", end)
    ]


def share_areas(shares: Shares, layout: RegionalLayout) -> list[Area]:
    """For shares that have no `share_problems`."""
    if shares.fixed:
        return [Area(place, layout.places[place], {}) for place in shares.fixed]
    if shares.survey is None:
        return [Area(name, layout.indices[name].regions, {}) for name in shares.indices]
    by_species, areas = layout.surveys[shares.survey], dict[Regions, Area]()
    for species in shares.species or by_species:
        for place, regions in by_species[species].items():
            areas.setdefault(regions, Area(place, regions, {})).series[species] = place
    order = list(layout.places)
    return sorted(areas.values(), key=lambda area: order.index(area.regions[0]))


def sharing_problems(settings: Settings, tables: Mapping[str, Table]) -> Iterator[str]:
    """Those of all the scenario's procedures."""
    sharing = {name: rule for name, rule in settings.procedures.items() if rule.shares}
    layout = regional_layout(settings, tables) if sharing else None
    for name, rule in sharing.items():
        assert layout and rule.shares
        closed = layout.closed_by(filter(None, [rule.closed]))
        yield from share_problems(f"procedures.{name}.shares", rule.shares, layout, closed)


def share_problems(
    key: str, shares: Shares, layout: RegionalLayout, closed: Collection[tuple[str, str]]
) -> list[str]:
    """`closed` has each fleet and region that is always closed, and so needs no share."""
    if len({*layout.places.values()}) == 1:
        return [f"{key}: the model has one region, so there is nothing to share. Remove it."]
    if shares.fixed:
        problems = unknown(f"{key}.fixed", "region or set", shares.fixed, layout.places)
    elif shares.survey:
        problems = _survey_problems(key, shares, layout)
    else:
        problems = _index_problems(f"{key}.indices", shares.indices, layout.indices)
    return list(problems) or list(_area_problems(key, shares, layout, closed))


def _survey_problems(key: str, shares: Shares, layout: RegionalLayout) -> Iterator[str]:
    survey = str(shares.survey)
    if survey not in layout.surveys:
        yield from unknown(f"{key}.survey", "continuing survey", [survey], layout.surveys)
        return
    by_species = layout.surveys[survey]
    yield from unknown(f"{key}.species", f"species of {survey}", shares.species, by_species)
    lacking = [name for name in shares.species or by_species if by_species.get(name) == {}]
    if lacking or not by_species:
        of_whom = f" for {', '.join(lacking)}" * bool(lacking)
        yield (
            f"{key}.survey: the latest rows of '{survey}' are not by region{of_whom}. Name their "
            "regions in the survey table's column 'region'."
        )


def _index_problems(key: str, names: list[str], known: Mapping[str, IndexCover]) -> Iterator[str]:
    yield from unknown(key, "continuing index", names, known)
    used = {name: known[name] for name in names if name in known}
    for name, index in used.items():
        first, other = next(iter(used.items()))
        if index.fleet:
            yield (
                f"{key}: '{name}' follows the fleet '{index.fleet}', and a catch rate does not say "
                "how many fish a region holds. Use a survey."
            )
        elif index.measures not in _AMOUNTS:
            yield (
                f"{key}: '{name}' measures {index.measures}, which does not add up over regions. "
                f"Use one of: {', '.join(_AMOUNTS)}."
            )
        elif (index.measures, set(index.species)) != (other.measures, set(other.species)):
            yield (
                f"{key}: '{name}' measures {index.measures} of {', '.join(index.species)}, but "
                f"'{first}' {other.measures} of {', '.join(other.species)}. List indices alike."
            )


def _area_problems(
    key: str, shares: Shares, layout: RegionalLayout, closed: Collection[tuple[str, str]]
) -> Iterator[str]:
    areas = share_areas(shares, layout)
    covered = Counter(region for area in areas for region in area.regions)
    for region in (region for region, count in covered.items() if count > 1):
        both = " and ".join(f"'{area.name}'" for area in areas if region in area.regions)
        yield f"{key}: {both} overlap in '{region}'. Each region needs exactly one share."
    fished = {(f, r) for species, f, r in layout.grounds if species not in layout.protected}
    lacks, remedy = "no index in the list", "Add one"
    if shares.fixed:
        lacks, remedy = "no share", "Give it one, which may be 0"
    elif shares.survey:
        lacks, remedy = f"no recent rows of '{shares.survey}'", "Add them"
    for region in sorted({r for f, r in fished if (f, r) not in closed} - set(covered)):
        yield f"{key}: '{region}' is fished, but has {lacks}. {remedy}, or close the region."
    for area in areas:
        is_shut = all(each in closed for each in product(layout.fleets, area.regions))
        if is_shut or shares.fixed.get(area.name) == 0:
            continue
        if not any(region in area.regions for _, region in fished):
            yield (
                f"{key}: '{area.name}' has no fishery to take a share, since no fleet caught "
                "anything there in projection.allocation_years. Close it, or give it a catch."
            )
        for species in (shares.species or layout.surveys[shares.survey]) if shares.survey else ():
            if species not in area.series and {*area.regions} & {*layout.occupied[species]}:
                yield (
                    f"{key}: '{shares.survey}' has no recent rows of {species} for '{area.name}'. "
                    "Add them, or leave that species out with 'species'."
                )
