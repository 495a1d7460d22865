"""Checks on each species' settings."""

from collections.abc import Iterator, Sequence

from hakesim.errors import outside, unknown
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.biology import Maturity, Mortality, TwoPointGrowth
from hakesim.scenario.schema.stock.species import Species

_LISTS = ("mass_kg", "mid_year_mass_kg", "maturity", "fecundity_kg", "mortality")


def one_for_each_age(key: str, values: Sequence[float] | None, settings: Settings) -> Iterator[str]:
    ages = settings.model.ages
    if values is not None and len(values) != len(ages):
        yield (
            f"{key}: has {len(values)} values, and needs {len(ages)}: one for each age from "
            f"{ages[0]} to {ages[-1]}. Correct it, or model.first_age or max_age."
        )


def _biology_problems(key: str, species: Species, settings: Settings) -> Iterator[str]:
    model, mortality, maturity = settings.model, species.mortality, species.maturity
    if isinstance(mortality, Mortality):
        if mortality.sexes and set(mortality.sexes) != set(model.sexes):
            yield f"{key}.mortality.sexes: needs one entry for each of {', '.join(model.sexes)}."
        growths = [isinstance(each, TwoPointGrowth) for each in species.growth.values()]
        if (span := mortality.lorenzen_ages) and not (growths and all(growths)):
            yield (
                f"{key}.mortality.lorenzen_ages: needs growth with 'young_length' and 'old_length'."
            )
        elif span and not model.first_age <= span[0] <= span[1] <= model.max_age:
            yield f"{key}.mortality.lorenzen_ages: must lie within the model's ages."
    if species.fecundity and not species.growth:
        yield f"{key}.fecundity: needs growth. Or give 'fecundity_kg' by age."
    if species.fecundity and "spawning_unit" not in model.model_fields_set:
        yield (
            f"model.spawning_unit: is missing, and {key}.fecundity needs it. Name the output of a "
            'million fish, such as "million eggs".'
        )
    at_length = getattr(maturity, "at_length", None)
    count = len(model.lengths.midpoints) if model.lengths else 0
    if at_length and len(at_length) != count:
        yield f"{key}.maturity.at_length: needs {count} values, one for each length class."
    for sex, growth in species.growth.items():
        if isinstance(growth, TwoPointGrowth) and growth.young_age >= model.max_age:
            yield f"{key}.growth.{sex}.young_age: must be below model.max_age."


def species_problems(key: str, species: Species, settings: Settings) -> Iterator[str]:
    model = settings.model
    yield from unknown(f"{key}.growth", "sex", species.growth, model.sexes)
    yield from unknown(
        f"{key}.mortality", "sex", getattr(species.mortality, "sex_factor", ()), model.sexes
    )
    yield from _biology_problems(key, species, settings)
    if species.growth and not model.lengths:
        yield f"model.lengths: is missing, and {key}.growth needs it. Add it."
    elif species.growth and model.lengths and not model.lengths.distribution:
        yield "model.lengths.distribution: is missing. Choose from: lognormal, normal."
    if isinstance(species.maturity, Maturity) and not species.growth:
        yield f"{key}.maturity: is by length, but there is no growth. Give it as a list by age."
    for sex in model.sexes if species.growth and model.lengths else ():
        growth = species.growth.get(sex)
        if growth is None:
            yield f"{key}.growth.{sex}: is missing. Give growth for every sex."
        elif getattr(growth, "sd_old", None) and model.lengths and not model.lengths.sd_ages:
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
        yield from unknown(f"{key}.initial.fleets", "fleet", initial.fleets, takers)
        if initial.fleets and model.fishing != "continuous":
            yield f"{key}.initial.fleets: needs continuous fishing. In a pulse, give one 'fleet'."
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
    if residuals.by_region and (len(model.regions) == 1 or settings.penalties.mean_residual_sd):
        yield f"{key}.by_region: needs several regions, and no penalties.mean_residual_sd."
    for year, value in residuals.values.items():
        if isinstance(value, list) and (
            year < model.first_year or len(value) != len(model.regions)
        ):
            yield (
                f"{key}.values.{year}: needs one number, or from {model.first_year} on a list with "
                f"one for each of the {len(model.regions)} regions."
            )
    if first > last:
        yield f"{key}: 'first_year' is after the last year. Correct it."
    else:
        yield from outside(f"{key}.values", residuals.values, range(first, last + 1))
        yield from outside(
            f"{key}.sum_to_zero", residuals.sum_to_zero or (), range(first, last + 1)
        )
