"""Each fleet's discards, as an amount or as a share of all that it caught."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hakesim.estimation.likelihoods.measurements.errors import Measurements
from hakesim.population.arrays import Array, namespace
from hakesim.population.discards import caught
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.selectivity.retention import Part
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ParameterGraph


@dataclass(frozen=True)
class Discards(Measurements):
    kind, what, units = "discards", "discards", "kt, millions or a share, as its fleet states"

    species: np.ndarray
    fleet: np.ndarray
    measures: np.ndarray  # names
    sd: Array

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        if cls.kind not in scenario.tables:
            return {}
        settings, rows = scenario.settings, scenario.tables[cls.kind].rows
        own: list[Any] = [settings.fleets[name].discards for name in rows.fleet]
        rows = rows.assign(
            series=f"{cls.kind} " + rows.fleet + " " + rows.species,
            errors=[each.errors for each in own],
            freedom=[each.degrees_of_freedom or 0.0 for each in own],
            observed=rows.value,
            weight=[each.weight for each in own],
        )
        found = cls(
            **cls.shared_fields(rows, settings),
            species=rows.species.map([*settings.species].index).to_numpy(int),
            fleet=rows.fleet.map([*settings.fleets].index).to_numpy(int),
            measures=np.array([each.measures for each in own]),
            sd=(rows.se / rows.value.where(rows.errors == "lognormal", 1.0)).to_numpy(float),
        )
        return {cls.kind: found}

    def predict(self, model: Model, history: Year, rates: Rates) -> tuple[Array, Array]:
        xp, at = namespace(history.numbers), (..., self.year, self.species, self.fleet)

        def amount(part: Part) -> Array:
            numbers, mass = caught(model, history, rates, part)
            return xp.where(np.char.endswith(self.measures, "mass"), mass[at], numbers[at])

        is_share = np.char.startswith(self.measures, "share")
        whole = xp.where(is_share, amount(Part.ALL) + 1e-30, 1.0)
        return amount(Part.DISCARDED) / whole, self.sd

    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        se = self.sd * np.where(self.errors == "lognormal", self.observed, 1.0)
        return {self.kind: scenario.frames[self.kind].assign(value=self.observed, se=se)}
