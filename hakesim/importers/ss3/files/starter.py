"""The starter file: the names of the other files, and how the fit is run."""

from dataclasses import dataclass

from hakesim.errors import InputError
from hakesim.importers.ss3.files.settings import Setting, code, number, switch, whole
from hakesim.importers.ss3.files.tokens import Tokens

_END, _END_324 = 3.30, 999


@dataclass(frozen=True)
class Starter:
    data_file: str
    control_file: str
    start_from_par: Setting  # 1: every value, fixed ones too, comes from the .par file
    priors_of_fixed: Setting  # 1: the priors of fixed parameters count in the total
    soft_bounds: Setting
    last_phase: Setting  # parameters of later phases stay fixed
    retrospective: Setting  # years from the end year, 0 or less
    key_tolerance: Setting  # trims the tails of the length-at-age key, in older versions
    version: tuple[int, ...] | None


def read_starter(tokens: Tokens) -> Starter:
    one = tokens.one
    data_file = tokens.word("the name of the data file")
    control_file = tokens.word("the name of the control file")
    start_from_par = one(switch("starting from the .par file"), "init.values")
    one(whole("the detail of the display", 0, 9), "display")
    if one(whole("the detail of the report"), "detailed|report_table") == 3:
        while one(whole("a report's number, or -999 to end the list", -999, 999)) != -999:
            pass
    one(whole("the switch for the check-up", 0, 9), "checkup|echoinput")
    one(whole("the option for tracing parameters", 0, 9), "parmtrace")
    one(whole("the option for the cumulative report", 0, 9), "cumreport")
    priors_of_fixed = one(switch("the priors of fixed parameters"), "prior")
    soft_bounds = one(switch("soft bounds"), "soft")
    one(whole("the number of data files to write", 0), "datafiles|bootstrap")
    last_phase = one(whole("the last phase of estimation"), "turn off est|last_est")
    one(whole("the MCMC burn-in", 0), "burn")
    one(whole("the MCMC thinning", 0), "(?<!wi)thin")
    one(number("the jitter", 0), "jitter")
    one(whole("the first year with standard errors"), "min.?yr")
    one(whole("the last year with standard errors"), "max.?yr")
    extra_years = one(whole("the number of extra years with standard errors", 0, 5000), "STD.y")
    tokens.vector(whole("the extra years with standard errors"), int(extra_years))
    one(number("the convergence criterion", 0), "converge")
    retrospective = one(whole("the retrospective year, from the end year", -2000, 2000), "retro")
    one(whole("the first age of summary biomass", 0), "min.age")
    one(number("the basis of depletion", 0), "depl\\w*.basis")
    one(number("the fraction in depletion", 0), "fraction|denom_frac")
    one(whole("the basis of SPR", 0, 9), "SPR.(report.)?basis")
    f_units = one(whole("the units of reported F", 0, 9), "F_\\w*units")
    tokens.vector(whole("the ages of reported F"), 2 if f_units in (4, 5) else 0)
    one(number("the basis of reported F", 0), "F_\\w*basis")
    if tokens.peek() == _END_324:
        raise InputError(
            f"{tokens.path}, line {one(number('the end')).place.line}: ends with 999, which marks "
            "a model for SS3 3.24. Only 3.30 is read: convert it with SS3's ss_trans."
        )
    one(number("the detail of MCMC output", 0), "MCMC")
    key_tolerance = one(number("the tolerance of the length-at-age key", 0, 0.1), "ALK")
    # 3.30.15 added the first of these, and 3.30.24 the second.
    for rule in (whole("the random seed"), code("the compatibility flag", 0, 1)):
        if tokens.peek() != _END:
            one(rule)
    one(number("the mark that ends the file", _END, _END))
    return Starter(
        data_file=data_file,
        control_file=control_file,
        start_from_par=start_from_par,
        priors_of_fixed=priors_of_fixed,
        soft_bounds=soft_bounds,
        last_phase=last_phase,
        retrospective=retrospective,
        key_tolerance=key_tolerance,
        version=tokens.version,
    )
