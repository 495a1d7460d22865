"""Whether the model recovers its own estimates from data simulated with them."""

from functools import partial

import numpy as np
import xarray as xr

from hakesim.estimation.assessment import Assessment, Fitted
from hakesim.estimation.diagnostics.refits import Study
from hakesim.estimation.optimisation.best_fit import solve
from hakesim.estimation.uncertainty.covariance import delta_sd, invert_hessian
from hakesim.io.stores.results import coordinates, variable


def _recover(simulated: Assessment, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Spawning biomass, the sd of its logarithm, and whether the fit converged."""
    _, optimum, _, objective, _ = solve(simulated, start, standard_errors=True)
    covariance, undetermined = invert_hessian(optimum)
    sd = delta_sd(objective.sensitivities(optimum.point)["spawning_biomass"], covariance)
    biomass = simulated.evaluate(optimum.point[None]).history.spawning_biomass[0]
    return biomass, sd, optimum.is_stationary and not undetermined.any()


def self_test_study(fitted: Fitted, count: int, rng: np.random.Generator) -> Study:
    truth = fitted.assessment.evaluate(fitted.point[None])
    simulated = [fitted.assessment.redrawn(truth, truth, rng) for _ in range(count)]

    def gather(found: list[tuple[np.ndarray, np.ndarray, bool]]) -> xr.Dataset:
        biomass, sd, converged = (np.array(part) for part in zip(*found, strict=True))
        ratio, dims = biomass / truth.history.spawning_biomass, "self_test year species"
        return xr.Dataset(
            {
                "self_test_error": variable(
                    dims, ratio - 1, "1", "relative error of spawning biomass on simulated data"
                ),
                "self_test_covered": variable(
                    dims, abs(np.log(ratio)) <= 1.96 * sd, "1", "whether its 95% interval covers"
                ),
                "self_test_converged": variable(
                    "self_test", converged, "1", "whether it converged"
                ),
            },
            coordinates(self_test=np.arange(count)),
        )

    return Study([partial(_recover, each, fitted.point) for each in simulated], gather)
