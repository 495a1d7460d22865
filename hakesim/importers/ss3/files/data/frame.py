"""The head of the data file: years, ages, sexes and fleets."""

from dataclasses import dataclass

from hakesim import limits
from hakesim.importers.ss3.files.settings import Place, Rule, Setting, code, number, whole
from hakesim.importers.ss3.files.tokens import Tokens

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
_MOST_YEARS_AHEAD = 50


@dataclass(frozen=True)
class Fleet:
    number: int
    name: str
    kind: Setting  # FISHERY, BYCATCH, SURVEY or PREDATOR
    timing: Setting  # below 0, samples come from the whole season's catch
    area: Setting
    catch_units: Setting  # 1 tonnes, 2 thousands of fish
    has_catch_multiplier: Setting
    place: Place


@dataclass(frozen=True)
class Frame:
    file: str
    version: tuple[int, ...] | None
    start_year: Setting
    end_year: Setting
    season_months: tuple[Setting, ...]
    subseasons: Setting
    spawning_month: Setting
    sex_option: Setting  # 1, 2, or -1: one sex, with spawning output times the fraction female
    max_age: Setting
    areas: Setting
    fleets: dict[int, Fleet]

    @property
    def sexes(self) -> int:
        return abs(int(self.sex_option))

    @property
    def years(self) -> range:
        return range(int(self.start_year), int(self.end_year) + 1)

    def place(self, line: int) -> Place:
        """Where a row of a table stands."""
        return Place(self.file, int(line))

    def is_before_start(self, year: float) -> bool:
        return year < self.start_year

    def sample_columns(self) -> dict[str, Rule]:
        """The columns with which every observation starts."""
        count, last = len(self.fleets), self.end_year + _MOST_YEARS_AHEAD
        months = ((-12.9999, 12.9999), (1000, 1012.9999), (-1012.9999, -1000))
        return {
            "year": Rule("the year", ((self.start_year - 200, last), (-9998, -1)), is_whole=True),
            "month": Rule("the month", months),
            "fleet": Rule("the fleet", ((1, count), (-count, -1)), is_whole=True),
        }


def read_frame(tokens: Tokens) -> Frame:
    one = tokens.one
    start = one(whole("the start year", 0, 9998), "st(art)?.?y")
    end = one(whole("the end year", start, start + limits.YEARS), "end.?y")
    seasons = one(whole("the number of seasons", 1, 52), "N.?seas")
    months = tokens.vector(number("the months in each season", 0.001, 366), int(seasons))
    subseasons = one(whole("the number of subseasons", 1, 366), "subseas")
    spawning_month = one(number("the month of spawning", 0, 12.9999), "spawn")
    sex_option = one(code("the number of sexes", 1, 2, -1), "sexes|genders")
    max_age = one(whole("the oldest age", 1, limits.AGES), "N.?ages")
    areas = one(whole("the number of areas", 1, limits.REGIONS), "areas")
    count = one(whole("the number of fleets and surveys", 1, limits.SOURCES), "N.?fleets")
    if seasons > 1:
        tokens.refuse(f"{seasons:g} seasons", seasons)
    elif months[0] < 11.9:
        tokens.refuse(f"seasons as years: a time step of {months[0]:g} months", months[0])
    if areas > 1:
        tokens.refuse(f"{areas:g} areas", areas)
    fleets = {n: _fleet(tokens, n, int(areas)) for n in range(1, int(count) + 1)}
    bycatch = sum(fleet.kind == BYCATCH for fleet in fleets.values())
    if tokens.line_width() != 5:  # before 3.30.10 the catches came next
        tokens.table("bycatch settings", {"fleet": whole("the fleet", 1, count)}, 5, rows=bycatch)
    return Frame(
        file=tokens.path.name,
        version=tokens.version,
        start_year=start,
        end_year=end,
        season_months=months,
        subseasons=subseasons,
        spawning_month=spawning_month,
        sex_option=sex_option,
        max_age=max_age,
        areas=areas,
        fleets=fleets,
    )


def _fleet(tokens: Tokens, index: int, areas: int) -> Fleet:
    rules = [
        whole("the type", FISHERY, PREDATOR),
        number("the timing"),
        whole("the area", 0, areas),
        whole("the units of catch", -9, 99),
        code("the switch for a catch multiplier", 0, 1),
    ]
    (kind, timing, area, units, multiplier), name = tokens.named_row(f"fleet {index}", rules)
    if kind in (BYCATCH, PREDATOR):
        tokens.refuse(f"{name} is a {'bycatch' if kind == BYCATCH else 'predator'} fleet", kind)
    return Fleet(index, name, kind, timing, area, units, multiplier, kind.place)
