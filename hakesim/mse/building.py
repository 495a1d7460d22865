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
    """A total allowable catch (TAC) of zero every year.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.
    """
    return constant_catch(0.0)


def constant_catch(tac: float) -> Procedure:
    """The same total allowable catch (TAC) every year.

    Parameters
    ----------
    tac
        In kt, of all species together.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.
    """
    return _made(rules.ConstantCatch, "constant_catch", {**locals()})


def constant_effort(
    effort: Amounts | None = None, *, fishing_mortality: Amounts | None = None
) -> Procedure:
    """No TAC, but the same fishing effort or fishing mortality (F) every year.

    Parameters
    ----------
    effort
        A multiple of each fleet's recent F: one number, or a dict by fleet. A fleet that is left
        out stays at 1.
    fishing_mortality
        Each species' F, per year: one number, or a dict by species. Beside `effort`, it is a
        ceiling. Give at least one of the two.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.
    """
    return _made(rules.ConstantEffort, "constant_effort", {**locals()})


def index_rule(
    *, species: Terms, reference_years: tuple[int, int], mean_years: int = 3
) -> Procedure:
    r"""A TAC that rises along a line with recent CPUE and survey indices.

    Parameters
    ----------
    species
        For each species, the weights of its indices: `cpue_weights` by fleet, `survey_weights` by
        survey, or `index_weights` by the names in ``[indices]``. Also its `slope`, in kt, and its
        `threshold`.
    reference_years
        The first and last year of the period in which each index has a mean of 1.
    mean_years
        How many of the latest published years of each index are averaged.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.

    Notes
    -----
    .. math:: \mathrm{TAC} = \sum_s b_s \max(J_s - J^0_s, 0)

    :math:`b_s` is the `slope` of species :math:`s`, and :math:`J^0_s` its `threshold`. :math:`J_s`
    is the weighted mean of its indices, each averaged over `mean_years` and divided by its mean in
    the `reference_years`. An index with no recent value is left out. If a species has none, the
    last TAC stays.
    """
    return _made(rules.IndexRule, "index", {**locals()})


def index_slope(
    *, species: Terms, slope_years: int = 5, gain: float = 1.0, target_slope: float = 0.0
) -> Procedure:
    r"""A TAC that changes with the recent trend of the indices.

    Parameters
    ----------
    species
        For each species, the weights of its indices: `cpue_weights` by fleet, `survey_weights` by
        survey, or `index_weights` by the names in ``[indices]``.
    slope_years
        How many of the latest published years give each trend.
    gain
        The relative change in the TAC for each unit of trend.
    target_slope
        The trend, per year, at which the TAC stays as it is.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.

    Notes
    -----
    .. math:: \mathrm{TAC}_y = \mathrm{TAC}_{y-1} \max(1 + \lambda (s - s^*), 0)

    :math:`\lambda` is `gain` and :math:`s^*` is `target_slope`. :math:`s` is the weighted mean of
    the least-squares slopes of the indices' logarithms.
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
    r"""A TAC that steers the indices towards a target level.

    Parameters
    ----------
    species
        For each species, the weights of its indices: `cpue_weights` by fleet, `survey_weights` by
        survey, or `index_weights` by the names in ``[indices]``.
    reference_years
        The first and last year of the period in which each index has a mean of 1.
    target_tac
        The TAC, in kt, when the combined index is at `target`.
    target, limit
        Levels of the combined index, which is 1 in the reference years.
    limit_fraction
        The TAC at `limit`, as a fraction of `target_tac`.
    mean_years
        How many of the latest published years of each index are averaged.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.

    Notes
    -----
    .. math::

        \frac{\mathrm{TAC}}{\mathrm{TAC}^*} = \begin{cases}
        w + (1 - w) (J - J_L) / (J^* - J_L) & J \ge J_L \\
        w (J / J_L)^2 & J < J_L \end{cases}

    :math:`\mathrm{TAC}^*` is `target_tac`, :math:`J^*` is `target`, :math:`J_L` is `limit` and
    :math:`w` is `limit_fraction`. :math:`J` is as in `index_rule`, but one for all the species.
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
    r"""Fish at a fraction of F_MSY, by a state-space Schaefer model that is refitted every year.

    The species' TACs are summed. A fit that fails keeps the last TAC, and is logged.

    Parameters
    ----------
    species
        For each species, the weights of its indices: `cpue_weights` by fleet, `survey_weights` by
        survey, or `index_weights` by the names in ``[indices]``. Also its `depletion`: the median
        of the prior on its B/K in the reference years.
    reference_years
        The first and last year of the period in which each index has a mean of 1.
    fraction
        The target fishing rate, as a fraction of the estimated F_MSY.
    trigger, limit
        The estimated B/K below which that rate is cut, and at which it is zero.
    depletion_sd
        The sd of the prior on the logarithm of `depletion`.
    growth_median, growth_sd
        The median of the prior on the intrinsic rate of growth r, per year, and its log sd.
    process_sd
        The sd of the yearly process error in log biomass.
    index_sd
        The sd of the error in the combined log index, in a year that has every index.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.

    Notes
    -----
    .. math::

        \mathrm{TAC} = f \frac{r}{2} B
        \min\left(1, \max\left(0, \frac{B / K - x_L}{x_T - x_L}\right)\right)

    :math:`f` is `fraction`, :math:`x_T` is `trigger` and :math:`x_L` is `limit`. The biomass
    :math:`B`, the carrying capacity :math:`K` and :math:`r` are the Schaefer model's estimates.
    """
    return _made(rules.HockeyStick, "hockey_stick", {**locals()})


