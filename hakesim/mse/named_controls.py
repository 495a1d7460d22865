"""The public functions that put a limit or another control around a procedure."""

from collections.abc import Mapping, Sequence
from typing import Literal

from hakesim.errors import refuse, unknown, whole_number
from hakesim.mse.building import Amounts, Terms, checked_procedure
from hakesim.mse.procedures import wrappers
from hakesim.mse.procedures.controls import WithControls
from hakesim.mse.procedures.decision import Procedure
from hakesim.mse.procedures.shares import WithShares
from hakesim.scenario.schema import rules
from hakesim.scenario.schema.validation import parse_section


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
        checked_procedure(procedure), parse_section(rules.TacLimits, given, "with_limits")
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
    return WithControls(
        checked_procedure(procedure), parse_section(rules.Controls, given, "with_controls")
    )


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
        checked_procedure(procedure), parse_section(rules.Interval, interval, "with_interval")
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
    return wrappers.WithEmergency(checked_procedure(procedure), rule)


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
    return wrappers.WithClosure(checked_procedure(procedure), closure)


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
    return WithShares(
        checked_procedure(procedure), parse_section(rules.Shares, given, "with_shares")
    )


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
    return wrappers.WithCompositions(checked_procedure(procedure), names, by, size)
