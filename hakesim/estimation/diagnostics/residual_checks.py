"""Residuals of the indices and compositions, and their runs tests."""

import numpy as np
import xarray as xr

from hakesim.estimation.assessment import Fitted
from hakesim.estimation.compositions import Compositions, mean_size_residuals
from hakesim.estimation.data_fits import by_cell, by_series_and_year
from hakesim.estimation.residuals import (
    effective_sample_sizes,
    one_step_ahead,
    runs_test,
    with_sample_sizes,
)
from hakesim.io.results import variable

_RUNS = "probability of so few runs of one sign"


def residual_checks(fitted: Fitted, rng: np.random.Generator) -> xr.Dataset:
    assessment = fitted.assessment
    found = assessment.evaluate(fitted.point[None])
    standard = (assessment.indices.log_observed - found.indices.log_predicted) / found.indices.sd
    grid = by_series_and_year(assessment, standard)
    variables = {
        "residual_index": variable("series year", grid, "1", "standardised log residual"),
        "residual_runs_index": variable("series", [runs_test(row) for row in grid], "1", _RUNS),
    }
    runs: list[float] = []
    for kind, data in assessment.compositions.items():
        size, predicted = kind.removesuffix("s"), found.compositions[kind].predicted[0]
        theta = np.ravel(found.rates.values[data.theta])
        effective = effective_sample_sizes(data, predicted, theta)
        means = mean_size_residuals(data, predicted) * np.sqrt(effective)
        runs += [runs_test(means[data.member == series]) for series in range(len(data.series))]
        variables[f"residual_mean_{size}"] = variable(
            f"{size}_sample", means, "1", f"standardised residual of the mean {size}"
        )
        ahead = _one_step_ahead(with_sample_sizes(data, predicted), predicted, effective, rng)
        variables[f"residual_{size}"] = by_cell(data, ahead, "one-step-ahead residual")
    if runs:
        variables["residual_runs_composition"] = variable("composition", runs, "1", _RUNS)
    return xr.Dataset(variables)


def _one_step_ahead(
    data: Compositions, predicted: np.ndarray, effective: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    residuals = np.full(predicted.shape, np.nan)
    for number, cells in enumerate(data.cells):
        shares = data.observed[number][cells], predicted[number][cells]
        size = int(data.sample_size[number])
        residuals[number][cells] = one_step_ahead(*shares, size, effective[number], rng)
    return residuals
