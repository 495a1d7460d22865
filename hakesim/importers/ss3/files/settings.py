"""Numbers that know where they were written, and the rules that they must meet."""

from dataclasses import dataclass
from math import inf
from typing import Self


@dataclass(frozen=True, order=True)
class Place:
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class Setting(float):
    """A number with its origin. A whole one also serves as an index, or in `range`."""

    place: Place

    def __new__(cls, value: float, place: Place) -> Self:
        setting = super().__new__(cls, value)
        setting.place = place
        return setting

    def __reduce__(self) -> tuple[type[Self], tuple[float, Place]]:
        return type(self), (float(self), self.place)

    def __index__(self) -> int:
        if not self.is_integer():
            raise TypeError(f"{self.place}: {self} is not a whole number.")
        return int(float(self))

    def becomes(self, value: float) -> "Setting":
        """The value that SS3 puts in the place of this one."""
        return Setting(value, self.place)


@dataclass(frozen=True)
class Unsupported:
    what: str
    place: Place

    def __str__(self) -> str:
        return f"{self.place}: {self.what}"


@dataclass(frozen=True)
class Rule:
    """What a number stands for, and the values that it can take."""

    what: str
    spans: tuple[tuple[float, float], ...] = ((-inf, inf),)
    is_whole: bool = False

    def allows(self, value: float) -> bool:
        within = any(low <= value <= high for low, high in self.spans)
        return within and (value.is_integer() or not self.is_whole)

    def __str__(self) -> str:
        kind = "a whole number" if self.is_whole else "a number"
        if all(low == high for low, high in self.spans):
            return f"{self.what} ({' or '.join(f'{low:g}' for low, _ in self.spans)})"
        spans = " or ".join(_span(low, high) for low, high in self.spans)
        return f"{self.what} ({f'{kind} {spans}'.strip()})"


_LARGEST = 2**31 - 1


def _span(low: float, high: float) -> str:
    if high >= _LARGEST:
        return "" if low <= -_LARGEST else f"from {low:g} up"
    if low <= -_LARGEST:
        return f"up to {high:g}"
    return f"equal to {low:g}" if low == high else f"from {low:g} to {high:g}"


def number(what: str, low: float = -inf, high: float = inf) -> Rule:
    return Rule(what, ((low, high),))


def whole(what: str, low: float = -_LARGEST, high: float = _LARGEST) -> Rule:
    return Rule(what, ((low, high),), is_whole=True)


def code(what: str, *codes: int) -> Rule:
    return Rule(what, tuple((each, each) for each in codes), is_whole=True)


def switch(what: str) -> Rule:
    return code(f"the switch for {what}", 0, 1)
