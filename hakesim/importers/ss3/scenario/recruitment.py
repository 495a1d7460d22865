"""The stock-recruit curve, its deviations, and the equilibrium that the history starts from."""

import math
from typing import Any

import numpy as np

from hakesim.importers.ss3.files.control.recruitment import BEVERTON_HOLT, CONSTANT, RICKER
from hakesim.importers.ss3.files.data.file import EQUILIBRIUM_YEAR
from hakesim.importers.ss3.scenario.draft import PER_THOUSAND, SPECIES, Draft
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.scenario.schema.parameter import NonNegative

_ADDED_SPAWNERS = 0.1  # to the spawning output in every stock-recruit curve, whatever its unit
_KEY = f"{SPECIES}.recruitment"


def add_recruitment(draft: Draft, lines: Parameters) -> None:
    given = draft.control.recruitment
    unfished = lines.exponential(f"{_KEY}.unfished_recruitment", given.log_unfished, PER_THOUSAND)
    table: dict[str, Any] = {"form": "beverton_holt", "unfished_recruitment": unfished}
    if given.curve == BEVERTON_HOLT:
        line = given.shape[0]
        low, high = (line.lo, line.hi) if lines.is_free(line) else [lines.start(line)] * 2
        if low < 0.2 or high > 1:
            draft.refuse("a steepness, or a bound on it, outside 0.2 to 1", line.place)
        table["steepness"] = lines.at(f"{_KEY}.steepness", line, NonNegative)
    elif given.curve == RICKER:
        steepness = f"exp(0.8 * {lines.term(given.shape[0])}) / 5"
        table |= {"form": "modified_ricker", "steepness": steepness, "shape": 1.0}
    elif given.curve == CONSTANT:
        table["steepness"] = 1.0
    else:
        draft.refuse(f"stock-recruit curve {given.curve:g}", given.curve)
    table["sd"] = sd = lines.constant(given.sigma)
    if sd <= 0:
        draft.refuse(f"{given.sigma.name} is not above zero", given.sigma.place)
    if not lines.equals(given.autocorrelation, 0):
        draft.refuse("autocorrelated recruitment", given.autocorrelation.place)
    if given.deviation_option and given.last_main_year < given.first_main_year - 1:
        draft.refuse("main recruitment deviations that end before they start", given.last_main_year)
    for line in given.cycle[:1]:
        draft.refuse("cycles in recruitment", line.place)
    if given.deviation_option > 2:
        draft.refuse(
            f"option {given.deviation_option:g} for recruitment deviations", given.deviation_option
        )
    if sd > 0 and (residuals := _residuals(draft, sd)):
        table["residuals"] = residuals
    table["added_spawners"] = _ADDED_SPAWNERS * draft.spawning_scale
    draft.put(_KEY, table)
    _note_added_spawners(draft)
    _add_initial(draft, lines, sd)


def _note_added_spawners(draft: Draft) -> None:
    """It is nothing beside tonnes, but may be much beside trillions of eggs."""
    output = draft.files.output
    lowest = output.spawning_output.value.min() if output and not output.stale else None
    if draft.counts_eggs if lowest is None else 1e-3 * lowest < _ADDED_SPAWNERS:
        size = f", which is {_ADDED_SPAWNERS / lowest:.1%} of its lowest" if lowest else ""
        draft.notes.append(
            f"SS3 adds {_ADDED_SPAWNERS} to spawning output in its stock-recruit curve{size}. The "
            "history here does the same; MSY and projections do not. Remove "
            f"{_KEY}.added_spawners to fit without it."
        )


def _bias_shares(draft: Draft, years: list[int]) -> np.ndarray:
    given = draft.control.recruitment
    most, year = given.max_bias_adjustment, np.array(years)
    start, full, last_full, end = given.bias_ramp
    if given.curve == CONSTANT or not given.deviation_option:
        return np.zeros(len(years))
    if most < 0:
        return np.full(len(years), 1.0 * (most in (-1, -2)))
    if most > 1:
        draft.refuse(f"a bias adjustment of {most:g}, which is above 1", most)
    rising = (year - start) / ((full - start) or 1)
    falling = (end - year) / ((end - last_full) or 1)
    stages = [year <= start, year <= full, year <= last_full, year <= end]
    return np.asarray(most * np.select(stages, [0, rising, 1, falling], 0))


