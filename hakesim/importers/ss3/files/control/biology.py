"""Natural mortality, growth, maturity, fecundity and the other parameters of their section."""

from collections import defaultdict
from dataclasses import dataclass

from hakesim.importers.ss3.files.control.parameters import Lines, Parameter
from hakesim.importers.ss3.files.control.structure import Structure
from hakesim.importers.ss3.files.data.file import Data
from hakesim.importers.ss3.files.data.frame import PREDATOR
from hakesim.importers.ss3.files.settings import Setting, code, number, whole
from hakesim.importers.ss3.files.tokens import Tokens

_BLOCK = "MGparm"


@dataclass(frozen=True)
class SexBiology:
    """One sex of the first growth pattern."""

    natural_mortality: tuple[Parameter, ...]  # one, or one for each break; none if given by age
    mortality_at_age: tuple[Setting, ...]
    length_young: Parameter
    length_old: Parameter
    growth_rate: Parameter
    growth_shape: tuple[Parameter, ...]  # Richards, cessation, or multipliers of the rate by age
    cv_young: Parameter
    cv_old: Parameter
    mass_scale: Parameter
    mass_exponent: Parameter


@dataclass(frozen=True)
class Options:
    mortality_option: Setting  # 0 constant, 1 breaks, 2 and 6 Lorenzen, 3 and 4 by age, 5 Maunder
    mortality_ages: tuple[Setting, ...]  # the breaks, Lorenzen's ages, or Maunder's option
    growth_option: Setting  # 1 von Bertalanffy, 2 Richards, 3 to 5 rate by age, 8 cessation
    age_young: Setting
    age_old: Setting  # 999: `length_old` is the asymptote
    plus_group_decay: Setting
    growth_rate_ages: tuple[Setting, ...]
    sd_added: Setting
    cv_option: Setting  # 0 CV by length, 1 CV by age, 2 SD by length, 3 SD by age, 4 log SD by age
    maturity_option: Setting  # 1 length, 2 age, 3 by age, 4 fecundity by age, 5 file, 6 by length
    maturity_values: tuple[Setting, ...]  # for options 3, 4 and 6
    first_mature_age: Setting
    fecundity_option: Setting
    hermaphroditism: Setting
    offset_option: Setting  # 1 none, 2 males from females, 3 also old from young


@dataclass(frozen=True)
class Biology(Options):
    sexes: tuple[SexBiology, ...]  # females first
    maturity_midpoint: Parameter
    maturity_slope: Parameter
    fecundity: tuple[Parameter, ...]  # a and b
    recruitment_distribution: tuple[Parameter, ...]
    cohort_growth: Parameter
    ageing_error: tuple[Parameter, ...]  # seven, or none
    catch_multipliers: dict[int, Parameter]
    fraction_female: Parameter
    seasonal_effects: tuple[Setting, ...]  # ten switches


def read_biology(lines: Lines, data: Data, structure: Structure) -> Biology:
    tokens = lines.tokens
    options, mortality_count, by_age = _options(tokens, data, int(structure.growth_patterns))
    names = _names_by_sex(data, structure, options, mortality_count)
    names += _other_names(data, structure, options)
    read = [(group, lines.read(name)) for group, name in names]
    # Before predators came, in 3.30.18, a fleet of that type was ignored and had no line.
    if tokens.line_width() not in (7, 10):
        seasons = len(data.season_months)
        for fleet in data.fleets.values():
            count = (1 + seasons * (seasons > 1)) * (fleet.kind == PREDATOR)
            read += [("predation", lines.read(f"predation by {fleet.name}")) for _ in range(count)]
    bases = [_cohort_growth(each) if group == "cohort" else each for group, each in read]
    groups = defaultdict(list)
    for (group, _), parameter in zip(read, lines.complete(_BLOCK, bases), strict=True):
        groups[group].append(parameter)
    seasonal = tokens.vector(whole("the switches for seasonal biology", 0, 999), 10)
    for n in range(sum(each > 0 for each in seasonal) * len(data.season_months)):
        lines.fixed_in_time(_BLOCK, f"seasonal effect {n + 1}")
    sexes = []
    for sex in range(data.sexes):
        young, old, rate, *shape, cv_young, cv_old, scale, exponent = groups[f"growth {sex} 0"]
        mortality = tuple(groups[f"mortality {sex} 0"])
        given = by_age[sex * int(structure.growth_patterns)] if by_age else ()
        sexes.append(
            SexBiology(
                mortality, given, young, old, rate, tuple(shape), cv_young, cv_old, scale, exponent
            )
        )
    multiplied = [n for n, fleet in data.fleets.items() if fleet.has_catch_multiplier]
    return Biology(
        **vars(options),
        sexes=tuple(sexes),
        maturity_midpoint=groups["maturity"][0],
        maturity_slope=groups["maturity"][1],
        fecundity=tuple(groups["fecundity"][:2]),
        recruitment_distribution=tuple(groups["distribution"]),
        cohort_growth=groups["cohort"][0],
        ageing_error=tuple(groups["ageing"]),
        catch_multipliers=dict(zip(multiplied, groups["catch"], strict=True)),
        fraction_female=groups["female"][0],
        seasonal_effects=seasonal,
    )


def _cohort_growth(line: Parameter) -> Parameter:
    if line.init != 0 and line.lo != line.hi:
        return line
    values = {"lo": 0.1, "hi": 10, "init": 1, "prior": 1, "prior_sd": 1, "prior_type": 0}
    return line.altered("reset to 1", phase=-1, **values)


