"""A scenario as it is put together, with all that had to be refused or noted on the way."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files import Place, Setting, Ss3Files, Unsupported
from hakesim.io.tables.columns import is_missing
from hakesim.io.tables.totals import SUMMARY

STOCK = "stock"
SPECIES = f"species.{STOCK}"
LEAST_ERROR = 0.001  # what SS3 makes of one that is not above zero
EGGS = "SS3 egg units"
PER_THOUSAND = 1e-3  # SS3's tonnes to kt, and its thousands of fish to millions
# SS3's codes for the components that a lambda weights.
LAMBDAS = {"indices": 1, "discards": 2, "mean_sizes": 3, "lengths": 4, "ages": 5}
LAMBDAS |= {"length_at_age": 7, "initial_catch": 9, "recruitment": 10, "priors": 11}
LAMBDAS |= {"parameter_deviations": 12, "ballpark": 17, "regime": 18}
ADJUSTMENTS = {"indices": 1, "discards": 2, "mean_sizes": 3, "lengths": 4, "ages": 5}
ADJUSTMENTS |= {"length_at_age": 6}


def as_name(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")


def unique(name: str, taken: Any) -> str:
    return next(x for x in (name, *(f"{name}_{n}" for n in range(2, 10_000))) if x not in taken)


class Draft:
    def __init__(self, files: Ss3Files, from_estimates: bool) -> None:
        self.files, self.data, self.control = files, files.data, files.control
        self.from_estimates = from_estimates or bool(files.starter.start_from_par)
        self.document: dict[str, Any] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self.unsupported = list(files.unsupported)
        self.notes = list(files.notes)
        self.estimates: dict[str, float] = {}  # SS3's, by the name of our parameter
        self.constants = defaultdict[str, float](float)  # what only SS3 adds to a component
        self.sexes = ["female", "male"] if files.data.sexes == 2 else ["both"]
        self.names: dict[int, str] = {}
        for number, fleet in files.data.fleets.items():
            name = as_name(fleet.name)
            is_word = is_missing(name) or re.search(rf"(^|_)({SUMMARY})(_|$)", name)
            name = f"fleet_{number}" if is_word else f"fleet_{name}" if name[0].isdigit() else name
            self.names[number] = unique(name, self.names.values())
        edges = files.data.population_bins
        self.edges = np.append(edges, 2 * edges[-1] - edges[-2]) if len(edges) > 1 else edges
        self.midpoints = (self.edges[1:] + self.edges[:-1]) / 2

    def put(self, key: str, value: Any) -> None:
        *parents, last = key.split(".")
        table = self.document
        for parent in parents:
            table = table.setdefault(parent, {})
        table[last] = value

    def add_table(self, kind: str, rows: pd.DataFrame) -> None:
        """Without any column that is blank throughout."""
        if len(rows):
            rows = rows if kind in ("indices", "original_estimates") else rows.assign(species=STOCK)
            self.tables[kind] = rows.loc[:, ~(rows.isna() | (rows == "")).all()]
            self.put(f"data.{kind}", f"{kind}.csv")

    def refuse(self, what: str, where: Setting | Place) -> None:
        self.unsupported.append(Unsupported(what, getattr(where, "place", where)))  # type: ignore[arg-type]

    @property
    def counts_eggs(self) -> bool:
        return bool(self.document["model"].get("spawning_unit") == EGGS)

    @property
    def spawning_scale(self) -> float:
        """From SS3's spawning output to ours."""
        return 1.0 if self.counts_eggs else PER_THOUSAND

    def is_older_than(self, patch: int) -> bool:
        return bool(self.files.version and self.files.version < (3, 30, patch))

    def is_free(self, phase: float) -> bool:
        return 0 <= phase <= self.files.starter.last_phase

    @property
    def last_phase(self) -> int:
        """The latest in which a parameter line or the main deviations are freed."""
        lines = [line for block in self.control.in_order.values() for line in block]
        phases = [line.phase for line in lines] + [x.dev_phase for x in lines if x.dev_link]
        phases += [self.control.recruitment.main_phase, self.control.recruitment.early_phase]
        return int(max([1, *filter(self.is_free, phases)]))

    @property
    def frees_late_recruits(self) -> bool:
        phase, forecast = self.control.recruitment.late_phase, self.files.forecast
        return bool(forecast and forecast.is_on and self.is_free(phase or self.last_phase + 1))

    def weight_setting(self, component: str, fleet: int | None = None) -> Setting | None:
        """The lambda in force in the last phase, if the control file gives one."""
        late = self.control.recruitment.late_phase or self.last_phase + 1
        last = max(self.last_phase, late) if self.frees_late_recruits else self.last_phase
        rows, last = self.control.lambdas, min(last, self.control.max_lambda_phase)
        rows = rows[(rows.component == LAMBDAS[component]) & (rows.phase <= last)]
        rows = rows[rows.fleet == fleet] if fleet else rows[rows.fleet <= len(self.names)]
        return (
            Setting(rows.value.iloc[-1], self.control.place(rows.line.iloc[-1]))
            if len(rows)
            else None
        )

    def weight(self, component: str, fleet: int | None = None) -> float:
        stated = self.weight_setting(component, fleet)
        if stated is not None and stated < 0:
            self.refuse(f"a negative lambda, {stated:g}", stated)
        return 1.0 if stated is None else float(stated)

    def require_weight(self, component: str, *allowed: float) -> None:
        if (stated := self.weight_setting(component)) is not None and stated not in allowed:
            self.refuse(f"a lambda of {stated:g} on {component.replace('_', ' ')}", stated)

    def count_log_errors(self, component: str, weights: Any, sd: Any) -> None:
        """We always count ln σ, and SS3 only with `sd_offset`."""
        self.constants[component] += (self.control.sd_offset - 1) * (weights * np.log(sd)).sum()

    def adjustment(self, kind: str, fleet: int, otherwise: float) -> float:
        rows = self.control.variance_adjustments
        rows = rows[(rows.factor == ADJUSTMENTS[kind]) & (rows.fleet == fleet)]
        return float(rows.value.iloc[-1]) if len(rows) else otherwise
