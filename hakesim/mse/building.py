"""Procedures from their settings: a scenario's tables, or the same keys in Python."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from hakesim.errors import InputError, refuse, unknown, whole_number
from hakesim.mse.assessed.refit_rule import Refit
from hakesim.mse.procedures import index_rules, model_rules, wrappers
from hakesim.mse.procedures.controls import ConstantEffort, WithControls
from hakesim.mse.procedures.decision import Procedure
from hakesim.mse.procedures.harvest_rules import Shortcut
from hakesim.mse.procedures.shares import WithShares
from hakesim.scenario.loading import AnyScenario, load_inputs
from hakesim.scenario.schema import rules
from hakesim.scenario.schema.validation import parse_section

Terms = Mapping[str, Mapping[str, Any]]
Amounts = float | Mapping[str, float]
Level = Literal["spawning_biomass_msy", "unfished_spawning_biomass", "absolute"]
Procedures = Mapping[str, Procedure | str] | Sequence[str]
_RULES: dict[type, Any] = {
    rules.NoFishing: lambda rule: model_rules.ConstantCatch(0.0),
    rules.ConstantCatch: lambda rule: model_rules.ConstantCatch(rule.tac),
    rules.ConstantEffort: ConstantEffort,
    rules.Assessed: Refit.of,
    rules.Shortcut: Shortcut,
    rules.IndexRule: index_rules.IndexRule,
    rules.IndexSlope: index_rules.IndexSlope,
    rules.IndexTarget: index_rules.IndexTarget,
    rules.HockeyStick: model_rules.HockeyStick,
    rules.PerfectFmsy: model_rules.PerfectFmsy,
    rules.ByCountry: lambda rule: by_country({n: from_rule(r) for n, r in rule.countries.items()}),
}


def from_rule(rule: rules.AnyRule) -> Procedure:
    procedure: Procedure = _RULES[type(rule)](rule)
    if rule.shares:
        procedure = WithShares(procedure, rule.shares)
    if rule.interval:
        procedure = wrappers.WithInterval(procedure, rule.interval)
    limits = {key: getattr(rule, key) for key in rules.TacLimits.model_fields}
    if any(value is not None for value in limits.values()):
        procedure = with_limits(procedure, **limits)
    if rule.emergency:
        procedure = wrappers.WithEmergency(procedure, rule.emergency)
    if rule.controls:
        procedure = WithControls(procedure, rule.controls)
    return wrappers.WithClosure(procedure, rule.closed) if rule.closed else procedure


def chosen_procedures(
    given: Procedures | None, source: str, stated: Mapping[str, rules.AnyRule]
) -> dict[str, Procedure]:
    """Functions by name, from functions or from the names of those that `source` states."""
    if given is None or isinstance(given, list | tuple | str):
        names = list(stated) if given is None else [given] if isinstance(given, str) else given
        given = {getattr(each, "__name__", str(each)): each for each in names}
        if len(given) < len(names):
            raise InputError("procedures: two have the same name. Name them in a dict.")
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "There is no procedure to test. Pass functions by name, such as "
            '{"steady": steady}, or add [procedures] to the scenario.'
        )
    named = [each for each in given.values() if isinstance(each, str)]
    refuse(source, list(unknown("procedures", "procedure", named, stated)))
    found = {n: from_rule(stated[p]) if isinstance(p, str) else p for n, p in given.items()}
    for name, procedure in found.items():
        if not isinstance(name, str) or not callable(procedure):
            raise InputError(f"procedures: {name!r} must be a string that names a function.")
    return found


def _made(section: type[rules.AnyRule], rule: str, settings: dict[str, Any]) -> Procedure:
    return from_rule(parse_section(section, {**settings, "rule": rule}, rule))


def _checked(procedure: Procedure) -> Procedure:
    if not callable(procedure):
        raise InputError(f"procedure: must be a function, not {procedure!r}.")
    return procedure


def no_fishing() -> Procedure:
    """A TAC of zero every year."""
    return constant_catch(0.0)


def constant_catch(tac: float) -> Procedure:
    """The same TAC, in kt, every year."""
    return _made(rules.ConstantCatch, "constant_catch", {**locals()})


def constant_effort(
    effort: Amounts | None = None, *, fishing_mortality: Amounts | None = None
) -> Procedure:
    """No TAC, but the same fishing every year.

    Parameters
    ----------
    effort
        A multiple of each fleet's recent F: one number, or a dict by fleet. A fleet that is left
        out stays at 1.
    fishing_mortality
        Each species' F: one number, or a dict by species. Beside `effort`, it is a ceiling.
    """
    return _made(rules.ConstantEffort, "constant_effort", {**locals()})


def index_rule(
    *, species: Terms, reference_years: tuple[int, int], mean_years: int = 3
) -> Procedure:
    """A TAC in proportion to recent CPUE and survey indices.

    Parameters
    ----------
    species
        For each species: ``slope`` in kt, ``threshold``, ``cpue_weights`` by fleet and
        ``survey_weights`` by survey, or ``index_weights`` by the names in ``[indices]``.
    reference_years
        The first and last year of the period whose mean makes each index 1.
    mean_years
        How many of the latest years of each index are averaged.

    Notes
    -----
    TAC = Σ slope × max(J - threshold, 0) over species, where J is the weighted mean of the
    normalised indices. An index with no value in the latest years is left out of J.
    """
    return _made(rules.IndexRule, "index", {**locals()})


def index_slope(
    *, species: Terms, slope_years: int = 5, gain: float = 1.0, target_slope: float = 0.0
) -> Procedure:
    """TAC = last TAC × (1 + gain × (s - target_slope)).

    s is the weighted mean of the log indices' slopes over their latest `slope_years`. `species`
    gives each species' ``cpue_weights`` and ``survey_weights``.
    """
    return _made(rules.IndexSlope, "index_slope", {**locals()})


def index_target(
    *,
    species: Terms,
    reference_years: tuple[int, int],
    target_tac: float,
    target: float = 1.0,
    limit: float = 0.5,
    limit_fraction: float = 0.5,
    mean_years: int = 3,
) -> Procedure:
    """A TAC of `target_tac` when the index J is at `target`.

    It follows a line through `limit_fraction` of that at J = `limit`, and falls as J² below.
    J is as in `index_rule`, but one for all of `species`.
    """
    return _made(rules.IndexTarget, "index_target", {**locals()})


def hockey_stick(
    *,
    species: Terms,
    reference_years: tuple[int, int],
    fraction: float = 1.0,
    trigger: float = 0.4,
    limit: float = 0.1,
    depletion_sd: float = 0.1,
    growth_median: float = 0.3,
    growth_sd: float = 0.3,
    process_sd: float = 0.1,
    index_sd: float = 0.15,
) -> Procedure:
    """Fish at `fraction` of F_MSY, by a state-space Schaefer model refitted every year.

    The rate falls along a line from B/K = `trigger` to zero at `limit`, and the species' TACs are
    summed. `species` gives the indices' ``cpue_weights`` and ``survey_weights``, and the
    ``depletion`` assumed for the `reference_years`. That and the rate of growth r have log-normal
    priors, since indices alone seldom fix the scale. A failed fit keeps the last TAC, and is
    logged.
    """
    return _made(rules.HockeyStick, "hockey_stick", {**locals()})


def perfect_fmsy(fraction: float = 1.0) -> Procedure:
    """A yardstick: each species' TAC is `fraction` of its true F_MSY times its true biomass."""
    return _made(rules.PerfectFmsy, "perfect_fmsy", {**locals()})


