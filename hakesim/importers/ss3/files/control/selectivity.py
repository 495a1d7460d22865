"""Selectivity, retention and discard mortality, and the other parameters of their section."""

from dataclasses import dataclass
from itertools import islice
from math import log

from hakesim.importers.ss3.files.control.parameters import Lines, Parameter
from hakesim.importers.ss3.files.data.compositions import TWEEDIE
from hakesim.importers.ss3.files.data.file import Data
from hakesim.importers.ss3.files.settings import Setting, number, switch, whole

_BLOCK = "selparm"
_COUNTS = {0: 0, 1: 2, 2: 6, 3: 6, 4: 0, 5: 2, 7: 8, 8: 8, 9: 6, 10: 0, 11: 2, 12: 2, 13: 8, 15: 0}
_COUNTS |= {16: 2, 18: 8, 19: 6, 20: 6, 22: 4, 23: 6, 24: 6, 25: 3, 26: 3}
_COUNTS |= dict.fromkeys(range(29, 35), 0)
_LOGISTIC, _DOUBLE_NORMAL, _SPLINES = (1, 12), (2, 20, 24), (27, 42)
_SHAPE_NAMES = dict.fromkeys(_LOGISTIC, ("inflection", "width")) | dict.fromkeys(
    _DOUBLE_NORMAL, ("peak", "top", "ascending width", "descending width", "start", "end")
)
_RETENTION = ("inflection", "width", "asymptote", "male offset")
_DOME = ("dome inflection", "dome width", "dome male offset")
_DISCARD_MORTALITY = ("inflection", "width", "level", "male offset")


@dataclass(frozen=True)
class Selectivity:
    """One fleet's selectivity by length, or by age."""

    pattern: Setting
    discard_option: Setting  # 1 retention, 2 and mortality, 3 all dead, 4 domed; below 0, mirror
    male_option: Setting  # 1 and 2 dog-leg; 3 male, 4 female parameters as offsets
    special: Setting
    first_age: Setting  # the hundreds of a pattern as written
    parameters: tuple[Parameter, ...]
    retention: tuple[Parameter, ...]  # inflection, width, logit asymptote, male offset; the dome
    discard_mortality: tuple[Parameter, ...]  # inflection, width, level, male offset
    male_offsets: tuple[Parameter, ...]


def read_selectivities(
    lines: Lines, data: Data
) -> tuple[dict[int, Selectivity], dict[int, Selectivity], dict[int, Parameter]]:
    """By length and by age for each fleet, and the Dirichlet-multinomial parameters."""
    rules = [
        whole("the pattern", 0, 9999),
        whole("the option for discards", -len(data.fleets), 4),
        whole("the option for males", 0, 4),
        whole("the special value", -999, 999),
    ]
    heads, names = {}, {}
    for axis in ("length", "age"):
        for index, fleet in data.fleets.items():
            row = lines.tokens.row(f"the {axis} selectivity of {fleet.name}", rules)
            hundreds, pattern = divmod(row[0], 100)
            first_age = row[0].becomes(hundreds * (axis == "age"))
            heads[axis, index] = (row[0].becomes(pattern), *row[1:], first_age)
            names[axis, index] = _names(lines, data, heads[axis, index], axis, fleet.name)
    bases = []
    for (axis, index), groups in names.items():
        shape, retention, *others = [[lines.read(name) for name in group] for group in groups]
        if retention and axis == "length":
            retention[2] = _logit_asymptote(retention[2])
        bases += _shape(shape, axis, int(heads[axis, index][0])) + retention + others[0] + others[1]
    for index, error in data.composition_errors.items():
        bases.append(lines.read(f"composition parameter {index}"))
        if error == TWEEDIE:
            bases.append(lines.read(f"composition parameter {index}, power").constant())
    done = iter(lines.complete(_BLOCK, bases))
    found: dict[str, dict[int, Selectivity]] = {"length": {}, "age": {}}
    for (axis, index), groups in names.items():
        parts = [tuple(islice(done, len(group))) for group in groups]
        found[axis][index] = Selectivity(*heads[axis, index], *parts)  # type: ignore[arg-type,call-arg]
    dirichlet = {}
    for index, error in data.composition_errors.items():
        dirichlet[index], *_ = islice(done, 1 + (error == TWEEDIE))
    return found["length"], found["age"], dirichlet


