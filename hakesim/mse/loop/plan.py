"""What is to be projected, and one task of it: some replicates of one operating model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hakesim.mse.loop.closed_loop import ClosedLoop
from hakesim.mse.loop.projection_period import ProjectionPeriod
from hakesim.mse.loop.replicates import Replicates
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.procedures.decision import Procedure
from hakesim.mse.procedures.harvest_rules import ESTIMATED
from hakesim.scenario.schema.management import DYNAMIC, Trial

BY_REPLICATE = {
    "unfished_spawning_biomass": "species",
    "msy": "species",
    "spawning_biomass_msy": "species",
    "fished_proportion_msy": "species",
    "regional_unfished_spawning_biomass": "species region",
    "regional_msy": "species region",
    "regional_spawning_biomass_msy": "species region",
    "length_key": "species sex age length",
    DYNAMIC: "year species",
}
BY_PROCEDURE = {
    "spawning_biomass": "year species",
    "recruitment": "year species",
    "fished_proportion": "year species",
    "tac": "year",
    "bound": "year piece",
    "catch": "year species fleet",
    "discards": "year species fleet",
    "catch_shortfall": "year species",
    "cpue": "year species fleet",
    "survey_biomass": "year species survey",
    "indices": "year index_name",
    "regional_spawning_biomass": "year species region",
    "regional_catch": "year species region",
    "country_tac": "year country",
    "country_catch": "year country",
    "numbers": "year species sex region age",
    "banked": "year",
    **dict.fromkeys(ESTIMATED, "year species"),
    "failed": "",
}
FLAGS = ("bound", "failed")
# Of one procedure in one task: how many replicates failed, and the first's year, number and cause.
FailureSummary = tuple[int, int, int, str]
# Takes a variable's name, its place (model, any procedure), the chunk's number and the values.
Writer = Callable[[str, tuple[int, ...], int, np.ndarray], None]


class Task(NamedTuple):
    place: int
    chunk: int
    trial: Trial
    lead: int


@dataclass(frozen=True)
class Plan:
    procedures: Mapping[str, Procedure]
    labels: dict[str, np.ndarray]  # of all the models together
    kept: tuple[str, ...]
    seed: int
    chunk_size: int
    notes: tuple[str, ...]

    def dims(self, name: str) -> list[str]:
        """A variable's dimensions after `om`."""
        first = ["replicate"] if name in BY_REPLICATE else ["procedure", "replicate"]
        return first + (BY_REPLICATE | BY_PROCEDURE)[name].split()

    def size(self, cases: int) -> int:
        """How many numbers the result holds."""
        return cases * sum(prod(len(self.labels[d]) for d in self.dims(n)) for n in self.kept)

    def tasks(self, cases: Sequence[Any]) -> list[Task]:
        """For each case, which has a `trial` and its `lead` years."""
        chunks = range(-(-len(self.labels["replicate"]) // self.chunk_size))
        return [Task(n, c, case.trial, case.lead) for n, case in enumerate(cases) for c in chunks]

    def run(self, write: Writer, om: OperatingModel | None, task: Task) -> list[FailureSummary]:
        first = task.chunk * self.chunk_size
        count = min(self.chunk_size, len(self.labels["replicate"]) - first)
        if om is None:
            for place, _ in enumerate(self.procedures):
                write("failed", (task.place, place), task.chunk, np.ones(count, dtype=bool))
            return [(0, 0, 0, "")] * len(self.procedures)
        # NumPy sums a lone replicate in another order, so one is run beside the next.
        draws = Draws(self.seed, range(first, first + max(count, 2)), om.years_advanced)
        years = task.lead + len(self.labels["year"])
        replicates = Replicates(om, ProjectionPeriod.of(task.trial, om, task.lead, years), draws)
        for name, values in self._arranged(
            replicates.reference_points(self.kept), om, count, task.lead
        ):
            write(name, (task.place,), task.chunk, values)
        summaries: list[FailureSummary] = []
        for place, procedure in enumerate(self.procedures.values()):
            loop = ClosedLoop(replicates, procedure, self.kept)
            for name, values in self._arranged(loop.run(), om, count, task.lead):
                write(name, (task.place, place), task.chunk, values)
            own = [failure for failure in loop.failures if failure.replicate < first + count]
            summaries.append((len(own), *min(own)) if own else (0, 0, 0, ""))
        return summaries

    def _arranged(
        self, found: dict[str, np.ndarray], om: OperatingModel, count: int, lead: int
    ) -> Iterator[tuple[str, np.ndarray]]:
        """The variables kept, over the shared labels. They are NaN at those that `om` lacks."""
        for name in found.keys() & self.kept:
            dims = (BY_REPLICATE | BY_PROCEDURE)[name].split()
            values = found[name][:count, lead:] if "year" in dims else found[name][:count]
            for axis, dim in enumerate(dims, 1):
                own, shared = om.labels.get(dim), self.labels[dim]
                if own is not None and not np.array_equal(own, shared):
                    widths: Any = [(0, int(each == axis)) for each in range(values.ndim)]
                    padded = np.pad(values, widths, constant_values=np.nan)
                    values = padded.take(pd.Index(own).get_indexer(shared), axis)
            if values.size:
                yield name, values
