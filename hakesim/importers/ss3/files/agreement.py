"""Whether the estimates and results in a folder belong to its input files."""

import re
from collections.abc import Iterator, Sequence
from math import isclose

from hakesim.importers.ss3.files.control.file import Control
from hakesim.importers.ss3.files.control.parameters import Parameter
from hakesim.importers.ss3.files.data.file import Data
from hakesim.importers.ss3.files.data.frame import FISHERY, SURVEY
from hakesim.importers.ss3.files.estimates import Estimates
from hakesim.importers.ss3.files.output import Output
from hakesim.importers.ss3.files.starter import Starter

_BLOCKS = ("MGparm", "SRparm", "recdev_cycle_parm", "init_F", "Q_parm", "selparm")
_NOT_LINES = re.compile(r"^(Early_|Main_|Late_|ForeRecr|Impl_err|F_fleet|TG_)|_DEV|_ARDEV")
_PROFILED = -9999  # a phase: the value comes from profilevalues.ss


def same(first: float, second: float) -> bool:
    """To the six digits that SS3 writes."""
    return isclose(first, second, rel_tol=2e-5, abs_tol=1e-12)


def estimates_misfits(estimates: Estimates, control: Control, starter: Starter) -> Iterator[str]:
    counts = {block: len(control.in_order.get(block, [])) for block in _BLOCKS}
    counts["recdev_early"] = len(control.recruitment.early_years)
    counts["recdev"] = len(control.recruitment.main_years)
    for block, count in counts.items():
        if (found := len(estimates.values(block))) != count:
            yield f"it has {found} values of {block} where {control.file} needs {count}"
            return
    vectors = [len(each) for each in estimates.blocks.get("parm_dev", [])]
    vectors = vectors if any(vectors) or control.deviation_counts else []
    if len(vectors) != len(control.deviation_counts) or any(
        length not in allowed
        for length, allowed in zip(vectors, control.deviation_counts, strict=True)
    ):
        yield f"its deviations of parameters are not those that {control.file} asks for"
    if not starter.start_from_par:
        for block in _BLOCKS:
            yield from _value_misfits(control.in_order.get(block, []), estimates.values(block))


def _value_misfits(lines: Sequence[Parameter], values: Sequence[float]) -> Iterator[str]:
    for line, value in zip(lines, values, strict=True):
        if line.changed or line.phase == _PROFILED or same(value, line.init):
            continue
        if line.phase < 0:
            yield f"it has {value:g} for {line.name}, which {line.place} fixes at {line.init:g}"
        elif not (line.lo <= value <= line.hi or same(value, line.lo) or same(value, line.hi)):
            yield f"it has {value:g} for {line.name}, outside the bounds at {line.place}"


def output_misfits(output: Output, starter: Starter, data: Data, control: Control) -> Iterator[str]:
    if not set(output.spawning_output.index) & set(data.years):
        yield f"its years are not those of {data.file}"
    lines = [line for block in _BLOCKS for line in control.in_order.get(block, [])]
    rows = output.parameters
    rows = rows[[not _NOT_LINES.search(label) for label in rows["label"]]] if len(rows) else rows
    if len(rows) == len(lines):
        if not starter.start_from_par:
            yield from _value_misfits(lines, list(rows["value"]))
        for line, was_estimated in zip(lines, rows["is_estimated"], strict=True):
            is_estimated = 0 < line.phase <= starter.last_phase
            if line.phase and not line.changed and is_estimated != was_estimated:
                did = "estimated" if was_estimated else "did not estimate"
                yield f"its run {did} {line.name}, unlike {line.place}"
    elif len(rows):
        yield f"it has {len(rows)} parameters where {control.file} has {len(lines)}"
    main = output.parameters["label"].astype(str).str.startswith("Main_").sum()
    if len(rows) and main != len(control.recruitment.main_years):
        yield f"its main recruitment deviations are not those of {control.file}"
    yield from _catch_misfits(output, data, control)


def _catch_misfits(output: Output, data: Data, control: Control) -> Iterator[str]:
    """Only where the catch that SS3 reports must be the one that it was given."""
    fishing = [fleet for fleet in data.fleets.values() if fleet.kind == FISHERY]
    curves = [*control.size_selectivity.values(), *control.age_selectivity.values()]
    if (
        any(fleet.catch_units != 1 or fleet.has_catch_multiplier for fleet in fishing)
        or any(fleet.kind not in (FISHERY, SURVEY) for fleet in data.fleets.values())
        or any(curve.discard_option for curve in curves)
        or control.fishing.method != 3
        or output.likelihoods.get("Catch", 1) > 1e-4
        or (control.lambdas["component"] == 8).any()
    ):
        return
    rows = data.catches[data.catches["fleet"].isin([fleet.number for fleet in fishing])]
    totals = rows.groupby("year")["catch"].sum()
    for year in data.years:
        given, reported = totals.get(year, 0), output.catches.get(year)
        if reported is not None and not isclose(given, reported, rel_tol=0.01, abs_tol=0.01):
            yield f"its catch in {year} is {reported:g} where {data.file} has {given:g}"