def _count(pattern: int, special: int, data: Data) -> int | None:
    ages = int(data.max_age) + 1
    walk = abs(special) + 1 if special else ages
    by_sex = 2 + data.sexes * (1 + special)
    counts = {6: 2 + special, 43: 4 + special, 21: 2 * special, 14: ages, 17: walk, 41: walk + 2}
    counts |= {27: 3 + 2 * special, 42: 5 + 2 * special, 44: by_sex, 45: by_sex}
    return (_COUNTS | counts).get(pattern)


def _names(
    lines: Lines, data: Data, head: tuple[Setting, ...], axis: str, fleet: str
) -> list[list[str]]:
    """Of the shape, retention, discard mortality and male offsets."""
    pattern, discards, males, special = map(int, head[:4])
    count = _count(pattern, special, data)
    if count is None:
        lines.tokens.fail(head[0].place, f"SS3 has no selectivity pattern {pattern}")
    shape = _SHAPE_NAMES.get(pattern) or [f"parameter {n + 1}" for n in range(count)]
    retention = {1: _RETENTION, 2: _RETENTION, 4: _RETENTION + _DOME}.get(discards, ())
    mortality = _DISCARD_MORTALITY if discards in (2, 4) else ()
    offsets: tuple[str, ...] = ()
    if males in (1, 2):
        offsets = ("dog-leg", "at zero", "at the dog-leg", "at the end")
    elif males and pattern in _LOGISTIC:
        offsets = ("inflection", "width", "scale")
    elif males and pattern in _DOUBLE_NORMAL:
        offsets = ("peak", "ascending width", "descending width", "end", "scale")
    elif males:
        lines.tokens.fail(head[2].place, f"pattern {pattern} cannot have male option {males}")
    return [
        [f"{axis} selectivity of {fleet}, {part}" for part in shape],
        [f"{axis} retention of {fleet}, {part}" for part in retention],
        [f"{axis} discard mortality of {fleet}, {part}" for part in mortality],
        [f"{axis} selectivity of {fleet}, sex offset {part}" for part in offsets],
    ]


def _shape(shape: list[Parameter], axis: str, pattern: int) -> list[Parameter]:
    if pattern == 11 or (pattern, axis) == (5, "length"):
        why = "marks a range, so is fixed and has no prior"
        return [each.altered(why, prior_type=0, phase=-99) for each in shape]
    if pattern in _SPLINES and shape and shape[2 * (pattern == 42)].init % 10 in (1, 2):
        return [each.altered("may be set from the data, which is not done here") for each in shape]
    return shape


def _logit_asymptote(line: Parameter) -> Parameter:
    """SS3 takes a lower bound of zero or more to mean that the line is in proportions."""
    if line.lo < 0:
        return line

    def logit(value: float) -> float:
        if not line.lo < value < line.hi:
            return -10 if value <= line.lo else 10
        return log(value / (1 - value)) if value < 1 else 999

    values = {"init": logit(line.init), "prior": logit(line.prior)}
    return line.altered("converted from a proportion to a logit", lo=-10, hi=10, **values)


def pass_surfaces(lines: Lines, data: Data) -> None:
    """Deviations of selectivity over years and bins (2D-AR) are read past, and refused."""
    tokens = lines.tokens
    if not tokens.one(switch("2D-AR selectivity"), "2D.AR"):
        return
    width = 9 if tokens.line_width() == 9 else 11  # two more came with 3.30.09
    while not tokens.peek() < 0:
        rules = [whole("the fleet", 1, len(data.fleets)), *[whole("a setting")] * (width - 1)]
        row = tokens.row("a fleet's settings of 2D-AR selectivity", rules)
        name = f"2D-AR selectivity of {data.fleets[int(row[0])].name}"
        tokens.refuse(name, row[0])
        first, last, last_sigma = map(int, row[3:6])
        for n in range(first, min(max(last_sigma, first), last) + 1):
            lines.fixed_in_time(_BLOCK, f"{name}, sigma {n}")
        for axis in ("years", "bins") if row[6] == 1 else ():
            lines.fixed_in_time(_BLOCK, f"{name}, correlation of {axis}")
        count = (int(row[2] - row[1]) + 1) * (last - first + 1)
        lines.deviation_counts.append(range(count, count + 1))
    tokens.vector(number("the closing row of 2D-AR selectivity"), width)
