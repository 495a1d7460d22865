"""What the diagnostics share: a study is some refits, and a way to sum them up."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.estimation.assessment import Assessment, Evaluation
from hakesim.estimation.optimisation.best_fit import solve


class Study(NamedTuple):
    tasks: Sequence[Callable[[], Any]]
    gather: Callable[[list[Any]], xr.Dataset]


class Refit(NamedTuple):
    point: np.ndarray
    nll: float
    converged: bool


def refit(assessment: Assessment, start: np.ndarray, restarts: bool = True) -> Refit:
    optimum = solve(assessment, start, restarts=restarts).optimum
    return Refit(optimum.point, optimum.value, optimum.is_stationary)


def evaluate_all(assessment: Assessment, refits: Sequence[Refit]) -> Evaluation:
    return assessment.evaluate(np.array([each.point for each in refits]))
