"""From SS3's parameter lines to a scenario's parameters.

A line stands at the key that it serves, if its values suit that key. Otherwise it stands in
`[parameters]`, on SS3's scale, and the key has a formula. A line that is asked for again, as by a
fleet that mirrors another, gives the name of its first place.
"""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from hakesim.importers.ss3.files import Parameter as Line
from hakesim.importers.ss3.scenario.draft import Draft, as_name, unique
from hakesim.scenario.priors import shaped_prior, soft_bounds
from hakesim.scenario.schema.parameter import Parameter

CODE = -999  # a value at or below this is an instruction
_NORMAL = 6
_LARGEST_LOG = 300
_BLOCK_EFFECTS = {0: "log_add", 1: "add", 2: "replace", 3: "add"}
_DEVIATIONS: dict[int, dict[str, Any]] = {
    1: {"effect": "log_add"},
    2: {},
    3: {"random_walk": True},
    4: {},
}
Spec = dict[str, Any]


def _prior(line: Line) -> Spec | None:
    kind, centre, sd = int(line.prior_type), float(line.prior), float(line.prior_sd)
    if kind == 1 and sd:  # its "sd" is the power of both factors
        spread = (line.hi - line.lo) / 2 / math.sqrt(2 * abs(sd) + 3)
        return {"form": "beta", "mean": (line.lo + line.hi) / 2, "sd": math.copysign(spread, sd)}
    if kind in (3, 4) and line.lo > 0:
        return {"median": math.exp(min(centre - (kind == 4) * sd**2 / 2, 700)), "sd": abs(sd)}
    if kind in (2, 5):
        return {"form": "beta" if kind == 2 else "gamma", "mean": centre, "sd": abs(sd)}
    return {"mean": centre, "sd": abs(sd)} if kind == _NORMAL else None


def _prior_nll(line: Line, value: float) -> float:
    """Zero where SS3 has no finite value either."""
    prior = _prior(line)
    if not prior or not prior["sd"]:
        return 0.0
    if "median" in prior:
        return (math.log(value / prior["median"]) / prior["sd"]) ** 2 / 2 if value > 0 else 0.0
    if "form" not in prior:
        return ((value - prior["mean"]) / prior["sd"]) ** 2 / 2
    try:
        spec = Parameter.model_validate(
            {
                "value": value,
                "bounds": [max(line.lo, 0) if line.prior_type == 5 else line.lo, line.hi],
                "prior": prior,
            }
        )
    except ValueError:
        return 0.0
    return float(shaped_prior(spec).nll(value))


