"""Find the value of a control parameter at which a procedure meets a target."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning, refuse, unknown
from hakesim.estimation.reference_set import Fits
from hakesim.io.stores.results import coordinates, result_attributes, variable
from hakesim.mse.assessed.refit_rule import Refit
from hakesim.mse.building import from_rule
from hakesim.mse.cases import make_plan, prepare_cases
from hakesim.mse.evaluation.scoring import per_replicate, summarise
from hakesim.mse.evaluation.statistics import STATISTICS
from hakesim.mse.loop.plan import Plan
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.procedures.decision import Procedure, describe, parts_of
from hakesim.mse.procedures.model_rules import HockeyStick
from hakesim.mse.project import in_memory, procedure_failures
from hakesim.mse.result import projection_notes
from hakesim.mse.tallies import count_failed_fits, with_limit_notes_counted
from hakesim.parallel import Progress
from hakesim.scenario.files import apply_changes
from hakesim.scenario.schema.management import Management
from hakesim.scenario.schema.validation import parse_section

_FIRST_VALUES, _MOST_ROUNDS = 7, 5
_CLOSE_ENOUGH = 0.1  # Monte Carlo errors
_TUNABLE = [
    name
    for name in STATISTICS
    if not name.endswith(("cpue", "share", "error")) and "country" not in name
]
_NOT_NEEDED = (
    "regional",
    "country",
    "cpue",
    "survey",
    "indices",
    "recruitment",
    "banked",
)
_Curve = dict[float, tuple[float, float]]  # by value tried: the statistic, and its error


def tune(
    fit: Fits,
    procedure: str | Callable[[float], Procedure],
    *,
    between: tuple[float, float],
    target: float,
    parameter: str | None = None,
    statistic: str = "final_relative_to_msy",
    species: str | None = None,
    year: int | None = None,
    quantile: float = 0.5,
    replicates: int | None = None,
    seed: int | None = None,
    weights: Mapping[str, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Find the value of one setting at which a procedure meets a target.

    The statistic is pooled over the models by their weights, and every value that is tried meets
    the same replicates.

    Parameters
    ----------
    fit
        A fit, a reference set or an operating model, or a list or dict of them.
    procedure
        The name of one of the scenario's procedures, or a function that makes a procedure from one
        value.
    between
        The lowest and highest values to try.
    target
        What the statistic is to be.
    parameter
        With a name: the procedure's key to vary, such as ``"species.paradoxus.slope"``.
    statistic
        One of those of `performance`. The default is B/B_MSY in the last year.
    species
        The species whose statistic it is. Needed if there are several, unless the statistic is of
        the catch or the TAC.
    year
        The last year to project. The default follows from ``projection.years``.
    quantile
        Which quantile over replicates is to meet the target. It does not apply to a probability.
    replicates, seed, weights, workers, progress
        As for `project`.

    Returns
    -------
    xarray.Dataset
        `value` and its `value_mc_error`, and the `curve` of the statistic at every value `tried`.
        If no value meets the target, `reached` is false, `value` is NaN, and a warning gives the
        range that can be had. If several do, the lowest is given, with a warning.
    """
    cases = prepare_cases(fit, False, weights, True)
    oms = [case.om for case in cases if case.om]
    make = _maker(procedure, parameter, oms[0])
    refuse("tune", list(unknown("statistic", "statistic", [statistic], _TUNABLE)))
    if (
        len(between) != 2
        or not -np.inf < between[0] < between[1] < np.inf
        or not np.isfinite(target)
    ):
        raise InputError("between: must be (lowest, highest), and target a number.")
    last = max(om.design.start_year for om in oms) - 1
    if year is not None and year <= last:
        raise InputError(f"year: must be after {last}, the last of the history.")
    years, notes = None if year is None else year - last, set[str]()
    curve: _Curve = {}
    failed_fits: dict[float, int] = {}

    def evaluate(values: list[float]) -> xr.Dataset:
        values = list(dict.fromkeys(values))  # they coincide when the target is all but met
        procedures = {repr(value): make(value) for value in values}
        plan = _only_for(statistic, make_plan(cases, procedures, years, replicates, seed, None))
        runs = with_limit_notes_counted(in_memory(plan, cases, workers, progress), cases)
        each, used = per_replicate(runs, only=statistic)
        if each.failed.any():
            raise InputError(f"Tuning stopped. {procedure_failures(runs)[-1]}")
        notes.update(procedure_failures(runs), {*projection_notes(runs)} - {*plan.notes})
        if "bound" in runs:
            counts = count_failed_fits(runs.bound.values).sum(0)
            failed_fits.update(zip(values, counts, strict=True))
        scores = _of_species(summarise(each, used, [quantile], True), statistic, species)
        found = (scores[name].values.ravel() for name in (statistic, f"{statistic}_mc_error"))
        curve.update(zip(values, zip(*found, strict=True), strict=True))
        return runs

    _check_species(statistic, species, list(oms[0].labels["species"]))
    runs = evaluate(np.linspace(*between, _FIRST_VALUES).tolist())
    crossings = _crossings(curve, target)
    value, achieved, error = _search(curve, target, evaluate)
    reached = not np.isnan(value)
    tried = np.array(sorted(curve))
    levels, errors = np.transpose([curve[each] for each in tried])
    if not reached:
        extent = f"runs from {levels.min():.3g} to {levels.max():.3g}"
        notes.add(
            f"No value from {between[0]:g} to {between[1]:g} gives {statistic} = {target:g}. It "
            f"{'jumps past that' if crossings else extent}."
        )
    elif len(crossings) > 1:
        notes.add(f"The target is met near {len(crossings)} values. The lowest is given.")
    if count := failed_fits.get(value):
        notes.add(
            f"At {value:g} the procedure's assessment failed in {count:,} replicate-years, each of "
            "which kept the last TAC."
        )
    for note in sorted(notes):
        warnings.warn(note, ResultWarning, stacklevel=2)
    is_spawning = "spawning_biomass" in statistic
    units = oms[0].design.spawning_unit if is_spawning else STATISTICS[statistic].units
    about = {
        "statistic": statistic,
        "target": target,
        "species": species or "",
        "quantile": quantile,
    }
    about |= {"year": int(runs.year[-1]), "replicates": runs.sizes["replicate"], "seed": runs.seed}
    return xr.Dataset(
        {
            "value": variable((), value, "1", "the control parameter that meets the target"),
            "value_mc_error": variable((), error, "1", "its Monte Carlo error"),
            "achieved": variable((), achieved, units, "the statistic at that value"),
            "reached": variable((), reached, "1", "whether any value meets the target"),
            "curve": variable("tried", levels, units, STATISTICS[statistic].long_name),
            "curve_mc_error": variable("tried", errors, units, "its Monte Carlo error"),
            "inputs": runs.inputs.variable,
        },
        coordinates(tried=tried, om=runs.om.values, input_file=runs.input_file.values),
        result_attributes("tuning")
        | about
        | {
            "data_origin": runs.data_origin,
            "parameter": parameter or "value",
            "notes": "\n".join(sorted(notes)),
        }
        | {"procedure": describe(make(float(value))) if reached else ""},
    )