def assessment_rule(
    scenario: AnyScenario | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    sample_size: int | None = None,
    fishing_mortality: Amounts | None = None,
    fraction: float = 1.0,
    trigger: Amounts = 1.0,
    limit: Amounts = 0.0,
    of: Level = "spawning_biomass_msy",
    by_species: bool = False,
) -> Procedure:
    """Refit an assessment in every replicate and year, and apply a harvest rule to its forecast.

    The scenario gains each year's simulated catches, indices, ages and lengths. Its estimates are
    stored beside the truth, as `estimated_spawning_biomass` and the like. A fit that fails keeps
    the last TAC, and is logged as ``failed_fit``.

    Parameters
    ----------
    scenario, changes
        The assessment, as for `load_scenario`. The default is the operating model's own scenario.
        Its species, fleets, surveys and indices are matched to the operating model's by name.
    sample_size
        The fish in each simulated sample. By default it is the effective size of the source's last
        real one.
    fishing_mortality, fraction
        The target F is `fraction` of this, which by default is the estimated F_MSY.
    trigger, limit, of
        F falls along a line from the target at `trigger` to zero at `limit`. They are multiples of
        the estimated level `of`, or else ``"absolute"``. Each may be a dict by species.
    by_species
        Give each species its own TAC, in place of their sum.
    """
    given = {**locals(), "scenario": None, "changes": dict(changes or {}), "rule": "assessment"}
    rule = parse_section(rules.Assessed, given, "assessment_rule")
    return Refit.of(rule, None if scenario is None else load_inputs(scenario))


def shortcut_rule(
    *,
    bias: float = 0.0,
    sd: float = 0.0,
    autocorrelation: float = 0.0,
    fishing_mortality: Amounts | None = None,
    fraction: float = 1.0,
    trigger: Amounts = 1.0,
    limit: Amounts = 0.0,
    of: Level = "spawning_biomass_msy",
    by_species: bool = False,
) -> Procedure:
    """The harvest rule of `assessment_rule`, on the true stock with an error in place of a fit.

    Notes
    -----
    The numbers at every age are multiplied by (1 + bias) exp(ε - sd²/2), where ε is normal with
    this `sd` and lag-one `autocorrelation`. Each species has its own. Reference points are true.
    """
    return _made(rules.Shortcut, "shortcut", {**locals()})


def by_country(procedures: Mapping[str, Procedure]) -> Procedure:
    """A procedure for each country, which sees only its own TACs, fleets and surveys."""
    return wrappers.ByCountry({name: _checked(each) for name, each in procedures.items()})