class Parameters:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self._keys: dict[object, str] = {}
        self._counted: set[object] = set()  # the lines whose priors and soft bounds are ours too
        self._soft = {self._identity(line) for line in draft.control.in_order.get("selparm", ())}
        draft.require_weight("priors", 0, 1)

    @staticmethod
    def _identity(line: Line) -> object:
        return line.name, line.place

    def start(self, line: Line) -> float:
        use_estimate = self.draft.from_estimates and line.estimate is not None
        value = float(line.estimate if use_estimate else line.init)  # type: ignore[arg-type]
        is_clipped = self.draft.is_free(line.phase) and value > CODE
        return min(max(value, float(line.lo)), float(line.hi)) if is_clipped else value

    def is_free(self, line: Line) -> bool:
        return self.draft.is_free(line.phase) and line.lo < line.hi and self.start(line) > CODE

    def is_constant(self, line: Line) -> bool:
        return not (self.is_free(line) or line.varies)

    def equals(self, line: Line, value: float) -> bool:
        return self.is_constant(line) and self.start(line) == value

    def constant(self, line: Line) -> float:
        """The value of a line that can be honoured only if it is fixed."""
        if not self.is_constant(line):
            self.draft.refuse(f"{line.name} is estimated, or varies in time", line.place)
        return self.start(line)

    def at(
        self, key: str, line: Line, kind: type[Parameter] = Parameter, yearly: bool = False
    ) -> Any:
        """What to write at `key`, whose parameter is of this `kind` and may be `yearly`."""
        if not kind.allows(value := self.start(line)):
            self.draft.refuse(f"{line.name} is {value:g}, and not {kind.domain()}", line.place)
        replaced = line.blocks if line.block_function == 2 else ()
        suits = all(
            kind.allows(self.start(each)) and (each.lo >= kind.lowest or not self.is_free(each))
            for each in (line, *replaced)
        )
        if self._identity(line) in self._keys or not suits:
            return self.term(line, yearly) if not self.is_constant(line) else value
        spec = self._spec(key, line, yearly)
        return spec["value"] if len(spec) == 1 else spec

    def term(self, line: Line, yearly: bool = False) -> str:
        """For a formula: a number, or the name of a parameter."""
        if self.is_constant(line):
            return repr(self.start(line))
        if self._identity(line) not in self._keys:
            own = self.draft.document.setdefault("parameters", {})
            own[name := unique(as_name(line.name), own)] = None  # ahead of any for its blocks
            own[name] = self._spec(f"parameters.{name}", line, yearly)
        return self._keys[self._identity(line)]

    def exponential(self, key: str, line: Line, factor: float = 1.0, yearly: bool = False) -> Any:
        """What to write at `key` for a line that is the logarithm of its value over `factor`."""

        def natural(value: float) -> float:
            return factor * math.exp(min(value, _LARGEST_LOG))

        identity, is_modest = self._identity(line), max(abs(line.lo), abs(line.hi)) < _LARGEST_LOG
        if abs(self.start(line)) >= _LARGEST_LOG:
            self.draft.refuse(f"{line.name} is too large for a logarithm", line.place)
        if self.is_constant(line):
            return natural(self.start(line))
        is_soft = identity in self._soft and self.draft.files.starter.soft_bounds
        if (
            line.varies
            or is_soft
            or identity in self._keys
            or 0 < line.prior_type < _NORMAL
            or not is_modest
        ):
            return f"exp({self.term(line, yearly)})" + f" * {factor!r}" * (factor != 1)
        spec = self._line(key, line, natural)
        if "prior" in spec:
            spec["prior"] = {"median": natural(line.prior), "sd": spec["prior"]["sd"]}
        return spec

    def _line(self, key: str, line: Line, natural: Callable[[float], float] = float) -> Spec:
        draft, spec = self.draft, dict[str, Any](value=natural(self.start(line)))
        if not self.is_free(line):
            return spec
        self._counted.add(self._identity(line))
        if line.estimate is not None:
            draft.estimates[key] = natural(line.estimate)
        spec |= {"estimate": True, "bounds": [natural(line.lo), natural(line.hi)]}
        spec |= {"phase": int(line.phase)} if line.phase > 1 else {}
        if draft.weight("priors") and (prior := _prior(line)):
            spec["prior"] = prior
            try:
                Parameter.model_validate(
                    {"value": self.start(line), "bounds": [line.lo, line.hi], "prior": prior}
                )
            except ValueError:
                draft.refuse(
                    f"the prior of {line.name} is no distribution over its bounds", line.place
                )
        if self._identity(line) in self._soft and draft.files.starter.soft_bounds:
            spec["soft_bounds"] = True
        return spec

    def _spec(self, key: str, line: Line, yearly: bool) -> Spec:
        draft, spec = self.draft, self._line(key, line)
        self._keys[self._identity(line)] = key
        if line.env_link:
            draft.refuse(f"{line.name} has an environmental link", line.place)
        if line.trend:
            draft.refuse(f"{line.name} has a trend", line.place)
        changes = self._blocks(key, line) | self._deviations(key, line)
        persists = changes.get("deviations", {}).get("persist")
        if persists and any(first > line.dev_years[-1] for first in changes.get("blocks", ())):
            draft.refuse(f"{line.name} has a block after deviations that persist", line.place)
        if changes and not yearly:
            draft.refuse(f"{line.name} varies in time", line.place)
        if changes and draft.control.bound_method == 2:
            draft.refuse(
                "keeping parameters that vary in time within their bounds",
                draft.control.bound_method,
            )
        return spec | changes

    def _blocks(self, key: str, line: Line) -> Spec:
        years, blocks = self.draft.data.years, dict[int, Spec]()
        spans = self.draft.control.block_designs.get(int(line.block_design), ())
        sums = accumulate(map(self.term, line.blocks), "{} + {}".format)
        for (start, end), block in zip(spans, line.blocks, strict=True):
            first, last = (
                max(int(start), years[0]),
                min(int(end) if end > 0 else years[-1], years[-1]),
            )
            total = next(sums) if line.block_function == 3 else ""
            if first > last:
                continue
            if any(
                first <= other["last_year"] and other_first <= last
                for other_first, other in blocks.items()
            ):
                self.draft.refuse("time blocks that overlap", start)
            if line.block_function == 2 and (self.start(block) <= CODE) != (
                self.start(line) <= CODE
            ):
                self.draft.refuse(
                    f"{block.name} is a code, and its base is not, or the reverse", block.place
                )
            spec = {"formula": total} if total else self._line(f"{key}.blocks.{first}", block)
            blocks[first] = {"last_year": last} | spec
        effect = _BLOCK_EFFECTS[int(line.block_function)] if blocks else "replace"
        return ({"blocks": blocks} if blocks else {}) | (
            {"block_effect": effect} if effect != "replace" else {}
        )

    def _deviations(self, key: str, line: Line) -> Spec:
        draft, (tens, link) = self.draft, divmod(int(line.dev_link), 10)
        years = [year for year in line.dev_years if year in draft.data.years]
        given = [line.deviations.get(year, 0.0) for year in years]
        is_free = draft.is_free(line.dev_phase)
        if not years or not line.dev_se or not line.dev_autocorrelation:
            return {}
        if not is_free and not (draft.from_estimates and any(given)):
            return {}
        draft.require_weight("parameter_deviations", 1)
        sd, correlation = self.constant(line.dev_se), self.constant(line.dev_autocorrelation)
        if link not in _DEVIATIONS:
            draft.refuse(f"{line.name} has deviation link {line.dev_link:g}", line.place)
        if correlation and (link == 4 or tens % 2 or draft.is_older_than(13)):
            draft.refuse(
                f"the deviations of {line.name} are autocorrelated", line.dev_autocorrelation.place
            )
        if sd <= 0:
            draft.refuse(f"{line.dev_se.name} is not above zero", line.dev_se.place)
        if tens % 2 or draft.is_older_than(13):
            logs = len(line.dev_years) * math.log(sd if sd > 0 else 1)
            draft.constants["parameter_deviations"] += draft.control.sd_offset * logs
        steps = [sd * each for each in given]
        values = dict(zip(years, accumulate(steps) if link == 3 else steps, strict=True))
        if is_free and line.deviations:
            draft.estimates |= {f"{key}.deviations.{year}": x for year, x in values.items()}
        spec = {"years": [years[0], years[-1]], "sd": sd} | _DEVIATIONS.get(link, {})
        spec |= {"persist": True} if tens >= 2 else {}
        spec |= {"phase": max(int(line.dev_phase), 1)} if is_free else {"estimate": False}
        return {"deviations": spec | ({"values": values} if draft.from_estimates else {})}

    def count_constants(self) -> None:
        """Add up what SS3 charges for the lines that are fixed here, or left out."""
        draft, starter, idle = self.draft, self.draft.files.starter, []
        for line in (line for block in draft.control.in_order.values() for line in block):
            identity, is_free = self._identity(line), self.is_free(line)
            value = float(line.init if line.estimate is None else line.estimate)
            if line.phase < -9000:
                draft.refuse(f"{line.name} has phase {line.phase:g}", line.place)
            if identity in self._counted:
                continue
            idle += [line.name] * is_free
            if is_free or starter.priors_of_fixed:
                draft.constants["priors"] += draft.weight("priors") * _prior_nll(line, value)
            if is_free and identity in self._soft and starter.soft_bounds:
                draft.constants["soft_bounds"] += float(soft_bounds((line.lo, line.hi)).nll(value))
        if idle:
            draft.notes.append(
                "SS3 estimates these, but no fitted data depend on them, so they are left out: "
                f"{'; '.join(idle)}."
            )