def _only_for(statistic: str, plan: Plan) -> Plan:
    """Without the large variables that this statistic does not need."""
    if (needed := STATISTICS[statistic].needs) not in plan.kept:
        raise InputError(f"statistic: {statistic} needs {needed}, and this fishery has none.")
    parts = (part for procedure in plan.procedures.values() for part in parts_of(procedure))
    is_needed = {
        "catch": statistic == "mean_catch",
        "fished_proportion": statistic == "kobe_green",
        "bound": any(isinstance(part, Refit | HockeyStick) for part in parts),  # for failed fits
    }
    kept = (n for n in plan.kept if is_needed.get(n, not n.startswith(_NOT_NEEDED)))
    return replace(plan, kept=tuple(kept))


def _search(
    curve: _Curve, target: float, evaluate: Callable[[list[float]], object]
) -> tuple[float, float, float]:
    """The lowest value that meets the target, the statistic there, and the value's error; or NaN.

    `evaluate` adds values to the `curve`.
    """
    if not (crossings := _crossings(curve, target)):
        return np.nan, np.nan, np.nan
    low, high = crossings[0]
    slope = (curve[high][0] - curve[low][0]) / (high - low)

    def miss(value: float) -> float:
        return abs(curve[value][0] - target)

    for _ in range(_MOST_ROUNDS):
        value = min(low, high, key=miss)
        if miss(value) <= _CLOSE_ENOUGH * curve[value][1]:
            break
        share = (target - curve[low][0]) / (curve[high][0] - curve[low][0])
        evaluate([float(low + (high - low) * x) for x in (0.8 * share, share, 0.2 + 0.8 * share)])
        low, high = _crossings(curve, target)[0]
    achieved, error = curve[value := min(low, high, key=miss)]
    if miss(value) <= max(error, 1e-3 * abs(target)):
        return value, achieved, error / abs(slope) if slope else np.nan
    return np.nan, np.nan, np.nan


def _maker(
    procedure: str | Callable[[float], Procedure], parameter: str | None, om: OperatingModel
) -> Callable[[float], Procedure]:
    if callable(procedure) == bool(parameter):
        raise InputError(
            "Give a scenario's procedure with its key to vary (`parameter`, or --parameter), or "
            "else a function that makes a procedure from one value."
        )
    if callable(procedure):
        return procedure
    refuse(om.name, list(unknown("procedure", "procedure", [procedure], om.management.procedures)))
    document = om.management.model_dump(exclude_unset=True, exclude_none=True)
    source = f"{om.name} with changes"

    def make(value: float) -> Procedure:
        changed = apply_changes(document, {f"procedures.{procedure}.{parameter}": value}, source)
        return from_rule(parse_section(Management, changed, source).procedures[procedure])

    return make


def _check_species(statistic: str, species: str | None, known: list[str]) -> None:
    if not statistic.startswith(("final", "lowest", "risk", "ices", "kobe")):
        refuse("species", [f"{statistic} is of all species. Leave it out."] * bool(species))
    elif species or len(known) > 1:
        refuse("tune", list(unknown("species", "species", [str(species)], known)))


def _of_species(scores: xr.Dataset, statistic: str, species: str | None) -> xr.Dataset:
    return (
        scores.sel(species=species) if species and "species" in scores[statistic].dims else scores
    )


def _crossings(curve: _Curve, target: float) -> list[tuple[float, float]]:
    """The pairs of neighbouring values between which the statistic meets the target."""
    return [
        (low, high)
        for low, high in pairwise(sorted(curve))
        if (curve[low][0] - target) * (curve[high][0] - target) <= 0
        and (curve[low][0] != target or low == min(curve))
    ]
