"""The stock-recruit curve and the recruitment deviations."""

from dataclasses import dataclass

import pandas as pd

from hakesim.importers.ss3.files.control.parameters import LONG, Lines, Parameter
from hakesim.importers.ss3.files.data.frame import Frame
from hakesim.importers.ss3.files.settings import Setting, number, switch, whole

RICKER, BEVERTON_HOLT, CONSTANT = 2, 3, 4
_SHAPES = {
    RICKER: ["Ricker beta"],
    BEVERTON_HOLT: ["steepness"],
    CONSTANT: ["unused steepness"],
    5: ["hockey-stick inflection", "hockey-stick least recruitment"],
    6: ["steepness"],
    7: ["survival fraction", "survival beta"],
    8: ["steepness", "Shepherd c"],
    9: ["steepness", "Ricker power"],
    10: ["log alpha", "log beta"],
}
_ADVANCED = (
    (whole("the first year of early deviations"), "early.start"),
    (whole("the phase of early deviations"), "early.phase"),
    (whole("the phase of late and forecast deviations"), "forecast.rec"),
    (number("the weight of late deviations"), "lambda"),
    (number("the last early year without bias adjustment"), "last.*nobias"),
    (number("the first year of full bias adjustment"), "first.*fullbias"),
    (number("the last year of full bias adjustment"), "last.*fullbias"),
    (number("the first recent year without bias adjustment"), "recent.*nobias|end_yr"),
    (number("the largest bias adjustment", -3, 99), "max.bias"),
    (whole("the period of recruitment cycles", 0, 999), "period"),
    (number("the lower bound of deviations"), "min.rec"),
    (number("the upper bound of deviations"), "max.rec"),
    (whole("the number of deviations given", 0, 9999), "read.rec"),
)


@dataclass(frozen=True)
class Recruitment:
    """Advanced options that are left out hold SS3's defaults, at the line of their switch."""

    curve: Setting  # 2 Ricker, 3 Beverton-Holt, 4 constant, 5 hockey stick, 6 flat-topped, ...
    steepness_in_equilibrium: Setting
    log_unfished: Parameter
    shape: tuple[Parameter, ...]  # steepness first, for the curves that have it
    sigma: Parameter
    regime: Parameter
    autocorrelation: Parameter
    deviation_option: Setting  # 0 none, 1 summing to zero, 2 free, 3 and 4 from unfished
    first_main_year: Setting  # as written
    last_main_year: Setting
    main_phase: Setting
    early_start: Setting  # as written
    early_phase: Setting
    late_phase: Setting  # 0: after every other phase
    late_weight: Setting
    bias_ramp: tuple[Setting, ...]  # four years
    max_bias_adjustment: Setting
    cycle: tuple[Parameter, ...]
    deviation_bounds: tuple[Setting, Setting]
    given_deviations: pd.DataFrame  # year, value, line: starting values
    early_years: range  # these three as SS3 cuts them
    main_years: range
    late_years: range  # to the end of the forecast
    early_deviations: dict[int, float]  # these three from the .par file
    main_deviations: dict[int, float]
    late_deviations: dict[int, float]


def read_recruitment(lines: Lines, frame: Frame, last_data_year: int) -> Recruitment:
    tokens, one = lines.tokens, lines.tokens.one
    curve = one(whole("the stock-recruit curve", 2, 10), "SR.function|Spawner-Rec")
    in_equilibrium = one(switch("steepness in the first equilibrium"), "steepness")
    one(number("the placeholder for recruitment"), "future|not.used")
    names = ["log unfished recruitment", *_SHAPES[int(curve)]]
    bases = [lines.read(name) for name in names]
    bases.append(lines.read("sigma of recruitment").constant())
    bases.append(lines.read("recruitment regime"))
    bases.append(lines.read("autocorrelation of recruitment").constant())
    log_unfished, *shape, sigma, regime, autocorrelation = lines.complete("SRparm", bases)
    option = one(whole("the option for recruitment deviations", 0, 4), "do.recdev")
    first = one(whole("the first year of main deviations", -9999, 9999), "first year|YrFirst")
    last = one(whole("the last year of main deviations", -9999, 9999), "last year|YrLast")
    phase = one(whole("the phase of main deviations", -9999, 999), "recdev.phase")
    earliest = int(frame.start_year - frame.max_age)
    if has_advanced := one(switch("advanced recruitment options"), "advanced"):
        advanced = [one(rule, label) for rule, label in _ADVANCED]
    else:
        ramp = [frame.start_year - 1000, earliest, last, frame.end_year + 1]
        advanced = [has_advanced.becomes(each) for each in (0, -4, 0, 1, *ramp, 1, 0, -5, 5, 0)]
    early_start, early_phase, late_phase, late_weight = advanced[:4]
    most, period, low, high, given = advanced[8:]
    cycle = [
        lines.fixed_in_time("recdev_cycle_parm", f"recruitment cycle {n + 1}", LONG)
        for n in range(int(period))
    ]
    columns = {"year": whole("the year"), "value": number("the deviation")}
    given_deviations, _ = tokens.table("recruitment deviations", columns, rows=int(given))
    main = range(max(int(first), earliest), min(int(last), last_data_year) + 1)
    early_first = int(early_start) + main.start * (early_start < 0)
    early = range(max(early_first, earliest), main.start) if early_start else range(0)

    def estimated(block: str, start: int) -> dict[int, float]:
        return dict(enumerate(lines.estimates.values(block), start)) if lines.estimates else {}

    return Recruitment(
        curve=curve,
        steepness_in_equilibrium=in_equilibrium,
        log_unfished=log_unfished,
        shape=tuple(shape),
        sigma=sigma,
        regime=regime,
        autocorrelation=autocorrelation,
        deviation_option=option,
        first_main_year=first,
        last_main_year=last,
        main_phase=phase,
        early_start=early_start,
        early_phase=early_phase,
        late_phase=late_phase,
        late_weight=late_weight,
        bias_ramp=tuple(advanced[4:8]),
        max_bias_adjustment=most,
        cycle=tuple(cycle),
        deviation_bounds=(low, high),
        given_deviations=given_deviations,
        early_years=early,
        main_years=main if option else range(0),
        late_years=range(main.stop, lines.last_year + 1) if option else range(0),
        early_deviations=estimated("recdev_early", early.start),
        main_deviations=estimated("recdev", main.start),
        late_deviations=estimated("Fcast_recruitments", main.stop) if option else {},
    )