def _options(
    tokens: Tokens, data: Data, patterns: int
) -> tuple[Options, int, list[tuple[Setting, ...]]]:
    """Also the number of mortality parameters of a sex, and any mortality given by age."""
    one, ages = tokens.one, int(data.max_age) + 1
    mortality = one(whole("the option for natural mortality", 0, 6), "natM.type")
    count, mortality_ages, by_age = 1, tuple[Setting, ...](), []
    if mortality == 1:
        count = int(one(whole("the number of breaks in natural mortality", 1, 999)))
        mortality_ages = tokens.vector(number("the ages of the breaks"), count)
    elif mortality in (2, 6):
        rule = number("a reference age for Lorenzen's mortality")
        mortality_ages = tuple(one(rule) for _ in range(1 if mortality == 2 else 2))
    elif mortality in (3, 4):
        rule, count = number("natural mortality at age"), 0
        by_age = [tokens.vector(rule, ages) for _ in range(patterns * data.sexes)]
    elif mortality == 5:
        mortality_ages = (one(whole("the option for Maunder's mortality", 1, 3)),)
        count = 6 if mortality_ages[0] == 3 else 4
    growth = one(code("the growth model", 1, 2, 3, 4, 5, 8), "GrowthModel")
    young = one(number("the age of the first length", -1, 999), "Age.*for.L1")
    old = one(number("the age of the second length", 0), "Age.*for.L2")
    decay = one(number("the decay of the plus group"), "decay")
    one(number("the placeholder for growth"), "placeholder")
    rates = one(whole("the number of ages with a growth rate", 0, ages)) if 3 <= growth <= 5 else 0
    rate_ages = tokens.vector(whole("the ages with a growth rate", 0, ages), int(rates))
    sd_added = one(number("the addition to the deviation of length"), "SD.add")
    cv = one(whole("the option for variation in length", 0, 4), "CV.Growth")
    maturity = one(whole("the option for maturity", 1, 6), "maturity.option")
    width = {3: ages, 4: ages, 6: len(data.population_bins)}.get(int(maturity), 0)
    given = [tokens.vector(number("maturity or fecundity"), width) for _ in range(patterns)]
    first_mature = one(number("the first mature age", 0, 999), "First.Mature")
    fecundity = one(whole("the option for fecundity", 1, 5), "fecundity\\w*.option")
    hermaphroditism = one(whole("the option for hermaphroditism", -1, 1), "hermaph")
    if hermaphroditism:
        tokens.refuse("hermaphroditism", hermaphroditism)
        one(number("the season in which sex changes"))
        one(number("the share of males in spawning output"))
    offset = one(whole("the option for offsets between the sexes", 1, 3), "offset.approach")
    options = Options(
        mortality_option=mortality,
        mortality_ages=mortality_ages,
        growth_option=growth,
        age_young=young,
        age_old=old,
        plus_group_decay=decay,
        growth_rate_ages=rate_ages,
        sd_added=sd_added,
        cv_option=cv,
        maturity_option=maturity,
        maturity_values=given[0],
        first_mature_age=first_mature.becomes(int(first_mature)),
        fecundity_option=fecundity,
        hermaphroditism=hermaphroditism,
        offset_option=offset,
    )
    return options, count, by_age


def _numbered(name: str, count: float) -> list[str]:
    return [name] if count == 1 else [f"{name} {n + 1}" for n in range(int(count))]


def _names_by_sex(
    data: Data, structure: Structure, options: Options, mortality_count: int
) -> list[tuple[str, str]]:
    """The group and name of each line, in the order of the file."""
    shapes = 1 if options.growth_option in (2, 8) else len(options.growth_rate_ages)
    growth = ["length when young", "length when old", "growth rate"]
    growth += _numbered("growth shape", shapes)
    growth += ["variation of length when young", "variation of length when old"]
    growth += ["scale of mass at length", "exponent of mass at length"]
    names = []
    for sex, prefix in enumerate(["female ", "male "] if data.sexes == 2 else [""]):
        for pattern in range(int(structure.growth_patterns)):
            mortality = _numbered("natural mortality", mortality_count)
            own = [(f"mortality {sex} {pattern}", prefix + name) for name in mortality]
            own += [(f"growth {sex} {pattern}", prefix + name) for name in growth]
            if sex == 0:
                own += [("maturity", "maturity midpoint"), ("maturity", "maturity slope")]
                own += [("fecundity", "fecundity a"), ("fecundity", "fecundity b")]
            suffix = f" of growth pattern {pattern + 1}" if pattern else ""
            names += [(group, name + suffix) for group, name in own]
    return names


def _other_names(data: Data, structure: Structure, options: Options) -> list[tuple[str, str]]:
    timings = len({(each.month, each.age) for each in structure.settlements}) or 1
    shares = {2: structure.growth_patterns + data.areas + timings, 3: len(structure.settlements)}
    has_ageing = any(each.from_parameters for each in data.ageing_errors)
    multiplied = [fleet.name for fleet in data.fleets.values() if fleet.has_catch_multiplier]
    groups = {
        "sex change": _numbered("sex change", 3 * bool(options.hermaphroditism)),
        "distribution": _numbered(
            "recruitment distribution", shares.get(int(structure.distribution_method), 0)
        ),
        "cohort": ["cohort growth"],
        "movement": _numbered("movement", 2 * structure.movements),
        "platoon": _numbered("platoon ratio", (structure.platoon_ratio or 0) < 0),
        "ageing": _numbered("ageing error", 7 * has_ageing),
        "catch": [f"catch multiplier of {name}" for name in multiplied],
        "female": _numbered("fraction female", structure.growth_patterns),
    }
    return [(group, name) for group, names in groups.items() for name in names]
