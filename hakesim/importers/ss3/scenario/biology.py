"""The model's dimensions, and the stock's growth and natural mortality."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files import Parameter as Line
from hakesim.importers.ss3.scenario.draft import SPECIES, Draft
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.scenario.schema.parameter import Parameter, Positive

_SPREADS = {
    0: ("cv", "length"),
    1: ("cv", "age"),
    2: ("sd", "length"),
    3: ("sd", "age"),
    4: ("cv", "age"),
}
_ASYMPTOTE, _OLD_PLUS_GROUP, _NO_PLUS_GROWTH = 999, -999, -997


def add_structure(draft: Draft) -> None:
    data, control = draft.data, draft.control
    draft.put(
        "model",
        {
            "first_year": data.years[0],
            "last_year": data.years[-1],
            "max_age": int(data.max_age),
            "sexes": draft.sexes,
            "spawning_sex": draft.sexes[0],
            "fishing": "continuous",
            "max_fished_proportion": min(-math.expm1(-control.fishing.maximum), 0.9999),
        },
    )
    if data.spawning_month != 1:
        draft.refuse(
            f"spawning in month {data.spawning_month:g}, and not at the start of the year",
            data.spawning_month,
        )
    for each in control.settlements:
        if (each.month, each.age) != (1, 0):
            draft.refuse(
                f"recruits that settle in month {each.month:g} at age {each.age:g}", each.month
            )
    for switch in filter(None, control.biology.seasonal_effects):
        draft.refuse("seasonal biology", switch)


def add_biology(draft: Draft, lines: Parameters, has_lengths: bool) -> None:
    """With wtatage.ss, growth is kept only where `has_lengths` or mortality needs it."""
    biology = draft.control.biology
    draft.put(f"{SPECIES}.label", "Stock")
    if not draft.files.masses or has_lengths or biology.mortality_option in (2, 6):
        _add_growth(draft, lines)
    _add_mortality(draft, lines)


def _offset(
    draft: Draft,
    lines: Parameters,
    key: str,
    line: Line,
    base: str,
    kind: type[Parameter] = Positive,
    yearly: bool = False,
) -> Any:
    """A male's line, or under option 3 an old fish's, given the key of what it may follow."""
    if draft.control.biology.offset_option > 1:
        return base if lines.equals(line, 0) else f"{base} * exp({lines.term(line, yearly)})"
    return base if line.init == 0 and line.phase < 0 else lines.at(key, line, kind, yearly)


def _add_growth(draft: Draft, lines: Parameters) -> None:
    biology, steps = draft.control.biology, draft.data.subseasons
    if biology.growth_option > 2:
        draft.refuse(f"growth model {biology.growth_option:g}", biology.growth_option)
    if not lines.equals(biology.cohort_growth, 1):
        draft.refuse("growth that differs by cohort", biology.cohort_growth.place)
    if not 0 <= biology.age_young < min(biology.age_old, draft.data.max_age):
        what = "ages for the two lengths that are negative, out of order or beyond the oldest"
        draft.refuse(what, biology.age_young)
    if steps % 2 or steps > 24:
        draft.refuse(f"{steps:g} subseasons", steps)
    if biology.cv_option == 4 and biology.sd_added:
        draft.refuse("an addition to a log-normal spread of length", biology.sd_added)
    if draft.files.starter.key_tolerance:
        draft.notes.append(
            f"{draft.files.starter.key_tolerance.place}: older versions of SS3 trim the tails of "
            "length at age to save time. Here they are whole, so likelihoods may differ slightly."
        )
    widths, middles = np.diff(draft.edges), draft.midpoints
    grid: dict[str, Any] = {"edges": draft.edges.tolist()}
    if len(middles) > 1 and np.ptp(widths) < 1e-9:
        grid = {"first": middles[0], "last": middles[-1], "step": widths[0]}
    distribution = "lognormal" if biology.cv_option == 4 else "normal"
    draft.put("model.lengths", grid | {"distribution": distribution, "growth_steps": int(steps)})
    spread, spread_by = _SPREADS[int(biology.cv_option)]
    shared: dict[str, Any] = {"young_age": biology.age_young}
    shared |= {"old_age": biology.age_old} if biology.age_old != _ASYMPTOTE else {}
    shared |= {"spread": spread, "spread_by": spread_by}
    shared |= {"added_sd": biology.sd_added} if biology.sd_added else {}
    if biology.plus_group_decay == _OLD_PLUS_GROUP:
        shared["plus_group"] = "linear"
    elif biology.plus_group_decay > _NO_PLUS_GROWTH:
        shared |= {"plus_group": "decay", "plus_group_decay": biology.plus_group_decay}
        if biology.plus_group_decay < 0 or biology.growth_option == 2 or draft.is_older_than(12):
            draft.refuse(
                "this decay of the plus group, with this growth model or version",
                biology.plus_group_decay,
            )
    for sex in draft.sexes:
        draft.put(f"{SPECIES}.growth.{sex}", shared | _growth_parameters(draft, lines, sex))


def _growth_parameters(draft: Draft, lines: Parameters, sex: str) -> dict[str, Any]:
    biology, table = draft.control.biology, f"{SPECIES}.growth"
    own, found = biology.sexes[draft.sexes.index(sex)], {}
    given = {
        "young_length": own.length_young,
        "old_length": own.length_old,
        "rate": own.growth_rate,
    }
    given |= {"richards": own.growth_shape[0]} if biology.growth_option == 2 else {}
    for name, line in (given | {"young_spread": own.cv_young, "old_spread": own.cv_old}).items():
        key, kind = f"{table}.{sex}.{name}", Parameter if name == "richards" else Positive
        if name == "old_spread" and biology.offset_option == 3:
            found[name] = _offset(draft, lines, key, line, f"{table}.{sex}.young_spread")
        elif sex == "male":
            found[name] = _offset(draft, lines, key, line, f"{table}.female.{name}", kind)
        else:
            found[name] = lines.at(key, line, kind)
    return found | {
        "mass_coefficient": f"1000 * {lines.term(own.mass_scale)}",  # for grams
        "mass_exponent": lines.at(f"{table}.{sex}.mass_exponent", own.mass_exponent, Positive),
    }


def _add_mortality(draft: Draft, lines: Parameters) -> None:
    biology, table = draft.control.biology, f"{SPECIES}.mortality"
    option, ages = biology.mortality_option, biology.mortality_ages
    if option in (3, 4):
        rows = [
            {"sex": sex, "age": age, "mortality": float(value)}
            for sex, own in zip(draft.sexes, biology.sexes, strict=True)
            for age, value in enumerate(own.mortality_at_age)
        ]
        draft.add_table("mortality", pd.DataFrame(rows))
        return
    if option == 5 or any(age % 1 for age in ages) or (option == 1 and len({*ages}) < len(ages)):
        draft.refuse(
            "Maunder's natural mortality"
            if option == 5
            else "natural mortality at ages that are not whole and distinct",
            option,
        )
        return
    if option in (2, 6):
        if not 0 <= ages[0] <= ages[-1] <= draft.data.max_age:
            draft.refuse("Lorenzen's mortality at ages that the model lacks", option)
        draft.put(f"{table}.lorenzen_ages", [int(ages[0]), int(ages[-1])])
    suffixes = [f".{int(age)}" for age in ages] if option == 1 else [""]
    for sex, own in zip(draft.sexes, biology.sexes, strict=True):
        for n, (suffix, line) in enumerate(zip(suffixes, own.natural_mortality, strict=True)):
            key, base = f"{table}.sexes.{sex}{suffix}", f"{table}.sexes.female{suffix}"
            if is_chained := n and biology.offset_option == 3:
                base = f"{table}.sexes.{sex}{suffixes[n - 1]}"
            if is_chained or sex == "male":
                draft.put(key, _offset(draft, lines, key, line, base, yearly=True))
            else:
                draft.put(key, lines.at(key, line, Positive, yearly=True))