def _residuals(draft: Draft, sd: float) -> dict[str, Any] | None:
    given, forecast = draft.control.recruitment, draft.files.forecast
    late = range(given.late_years.start, min(given.late_years.stop, draft.data.years.stop))
    frees_early = bool(given.deviation_option) and draft.is_free(given.early_phase)
    forecasts = bool(forecast and forecast.is_on)
    # Each era's years, whether they are estimated, and whether their bias is adjusted.
    eras = [
        (given.early_years, frees_early, given.early_phase >= 0),
        (given.main_years, draft.is_free(given.main_phase), given.main_phase >= 0),
        (late if forecasts else range(0), draft.frees_late_recruits, given.late_phase >= 0),
    ]
    years = [year for era, _, _ in eras for year in era]
    free = [year for era, is_free, _ in eras if is_free for year in era]
    theirs = given.early_deviations | given.main_deviations | given.late_deviations
    read = dict(
        zip(given.given_deviations.year.astype(int), given.given_deviations.value, strict=True)
    )
    values = {year: (theirs if draft.from_estimates else read).get(year, 0.0) for year in years}
    adjusted = {year for era, _, is_adjusted in eras if is_adjusted for year in era} | {*read}
    bias = dict(
        zip(years, _bias_shares(draft, years) * [y in adjusted for y in years], strict=True)
    )
    fixed = [year for year in years if year not in free and (values[year] or bias[year])]
    draft.constants["recruitment"] += draft.control.sd_offset * sum(bias.values()) * math.log(sd)
    if not (used := free or fixed):
        return None
    draft.require_weight("recruitment", 1)
    if free and (fixed or len(free) != free[-1] - free[0] + 1):
        draft.refuse("fixed recruitment deviations beside estimated ones", given.main_phase)
    if given.late_weight != 1 and {*late} & {*free}:
        draft.refuse(
            f"a weight of {given.late_weight:g} on late recruitment deviations", given.late_weight
        )
    table: dict[str, Any] = {"first_year": used[0], "last_year": used[-1]}
    if free:
        low, high = given.deviation_bounds
        if not low < 0 < high:
            draft.refuse("bounds on recruitment deviations that do not enclose zero", low)
        values = {y: min(max(x, low + 1e-9), high - 1e-9) for y, x in values.items() if x}
        table |= {"bounds": [low, high], "phase": max(int(given.main_phase), 1)}
        table |= {"values": values} if values else {}
        draft.estimates |= {f"{_KEY}.residuals.{y}": theirs[y] for y in free if y in theirs}
    else:
        table |= {"estimate": False, "values": {year: values[year] for year in fixed}}
    if given.deviation_option == 1 and {*given.main_years} & {*free}:
        table["sum_to_zero"] = [given.main_years[0], given.main_years[-1]]
    span = range(used[0], used[-1] + 1)
    shares = np.array([bias.get(year, 0.0) for year in span])
    bends = abs(np.diff(shares, 2, prepend=np.inf, append=np.inf)) > 1e-12
    return table | {
        "bias_ramp": {y: x for y, x, bent in zip(span, shares, bends, strict=True) if bent}
    }


def _add_initial(draft: Draft, lines: Parameters, sd: float) -> None:
    fleets, catches = {}, draft.data.catches.query(f"year == {EQUILIBRIUM_YEAR}")
    for number, line in draft.control.fishing.initial.items():
        name, own = draft.names[number], catches[catches.fleet == number]
        key = f"{SPECIES}.initial.fleets.{name}.fishing_mortality"
        fleets[name] = {"fishing_mortality": lines.at(key, line, NonNegative)}
        if (weight := draft.weight("initial_catch", number)) > 0 and own.catch.sum() > 0:
            unit = "kt" if draft.data.fleets[number].catch_units == 1 else "millions"
            if own.se.iloc[-1] <= 0:
                draft.refuse(
                    "an equilibrium catch with no error", draft.data.place(own.line.iloc[-1])
                )
            fleets[name] |= {
                f"catch_{unit}": own.catch.sum() * PER_THOUSAND,
                "cv": own.se.iloc[-1] / weight**0.5,
            }
    factor = _initial_regime(draft, lines, sd)
    if fleets and not draft.control.recruitment.steepness_in_equilibrium:
        factor = factor or 1.0
    table = ({"fleets": fleets} if fleets else {}) | (
        {"recruitment_factor": factor} if factor else {}
    )
    if table:
        draft.put(f"{SPECIES}.initial", table)


def _initial_regime(draft: Draft, lines: Parameters, sd: float) -> Any:
    """A regime is honoured only as a level of recruitment before the first year."""
    given, before = draft.control.recruitment, draft.data.years[0] - 1
    line, key = given.regime, f"{SPECIES}.initial.recruitment_factor"
    if lines.equals(line, 0):
        return None
    spans = draft.control.block_designs.get(int(line.block_design), ())
    is_plain = not (lines.is_free(line) or lines.start(line) or line.env_link or line.dev_link)
    if (
        not is_plain
        or spans != ((before, before),)
        or line.block_function == 0
        or given.steepness_in_equilibrium
    ):
        draft.refuse(
            "a recruitment regime, other than one block for the year before the start", line.place
        )
        return None
    block, weight, biology = line.blocks[0], draft.weight("regime"), draft.control.biology
    weight *= bool(draft.weight("recruitment") and (given.deviation_option or given.early_years))
    mortality = biology.sexes[0].natural_mortality
    if weight and (
        biology.mortality_option or not lines.is_constant(mortality[0]) or block.prior_type > 0
    ):
        draft.refuse(
            "a penalty on the initial regime, beside its own prior or a natural mortality that "
            "is not one fixed number",
            block.place,
        )
        return None
    factor = lines.exponential(key, block)
    if weight:
        penalty_sd = sd / abs(1 / lines.start(mortality[0]) - 0.5) / weight**0.5
        if isinstance(factor, dict):
            factor["prior"] = {"median": 1.0, "sd": penalty_sd}
        else:
            draft.constants["priors"] += (lines.constant(block) / penalty_sd) ** 2 / 2
    return factor
