"""Parameter lines, with the lines that make them vary in time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import log

from hakesim.importers.ss3.files.estimates import Estimates
from hakesim.importers.ss3.files.settings import Place, Setting, number
from hakesim.importers.ss3.files.tokens import Tokens

SHORT, LONG = 7, 14
_FIELDS = ("lo", "hi", "init", "prior", "prior_sd", "prior_type", "phase")
_COLUMNS = (
    *("lower bound", "upper bound", "starting value", "prior", "prior's deviation"),
    *("type of prior", "phase", "environmental link", "deviation link", "first deviation year"),
    *("last deviation year", "deviation phase", "block design", "block function"),
)
_GENERATE = -12345
_SPECIAL_VALUE = -900  # a starting value below this is a code, and has no bounds
_WIDTH = (1, 20, 3, 3, 3, 6, 4)
_ENVIRONMENT: dict[int, list[tuple[float, ...]]] = {
    1: [(-10, 10, 1, 1, 0.5, 6, 4)],
    2: [(-10, 10, 1, 1, 0.5, 6, 4)],
    3: [(-1.8, 1.8, 1, 1, 0.5, 6, 4)],
    4: [(-0.9, 0.9, 0, 0, 0.5, 6, 4)] * 2,
}
_DEV_SE, _DEV_AUTOCORRELATION = (0.0001, 2, 0.5, 0.5, 0.5, 6, -5), (-0.99, 0.99, 0, 0, 0.5, 6, -6)


@dataclass(frozen=True)
class Parameter:
    name: str
    place: Place
    lo: Setting
    hi: Setting
    init: Setting
    prior: Setting
    prior_sd: Setting
    prior_type: Setting  # 1 symmetric beta, 2 beta, 3 and 4 log-normal, 5 gamma, 6 normal, or none
    phase: Setting  # below 0, fixed
    env_link: Setting
    dev_link: Setting
    dev_years: range  # cut to the years of the model and its forecast
    dev_phase: Setting
    block_design: Setting  # a key of `Control.block_designs`; below 0, a trend
    block_function: Setting  # 0 times exp(value), 1 plus, 2 replaced, 3 plus, from the last block
    blocks: tuple["Parameter", ...] = ()  # one for each block of the design
    trend: tuple["Parameter", ...] = ()  # the end value, the year of inflection and the width
    environment: tuple["Parameter", ...] = ()
    dev_se: "Parameter | None" = None
    dev_autocorrelation: "Parameter | None" = None
    changed: str = ""  # how SS3 itself alters or makes the line. The fields hold the result
    estimate: float | None = None
    deviations: dict[int, float] = field(default_factory=dict, hash=False)  # in units of dev_se

    @property
    def varies(self) -> bool:
        return bool(self.block_design or self.env_link or self.dev_link)

    def altered(self, why: str, **values: float) -> "Parameter":
        settings = {name: Setting(value, self.place) for name, value in values.items()}
        return replace(self, changed=why, **settings)  # type: ignore[arg-type]

    def constant(self) -> "Parameter":
        """For the parameters whose links to time SS3 passes over."""
        if not self.varies:
            return self
        plain = self.altered("cannot vary in time", env_link=0, dev_link=0, block_design=0)
        return replace(plain, dev_years=range(0))


class Lines:
    """Reads parameter lines, and keeps their order, which is that of the .par file."""

    def __init__(
        self, tokens: Tokens, years: range, last_year: int, estimates: Estimates | None
    ) -> None:
        self.tokens, self.years, self.last_year = tokens, years, last_year
        self.estimates = estimates
        self.designs: dict[int, tuple[tuple[Setting, Setting], ...]] = {}
        self.generation: dict[str, float] = {}
        self.in_order: dict[str, list[Parameter]] = defaultdict(list)
        self.deviation_counts: list[range] = []  # the lengths that each vector may have
        self._written_end: dict[tuple[str, Place], int] = {}

    def read(self, name: str, width: int = LONG) -> Parameter:
        what = f"the parameter line of {name}"
        row = list(self.tokens.row(what, [number(f"the {each}") for each in _COLUMNS[:width]]))
        if row[0] > row[1] and row[2] > _SPECIAL_VALUE:
            problem = f"the lower bound of {name}, {row[0]:g}, is above the upper, {row[1]:g}"
            self.tokens.fail(row[0].place, problem)
        # SS3 drops the fractions of codes, and real files have some. A shifted line has more.
        for column in range(5, width):
            value = row[column]
            is_odd = not value.is_integer() or (column == 5 and not -1 <= value <= 6)
            if abs(value) > 1e9 or (is_odd and column != 11 and not self.tokens.in_step):
                problem = f"{value:g} cannot be the {_COLUMNS[column]} of {name}"
                self.tokens.fail(value.place, problem)
            row[column] = value.becomes(int(value))
        return self._parameter(name, row)

    def add(self, block: str, parameter: Parameter) -> Parameter:
        """Give a parameter the next place in a block of the .par file, and the value there."""
        if self.estimates:
            estimate = self.estimates.values(block)[len(self.in_order[block])]
            parameter = replace(parameter, estimate=estimate)
        self.in_order[block].append(parameter)
        return parameter

    def fixed_in_time(self, block: str, name: str, width: int = SHORT) -> Parameter:
        return self.add(block, self.read(name, width).constant())

    def complete(self, block: str, parameters: Iterable[Parameter]) -> list[Parameter]:
        """Read the short lines that follow a section's long ones."""
        added = [self.add(block, each) for each in parameters]
        return [self._varying(block, each) if each.varies else each for each in added]

    def _parameter(self, name: str, row: Sequence[Setting]) -> Parameter:
        zero = row[0].becomes(0)
        env, link, first, last, phase, design, function = row[SHORT:] or [zero] * 7
        years = range(max(int(first), self.years[0]), min(int(last), self.last_year) + 1)
        self._written_end[name, zero.place] = int(last)
        return Parameter(
            name=name,
            place=zero.place,
            **dict(zip(_FIELDS, row, strict=False)),  # type: ignore[arg-type]
            env_link=env,
            dev_link=link if link > 0 else zero,
            dev_years=years if link > 0 else range(0),
            dev_phase=phase,
            block_design=design,
            block_function=function,
        )

    def _varying(self, block: str, base: Parameter) -> Parameter:
        def line(suffix: str, default: Sequence[float] | None) -> Parameter:
            name = f"{base.name}, {suffix}"
            if self.generation[block]:
                written = self.read(name, SHORT)
                if self.generation[block] == 1 or written.lo != _GENERATE:
                    return self.add(block, written)
            if default is None:
                problem = f"SS3 cannot generate {name} unless its bounds and start are above zero"
                self.tokens.fail(base.place, problem)
            made = self._parameter(name, [Setting(value, base.place) for value in default])
            return self.add(block, made.altered("generated by SS3"))

        self._check_links(base)
        spans = self.designs.get(int(base.block_design), ())
        blocks = [line(f"block from {first:g}", _block_default(base)) for first, _ in spans]
        parts = ("trend's end", "trend's inflection", "trend's width")
        trend = list(map(line, parts, _trend_defaults(base, self.years)))
        links = _ENVIRONMENT.get(abs(int(base.env_link)) // 100, [])
        effects = [line(f"environmental effect {n}", each) for n, each in enumerate(links, 1)]
        base = replace(base, blocks=tuple(blocks), trend=tuple(trend), environment=tuple(effects))
        if not base.dev_link:
            return base
        return replace(
            base,
            dev_se=line("standard error of deviations", _DEV_SE),
            dev_autocorrelation=line("autocorrelation of deviations", _DEV_AUTOCORRELATION),
            deviations=self._deviations(base),
        )

    def _check_links(self, base: Parameter) -> None:
        if not -3 <= base.block_design <= len(self.designs):
            problem = f"block design {base.block_design:g}, of {len(self.designs)}"
        elif base.block_design > 0 and not 0 <= base.block_function <= 3:
            problem = f"block function {base.block_function:g}, which is not 0 to 3"
        elif base.dev_link and not (base.dev_link < 40 and 1 <= base.dev_link % 10 <= 6):
            problem = f"deviation link {base.dev_link:g}, which SS3 does not have"
        else:
            return
        self.tokens.fail(base.place, f"{base.name} asks for {problem}")

    def _deviations(self, base: Parameter) -> dict[int, float]:
        # Where deviations that run past the model are cut depends on the version and forecast.
        first, last = base.dev_years.start, self._written_end[base.name, base.place]
        fewest = max(min(last, self.years[-1]) - first + 1, 0)
        self.deviation_counts.append(range(fewest, max(last - first + 1, 0) + 1))
        if not self.estimates:
            return {}
        values = self.estimates.blocks["parm_dev"][len(self.deviation_counts) - 1]
        return dict(enumerate(values, first))


def _line(base: Parameter) -> list[float]:
    return [getattr(base, name) for name in _FIELDS]


def _block_default(base: Parameter) -> Sequence[float] | None:
    if base.block_function == 2:
        return _line(base)
    if base.block_function != 0:
        low, high = base.lo - base.init, base.hi - base.init
    elif min(base.lo, base.hi, base.init) > 0:
        low, high = log(base.lo / base.init), log(base.hi / base.init)
    else:
        return None
    return low, high, 0, 0, (high - low) / 4, 6, 4


def _trend_defaults(base: Parameter, years: range) -> list[Sequence[float]]:
    if base.block_design == -1:
        return [(-4, 4, 0, 0, 0.5, 6, 4), (-4, 4, 0, 0, 0.5, 6, 4), _WIDTH]
    if base.block_design == -2:
        middle = (years[0] + years[-1]) / 2
        return [_line(base), (years[0], years[-1], middle, middle, 0.5, 6, 4), _WIDTH]
    if base.block_design == -3:
        share = (base.init - base.lo) / ((base.hi - base.lo) or 1)
        inflection = (0.0001, 0.999, 0.5, 0.5, 0.5, 6, 4)
        return [(0.0001, 0.999, share, share, 0.5, 6, 4), inflection, _WIDTH]
    return []
