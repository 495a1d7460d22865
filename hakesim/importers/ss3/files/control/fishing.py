"""Fishing mortality and catchability."""

from dataclasses import dataclass

import pandas as pd

from hakesim.importers.ss3.files.control.parameters import Lines, Parameter
from hakesim.importers.ss3.files.data.file import EQUILIBRIUM_YEAR, Data
from hakesim.importers.ss3.files.data.frame import BYCATCH
from hakesim.importers.ss3.files.settings import Setting, number, switch, whole

_DETAILS_FOLLOW, _DEPLETION = -9998, 34
_LINK_PARAMETERS = {3: ["power"], 4: ["scale"], 5: ["offset"], 6: ["offset", "power"]}


@dataclass(frozen=True)
class Fishing:
    ballpark_year: Setting  # below the start year, not used
    method: Setting  # 1 Pope, 2 parameters, 3 hybrid, 4 by fleet
    maximum: Setting
    starts: dict[int, tuple[Setting, Setting]]  # by fleet, F's start and phase; 99 stays hybrid
    details: pd.DataFrame  # fleet, year, season, value, se, phase, line
    initial: dict[int, Parameter]  # by fleet, for those with an equilibrium catch


@dataclass(frozen=True)
class Catchability:
    link: Setting  # 1 simple, 2 mirror, 3 power, 4 mirror with scale, 5 offset, 6 offset and power
    link_info: Setting  # the fleet mirrored
    bias_adjusted: Setting
    floats: Setting
    base: Parameter  # log q, or q itself for a normal error
    power: Parameter | None = None
    offset: Parameter | None = None
    scale: Parameter | None = None
    extra_sd: Parameter | None = None


def read_fishing(lines: Lines, data: Data) -> Fishing:
    tokens, one = lines.tokens, lines.tokens.one
    one(number("the ballpark F"), "ballpark(?!.y)")
    ballpark_year = one(whole("the year of the ballpark F"), "ballpark.y")
    method = one(whole("the method of fishing mortality", 1, 4), "^_?F.Method")
    maximum = one(number("the largest F", 0), "max.?F")
    fleet = whole("the fleet", 1, len(data.fleets))
    starts = {}
    detail_rows: int | None = 0
    if method == 2:
        rules = [number("the starting F", 0), whole("its phase"), whole("the number of details")]
        start, phase, count = tokens.row("the settings of F", rules)
        starts = {n: (start, phase) for n, each in data.fleets.items() if each.kind <= BYCATCH}
        detail_rows = max(int(count), 0)
    elif method == 4:
        while not tokens.peek() < 0:
            rules = [whole("the fleet", 0), number("the starting F"), whole("the phase")]
            listed, start, phase = tokens.row("a fleet's settings of F", rules)
            starts[int(listed)] = (start, phase)
        if tokens.vector(number("the closing row of the settings of F"), 3)[0] == _DETAILS_FOLLOW:
            detail_rows = None
    if method >= 3:
        one(whole("the number of iterations for F", 0, 999), "iterations|tuning")
    columns = {"fleet": fleet, "year": whole("the year"), "season": whole("the season")}
    columns |= {"value": number("F"), "se": number("the error"), "phase": whole("the phase")}
    details, _ = tokens.table("details of F", columns, rows=detail_rows, ends=lambda n: n < 0)
    initial = {}
    for index, catch in _equilibrium_catches(data):
        line = lines.read(f"initial F of {data.fleets[index].name}", 7)
        line = line if catch > 0 else line.altered("has no catch", init=0, phase=-1)
        initial[index] = lines.add("init_F", line)
    return Fishing(ballpark_year, method, maximum, starts, details, initial)


def _equilibrium_catches(data: Data) -> list[tuple[int, float]]:
    """The fleet and its catch, by season and then by fleet."""
    rows, seasons = data.catches[data.catches["year"] == EQUILIBRIUM_YEAR], len(data.season_months)
    season, found = rows["season"].clip(upper=seasons), []
    for each in range(1, seasons + 1):
        totals = rows[(season == each) | (season <= 0)].groupby("fleet")["catch"].sum()
        found += [(n, catch) for n, catch in totals.items() if catch != 0]
    return [(n, catch) for n, catch in found if data.fleets[n].kind <= BYCATCH]


def read_catchabilities(lines: Lines, data: Data) -> dict[int, Catchability]:
    tokens, rows = lines.tokens, {}
    rules = [
        whole("the fleet", 1, len(data.fleets)),
        whole("the link", 1, 6),
        whole("the link's information"),
        whole("the switch for an extra deviation", 0, 9),
        whole("the switch for bias adjustment", 0, 9),
        switch("a floating catchability"),
    ]
    observed = set(data.indices.loc[data.indices["year"] >= data.start_year, "fleet"].abs())
    while not tokens.peek() <= 0:
        row = tokens.row("a fleet's settings of catchability", rules)
        if row[0] not in observed:
            tokens.fail(row[0].place, f"fleet {row[0]:g} has a catchability, but no index")
        rows[int(row[0])] = row
    closing = tokens.vector(number("the closing row of the settings of catchability"), 6)[0]
    for index in sorted(observed - set(rows)):
        tokens.fail(closing.place, f"fleet {index} has an index, but no settings of catchability")
    keys, bases = [], []
    for index, (_, link, _, extra, _, floats) in sorted(rows.items()):
        name = f"catchability of {data.fleets[index].name}"
        base = lines.read(name)
        if floats or data.index_measures[index].units == _DEPLETION:
            base = base.altered("not estimated", phase=min(base.phase, -1))
        elif link in (2, 4):
            base = base.altered("mirrors another fleet")
        parts = _LINK_PARAMETERS.get(int(link), []) + ["extra_sd"] * (extra > 0)
        others = [lines.read(f"{name}, {part.replace('_', ' ')}").constant() for part in parts]
        keys += [(index, part) for part in ("base", *parts)]
        bases += [base, *others]
    found = dict(zip(keys, lines.complete("Q_parm", bases), strict=True))
    return {
        index: Catchability(
            link, info, bias, floats, **{part: p for (n, part), p in found.items() if n == index}
        )
        for index, (_, link, info, _, bias, floats) in sorted(rows.items())
    }
