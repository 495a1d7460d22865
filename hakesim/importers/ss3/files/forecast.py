"""The forecast file, as far as its caps and allocations, which cannot alter the fit."""

from dataclasses import dataclass

from hakesim import limits
from hakesim.importers.ss3.files.settings import Setting, number, whole
from hakesim.importers.ss3.files.tokens import Tokens

_LIST_OF_YEARS = -12345


@dataclass(frozen=True)
class ControlRule:
    method: Setting  # 0 none; 1 and 3 ramp the catch, 2 and 4 ramp F
    inflection: Setting  # a fraction of unfished spawning output; below 0, that at MSY
    cutoff: Setting  # negated where a protection level goes with it
    buffer: Setting  # below 0, it is listed by year


@dataclass(frozen=True)
class Forecast:
    basis: Setting  # -1 none, 0 one year, 1 F(SPR), 2 F(MSY), 3 F(B target), 4 mean F, 5 given F
    years: int
    control_rule: ControlRule | None

    @property
    def is_on(self) -> bool:
        return self.basis > 0


def read_forecast(tokens: Tokens) -> Forecast:
    one = tokens.one
    benchmarks = one(whole("the option for benchmarks", 0, 3), "benchmarks")
    msy_basis = one(whole("the basis of MSY", 0, 5), "^_?(do_)?MSY")
    if msy_basis == 5:
        one(whole("the units of MSY", 1, 4))
        tokens.table("costs and prices", {"fleet": whole("a fleet")}, 3)
    one(number("the SPR target", 0, 1), "SPR.?target")
    one(number("the biomass target", 0, 1), "B(iomass )?target")
    if benchmarks == 3:
        one(number("the biomass limit"))
    tokens.vector(whole("the years of the benchmarks"), 10)
    one(whole("the basis of relative F in benchmarks", 0, 2), "relF_Basis")
    basis = one(whole("the option for the forecast", -1, 5), "^_?Forecast")
    years, rule = int(basis == 0), None
    if basis > 0:
        years = int(one(whole("the number of forecast years", 0, limits.YEARS), "N.?forecast"))
        one(number("the multiplier of F"), "F.?(mult|scalar)")
        rule = _control_rule(tokens)
        _pass_loops(tokens, rule)
    elif tokens.is_within_line():
        tokens.fail(basis.place, "expected the option for the forecast to be alone on its line")
    return Forecast(basis, years, rule)


def _control_rule(tokens: Tokens) -> ControlRule:
    if tokens.peek() == _LIST_OF_YEARS:
        tokens.one(whole("the mark of a list of years"))
        tokens.table(
            "years to average",
            {"factor": whole("a factor", 1, 12)},
            3,
            ends=lambda first: first == -9999 or first > 12,
        )
    else:
        tokens.vector(whole("the years to average in the forecast"), 6)
        # Older files go straight to the rule, whose second value is a fraction.
        if tokens.peek(1).is_integer():
            tokens.one(whole("the option for forecast selectivity"), "selectivity")
    method = tokens.one(whole("the method of the control rule", 0, 4), "rule.?method")
    inflection = tokens.one(number("the inflection of the control rule"), "constant.?F")
    cutoff = tokens.one(number("the cutoff of the control rule"), "no.?F")
    if cutoff < 0:
        tokens.one(number("the protection level of the control rule", high=1))
    buffer = tokens.one(number("the buffer of the control rule", high=99), "buffer|Flimit")
    return ControlRule(method, inflection, cutoff, buffer)


def _pass_loops(tokens: Tokens, rule: ControlRule) -> None:
    """These are read only to show that the settings before them were in their places."""
    one = tokens.one
    if rule.buffer < 0:
        tokens.table("buffers", {"year": whole("the year")}, 1, ends=lambda year: year < 0)
    one(whole("the number of forecast loops", 0, 9), "forecast.loops")
    one(whole("the first loop with random recruitment"), "first.forecast.loop")
    one(whole("the option for forecast recruitment"))
    one(number("the multiplier of forecast recruitment"))
    one(number("the anchor of the control rule"))
    one(whole("the first year of caps and allocations"), "first.?year")
    one(number("the implementation error"), "stddev")
    one(whole("the switch for rebuilding output", 0, 9), "west.coast")
    one(whole("the year in which rebuilding was declared"), "Ydecl|first year catch")
    one(whole("the first year of rebuilding"), "Yinit|current age")
    one(whole("the basis of relative F", 0, 2), "fleet.relative")
    one(whole("the basis of forecast catch", 0, 6), "basis.for")
