"""Whether other starting values lead to the same optimum."""

from functools import partial

import numpy as np
import xarray as xr

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.diagnostics.refits import Refit, Study, evaluate_all, refit
from hakesim.io.stores.results import coordinates, variable

SPREAD = 0.3


def jittered(
    assessment: Assessment, rng: np.random.Generator, spread: float = SPREAD
) -> np.ndarray:
    """The scenario's starting values, each moved by a normal error and kept within its bounds.

    The sd is `spread` on the log scale for positive parameters, and as it stands for others,
    times the width of the bounds where that is below 1.
    """
    start, lower, upper = assessment.start, assessment.lower, assessment.upper
    noise = spread * rng.standard_normal(len(start))
    is_width = np.array(assessment.model.parameters.scales, str) == "inverse_square"
    moved = np.where(
        is_width, start * np.exp(2 * noise), start + noise * np.minimum(upper - lower, 1)
    )
    return np.asarray(np.clip(moved, lower, upper))


def jitter_study(assessment: Assessment, count: int, rng: np.random.Generator) -> Study:
    def gather(refits: list[Refit]) -> xr.Dataset:
        biomass = evaluate_all(assessment, refits).history.spawning_biomass
        return xr.Dataset(
            {
                "jitter_nll": variable("jitter", [r.nll for r in refits], "1", "objective reached"),
                "jitter_converged": variable(
                    "jitter", [r.converged for r in refits], "1", "whether the gradient is small"
                ),
                "jitter_spawning_biomass": variable(
                    "jitter year species", biomass, "kt", "spawning biomass from each start"
                ),
            },
            coordinates(jitter=np.arange(count)),
        )

    return Study(
        [partial(refit, assessment, jittered(assessment, rng)) for _ in range(count)], gather
    )