def with_limits(
    procedure: Procedure,
    *,
    max_increase: float | None = None,
    max_decrease: float | None = None,
    floor: float | None = None,
    cap: float | None = None,
) -> Procedure:
    """`procedure`, within yearly changes (as fractions), and then a floor and a cap in kt."""
    given = {"max_increase": max_increase, "max_decrease": max_decrease, "floor": floor, "cap": cap}
    return wrappers.WithLimits(
        _checked(procedure), parse_section(rules.TacLimits, given, "with_limits")
    )


def with_controls(
    procedure: Procedure,
    *,
    effort: Amounts | None = None,
    fishing_mortality: Amounts | None = None,
    minimum_length: Amounts | None = None,
    maximum_length: Amounts | None = None,
    discard_mortality: float | None = None,
    fleets: Sequence[str] = (),
    banking: float = 0.0,
    borrowing: float = 0.0,
    carry: Literal["alternate", "bank", "borrow"] = "alternate",
) -> Procedure:
    """`procedure`, with controls beside its TAC. Where it returns one itself, its own value holds.

    Parameters
    ----------
    effort, fishing_mortality
        Fishing stops at the TAC, at this multiple of a fleet's recent F (a number, or a dict by
        fleet), or at this F (a number, or a dict by species): whichever comes first.
    minimum_length, maximum_length, discard_mortality, fleets
        Size limits in cm, each a number or a dict by species, for these fleets or for all. Fish
        outside them are discarded, and this share of those die. The TAC is of the fish kept.
    banking, borrowing, carry
        The largest shares of a year's TAC that may be left for the next year, and taken from it.
        The fleets use them in full: they bank and borrow in turn, or always do one of the two.
    """
    given = {key: value for key, value in {**locals()}.items() if key != "procedure"}
    return WithControls(_checked(procedure), parse_section(rules.Controls, given, "with_controls"))


def with_interval(procedure: Procedure, years: int, *, first_year: int | None = None) -> Procedure:
    """`procedure`, revising the TAC every so many years from `first_year` or the first managed."""
    interval = {"years": years, "first_year": first_year}
    return wrappers.WithInterval(
        _checked(procedure), parse_section(rules.Interval, interval, "with_interval")
    )


def with_emergency(
    procedure: Procedure,
    *,
    species: Terms,
    reference_years: tuple[int, int],
    threshold: float,
    mean_years: int = 3,
    power: float = 2.0,
) -> Procedure:
    """`procedure`, overruled when any species' index J (see `index_rule`) is below `threshold`.

    The TAC is then at most the last one times (J / threshold) to the `power`.
    """
    given = {key: value for key, value in {**locals()}.items() if key != "procedure"}
    rule = parse_section(rules.Emergency, given, "with_emergency")
    return wrappers.WithEmergency(_checked(procedure), rule)


def with_closure(
    procedure: Procedure, *, regions: Sequence[str] = (), fleets: Sequence[str] = ()
) -> Procedure:
    """`procedure`, with these regions (or sets) closed to these fleets. Leave one out for all.

    The TAC stands. A fleet takes its share in its open regions, and a fleet with none loses its
    share to the others.
    """
    closure = parse_section(rules.Closure, {"regions": regions, "fleets": fleets}, "with_closure")
    return wrappers.WithClosure(_checked(procedure), closure)


def with_shares(
    procedure: Procedure,
    *,
    fixed: Mapping[str, float] | None = None,
    survey: str | None = None,
    indices: Sequence[str] | None = None,
    species: str | Sequence[str] | None = None,
    mean_years: int | None = None,
    decay: float | None = None,
) -> Procedure:
    """`procedure`, with its TAC shared among regions in one of three ways.

    The share of a closed region goes to the others. Where several regions have one share, the
    catch within them follows exploitable biomass.

    Parameters
    ----------
    fixed
        Shares by region or set, which sum to 1.
    survey
        In proportion to this survey's biomass, whose table has rows by region.
    indices
        In proportion to these indices, each of its own regions and all on one scale.
    species
        Those of the survey whose biomass is added up. By default all are, but a TAC by species
        follows each species' own.
    mean_years, decay
        Smooth the survey or indices over so many years, each weighing `decay` times the next.
        With neither, the latest values count. With `decay` alone, all years do.

    Notes
    -----
    A region's level is Σ decayᵏ I[y - k] / Σ decayᵏ, where y is the last year published. A year
    with no value has the latest before it.
    """
    given = {k: v for k, v in {**locals()}.items() if k != "procedure" and v is not None}
    return WithShares(_checked(procedure), parse_section(rules.Shares, given, "with_shares"))


def with_compositions(
    procedure: Procedure,
    sources: Sequence[str],
    *,
    by: Literal["length", "age"] = "length",
    sample_size: int = 200,
) -> Procedure:
    """`procedure`, which now also sees random samples of these fleets' or surveys' catches.

    `seen.lengths` or `seen.ages` counts `sample_size` fish of each species, in each projected
    `sample_year` that is published.
    """
    refuse("with_compositions", list(unknown("by", "kind", [by], ("length", "age"))))
    size = whole_number("sample_size", sample_size, 1)
    names = (sources,) if isinstance(sources, str) else tuple(sources)
    return wrappers.WithCompositions(_checked(procedure), names, by, size)
