"""A fleet's selectivity by length and by age."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from hakesim.importers.ss3.files import Parameter as Line
from hakesim.importers.ss3.files.control.selectivity import Selectivity
from hakesim.importers.ss3.scenario.draft import STOCK, Draft
from hakesim.importers.ss3.scenario.parameters import CODE, Parameters
from hakesim.scenario.schema.parameter import NonNegative, Parameter, Positive

Table = dict[str, Any]
_ZERO_CODE, _NATURAL_END, _TRACE = -1000, 1e30, 1e-6
_MIRRORS = {"length": (5, 15), "age": (15,)}


class _Curve:
    """Writes one curve, by length or by age, that is to stand at `key`."""

    def __init__(self, draft: Draft, lines: Parameters, axis: str, key: str) -> None:
        self.draft, self.lines, self.axis, self.key = draft, lines, axis, key
        self.is_by_age = axis == "age"
        self.sizes = np.arange(draft.data.max_age + 1) if self.is_by_age else draft.midpoints
        self.stated = (
            draft.control.age_selectivity if self.is_by_age else draft.control.size_selectivity
        )

    def of(self, number: int) -> Table:
        """Empty if it is 1 throughout."""
        given = self.stated[number]
        if given.pattern in _MIRRORS[self.axis]:
            return self._mirror(given, number)
        forms: dict[int, Any] = {0: self._flat, 11: self._flat, 27: self._spline}
        if self.is_by_age:
            forms |= {
                10: self._flat,
                12: self._logistic,
                20: self._plateau,
                14: self._logits,
                17: self._walk,
            }
        else:
            forms |= {1: self._logistic, 2: self._plateau, 24: self._plateau}
        if int(given.pattern) not in forms:
            self.draft.refuse(f"{self.axis} selectivity pattern {given.pattern:g}", given.pattern)
            return {}
        table = forms[int(given.pattern)](given)
        if given.first_age and given.pattern in (12, 14, 20, 27) and "outside" not in table:
            table |= self._within(max(given.first_age, table.get("within", [0])[0]), self.sizes[-1])
        if given.male_option in (1, 2) and len(self.draft.sexes) == 2:
            table["dogleg"] = self._dogleg(given)
        return {} if table == {"form": "flat"} else {"form": table["form"], "by": self.axis} | table

    def _at(self, name: str, line: Line, kind: type[Parameter] = Parameter) -> Table:
        return {
            name.rpartition(".")[2]: self.lines.at(f"{self.key}.{name}", line, kind, yearly=True)
        }

    def _is_code(self, line: Line) -> bool:
        if (is_code := self.lines.start(line) <= CODE) and line.varies:
            self.draft.refuse(f"{line.name} is a code, but varies in time", line.place)
        return is_code

    def _within(self, first: float, last: float) -> Table:
        is_whole = first <= self.sizes[0] and last >= self.sizes[-1]
        return {} if is_whole else {"within": [float(first), float(last)]}

    def _range(self, given: Selectivity) -> Table:
        """From two ages, or the numbers of two bins."""
        first, last = (int(self.lines.constant(line)) for line in given.parameters)
        if not self.is_by_age:
            first, last = first - 1, last - 1 if last > 0 else len(self.sizes)
        if first > last:
            self.draft.refuse(
                "a range of selectivity that runs backwards", given.parameters[0].place
            )
        return self._within(*self.sizes[np.clip([first, last], 0, len(self.sizes) - 1)])

    def _mirror(self, given: Selectivity, number: int) -> Table:
        if not 1 <= given.special < number or (given.male_option and len(self.draft.sexes) == 2):
            self.draft.refuse(
                "a mirror of a later fleet, or one with sex offsets of its own", given.pattern
            )
            return {}
        table, limits = (
            self.of(int(given.special)),
            self._range(given) if given.pattern == 5 else {},
        )
        if limits and ({"within", "dogleg", "knots"} & table.keys()):
            self.draft.refuse(
                "a mirror over some lengths of a curve that is itself cut or rescaled",
                given.pattern,
            )
        return (table or {"form": "flat", "by": self.axis}) | limits if limits else table

    def _flat(self, given: Selectivity) -> Table:
        limits = self._range(given) if given.pattern == 11 else {}
        return {"form": "flat"} | (
            self._within(1, self.sizes[-1]) if given.pattern == 10 else limits
        )

    def _offset_sex(self, given: Selectivity) -> str:
        has_offsets = given.male_option > 2 and len(self.draft.sexes) == 2
        return ("male" if given.male_option == 3 else "female") if has_offsets else ""

    def _changes(self, sex: str, names: Sequence[str], offsets: Sequence[Line]) -> Table:
        """Those of a sex's shifts that are not 0, and of its scales that are not 1."""
        found: Table = {}
        for name, line in zip(names, offsets, strict=True):
            is_shift = name.endswith("_shift")
            if name and not self.lines.equals(line, 1 - is_shift):
                found |= self._at(
                    f"sexes.{sex}.{name}", line, Parameter if is_shift else NonNegative
                )
        return found

    def _logistic(self, given: Selectivity) -> Table:
        midpoint, width = given.parameters
        table = {"form": "logistic"} | self._at(f"{self.axis}_50", midpoint, Positive)
        table |= self._at("width_95", width, Positive)
        if sex := self._offset_sex(given):
            if self.is_by_age:
                self.draft.refuse(
                    "sex offsets to the parameters of age pattern 12", given.male_option
                )
            own = self._changes(sex, [f"{self.axis}_50_shift", "", "scale"], given.male_offsets)
            if not self.lines.equals(wider := given.male_offsets[1], 0):
                own["width_95"] = f"{self.key}.width_95 + {self.lines.term(wider, yearly=True)}"
            table |= {"sexes": {sex: own}} if own else {}
        return table

    def _plateau(self, given: Selectivity) -> Table:
        peak, top, left, right, start, end = given.parameters
        table = {"form": "plateau"} | self._at("peak", peak, Positive) | self._at("top_logit", top)
        table |= self._at("log_left_width", left) | self._at("log_right_width", right)
        for name, line in (("start_logit", start), ("end_logit", end)):
            table |= {} if self._is_code(line) else self._at(name, line)
        first, last, bins = 0, len(self.sizes) - 1, self.draft.data.lengths
        if not self.is_by_age and bins:
            first = int(np.searchsorted(self.draft.edges, bins.bins[0] - 1e-9))
        if (code := int(self.lines.start(start))) < _ZERO_CODE:
            first = min(_ZERO_CODE - code - (not self.is_by_age), last)
            table |= self._within(self.sizes[first], self.sizes[-1]) | {"outside": _TRACE}
        if (code := int(self.lines.start(end))) < _ZERO_CODE:
            last = min(_ZERO_CODE - code - (not self.is_by_age), last)
        if first >= last:
            self.draft.refuse("a double normal that ends before it starts", end.place)
        table["limbs"] = [self.sizes[min(first, last)], self.sizes[last]]
        if sex := self._offset_sex(given):
            names = ["peak_shift", "log_left_width_shift", "log_right_width_shift"]
            names += ["end_logit_shift" * ("end_logit" in table), "apex"]
            own = self._changes(sex, names, given.male_offsets)
            table |= {"sexes": {sex: own}} if own else {}
            if "apex" in own and (given.pattern != 24 or self.draft.is_older_than(19)):
                table["end_follows_apex"] = False
        return table

    def _walk(self, given: Selectivity) -> Table:
        steps, latest = dict[int, Any](), ""
        for age, line in enumerate(given.parameters[1 : len(self.sizes)], 1):
            if self._is_code(line):  # the step before, again
                steps |= {age: latest} if latest else {}
            elif self.lines.equals(line, 0):
                latest = ""
            else:
                (steps[age],) = self._at(f"log_steps.{age}", line).values()
                latest = f"{self.key}.log_steps.{age}"
        zeros = [*takewhile(lambda line: self.lines.start(line) == _ZERO_CODE, given.parameters)]
        last = -given.special if given.special < 0 else self.sizes[-1]
        return {"form": "random_walk", "log_steps": steps or {1: 0.0}} | self._within(
            len(zeros), last
        )

    def _logits(self, given: Selectivity) -> Table:
        stated = {age: line for age, line in enumerate(given.parameters) if not self._is_code(line)}
        if 0 not in stated:
            self.draft.refuse("age pattern 14 with no value for age 0", given.parameters[0].place)
        logits = {age: self._at(f"logit_at_age.{age}", x)[str(age)] for age, x in stated.items()}
        return {"form": "free_logit", "logit_at_age": logits}

    def _spline(self, given: Selectivity) -> Table:
        (option, *slopes), count = given.parameters[:3], int(given.special)
        knots = [self.lines.constant(line) for line in given.parameters[3 : 3 + count]]
        if (code := self.lines.constant(option)) % 10:
            self.draft.refuse(
                "spline knots that SS3 sets from the data. Use control.ss_new", option.place
            )
        elif count < 3 or min(np.diff(knots)) <= 0:
            self.draft.refuse("a spline without three or more rising knots", given.special)
        if self.is_by_age and given.first_age and code < 10:
            self.draft.refuse("a spline over ages beside a youngest selected age", given.pattern)
        table: Table = {"form": "spline", "knots": knots, "log_at_knots": {}}
        for number, line in enumerate(given.parameters[3 + count :], 1):
            table["log_at_knots"] |= self._at(f"log_at_knots.{number}", line)
        for name, line in zip(("first_slope", "last_slope"), slopes, strict=True):
            table |= self._at(name, line) if self.lines.start(line) < 0.99 * _NATURAL_END else {}
        return table | (self._within(knots[0], self.sizes[-1]) if code >= 10 and knots else {})

    def _dogleg(self, given: Selectivity) -> Table:
        bend, *offsets = given.male_offsets
        middle = self.lines.constant(bend) - 1e-5 * self.is_by_age
        sizes = [self.sizes[0], middle, self.sizes[-1] if self.is_by_age else self.draft.edges[-2]]
        if not sizes[0] < middle < sizes[2]:
            self.draft.refuse(
                f"a dog-leg at {self.axis} {middle:g}, beyond the model's", bend.place
            )
        table = {"sex": "male" if given.male_option == 1 else "female", "sizes": sizes}
        for name, line in zip(("first", "middle", "last"), offsets, strict=True):
            table |= self._at(f"dogleg.{name}", line)
        return table


def selectivity(draft: Draft, lines: Parameters, number: int, source: str) -> Table:
    """The keys `selectivity` and any `age_selectivity` of the table at `source`."""
    by_length = _Curve(draft, lines, "length", f"{source}.selectivity.{STOCK}").of(number)
    name = "age_selectivity" if by_length else "selectivity"
    by_age = _Curve(draft, lines, "age", f"{source}.{name}.{STOCK}").of(number)
    if by_length and draft.files.masses:
        draft.refuse(
            "selectivity by length beside wtatage.ss",
            draft.control.size_selectivity[number].pattern,
        )
    first = {"selectivity": {STOCK: by_length or {"form": "flat"}}}
    return first | ({name: {STOCK: by_age}} if by_age else {})
