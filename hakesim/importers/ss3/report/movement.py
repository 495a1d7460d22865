"""Movement between areas, from Report.sso."""

import numpy as np

from hakesim.importers.ss3.report.results import MID_YEAR, Results, Variables, ratio


def read_movement(results: Results, numbers: np.ndarray) -> Variables:
    """SS3 moves its fish after they have aged. Its last year's survivors are a check of that."""
    ages = len(results.ages)
    leaving = _leaving(results)[np.minimum(np.arange(ages) + 1, ages - 1)]
    moves = leaving + np.eye(len(results.areas)) * (1 - leaving.sum(-1, keepdims=True)).clip(0)
    moves /= moves.sum(-1, keepdims=True)
    if not results.is_pulse:
        start, middle = results.numbers(results.end), results.numbers(results.end, MID_YEAR)
        survivors = ratio(middle**2, start, 0)  # each half of the year has the same survival
        moved = np.einsum("gra,art->gta", survivors, moves)
        moved[..., -2] += moved[..., -1]
        results.check(f"numbers in {results.end + 1}", moved[..., :-1], numbers[..., 1:])
    return {"movement": (("age", "region", "to_region"), moves)}


def _leaving(results: Results) -> np.ndarray:
    """The shares that go to other areas: age, from, to."""
    report, areas = results.report, len(results.areas)
    shares = np.zeros((len(results.ages), areas, areas))
    if areas > 1 and "MOVEMENT" in report:
        rows = report.table("MOVEMENT", "Source_area", "Dest_area", *results.ages)
        for (origin, to), own in rows.groupby(["Source_area", "Dest_area"]):
            if origin != to:
                by_pattern = report.numbers(own[results.ages], "MOVEMENT")
                shares[:, int(origin) - 1, int(to) - 1] = by_pattern.mean(0)
    return shares
