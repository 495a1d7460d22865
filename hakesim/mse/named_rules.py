"""The built-in rules as public functions, whose arguments are a scenario's keys."""

from collections.abc import Mapping
from typing import Any, Literal

from hakesim.mse.assessed.refit_rule import Refit
from hakesim.mse.building import Amounts, Terms, checked_procedure, from_rule
from hakesim.mse.procedures import wrappers
from hakesim.mse.procedures.decision import Procedure
from hakesim.scenario.loading import AnyScenario, load_inputs
from hakesim.scenario.schema import rules
from hakesim.scenario.schema.validation import parse_section

Level = Literal["spawning_biomass_msy", "unfished_spawning_biomass", "absolute"]


def _made(section: type[rules.AnyRule], rule: str, settings: dict[str, Any]) -> Procedure:
    return from_rule(parse_section(section, {**settings, "rule": rule}, rule))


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
    return wrappers.ByCountry({name: checked_procedure(each) for name, each in procedures.items()})
