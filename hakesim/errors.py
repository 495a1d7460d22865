"""The errors and warnings that users are meant to read."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from difflib import get_close_matches
from numbers import Integral, Real

MOST_PROBLEMS_SHOWN = 20


class InputError(ValueError):
    """A scenario, table, argument or path is wrong.

    The message names the file and its row or key, the cause, and the remedy. On the command line it
    is printed without a traceback, and the exit code is 2.
    """


class ResultWarning(UserWarning):
    """A result was returned, but a fit or a replicate failed, or data were left out.

    To stop at one, use ``warnings.simplefilter("error", hakesim.ResultWarning)``.
    """


def choices(given: object, valid: Iterable[object]) -> str:
    """A sentence that suggests the nearest valid name and lists them all."""
    names = [str(name) for name in valid]
    if not names:
        return "There are none to choose from."
    nearest = get_close_matches(str(given), names, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    if len(names) > MOST_PROBLEMS_SHOWN:
        return hint or f"Names look like '{names[0]}'."
    return f"{hint}Choose from: {', '.join(names)}."


def refuse(source: str, problems: Sequence[str]) -> None:
    """Raise one error for all the problems found in `source`, if there are any."""
    if not problems:
        return
    if len(problems) == 1:
        raise InputError(f"{source}: {problems[0]}")
    lines = [f"  {problem}" for problem in problems[:MOST_PROBLEMS_SHOWN]]
    if len(problems) > len(lines):
        lines.append(f"  ... and {len(problems) - len(lines)} more")
    raise InputError("\n".join([f"{source}: {len(problems)} problems", *lines]))


def whole_number(name: str, value: object, least: int) -> int:
    """An argument that counts something, checked."""
    if not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise InputError(f"{name}: must be a whole number from {least} up, not {value!r}.")
    return int(value)


def positive_number(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name}: must be a number above zero, not {value!r}.")
    return float(value)


def number_pair(name: str, value: object) -> tuple[float, float]:
    try:
        first, second = map(float, value)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be two numbers, not {value!r}.") from None
    return first, second


def unknown(key: str, what: str, used: Iterable[str], known: Collection[str]) -> Iterator[str]:
    """A problem for each name in `used` that is not `known`."""
    for name in used:
        if name not in known:
            yield f"{key}: unknown {what} '{name}'. {choices(name, known)}"


def outside(key: str, used: Iterable[int], years: range) -> Iterator[str]:
    for year in used:
        if year not in years:
            yield f"{key}: {year} is outside the years {years[0]}-{years[-1]}. Correct it."
