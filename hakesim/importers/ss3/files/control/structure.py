"""The head of the control file: growth patterns, settlement, movement and time blocks."""

from dataclasses import dataclass

from hakesim.importers.ss3.files.data.frame import Frame
from hakesim.importers.ss3.files.settings import Setting, code, number, switch, whole
from hakesim.importers.ss3.files.tokens import Tokens


@dataclass(frozen=True)
class Settlement:
    growth_pattern: Setting
    month: Setting
    area: Setting
    age: Setting


@dataclass(frozen=True)
class Structure:
    empirical_masses: Setting  # 1: masses and fecundity at age come from wtatage.ss
    growth_patterns: Setting
    platoons: Setting
    platoon_ratio: Setting | None  # below 0, it is a parameter
    distribution_method: Setting
    settlements: tuple[Settlement, ...]
    movements: int
    block_designs: dict[int, tuple[tuple[Setting, Setting], ...]]  # first and last years, from 1
    bound_method: Setting  # for parameters that vary: 1 warn, 2 keep within bounds, 3 no check


def read_structure(tokens: Tokens, frame: Frame) -> Structure:
    one = tokens.one
    empirical = one(switch("wtatage.ss"), "wtatage")
    patterns = one(whole("the number of growth patterns", 1, 99), "N.Growth.Pat")
    platoons = one(code("the number of platoons", 1, 3, 5), "^_?N.(platoons|morphs)")
    ratio = None
    if patterns > 1:
        tokens.refuse(f"{patterns:g} growth patterns (morphs)", patterns)
    if platoons > 1:
        tokens.refuse(f"{platoons:g} platoons", platoons)
        ratio = one(number("the ratio of variation within and between platoons"))
        tokens.vector(number("the shares of the platoons"), int(platoons))
    method = one(whole("the method of distributing recruits", 2, 4), "recr_dist_method")
    one(whole("the placeholder for recruitment by area", 0, 2), "not yet|global")
    count = one(whole("the number of settlement events", 0, 999), "number of recruitment")
    one(whole("the placeholder after the settlement events"), "unused|interaction")
    if count > 1:
        tokens.refuse(f"{count:g} settlement events", count)
    rules = [
        whole("the growth pattern", 1, patterns),
        number("the month", 0, 99),
        whole("the area", 1, frame.areas),
        whole("the age", 0, frame.max_age),
    ]
    settlements = [Settlement(*tokens.row("a settlement event", rules)) for _ in range(int(count))]
    movements = one(whole("the number of movements", 0, 9999)) if frame.areas > 1 else None
    if movements:
        tokens.refuse("movement between areas", movements)
        one(number("the first age that moves"))
        tokens.table("movements", {"season": whole("the season", 1, 52)}, 5, rows=int(movements))
    designs = _block_designs(tokens, frame)
    bound_method = one(whole("the method of bounding parameters that vary", 1, 3), "adjust|bound")
    return Structure(
        empirical_masses=empirical,
        growth_patterns=patterns,
        platoons=platoons,
        platoon_ratio=ratio,
        distribution_method=method,
        settlements=tuple(settlements),
        movements=int(movements or 0),
        block_designs=designs,
        bound_method=bound_method,
    )


def _block_designs(tokens: Tokens, frame: Frame) -> dict[int, tuple[tuple[Setting, Setting], ...]]:
    count = tokens.one(whole("the number of block designs", 0, 999), "N.?block")
    sizes = tokens.vector(whole("the number of blocks in each design", 0, 999), int(count))
    designs = {}
    for design, size in enumerate(sizes, 1):
        years = tokens.vector(whole(f"the years of block design {design}"), 2 * int(size))
        designs[design] = tuple(zip(years[::2], years[1::2], strict=True))
        for first, last in designs[design]:
            if last < first or (last < frame.start_year - 1 and not tokens.in_step):
                problem = f"a block of design {design} starts in {first:g} and ends in {last:g}"
                tokens.fail(last.place, problem)
    return designs
