"""The terms in which verdicts are given."""

from collections.abc import Iterable

PASS, WARN, FAIL = "pass", "warn", "fail"
Verdict = tuple[str, str]  # one of those, and the message
_MOST_NAMED = 4


def listed(items: Iterable[object]) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
