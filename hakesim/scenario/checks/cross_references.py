"""Checks across a scenario's tables: every name and year that one uses, another defines."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np

from hakesim.errors import outside, unknown
from hakesim.io.tables.columns import as_label
from hakesim.scenario.checks.management import management_problems
from hakesim.scenario.checks.spatial import spatial_problems
from hakesim.scenario.checks.species import one_for_each_age, species_problems
from hakesim.scenario.checks.tags import tag_problems
from hakesim.scenario.classes import classes_for, is_even, is_multiple
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.sources.fleets_and_surveys import Fleet, Index, Sampler, Survey
from hakesim.scenario.schema.sources.selectivity import Selectivity


def reference_problems(settings: Settings) -> Iterator[str]:
    for name, species in settings.species.items():
        yield from species_problems(f"species.{name}", species, settings)
    spellings = [
        {as_label(a) for a in (n, s.label or n, *s.aliases)} for n, s in settings.species.items()
    ]
    for own, others in combinations(spellings, 2):
        yield from (f"species: '{name}' names two of them. Change one." for name in own & others)
    for name, fleet in settings.fleets.items():
        yield from _source_problems(f"fleets.{name}", fleet, settings)
        where = f"fleets.{name}.assumed_catch"
        yield from unknown(where, "selected species", fleet.assumed_catch, fleet.selectivity)
        yield from _discarding_problems(f"fleets.{name}", fleet, settings)
        if fleet.cpue and not settings.data.cpue:
            yield f"fleets.{name}.cpue: there is no CPUE table. Name it in data.cpue."
    for name, survey in settings.surveys.items():
        yield from _source_problems(f"surveys.{name}", survey, settings)
        yield from _survey_problems(f"surveys.{name}", survey, settings)
    for name, index in settings.indices.items():
        yield from _source_problems(f"indices.{name}", index, settings)
        yield from _index_problems(f"indices.{name}", index, settings)
    for name, sampler in settings.samplers.items():
        yield from _source_problems(f"samplers.{name}", sampler, settings)
    if not settings.original and (
        settings.data.original_series or settings.data.original_estimates
    ):
        yield "original: is missing, and the tables of the original need it. Name its 'program'."
    if settings.data.indices and not settings.indices:
        yield "data.indices: the scenario has no [indices.NAME] table. Add one for each series."
    groups: dict[str, Collection[str]] = {
        "a fleet": settings.fleets,
        "a survey": settings.surveys,
        "an index": settings.indices,
        "a sampler": settings.samplers,
    }
    for (one, first), (other, second) in combinations(groups.items(), 2):
        yield from (
            f"'{n}' names both {one} and {other}. Rename one." for n in {*first} & {*second}
        )
    for key in ("unfished_biology", "future_biology"):
        yield from outside(f"model.{key}", getattr(settings.model, key) or (), settings.model.years)
    yield from spatial_problems(settings)
    yield from _likelihood_problems(settings)
    yield from tag_problems(settings)
    yield from _design_problems(settings)
    yield from management_problems(settings)
    yield from _shift_problems(settings)


def _source_problems(
    key: str, source: Fleet | Survey | Index | Sampler, settings: Settings
) -> Iterator[str]:
    yield from unknown(f"{key}.regions", "region", source.regions or [], settings.model.places)
    if source.selectivity_of:
        return
    yield from unknown(f"{key}.selectivity", "species", source.selectivity, settings.species)
    second = f"{key}.age_selectivity"
    yield from unknown(second, "selected species", source.age_selectivity, source.selectivity)
    curves = [(f"{key}.selectivity", *each) for each in source.selectivity.items()]
    for table, species, selectivity in [
        *curves,
        *((second, *x) for x in source.age_selectivity.items()),
    ]:
        where, dogleg = f"{table}.{species}", selectivity.dogleg
        yield from unknown(f"{where}.sexes", "sex", selectivity.sexes, settings.model.sexes)
        yield from unknown(
            f"{where}.dogleg", "sex", [dogleg.sex] if dogleg else [], settings.model.sexes
        )
        yield from _period_problems(f"{where}.periods", selectivity, settings.model.years)
        if selectivity.is_by_age:
            yield from _age_curve_problems(where, selectivity, settings)
        elif table == second:
            yield f'{where}: is by length. Give a curve by age, with by = "age" if need be.'
        elif species in settings.species and not settings.species[species].growth:
            yield (
                f"{where}: is by length, but {species} has no growth. Give 'age_50' or 'at_age', "
                'or by = "age" for a double normal.'
            )


def _discarding_problems(key: str, fleet: Fleet, settings: Settings) -> Iterator[str]:
    yield from unknown(f"{key}.retention", "selected species", fleet.retention, fleet.selectivity)
    for name, retention in fleet.retention.items():
        where = f"{key}.retention.{name}"
        for ogive in filter(None, (retention.rising, retention.falling, retention.survival)):
            yield from unknown(where, "sex", ogive.sex_shift, settings.model.sexes)
        if (
            retention.by == "length"
            and name in settings.species
            and not settings.species[name].growth
        ):
            yield f'{where}: is by length, but {name} has no growth. Set by = "age".'
    if fleet.discards and not settings.data.discards:
        yield f"{key}.discards: there is no table of discards. Name it in data.discards."


def _age_curve_problems(key: str, selectivity: Selectivity, settings: Settings) -> Iterator[str]:
    ages = settings.model.ages
    knots = set(selectivity.at_age) if isinstance(selectivity.at_age, dict) else {*ages.tolist()}
    for name, curve in {"": selectivity, **selectivity.variants()}.items():
        where = f"{key}.{name}".rstrip(".")
        if isinstance(curve.at_age, list):
            yield from one_for_each_age(f"{where}.at_age", curve.at_age, settings)
        elif curve.at_age and len(beyond := np.setdiff1d(list(curve.at_age), ages)):
            yield f"{where}.at_age: the model has no age {beyond[0]}. Correct either."
        for stated in ("log_steps", "logit_at_age"):
            if len(beyond := np.setdiff1d(list(getattr(curve, stated) or ()), ages)):
                yield f"{where}.{stated}: the model has no age {beyond[0]:g}. Correct either."
        for place in ("age_50", "peak"):
            if (spec := getattr(curve, place)) and (spec.value or 0) > 2 * ages[-1]:
                yield f"{where}.{place}: is far beyond the oldest age. Give it in years."
        changes = curve.changes().values() if hasattr(curve, "changes") else ()
        used = [n.partition(".")[2] for c in changes for n in c.of if n.startswith("at_age.")]
        used += map(str, getattr(curve, "at_age_factor", None) or ())
        yield from unknown(where, "age of 'at_age'", used, list(map(str, sorted(knots))))


def _index_problems(key: str, index: Index, settings: Settings) -> Iterator[str]:
    model = settings.model
    if not settings.data.indices:
        yield f"{key}: there is no table of indices. Name it in data.indices."
    yield from unknown(f"{key}.species", "selected species", index.species or (), index.selectivity)
    if len(index.selectivity) > 1 and not index.species:
        yield f"{key}.species: is missing. Name one, or list those that the index pools."
    if index.measures in ("depletion", "fishing_mortality") and len(index.species or ()) > 1:
        yield f"{key}.species: an index of {index.measures} is of one species. Name one."
    if index.ages and not model.first_age <= index.ages[0] <= index.ages[1] <= model.max_age:
        yield f"{key}.ages: must lie within the model's, {model.first_age}-{model.max_age}."
    if index.mid_year_mass is not None and index.measures != "biomass":
        yield f"{key}.mid_year_mass: has no effect on an index of {index.measures}. Remove it."
    if index.fleet and (model.within(index.regions or ()) & ~settings.reach(index.fleet)).any():
        yield f"{key}.regions: go beyond those of '{index.fleet}'. Correct either."
    yield from outside(f"{key}.q_changes", index.q_changes, model.years)


def _period_problems(key: str, selectivity: Selectivity, years: range) -> Iterator[str]:
    owner: dict[int, str] = {}
    for name, period in selectivity.periods.items():
        span = period.within(years)
        ends = [span.start, span.stop - 1, *(period.average_of or ())]
        yield from outside(f"{key}.{name}", ends, years)
        if not span:
            yield f"{key}.{name}: 'first_year' is after the last year. Correct it."
        own = [year for year in years if year in span]
        if shared := [year for year in own if year in owner]:
            yield f"{key}.{name}: overlaps '{owner[shared[0]]}' in {shared[0]}. Shorten one."
        owner.update(dict.fromkeys(own, name))
    for name, period in selectivity.periods.items():
        if period.linear_change:
            sources = [period.within(years).start - 1, period.within(years).stop]
            yield from outside(f"{key}.{name} (the years on each side)", sources, years)
        elif period.average_of:
            sources = [y for y in years if period.average_of[0] <= y <= period.average_of[1]]
        else:
            continue
        for other in {owner[year] for year in sources if year in owner}:
            borrowed = selectivity.periods[other]
            if borrowed.average_of or (borrowed.linear_change and period.linear_change):
                yield f"{key}.{name}: draws on '{other}', which has no curve of its own."


def _survey_problems(key: str, survey: Survey, settings: Settings) -> Iterator[str]:
    if survey.assumed:
        yield from outside(f"{key}.assumed", [survey.assumed.first_year], settings.model.years)
    if not settings.data.survey and not survey.assumed:
        yield f"{key}: there is no survey table. Name it in data.survey."
    for name in survey.selectivity.keys() & settings.species.keys():
        errors = settings.species[name].surveys
        if errors is None:
            yield f"species.{name}.surveys: is missing, but {key} samples this species. Add it."
            continue
        gears = survey.selectivity[name].gears
        yield from unknown(f"{key}.selectivity.{name}.gears", "gear", gears, errors.gear_ratio)
        if errors.gear_ratio and settings.data.reference_gear in (None, *errors.gear_ratio):
            yield (
                f"species.{name}.surveys.gear_ratio: needs data.reference_gear, "
                "a gear that has no ratio of its own."
            )


def _likelihood_problems(settings: Settings) -> Iterator[str]:
    sources = list(settings.sources)
    for name, reader in settings.readers.items():
        for key in ("sd", "mean"):
            yield from one_for_each_age(f"readers.{name}.{key}", getattr(reader, key), settings)
    if (lengths := settings.lengths) and any(
        s.reader for s in (lengths, *lengths.sources.values())
    ):
        yield "lengths: takes no 'reader', which is for ages. Remove it."
    for kind in ("lengths", "ages", "age_length_keys", "combined_cpue"):
        section = getattr(settings, kind)
        if getattr(settings.data, kind) and not section:
            yield f"data.{kind}: cannot be used without a [{kind}] table. Add one."
        elif section and not getattr(settings.data, kind):
            yield f"{kind}: has no data. Name the file in data.{kind}."
        elif section and "length" in kind and not settings.model.lengths:
            yield f"{kind}: needs model.lengths, and growth for the species that were measured."
        elif section and kind != "combined_cpue":
            yield from unknown(
                f"{kind}.sources", "source", getattr(section, "sources", ()), sources
            )
            labels, _, grid, edges = classes_for(kind, settings)
            if getattr(section, "edges", None):
                if kind == "ages" and (labels % 1).any():
                    yield "ages.edges: must be whole ages."
                if labels[1] <= edges[0] or labels[-1] >= edges[-1]:
                    yield f"{kind}.edges: some classes lie beyond the model's. Correct either."
            elif not is_even(edges):
                if section.step or section.first is not None:
                    yield (
                        f"{kind}: the model's classes are uneven, so it takes no 'step' or 'first'."
                    )
            elif len(labels) < 2 or not is_multiple(labels - grid[0], grid[1] - grid[0]).all():
                yield f"{kind}: 'first' and 'step' must group the model's classes in two or more."
            elif labels[0] < grid[0]:
                yield f"{kind}.first: is below the model's first class. Raise it."
    if combined := settings.combined_cpue:
        both = [combined.shallow_species, combined.deep_species]
        yield from unknown("combined_cpue", "species", both, settings.species)
        yield from _pair_problems("combined_cpue", both, "fleets", combined.fleets, settings)


def _design_problems(settings: Settings) -> Iterator[str]:
    design, sources = settings.simulation, list(settings.sources)
    for kind in ("lengths", "ages", "age_length_keys"):
        used = [sampling.source for sampling in getattr(design, kind)]
        yield from unknown(f"simulation.{kind}", "source", used, sources)
    readers = [ageing.reader for ageing in design.age_length_keys if ageing.reader]
    yield from unknown("simulation.age_length_keys", "reader", readers, design.readers)
    yield from unknown("simulation.catch_by_sex", "fleet", design.catch_by_sex, settings.fleets)
    yield from unknown(
        "simulation.catch_by_region", "fleet", design.catch_by_region, settings.fleets
    )
    yield from unknown(
        "simulation.survey_by_region", "survey", design.survey_by_region, settings.surveys
    )
    yield from unknown("simulation.combined_cpue", "fleet", design.combined_cpue, settings.fleets)


def _shift_problems(settings: Settings) -> Iterator[str]:
    if shift := settings.species_shift:
        both = shift.from_species, shift.to_species
        yield from _pair_problems("species_shift", both, "shares", shift.shares, settings)


def _pair_problems(
    table: str, both: Sequence[str], key: str, fleets: Collection[str], settings: Settings
) -> Iterator[str]:
    """Of a table about two species, which each of its fleets must take."""
    yield from unknown(f"{table}.{key}", "fleet", fleets, settings.fleets)
    if both[0] == both[1]:
        yield f"{table}: needs two different species."
    for name in settings.fleets.keys() & fleets:
        selected = settings.fleets[name].selectivity
        yield from unknown(f"{table}.{key}.{name}", "selected species", both, selected)
