"""Checks across a scenario's tables: every name and year that one uses, another defines."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import get_args

from hakesim.errors import outside, unknown
from hakesim.io.tables.columns import as_label
from hakesim.scenario.checks.management import management_problems
from hakesim.scenario.checks.spatial import spatial_problems
from hakesim.scenario.classes import classes_for, is_multiple
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.fleets_and_surveys import Fleet, FleetSelectivity, Survey
from hakesim.scenario.schema.parameter import OptionalTable
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.species import Growth, Species


def reference_problems(settings: Settings) -> Iterator[str]:
    for name, species in settings.species.items():
        yield from _species_problems(f"species.{name}", species, settings)
    spellings = [
        {as_label(a) for a in (n, s.label or n, *s.aliases)} for n, s in settings.species.items()
    ]
    for first, second in combinations(spellings, 2):
        yield from (f"species: '{name}' names two of them. Change one." for name in first & second)
    for name, fleet in settings.fleets.items():
        yield from _source_problems(f"fleets.{name}", fleet, settings)
        where = f"fleets.{name}.assumed_catch"
        yield from unknown(where, "selected species", fleet.assumed_catch, fleet.selectivity)
        if fleet.cpue and not settings.data.cpue:
            yield f"fleets.{name}.cpue: there is no CPUE table. Name it in data.cpue."
    for name, survey in settings.surveys.items():
        yield from _source_problems(f"surveys.{name}", survey, settings)
        yield from _survey_problems(f"surveys.{name}", survey, settings)
    for name in settings.fleets.keys() & settings.surveys.keys():
        yield f"'{name}' names both a fleet and a survey. Rename one."
    yield from spatial_problems(settings)
    yield from _likelihood_problems(settings)
    yield from _design_problems(settings)
    yield from management_problems(settings)
    yield from _shift_problems(settings)


def _unit_problems(key: str, growth: Growth, longest: float) -> Iterator[str]:
    stated = growth.reference_length, growth.mass_coefficient, growth.mass_exponent
    length, coefficient, exponent = (each.value for each in stated)
    if length and length > 1.5 * longest:
        yield f"{key}.reference_length: is far beyond the model's {longest:g} cm. Give it in cm."
    elif length and coefficient and exponent:
        log_condition = math.log10(coefficient) + (exponent - 3) * math.log10(length)
        if not -4 < log_condition < 0:  # grams over cm³, from an eel to a sunfish
            yield f"{key}.mass_coefficient: gives no plausible fish. Give it for grams and cm."


def formula_problems(settings: Settings, graph: ParameterGraph) -> Iterator[str]:
    """Parameters that are, or in a fit could go, where the equations do not hold."""
    for name, species in settings.species.items():
        key, form = f"species.{name}", species.recruitment.form
        ranges = {f"growth.{sex}.age_at_zero_length": (-math.inf, 0.0) for sex in species.growth}
        ranges["recruitment.steepness"] = 0.2, 1.0 if form == "beverton_holt" else math.inf
        ranges["initial.fished_proportion"] = 0.0, settings.model.max_fished_proportion
        ranges["recruitment.shape"] = 1e-6, math.inf
        for sex, growth in species.growth.items():
            yield from _unit_problems(f"{key}.growth.{sex}", growth, settings.model.lengths.last)
        for setting, (least, most) in ranges.items():
            if f"{key}.{setting}" in graph.stated:
                lower, upper = graph.reach(f"{key}.{setting}")
                if lower < least or upper > most:
                    yield (
                        f"{key}.{setting}, and its bounds if it is estimated, must lie between "
                        f"{least:g} and {most:g}"
                        + f" for {form}" * ("recruitment" in setting)
                        + "."
                    )
    for key, is_integrated in settings.process_sds().items():
        if not is_integrated and set(graph.behind(key)) & set(graph.estimated()):
            yield f"{key} can be estimated only with integrate = true; it would otherwise go to 0."


def _species_problems(key: str, species: Species, settings: Settings) -> Iterator[str]:
    model = settings.model
    yield from unknown(f"{key}.growth", "sex", species.growth, model.sexes)
    yield from unknown(f"{key}.mortality", "sex", species.mortality.sex_factor, model.sexes)
    for sex in model.sexes:
        growth = species.growth.get(sex)
        if growth is None:
            yield f"{key}.growth.{sex}: is missing. Give growth for every sex."
            continue
        if growth.cv is None and model.lengths.sd_ages is None:
            yield f"{key}.growth.{sex}: 'sd_young' and 'sd_old' need model.lengths.sd_ages."
    if residuals := species.recruitment.residuals:
        where = f"{key}.recruitment.residuals"
        first, last = residuals.first_year, residuals.last_year or model.last_year
        yield from outside(where, [first, last], model.years)
        if first > last:
            yield f"{where}: 'first_year' is after the last year. Correct it."
        else:
            yield from outside(f"{where}.values", residuals.values, range(first, last + 1))
    yield from unknown(
        f"{key}.spawning_regions", "region", species.spawning_regions or (), model.places
    )
    if species.initial:
        name = key.removeprefix("species.")
        takers = [each for each, fleet in settings.fleets.items() if name in fleet.selectivity]
        yield from unknown(f"{key}.initial.fleet", "fleet", [species.initial.fleet], takers)
    if species.published:
        yield from outside(f"{key}.published.year", [species.published.year], model.years)
    if species.depletion_prior:
        yield from outside(f"{key}.depletion_prior", [species.depletion_prior.year], model.years)


def _source_problems(key: str, source: Fleet | Survey, settings: Settings) -> Iterator[str]:
    yield from unknown(f"{key}.regions", "region", source.regions or [], settings.model.places)
    if source.selectivity_of:
        return
    yield from unknown(f"{key}.selectivity", "species", source.selectivity, settings.species)
    for species, selectivity in source.selectivity.items():
        where = f"{key}.selectivity.{species}"
        yield from unknown(f"{where}.sexes", "sex", selectivity.sexes, settings.model.sexes)
        if isinstance(selectivity, FleetSelectivity):
            yield from _period_problems(f"{where}.periods", selectivity, settings.model.years)


def _period_problems(key: str, selectivity: FleetSelectivity, years: range) -> Iterator[str]:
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
    sources = [*settings.fleets, *settings.surveys]
    for kind in get_args(OptionalTable):
        section = getattr(settings, kind)
        if getattr(settings.data, kind) and not section:
            yield f"data.{kind}: cannot be used without a [{kind}] table. Add one."
        elif section and not getattr(settings.data, kind):
            yield f"{kind}: has no data. Name the file in data.{kind}."
        elif section and kind != "combined_cpue":
            yield from unknown(
                f"{kind}.sources", "source", getattr(section, "sources", ()), sources
            )
            labels, grid = classes_for(kind, settings)
            if len(labels) < 2 or not is_multiple(labels - grid[0], grid[1] - grid[0]).all():
                yield f"{kind}: 'first' and 'step' must group the model's classes in two or more."
            elif labels[0] < grid[0]:
                yield f"{kind}.first: is below the model's first class. Raise it."
    if combined := settings.combined_cpue:
        both = [combined.shallow_species, combined.deep_species]
        yield from unknown("combined_cpue", "species", both, settings.species)
        yield from _pair_problems("combined_cpue", both, "fleets", combined.fleets, settings)


def _design_problems(settings: Settings) -> Iterator[str]:
    design, sources = settings.simulation, [*settings.fleets, *settings.surveys]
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
