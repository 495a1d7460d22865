"""What such data share: their error distributions, results, residuals and simulation."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from hakesim.estimation.likelihoods.observations import Observations, Rows
from hakesim.estimation.likelihoods.residual_statistics import RUNS_TEST, runs_test
from hakesim.io.stores.results import coordinates, variable
from hakesim.population.arrays import Array, namespace, special
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.settings import Settings


class MeasurementFit(NamedTuple):
    predicted: Array  # ..., row
    sd: Array
    nll: Array  # ..., series


@dataclass(frozen=True)
class Measurements(Observations):
    kind: ClassVar[str]  # its table
    what: ClassVar[str]
    units: ClassVar[str]

    member: np.ndarray  # row: its series
    errors: np.ndarray  # row: "normal", "lognormal" or "truncated_normal"
    freedom: tuple[float, ...]  # row: of a t, or 0
    observed: Array
    weight: Array  # series

    @staticmethod
    def shared_fields(rows: pd.DataFrame, settings: Settings) -> dict[str, Any]:
        """From the columns `series`, `year`, `errors`, `freedom`, `observed` and `weight`."""
        member, series = pd.factorize(rows.series, sort=True)
        return {
            "components": tuple(series),
            "year": rows.year.to_numpy(int) - settings.model.first_year,
            "used": np.ones(len(rows)),
            "member": member,
            "errors": rows.errors.to_numpy(str),
            "freedom": tuple(rows.freedom),
            "observed": rows.observed.to_numpy(float),
            "weight": rows.groupby("series").weight.first().to_numpy(float),
        }

    @abstractmethod
    def predict(self, model: Model, history: Year, rates: Rates) -> tuple[Array, Array]:
        """Each row's prediction and sd. A log-normal's sd is that of the logarithm."""

    def _standardised(self, predicted: Array, sd: Array) -> Array:
        xp, on_log = namespace(predicted), self.errors == "lognormal"
        ratio = xp.where(on_log, self.observed / xp.maximum(predicted, 1e-30), 1.0)
        return xp.where(on_log, xp.log(ratio), self.observed - predicted) / sd

    def evaluate(self, model: Model, history: Year, rates: Rates) -> MeasurementFit:
        """w Σ ln σ + ε² / 2σ², or for a t, w Σ ln σ + (ν + 1) ln(1 + ε² / νσ²) / 2."""
        predicted, sd = self.predict(model, history, rates)
        xp, freedom = namespace(predicted), np.array(self.freedom)
        squares = self._standardised(predicted, sd) ** 2
        as_t = (freedom + 1) * xp.log1p(squares / np.where(freedom, freedom, 1))
        nll = xp.log(sd) + xp.where(freedom > 0, as_t, squares) / 2
        if (is_truncated := self.errors == "truncated_normal").any():
            ndtr = special(predicted).ndtr
            inside = ndtr((1 - predicted) / sd) - ndtr(-predicted / sd)
            nll = nll + xp.log(xp.where(is_truncated, inside, 1.0))
        belongs = 1.0 * (self.member[:, None] == np.arange(len(self.components)))
        return MeasurementFit(
            predicted, sd + 0 * predicted, (nll * self.used) @ belongs * self.weight
        )

    def results(self, fit: MeasurementFit, settings: Settings) -> xr.Dataset:
        kind, row, series = self.kind, f"{self.kind}_row", np.array(self.components)
        variables = {
            f"{kind}_observed": variable(row, self.observed, self.units, f"observed {self.what}"),
            f"{kind}_predicted": variable(
                row, fit.predicted[0], self.units, f"predicted {self.what}"
            ),
            f"{kind}_sd": variable(
                row, fit.sd[0], self.units, "its error's sd; if log-normal, the log's"
            ),
            "measurement_weight": variable(
                "measurement", self.weight, "1", "weight in the objective"
            ),
        }
        labels = coordinates(measurement=series) | {
            f"{row}_series": variable(row, series[self.member], "1", "series"),
            f"{row}_errors": variable(row, self.errors, "1", "distribution of its error"),
            f"{row}_year": variable(row, self.year + settings.model.first_year, "year", "year"),
        }
        return xr.Dataset(variables, labels)

    def residuals(
        self, fit: MeasurementFit, settings: Settings, rng: np.random.Generator
    ) -> xr.Dataset:
        found = self._standardised(fit.predicted[0], fit.sd[0])
        order = self.year.argsort(kind="stable")
        runs = [
            runs_test(found[order][self.member[order] == n]) for n in range(len(self.components))
        ]
        variables = {
            f"residual_{self.kind}": variable(
                f"{self.kind}_row", found, "1", "standardised residual"
            ),
            "residual_runs_measurement": variable("measurement", runs, "1", RUNS_TEST),
        }
        return xr.Dataset(variables, coordinates(measurement=self.components))

    @classmethod
    def planned_rows(cls, scenario: ScenarioInputs, wanted: Collection[str]) -> dict[str, Rows]:
        """None: these are drawn where their table has rows."""
        return {}

    def redrawn(
        self,
        fit: MeasurementFit,
        truth: MeasurementFit,
        rng: np.random.Generator,
        planned: Collection[str] = (),
    ) -> Self:
        mean, sd, level = truth.predicted[0], truth.sd[0], rng.random(len(self.member))
        freedom = np.array(self.freedom)
        error = sd * stats.t.ppf(level, np.where(freedom, freedom, np.inf))
        inside = stats.truncnorm.ppf(level, -mean / sd, (1 - mean) / sd, mean, sd)
        cases = [self.errors == "lognormal", self.errors == "truncated_normal"]
        drawn = np.select(cases, [mean * np.exp(error * cases[0]), inside], mean + error)
        return replace(self, observed=drawn)
