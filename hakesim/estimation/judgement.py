"""The terms in which verdicts are given."""

from collections.abc import Iterable

PASS, WARN, FAIL = "pass", "warn", "fail"
Verdict = tuple[str, str]  # one of those, and the message
# Optima closer than this, in log-likelihood units, count as one.
SAME_OPTIMUM = 1e-3
_MOST_NAMED = 4


def listed(items: Iterable[object]) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
