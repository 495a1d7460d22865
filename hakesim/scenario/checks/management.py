"""Checks that a scenario's projection, procedures, trials and countries name what it has."""

from collections import Counter
from collections.abc import Collection, Iterator

from hakesim.errors import outside, unknown
from hakesim.scenario.schema.management import BASE_TRIAL, Projection, Trial
from hakesim.scenario.schema.rules import AnyRule, ByCountry
from hakesim.scenario.schema.settings import Settings

_BY_NAME = ("effort", "fishing_mortality", "minimum_length", "maximum_length", "trigger", "limit")


def management_problems(settings: Settings) -> Iterator[str]:
    projection = settings.projection
    if projection:
        yield from unknown("projection.surveys", "survey", projection.surveys, settings.surveys)
        yield from unknown("projection.indices", "index", projection.indices, settings.indices)
        for name in settings.indices.keys() & projection.indices:
            if settings.indices[name].measures == "fishing_mortality":
                yield f"projection.indices: '{name}' measures F, which is not projected. Remove it."
        with_cpue = [name for name, fleet in settings.fleets.items() if fleet.cpue]
        yield from unknown("projection.cpue", "fleet with CPUE", projection.cpue or (), with_cpue)
        yield from outside("projection.past_tacs", projection.past_tacs, settings.model.years)
        if isinstance(absolute := projection.limit.absolute, dict):
            yield from unknown("projection.limit.absolute", "species", absolute, settings.species)
        compared = dict(projection.comparison or {}).values()
        yield from unknown("projection.comparison", "procedure", compared, settings.procedures)
        yield from _objective_problems(projection, settings)
    elif settings.procedures:
        yield "procedures: need a [projection] table. Add one, as in reference-2016."
    continuing = [*settings.surveys, *settings.indices]
    for key in ("surveys", "indices"):
        if projection and key in projection.model_fields_set:
            continuing = [
                n
                for n in continuing
                if n not in getattr(settings, key) or n in getattr(projection, key)
            ]
    for name, rule in settings.procedures.items():
        yield from _rule_problems(f"procedures.{name}", rule, settings, settings.fleets, continuing)
    for name, trial in settings.trials.items():
        names = (
            settings.species,
            settings.fleets,
            settings.model.regions,
            settings.model.region_sets,
        )
        yield from trial_problems(name, trial, *names)
    for name, country in settings.countries.items():
        yield from unknown(f"countries.{name}", "fleet", country.fleets, settings.fleets)
        yield from unknown(f"countries.{name}", "survey", country.surveys, settings.surveys)
        yield from unknown(f"countries.{name}", "index", country.indices, settings.indices)
    owners = Counter(fleet for country in settings.countries.values() for fleet in country.fleets)
    for fleet in settings.fleets if settings.countries else ():
        if owners[fleet] != 1:
            yield f"countries: fleet '{fleet}' must be listed exactly once."


def _objective_problems(projection: Projection, settings: Settings) -> Iterator[str]:
    known: dict[str, Collection[str]] = {
        "species": settings.species,
        "fleet": [name for name, fleet in settings.fleets.items() if fleet.cpue],
        "country": settings.countries,
        "region": settings.model.regions,
    }
    for name, objective in projection.objectives.items():
        key = f"projection.objectives.{name}"
        for dim, names in objective.chosen.items():
            yield from unknown(key, dim, names, known[dim])
        if objective.years:
            first = settings.model.last_year + 1
            if not first <= objective.years[0] <= objective.years[1] < first + projection.years:
                last = first + projection.years - 1
                yield f"{key}.years: must be within those projected, {first}-{last}."
        if objective.is_by("region") and len(settings.model.regions) == 1:
            yield f"{key}: {objective.statistic} needs a model with several regions."
        if objective.is_by("country") and not settings.countries:
            yield f"{key}: {objective.statistic} needs [countries]."


def trial_problems(
    name: str,
    trial: Trial,
    species: Collection[str],
    fleets: Collection[str],
    regions: Collection[str],
    sets: Collection[str],
) -> Iterator[str]:
    if name == BASE_TRIAL:
        yield f"trials.{name}: is the name for no trial. Choose another."
    yield from unknown(f"trials.{name}", "species", trial.species or (), species)
    yield from unknown(f"trials.{name}", "fleet", trial.fleets or (), fleets)
    yield from unknown(f"trials.{name}", "region", trial.attraction, [*regions, *sets])
    if (trial.attraction or trial.mixing_factor != 1) and len(regions) == 1:
        yield f"trials.{name}: a shift in movement needs a model with several regions."


def _rule_problems(
    key: str,
    rule: AnyRule,
    settings: Settings,
    fleets: Collection[str],
    continuing: Collection[str],
) -> Iterator[str]:
    surveys, indices = (
        [n for n in continuing if n in own] for own in (settings.surveys, settings.indices)
    )
    if rule.closed:
        yield from unknown(f"{key}.closed", "region", rule.closed.regions, settings.model.places)
        yield from unknown(f"{key}.closed", "fleet", rule.closed.fleets, fleets)
    for where, keys in ((key, rule), (f"{key}.controls", rule.controls)):
        yield from unknown(f"{where}.fleets", "fleet", getattr(keys, "fleets", ()), fleets)
        for name, table in dict(keys or {}).items():
            if name in _BY_NAME and isinstance(table, dict):
                what, known = (
                    ("fleet", fleets) if name == "effort" else ("species", settings.species)
                )
                yield from unknown(f"{where}.{name}", what, table, known)
    with_cpue = [name for name, fleet in settings.fleets.items() if fleet.cpue and name in fleets]
    for where, part in ((key, rule), (f"{key}.emergency", rule.emergency)):
        years, terms = getattr(part, "reference_years", ()), getattr(part, "species", {})
        yield from outside(f"{where}.reference_years", years, settings.model.years)
        yield from unknown(f"{where}.species", "species", terms, settings.species)
        for species, term in terms.items():
            own = f"{where}.species.{species}"
            yield from unknown(own, "fleet with CPUE", term.cpue_weights, with_cpue)
            yield from unknown(own, "continuing survey", term.survey_weights, surveys)
            of_species = [name for name in indices if species in settings.selectivity(name)]
            yield from unknown(
                own, f"continuing index of {species}", term.index_weights, of_species
            )
    if isinstance(rule, ByCountry):
        yield from unknown(f"{key}.countries", "country", rule.countries, settings.countries)
        sharing = {f"{key}.countries.{name}": own for name, own in rule.countries.items()}
        for where in (where for where, own in ({key: rule} | sharing).items() if own.shares):
            yield f"{where}.shares: cannot share the TACs of countries. Use it on a joint rule."
        for name, country in settings.countries.items():
            where = f"{key}.countries.{name}"
            if name not in rule.countries:
                yield f"{where}: is missing. Give every country a rule."
            else:
                seen = [n for n in continuing if n in country.surveys + country.indices]
                yield from _rule_problems(
                    where, rule.countries[name], settings, country.fleets, seen
                )
