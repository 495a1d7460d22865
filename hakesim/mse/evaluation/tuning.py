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
from hakesim.mse.building import from_rule
from hakesim.mse.cases import make_plan, prepare_cases
from hakesim.mse.evaluation.performance import per_replicate, summarise
from hakesim.mse.evaluation.statistics import STATISTICS
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.procedures.decision import Procedure, describe
from hakesim.mse.project import in_memory, procedure_failures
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
    "bound",
    "banked",
)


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
    """The `value` at which a statistic, pooled over the models, equals `target`.

    Parameters
    ----------
    fit
        As for `project`, as are the last five arguments.
    procedure, parameter
        The name of a scenario's procedure and its key to vary, such as
        ``"species.paradoxus.slope"``. Or a function that makes a procedure from a value.
    between
        The lowest and highest values to try.
    target, statistic, species, year, quantile
        What to meet: a statistic of `performance`, in a projection that ends in `year`. The default
        is the median B/B_MSY. `quantile` does not apply to a probability such as ``"risk"``.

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
    curve: dict[float, tuple[float, float]] = {}

    def evaluate(values: np.ndarray) -> xr.Dataset:
        procedures = {repr(value): make(value) for value in values.tolist()}
        plan = make_plan(cases, procedures, years, replicates, seed, None)
        kept = tuple(n for n in plan.kept if not n.startswith(_NOT_NEEDED))
        for name, user in (("catch", "mean_catch"), ("fished_proportion", "kobe_green")):
            kept = tuple(each for each in kept if each != name or statistic == user)
        runs = in_memory(replace(plan, kept=kept), cases, workers, progress)
        each, used = per_replicate(runs, only=statistic)
        if each.failed.any():
            raise InputError(f"Tuning stopped. {procedure_failures(runs)[-1]}")
        notes.update(procedure_failures(runs))
        scores = _of_species(summarise(each, used, [quantile], True), statistic, species)
        found = (scores[name].values.ravel() for name in (statistic, f"{statistic}_mc_error"))
        curve.update(zip(values.tolist(), zip(*found, strict=True), strict=True))
        return runs

    _check_species(statistic, species, list(oms[0].labels["species"]))
    runs = evaluate(np.linspace(*between, _FIRST_VALUES))
    crossings = _crossings(curve, target)
    value = error = achieved = np.nan
    if crossings:
        low, high = crossings[0]
        slope = (curve[high][0] - curve[low][0]) / (high - low)
        for _ in range(_MOST_ROUNDS):
            value = min((low, high), key=lambda each: abs(curve[each][0] - target))
            if abs(curve[value][0] - target) <= _CLOSE_ENOUGH * curve[value][1]:
                break
            share = (target - curve[low][0]) / (curve[high][0] - curve[low][0])
            evaluate(low + (high - low) * np.array([0.8 * share, share, 0.2 + 0.8 * share]))
            low, high = _crossings(curve, target)[0]
        value = min((low, high), key=lambda each: abs(curve[each][0] - target))
        achieved, error = curve[value][0], curve[value][1] / abs(slope) if slope else np.nan
    tried = np.array(sorted(curve))
    levels, errors = np.transpose([curve[each] for each in tried])
    reached = bool(crossings) and abs(achieved - target) <= max(curve[value][1], 1e-3 * abs(target))
    if not reached:
        value = error = achieved = np.nan
        notes.add(
            f"No value from {between[0]:g} to {between[1]:g} gives {statistic} = {target:g}. It "
            + (
                "jumps past that"
                if crossings
                else f"runs from {levels.min():.3g} to {levels.max():.3g}"
            )
            + "."
        )
    elif len(crossings) > 1:
        notes.add(f"The target is met near {len(crossings)} values. The lowest is given.")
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
    document, source = (
        om.management.model_dump(exclude_unset=True, exclude_none=True),
        f"{om.name} with changes",
    )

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


def _crossings(curve: dict[float, tuple[float, float]], target: float) -> list[tuple[float, float]]:
    """The pairs of neighbouring values between which the statistic meets the target."""
    return [
        (low, high)
        for low, high in pairwise(sorted(curve))
        if (curve[low][0] - target) * (curve[high][0] - target) <= 0
        and (curve[low][0] != target or low == min(curve))
    ]
