"""What an SS3 fleet keeps, and how many of its discards die."""

from typing import Any

from hakesim.importers.ss3.files import Parameter as Line
from hakesim.importers.ss3.files.control.selectivity import Selectivity
from hakesim.importers.ss3.scenario.draft import STOCK, Draft
from hakesim.importers.ss3.scenario.parameters import CODE, Parameters
from hakesim.scenario.schema.parameter import NonNegative

Table = dict[str, Any]
_STEP = 1e-9  # a width that gives what dividing by zero does


def discarding(draft: Draft, number: int) -> dict[str, Selectivity]:
    """By axis, the settings that give a fleet's retention: its own, or those that it mirrors."""
    found: dict[str, Selectivity] = {}
    for axis, stated in (
        ("length", draft.control.size_selectivity),
        ("age", draft.control.age_selectivity),
    ):
        given, seen = stated[number], {number}
        while given.discard_option < 0 and (other := -int(given.discard_option)) not in seen:
            given, seen = stated[other], seen | {other}
        found |= {axis: given} if given.discard_option else {}
    return found


def retention(draft: Draft, lines: Parameters, number: int, source: str) -> Table:
    """The key `retention` of the fleet at `source`, if it discards."""
    key, found = f"{source}.retention.{STOCK}", discarding(draft, number)
    if not found:
        return {}
    axis, given = next(iter(found.items()))
    if len(found) > 1 or not given.retention or (axis == "length" and draft.files.masses):
        what = (
            "retention by both length and age"
            if len(found) > 1
            else "retention by length beside wtatage.ss"
        )
        draft.refuse(
            what if given.retention else f"discard option {given.discard_option:g}",
            given.discard_option,
        )
        return {}

    def ogive(name: str, midpoint: Line, width: Line, shift: Line) -> Table:
        is_step = lines.equals(width, 0)
        if not (is_step or lines.start(width)):
            draft.refuse(f"{width.name} is zero, and not fixed", width.place)
        table = {"midpoint": lines.at(f"{key}.{name}.midpoint", midpoint, yearly=True)}
        table["width"] = _STEP if is_step else lines.at(f"{key}.{name}.width", width, yearly=True)
        if len(draft.sexes) == 2 and not lines.equals(shift, 0):
            table["sex_shift"] = {
                "male": lines.at(f"{key}.{name}.sex_shift.male", shift, yearly=True)
            }
        return {name: table}

    midpoint, width, logit, shift, *dome = given.retention
    if axis == "age" and logit.lo >= 0:
        draft.refuse(f"{logit.name} as a proportion", logit.place)
    table: Table = {"by": axis, "discard_mortality": 1.0} | ogive("rising", midpoint, width, shift)
    table["asymptote"] = _asymptote(lines, logit)
    table |= ogive("falling", *dome) if dome else {}
    if given.discard_mortality:
        midpoint, width, level, shift = given.discard_mortality
        highest = max(x.hi if lines.is_free(x) else lines.start(x) for x in (level, *level.blocks))
        if highest > 1:
            draft.refuse(f"{level.name}, or its bound, is above 1", level.place)
        table["discard_mortality"] = lines.at(
            f"{key}.discard_mortality", level, NonNegative, yearly=True
        )
        table |= ogive("survival", midpoint, width, shift)
    return {"retention": {STOCK: table}}


def _asymptote(lines: Parameters, logit: Line) -> Any:
    """±999 stand for 1 and 0, as a logistic all but gives them."""
    if lines.is_constant(logit) and abs(value := lines.start(logit)) >= -CODE:
        return float(value > 0)
    return f"logistic({lines.term(logit, yearly=True)})"