def perfect_fmsy(fraction: float = 1.0) -> Procedure:
    """A yardstick that knows the truth: each species' TAC is its catch at the true F_MSY.

    Parameters
    ----------
    fraction
        Multiplies that catch.

    Returns
    -------
    Procedure
        A procedure, for `project` or `tune`.
    """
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
    r"""Refit an assessment in every replicate and year, and apply a harvest rule to its forecast.

    The assessment gains each year's simulated catches, indices, ages and lengths. Its estimates are
    stored beside the truth, as `estimated_spawning_biomass` and the like. A fit that fails keeps
    the last TAC, and is logged as ``failed_fit``.

    Parameters
    ----------
    scenario
        The assessment, as for `load_scenario`. The default is the operating model's own scenario.
        Its species, fleets, surveys and indices are matched to the operating model's by name.
    changes
        Keys of that scenario to change, such as ``{"species.cod.mortality": 0.3}``.
    sample_size
        The fish in each simulated sample. By default it is the effective size of the source's last
        real one.
    fishing_mortality
        The target F, per year: a number, or a dict by species. The default is F_MSY.
    fraction
        Multiplies the target F.
    trigger, limit
        The spawning biomasses below which F is cut, and at which it is zero. Each is a number, or a
        dict by species. A `trigger` of 0 gives a constant F.
    of
        What `trigger` and `limit` are multiples of: B_MSY or K. If ``"absolute"``, they are in kt.
    by_species
        Give each species its own TAC, in place of one TAC that is their sum.

    Returns
    -------
    Procedure
        A procedure, for `project`, `tune` or `advise`.

    Notes
    -----
    .. math:: F = f F^* \min\left(1, \max\left(0, \frac{B - B_L}{B_T - B_L}\right)\right)

    :math:`f` is `fraction`, :math:`F^*` the target F and :math:`B` the estimated spawning biomass.
    :math:`B_T` and :math:`B_L` are the biomasses of `trigger` and `limit`. The TAC is the catch
    that :math:`F` would take from the estimated numbers.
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
    r"""The harvest rule of `assessment_rule`, on the true stock with an error in place of a fit.

    Parameters
    ----------
    bias
        The mean relative error in abundance: 0.1 is 10% too many fish.
    sd, autocorrelation
        The sd of the log error, and its correlation from one year to the next.
    fishing_mortality
        The target F, per year: a number, or a dict by species. The default is F_MSY.
    fraction
        Multiplies the target F.
    trigger, limit
        The spawning biomasses below which F is cut, and at which it is zero. Each is a number, or a
        dict by species. A `trigger` of 0 gives a constant F.
    of
        What `trigger` and `limit` are multiples of: B_MSY or K. If ``"absolute"``, they are in kt.
    by_species
        Give each species its own TAC, in place of one TAC that is their sum.

    Returns
    -------
    Procedure
        A procedure, for `project` or `tune`.

    Notes
    -----
    .. math:: \hat N = N (1 + b) \exp(\varepsilon - \sigma^2 / 2)

    :math:`N` is the true numbers at every age and :math:`b` is `bias`. :math:`\varepsilon` is
    normal with sd :math:`\sigma`, and each species has its own. Reference points are the true ones.
    """
    return _made(rules.Shortcut, "shortcut", {**locals()})


def by_country(procedures: Mapping[str, Procedure]) -> Procedure:
    """A procedure for each country, which sees only its own TACs, fleets, surveys and indices.

    Parameters
    ----------
    procedures
        One for every country in the scenario's ``[countries]``, by name.

    Returns
    -------
    Procedure
        One procedure, whose TAC is split by country.
    """
    return wrappers.ByCountry({name: _checked(each) for name, each in procedures.items()})


def with_limits(
    procedure: Procedure,
    *,
    max_increase: float | None = None,
    max_decrease: float | None = None,
    floor: float | None = None,
    cap: float | None = None,
) -> Procedure:
    """Limit how fast a procedure's TAC changes, and how low and high it goes.

    Parameters
    ----------
    procedure
        A built-in procedure, or your own function.
    max_increase, max_decrease
        The largest changes from last year's TAC, as fractions: 0.1 is 10%. A rise from a TAC of
        zero has no limit. By default there is none.
    floor, cap
        The lowest and highest TAC, in kt. They apply after the limits on change, and so prevail.
        By default there is none.

    Returns
    -------
    Procedure
        The procedure with this control around it.
    """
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
    """Add a limit on effort, size limits, or banking and borrowing to a procedure.

    Where the procedure returns one of these itself, its own value holds. A control that is left
    out does not apply.

    Parameters
    ----------
    procedure
        A built-in procedure, or your own function.
    effort
        A fleet stops at this multiple of its recent F, even if TAC is left. A number, or a dict by
        fleet.
    fishing_mortality
        Fishing of a species stops at this F, per year. A number, or a dict by species.
    minimum_length, maximum_length
        Fish outside these lengths, in cm, are discarded, and the TAC is of the fish kept. Each is a
        number, or a dict by species.
    discard_mortality
        The share of those discards that die. A size limit needs it.
    fleets
        Those for which the size limits hold. By default, all.
    banking, borrowing
        The largest shares of a year's TAC that may be left for the next year, and taken from it.
    carry
        Whether the fleets bank and borrow in turn, always bank, or always borrow. They do so in
        full.

    Returns
    -------
    Procedure
        The procedure with these controls around it.
    """
    given = {key: value for key, value in {**locals()}.items() if key != "procedure"}
    return WithControls(_checked(procedure), parse_section(rules.Controls, given, "with_controls"))


def with_interval(procedure: Procedure, years: int, *, first_year: int | None = None) -> Procedure:
    """Revise a procedure's decision only every so many years, and hold it in between.

    Parameters
    ----------
    procedure
        A built-in procedure, or your own function.
    years
        The years from one decision to the next.
    first_year
        A year whose TAC is revised. The default is the first projected year, but `advise` needs it
        stated.

    Returns
    -------
    Procedure
        The procedure with this control around it.
    """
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
    r"""Overrule a procedure, and any limits inside it, when a species' indices fall too low.

    Parameters
    ----------
    procedure
        A built-in procedure, or your own function.
    species
        For each species, the weights of its indices: `cpue_weights` by fleet, `survey_weights` by
        survey, or `index_weights` by the names in ``[indices]``.
    reference_years
        The first and last year of the period in which each index has a mean of 1.
    threshold
        The level of a species' combined index below which the TAC is cut.
    mean_years
        How many of the latest published years of each index are averaged.
    power
        How steeply it is cut.

    Returns
    -------
    Procedure
        The procedure with this control around it.

    Notes
    -----
    .. math:: \mathrm{TAC}_y \le \mathrm{TAC}_{y-1} (J / J_E)^p \quad \text{if } J < J_E

    :math:`J` is the lowest of the species' combined indices, as in `index_rule`. :math:`J_E` is
    `threshold` and :math:`p` is `power`.
    """
    given = {key: value for key, value in {**locals()}.items() if key != "procedure"}
    rule = parse_section(rules.Emergency, given, "with_emergency")
    return wrappers.WithEmergency(_checked(procedure), rule)


def with_closure(
    procedure: Procedure, *, regions: Sequence[str] = (), fleets: Sequence[str] = ()
) -> Procedure:
    """Close regions to some or all of the fleets.

    The TAC stands. A fleet takes its share in its open regions, and a fleet with none loses its
    share to the others.

    Parameters
    ----------
    procedure
        A built-in procedure, or your own function.
    regions
        The regions, or sets of regions, to close. By default, all.
    fleets
        The fleets to which they are closed. By default, all. Give at least one of the two lists.

    Returns
    -------
    Procedure
        The procedure with this control around it.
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
    r"""Share a procedure's TAC among regions: by `fixed` shares, by a `survey` or by `indices`.

    The share of a closed region goes to the others. Where several regions have one share, the
    catch within them follows exploitable biomass.

    Parameters
    ----------
    procedure
        A built-in procedure, or your own function.
    fixed
        Shares by region or set of regions, which sum to 1.
    survey
        Share in proportion to this survey's biomass. Its table must have rows by region.
    indices
        Share in proportion to these indices, each of its own regions and all on one scale.
    species
        Those of the survey whose biomass is added up. By default all are, but a TAC by species
        follows each species' own.
    mean_years, decay
        Smooth the survey or indices over so many years, each weighing `decay` times the next.
        With neither, the latest values count. With `decay` alone, all years do.

    Returns
    -------
    Procedure
        The procedure with this control around it.

    Notes
    -----
    A region's share is in proportion to

    .. math:: \sum_k d^k I_{y-k} \Big/ \sum_k d^k

    :math:`I` is its index, :math:`y` the last year published and :math:`d` is `decay`, or else 1.
    A year with no value has the latest before it.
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
    """Let a procedure see simulated samples of lengths or ages.

    Parameters
    ----------
    procedure
        A built-in procedure, or your own function.
    sources
        The fleets and surveys that are sampled.
    by
        Whether the fish are measured or aged.
    sample_size
        The fish of each species in each source's yearly sample.

    Returns
    -------
    Procedure
        The procedure, whose `seen` also has `lengths` or `ages`: counts over `replicate`,
        `sample_year`, `species`, `source` and the class, in the projected years.
    """
    refuse("with_compositions", list(unknown("by", "kind", [by], ("length", "age"))))
    size = whole_number("sample_size", sample_size, 1)
    names = (sources,) if isinstance(sources, str) else tuple(sources)
    return wrappers.WithCompositions(_checked(procedure), names, by, size)
