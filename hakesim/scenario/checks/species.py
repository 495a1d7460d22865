"""Checks on each species' settings, and on where its parameters could go in a fit."""

import math
from collections.abc import Iterator, Sequence

from hakesim.errors import outside, unknown
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.species import Growth, Maturity, Species

_LISTS = ("mass_kg", "mid_year_mass_kg", "maturity", "fecundity_kg", "mortality")


def one_for_each_age(key: str, values: Sequence[float] | None, settings: Settings) -> Iterator[str]:
    ages = settings.model.ages
    if values is not None and len(values) != len(ages):
        yield (
            f"{key}: has {len(values)} values, and needs {len(ages)}: one for each age from "
            f"{ages[0]} to {ages[-1]}. Correct it, or model.first_age or max_age."
        )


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
        ranges["initial.fishing_mortality"] = (
            0.0,
            -math.log(1 - settings.model.max_fished_proportion),
        )
        ranges["recruitment.shape"] = 1e-6, math.inf
        for sex, growth in species.growth.items():
            assert settings.model.lengths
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


def species_problems(key: str, species: Species, settings: Settings) -> Iterator[str]:
    model = settings.model
    yield from unknown(f"{key}.growth", "sex", species.growth, model.sexes)
    yield from unknown(
        f"{key}.mortality", "sex", getattr(species.mortality, "sex_factor", ()), model.sexes
    )
    if species.growth and not model.lengths:
        yield f"model.lengths: is missing, and {key}.growth needs it. Add it."
    if isinstance(species.maturity, Maturity) and not species.growth:
        yield f"{key}.maturity: is by length, but there is no growth. Give it as a list by age."
    for sex in model.sexes if species.growth and model.lengths else ():
        growth = species.growth.get(sex)
        if growth is None:
            yield f"{key}.growth.{sex}: is missing. Give growth for every sex."
        elif growth.cv is None and model.lengths and model.lengths.sd_ages is None:
            yield f"{key}.growth.{sex}: 'sd_young' and 'sd_old' need model.lengths.sd_ages."
    for name in _LISTS:
        given = getattr(getattr(species, name), "at_age", getattr(species, name))
        if isinstance(given, dict) and set(given) != set(model.sexes):
            yield f"{key}.{name}: needs one list, or one for each of {', '.join(model.sexes)}."
        for values in given.values() if isinstance(given, dict) else [given]:
            if isinstance(values, list):
                yield from one_for_each_age(f"{key}.{name}", values, settings)
    if settings.projection and not species.recruitment.sd:
        yield f"{key}.recruitment.sd: is missing, and projections need it. Add it."
    yield from _residual_problems(f"{key}.recruitment.residuals", species, settings)
    yield from unknown(
        f"{key}.spawning_regions", "region", species.spawning_regions or (), model.places
    )
    if initial := species.initial:
        name = key.removeprefix("species.")
        takers = [each for each, fleet in settings.fleets.items() if name in fleet.selectivity]
        yield from one_for_each_age(f"{key}.initial.numbers", initial.numbers, settings)
        if (initial.fished_proportion or initial.fishing_mortality) and (
            initial.fleet or len(takers) != 1
        ):
            yield from unknown(f"{key}.initial.fleet", "fleet", [initial.fleet or ""], takers)
    if species.published:
        yield from outside(f"{key}.published.year", [species.published.year], model.years)
    if species.depletion_prior:
        yield from outside(f"{key}.depletion_prior", [species.depletion_prior.year], model.years)


def _residual_problems(key: str, species: Species, settings: Settings) -> Iterator[str]:
    """Residuals may start before the model, with the cohorts that are alive in its first year."""
    model, residuals = settings.model, species.recruitment.residuals
    if not residuals:
        return
    first, last = residuals.first_year, residuals.last_year or model.last_year
    earliest = model.first_year + 1 - len(model.ages)
    if species.initial and species.initial.numbers and first <= model.first_year:
        yield f"{key}.first_year: must be after {model.first_year}, whose numbers are stated."
    yield from outside(key, [first, last], range(earliest, model.last_year + 1))
    if first > last:
        yield f"{key}: 'first_year' is after the last year. Correct it."
    else:
        yield from outside(f"{key}.values", residuals.values, range(first, last + 1))
