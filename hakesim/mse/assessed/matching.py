"""What an operating model can give an assessment, and under which of the assessment's names."""

from typing import Any, NamedTuple

import numpy as np

from hakesim.errors import InputError, choices
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.population.observation import Series
from hakesim.scenario.schema.settings import Settings

_RECORDS = {"cpue": "cpue", "survey": "survey_biomass", "index": "indices"}


class Supply(NamedTuple):
    """What an operating model gives an assessment, in plain values that can be a key."""

    species: tuple[str, ...]
    regions: tuple[str, ...]
    sexes: tuple[str, ...]
    grounds: frozenset[tuple[str, str]]  # each species and fleet that is fished
    series: tuple[Series, ...]
    sources: tuple[str, ...]
    species_with_lengths: tuple[str, ...]
    first_year: int  # for which a TAC is set
    last_year: int

    @classmethod
    def of(cls, known: ManagerData) -> "Supply":
        given = known.monitoring
        assert given
        species, fleets, regions = (tuple(known.labels[d]) for d in ("species", "fleet", "region"))
        own = {*fleets, *known.labels["survey"], *known.labels.get("index_name", ())}
        fished = np.argwhere(known.grounds.any((2, 3)))
        return cls(
            species=species,
            regions=regions,
            sexes=tuple(given.classes["sex"]),
            grounds=frozenset((species[s], fleets[f]) for s, f in fished),
            series=tuple(each for each in given.series if each.source in own),
            sources=tuple(x for x in given.sources if x in own or not known.is_one_country),
            species_with_lengths=given.species_with_lengths,
            first_year=given.first_year,
            last_year=given.last_year,
        )

    def fleets_of(self, species: str) -> list[str]:
        return sorted(fleet for caught, fleet in self.grounds if caught == species)


class Matching(NamedTuple):
    """The true name of each assessed species, and the assessed name of each true fleet."""

    species: dict[str, str]
    fleets: dict[str, str]

    @classmethod
    def of(cls, settings: Settings, supply: Supply) -> "Matching":
        """A lone species stands for a lone one, and a lone fleet for all, by any name."""
        species, fleets = list(settings.species), list(settings.fleets)
        if settings.model.last_year >= supply.first_year:
            raise InputError(
                f"its assessment has data to {settings.model.last_year}, but the operating model "
                f"starts in {supply.first_year}. End it in {supply.first_year - 1} or before."
            )
        if len(species) == len(supply.species) == 1:
            named = {species[0]: supply.species[0]}
        elif {*species} != {*supply.species}:
            raise InputError(f"its assessment must have the species {', '.join(supply.species)}.")
        else:
            named = {name: name for name in species}
        found = cls(named, {f: fleets[0] if len(fleets) == 1 else f for _, f in supply.grounds})
        for own, name in named.items():
            for fleet in (found.fleets[true] for true in supply.fleets_of(name)):
                if fleet not in fleets:
                    raise InputError(
                        f"its assessment has no fleet '{fleet}'. {choices(fleet, fleets)}"
                    )
                if own not in settings.selectivity(fleet):
                    raise InputError(
                        f"its assessment's '{fleet}' does not select {own}, but catches it."
                    )
        return found

    def record_of(self, series: Series, supply: Supply) -> tuple[str, ...] | None:
        """The record and labels under which managers get an index, if it goes on."""
        true = series._replace(species=self.species.get(series.species, ""))
        if series.region:
            return ("index", true.label) if true in supply.series else None
        if series.kind not in _RECORDS:
            return None
        species = (true.species, "") if series.kind == "index" else (true.species,)
        for each in supply.series:
            if each.source == series.source and each.species in species and each.kind in _RECORDS:
                labels = (each.source,) if each.kind == "index" else (each.species, each.source)
                return _RECORDS[each.kind], *labels
        return None

    def sampled(self, row: Any, settings: Settings) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The true species in a row of samples, and its regions: none for all of its source's."""
        species = [row.species] if row.species else settings.selectivity(row.source)
        regions = settings.model.region_sets.get(row.region, [row.region]) if row.region else []
        return tuple(self.species[name] for name in species), tuple(regions)

    def can_sample(self, kind: str, row: Any, settings: Settings, supply: Supply) -> bool:
        """Whether the operating model can go on with this row's series of lengths or ages."""
        species, regions = self.sampled(row, settings)
        return (
            row.source in supply.sources
            and not row.conditional
            and getattr(row, "catch_part", "") in ("", "retained")
            and {*regions} <= {*supply.regions}
            and (not row.sexed or {*settings.model.sexes} == {*supply.sexes})
            and (kind == "ages" or {*species} <= {*supply.species_with_lengths})
        )
